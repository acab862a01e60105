"""Estimate the separation together with other parameters, for many sets of counts at once."""

import functools

import numpy as np
from scipy.special import chdtri

from symsr._common.checks import Flags, Floats, Indices
from symsr._estimation.fits import FAR_FROM_ZERO, ONE_SIGMA, Fits
from symsr._estimation.inversion import Interval, Means
from symsr._estimation.rows import Noise
from symsr._numeric import engine
from symsr._setups.parameters import OFFSET

from . import scoring
from .choice import choose
from .coordinates import at_same_centroid
from .curve import means_beside
from .profile import Profile
from .scoring import Data
from .search import DECISION_LEVEL, RESOLVED, Found, Problem
from .single import Null, simulate_null
from .tolerances import tolerances

# Within this many standard errors of zero, with all else known, a sorter may have seen only a
# handful of photons from the pair. The likelihood ratio then needs a higher limit to cover.
_FEW_PHOTONS = 6
_FAR = 3.0  # in waists: a companion that can hide here can hide anywhere
_AS_GOOD = 1.0  # in the deviance: a fit within one standard error of another
_ERROR_PRECISION = 1e-2  # of an interval that only serves as an error bar, which has two digits
_NEGLIGIBLE_P = 1e-6  # a bound on a p-value below this is not worth a simulation
HIDDEN = (
    "the counts fit a single source, so a faint companion could hide at any distance, and the "
    "interval starts at 0 and has no upper end. For an upper limit, fix the imbalance"
)


