"""The method of moments without a model: curves measured at known separations."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from symsr import _checks as checks
from symsr._checks import Floats
from symsr._files import PathLike
from symsr._io import calibration_file
from symsr._io.calibration_file import Readings
from symsr._numeric.api import Moments

from . import data
from .inversion import Inversion, equally_good
from .measured import MeasuredCurve, Observable, in_parts
from .result import Estimate, conclude
from .smoothing import Smooth
from .summary import summarised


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
        self._start(summarised(separations, list(counts)), detectors)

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
        found = in_parts(lambda part: function(at.ravel()[part]), at.size, self.n_detectors)
        return found.reshape(at.shape + found.shape[1:])[()]

    def moments(self, d: ArrayLike) -> Moments:
        """The smooth mean and derivative, shape (..., K), and covariance of one shot, at `d`."""
        mean, slope = (self._each(curve, d) for curve in (self._smooth.mean, self._smooth.slope))
        build = functools.partial(self._each, self._smooth.covariance, np.array(d, float))
        return Moments(mean, slope, build)

    def sensitivity(self, d: ArrayLike) -> Floats:
        """M per shot and per squared length, in the shape of `d`, less the bias from noise."""
        return self._each(lambda at: Observable(self._smooth, at).sensitivity, d)

    def coefficients(self, d: ArrayLike) -> Floats:
        """The weights of the optimal observable at `d`, at unit norm; shape (..., K)."""
        weights = self._each(lambda at: Observable(self._smooth, at).weights, d)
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
        curve = MeasuredCurve(self._smooth, *data.means(counts, shots, self.n_detectors)[:2])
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
        return conclude(inversion, fitted, chance, self.coefficients(at))[0]

    def save(self, path: PathLike) -> None:
        """Write the calibration as JSON, in the format that docs/files.md describes."""
        calibration_file.write(path, self._smooth.readings, self._detectors)

    @classmethod
    def load(cls, path: PathLike) -> Calibration:
        """Read a file written by `save`, in this or any earlier release."""
        calibration = cls.__new__(cls)
        calibration._start(*calibration_file.read(path))
        return calibration
