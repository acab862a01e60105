"""A setup's calibration curve, held against mean counts."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import xlogy

from symsr._checks import Floats
from symsr._numeric import engine
from symsr._numeric.engine import Points, ReadingTerms, Solver, dot

from .inversion import Curve, Score

# With fewer counts than this in a detector, their distribution is far from normal.
ENOUGH = 10.0
_STRIDE, _FACTOR = 0.1, 1.4  # of the grid, in waists
_ENTRIES_AT_ONCE = 100_000  # detectors times separations times sets


def resolution(setup: Points, shots: int) -> float:
    """A length that no measurement resolves with these photons."""
    return float(setup.waist * min(0.1, 1 / math.sqrt(2 * setup.brightness * shots)))


class ModelCurve(Curve):
    """The optimal observable at each trial separation, or the one given by `fixed`."""

    def __init__(
        self,
        means: Floats,
        shots: int,
        setup: Points,
        unknown: Sequence[str] = (),
        fixed: Floats | None = None,
    ) -> None:
        self.means, self.shots, self.setup = means, shots, setup
        self.unknown, self.fixed = unknown, fixed
        # The first point stands for zero: there the weights have reached their limit.
        small, turn = resolution(setup, shots) / setup.waist, _STRIDE / (_FACTOR - 1)
        near = np.geomspace(
            small / 8, turn, math.ceil(math.log(8 * turn / small, _FACTOR)), endpoint=False
        )
        far = np.arange(turn, float(engine.farthest(setup)), _STRIDE)
        self.grid = setup.waist * np.concatenate([[1e-6 * small], near, far])

    def score(self, d: Floats, means: Floats) -> Score:
        size, rows, _ = means.shape
        means, found = np.broadcast_to(means, (size, rows, len(d))), np.empty((4, rows, len(d)))
        width = max(1, _ENTRIES_AT_ONCE // size)
        for left in range(0, len(d), width):
            part = slice(left, left + width)
            observable = _Observable(self, d[part])
            height = max(1, width // len(d[part]))
            for top in range(0, rows, height):
                some = slice(top, top + height)
                for k, value in enumerate(observable.score(means[:, some, part])):
                    found[k, some, part] = value
        return Score(*found)


class _Observable:
    """A curve's observable at n separations. Its arrays have the shape (K, 1, n) or (1, n)."""

    def __init__(self, curve: ModelCurve, d: Floats) -> None:
        terms = engine.reading_terms(curve.setup.at(d[None]), [*curve.unknown, "separation"])
        self.shots, self.expected = curve.shots, terms.mean
        self.solver, slope = Solver(terms.diagonal, terms.columns), terms.slopes[-1]
        if curve.fixed is None:
            weights = self.solver.weights(self.solver.remainders(terms.slopes)[-1])
        else:
            fixed = curve.fixed[:, None, None]
            weights = fixed * np.where(dot(fixed, slope) < 0, -1.0, 1.0)
        self.weights = weights / np.maximum(abs(weights).max(axis=0), 1e-300)
        variance = np.maximum(variance_of(self.weights, terms), 1e-200)
        third = engine.third_cumulant(curve.setup, terms, self.weights)
        self.error = np.sqrt(variance / self.shots)
        self.skewness = third / variance / np.sqrt(self.shots * variance)
        self.information = (dot(self.weights, slope) / self.error) ** 2

    def score(self, means: Floats) -> Score:
        residual = means - self.expected
        # Deviance residuals where counts are few, so that one stray photon cannot decide.
        expected = np.maximum(self.expected, 1e-300)
        deviance = 2 * np.maximum(xlogy(means, means / expected) - residual, 0)
        tamed = np.sign(residual) * np.sqrt(deviance) * np.sqrt(expected)
        few = self.shots * expected < ENOUGH
        misfit = self.shots * self.solver.information(np.where(few, tamed, residual))
        excess = dot(self.weights, residual) / self.error
        return Score(excess, self.skewness, self.information, np.where(misfit >= 0, misfit, np.inf))


def variance_of(weights: Floats, terms: ReadingTerms) -> Floats:
    """Of one shot's weighted sum of readings."""
    shared = sum(dot(column, weights) ** 2 for column in terms.columns)
    return np.asarray(dot(weights * weights, terms.diagonal) + shared)