class JointFits(Fits):
    """The chosen fits of a search, whose intervals are found by profiling.

    `values`, shape (sets, n), are the chosen ones. Where the estimate is zero they are those of
    the single source, whose separation is just above zero.
    """

    def __init__(self, problem: Problem, data: Data, found: Found, noise: Noise) -> None:
        super().__init__()
        self.problem, self.data, self.found, self.noise = problem, data, found, noise
        model, pairs, sets = problem.model, found.pairs, np.arange(len(data.means))
        self.shots, self.starts_at_zero = problem.shots, not model.signed
        self.ratio = found.ratio

        choice = choose(problem, found)
        best, errors, self.alternatives = choice.best, choice.errors, choice.alternatives
        self._is_near = choice.is_near
        self.can_hide = self._can_hide()
        # The cheap bounds on the threshold settle most sets; only those between need a simulation.
        self.is_hidden = self.can_hide & (self.ratio < problem.threshold_bound(DECISION_LEVEL))
        if (self.is_hidden & (self.ratio > chdtri(2, 1 - DECISION_LEVEL))).any():
            self.is_hidden &= self.ratio <= max(
                self._threshold(DECISION_LEVEL), chdtri(2, 1 - DECISION_LEVEL)
            )
        self.is_zero = (choice.is_single & self.starts_at_zero) | self.is_hidden
        self.values = np.where(self.is_zero[:, None], found.single.values, pairs.values[sets, best])
        self.settled = self.is_zero | pairs.settled[sets, best]
        self.separations = np.where(self.is_zero, 0.0, self.values[:, 0])
        self._information = pairs.information[sets, best, 0, 0]

        end = max(
            float(engine.farthest(model.setup) * model.setup.waist), 2 * abs(self.separations).max()
        )
        self.range = (-end if model.signed else 0.0, end)
        deviance = np.where(self.is_zero, found.single.deviance, pairs.deviance[sets, best])
        first_stride = np.where(self.is_zero, np.inf, errors)
        self.profile = Profile(problem, data, self.values, deviance, first_stride, self.range)

    def _can_hide(self) -> Flags:
        """Whether a companion with no light, far away, fits as well as the single source."""
        model, single = self.problem.model, self.found.single
        found, which = np.zeros(len(self.ratio), bool), np.flatnonzero(single.deviance < np.inf)
        if "imbalance" in model.unknown and which.size:
            far = _FAR * model.setup.waist
            values = at_same_centroid(model, single.values[which], separation=far, imbalance=1)
            deviance = scoring.deviance(model, self.data, which, values)
            found[which] = deviance < single.deviance[which] + _AS_GOOD
        return found

    @functools.cached_property
    def _null(self) -> Null:
        """All sets that may hold one source share one simulation."""
        fitted = self.found.single.deviance < np.inf
        doubtful = self.ratio < RESOLVED * self.problem.threshold_bound(DECISION_LEVEL)
        return simulate_null(
            self.problem, self.found.single.values[doubtful if doubtful.any() else fitted]
        )

    def _threshold(self, level: float) -> float:
        """The ratio above which a single source is rejected."""
        usual, bound = float(chdtri(1, 1 - level)), self.problem.threshold_bound(level)
        if self.problem.is_regular or self.ratio.min() > RESOLVED * bound:
            return usual
        return max(self._null.threshold(level), usual)

    def _limits(self, level: float) -> tuple[Floats, Flags]:
        """The ratio at which each set's interval ends, and whether its pair is unresolved."""
        model, usual = self.problem.model, np.full(len(self.ratio), chdtri(1, 1 - level))
        if model.signed and not set(OFFSET) & set(model.unknown):
            return usual, np.zeros(len(usual), bool)  # zero is then a separation like any other
        threshold = self._threshold(level)
        unresolved = self.ratio < RESOLVED * threshold
        unresolved |= self.separations**2 * self._information < _FEW_PHOTONS**2
        # With two degrees of freedom, no count at all gives the exact Poisson upper limit.
        return np.where(unresolved, max(threshold, chdtri(2, 1 - level)), usual), unresolved

    def limit(self, which: int, level: float) -> float:
        return float(self._limits(level)[0][which])

    def _profiled(
        self, profile: Profile, which: Indices, limit: Floats, in_valley: Flags
    ) -> Interval:
        """The intervals of some sets, each around all values that are known to be accepted.

        `in_valley` marks the sets in which a farther, fainter companion may fit too.
        """
        pairs, single = self.found.pairs, self.found.single
        low, high = (np.full(len(which), end) for end in self.range)
        top = self.profile.deviance[which] + limit
        has_single = single.deviance[which] <= top
        closed = ~(self.is_hidden[which] | (self.can_hide[which] & has_single))
        if not closed.any():
            return Interval(low, high, closed)
        which, limit, top, in_valley = which[closed], limit[closed], top[closed], in_valley[closed]
        best = self.values[which, None]
        accepted = (pairs.deviance[which] <= top[:, None]) & (
            self._is_near[which] | in_valley[:, None]
        )
        known = [np.where(accepted[..., None], pairs.values[which], best), best]
        known.append(np.where(has_single[closed, None, None], single.values[which, None], best))
        if in_valley.any():
            ratios, values = self.profile.along_valley(
                which[in_valley], pairs.values[which[in_valley], 0]
            )
            known.append(np.repeat(best, ratios.shape[1], axis=1))
            known[-1][in_valley] = np.where(
                (ratios <= limit[in_valley, None])[..., None], values, best[in_valley]
            )
        values, rows = np.concatenate(known, axis=1), np.arange(len(which))
        lowest, highest = (
            values[rows, pick(values[..., 0], axis=1)] for pick in (np.argmin, np.argmax)
        )
        rows = np.flatnonzero(closed)
        low[rows], high[rows], closed[rows] = profile.interval(which, lowest, highest, limit)
        return Interval(low, high, closed)

    def _intervals(self, level: float) -> Interval:
        limit, unresolved = self._limits(level)
        has_valley = "imbalance" in self.problem.model.unknown and not self.problem.is_regular
        return self._profiled(self.profile, np.arange(len(limit)), limit, unresolved & has_valley)

    def cut(self, errors: Floats) -> tuple[Floats, Flags]:
        """Near zero, cut the errors to the width of the 68% interval; and say if that is closed."""
        errors, closed = errors.copy(), np.ones(len(errors), bool)
        if (near := np.flatnonzero(abs(self.separations) < FAR_FROM_ZERO * errors)).size:
            limit = np.full(len(near), chdtri(1, 1 - ONE_SIGMA))
            rough = self.profile._replace(precision=_ERROR_PRECISION)
            low, high, closed[near] = self._profiled(rough, near, limit, np.zeros(len(near), bool))
            errors[near] = np.minimum(errors[near], high - low)
        return errors, closed

    def why_open(self, which: int) -> str:
        if self.can_hide[which]:
            return "spans the whole range: a faint companion could hide at any distance"
        return super().why_open(which)

    def misfit(self, which: int, d: Floats) -> Floats:
        return self.profile.curve(which, d)

    def means(self, which: int) -> Means:
        part = slice(which, which + 1)
        seen, noise = self.data.means[which], self.noise.take(part)
        return means_beside(self.problem.model, self.values[part], seen, self.shots, noise)

    def p_single(self, which: int) -> float:
        """First fit the single sources that the search skipped. `self.ratio` keeps its inf."""
        if (missing := np.flatnonzero(self.found.single.deviance == np.inf)).size:
            fitted = self.problem.fit_single(self.data, missing, self.values[missing])
            self.found.single.store(missing, fitted)
        ratio = float(self.found.ratio[which])
        bound = float(self.problem.p_bound(ratio))
        return bound if bound < _NEGLIGIBLE_P else self._null.p_value(ratio)

    def tolerances(self, which: int, coefficients: Floats, error: float) -> dict[str, float]:
        if self.is_hidden[which]:
            return {}
        model, fitted = self.problem.model, self.values[which]
        # A fit that starts at zero would stay there.
        start = at_same_centroid(model, fitted[None], separation=self.separations[which] or error)

        def refitted(means: Floats) -> Floats:
            """The unknowns take up part of any change, so only a new fit tells what is left."""
            sets = np.zeros(len(means), int)
            data = Data(means, self.data.shots[sets + which], fitted[None][sets])
            return self.problem.fit(data, np.arange(len(means)), start[sets]).values[:, 0]

        return tolerances(model, fitted, refitted, error)
