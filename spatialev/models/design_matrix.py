"""The linear map from coefficients to the location, scale and shape of each row."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

# A NumPy array while a problem is put together, or a JAX array inside the sampler's compiled code.
Values = Any
Triple = tuple[Values, Values, Values]
# The blocks of the Hessian's upper triangle, by parameter: 0 is the location, 1 the scale and 2 the shape.
PAIRS = [(0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)]


@dataclass(frozen=True)
class Design:
    """One matrix for each of location, scale and shape.

    Attributes:
        matrices: Three arrays ``(*rows, columns)``. One without columns holds its parameter at the offset.
        offset: ``(*rows, 3)``, added to the linear predictors: the share of the coefficients that are fixed.
        log_scale: Whether the second predictor is the log of the scale or the scale itself.
    """

    matrices: Triple
    offset: Values | None = None
    log_scale: bool = field(default=True, metadata={"static": True})

    @property
    def blocks(self) -> list[slice]:
        """Where the coefficients of each matrix lie in the whole vector."""
        widths = [matrix.shape[-1] for matrix in self.matrices]
        edges = accumulate(widths, initial=0)
        return [slice(start, stop) for start, stop in pairwise(edges)]

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return int(self.blocks[-1].stop)

    def map_rows(self, change: Callable[[Values], Values]) -> Design:
        """The design after the same selection or reshaping of the rows of each array."""
        offset = None if self.offset is None else change(self.offset)
        matrices = tuple(change(matrix) for matrix in self.matrices)
        return replace(self, matrices=matrices, offset=offset)

    def predictors(self, theta: Values) -> Triple:
        """Linear predictors ``(*batch, *rows)`` of coefficients ``(*batch, size)``."""
        predictors = []
        for parameter, block in enumerate(self.blocks):
            matrix = self.matrices[parameter]
            *rows, width = matrix.shape
            flat = theta[..., block] @ matrix.reshape(math.prod(rows), width).T
            predictor = flat.reshape((*theta.shape[:-1], *rows))
            if self.offset is not None:
                predictor = predictor + self.offset[..., parameter]
            predictors.append(predictor)
        location, scale, shape = predictors
        return location, scale, shape

    def parameters(self, theta: np.ndarray) -> Triple:
        """Location, scale and shape ``(*batch, *rows)``."""
        location, scale, shape = self.predictors(theta)
        if self.log_scale:
            scale = np.exp(scale)
        return location, scale, shape

    def log_of_scale(self, predictor: np.ndarray) -> np.ndarray:
        """The log of the scale, from the second predictor; NaN where the scale is not positive."""
        if self.log_scale:
            return predictor
        return np.log(np.where(predictor > 0, predictor, np.nan))


def padded_size(rows: int, least: int = 256) -> int:
    """A round number of rows, at most half as many again, so that similar records share compiled code.

    The sizes are the powers of 2 and three quarters of each. A larger ``least`` trades work on padding for fewer
    compilations.

    >>> padded_size(65), padded_size(520), padded_size(10957)
    (256, 768, 12288)
    """
    if rows <= least:
        return least
    next_power = 1 << int(rows - 1).bit_length()
    three_quarters = next_power * 3 // 4
    return three_quarters if rows <= three_quarters else next_power


def pad(array: np.ndarray, size: int, axis: int = 0, *, repeat: bool = False) -> np.ndarray:
    """Lengthen one axis with zeros, or with copies of its last entry."""
    if not array.size:
        shape = (*array.shape[:axis], size, *array.shape[axis + 1 :])
        return np.zeros(shape, array.dtype)
    # Several times as quick as np.pad, which counts when it is done for every station.
    longer = array.take(np.arange(size), axis=axis, mode="clip")
    if not repeat:
        earlier_axes = (slice(None),) * axis
        added = slice(array.shape[axis], None)
        longer[(*earlier_axes, added)] = 0
    return longer
