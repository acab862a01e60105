"""Fit the parameters by Fisher scoring, for many starts and many sets of counts at once.

Each step solves information step = score within a box-shaped trust region, until the score
vanishes. Each row of the values is a fit of its own, and leaves the batch when it has settled.
"""

from typing import NamedTuple

import numpy as np

from symsr._common.checks import Flags, Floats, Indices
from symsr._common.chunks import IN_MEMORY, chunks

from . import likelihood
from .interface import Data, ForwardModel
from .likelihood import Linearised

# A fit has settled when its next step is below the root of this, in standard errors.
SETTLED = 1e-5
# The same for a fit whose deviance is only compared with a threshold of several units.
ROUGHLY = 1e-2
_ITERATIONS = 60
_POLISHING = 8  # iterations that gain less than `ROUGHLY`; more would only crawl along a valley
_NEAR_ENOUGH = 0.02  # a fit that runs out of iterations counts as settled if less is left to gain
# A fit that lags behind another of its set is given up if so many steps like its next one would not
# catch up. One that takes its largest steps may yet gather speed, and gets a head start.
_CATCH_UP, _HEAD_START = 5, 10
_RIDGE = 1e-13  # keeps what the counts do not determine at its starting value
# The usual rules of a trust region: it shrinks if a step gains less than the first share of what
# was predicted, and grows if it gains more than the second.
_POOR, _GOOD, _RESIZE = 0.25, 0.75, 3.0


class Fit(NamedTuple):
    values: Floats  # (P, n)
    deviance: Floats  # (P,): differences of it are twice the log of a likelihood ratio
    information: Floats  # (P, n, n): the inverse covariance of the values
    settled: Flags  # (P,)

    @staticmethod
    def missing(values: Floats) -> "Fit":
        """In place of fits that were not made. Their deviance is infinite."""
        shape, count = values.shape[:-1], values.shape[-1]
        information = np.zeros((*shape, count, count))
        return Fit(values.copy(), np.full(shape, np.inf), information, np.zeros(shape, bool))

    def take(self, which: Indices | tuple[Indices | slice, Indices | None]) -> "Fit":
        values, deviance, information, settled = self
        return Fit(values[which], deviance[which], information[which], settled[which])

    def store(self, which: Indices | tuple[Indices, ...], part: "Fit") -> None:
        """Overwrite the fits `which` with those of `part`."""
        for array, entries in zip(self, part, strict=True):
            array[which] = entries

    def errors(self) -> Floats:
        """Rough standard errors, in the shape of the values; huge for what is not determined."""
        scale = 1 / np.sqrt(np.einsum("...ii->...i", self.information) + 1e-200)[..., None]
        scaled = scale * self.information * scale.mT + _RIDGE * np.eye(scale.shape[-2])
        variances = abs(np.einsum("...ii->...i", np.linalg.inv(scaled)))
        return np.asarray(np.sqrt(variances) * scale[..., 0])


class Goal(NamedTuple):
    """Where and when a fit ends."""

    is_conditional: bool  # which score is to vanish; see `likelihood`
    tolerance: float  # it has settled when its next step would gain less
    # It is given up if it will end more than `margin` above the best deviance of its set, which
    # is kept up to date in `best`, of shape (sets,); but only once that is below `good`.
    best: Floats | None = None
    margin: float = 0.0
    good: float = np.inf


def _step_within(matrix: Floats, score: Floats, low: Floats, high: Floats, free: Flags) -> Floats:
    """Solve matrix step = score for low <= step <= high, by the active-set method.

    Go towards the solution until a bound is in the way, hold that parameter, and solve again.
    """
    diagonal = np.einsum("pii->pi", matrix)
    scale = 1 / np.sqrt(np.where(free & (diagonal > 0), diagonal, np.inf))
    step, left, identity = np.zeros_like(score), np.arange(len(score)), np.eye(score.shape[1])
    while left.size:
        s, m = scale[left][..., None], matrix[left]
        rest = score[left][..., None] - m @ step[left][..., None]
        scaled = s * m * s.mT + identity * np.where(s > 0, _RIDGE, 1)
        move = (s * np.linalg.solve(scaled, s * rest))[..., 0]
        room = np.where(move > 0, high[left], low[left]) - step[left]
        shares = np.where(move != 0, room / move, np.inf)
        share, first = shares.min(axis=1), shares.argmin(axis=1)
        step[left] += np.clip(share, 0, 1)[:, None] * move
        scale[left, first] = 0
        left = left[share < 1]
    return step


