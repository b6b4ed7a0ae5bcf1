"""Inverses from a Cholesky factor, for threads that work side by side.

SciPy's LAPACK routines hold the interpreter's lock, so they get only small blocks, and NumPy's products do the rest.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

# Below this many rows, halving costs more in Python than LAPACK takes for the whole block.
_SMALL = 64


def triangular_inverse(factor: np.ndarray) -> np.ndarray:
    """The inverse of a lower triangular matrix. To multiply by that of a Cholesky factor is to whiten.

    >>> triangular_inverse(np.array([[2.0, 0], [4, 1]])).tolist()
    [[0.5, 0.0], [-2.0, 1.0]]
    """
    inverse = np.zeros(factor.shape)
    _invert(factor, inverse)
    return inverse


def _invert(factor: np.ndarray, inverse: np.ndarray) -> None:
    if len(factor) <= _SMALL:
        inverse[:], _ = linalg.lapack.dtrtri(factor, lower=True)
        return
    first, second = slice(len(factor) // 2), slice(len(factor) // 2, None)
    _invert(factor[first, first], inverse[first, first])
    _invert(factor[second, second], inverse[second, second])
    inverse[second, first] = -inverse[second, second] @ (factor[second, first] @ inverse[first, first])
