"""Invert a calibration curve: the separations that counts fit, and an interval around one.

Several sets of counts, such as the windows of `track`, are inverted together. An array called
`which` says to which set each entry of another array belongs.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincc, ndtr, ndtri

from symsr._common.checks import Array, Flags, Floats, Indices
from symsr._common.roots import root_between

from .rows import Noise

# With fewer counts than this in a detector, their distribution is far from normal.
ENOUGH = 10.0
# Two separations fit equally well if their chi-squares differ by less: odds of 20 to 1.
EQUAL_FIT = 6.0
# Up to this many effective counts the interval is the exact, conservative Poisson one.
_FEW = 10.0
# An observable within this many standard errors of its curve has been fitted. Otherwise the fit
# is stuck at zero or on top of the curve, and has used up no degree of freedom.
ON_CURVE = 0.01


class Score(NamedTuple):
    """How counts compare with the curve, at each of some trial separations."""

    excess: Floats  # of the observable over its curve, in standard errors; > 0 says "farther"
    skewness: Floats  # of the excess
    information: Floats  # 1/variance of the separation
    misfit: Floats  # chi-square of all detectors

    def with_noise(self, factor: Floats) -> "Score":
        """The score if the means have `factor` times the variance, as from fewer shots."""
        root = np.sqrt(factor)
        return Score(
            self.excess / root,
            self.skewness * root,
            self.information / factor,
            self.misfit / factor,
        )


class Sensor(NamedTuple):
    """A camera's geometry, in the setup's unit and from the sensor's centre."""

    is_used: Flags  # (nx, ny): False for a masked pixel
    sides: tuple[float, float]
    sources: Array  # their fitted positions, as x + iy


class Means(NamedTuple):
    """One set's mean readings beside the fitted ones; each of shape (K,)."""

    names: Sequence[str]
    measured: Floats
    fitted: Floats
    errors: Floats  # that the fit expects of the measured ones
    residuals: Floats  # in those errors
    sensor: Sensor | None = None


class Curve(ABC):
    """Sets of counts with the curve to compare them with. `grid` spans the range searched."""

    grid: Floats
    means: Floats  # (K, sets)
    shots: int  # behind each set
    starts_at_zero = True

    @abstractmethod
    def score(self, d: Floats, means: Floats) -> Score:
        """Compare means, shape (K, rows, n or 1), with the curve at n separations: (rows, n)."""

    @abstractmethod
    def means_at(self, d: float, which: int, noise: Noise) -> Means:
        """One set beside the curve at `d`. `noise` is that set's own."""

    def at(self, d: Floats, which: Indices) -> Score:
        """The score of each set at a separation of its own, shape (n,)."""
        found = self.score(np.maximum(d, self.grid[0]), self.means[:, None, which])
        return Score(*(part[0] for part in found))

    def tolerances(self, d: float, coefficients: Floats, error: float) -> dict[str, float]:
        """As `Estimate.tolerances`. A measured curve has no fixed numbers."""
        return {}

    def phase_shift(self, d: Floats) -> Floats:
        """In standard errors, the rms shift of an estimate over phases that the curve ignores."""
        return np.zeros(len(d))


def tail(excess: Floats, skewness: Floats) -> Floats:
    """The probability that the observable exceeds its mean by at least `excess` standard errors.

    The observable is taken as a shifted, scaled Poisson variable of the same skewness. That
    is exact where a few photons in equally weighted modes decide, and normal for many.
    """
    events = 1 / np.clip(skewness**2, 1e-8, 1e100)
    seen = events + np.where(skewness < 0, -excess, excess) * np.sqrt(events)
    margin = 0.5 * np.minimum(1, _FEW / events)
    chance = ndtr(-excess)
    for gamma, side in ((gammainc, -1), (gammaincc, 1)):
        skewed = -side * skewness > 1e-4
        counts = np.maximum(seen + 0.5 + side * margin, 1e-300)
        chance[skewed] = gamma(counts[skewed], events[skewed])
    return np.asarray(chance)


class Candidate(NamedTuple):
    """A local best fit; `edge` is -1 or 1 if the counts point beyond that end of the range."""

    separation: float
    misfit: float
    edge: int = 0

    @property
    def is_outside(self) -> bool:
        """Whether the counts point out of the range; under a floor at zero they do not."""
        return self.edge > 0 or (self.edge < 0 and self.separation != 0)


class Interval(NamedTuple):
    low: Floats
    high: Floats
    closed: Flags  # whether the counts set both ends, rather than the end of the range


class _Test(NamedTuple):
    """The test of trial separations that an interval inverts, with a row for each estimate."""

    at_estimate: Score
    at_floor: Flags  # (rows,): the estimate is at the low end of the range
    shift: Floats  # (rows,): the excess there, in standard errors, if it is negative; else 0

    def chance(self, excess: Floats, skewness: Floats, row: Indices) -> Floats:
        """The one-sided p-value of each trial separation; `row` says whose estimate it is."""
        below = tail(self.shift[row] - excess, -skewness)
        return np.minimum(below, np.where(self.at_floor[row], 1, tail(excess, skewness)))


