"""Invert a calibration curve: the separations that the counts fit, and an interval around one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammainc, gammaincc, ndtr

from symsr._checks import Array

# Two separations fit equally well if their chi-squares differ by less: odds of 20 to 1.
EQUAL_FIT = 6.0
# Up to this many effective counts the interval is the exact, conservative Poisson one.
_FEW = 10.0
_ORDERS = np.arange(14)
_ANGLES = np.pi * (_ORDERS + 0.5) / len(_ORDERS)


class Score(NamedTuple):
    """How the counts compare with the curve, at each of some trial separations."""

    excess: Array  # of the observable over its curve, in standard errors; > 0 says "farther"
    skewness: Array  # of the excess
    information: Array  # 1/variance of the separation
    misfit: Array  # chi-square of all detectors


class Curve(ABC):
    """A set of counts with the curve to hold them against. `grid` spans the range."""

    grid: Array
    starts_at_zero = True
    _last: tuple[float, Score] | None = None

    @abstractmethod
    def score(self, d: Array) -> Score: ...

    def at(self, d: float) -> Score:
        """The score at one separation; several steps ask for the same one."""
        if self._last is None or self._last[0] != d:
            self._last = d, self.score(np.array([max(d, self.grid[0])]))
        return self._last[1]


def tail(excess: Array, skewness: Array) -> Array:
    """The chance of at least this excess.

    The observable is taken as a shifted, scaled Poisson variable of the same skewness. That
    is exact where a few photons in equally weighted modes decide, and normal for many.
    """
    events = 1 / np.clip(skewness**2, 1e-8, 1e100)
    seen = events + np.where(skewness < 0, -excess, excess) * np.sqrt(events)
    margin = 0.5 * np.minimum(1, _FEW / events)
    above = gammainc(np.maximum(seen + 0.5 - margin, 1e-300), events)
    below = gammaincc(np.maximum(seen + 0.5 + margin, 1e-300), events)
    skewed = np.where(skewness < 0, below, above)
    return np.asarray(np.where(skewness**2 <= 1e-8, ndtr(-excess), skewed))


def _root(
    function: Callable[[float], Any], ends: Sequence[float], values: Sequence[float]
) -> float:
    """Brent's method, trusting the values at the ends, which a second evaluation may round away."""
    known = dict(zip(ends, values, strict=True))
    return float(
        brentq(
            lambda d: known[d] if d in known else function(d),
            *ends,
            xtol=1e-300,
            rtol=1e-13,
            maxiter=200,
        )
    )


@dataclass(frozen=True)
class Candidate:
    """A local best fit; `edge` is -1 or 1 if the counts point beyond that end of the range."""

    separation: float
    misfit: float
    edge: int = 0


class Inversion:
    def __init__(self, curve: Curve) -> None:
        self.curve, self.scan = curve, curve.score(curve.grid)
        self._cells: dict[int, Array | None] = {}

    def _between(self, d: float) -> Array:
        """(excess, skewness) at one separation.

        A curve costs little more at many points than at one, so each cell of the grid that
        is searched gets a Chebyshev interpolant, if that converges.
        """
        grid = self.curve.grid
        cell = int(np.clip(np.searchsorted(grid, d), 1, len(grid) - 1))
        middle, half = (grid[cell] + grid[cell - 1]) / 2, (grid[cell] - grid[cell - 1]) / 2
        if cell not in self._cells:
            values = np.array(self.curve.score(middle + half * np.cos(_ANGLES))[:2]).T
            series = np.cos(np.outer(_ORDERS, _ANGLES)) @ values * (2 / len(_ANGLES))
            series[0] /= 2
            converged = np.all(abs(series[-2:]) <= 1e-10 * abs(values).max(axis=0))
            self._cells[cell] = series if converged else None
        if (series := self._cells[cell]) is None:
            return np.ravel(self.curve.at(d)[:2])
        return np.asarray(np.cos(_ORDERS * np.arccos(np.clip((d - middle) / half, -1, 1))) @ series)

    def candidates(self) -> list[Candidate]:
        grid, excess = self.curve.grid, self.scan.excess
        found = []
        if excess[0] <= 0:
            found.append(
                Candidate(0.0 if self.curve.starts_at_zero else grid[0], self.scan.misfit[0], -1)
            )
        if excess[-1] > 0:
            found.append(Candidate(grid[-1], self.scan.misfit[-1], 1))

        def root(k: Any) -> Candidate:
            ends, values = grid[k : k + 2].tolist(), excess[k : k + 2].tolist()
            d = _root(lambda d: self._between(d)[0], ends, values)
            return Candidate(d, self.curve.at(d).misfit[0])

        found += map(root, np.nonzero((excess[:-1] > 0) & (excess[1:] <= 0))[0])
        # The excess normally falls through a fit. In a few bright shots it can rise instead.
        best = min(candidate.misfit for candidate in found)
        better = np.minimum(self.scan.misfit[:-1], self.scan.misfit[1:]) < best - EQUAL_FIT
        return found + [*map(root, np.nonzero((excess[:-1] <= 0) & (excess[1:] > 0) & better)[0])]

    def limit(self, separation: float, side: int, chance: float) -> float | None:
        """Going from `separation` to one side, the first that the counts reject; None if none."""
        grid, here = self.curve.grid, self.curve.at(separation)
        # Counts far under the noise floor would reject everything: count them as on it.
        shift = min(float(here.excess[0]), 0) if separation <= grid[0] else 0

        def slack(excess: Array, skewness: Array) -> Array:
            below = tail(shift - excess, -skewness)
            either = below if separation <= grid[0] else np.minimum(below, tail(excess, skewness))
            return either - chance

        order = np.nonzero(side * (grid - max(separation, grid[0])) > 0)[0][::side]
        steps = [max(separation, grid[0]), *grid[order]]
        values = [*slack(*here[:2]), *slack(*self.scan[:2])[order]]
        k = next((k for k, value in enumerate(values[1:]) if value < 0), None)
        if k is None or values[k] < 0:
            return None if k is None else float(steps[k + 1])
        return _root(lambda d: float(slack(*self._between(d))), steps[k : k + 2], values[k : k + 2])

    def interval(self, separation: float, level: float) -> tuple[float, float, bool]:
        """The ends, and whether the counts set them both, rather than the end of the range."""
        low, high = (self.limit(separation, side, (1 - level) / 2) for side in (-1, 1))
        closed = high is not None and (low is not None or self.curve.starts_at_zero)
        start = 0.0 if self.curve.starts_at_zero else float(self.curve.grid[0])
        return (
            start if low is None else low,
            float(self.curve.grid[-1]) if high is None else high,
            closed,
        )


def equally_good(candidates: list[Candidate]) -> list[Candidate]:
    """Those that fit as well as the best, nearest first."""
    best = min(candidate.misfit for candidate in candidates)
    return sorted(
        (c for c in candidates if c.misfit <= best + EQUAL_FIT), key=lambda c: c.separation
    )
