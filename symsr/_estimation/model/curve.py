"""A setup's calibration curve, compared with mean counts."""

import math

import numpy as np
from scipy.special import xlogy

from symsr._common.checks import Flags, Floats
from symsr._estimation.inversion import ENOUGH, Curve, Means, Score, Sensor
from symsr._estimation.rows import Noise
from symsr._numeric import engine
from symsr._numeric.engine import Points, ReadingTerms, Solver, dot, variance_of
from symsr._setups.names import detector_names

from .model import Model, largest_is_one
from .tolerances import means_with, tolerances

# The grid grows by this factor until its steps reach this many waists; the means vary over one.
_FACTOR, _STRIDE = 1.4, 0.1
_LIGHT_SIGMAS = 3  # standard errors by which light must exceed the dark counts to count as seen
_ENTRIES_AT_ONCE = 100_000  # detectors times separations times sets


def _residuals(means: Floats, expected: Floats, shots: int) -> Floats:
    """Deviance residuals where counts are few, so that one stray photon cannot decide."""
    residual, seen, expected = means - expected, np.maximum(means, 0), np.maximum(expected, 1e-300)
    deviance = 2 * np.maximum(xlogy(seen, seen / expected) - residual, 0)
    tamed = np.sign(residual) * np.sqrt(deviance) * np.sqrt(expected)
    return np.where(shots * expected < ENOUGH, tamed, residual)


def sees_light(model: Model, means: Floats, shots: int, noise: Floats | float = 1.0) -> Flags:
    """Whether the total of each set of means, shape (sets, K), stands out from the dark counts."""
    # A level that is to be fitted may be given far too high.
    dark = model.in_the_dark(
        0.0 if "dark_counts" in model.names else float(model.setup.dark_counts)
    )
    light = (means - dark.mean).sum(axis=1)
    return np.asarray(light > _LIGHT_SIGMAS * np.sqrt(noise * dark.diagonal.sum() / shots))


def means_beside(model: Model, values: Floats, seen: Floats, shots: int, noise: Noise) -> Means:
    """One set's mean counts, shape (K,), beside those of its fitted values, shape (1, n)."""
    terms = model.terms(values)
    variance = noise.detectors.T * terms.variances + noise.flicker.T * model.light(values) ** 2
    errors = np.sqrt(np.maximum(variance[0], 1e-300) / shots)
    return Means(
        model.used(np.array(detector_names(model.setup.measurement))).tolist(),
        model.readings(seen),
        model.readings(terms.mean[0]),
        errors / model.scale,
        _residuals(seen, terms.mean[0], shots) / errors,
        _sensor(model.points(values), model),
    )


def _sensor(fitted: Points, model: Model) -> Sensor | None:
    if min(fitted.layout.pixels) < 2:
        return None
    width, height = (np.asarray(side * fitted.waist).item() for side in fitted.sensor())
    half = np.array([1, -1]) * fitted.separation / 2 * np.exp(1j * fitted.angle)
    is_used = model.every(np.ones(model.size)).reshape(fitted.layout.pixels) > 0
    return Sensor(is_used, (width, height), half - fitted.offset_x - 1j * fitted.offset_y)


def phase_errors(model: Model, values: Floats, weights: Floats) -> Floats:
    """The rms shift of each fit's weighted sum over the phases that a power matrix hides."""
    if model.setup.layout.power_crosstalk is None:
        return np.zeros(len(values))
    # Each detector has phases of its own, so their shifts are independent.
    variances = np.maximum(model.used(engine.phase_variances(model.points(values))), 0)
    return np.asarray(np.sqrt(np.vecdot(weights**2, variances)))


class ModelCurve(Curve):
    """The optimal observable at each trial separation, or the model's fixed one."""

    def __init__(self, means: Floats, shots: int, model: Model) -> None:
        self.means, self.shots, self.model, setup = means, shots, model, model.setup
        # The first point stands for zero: there the weights have reached their limit.
        small, turn = model.resolution(shots) / setup.waist, _STRIDE / (_FACTOR - 1)
        near = np.geomspace(
            small / 8, turn, math.ceil(math.log(8 * turn / small, _FACTOR)), endpoint=False
        )
        far = np.arange(turn, float(engine.farthest(setup)), _STRIDE)
        self.grid = setup.waist * np.concatenate([[1e-6 * small], near, far])
        if model.signed:
            self.grid, self.starts_at_zero = np.r_[-self.grid[::-1], self.grid], False

    def means_at(self, d: float, which: int, noise: Noise) -> Means:
        return means_beside(self.model, np.array([[d]]), self.means[:, which], self.shots, noise)

    def tolerances(self, d: float, coefficients: Floats, error: float) -> dict[str, float]:
        at = np.array([d or self.grid[len(self.grid) // 2 * self.model.signed]])
        weights, low = self.model.used(coefficients) / self.model.scale, at[0] - error
        ends = np.array([low if self.model.signed else max(low, self.grid[0]), at[0] + error])
        # What one standard error of the separation does to the observable.
        change = np.ptp(np.vstack([*means_with(self.model, at, "separation", ends)]) @ weights)
        allowed = float(change * error / np.ptp(ends))
        return tolerances(self.model, at, lambda means: means @ weights, allowed)

    def phase_shift(self, d: Floats) -> Floats:
        if self.model.setup.layout.power_crosstalk is None:
            return super().phase_shift(d)
        d = np.maximum(d, self.grid[0])
        observable = _Observable(self, d)
        shift = phase_errors(self.model, d[:, None], observable.weights[:, 0].T)
        return np.asarray(shift / observable.error[0])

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
        model = curve.model
        points = model.setup.at(d)
        flat = engine.reading_terms(points)
        every = (flat.mean, flat.diagonal, *flat.columns, flat.slopes[0])
        mean, diagonal, *columns, slope = (model.used(part, axis=0)[:, None] for part in every)
        terms = ReadingTerms(mean, diagonal, columns, [slope])
        self.shots, self.expected = curve.shots, terms.mean
        self.solver = Solver(diagonal, columns)
        if model.fixed is None:
            weights = self.solver.weights(self.solver.remainder(slope))
        else:
            fixed = model.fixed[:, None, None]
            weights = fixed * np.where(dot(fixed, slope) < 0, -1.0, 1.0)
        self.weights = largest_is_one(weights)
        variance = np.maximum(variance_of(self.weights, terms), 1e-200)
        third = engine.third_cumulant(points, flat, model.every(self.weights[:, 0], axis=0))
        self.error = np.sqrt(variance / self.shots)
        self.skewness = third / variance / np.sqrt(self.shots * variance)
        self.information = (dot(self.weights, slope) / self.error) ** 2

    def score(self, means: Floats) -> Score:
        misfit = self.shots * self.solver.information(_residuals(means, self.expected, self.shots))
        excess = dot(self.weights, means - self.expected) / self.error
        return Score(excess, self.skewness, self.information, np.where(misfit >= 0, misfit, np.inf))
