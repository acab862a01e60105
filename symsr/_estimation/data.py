"""Counts as users hand them over: a row per shot, or their means."""

import numpy as np
from numpy.typing import ArrayLike

from symsr._common import checks
from symsr._common.checks import Floats


def table(counts: ArrayLike, size: int | None, name: str = "counts", runs: bool = False) -> Floats:
    """Finite readings of shape (shots, detectors). With `runs`, several tables may be joined."""
    array = np.asarray(checks.real(name, counts))
    if runs and array.ndim == 3 and array.shape[2] == size:
        array = array.reshape(-1, array.shape[2])
    if array.ndim != 2 or not array.size or size not in (None, array.shape[1]):
        hint = "; for mean counts, also give shots" if array.shape == (size,) else ""
        raise ValueError(
            f"{name} must have shape (shots, {size or 'detectors'}), not {array.shape}{hint}"
        )
    return array


def means(counts: ArrayLike, shots: int | None, size: int) -> tuple[Floats, int, Floats | None]:
    """Each detector's mean reading, the number of shots, and any rows, shape (1, shots, K)."""
    if shots is None:
        rows = table(counts, size)
        return rows.mean(axis=0), len(rows), rows[None]
    mean = np.asarray(checks.real("counts", counts))
    if mean.shape not in ((size,), (1, size)):
        raise ValueError(
            f"with shots given, counts must be the {size} mean counts, not of shape {mean.shape}"
        )
    return mean.reshape(size), checks.whole("shots", shots, 1), None


def windows(rows: Floats, window: int) -> tuple[Floats, Floats]:
    """The whole windows, shape (windows, window, K), and the rows that are left over."""
    window = checks.whole("window", window, 1)
    if window > len(rows):
        raise ValueError(
            f"window = {window} is above the limit of {len(rows)}, the number of shots"
        )
    whole, rest = np.split(rows, [len(rows) // window * window])
    return whole.reshape(-1, window, rows.shape[1]), rest
