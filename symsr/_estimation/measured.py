"""A calibration's measured curve, held against mean readings."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from symsr._checks import Floats, Indices

from .curve import ENOUGH
from .inversion import Curve, Score
from .smoothing import Smooth, solve

_STEPS_BETWEEN = 6  # trial separations between two calibrated ones
_ENTRIES_AT_ONCE = 500_000  # of the covariance matrices


def in_parts(function: Callable[[slice], Floats], count: int, detectors: int) -> Floats:
    """Join the results for `count` separations, taken a few at a time to bound the memory."""
    step = max(1, _ENTRIES_AT_ONCE // detectors**2)
    return np.concatenate([function(slice(k, k + step)) for k in range(0, max(count, 1), step)])


class Observable:
    """The best observable at n separations, with the bias of fitting it to noise taken out."""

    def __init__(self, smooth: Smooth, d: Floats) -> None:
        secant, shared_noise = smooth.secant(d)
        vectors = np.concatenate([secant[..., None], shared_noise], axis=-1)
        solved, rank = solve(smooth.covariance(d), vectors)
        self.weights = solved[..., 0]
        # Weights fitted to a sample covariance do worse on new data, by about this factor.
        inflation = 1 / (1 - rank / smooth.readings.shots.min()) ** 2
        self.variance = inflation * np.vecdot(self.weights, secant)
        # The noise that the weights share with the slope adds its trace to their product.
        shared = np.trace(solved[..., 1:], axis1=1, axis2=2)
        self.slope = np.maximum(np.vecdot(self.weights, smooth.slope(d)) - shared, 0.0)

    @property
    def sensitivity(self) -> Floats:
        return np.asarray(self.slope**2 / np.where(self.variance > 0, self.variance, np.inf))


class MeasuredCurve(Curve):
    def __init__(self, smooth: Smooth, mean: Floats, shots: int) -> None:
        self.smooth, self.means, self.shots = smooth, mean[:, None], shots
        d = smooth.readings.separations
        self.grid = np.interp(
            np.arange(_STEPS_BETWEEN * (len(d) - 1) + 1) / _STEPS_BETWEEN, range(len(d)), d
        )
        self.starts_at_zero = bool(d[0] == 0)

    def chi_square(self, d: Floats) -> tuple[Floats, Indices]:
        """With its degrees of freedom."""
        smooth, readings = self.smooth, self.smooth.readings
        residual = self.means[:, 0] - smooth.mean(d)
        # Where a detector rarely changes its reading, a single step must not look like a misfit.
        coarse = np.diag(ENOUGH * (readings.steps / min(self.shots, readings.shots.min())) ** 2)
        covariance = smooth.covariance(d) / self.shots + smooth.noise(d) + coarse
        solved, rank = solve(covariance, residual[..., None])
        return np.vecdot(residual, solved[..., 0]) * (1 - rank / readings.shots.min()), rank

    def _score(self, d: Floats) -> Floats:
        best = Observable(self.smooth, d)
        noise = np.einsum("nk,nkl,nl->n", best.weights, self.smooth.noise(d), best.weights)
        variance = np.maximum(best.variance / self.shots + noise, 1e-300)
        excess = np.vecdot(best.weights, self.means[:, 0] - self.smooth.mean(d)) / np.sqrt(variance)
        return np.stack([excess, 0 * d, best.slope**2 / variance, self.chi_square(d)[0]], axis=1)

    def score(self, d: Floats, means: Floats) -> Score:
        """There is one set of readings, so `means` are its own."""
        return Score(*in_parts(lambda part: self._score(d[part]), len(d), len(means)).T[:, None])
