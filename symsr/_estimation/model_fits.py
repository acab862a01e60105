"""The estimates of a modelled bench, from the fit of its forward model."""

import math

import numpy as np
from scipy.special import chdtri

from symsr._common.checks import Floats
from symsr._numeric import engine
from symsr._setups.names import detector_names

from .fit import conclusion
from .fit.design import OneObservable, with_fixed_observable
from .fit.goodness import Goodness
from .fit.inference import Inference
from .fit.observables import variances_of
from .fit.tolerances import tolerances
from .fits import ENOUGH, Fits, Interval, Means, Sensor
from .models import doubts, fixed_numbers, geometry
from .models.bench import Bench
from .models.darkness import OFF
from .models.pair import PairModel
from .result import Estimate, estimates_of
from .rows import Noise


def _sensor(bench: Bench, values: Floats) -> Sensor | None:
    pixels = bench.setup.layout.pixels
    if min(pixels) < 2:
        return None
    width, height = (float(side) * bench.waist for side in bench.setup.sensor())
    is_used = bench.every(np.ones(bench.size)).reshape(pixels) > 0
    return Sensor(is_used, (width, height), np.ravel(geometry.positions(bench, values)))


def _means(model: PairModel, values: Floats, seen: Floats, shots: int, noise: Noise) -> Means:
    """One set's mean counts, shape (K,), beside those of its fitted values, shape (1, n)."""
    bench, terms = model.bench, model.terms(values)
    variance = noise.detectors * variances_of(terms) + noise.flicker * bench.light(values) ** 2
    errors, fitted = np.sqrt(np.maximum(variance[:, 0], 1e-300) / shots), terms.mean[:, 0]
    # Where counts are few, the deviance residual keeps one stray photon from filling the picture.
    deviance = np.maximum(model.deviance(np.maximum(seen, 0), fitted), 0)
    tamed = np.sign(seen - fitted) * np.sqrt(deviance * fitted)
    return Means(
        bench.used(np.array(detector_names(bench.setup.measurement))).tolist(),
        bench.readings(seen),
        bench.readings(fitted),
        errors / bench.per_unit,
        np.where(shots * fitted < ENOUGH, tamed, seen - fitted) / errors,
        _sensor(bench, values),
    )


def _phase_shifts(bench: Bench, values: Floats, weights: Floats) -> Floats:
    """The rms shift of each fit's weighted sum over the phases that a power matrix hides."""
    if bench.setup.layout.power_crosstalk is None:
        return np.zeros(len(values))
    # Each detector has phases of its own, so their shifts are independent.
    variances = np.maximum(bench.used(engine.phase_variances(bench.points(values))), 0)
    return np.asarray(np.sqrt(np.vecdot(weights**2, variances)))


