"""The search for the local best fits and for the best fit of the null, for many sets of counts.

Real and simulated counts go through the same search, so that the simulation calibrates just what
is done with the real ones.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from symsr._common.checks import Flags, Floats, Indices

from .interface import Data
from .problem import Problem
from .scoring import Fit

NEGLIGIBLE_P = 1e-6  # the null is ruled out, with no simulation, by a bound below this
# The null needs no fit if d is this many standard errors from zero, and each parameter of the shape
# half as many from the ends of its domain. The likelihood ratio is then 100 or more.
_OBVIOUS = 20
_POOR_FIT = 1e-4  # the p-value of a deviance that calls for further starts
_DOUBTFUL = 0.05  # the bound on the p-value above which a fit that is out of sight is dropped


class Found(NamedTuple):
    """The local best fits. Those that were not needed have an infinite deviance."""

    fits: Fit  # each array starts with the axes (sets, starts)
    null: Fit  # (sets, ...)

    @property
    def with_null(self) -> Fit:
        """The fits with that of the null as one more, so that the best one is never worse."""
        return _joined([self.fits, self.null.take((slice(None), None))], axis=1)

    @property
    def best(self) -> Fit:
        return best_of(self.with_null)

    @property
    def ratio(self) -> Floats:
        """Twice the log-likelihood ratio of the best fit against the null, shape (sets,).

        It is inf where the null was obviously wrong, and has not been fitted.
        """
        return np.asarray(np.maximum(self.null.deviance - self.fits.deviance.min(axis=1), 0))

    def only_null(self, which: Flags) -> "Found":
        """The same, without any other fit in the marked sets."""
        deviance = np.where(which[:, None], np.inf, self.fits.deviance)
        return self._replace(fits=self.fits._replace(deviance=deviance))

    def take(self, which: Indices) -> "Found":
        return Found(self.fits.take(which), self.null.take(which))

    @staticmethod
    def joined(parts: Sequence["Found"]) -> "Found":
        """The sets of several searches, some of which may have needed fewer starts."""
        most, fits = max(part.fits.deviance.shape[1] for part in parts), []
        for part in parts:
            lacking = np.repeat(part.fits.values[:, :1], most - part.fits.deviance.shape[1], axis=1)
            fits.append(_joined([part.fits, Fit.missing(lacking)], axis=1))
        return Found(_joined(fits, axis=0), _joined([part.null for part in parts], axis=0))


def best_of(fits: Fit) -> Fit:
    """The best of each set's fits."""
    return fits.take((np.arange(len(fits.deviance)), fits.deviance.argmin(axis=1)))


def _joined(parts: Sequence[Fit], axis: int) -> Fit:
    return Fit(*(np.concatenate(same, axis) for same in zip(*parts, strict=True)))


def fit_null(problem: Problem, data: Data, which: Indices, best: Floats) -> Fit:
    """Fit the null to the sets `which`, given the best values of each."""
    table = problem.model.parameters
    starts = problem.model.null_starts(data.take(which), best)
    # At their measured values the parameters of the shape cost nothing if they are uncertain.
    measured = np.clip(data.centres[which, None], table.limits.low, table.limits.high)
    starts = np.where(table.is_shape, measured, starts)
    held, lowest = problem.of_interest | table.is_shape, np.full(len(data.means), np.inf)
    return best_of(
        problem._replace(margin=0, good=np.inf).fit_all(data, which, starts, held, lowest)
    )


def _is_obvious(problem: Problem, fit: Fit) -> Flags:
    table, errors = problem.model.parameters, fit.errors()
    room = np.minimum(fit.values - table.limits.low, table.limits.high - fit.values)
    is_inside = (room > _OBVIOUS / 2 * errors) | ~table.is_shape
    return np.asarray((abs(fit.values[:, 0]) > _OBVIOUS * errors[:, 0]) & is_inside.all(axis=1))


def _in_sight(problem: Problem, fits: Fit) -> Fit:
    """Drop the fits that go on beyond the detectors, unless they are clearly the best."""
    in_sight = problem.model.in_sight(fits.values.reshape(-1, fits.values.shape[-1]))
    inside = np.where(in_sight.reshape(fits.deviance.shape), fits.deviance, np.inf)
    gain = np.maximum(inside.min(axis=1, keepdims=True) - fits.deviance, 0)
    is_kept = (inside < np.inf) | (problem.p_bound(gain) < _DOUBTFUL)
    return fits._replace(deviance=np.where(is_kept, fits.deviance, np.inf))


def search(problem: Problem, data: Data, starts: Floats | None = None) -> Found:
    """Fit from the first starts, from further ones where any doubt is left, and from the images.

    The first are the model's own, unless `starts` are given.
    """
    model, sets = problem.model, np.arange(len(data.means))
    starts, lowest = model.starts(data) if starts is None else starts, np.full(len(sets), np.inf)
    fits = problem.fit_all(data, sets, starts, best=lowest)
    best = best_of(fits)
    null = Fit.missing(best.values)

    is_good = model.trusts_start & best.settled & (chdtrc(model.size, best.deviance) > _POOR_FIT)
    if (left := sets[~(is_good & _is_obvious(problem, best))]).size:
        null.store(left, fit_null(problem, data, left, best.values[left]))
    is_sure = is_good & (problem.p_bound(Found(fits, null).ratio) < NEGLIGIBLE_P)
    if (left := sets[~is_sure]).size:
        some = model.further_starts(data.take(left), best.values[left], null.values[left])
        further = np.full((len(sets), *some.shape[1:]), np.nan)
        further[left] = some
        fits = _joined([fits, problem.fit_all(data, sets, further, best=lowest)], axis=1)

    images = problem.fit_all(data, sets, model.images(best_of(fits).values), best=lowest)
    return Found(_in_sight(problem, _joined([fits, images], axis=1)), null)
