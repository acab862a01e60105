"""A setup's calibration curve, held against mean counts."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import xlogy

from symsr._checks import Array
from symsr._numeric import engine, nuisance
from symsr._numeric.points import Points
from symsr._numeric.resolution import farthest
from symsr._numeric.solve import Solver, dot
from symsr._numeric.terms import Terms
from symsr._setups import Measurement
from symsr.generated.covariance import _dark_third_cumulant
from symsr.generated.low_rank import _third_cumulant

from .inversion import Curve, Score

# With fewer counts than this in a detector, their distribution is far from normal.
ENOUGH = 10.0
_STRIDE, _FACTOR = 0.1, 1.4  # of the grid, in waists


def resolution(points: Points, shots: int) -> float:
    """A length that no measurement resolves with these photons."""
    return float(points.waist * min(0.1, 1 / math.sqrt(2 * points.brightness * shots)))


class ModelCurve(Curve):
    """The optimal observable at each trial separation, or the one given by `fixed`."""

    def __init__(
        self,
        mean: Array,
        shots: int,
        points: Points,
        measurement: Measurement,
        unknown: Sequence[str] = (),
        fixed: Array | None = None,
    ) -> None:
        self.mean, self.shots, self.points, self.measurement = mean, shots, points, measurement
        self.unknown, self.fixed = unknown, fixed
        # The first point stands for zero: there the weights have reached their limit.
        small, turn = resolution(points, shots) / points.waist, _STRIDE / (_FACTOR - 1)
        near = np.geomspace(
            small / 8, turn, math.ceil(math.log(8 * turn / small, _FACTOR)), endpoint=False
        )
        far = np.arange(turn, farthest(measurement, points), _STRIDE)
        self.grid = points.waist * np.concatenate([[1e-6 * small], near, far])

    def score(self, d: Array) -> Score:
        points = self.points.replace(shape=d.shape, separation=d, dark=_with_axis(self.points.dark))
        return Score(*engine.run(self._task, engine.model_of(self.measurement), points, (4,)).T)

    def _task(self, model: Any, block: Points) -> tuple[Array, bool]:
        terms = model.terms(block)
        solver, expected = Solver(terms), terms.mean + block.dark
        slope, *others = nuisance.slopes(model, block, terms, ("separation", *self.unknown))
        if self.fixed is None:
            rest = nuisance.remainders(solver, [*others, slope])[-1]
            weights = solver.weights(rest.vector, 0, rest.slope)
        else:
            weights = self.fixed[:, None, None] * np.where(
                dot(self.fixed[:, None, None], slope) < 0, -1.0, 1.0
            )
        weights = weights / np.maximum(abs(weights).max(axis=0), 1e-300)

        first: list[Any] = [*(dot(u, weights) for u in terms.columns), 0.0][:4]
        second = [*(dot(u, weights**2) for u in terms.columns), 0.0][:4]
        variance = np.maximum(dot(weights**2, terms.diagonal) + sum(s * s for s in first), 1e-200)
        dark = _dark_third_cumulant(block.dark)[self.measurement.dark_statistics == "poisson"]
        third = _third_cumulant(*first, *second, dot(weights**3, terms.mean + dark))  # type: ignore[call-arg]
        residual = self.mean[:, None, None] - expected
        misfit = solver.embed(self._tamed(residual, expected))[0]
        score = Score(
            dot(weights, residual) * np.sqrt(self.shots / variance),
            third / variance / np.sqrt(self.shots * variance),
            self.shots * (dot(weights, slope) / block.waist) ** 2 / variance,
            np.nan_to_num(self.shots * dot(misfit, misfit), nan=np.inf),
        )
        return np.stack(score), False

    def _tamed(self, residual: Array, expected: Array) -> Array:
        """Deviance residuals where counts are few, so that one stray photon cannot decide."""
        seen, expected = self.mean[:, None, None], np.maximum(expected, 1e-300)
        deviance = 2 * np.maximum(xlogy(seen, seen / expected) - residual, 0)
        few = self.shots * expected < ENOUGH
        return np.where(few, np.sign(residual) * np.sqrt(deviance) * np.sqrt(expected), residual)


def _with_axis(dark: Any) -> Any:
    return dark[:, None] if np.ndim(dark) else dark


def moments_at(
    points: Points, measurement: Measurement, names: Sequence[str]
) -> tuple[Terms, Array, Array]:
    """The terms, the mean with dark counts, and dN/dp; each has a last axis for the one point."""
    model = engine.model_of(measurement)
    arrays = engine.run(engine.terms_task(names), model, points, (4 + len(names), model.detectors))[
        ..., None
    ]
    light, dark = arrays[0] + arrays[1], _with_axis(points.dark)
    return (
        Terms(list(arrays[:4]), None, light + model.dark_variance(dark)),
        light + dark,
        arrays[4:],
    )
