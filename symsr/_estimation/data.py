"""Counts as users hand them over: a row per shot, or their means."""

import numpy as np
from numpy.typing import ArrayLike

from symsr import _checks as checks
from symsr._checks import Floats


def table(counts: ArrayLike, size: int | None, name: str = "counts") -> Floats:
    """Finite readings of shape (shots, detectors)."""
    array = np.asarray(checks.real(name, counts))
    if array.ndim != 2 or not array.size or size not in (None, array.shape[1]):
        hint = "; for mean counts, also give shots" if array.shape == (size,) else ""
        raise ValueError(
            f"{name} must have shape (shots, {size or 'detectors'}), not {array.shape}{hint}"
        )
    return array


def means(counts: ArrayLike, shots: int | None, size: int) -> tuple[Floats, int]:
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


def windows(counts: ArrayLike, window: int, size: int) -> list[Floats]:
    """The whole windows, shape (windows, window, K), and then any shorter one in the same form."""
    rows = table(counts, size)
    window = checks.whole("window", window, 1, len(rows))
    whole, rest = np.split(rows, [len(rows) // window * window])
    return [whole.reshape(-1, window, size), *([rest[None]] if len(rest) else [])]
