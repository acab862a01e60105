"""From a search's local fits to the estimates, their intervals and the test of the null."""

import copy
import functools
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from symsr._common.checks import Flags, Floats, Indices
from symsr._estimation.fits import FAR_FROM_ZERO, Interval

from .belt import Belt
from .choice import choose
from .interface import Data
from .problem import Problem
from .profile import Ends, Profile
from .scoring import Fit
from .search import NEGLIGIBLE_P, Found, fit_null

# Where the null has a disguise, the estimate is zero unless the null is rejected at this level.
_DECISION_LEVEL = 0.95
_AS_GOOD = 1.0  # in the deviance: a fit within one standard error of another
_COLLAPSED = 0.1  # the share of its start below which a fit is on its way to zero
_NEAR_NULL = 100.0  # the likelihood ratio, 10 sigma, up to which a set counts as near the null
_ERROR_PRECISION = 1e-2  # of an interval that only serves as an error bar, which has two digits
# An end moves outwards while the threshold there is higher by this factor, and at most so often.
_HIGHER, _ROUNDS = 1.01, 2


class _Points(NamedTuple):
    """Values whose likelihood ratio is known: m for each set."""

    values: Floats  # (sets, m, n)
    ratios: Floats  # (sets, m); inf for one that does not count

    def take(self, which: Indices) -> "_Points":
        return _Points(self.values[which], self.ratios[which])

    def joined(self, other: "_Points") -> "_Points":
        return _Points(*(np.concatenate(both, axis=1) for both in zip(self, other, strict=True)))


