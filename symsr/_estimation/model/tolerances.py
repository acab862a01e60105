"""How well each fixed number of the setup must be known."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from symsr._common.checks import Floats
from symsr._setups.parameters import PARAMETERS, Parameter, Slope
from symsr._setups.readout import MAX_DEAD_TIME

from .model import Model

# The errors that are tried first, in units of each number's natural size; the largest for a number
# that acts periodically or locally, such as an angle; and the number of finer steps that follow.
_ERRORS, _MOST_SHIFT, _FINER = np.geomspace(1e-10, 1e2, 25), 3.2, 7
_SINGLY = 3
_MOST_JITTER = 0.3  # in waists
_DEAD_TIME = Parameter("dead_time", Slope.DETECTOR, step=1, low=0, high=MAX_DEAD_TIME)  # not fitted
_NEARLY_ALL = 0.99  # of the way to the end of a domain, where a waist of zero would be no setup
_ENTRIES_AT_ONCE = 1_000_000  # setups times detectors


def means_with(model: Model, fitted: Floats, name: str, values: Floats) -> Iterator[Floats]:
    """The mean counts if one number of the fitted setup had these values, a few at a time."""
    points = model.points(fitted[None]).replace(shape=values.shape, **{name: values})
    for part in points.blocks(max(1, _ENTRIES_AT_ONCE // model.setup.measurement.n_detectors)):
        yield model.terms_of(points.take(part), ["separation"]).mean


def _first_too_large(shift: Callable[[Floats], Floats], errors: Floats, allowed: float) -> float:
    """The smallest error whose shift is `allowed`, or inf if none of `errors` reaches it."""
    # The largest errors come one by one, since a large jitter is slow to work out.
    parts = np.split(np.arange(len(errors)), np.arange(max(len(errors) - _SINGLY, 1), len(errors)))
    beyond = (part[shift(errors[part]) > allowed] for part in parts if part.size)
    if (first := next((some[0] for some in beyond if some.size), None)) is None:
        return math.inf
    k = max(int(first), 1)
    finer = np.geomspace(errors[k - 1], errors[k], _FINER)
    # Between two of these, the shift is near enough to a power of the error.
    shifts = np.maximum.accumulate(shift(finer)) + 1e-300
    return float(np.exp(np.interp(np.log(allowed), np.log(shifts), np.log(finer))))


def tolerances(
    model: Model, fitted: Floats, response: Callable[[Floats], Floats], allowed: float
) -> dict[str, float]:
    """For each fixed number, the error in it that changes the estimator's `response` by `allowed`.

    `fitted`, shape (n,), are the fitted values. `response` takes sets of mean counts. Both signs
    are tried at their full size, since a zero offset, say, matters only in second order.
    """

    def one_way(row: Parameter, sign: int) -> float:
        value, is_shift = getattr(model.setup, row.name), row.step < math.inf
        # Lengths are measured against the waist, and counts against the brightness.
        size = model.setup.waist if row.is_length else 1 if is_shift else model.setup.brightness
        room = row.high - value if sign > 0 else value - row.low
        most = min(_NEARLY_ALL * room, size * (_MOST_SHIFT if is_shift else _ERRORS[-1]))
        if row.name == "jitter":
            most = min(most, size * _MOST_JITTER)
        elif row is _DEAD_TIME:
            size = min(
                1, 1 / model.setup.brightness
            )  # the loss goes with the photons in a dead time

        def shift(errors: Floats) -> Floats:
            means = means_with(model, fitted, row.name, value + sign * np.r_[0, errors])
            found = np.concatenate([*map(response, means)])
            return np.asarray(abs(found[1:] - found[0]))

        errors = size * _ERRORS[size * _ERRORS < most]
        return _first_too_large(shift, np.r_[errors, [most] * bool(errors.size)], allowed)

    fixed = [row for name, row in PARAMETERS.items() if name not in model.names]
    found = {row.name: min(one_way(row, 1), one_way(row, -1)) for row in (*fixed, _DEAD_TIME)}
    # In first order, bunched photons are lost this much more often than the Poisson ones tried.
    found["dead_time"] /= float(1 + 1 / model.setup.temporal_modes)
    return found
