"""Counts as users hand them over: a row or a frame per shot, or their means; and their mask."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from symsr._common import checks
from symsr._common.checks import Array, Flags, Floats

from .notices import first_few, warn

_DETECTORS_NAMED = 8


class Detectors(NamedTuple):
    """What is known of the detectors before the counts are seen."""

    size: int | None = None
    frame: tuple[int, int] | None = None  # a camera's pixels along x and y


class Rows(NamedTuple):
    rows: Floats  # (shots, K), with zeros for the detectors that are left out
    mask: Flags  # (K,): True for those


def _is_frames(shape: tuple[int, ...], known: Detectors) -> bool:
    """Whether the last two axes are a frame's."""
    if known.frame or len(shape) < 2:
        return shape[-2:] == known.frame
    # Without a camera, a table of the right width is no frame.
    if known.size is None:
        return len(shape) == 3
    return math.prod(shape[-2:]) == known.size and shape[-1] != known.size


def _in_rows(array: Array, known: Detectors, name: str, runs: bool) -> Array:
    size, shape = known.size, array.shape
    if array.size and _is_frames(shape, known) and array.ndim <= (4 if runs else 3):
        return array.reshape(-1, shape[-2] * shape[-1])
    if runs and array.size and array.ndim == 3 and shape[2] == size:
        return array.reshape(-1, shape[2])
    if array.ndim == 2 and array.size and size in (None, shape[1]):
        return array
    frames = " or (shots, {}, {})".format(*known.frame) if known.frame else ""
    hint = "; for mean counts, also give shots" if shape == (size,) else ""
    if known.frame and array.ndim > 1:
        hint = "; to cut a window from larger frames, give load_counts a region"
    if known.frame and shape[:-3:-1] == known.frame:
        hint = "; if its last axes are y and x, swap them with .mT"
    raise ValueError(
        f"{name} must have shape (shots, {size or 'detectors'}){frames}, not {shape}{hint}"
    )


def _given_mask(mask: ArrayLike | None, known: Detectors, size: int) -> Flags:
    if mask is None:
        return np.zeros(size, bool)
    given = np.asarray(mask)
    fits = given.shape == (size,) or (given.ndim == 2 and given.size == size)
    if known.frame and given.ndim == 2:
        fits = given.shape == known.frame
    if not fits or given.dtype.kind not in "biu" or not np.isin(given, (0, 1)).all():
        raise ValueError(
            f"mask must be True for each detector to leave out and False for the others, in the "
            f"shape {known.frame or (size,)}; not {given.dtype} of shape {given.shape}"
        )
    return given.ravel().astype(bool)


def _numbers(counts: ArrayLike, name: str) -> Array:
    """Floats, with NaN for masked entries; a list of masked frames has them too."""
    parts = counts if isinstance(counts, list | tuple) else [counts]
    if not any(map(np.ma.isMaskedArray, parts)):
        return checks.numbers(name, counts)
    masked: np.ma.MaskedArray = np.ma.array(counts)
    return np.where(np.ma.getmaskarray(masked), np.nan, checks.numbers(name, masked.data))


def table(
    counts: ArrayLike,
    known: Detectors,
    name: str = "counts",
    runs: bool = False,
    mask: ArrayLike | None = None,
) -> Rows:
    """Finite readings in rows. With `runs`, several tables may be joined."""
    rows = _in_rows(_numbers(counts, name), known, name, runs)
    mask = _given_mask(mask, known, rows.shape[1])
    if np.isnan(rows.min()):
        is_missing = np.isnan(rows) & ~mask
        is_dead = is_missing.all(axis=0)
        if (gaps := np.argwhere(is_missing & ~is_dead)).size:
            raise ValueError(
                f"{name} must be finite, but is NaN or masked in shot {gaps[0, 0]} at detector "
                f"{gaps[0, 1]}, counting from 0: remove that shot, or leave the detector out with "
                "mask="
            )
        if (dead := np.flatnonzero(is_dead)).size and not (mask | is_dead).all():
            warn(
                f"{dead.size} of {mask.size} detectors are NaN or masked throughout {name}, and "
                f"are left out: {first_few(dead.tolist(), _DETECTORS_NAMED)}, counting from 0"
            )
        mask = mask | is_dead
    if mask.all():
        raise ValueError(f"{name} must be finite somewhere, but every detector is NaN or masked")
    return Rows(checks.real(name, np.where(mask, 0, rows) if mask.any() else rows), mask)


def shots_or_means(
    counts: ArrayLike, shots: int | None, known: Detectors, mask: ArrayLike | None
) -> tuple[Rows, int]:
    """The rows and their number; or, with `shots`, one row of means and the shots behind it."""
    if shots is None:
        found = table(counts, known, mask=mask)
        return found, len(found.rows)
    mean = _numbers(counts, "counts")
    is_row = mean.shape in ((known.size,), (1, known.size))
    if mean.size != known.size or not (is_row or _is_frames(mean.shape, known)):
        raise ValueError(
            f"with shots given, counts must be the {known.size} mean counts, not of shape "
            f"{mean.shape}"
        )
    return table(mean.reshape(1, -1), known, mask=mask), checks.whole("shots", shots, 1)


def windows(rows: Floats, window: int) -> tuple[Floats, Floats]:
    """The whole windows, shape (windows, window, K), and the rows that are left over."""
    window = checks.whole("window", window, 1)
    if window > len(rows):
        raise ValueError(
            f"window = {window} is above the limit of {len(rows)}, the number of shots"
        )
    whole, rest = np.split(rows, [len(rows) // window * window])
    return whole.reshape(-1, window, rows.shape[1]), rest