class Inference:
    """The estimates for some sets of counts. What takes time is worked out on first use.

    A *disguise* is a point at a large d that gives the null's counts, such as a companion without
    light. A *rival* is a fit at a fixed d, which may be accepted although nearer ones are not.

    Attributes
    ----------
    values : shape (sets, n)
        The chosen values; where `is_zero`, those of the null.
    estimates : shape (sets,)
        Their d, which is exactly 0 where `is_zero`.
    can_hide, is_hidden : shape (sets,)
        Whether a disguise fits as well as the null; and whether the null is not rejected either,
        so that the counts say nothing of d.
    """

    def __init__(self, problem: Problem, data: Data, found: Found) -> None:
        self.problem, self.data, self.found = problem, data, found
        model, choice = problem.model, choose(problem.model, found)
        self.alternatives, self._disguises = choice.alternatives, self._disguised()
        are_as_good = self._disguises.deviance < found.null.deviance[:, None] + _AS_GOOD
        self.can_hide = np.asarray(are_as_good.any(axis=1))
        self.is_hidden = self.can_hide & self._fits_null(self.can_hide)
        self.is_zero = (choice.is_null & (not model.is_signed)) | self.is_hidden
        best = np.where(self.is_zero[:, None], found.null.values, choice.fit.values)
        self.settled = self.is_zero | choice.fit.settled

        deviance = np.where(self.is_zero, found.null.deviance, choice.fit.deviance)
        strides = np.where(self.is_zero, np.inf, choice.fit.errors()[:, 0])
        is_on_floor = (found.null.deviance < deviance + _AS_GOOD) & (not model.is_signed)
        nulls = np.where(is_on_floor[:, None], found.null.values, np.nan)
        self.profile = Profile(problem, data, best, deviance, strides, nulls)
        near = np.where(choice.is_near, found.fits.deviance, np.inf)
        self._known = _Points(
            np.concatenate([best[:, None], found.null.values[:, None], found.fits.values], axis=1),
            np.column_stack([deviance, found.null.deviance, near]) - deviance[:, None],
        )
        self.values = self._by_moments(best, deviance) if problem.is_conditional else best
        self.estimates = np.where(self.is_zero, 0.0, self.values[:, 0])

    def _by_moments(self, best: Floats, deviance: Floats) -> Floats:
        """The values of the method of moments, where it has a solution inside the 95% interval."""
        problem, which, values = self.problem, np.flatnonzero(~self.is_zero), best.copy()
        found = problem._replace(is_conditional=False).fit(self.data, which, best[which])
        rise = problem.deviance(self.data, which, found.values) - deviance[which]
        is_near = found.settled & (rise < chdtri(1, 1 - _DECISION_LEVEL))
        # One that has run to zero is no solution, but the end of the domain.
        is_near &= abs(found.values[:, 0]) > _COLLAPSED * abs(best[which, 0])
        values[which[is_near]] = found.values[is_near]
        return values

    @property
    def range(self) -> tuple[float, float]:
        """The lowest and the highest d that is searched."""
        limits = self.problem.model.parameters.limits
        return min(float(limits.low[0]), 0.0), float(limits.high[0])

    def _disguised(self) -> Fit:
        """The values at a large d that pass for each set's null, with their deviance."""
        model, null = self.problem.model, self.found.null
        found = Fit.missing(model.disguised(null.values))
        places = np.nonzero((null.deviance < np.inf)[:, None] & ~np.isnan(found.values[..., 0]))
        found.deviance[places] = self.problem.deviance(self.data, places[0], found.values[places])
        return found

    def _fits_null(self, wanted: Flags) -> Flags:
        """Whether the null passes its test, in the `wanted` sets. Most need no simulation."""
        ratio, chance = self.found.ratio, 1 - _DECISION_LEVEL
        # A disguise has d and one more parameter to spend on noise.
        passes = ratio <= chdtri(2, chance)
        if (doubtful := wanted & ~passes & (self.problem.p_bound(ratio) > chance)).any():
            passes |= doubtful & (ratio <= self._belt.thresholds(np.zeros(1), _DECISION_LEVEL))
        return np.asarray(passes)

    @functools.cached_property
    def _null(self) -> Fit:
        """The null's fit in every set, also where the search had no need of it."""
        null = copy.deepcopy(self.found.null)
        if (missing := np.flatnonzero(null.deviance == np.inf)).size:
            best = self.found.best.values[missing]
            null.store(missing, fit_null(self.problem, self.data, missing, best))
        return null

    @functools.cached_property
    def _belt(self) -> Belt:
        ratio = self.found.ratio
        which = np.flatnonzero(ratio <= max(ratio.min(), _NEAR_NULL))
        null = self.found.null if ratio.min() < np.inf else self._null
        return Belt(self.problem, self.problem.expected(null.values[which], self.data.shots[which]))

    @functools.cached_property
    def _ratios(self) -> tuple[Floats, Floats]:
        """Each set's likelihood ratio against the null, and the bound on its p-value."""
        ratios = self.found._replace(null=self._null).ratio
        return ratios, self.problem.p_bound(ratios)

    def p_null(self, which: int) -> float:
        """The chance that the null gives a likelihood ratio as large as this set's."""
        ratio, bound = (float(part[which]) for part in self._ratios)
        return bound if bound < NEGLIGIBLE_P else self._belt.p_value(ratio)

    def _thresholds(self, which: Indices, values: Floats, level: float) -> Floats:
        """The ratio up to which each row of `values` is accepted, for the sets `which`."""
        found = np.full(len(which), chdtri(1, 1 - level))
        if (near := np.flatnonzero(self.found.ratio[which] < np.inf)).size:
            sets = which[near]
            nulls = self.problem.expected(self.found.null.values[sets], self.data.shots[sets])
            found[near] = self._belt.thresholds(self._belt.distances(nulls, values[near]), level)
        return found

    @functools.cached_property
    def _rivals(self) -> _Points:
        """Fits at the model's rival values of d, since those accepted need not form one piece."""
        starts = self.problem.model.rivals(self.found.best.values)
        starts[self.is_hidden | (self.found.ratio >= _NEAR_NULL)] = np.nan
        sets, problem = np.arange(len(starts)), self.problem.rough()
        fits = problem.fit_all(self.data, sets, starts, problem.of_interest)
        return _Points(fits.values, fits.deviance - self.profile.deviance[:, None])

    def _limits(self, which: Indices, points: _Points, level: float) -> Floats:
        """The threshold for each point; the usual one where no other would change the interval."""
        limits, d = np.full(points.ratios.shape, chdtri(1, 1 - level)), points.values[..., 0]
        sure = np.where(points.ratios <= limits, d, np.nan)
        is_outside = (d < np.nanmin(sure, axis=1)[:, None]) | (d > np.nanmax(sure, axis=1)[:, None])
        is_possible = self.problem.p_bound(np.maximum(points.ratios, 0)) > 1 - level
        places = np.nonzero(is_outside & is_possible)
        limits[places] = self._thresholds(which[places[0]], points.values[places], level)
        return limits

    def _with_disguises(self, points: _Points) -> _Points:
        ratios = self._disguises.deviance - self.profile.deviance[:, None]
        return points.joined(_Points(self._disguises.values, ratios))

    def _outermost(self, which: Indices, points: _Points, limits: Floats) -> Ends:
        """The accepted points at which the lower ends start, and then the upper ones.

        The last of the `points` are the disguises.
        """
        accepted, rows = points.ratios <= limits, np.tile(np.arange(len(which)), 2)
        side = np.repeat([-1.0, 1.0], len(which))
        reach = np.where(accepted[rows], side[:, None] * points.values[rows, :, 0], -np.inf)
        chosen = rows, reach.argmax(axis=1)
        # What passes for the null at one large d does so at any, so such an end stays open.
        of_disguises = accepted[:, accepted.shape[1] - self._disguises.deviance.shape[1] :]
        closed = ~(of_disguises[rows].any(axis=1) & (side > 0))
        return Ends(which[rows], side, limits[chosen], points.values[chosen], closed)

    def _as_intervals(self, ends: Ends, usual: float) -> Interval:
        """Every set's interval. For one that has no `ends`, it is the whole range."""
        count, is_signed = len(self.values), self.problem.model.is_signed
        places = ends.which, (ends.side > 0).astype(int)
        d, closed = np.tile(self.range, (count, 1)), np.zeros((count, 2), bool)
        limits = np.full((count, 2), usual)
        d[places] = np.where(ends.closed, ends.values[:, 0], d[places])
        closed[places], limits[places] = ends.closed, ends.limit
        low, high = np.minimum(d[:, 0], self.estimates), np.maximum(d[:, 1], self.estimates)
        return Interval(low, high, closed[:, 1] & (closed[:, 0] | (not is_signed)), limits)

    def intervals(self, level: float) -> Interval:
        """The confidence intervals, each around all values that are known to be accepted."""
        which = np.flatnonzero(~self.is_hidden)
        points = self._with_disguises(self._known.joined(self._rivals)).take(which)
        ends = self._outermost(which, points, self._limits(which, points, level))
        going = np.flatnonzero(ends.closed)
        self.profile.push(ends, going)
        for _ in range(_ROUNDS):
            going = going[ends.closed[going]]
            there = self._thresholds(ends.which[going], ends.values[going], level)
            is_higher = there > _HIGHER * ends.limit[going]
            going = going[is_higher]
            ends.limit[going] = there[is_higher]
            self.profile.push(ends, going)
        return self._as_intervals(ends, float(chdtri(1, 1 - level)))

    def error_bars(self, asymptotic: Floats) -> tuple[Floats, Flags]:
        """The standard errors, and whether the counts rather than the range set each.

        Near zero the asymptotic ones diverge, and are cut to the width where the ratio is below 1.
        """
        is_near = abs(self.estimates) < FAR_FROM_ZERO * asymptotic
        if not is_near.any():
            return asymptotic, ~is_near
        which = np.flatnonzero(is_near & ~self.is_hidden)
        points = self._with_disguises(self._known).take(which)
        ends = self._outermost(which, points, np.ones(points.ratios.shape))
        self.profile._replace(precision=_ERROR_PRECISION).push(ends, np.flatnonzero(ends.closed))
        low, high, closed, _ = self._as_intervals(ends, 1.0)
        return np.where(is_near, np.minimum(asymptotic, high - low), asymptotic), closed | ~is_near
