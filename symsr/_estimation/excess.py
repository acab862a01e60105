"""In which directions the rows scatter more than expected.

Excess scatter must widen the test of the fit only where it was seen, or it would hide a wrong
setup. So each row's deviation is split by least squares into three parts. What moves the fitted
parameters does not enter that test at all. Flicker lies along the light itself. The rest is each
detector's own noise.
"""

from typing import NamedTuple

import numpy as np

from symsr._common.checks import Floats

from .correlation import SHORTEST, refined

# If less than this share of a detector's variance is left for the rest, that is rounding.
_ROUNDING = 1e-9
_WATCHED = 4  # the number of detectors whose own noise gives the correlation time


class Directions(NamedTuple):
    """The slopes of the fitted parameters and, last, the light; each array is (sets, m, K)."""

    vectors: Floats
    gains: Floats  # the weights that measure how far a row deviates along each


def shrunk(ratios: Floats, variances: Floats) -> Floats:
    """Draw noisy ratios towards their mean, as far as sampling explains their differences.

    `variances` are the relative sampling variances. This is the random-effects estimate of
    DerSimonian and Laird.
    """
    weights = 1 / variances
    mean = weights @ ratios / weights.sum()
    sampling = variances * max(mean, 1) ** 2
    spread = max(weights @ ((ratios - mean) ** 2 - sampling) / weights.sum(), 0)
    return np.asarray(mean + spread / (spread + sampling) * (ratios - mean))


def _time(series: Floats, known: float) -> float:
    """The correlation time, or 1 where there is no reason to allow for one."""
    found = refined(series, known)
    return found.time if (known > 1 or found.is_significant) and found.time > SHORTEST else 1.0


def split(
    rows: Floats, directions: Directions, explained: Floats, expected: Floats, known: float
) -> tuple[Floats, Floats]:
    """Each detector's own variance over the expected one, shape (K,); and that of the light.

    `rows` is (sets, shots, K). `expected`, shape (sets, K), is the variance of each detector, and
    `explained`, shape (sets, m, m), the covariance of the deviations along the directions. The
    light's variance is relative to its square. Both results include the correlation time, which
    may be `known`. A ratio is inf if the directions leave nothing of that detector.
    """
    (vectors, gains), degrees_of_freedom = directions, rows.shape[1] - 1
    deviations = rows - rows.mean(axis=1, keepdims=True)
    along = deviations @ gains.mT
    rest = deviations - along @ vectors
    left = (expected - (vectors * (explained @ vectors)).sum(axis=1)).sum(axis=0)
    is_left = left > _ROUNDING * expected.sum(axis=0)
    ratios = (rest**2).sum(axis=(0, 1)) / degrees_of_freedom / np.where(is_left, left, 1)
    watched = np.argsort(np.where(is_left, -left, np.inf))[: min(_WATCHED, is_left.sum())]
    series = rest[..., watched].mT.reshape(-1, rows.shape[1])
    own = np.where(is_left, ratios * (_time(series, known) if len(series) else 1), np.inf)
    light = along[..., -1]
    return own, np.asarray((light**2).sum(axis=1).mean() / degrees_of_freedom * _time(light, known))
