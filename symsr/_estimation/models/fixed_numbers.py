"""The ways in which the fixed numbers of a bench can be wrong, for its tolerances."""

import functools
import math

import numpy as np

from symsr._common.checks import Floats
from symsr._estimation.fit.tolerances import Direction
from symsr._numeric.engine import Points
from symsr._setups.parameters import PARAMETERS
from symsr._setups.readout import MAX_DEAD_TIME

from .bench import Bench

# The largest errors that are tried, in natural sizes: for a number that acts periodically or
# locally, such as an angle; for one that scales something; and for the jitter.
_MOST_SHIFT, _MOST_SCALE, _MOST_JITTER = 3.2, 100.0, 0.3
_NEARLY_ALL = 0.99  # of the way to the end of a domain, where a waist of zero would be no setup


def _with_error(bench: Bench, fitted: Points, name: str, factor: float, error: float) -> Floats:
    value = getattr(fitted, name) + factor * error
    return bench.terms(fitted.replace(**{name: value})).mean[:, 0]


def _with_more_jitter(bench: Bench, fitted: Points, error: float) -> Floats:
    """The mean over four pointings with the added variance. A full quadrature needs far more."""
    radius = math.sqrt(2 * error * (2 * bench.setup.jitter + error))
    x, y = radius * np.array([[1, -1, 0, 0], [0, 0, 1, -1]])
    moved = fitted.take(np.zeros(4, int))
    moved = moved.replace(offset_x=moved.offset_x + x, offset_y=moved.offset_y + y)
    return np.asarray(bench.terms(moved).mean.mean(axis=1))


def directions(bench: Bench, values: Floats) -> list[Direction]:
    """For the fitted `values`, shape (n,). The jitter and the dead time count even if zero."""
    fitted, found = bench.points(values[None]), []
    brightness = float(np.max(fitted.brightness))
    for name, row in PARAMETERS.items():
        if name in bench.names:
            continue
        if name == "jitter":  # more of it adds more variance than as much less would take away
            means = functools.partial(_with_more_jitter, bench, fitted)
            found.append(Direction(name, bench.waist, _MOST_JITTER * bench.waist, means))
            continue
        size = brightness if name == "dark_counts" else bench.natural_size(name)
        most, value = (
            size * (_MOST_SHIFT if row.step < math.inf else _MOST_SCALE),
            getattr(fitted, name),
        )
        for sign, room in ((1, row.high - value), (-1, value - row.low)):
            means = functools.partial(_with_error, bench, fitted, name, sign)
            found.append(Direction(name, size, min(_NEARLY_ALL * room, most), means))
    # In first order, bunched photons are lost this much more often than the Poisson ones tried.
    bunching = float(1 + 1 / bench.setup.temporal_modes)
    means = functools.partial(_with_error, bench, fitted, "dead_time", bunching)
    # The loss goes with the photons in a dead time.
    size, most = min(1, 1 / brightness), _NEARLY_ALL * MAX_DEAD_TIME / bunching
    return [*found, Direction("dead_time", size, most, means)]
