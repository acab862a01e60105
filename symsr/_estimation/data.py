"""Counts as users hand them over: a row per shot, or their means."""

from typing import Any

import numpy as np

from symsr import _checks as checks
from symsr._checks import Array


def table(counts: Any, size: int | None, name: str = "counts") -> Array:
    """Finite readings of shape (shots, detectors)."""
    array = np.asarray(checks.real(name, counts))
    if array.ndim != 2 or not array.size or size not in (None, array.shape[1]):
        hint = "; for mean counts, also give shots" if array.shape == (size,) else ""
        raise ValueError(
            f"{name} must have shape (shots, {size or 'detectors'}), not {array.shape}{hint}"
        )
    return array


def means(counts: Any, shots: Any, size: int) -> tuple[Array, int]:
    """The mean reading of each detector, and the number of shots."""
    if shots is None:
        rows = table(counts, size)
        return rows.mean(axis=0), len(rows)
    mean = np.asarray(checks.real("counts", counts))
    if mean.shape not in ((size,), (1, size)):
        raise ValueError(
            f"with shots given, counts must be the {size} mean counts, not of shape {mean.shape}"
        )
    return mean.reshape(size), checks.whole("shots", shots, 1)


def windows(counts: Any, window: int, size: int) -> list[Array]:
    """Consecutive runs of `window` shots; the last may be shorter."""
    rows = table(counts, size)
    window = checks.whole("window", window, 1, len(rows))
    return [rows[first : first + window] for first in range(0, len(rows), window)]
