"""How well each fixed number of the setup must be known.

The nuisance parameters take up part of any error, and some numbers, such as one that is zero by
symmetry, matter only in second order. So an error is tried at its full size: the counts that it
would give are fitted again. The shift of d is about a power of the error, and the secant method on
their logarithms finds the error at which it is one standard error.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from symsr._common.checks import Floats

from .inference import Inference
from .observables import observables

_ROUNDS = 20  # far more than the three or four that it takes
_CLOSE = 0.1  # if the shift is off by less than this share, the power law does the rest
_POWERS = 0.5, 4.0  # the range of the power law's exponent
# An error grows by at most the first factor in one round. Beyond the share of its natural size that
# comes next, it grows by the last factor, so as not to step over a peak of the shift.
_LEAP, _LOCAL, _STEP = 100.0, 0.2, 2.5


class Direction(NamedTuple):
    """One way in which a fixed number can be wrong."""

    name: str
    size: float  # an error that is large, for this number
    most: float  # the largest error that is tried
    means: Callable[[float], Floats]  # the mean counts, shape (K,), with an error of this size


class _Secant:
    """The search in one direction. `error` is the next one to try, and finally the answer."""

    def __init__(self, direction: Direction, first: float) -> None:
        self.direction, self.error, self.is_done = direction, min(first, direction.most), False
        self._too_small, self._too_large = 0.0, math.inf
        self._last: tuple[float, float] | None = None

    def update(self, shift: float) -> None:
        """Take the shift that `error` gave, in standard errors."""
        error, shift, power = self.error, max(shift, 1e-30), 1.0
        if self._last and self._last[0] != error:
            power = math.log(shift / self._last[1]) / math.log(error / self._last[0])
        self._last, self.is_done = (error, shift), abs(shift - 1) < _CLOSE
        self.error = error * shift ** (-1 / min(max(power, _POWERS[0]), _POWERS[1]))
        if self.is_done:
            return
        if shift > 1:
            self._too_large = error
        elif error >= self.direction.most:
            self.error, self.is_done = math.inf, True
            return
        else:
            self._too_small = error
        farthest = min(_LEAP * error, max(_LOCAL * self.direction.size, _STEP * error))
        self.error = min(self.error, farthest, self.direction.most)
        if not self._too_small < self.error < self._too_large:
            self.error = math.sqrt(self._too_small * self._too_large)


def tolerances(
    inference: Inference, which: int, error: float, directions: Sequence[Direction]
) -> dict[str, float]:
    """For each fixed number, the least error in it that moves one set's d by `error`."""
    problem, fitted, estimate = (
        inference.problem,
        inference.values[which],
        inference.estimates[which],
    )
    model, problem = problem.model, problem.rough()
    # A fit that starts at zero would stay there.
    start = model.moved(fitted[None], np.array([estimate or error]))
    terms, shots = model.terms(start), inference.data.shots[which]
    weights = observables(terms, 1 / (model.parameters.deviations[None] * math.sqrt(shots)))[0][0]
    down, up = model.parameters.limits.largest_steps(start, terms.mean.mean(axis=0))
    first = model.resolution / model.scale
    searches = [_Secant(one, first * one.size) for one in directions if one.most > 0]
    for _ in range(_ROUNDS):
        if not (going := [one for one in searches if not one.is_done]):
            break
        means = np.array([one.direction.means(one.error) for one in going])
        data = problem.data(model.observed(means), shots)
        data.centres[:] = fitted
        # The first step of all these fits comes from the same linear model.
        steps = np.clip((data.means - terms.mean.T) @ weights.T, -down, up)
        starts = np.clip(start + steps, *model.parameters.limits[:2])
        found = problem.fit(data, np.arange(len(going)), starts)
        for one, d in zip(going, found.values[:, 0].tolist(), strict=True):
            one.update(abs(d - estimate) / error)
    least = dict.fromkeys((one.name for one in directions), math.inf)
    for one in searches:
        least[one.direction.name] = min(least[one.direction.name], float(one.error))
    return least
