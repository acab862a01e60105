"""Fit several parameters by Fisher scoring, for many starts and many sets of counts at once.

Each step solves D^T inv(Gamma) D step = D^T inv(Gamma) (counts - mean) within a box-shaped trust
region. The fit ends where the right side vanishes, which is the method of moments. Each row of
the values is a fit of its own, and leaves the batch when it has settled.
"""

from typing import NamedTuple

import numpy as np

from symsr._common.checks import Flags, Floats, Indices

from .coordinates import Coordinates
from .linear import inverse_root, poisson_deviance, whitened
from .model import Model

# A fit has settled when its next step is below the root of this, in standard errors.
SETTLED = 1e-5
# The same for a fit whose deviance is only compared with a threshold of several units.
ROUGHLY = 1e-2
_ITERATIONS = 60
_NEAR_ENOUGH = 0.02  # a fit that runs out of iterations counts as settled if less is left to gain
# Within this deviance of its end, a fit corrects its curvature if a step's gain was off by this
# share. The corrected curvature keeps at least the last share of the assumed one.
_NEAR, _MISJUDGED, _FLATTEST = 10.0, 0.05, 0.1
_RIDGE = 1e-13  # keeps what the counts do not determine at its starting value
# The usual rules of a trust region: it shrinks if a step gains less than the first share of what
# was predicted, and grows if it gains more than the second.
_POOR, _GOOD, _RESIZE = 0.25, 0.75, 3.0
# Fits times detectors: in one call of the engine, which keeps its results in the processor's
# cache; and in one batch, which bounds the memory.
_IN_CACHE, _IN_BATCH = 20_000, 2_000_000
# A fluctuation of the fields is not trusted to take a detector's light below this share.
_DIMMEST = 1e-3


class Data(NamedTuple):
    """Sets of mean counts to fit."""

    means: Floats  # (sets, K), in effective counts
    shots: Floats  # (sets,): fewer than the true number if the rows scatter more than modelled
    centres: Floats  # (sets, n): the measured value of each uncertain parameter

    def take(self, which: Indices | slice) -> "Data":
        return Data(*(part[which] for part in self))


class Fit(NamedTuple):
    values: Floats  # (P, n)
    deviance: Floats  # (P,): differences of it are twice the log of a likelihood ratio
    information: Floats  # (P, n, n): the inverse covariance of the values
    settled: Flags  # (P,)

    def store(self, which: Indices, part: "Fit") -> None:
        """Overwrite the fits `which` with those of `part`."""
        for array, entries in zip(self, part, strict=True):
            array[which] = entries


class _State(NamedTuple):
    """The problem, linearised at the present values."""

    deviance: Floats  # (P,), with the prior's share
    prior: Floats  # (P,)
    information: Floats  # (P, n, n)
    matrix: Floats  # (P, n, n): the curvature that the next step assumes
    score: Floats  # (P, n)
    # These two have no columns for Poisson counts, whose deviance says all.
    mean: Floats  # (P, K)
    pull: Floats  # (P, K): shots inv(Gamma) (counts - mean)


def _of_counts(model: Model, means: Floats, values: Floats) -> tuple[Floats, ...]:
    """For one shot: the deviance, the products of the slopes and the residual, mean and pull."""
    mean, diagonal, columns, slopes = model.terms(values)
    weight, residual, size = inverse_root(diagonal), means - mean, mean.shape[1]
    if not (columns.shape[1] or model.setup.has_dead_time):
        slopes *= weight[:, None]
        products = slopes @ slopes.mT, slopes @ (residual * weight)[..., None]
        deviance = poisson_deviance(diagonal + residual, diagonal).sum(axis=1)
        return deviance, np.concatenate(products, axis=-1), mean[:, :0], mean[:, :0]
    vectors = whitened(np.concatenate([slopes, residual[:, None]], axis=1), weight, columns)
    # Given the fields' fluctuation z the counts are Poisson, and z itself has unit variance.
    rest, z = vectors[:, -1, :size], vectors[:, -1:, size:]
    expected = np.maximum(diagonal + (z @ columns)[:, 0], _DIMMEST * diagonal)
    deviance = poisson_deviance(diagonal + residual, expected).sum(axis=1) + np.vecdot(z, z)[:, 0]
    return deviance, vectors[:, :-1] @ vectors.mT, mean, rest * weight


