"""The kernel that serves every family, model and length of record: the terms of a block of rows, with derivatives.

Its shape is fixed, so it is compiled once. Any rows are cut into such blocks, and the last is padded.
"""

from __future__ import annotations

import math
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from spatialev.models.design_matrix import Triple

if TYPE_CHECKING:
    from spatialev.models.autodiff.programs import Programs

# A call costs as much as 1,500 rows. Longer blocks would spread that better, but waste more on a short record.
_BLOCK = 4096
# JAX reads an array without a copy if it starts on a multiple of this many bytes.
_ALIGNMENT = 64
# By order: the term itself, three slopes and six curvatures.
_N_RESULTS = {1: 4, 2: 10}
# The value, two weights and three parameters.
_N_INPUTS = 6


def row_derivatives(
    value: ArrayLike, parameters: Triple, *, intensity: ArrayLike = 0.0, density: ArrayLike = 0.0, order: int = 2
) -> np.ndarray:
    """Each row's term and its derivatives in its own parameters, ``(4 or 10, *rows)``. The arguments are broadcast.

    Args:
        value: The threshold, level or observation.
        parameters: The location, the log scale and the shape.
        intensity: The weight of the intensity term, ``exp(-h)``.
        density: The weight of the density term, ``log scale + (1 + shape) h``.
        order: 1 for the term and its three slopes; 2 for the curvatures of ``PAIRS`` as well.
    """
    from spatialev.models.autodiff.programs import own_settings

    inputs = (value, intensity, density, *parameters)
    shape = np.broadcast(*inputs).shape
    n_rows = math.prod(shape)
    blocks = _in_blocks(inputs, shape)
    n_results = _N_RESULTS[order]
    results = np.empty((n_results, len(blocks), _BLOCK))
    with own_settings():
        kernel = _programs(order).like(*blocks[0])
        # JAX computes on a thread of its own, so all blocks are sent off before the first is collected.
        pending = [kernel(*block) for block in blocks]
    for number, result in enumerate(pending):
        results[:, number] = result
    return results.reshape(n_results, -1)[:, :n_rows].reshape(n_results, *shape)


@cache
def _programs(order: int) -> Programs:
    from spatialev.models.autodiff.programs import Programs
    from spatialev.models.autodiff.row_terms import with_derivatives

    return Programs(partial(with_derivatives, order))


def _in_blocks(inputs: tuple[ArrayLike, ...], shape: tuple[int, ...]) -> np.ndarray:
    """The inputs, broadcast to this shape, as ``(blocks, inputs, rows)``. The padding has weights of 0."""
    n_rows = math.prod(shape)
    n_blocks = max(math.ceil(n_rows / _BLOCK), 1)
    packed = aligned((_N_INPUTS, n_blocks * _BLOCK))
    for rows, given in zip(packed, inputs, strict=True):
        rows[:n_rows].reshape(shape)[...] = given
    packed[:, n_rows:] = 0
    return packed.reshape(_N_INPUTS, n_blocks, _BLOCK).swapaxes(0, 1)


def aligned(shape: tuple[int, ...], dtype: type = float) -> np.ndarray:
    """An empty array that JAX need not copy."""
    length = math.prod(shape)
    size = np.dtype(dtype).itemsize
    spare: np.ndarray = np.empty(length + _ALIGNMENT // size, dtype)
    first = -spare.ctypes.data % _ALIGNMENT // size
    return spare[first : first + length].reshape(shape)