class ModelFits(Fits):
    """The fits to some sets of counts that show light.

    `whole` has the counts of all detectors. With a `fixed` observable it only chooses among the
    solutions, and tests the setup and the single source.
    """

    def __init__(
        self, model: PairModel, whole: Inference, fixed: OneObservable | None, noise: Noise
    ) -> None:
        super().__init__()
        self._model, self._whole, self._fixed, self._noise = model, whole, fixed, noise
        self._bench = model.bench
        self.inference = with_fixed_observable(whole, fixed) if fixed else whole
        self.separations, self.range = self.inference.estimates, whole.range
        self.shots, self.starts_at_zero = whole.problem.shots, not model.is_signed

    def estimates(self) -> tuple[list[Estimate], Goodness]:
        bench, inference, values = self._bench, self.inference, self.inference.values
        found = conclusion.conclude(inference, self._whole, self._noise, self.shots)
        weights = abs(found.weights) * self._fixed.weights if self._fixed else found.weights
        # The weights give the separation, so their own standard error is the asymptotic one.
        shifts = _phase_shifts(bench, values, weights) / np.sqrt(found.covariance[:, 0, 0])
        warnings = zip(
            conclusion.doubts(inference, found.errors),
            doubts.doubts(bench, inference, found.covariance),
            strict=True,
        )
        if self._fixed:
            weights = np.broadcast_to(self._fixed.weights, weights.shape)
        # A fit within the estimate's error is no second answer.
        each = zip(self._whole.alternatives, self.separations, found.errors, strict=True)
        alternatives = [tuple(a for a in some if abs(a - d) > error) for some, d, error in each]
        estimates = estimates_of(
            self,
            errors=found.errors,
            is_bounded=found.is_bounded,
            p_values=found.goodness.p_value,
            coefficients=bench.coefficients(weights),
            alternatives=alternatives,
            unknowns=dict(zip(bench.names[1:], values.T[1:], strict=True)),
            covariances=found.covariance,
            phase_errors=found.errors * shifts,
            warnings=[of_fit | of_pair for of_fit, of_pair in warnings],
        )
        return estimates, found.goodness

    def _intervals(self, level: float) -> Interval:
        return self.inference.intervals(level)

    def why_open(self, which: int) -> str:
        if self.inference.can_hide[which]:
            return "spans the whole range: a faint companion could hide at any distance"
        return super().why_open(which)

    def misfit(self, which: int, d: Floats) -> Floats:
        return self.inference.profile.curve(which, d)

    def means(self, which: int) -> Means:
        part, seen = slice(which, which + 1), self._whole.data.means[which]
        noise = self._noise.take(part)
        return _means(self._model, self.inference.values[part], seen, self.shots, noise)

    def p_single(self, which: int) -> float:
        return self._whole.p_null(which)

    def tolerances(self, which: int, error: float) -> dict[str, float]:
        directions = fixed_numbers.directions(self._bench, self.inference.values[which])
        return tolerances(self.inference, which, error, directions)


class DarkFits(Fits):
    """In place of fits, for the windows of a track that show no light."""

    def __init__(self, model: PairModel, means: Floats, shots: int) -> None:
        super().__init__()
        self._bench, self._means, high = model.bench, means, float(model.parameters.limits.high[0])
        self.separations, self.shots = np.zeros(len(means)), shots
        self.range, self.starts_at_zero = (-high if model.is_signed else 0.0, high), False

    def estimates(self) -> list[Estimate]:
        bench, count = self._bench, len(self._means)
        text = "the counts show no light above the dark counts, so the separation's error is inf"
        given = np.tile(bench.given[1:, None], count)
        variances = np.square([math.inf, *bench.deviations.values()])
        return estimates_of(
            self,
            errors=np.full(count, np.inf),
            is_bounded=np.ones(count, bool),  # its own warning says more than that one would
            p_values=np.ones(count),
            coefficients=bench.every(np.zeros_like(self._means)),
            alternatives=[()] * count,
            unknowns=dict(zip(bench.deviations, given, strict=True)),
            covariances=np.tile(np.diag(variances), (count, 1, 1)),
            phase_errors=np.zeros(count),
            warnings=[{"dark": text}] * count,
        )

    def _intervals(self, level: float) -> Interval:
        count = len(self._means)
        low, high = (np.full(count, end) for end in self.range)
        limits = np.full((count, 2), chdtri(1, 1 - level))
        return Interval(low, high, np.zeros(count, bool), limits)

    def why_open(self, which: int) -> str:
        return "spans the whole range: the counts show no light"

    def misfit(self, which: int, d: Floats) -> Floats:
        return np.zeros(len(d))

    def means(self, which: int) -> Means:
        off = self._bench._replace(setup=self._bench.setup.replace(brightness=OFF / self.shots))
        model = PairModel(off, self.shots)
        means = _means(model, model.generic(), self._means[which], self.shots, Noise.uniform(1))
        # There are no sources to mark.
        return means._replace(sensor=means.sensor and means.sensor._replace(sources=np.zeros(0)))

    def p_single(self, which: int) -> float:
        return 1.0
