"""The method of moments without a model: curves measured at known separations."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import chdtrc

from symsr import _checks as checks
from symsr._checks import Array
from symsr._files import PathLike
from symsr._io import calibration_file
from symsr._numeric.api import Moments

from . import data
from .curve import ENOUGH
from .inversion import Curve, Inversion, Score, equally_good
from .result import Estimate, conclude
from .smoothing import Readings, Smooth, solve

_STEPS_BETWEEN = 6  # trial separations between two calibrated ones


class _Observable:
    """The best observable at one separation, with the bias of fitting it to noise taken out."""

    def __init__(self, smooth: Smooth, d: float) -> None:
        secant, shared_noise = smooth.secant(d)
        solved, rank = solve(smooth.covariance(d), np.column_stack([secant, shared_noise]))
        self.weights = solved[:, 0]
        # Weights fitted to a sample covariance do worse on new data, by about this factor.
        self.inflation = 1 / (1 - rank / smooth.readings.shots.min()) ** 2
        self.variance = float(self.weights @ secant)
        # The noise that the weights share with the slope adds its trace to their product.
        self.slope = max(float(self.weights @ smooth.slope(d) - np.trace(solved[:, 1:])), 0.0)

    @property
    def sensitivity(self) -> float:
        return self.slope**2 / (self.inflation * self.variance) if self.variance else 0.0


class _MeasuredCurve(Curve):
    def __init__(self, smooth: Smooth, mean: Array, shots: int) -> None:
        self.smooth, self.mean, self.shots = smooth, mean, shots
        d = smooth.readings.separations
        self.grid = np.interp(
            np.arange(_STEPS_BETWEEN * (len(d) - 1) + 1) / _STEPS_BETWEEN, range(len(d)), d
        )
        self.starts_at_zero = bool(d[0] == 0)

    def chi_square(self, d: float) -> tuple[float, int]:
        smooth, readings = self.smooth, self.smooth.readings
        residual = self.mean - smooth.mean(d)
        # Where a detector rarely changes its reading, a single step must not look like a misfit.
        coarse = np.diag(ENOUGH * (readings.steps / min(self.shots, readings.shots.min())) ** 2)
        solved, rank = solve(smooth.covariance(d) / self.shots + smooth.noise(d) + coarse, residual)
        return float(residual @ solved) * (1 - rank / readings.shots.min()), rank

    def _score(self, d: float) -> tuple[float, float, float, float]:
        best = _Observable(self.smooth, d)
        variance = (
            best.inflation * best.variance / self.shots
            + best.weights @ self.smooth.noise(d) @ best.weights
        )
        variance = max(variance, 1e-300)
        excess = best.weights @ (self.mean - self.smooth.mean(d)) / np.sqrt(variance)
        return excess, 0.0, best.slope**2 / variance, self.chi_square(d)[0]

    def score(self, d: Array) -> Score:
        return Score(*np.array([self._score(one) for one in d]).T)


def _smallest_step(readings: Array) -> float:
    gaps = np.diff(np.unique(readings))
    return float(gaps.min()) if gaps.size else 0.0


def _summarised(separations: Any, counts: Sequence[Any]) -> Readings:
    known = np.asarray(checks.real("separations", separations, 0))
    if known.ndim != 1 or len(known) != len(counts):
        raise ValueError(
            f"give one array of counts per separation, not {len(counts)} for shape {known.shape}"
        )
    distinct = np.unique(known)
    if len(distinct) < 3:
        raise ValueError(
            f"a calibration needs at least 3 different separations, not {len(distinct)}"
        )
    size = data.table(counts[0], None, "counts[0]").shape[1]
    checks.fits("the covariances", (len(distinct), size, size))
    tables = [data.table(part, size, f"counts[{j}]") for j, part in enumerate(counts)]
    merged = [np.concatenate([tables[j] for j in np.nonzero(known == d)[0]]) for d in distinct]
    for d, rows in zip(distinct, merged, strict=True):
        if len(rows) < 2 * size + 2:
            raise ValueError(
                f"{size} detectors need at least {2 * size + 2} shots at each separation; "
                f"{d:g} has {len(rows)}"
            )
    # From each table's first row, a constant detector has no variance even by rounding.
    covariances = [np.cov(rows - rows[0], rowvar=False).reshape(size, size) for rows in merged]
    return Readings(
        distinct,
        np.array([len(rows) for rows in merged]),
        np.array([(rows - rows[0]).mean(axis=0) + rows[0] for rows in merged]),
        np.array(covariances),
        np.array(
            [_smallest_step(np.concatenate([rows[:, k] for rows in merged])) for k in range(size)]
        ),
    )


class Calibration:
    """Mean curves and covariances measured at known separations, for any detectors.

    The sources and the length of a shot must be the same here as in the data to estimate.
    No method extrapolates: outside the range of `separations` each raises a ValueError.

    Parameters
    ----------
    separations : array_like, shape (J,)
        At least three different ones, in any order and any unit. They count as exact.
    counts : sequence of J array_like, each of shape (shots, K)
        The readings at each separation, which need not be whole or positive.
    detectors : sequence of str, optional
        K names, by which the command line matches the columns of a file.
    """

    def __init__(
        self, separations: Any, counts: Sequence[Any], detectors: Sequence[str] | None = None
    ) -> None:
        self._start(_summarised(separations, list(counts)), detectors)

    def _start(self, readings: Readings, detectors: Sequence[str] | None) -> None:
        size = readings.means.shape[1]
        names = None if detectors is None else tuple(detectors)
        if names is not None and not (
            all(isinstance(n, str) for n in names) and len(set(names)) == len(names) == size
        ):
            raise ValueError(f"detectors must be {size} different names")
        if not readings.steps.any():
            raise ValueError("the readings never change, so they cannot calibrate anything")
        self._detectors, self._smooth = names, Smooth(readings)

    @property
    def separations(self) -> Array:
        """The calibrated separations, in increasing order."""
        return self._smooth.readings.separations.copy()

    @property
    def detectors(self) -> tuple[str, ...] | None:
        """The detectors' names, if they were given."""
        return self._detectors

    @property
    def n_detectors(self) -> int:
        """K, the number of columns of the readings."""
        return int(self._smooth.readings.means.shape[1])

    def _each(self, function: Callable[[float], Any], d: Any, own: tuple[int, ...] = ()) -> Any:
        at, (low, high) = np.asarray(checks.real("separation", d)), self.separations[[0, -1]]
        if at.size and not low <= at.min() <= at.max() <= high:
            raise ValueError(
                f"separation must lie in the calibrated range {low:g} to {high:g}: a "
                "calibration does not extrapolate"
            )
        return np.reshape([function(one) for one in at.flat], at.shape + own)[()]

    def moments(self, d: Any) -> Moments:
        """The smooth mean and derivative, shape (..., K), and covariance of one shot, at `d`."""
        own, smooth = (self.n_detectors,), self._smooth
        mean, slope = (
            self._each(smooth.mean, d, own),
            self._each(smooth.slope, d, own),
        )
        return Moments(mean, slope, lambda: self._each(smooth.covariance, d, own * 2))

    def sensitivity(self, d: Any) -> Any:
        """M per shot and per squared length, in the shape of `d`, less the bias from noise."""
        return self._each(lambda one: _Observable(self._smooth, one).sensitivity, d)

    def coefficients(self, d: Any) -> Array:
        """The weights of the optimal observable at `d`, at unit norm; shape (..., K)."""
        weights = self._each(
            lambda one: _Observable(self._smooth, one).weights, d, (self.n_detectors,)
        )
        return np.asarray(
            weights / np.maximum(np.linalg.norm(weights, axis=-1, keepdims=True), 1e-300)
        )

    def estimate(self, counts: Any, shots: int | None = None) -> Estimate:
        """Estimate the separation behind new readings.

        Parameters
        ----------
        counts : array_like, shape (shots, K), or (K,) with `shots`
            The readings of each shot, or their means.
        shots : int, optional
            The number of shots behind mean readings.

        Returns
        -------
        Estimate
            Its error and interval include the calibration's own noise.
        """
        curve = _MeasuredCurve(self._smooth, *data.means(counts, shots, self.n_detectors))
        inversion = Inversion(curve)
        fits = equally_good(inversion.candidates())
        inside = [fit for fit in fits if not fit.edge or fit.separation == 0]
        if not inside:
            raise ValueError(
                f"the readings point {'above' if fits[0].edge > 0 else 'below'} the "
                "calibrated range "
                f"{curve.grid[0]:g} to {curve.grid[-1]:g}: a calibration does not extrapolate"
            )
        best = inside[0]
        chi_square, rank = curve.chi_square(best.separation)
        freedom = rank - int(abs(curve.at(best.separation).excess[0]) < 0.01)
        chance = float(chdtrc(freedom, chi_square)) if freedom else 1.0
        others = [fit.separation for fit in fits if fit.separation > best.separation]
        return conclude(
            inversion,
            [best.separation, *others],
            chance,
            self.coefficients(best.separation),
            curve.shots,
        )

    def save(self, path: PathLike) -> None:
        """Write the calibration as JSON, in the format that docs/files.md describes."""
        calibration_file.write(path, self._smooth.readings, self._detectors)

    @classmethod
    def load(cls, path: PathLike) -> Calibration:
        """Read a file written by `save`, in this or any earlier release."""
        calibration = cls.__new__(cls)
        calibration._start(*calibration_file.read(path))
        return calibration
