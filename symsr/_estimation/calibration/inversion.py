"""Invert a measured curve: the separations that readings fit, and an interval around one."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from symsr._common.checks import Flags, Floats
from symsr._common.roots import root_between
from symsr._estimation.fits import EQUAL_FIT, FAR_FROM_ZERO, Fits, Interval, Means

from .measured import MeasuredCurve

_ONE_SIGMA = math.erf(math.sqrt(0.5))
# Another fit that lies within the interval at this level is part of the error, not a second answer.
_MERGED = 0.99


class Candidate(NamedTuple):
    """A local best fit; `edge` is -1 or 1 if the readings point beyond that end of the range."""

    separation: float
    misfit: float
    edge: int = 0

    @property
    def is_outside(self) -> bool:
        """Whether the readings point out of the range; under a floor at zero they do not."""
        return self.edge > 0 or (self.edge < 0 and self.separation != 0)


class Inversion(Fits):
    """A curve with its scan over the grid, from which the fit and its interval are refined."""

    def __init__(self, curve: MeasuredCurve) -> None:
        super().__init__()
        self.curve, self._scan, self.shots = curve, curve.score(curve.grid), curve.shots
        self.range = float(curve.grid[0]), float(curve.grid[-1])
        self.starts_at_zero = self.range[0] == 0
        candidates = self._candidates()
        limit = min(one.misfit for one in candidates) + EQUAL_FIT
        good = sorted((c for c in candidates if c.misfit <= limit), key=lambda c: abs(c.separation))
        # The estimate is the nearest to zero that lies inside the range, if one does.
        first = next((k for k, fit in enumerate(good) if not fit.is_outside), 0)
        self.best, *self._others = good[first:]
        self.separations = np.array([self.best.separation])
        self._at_best = curve.score(self.separations)

    def _candidates(self) -> list[Candidate]:
        """The separations at which the observable equals its curve."""
        grid, (excess, _, misfit) = self.curve.grid, self._scan

        def roots(cells: Flags) -> list[Candidate]:
            if not (k := np.flatnonzero(cells)).size:
                return []
            d = root_between(lambda at: self.curve.score(at).excess, grid[k], grid[k + 1])
            return [*map(Candidate, d, self.curve.score(d).misfit)]

        found = roots((excess[:-1] > 0) & (excess[1:] <= 0))
        if excess[0] <= 0:
            found.append(Candidate(grid[0], misfit[0], -1))
        if excess[-1] > 0:
            found.append(Candidate(grid[-1], misfit[-1], 1))
        # The excess normally falls through a fit. In a few bright shots it can rise instead.
        is_better = np.minimum(misfit[:-1], misfit[1:]) < min(c.misfit for c in found) - EQUAL_FIT
        return found + roots((excess[:-1] <= 0) & (excess[1:] > 0) & is_better)

    def _sigmas(self, excess: Floats) -> Floats:
        """How many standard errors the readings lie from a separation with this excess."""
        if self.best.separation > self.range[0]:
            return abs(excess)
        # Readings far under the noise floor would reject everything: count them as on it.
        return np.maximum(np.minimum(self._at_best.excess, 0) - excess, 0)

    def _intervals(self, level: float) -> Interval:
        """Invert the test of the observable: go to either side until it rejects."""
        grid, start, limit = self.curve.grid, self.best.separation, ndtri((1 + level) / 2)
        is_rejected = self._sigmas(self._scan.excess) > limit
        rejects_start = self._sigmas(self._at_best.excess).item() > limit

        def end(side: int) -> float | None:
            is_beyond = side * (grid - start) > 0
            outwards = np.r_[start, grid[is_beyond][::side]]
            if not (steps := np.flatnonzero(is_rejected[is_beyond][::side])).size:
                return None
            inner, outer = outwards[steps[0] : steps[0] + 2, None]
            if rejects_start and not steps[0]:
                return float(outer.item())
            found = root_between(
                lambda d: self._sigmas(self.curve.score(d).excess) - limit, inner, outer
            )
            return float(found.item())

        low, high = end(-1), end(1)
        return Interval(
            np.array([grid[0] if low is None else low]),
            np.array([grid[-1] if high is None else high]),
            np.array([high is not None and (low is not None or self.starts_at_zero)]),
            np.full((1, 2), limit**2),
        )

    def error(self) -> tuple[float, bool]:
        """The standard error, and whether the readings rather than the range set it."""
        error = float(1 / np.sqrt(self._at_best.information[0]))
        if abs(self.best.separation) >= FAR_FROM_ZERO * error:
            return error, True
        low, high, closed = self.interval(0, _ONE_SIGMA)
        return min(error, high - low), closed

    def alternatives(self) -> tuple[float, ...]:
        if not self._others:
            return ()
        low, high, _ = self.interval(0, _MERGED)
        return tuple(float(c.separation) for c in self._others if not low <= c.separation <= high)

    def misfit(self, which: int, d: Floats) -> Floats:
        """Unlike the curve's own misfit, this sees only the one weighted sum of the detectors."""
        return self._sigmas(self.curve.score(d).excess) ** 2

    def means(self, which: int) -> Means:
        return self.curve.means_at(self.best.separation)

    def p_single(self, which: int) -> float | None:
        """The test of the observable at zero, which is the most powerful one for a close pair."""
        if not self.range[0] <= 0 <= self.range[1]:
            return None
        excess, _, misfit = self.curve.score(np.zeros(1))
        chance = ndtr(-excess) if self.starts_at_zero else 2 * ndtr(-abs(excess))
        # A far pair can escape that observable. It then shows in the misfit of all detectors,
        # which is tested as if each separation of the grid were a trial of its own.
        far = len(self.curve.grid) * chdtrc(1, np.maximum(misfit - self._at_best.misfit, 0))
        return float(min(chance.item(), far.item(), 1.0))