def blocks(count: int, most: int) -> list[slice]:
    """Cut `count` fits into blocks of about `most`, in multiples of the extension's 8 lanes."""
    step = max(8, most // 8 * 8)
    return [slice(first, first + step) for first in range(0, count, step)]


def _linearised(model: Model, data: Data, which: Indices, values: Floats) -> _State:
    parts = blocks(len(which), _IN_CACHE // data.means.shape[1])
    found = [_of_counts(model, data.means[which[part]], values[part]) for part in parts]
    deviance, products, mean, pull = map(np.concatenate, zip(*found, strict=True))
    shots, weights = data.shots[which], model.prior_weights
    products *= shots[:, None, None]
    off_centre = (data.centres[which] - values) * weights
    prior = np.vecdot(off_centre, off_centre)
    return _State(
        shots * deviance + prior,
        prior,
        information := products[..., :-1] + np.diag(weights**2),
        information,
        products[..., -1] + off_centre * weights,
        mean,
        pull * shots[:, None],
    )


def deviance(model: Model, data: Data, which: Indices, values: Floats) -> Floats:
    """The deviance of the sets `which` at these values, with no fit."""
    return _linearised(model, data, which, values).deviance


def _gain(old: _State, new: _State) -> Floats:
    """How much better the new values fit.

    For correlated light, or behind a dead time, the score is not the gradient of the deviance. So
    it is integrated along the step by the trapezoid rule (Li, Biometrika 80, 741).
    """
    if not old.mean.size:
        return old.deviance - new.deviance
    return np.asarray(np.vecdot(new.mean - old.mean, old.pull + new.pull) + old.prior - new.prior)


def _largest_steps(limits: Floats, place: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """The trust region at its full size: how far each coordinate may go down and up."""
    step, factor, _, _ = limits
    is_scale = factor < np.inf
    # A parameter with no limit of its own is a count, and moves by the mean count at most.
    step = np.where((step < np.inf) | is_scale, step, counts[:, None])
    down = np.minimum(step, np.where(is_scale, place * (1 - 1 / factor), np.inf))
    return down, np.minimum(step, np.where(is_scale, place * (factor - 1), np.inf))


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


def _with_secant(matrix: Floats, step: Floats, change: Floats) -> Floats:
    """Correct the matrix by the `change` of the score over the last step (the BFGS update).

    Scoring leaves out the curvature that the residuals cause. Along a direction that the counts
    barely determine, that is most of it, and the fit would crawl.
    """
    along = matrix @ step[..., None]
    expected, seen = (np.vecdot(step, v)[:, None, None] for v in (along[..., 0], change))
    # A curvature near zero or below it would send the next step to the edge anyway.
    share = np.minimum((1 - _FLATTEST) * expected / np.maximum(expected - seen, 1e-300), 1)
    changed = share * change[..., None] + (1 - share) * along
    seen = share * seen + (1 - share) * expected
    return np.asarray(matrix - along * along.mT / expected + changed * changed.mT / seen)


def _fit_batch(
    model: Model, data: Data, which: Indices, start: Floats, held: Flags, tolerance: float
) -> Fit:
    coordinates = Coordinates.of(model, held)
    limits, counts = coordinates.limits(), abs(data.means[which]).mean(axis=1)
    lowest, highest = limits[2:]

    def linearised(fits: Indices, place: Floats) -> _State:
        values = coordinates.values(place)
        state = _linearised(model, data, which[fits], values)
        turn = coordinates.jacobian(place, values)
        matrix, score = turn.mT @ state.information @ turn, (state.score[:, None] @ turn)[:, 0]
        return state._replace(matrix=matrix, score=score)

    place, active = coordinates.of_values(start), np.arange(len(start))
    state, radius, to_gain = linearised(active, place), np.ones(len(start)), np.zeros(len(start))
    for _ in range(_ITERATIONS):
        here, matrix, score = place[active], state.matrix[active], state.score[active]
        down, up = _largest_steps(limits, here, counts[active])
        low = np.maximum(-radius[active, None] * down, lowest - here)
        high = np.minimum(radius[active, None] * up, highest - here)
        step = _step_within(matrix, score, low, high, ~held)
        to_gain[active] = predicted = np.vecdot(
            step, 2 * score - (matrix @ step[..., None])[..., 0]
        )
        trial = np.clip(here + step, lowest, highest)

        # A last step is too small to need a check, unless it is long and the counts barely see it.
        used = (abs(step) / (np.where(step > 0, up, down) + 1e-300)).max(axis=1)
        going = predicted > tolerance
        last = ~going & (used**2 < tolerance)
        place[active[last]] = trial[last]
        state.deviance[active[last]] -= predicted[last]
        active, step, trial, predicted, used = (
            a[going] for a in (active, step, trial, predicted, used)
        )
        if not active.size:
            break

        new = linearised(active, trial)
        ratio = _gain(_State(*(part[active] for part in state)), new) / predicted
        if (off := (abs(ratio - 1) > _MISJUDGED) & (predicted < _NEAR)).any():
            change = state.score[active[off]] - new.score[off]
            new.matrix[off] = _with_secant(new.matrix[off], step[off], change)
        better = ratio > 0
        place[active[better]] = trial[better]
        for part, changed in zip(state, new, strict=True):
            part[active[better]] = changed[better]
        grown = np.where(ratio > _GOOD, np.minimum(_RESIZE * radius[active], 1), radius[active])
        radius[active] = np.where(ratio > _POOR, grown, used / _RESIZE)
    return Fit(coordinates.values(place), state.deviance, state.information, to_gain < _NEAR_ENOUGH)


def fit(
    model: Model,
    data: Data,
    which: Indices,
    starts: Floats,
    held: Flags,
    tolerance: float = SETTLED,
) -> Fit:
    """Fit the set `which[p]` from `starts[p]`, for each p.

    `held`, of shape (n,), marks the parameters that keep their starting values.
    """
    step = max(1, _IN_BATCH // data.means.shape[1])
    parts = (slice(first, first + step) for first in range(0, len(which), step))
    found = [_fit_batch(model, data, which[p], starts[p], held, tolerance) for p in parts]
    return Fit(*map(np.concatenate, zip(*found, strict=True)))