def _with_secant(
    curvature: Floats, old: Linearised, new: Linearised, step: Floats, ratio: Floats
) -> Floats:
    """Update the curvature that the residuals cause, which the Fisher information leaves out.

    Where a slope vanishes by symmetry that is all the curvature there is, and the fit would crawl
    without it. This is a structured quasi-Newton method: after a poor step, the symmetric rank-one
    update learns it from the change of the score, and after one that gains too much it fades.
    """
    fading = np.where(ratio > 1 + _POOR, ratio**-2.0, 1)
    curvature = curvature * fading[:, None, None]
    at_end = np.where((ratio > 0)[:, None, None], new.information, old.information)
    assumed = (old.information + at_end) / 2 + curvature
    missed = (old.score - new.score - (assumed @ step[..., None])[..., 0]) * (step != 0)
    along = np.vecdot(missed, step)
    # If the terms of that product nearly cancel, the plain update would be far too large.
    size = np.maximum(along, np.vecdot(abs(missed), abs(step)) / 2)
    update = missed[..., None] * missed[:, None] / size[:, None, None]
    return curvature + np.where(((ratio < _GOOD) & (along > 0))[:, None, None], update, 0)


class _Batch:
    """Fits that step together, in the model's coordinates. `fits` are the numbers of some."""

    def __init__(
        self, model: ForwardModel, data: Data, which: Indices, held: Flags, goal: Goal
    ) -> None:
        self.model, self.data, self.which, self.held = model, data, which, held
        self.coordinates, self.goal = model.coordinates(held), goal
        limits, self._counts = self.coordinates.limits, abs(data.means[which]).mean(axis=1)
        self.domain = np.where(held, -np.inf, limits.low), np.where(held, np.inf, limits.high)

    def linearised(self, fits: Indices, place: Floats) -> tuple[Linearised, Floats]:
        """The problem in the coordinates, and the information on the values themselves."""
        values = self.coordinates.values(place)
        sets, is_conditional = self.which[fits], self.goal.is_conditional
        at = likelihood.linearised(self.model, self.data, sets, values, is_conditional)
        turn = self.coordinates.jacobian(place, values)
        information, score = turn.mT @ at.information @ turn, (at.score[:, None] @ turn)[:, 0]
        return at._replace(information=information, score=score), at.information

    def step(
        self, fits: Indices, place: Floats, matrix: Floats, score: Floats, radius: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Where the best step ends, its predicted gain, and its share of the largest step."""
        down, up = self.coordinates.limits.largest_steps(place, self._counts[fits])
        low = np.maximum(-radius[:, None] * down, self.domain[0] - place)
        high = np.minimum(radius[:, None] * up, self.domain[1] - place)
        step = _step_within(matrix, score, low, high, ~self.held)
        predicted = np.vecdot(step, 2 * score - (matrix @ step[..., None])[..., 0])
        used = (abs(step) / (np.where(step > 0, up, down) + 1e-300)).max(axis=1)
        return np.clip(place + step, *self.domain), predicted, used


def _run(batch: _Batch, start: Floats) -> Fit:
    goal, which, count = batch.goal, batch.which, len(start)
    place, active = np.clip(batch.coordinates.of_values(start), *batch.domain), np.arange(count)
    state, information = batch.linearised(active, place)
    curvature, radius, to_gain = np.zeros_like(information), np.ones(count), np.zeros(count)
    polished = np.zeros(count, int)

    for iteration in range(_ITERATIONS):
        matrix, score = state.information[active] + curvature[active], state.score[active]
        trial, predicted, used = batch.step(active, place[active], matrix, score, radius[active])
        to_gain[active] = predicted
        polished[active] += predicted < ROUGHLY
        going = (predicted > goal.tolerance) & (polished[active] <= _POLISHING)
        # A last step is too small to need a check, unless it is long and the counts barely see it.
        last = ~going & (used**2 < goal.tolerance)
        place[active[last]] = trial[last]
        state.deviance[active[last]] -= predicted[last]
        if goal.best is not None:
            np.minimum.at(goal.best, which[active], state.deviance[active])
            best = goal.best[which[active]]
            lag = np.where(best < goal.good, state.deviance[active] - best - goal.margin, 0)
            going &= (lag < _CATCH_UP * predicted) | ((used > 0.99) & (iteration < _HEAD_START))
        active, trial, predicted, used = active[going], trial[going], predicted[going], used[going]
        if not active.size:
            break

        old, (new, on_values) = state.take(active), batch.linearised(active, trial)
        ratio = likelihood.gain(old, new) / predicted
        curvature[active] = _with_secant(curvature[active], old, new, trial - place[active], ratio)
        better = ratio > 0
        place[active[better]], information[active[better]] = trial[better], on_values[better]
        state.store(active[better], new.take(better))
        grown = np.where(ratio > _GOOD, np.minimum(_RESIZE * radius[active], 1), radius[active])
        radius[active] = np.where(ratio > _POOR, grown, used / _RESIZE)
    return Fit(batch.coordinates.values(place), state.deviance, information, to_gain < _NEAR_ENOUGH)


def fit(
    model: ForwardModel, data: Data, which: Indices, starts: Floats, held: Flags, goal: Goal
) -> Fit:
    """Fit the set `which[p]` from `starts[p]`, for each p.

    `held`, of shape (n,), marks the parameters that keep their starting values.
    """
    parts = chunks(len(which), model.size, IN_MEMORY)
    found = [_run(_Batch(model, data, which[p], held, goal), starts[p]) for p in parts]
    return Fit(*map(np.concatenate, zip(*found, strict=True)))