class Inversion:
    """A curve with its scan over the grid, from which fits and intervals are refined."""

    def __init__(self, curve: Curve) -> None:
        self.curve = curve
        self.scan = curve.score(curve.grid, curve.means[:, :, None])  # (sets, grid)
        self.noise = np.ones(curve.means.shape[1])

    def with_noise(self, factors: Floats) -> "Inversion":
        """The same, if each set's means have this many times the curve's variance."""
        other = copy.copy(self)
        other.scan, other.noise = self.scan.with_noise(factors[:, None]), self.noise * factors
        return other

    def at(self, d: Floats, which: Indices) -> Score:
        return self.curve.at(d, which).with_noise(self.noise[which])

    def candidates(self) -> list[list[Candidate]]:
        """For each set, the separations at which the observable equals its curve."""
        grid, excess, misfit = self.curve.grid, self.scan.excess, self.scan.misfit
        found: list[list[Candidate]] = [[] for _ in excess]
        start = 0.0 if self.curve.starts_at_zero else grid[0]
        for k in np.flatnonzero(excess[:, 0] <= 0):
            found[k].append(Candidate(start, misfit[k, 0], -1))
        for k in np.flatnonzero(excess[:, -1] > 0):
            found[k].append(Candidate(grid[-1], misfit[k, -1], 1))

        def add_roots(cells: Flags) -> None:
            which, cell = np.nonzero(cells)
            if which.size:
                d = root_between(self._excess, grid[cell], grid[cell + 1], which)
                for k, root, value in zip(which, d, self.at(d, which).misfit, strict=True):
                    found[k].append(Candidate(root, value))

        add_roots((excess[:, :-1] > 0) & (excess[:, 1:] <= 0))
        # The excess normally falls through a fit. In a few bright shots it can rise instead.
        best = np.array([[min(candidate.misfit for candidate in one)] for one in found])
        better = np.minimum(misfit[:, :-1], misfit[:, 1:]) < best - EQUAL_FIT
        add_roots((excess[:, :-1] <= 0) & (excess[:, 1:] > 0) & better)
        return found

    def _excess(self, d: Floats, which: Indices) -> Floats:
        return self.at(d, which).excess

    def _test(self, separation: Floats, which: Indices) -> _Test:
        at_floor, here = separation <= self.curve.grid[0], self.at(separation, which)
        # Counts far under the noise floor would reject everything: count them as on it.
        return _Test(here, at_floor, np.where(at_floor, np.minimum(here.excess, 0), 0))

    def observable_chi_square(self, separation: float, which: int, d: Floats) -> Floats:
        """How far one set is from each `d`, in squared standard errors of a normal variable.

        It is the test that `interval` inverts: a 95% interval ends where it reaches 3.84.
        Unlike `Score.misfit`, it sees only the one weighted sum of the detectors.
        """
        test, rows = self._test(np.array([separation]), np.array([which])), np.zeros(len(d), int)
        chance = test.chance(*self.at(d, rows + which)[:2], rows)
        return np.asarray(ndtri(np.clip(chance, 1e-300, 0.5)) ** 2)

    def interval(self, separation: Floats, which: Indices, level: float) -> Interval:
        """Confidence intervals, by inverting the test: go to either side until it rejects."""
        grid, test = self.curve.grid, self._test(separation, which)
        start, here = np.maximum(separation, grid[0]), test.at_estimate

        def slack(excess: Floats, skewness: Floats, row: Indices) -> Floats:
            return test.chance(excess, skewness, row) - (1 - level) / 2

        rows = np.arange(len(which))
        rejects_start = slack(here.excess, here.skewness, rows) < 0
        rejected = slack(self.scan.excess[which], self.scan.skewness[which], rows[:, None]) < 0
        # Index 0 is the side below, and 1 the side above. `outer` is the nearest rejected step.
        beyond = rejected & np.array([grid < start[:, None], grid > start[:, None]])
        outer = np.array([len(grid) - 1 - beyond[0, :, ::-1].argmax(1), beyond[1].argmax(1)])
        inner = np.array(
            [
                np.minimum(grid.take(outer[0] + 1, mode="clip"), start),
                np.maximum(grid.take(outer[1] - 1, mode="clip"), start),
            ]
        )
        is_set, ends = beyond.any(axis=2), grid[outer]
        side, row = np.nonzero(is_set & ~(rejects_start & (inner == start)))
        if row.size:
            ends[side, row] = root_between(
                lambda d, row: slack(*self.at(d, which[row])[:2], row),
                inner[side, row],
                ends[side, row],
                row,
            )
        return Interval(
            np.where(is_set[0], ends[0], 0.0 if self.curve.starts_at_zero else grid[0]),
            np.where(is_set[1], ends[1], grid[-1]),
            is_set[1] & (is_set[0] | self.curve.starts_at_zero),
        )


def equally_good(candidates: list[Candidate], noise: float = 1.0) -> list[Candidate]:
    """The candidates that fit as well as the best, nearest to zero first."""
    limit = min(candidate.misfit for candidate in candidates) + EQUAL_FIT * noise
    return sorted((c for c in candidates if c.misfit <= limit), key=lambda c: abs(c.separation))
