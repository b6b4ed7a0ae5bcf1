"""Large arrays of numbers as short texts, which ``unpack.js`` turns back."""

from __future__ import annotations

import base64
import zlib
from typing import Any

import numpy as np

# Of the logs of a map, so that a value is right to 0.005%.
_MAP_STEP = 1e-4
# Of the scores of tables. An entry is then off by 0.06% in the root mean square at the very most.
_TABLE_STEP = 0.002


def packed_integers(values: np.ndarray) -> str:
    """Whole numbers that mostly differ little from the one before, deflated, as Base64."""
    differences = np.diff(values.ravel().astype("<i4"), prepend=np.int32(0))
    # The zigzag code makes small differences of either sign small, so that their high bytes are 0.
    codes = (differences << 1) ^ (differences >> 31)
    by_byte = codes.view(np.uint8).reshape(-1, 4).T
    return base64.b64encode(zlib.compress(by_byte.tobytes())).decode()


def packed_map(values: np.ndarray) -> dict[str, Any]:
    """Positive values: the log is ``low + step * (code - 1)``, and the code 0 is for no value."""
    is_known = np.isfinite(values) & (values > 0)
    logs = np.log(values[is_known], dtype=float)
    low = logs.min() if logs.size else 0.0
    codes = np.zeros(values.shape, int)
    codes[is_known] = 1 + np.round((logs - low) / _MAP_STEP)
    return {"low": low, "step": _MAP_STEP, "codes": packed_integers(codes)}


def packed_tables(logs: np.ndarray) -> dict[str, Any]:
    """Rows ``(sites, entries)`` as ``mean + scores @ basis``, by their principal components.

    The entries of a table rise and fall together, so most scores round to 0, and take no room.
    """
    mean = logs.mean(axis=0)
    anomalies = logs - mean
    _, components = np.linalg.eigh(anomalies.T @ anomalies)
    scores = np.round(components.T @ anomalies.T / _TABLE_STEP)
    is_used = scores.any(axis=1)
    basis = (_TABLE_STEP * components.T[is_used]).astype("<f4")
    return {
        "mean": mean.round(6).tolist(),
        "basis": base64.b64encode(basis.tobytes()).decode(),
        "scores": packed_integers(scores[is_used]),
    }
