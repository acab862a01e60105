"""The statistics that a calibration keeps of its readings."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from symsr._common import checks
from symsr._common.checks import Flags, Floats
from symsr._estimation import data
from symsr._estimation.correlation import SHORTEST, correlation, refined
from symsr._estimation.notices import warn, warn_of_correlation

from .inverse import Inverse
from .record import Background, Summary


def _smallest_step(readings: Floats) -> float:
    gaps = np.diff(np.unique(readings))
    return float(gaps.min()) if gaps.size else 0.0


def _moments(rows: Floats) -> tuple[Floats, Floats]:
    # With the first row subtracted, a constant detector has no variance even by rounding.
    shifted, size = rows - rows[0], rows.shape[1]
    return shifted.mean(axis=0) + rows[0], np.cov(shifted, rowvar=False).reshape(size, size)


def _correlation_times(series: list[Floats]) -> Floats:
    """The observable's correlation time at each separation: a common one, unless they differ."""
    shortest = min(map(len, series))
    time, _, is_significant = correlation(np.array([one[:shortest] for one in series]))
    if not is_significant or time < SHORTEST:
        return np.ones(len(series))
    warn_of_correlation(time)
    return np.array([refined(one[None], time).time for one in series])


def _background(rows: Floats, correlation_time: float) -> Background:
    if len(rows) < 2:
        raise ValueError("background needs two shots or more, to tell its noise")
    return Background(len(rows) / correlation_time, *_moments(rows))


def summarised(
    separations: ArrayLike, counts: Sequence[ArrayLike], background: ArrayLike | None
) -> tuple[Summary, data.Detectors, Flags]:
    """The readings' statistics, the detectors' number and frame, and their mask, shape (K,)."""
    known = np.asarray(checks.real("separations", separations))
    if known.ndim != 1 or len(known) != len(counts):
        raise ValueError(
            f"give one array of counts per separation, not {len(counts)} for shape {known.shape}"
        )
    distinct = np.unique(known)
    if len(distinct) < 3:
        raise ValueError(
            f"a calibration needs at least 3 different separations, not {len(distinct)}"
        )
    given = [data.table(counts[0], data.Detectors(), "counts[0]")]
    size = given[0].rows.shape[1]
    checks.fits("the covariances", (len(distinct), size, size))
    detectors = data.Detectors(size, np.shape(counts[0])[1:] if np.ndim(counts[0]) == 3 else None)
    given += [data.table(part, detectors, f"counts[{j}]") for j, part in enumerate(counts) if j]
    if background is not None:
        given.append(data.table(background, detectors, "background"))
    # A detector that is left out of any table reads zero in all, and so gets no weight.
    mask = np.any([one.mask for one in given], axis=0)
    tables = [np.where(mask, 0, one.rows) if mask.any() else one.rows for one in given]
    merged = [np.concatenate([tables[j] for j in np.nonzero(known == d)[0]]) for d in distinct]
    for d, rows in zip(distinct, merged, strict=True):
        if len(rows) < 2 * size + 2:
            raise ValueError(
                f"{size} detectors need at least {2 * size + 2} shots at each separation; "
                f"{d:g} has {len(rows)}"
            )
    means, covariances = map(np.array, zip(*map(_moments, merged), strict=True))
    is_still = ~np.diagonal(covariances, axis1=1, axis2=2).any(axis=0)
    if (settings := np.flatnonzero(is_still & (np.ptp(means, axis=0) > 0))).size:
        warn(
            f"column {settings[0] + 1} of the readings changes with the separation but has no "
            "noise: if it is a setting, such as the stage's position, leave it out (--columns), "
            "or the error bar will be far too small"
        )
    weights = Inverse(covariances).times(np.gradient(means, distinct, axis=0)[..., None])[..., 0]
    times = _correlation_times([rows @ one for rows, one in zip(merged, weights, strict=True)])
    steps = [_smallest_step(np.concatenate([rows[:, k] for rows in merged])) for k in range(size)]
    summary = Summary(
        distinct,
        np.array([len(rows) for rows in merged]),
        means,
        covariances,
        np.array(steps),
        times,
        None if background is None else _background(tables[-1], times.max()),
    )
    return summary, detectors, mask
