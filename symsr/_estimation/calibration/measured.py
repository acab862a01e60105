"""A calibration's measured curve, compared with mean readings."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from symsr._common.checks import Floats, Indices
from symsr._common.chunks import IN_MEMORY, chunks
from symsr._estimation.excess import Directions
from symsr._estimation.fits import ENOUGH, Means
from symsr._estimation.rows import Expected, Noise

from .inverse import Inverse
from .smoothing import Smooth

_STEPS_BETWEEN = 6  # trial separations between two calibrated ones
_LEAST_POWER = 1e-6  # relative to the calibration's
_LIGHT_SIGMAS = 4  # standard errors by which the fitted power must exceed zero to count as seen
# Added to a sample's excess kurtosis, which is usually too low: its rare large rows have not come.
_HIDDEN_KURTOSIS = 2
# An observable within this many standard errors of its curve has been fitted. Otherwise the fit
# is stuck at zero or on top of the curve, and has used up no degree of freedom.
_ON_CURVE = 0.01


class Score(NamedTuple):
    """How the readings compare with the curve, at each of some trial separations."""

    excess: Floats  # of the observable over its curve, in standard errors; > 0 says "farther"
    information: Floats  # 1/variance of the separation
    misfit: Floats  # chi-square of all detectors


def in_parts(function: Callable[[Floats], Floats], d: Floats, detectors: int) -> Floats:
    """The results at the separations `d`, a few at a time, since each has two K x K matrices."""
    return np.concatenate(
        [function(d[part]) for part in chunks(len(d), 2 * detectors**2, IN_MEMORY)]
    )


def _not_negative(difference: Floats, whole: Floats) -> Floats:
    """A difference of sample covariances, with its negative eigenvalues set to zero."""
    spread = np.sqrt(np.diagonal(whole, axis1=-2, axis2=-1))[..., None]
    units = np.where(spread > 0, spread, 1)
    values, axes = np.linalg.eigh(difference / units / units.mT)
    return np.asarray((axes * units * np.maximum(values, 0)[:, None]) @ (axes * units).mT)


class Observable:
    """The best observable at n separations, with the bias of fitting it to noise taken out.

    With `free_power` it is the best of those that the source's power does not move.
    """

    def __init__(self, smooth: Smooth, d: Floats, free_power: bool = False) -> None:
        # The weights come from the slope over one spacing, which is less noisy than the local one.
        secant, shared_noise = smooth.secant(d)
        signal = smooth.signal(d) if free_power else 0 * secant
        self.covariance = smooth.covariance(d)  # of one shot
        inverse = Inverse(self.covariance)
        of_signal, of_secant = np.moveaxis(inverse.times(np.stack([signal, secant], -1)), -1, 0)
        # Applied to readings less the background, these weights give the relative power.
        size = np.vecdot(of_signal, signal)[:, None]
        self.power_weights = of_signal / np.where(size > 0, size, np.inf)
        self.weights = of_secant - self.power_weights * np.vecdot(signal, of_secant)[:, None]
        # Weights fitted to a sample covariance do worse on new data, by about this factor.
        self.inflation = 1 / (1 - inverse.rank / smooth.readings.fewest_shots) ** 2
        self.variance = self.inflation * np.vecdot(self.weights, secant)
        # The noise that the weights share with the slope adds its trace to their product.
        shared = inverse.trace_with(shared_noise)
        shared -= np.vecdot(of_signal, (shared_noise @ self.power_weights[..., None])[..., 0])
        self.slope = np.maximum(np.vecdot(self.weights, smooth.slope(d)) - shared, 0.0)

    @property
    def sensitivity(self) -> Floats:
        return np.asarray(self.slope**2 / np.where(self.variance > 0, self.variance, np.inf))


class _Trial:
    """What the calibration expects of one set of readings, at n trial separations."""

    def __init__(self, curve: "MeasuredCurve", d: Floats) -> None:
        smooth, mean = curve.smooth, curve.mean
        self.best, self.power = Observable(smooth, d, curve.free_power), np.ones(len(d))
        self.residual, self.signal = mean - smooth.mean(d), np.zeros((len(d), len(mean)))
        # Without a background, all of a reading is taken to flicker with the source.
        self.light = smooth.signal(d) if smooth.readings.background else smooth.mean(d)
        # The covariance of one new row, and that of the calibration's own mean.
        self.covariance, self.noise = self.best.covariance, smooth.noise(d)
        if curve.free_power and (dark := smooth.readings.background):
            self.signal = smooth.signal(d)
            self.power = np.maximum(self.best.power_weights @ (mean - dark.mean), _LEAST_POWER)
            self.residual = mean - dark.mean - self.power[:, None] * self.signal
            power = self.power[:, None, None]
            # The light's share of the noise follows its power, as shot noise does.
            base = np.where(power > 1, self.covariance, dark.covariance)
            of_light = _not_negative(self.covariance - dark.covariance, self.covariance)
            self.covariance = base + np.where(power > 1, power - 1, power) * of_light
            self.noise = power**2 * self.noise + (1 - power) ** 2 * dark.covariance / dark.shots


class MeasuredCurve:
    """A calibration's curve with one set of mean readings. `grid` spans the range searched."""

    def __init__(
        self,
        smooth: Smooth,
        mean: Floats,
        shots: int,
        noise: Noise,
        free_power: bool,
        names: Sequence[str],
    ) -> None:
        self.smooth, self.mean, self.shots = smooth, mean, shots
        self._noise, self.free_power, self._names = noise, free_power, names
        d = smooth.readings.separations
        self.grid = np.interp(
            np.arange(_STEPS_BETWEEN * (len(d) - 1) + 1) / _STEPS_BETWEEN, range(len(d)), d
        )

    def _chi_square(self, trial: _Trial) -> tuple[Floats, Indices]:
        """The chi-square of all detectors at each trial separation, and its degrees of freedom."""
        readings, root = self.smooth.readings, np.sqrt(self._noise.detectors)
        # Where a detector rarely changes its reading, one step of it must not look like a misfit.
        coarse = ENOUGH * (readings.steps / min(self.shots, readings.shots.min())) ** 2
        covariance = trial.covariance * (root * root.T / self.shots)
        covariance += trial.noise
        if self._noise.flicker.any():
            covariance += (
                trial.light[..., None] * trial.light[:, None] * self._noise.flicker / self.shots
            )
        np.einsum("nkk->nk", covariance)[:] += coarse
        vectors = np.stack([trial.residual, trial.signal], axis=-1)
        inverse = Inverse(covariance)
        solved, rank = inverse.times(vectors), inverse.rank
        (whole, along), (_, size) = np.moveaxis(vectors.mT @ solved, 0, -1)
        left = np.maximum(whole - along**2 / np.where(size > 0, size, np.inf), 0)
        # The inverse of a sample covariance is too large on average (Hartlap's factor).
        return left * (1 - rank / readings.fewest_shots), rank - self.free_power

    def _of_mean(self, trial: _Trial, weights: Floats) -> Floats:
        """The covariance of some weighted sums of the residual; `weights` is (n, sums, K)."""
        factor = trial.best.inflation * self._noise.observables[0] / self.shots
        of_rows = weights @ trial.covariance * factor[:, None, None]
        return np.asarray((of_rows + weights @ trial.noise) @ weights.mT)

    def _score(self, d: Floats) -> Floats:
        trial = _Trial(self, d)
        weights, slope = trial.best.weights, trial.power * trial.best.slope
        variance = np.maximum(self._of_mean(trial, weights[:, None])[:, 0, 0], 1e-300)
        excess = np.vecdot(weights, trial.residual) / np.sqrt(variance)
        return np.stack([excess, slope**2 / variance, self._chi_square(trial)[0]], axis=1)

    def score(self, d: Floats) -> Score:
        return Score(*in_parts(self._score, d, len(self.mean)).T)

    def means_at(self, d: float) -> Means:
        trial, seen, noise = _Trial(self, np.array([d])), self.mean, self._noise
        of_row = noise.detectors[:, 0] * trial.covariance[0].diagonal()
        of_row += noise.flicker[0] * trial.light[0] ** 2
        variance = of_row / self.shots + trial.noise[0].diagonal()
        errors, residual = np.sqrt(variance), trial.residual[0]
        in_errors = residual / np.where(errors > 0, errors, np.inf)
        return Means(self._names, seen, seen - residual, errors, in_errors)

    def p_value(self, d: Floats) -> Floats:
        chi_square, rank = self._chi_square(_Trial(self, d))
        degrees_of_freedom = rank - (abs(self.score(d).excess) < _ON_CURVE)
        return np.where(
            degrees_of_freedom > 0, chdtrc(np.maximum(degrees_of_freedom, 1), chi_square), 1.0
        )

    def sees_light(self, d: Floats) -> bool:
        """Whether the fitted power stands out from the noise."""
        trial = _Trial(self, d)
        variance = self._of_mean(trial, trial.best.power_weights[:, None])
        return bool(trial.power.item() > _LEAST_POWER + _LIGHT_SIGMAS * np.sqrt(variance.item()))

    def power(self, d: Floats) -> tuple[float, Floats]:
        """The relative power at one separation, and the covariance of separation and power."""
        trial = _Trial(self, d)
        best, slope = trial.best, trial.power * self.smooth.slope(d)[0]
        for_d = best.weights[0] / np.where(best.slope > 0, trial.power * best.slope, np.inf)
        for_power = best.power_weights[0] - (best.power_weights[0] @ slope) * for_d
        return trial.power.item(), self._of_mean(trial, np.array([[for_d, for_power]]))[0]

    def _directions(self, d: Floats, trial: _Trial) -> tuple[Directions, Floats]:
        """The slope and the light, with the covariance of a row's deviations along them."""
        vectors = np.stack([self.smooth.slope(d), trial.light], axis=1)
        vectors[:, 0] /= max(abs(vectors[:, 0]).max() / abs(vectors[:, 1]).max(), 1e-300)
        solved = Inverse(trial.covariance).times(vectors.mT).mT
        covariance = np.linalg.pinv(solved @ vectors.mT, hermitian=True)
        return Directions(vectors, covariance @ solved), np.asarray(covariance)

    def expected(self, d: Floats, rows: Floats) -> Expected:
        """How rows of shape (1, shots, K) should scatter at one separation."""
        trial, readings = _Trial(self, d), self.smooth.readings
        each = np.diagonal(trial.covariance[0])
        # Detectors may read in different units, so the total adds them in units of their noise.
        total = 1 / np.sqrt(np.where(each > 0, each, np.inf))
        weights = np.array([trial.best.weights[0], total])
        least = np.r_[np.vecdot(weights @ trial.covariance[0], weights), each]
        # The inflation is an upper bound: between two separations the covariance has more shots.
        variance = np.r_[least[0] * trial.best.inflation, least[1:]]
        # The kurtosis is measured from the rows, but is at least that of rare Poisson counts.
        squares = np.c_[rows[0] @ weights.T, rows[0]]
        squares = (squares - squares.mean(axis=0)) ** 2
        seen = (squares**2).mean(axis=0) / np.maximum(squares.mean(axis=0) ** 2, 1e-300) - 3
        steps = readings.steps**2 * each
        rare = 3 * np.r_[weights**4 @ steps, steps] / np.maximum(variance**2, 1e-300)
        return Expected(
            weights.T[None],
            variance[None],
            least[None],
            np.maximum(seen, rare)[None] + _HIDDEN_KURTOSIS,
            functools.partial(self._directions, d, trial),
            float(readings.shots.min()),
            self.smooth.correlation_time(d).item(),
        )
