"""The method of moments without a model: curves measured at known separations."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from symsr import _checks as checks
from symsr._checks import Floats, Indices
from symsr._files import PathLike
from symsr._io import calibration_file
from symsr._io.calibration_file import Readings
from symsr._numeric.api import Moments

from . import data
from .curve import ENOUGH
from .inversion import Curve, Inversion, Score, equally_good
from .result import Estimate, conclude
from .smoothing import Smooth, solve

_STEPS_BETWEEN = 6  # trial separations between two calibrated ones
_ENTRIES_AT_ONCE = 500_000  # of the covariance matrices


def _in_parts(function: Callable[[slice], Floats], count: int, detectors: int) -> Floats:
    """Join the results for `count` separations, taken a few at a time to bound the memory."""
    step = max(1, _ENTRIES_AT_ONCE // detectors**2)
    return np.concatenate([function(slice(k, k + step)) for k in range(0, max(count, 1), step)])


class _Observable:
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


class _MeasuredCurve(Curve):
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
        best = _Observable(self.smooth, d)
        noise = np.einsum("nk,nkl,nl->n", best.weights, self.smooth.noise(d), best.weights)
        variance = np.maximum(best.variance / self.shots + noise, 1e-300)
        excess = np.vecdot(best.weights, self.means[:, 0] - self.smooth.mean(d)) / np.sqrt(variance)
        return np.stack([excess, 0 * d, best.slope**2 / variance, self.chi_square(d)[0]], axis=1)

    def score(self, d: Floats, means: Floats) -> Score:
        """There is one set of readings, so `means` are its own."""
        return Score(*_in_parts(lambda part: self._score(d[part]), len(d), len(means)).T[:, None])


def _smallest_step(readings: Floats) -> float:
    gaps = np.diff(np.unique(readings))
    return float(gaps.min()) if gaps.size else 0.0


def _summarised(separations: ArrayLike, counts: Sequence[ArrayLike]) -> Readings:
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
        self,
        separations: ArrayLike,
        counts: Sequence[ArrayLike],
        detectors: Sequence[str] | None = None,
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
    def separations(self) -> Floats:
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

    def _each(self, function: Callable[[Floats], Floats], d: ArrayLike) -> Floats:
        at, (low, high) = np.asarray(checks.real("separation", d)), self.separations[[0, -1]]
        if at.size and not low <= at.min() <= at.max() <= high:
            raise ValueError(
                f"separation must lie in the calibrated range {low:g} to {high:g}: a "
                "calibration does not extrapolate"
            )
        found = _in_parts(lambda part: function(at.ravel()[part]), at.size, self.n_detectors)
        return found.reshape(at.shape + found.shape[1:])[()]

    def moments(self, d: ArrayLike) -> Moments:
        """The smooth mean and derivative, shape (..., K), and covariance of one shot, at `d`."""
        mean, slope = (self._each(curve, d) for curve in (self._smooth.mean, self._smooth.slope))
        build = functools.partial(self._each, self._smooth.covariance, np.array(d, float))
        return Moments(mean, slope, build)

    def sensitivity(self, d: ArrayLike) -> Floats:
        """M per shot and per squared length, in the shape of `d`, less the bias from noise."""
        return self._each(lambda at: _Observable(self._smooth, at).sensitivity, d)

    def coefficients(self, d: ArrayLike) -> Floats:
        """The weights of the optimal observable at `d`, at unit norm; shape (..., K)."""
        weights = self._each(lambda at: _Observable(self._smooth, at).weights, d)
        return np.asarray(
            weights / np.maximum(np.linalg.norm(weights, axis=-1, keepdims=True), 1e-300)
        )

    def estimate(self, counts: ArrayLike, shots: int | None = None) -> Estimate:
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
        fits = equally_good(inversion.candidates()[0])
        inside = [fit for fit in fits if not fit.edge or fit.separation == 0]
        if not inside:
            raise ValueError(
                f"the readings point {'above' if fits[0].edge > 0 else 'below'} the "
                "calibrated range "
                f"{curve.grid[0]:g} to {curve.grid[-1]:g}: a calibration does not extrapolate"
            )
        best = inside[0]
        at = np.array([best.separation])
        chi_square, rank = curve.chi_square(at)
        freedom = rank - (abs(curve.at(at, np.zeros(1, int)).excess) < 0.01)
        chance = np.where(freedom > 0, chdtrc(np.maximum(freedom, 1), chi_square), 1.0)
        others = [fit.separation for fit in fits if fit.separation > best.separation]
        fitted = [[best.separation, *others]]
        return conclude(inversion, fitted, chance, self.coefficients(at), curve.shots)[0]

    def save(self, path: PathLike) -> None:
        """Write the calibration as JSON, in the format that docs/files.md describes."""
        calibration_file.write(path, self._smooth.readings, self._detectors)

    @classmethod
    def load(cls, path: PathLike) -> Calibration:
        """Read a file written by `save`, in this or any earlier release."""
        calibration = cls.__new__(cls)
        calibration._start(*calibration_file.read(path))
        return calibration
