"""What stands behind some estimates, and works out their intervals and tests on first use."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri

from symsr._common.checks import Flags, Floats, Indices

from . import inversion
from .inversion import Inversion, Means, tail
from .rows import Noise

ONE_SIGMA = math.erf(math.sqrt(0.5))
# Beyond this many standard errors from zero, the asymptotic error needs no second look.
FAR_FROM_ZERO = 5


ENOUGH, EQUAL_FIT = inversion.ENOUGH, inversion.EQUAL_FIT


class Interval(NamedTuple):
    """A confidence interval for each set of counts."""

    low: Floats
    high: Floats
    closed: Flags  # whether the counts set both ends, rather than the end of the range
    limits: Floats  # (sets, 2): the misfit at which it ends below, and above


class Fits(ABC):
    """The fits to some sets of counts. `which` is the number of a set."""

    separations: Floats  # (sets,)
    shots: int  # behind each set
    range: tuple[float, float]  # of the separations searched
    starts_at_zero: bool

    def __init__(self) -> None:
        self._by_level: dict[float, inversion.Interval] = {}

    def interval(self, which: int, level: float) -> tuple[float, float, bool]:
        """One set's interval, and whether the counts set both its ends. All are found together."""
        if level not in self._by_level:
            with np.errstate(all="ignore"):
                self._by_level[level] = self._intervals(level)
        low, high, closed = (part[which].item() for part in self._by_level[level])
        return low, high, closed

    @abstractmethod
    def _intervals(self, level: float) -> inversion.Interval: ...

    def why_open(self, which: int) -> str:
        """For a warning: why the counts do not set an end of the interval."""
        return "is cut off by the end of the range"

    @abstractmethod
    def misfit(self, which: int, d: Floats) -> Floats:
        """The statistic that `interval` inverts, at increasing separations."""

    def limit(self, which: int, level: float) -> float:
        """The `misfit` at which an interval ends."""
        return float(chdtri(1, 1 - level))

    @abstractmethod
    def means(self, which: int) -> Means:
        """The measured means beside the fitted ones."""

    @abstractmethod
    def p_single(self, which: int) -> float | None:
        """As `Estimate.p_single`."""

    @abstractmethod
    def tolerances(self, which: int, coefficients: Floats, error: float) -> dict[str, float]:
        """As `Estimate.tolerances`."""


class CurveFits(Fits):
    """Fits of the separation alone, by the inversion of a modelled or a measured curve."""

    def __init__(self, inversion: Inversion, separations: Floats, noise: Noise) -> None:
        super().__init__()
        self._inversion, self._curve, self._noise = inversion, inversion.curve, noise
        self.separations, self.shots = separations, self._curve.shots
        self.range = self._curve.grid[0].item(), self._curve.grid[-1].item()
        self.starts_at_zero = self._curve.starts_at_zero

    def some_intervals(self, which: Indices, level: float) -> inversion.Interval:
        return self._inversion.interval(self.separations[which], which, level)

    def _intervals(self, level: float) -> inversion.Interval:
        return self.some_intervals(np.arange(len(self.separations)), level)

    def errors(self) -> tuple[Floats, Flags]:
        """The standard errors, and whether the counts rather than the range set each."""
        sets = np.arange(len(self.separations))
        errors = 1 / np.sqrt(self._inversion.at(self.separations, sets).information)
        closed = np.ones(len(sets), bool)
        if (near := sets[abs(self.separations) < FAR_FROM_ZERO * errors]).size:
            low, high, closed[near] = self.some_intervals(near, ONE_SIGMA)
            errors[near] = np.minimum(errors[near], high - low)
        return errors, closed

    def misfit(self, which: int, d: Floats) -> Floats:
        return self._inversion.observable_chi_square(self.separations[which], which, d)

    def means(self, which: int) -> Means:
        noise = self._noise.take(slice(which, which + 1))
        return self._curve.means_at(float(self.separations[which]), which, noise)

    def p_single(self, which: int) -> float | None:
        """The test of the observable at zero, which is the most powerful one for a close pair."""
        if not (self.starts_at_zero or self.range[0] <= 0 <= self.range[1]):
            return None
        d = np.array([abs(self._curve.grid).min() * self.starts_at_zero, self.separations[which]])
        if not self.starts_at_zero:
            d[0] = max(d[0], 1e-12 * self.range[1])
        excess, skewness, _, misfit = self._inversion.at(d, np.full(2, which))
        chance = tail(excess, skewness)[0]
        if not self.starts_at_zero:
            chance = 2 * min(chance, tail(-excess, -skewness)[0])
        # A far pair can escape that observable. It then shows in the misfit of all detectors,
        # which is tested as if each separation of the grid were a trial of its own.
        far = len(self._curve.grid) * chdtrc(1, max(misfit[0] - misfit[1], 0))
        return float(min(chance, far, 1.0))

    def tolerances(self, which: int, coefficients: Floats, error: float) -> dict[str, float]:
        return self._curve.tolerances(float(self.separations[which]), coefficients, error)
