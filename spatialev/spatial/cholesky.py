"""Inverses from a Cholesky factor, for threads that work side by side.

SciPy's Python wrappers of LAPACK hold the interpreter's lock, and NumPy lacks these inverses. So the routines are taken
from SciPy's interface for compiled code, through ctypes, which lets go of the lock.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.linalg import cython_lapack

# LAPACK counts by columns, so its upper triangle is the lower one of an array that is stored by rows.
_TRIANGLE = b"U"
_ANY_DIAGONAL = b"N"


def triangular_inverse(factor: np.ndarray) -> np.ndarray:
    """The inverse of a lower triangular matrix. To multiply by that of a Cholesky factor is to whiten.

    >>> triangular_inverse(np.array([[2.0, 0], [4, 1]])).tolist()
    [[0.5, 0.0], [-2.0, 1.0]]
    """
    return _on_copy("dtrtri", factor, _TRIANGLE, _ANY_DIAGONAL)


def lower_inverse(factor: np.ndarray) -> np.ndarray:
    """The lower triangle of the inverse of ``factor @ factor.T``, with zeros above it.

    >>> lower_inverse(np.array([[2.0, 0], [4, 1]])).tolist()
    [[4.25, 0.0], [-2.0, 1.0]]
    """
    return _on_copy("dpotri", factor, _TRIANGLE)


def _on_copy(routine: str, factor: np.ndarray, *flags: bytes) -> np.ndarray:
    """What a routine with the arguments (flags, n, a, lda, info) makes of a square matrix."""
    matrix = np.array(factor, float, order="C")
    _, n_rows = matrix.shape
    assert len(matrix) == n_rows
    function, integer = _lapack(routine, len(flags) + 4)
    size, info = integer(n_rows), integer(0)
    function(*flags, ctypes.byref(size), matrix.ctypes.data, ctypes.byref(size), ctypes.byref(info))
    if info.value:
        raise np.linalg.LinAlgError(f"{routine} failed with the code {info.value}")
    return matrix


@cache
def _lapack(routine: str, n_arguments: int) -> tuple[Callable[..., None], type[ctypes.c_int | ctypes.c_int64]]:
    """A routine whose arguments are all pointers, and the type of its integers."""
    capsule = cython_lapack.__pyx_capi__[routine]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    address_type = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    address_of = address_type(("PyCapsule_GetPointer", ctypes.pythonapi))
    # The capsule's name is the routine's signature in C.
    signature = name_of(capsule)
    function_type = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * n_arguments)
    integer = ctypes.c_int64 if b"int64" in signature or b"long" in signature else ctypes.c_int
    return function_type(address_of(capsule, signature)), integer
