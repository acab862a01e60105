"""What stands behind some estimates, and works out their intervals and tests on first use."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from symsr._common.checks import Array, Flags, Floats

# With fewer counts than this in a detector, their distribution is far from normal.
ENOUGH = 10.0
# Two separations fit equally well if their chi-squares differ by less: odds of 20 to 1.
EQUAL_FIT = 6.0
# Beyond this many standard errors from zero, the asymptotic error needs no second look.
FAR_FROM_ZERO = 5


class Interval(NamedTuple):
    """A confidence interval for each set of counts."""

    low: Floats
    high: Floats
    closed: Flags  # whether the counts set both ends, rather than the end of the range
    limits: Floats  # (sets, 2): the misfit at which it ends below, and above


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


class Fits(ABC):
    """The fits to some sets of counts. `which` is the number of a set."""

    separations: Floats  # (sets,)
    shots: int  # behind each set
    range: tuple[float, float]  # of the separations searched
    starts_at_zero: bool

    def __init__(self) -> None:
        self._by_level: dict[float, Interval] = {}

    def intervals(self, level: float) -> Interval:
        if level not in self._by_level:
            with np.errstate(all="ignore"):
                self._by_level[level] = self._intervals(level)
        return self._by_level[level]

    def interval(self, which: int, level: float) -> tuple[float, float, bool]:
        """One set's interval, and whether the counts set both its ends. All are found together."""
        low, high, closed, _ = self.intervals(level)
        return float(low[which]), float(high[which]), bool(closed[which])

    @abstractmethod
    def _intervals(self, level: float) -> Interval: ...

    def why_open(self, which: int) -> str:
        """For a warning: why the counts do not set an end of the interval."""
        return "is cut off by the end of the range"

    @abstractmethod
    def misfit(self, which: int, d: Floats) -> Floats:
        """The statistic that `interval` inverts, at increasing separations."""

    @abstractmethod
    def means(self, which: int) -> Means:
        """The measured means beside the fitted ones."""

    @abstractmethod
    def p_single(self, which: int) -> float | None:
        """As `Estimate.p_single`."""

    def tolerances(self, which: int, error: float) -> dict[str, float]:
        """As `Estimate.tolerances`. Only a model has fixed numbers."""
        return {}
