"""Smooth mean curves and covariances through readings at known separations."""

import numpy as np
from scipy.interpolate import BSpline, PchipInterpolator, make_lsq_spline

from symsr._common.checks import Floats

from .inverse import Inverse
from .record import Summary

_MAX_DEGREE = 5


def _smoother(readings: Summary, size: int) -> BSpline:
    """The weight of each separation's mean in a least-squares spline of `size` coefficients."""
    d, degree = readings.separations, min(size - 1, _MAX_DEGREE)
    # Averages of evenly spread ranks put data under every basis function.
    sites = np.interp(np.linspace(0, len(d) - 1, size), np.arange(len(d)), d)
    inner = [sites[k : k + degree].mean() for k in range(1, size - degree)]
    knots = np.r_[[d[0]] * (degree + 1), inner, [d[-1]] * (degree + 1)]
    return make_lsq_spline(d, np.eye(len(d)), knots, degree, w=np.sqrt(readings.independent_shots))


class Smooth:
    """Least-squares splines through the means. They are linear, so their noise is known exactly.

    The methods take n separations, and give arrays of shape (n, K) or (n, K, K).
    """

    def __init__(self, readings: Summary) -> None:
        self.readings = readings
        d, covariances = readings.separations, readings.covariances
        self._spreads = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
        self._spread_at = PchipInterpolator(d, self._spreads)
        # A detector that saw no count at one separation is not noiseless there.
        self._floor = readings.steps**2 / readings.shots.min()
        needed = self._size_needed()
        # One more coefficient than the data ask for trades hidden bias for known noise.
        self._weights = _smoother(readings, min(needed + 1, len(d)))
        self.has_spare = needed + 1 < len(d)  # else the curves go through every point
        # With no point to spare, the last coefficient's effect measures what may be missing.
        self._coarser = _smoother(readings, needed - 1) if needed == len(d) else None

    def _size_needed(self) -> int:
        """The number of spline coefficients that the data ask for.

        One more must lower the chi-square of all detectors by 2 for each (Akaike's criterion),
        or that of the best observable by 4, which is two standard errors.
        """
        r = self.readings
        sizes = np.arange(2, len(r.separations) + 1)
        fits = np.array([_smoother(r, int(size))(r.separations) @ r.means for size in sizes])
        slopes = np.gradient(r.means, r.separations, axis=0)
        overall, along = np.zeros((2, len(sizes)))
        for j, shots in enumerate(r.independent_shots):
            vectors = np.vstack([r.means[j] - fits[:, j], slopes[j]]).T
            products = (
                vectors.T
                @ Inverse((r.covariances[j] + np.diag(self._floor))[None]).times(vectors[None])[0]
            )
            overall += shots * np.diagonal(products)[:-1]
            along += shots * products[-1, :-1] ** 2 / max(products[-1, -1], 1e-300)
        detectors = np.count_nonzero(r.steps)
        for_all = sizes[np.argmin(overall + 2 * detectors * sizes)]
        return int(max(for_all, sizes[np.argmin(along + 4 * sizes)]))

    def _combined(self, weights: Floats) -> Floats:
        # With the first row subtracted, a constant detector has no slope even by rounding.
        return np.asarray(weights @ (self.readings.means - self.readings.means[0]))

    def _noise(self, one: Floats, other: Floats) -> Floats:
        shares = one * other / self.readings.independent_shots
        return np.tensordot(shares, self.readings.covariances, 1)

    def mean(self, d: Floats) -> Floats:
        return np.asarray(self.readings.means[0] + self._combined(self._weights(d)))

    def signal(self, d: Floats) -> Floats:
        """The part of `mean` that follows the source's power."""
        assert self.readings.background is not None
        return self.mean(d) - self.readings.background.mean

    def correlation_time(self, d: Floats) -> Floats:
        """The correlation time in rows, shape (n,)."""
        return np.interp(d, self.readings.separations, self.readings.correlation_times)

    def slope(self, d: Floats) -> Floats:
        return self._combined(self._weights(d, 1))

    def secant(self, d: Floats) -> tuple[Floats, Floats]:
        """The slope over one spacing of the separations, and its covariance with `slope`.

        At the ends of the range a spline's own slope is mostly noise, and at zero there is
        none: weights made from it could point the wrong way.
        """
        known = self.readings.separations
        width = np.interp(d, known, np.gradient(known))
        low = np.clip(d - width / 2, known[0], known[-1] - width)
        weights = (self._weights(low + width) - self._weights(low)) / width[:, None]
        return self._combined(weights), self._noise(weights, self._weights(d, 1))

    def noise(self, d: Floats) -> Floats:
        """The covariance of `mean` that comes from the calibration's own shots."""
        noise = self._noise(self._weights(d), self._weights(d))
        if self._coarser is not None:
            missing = self._combined(self._weights(d) - self._coarser(d))
            noise = noise + missing[:, :, None] * missing[:, None]
        return noise

    def covariance(self, d: Floats) -> Floats:
        """One shot's covariance. Interpolating spreads and correlations apart keeps it positive."""
        r = self.readings
        j = np.clip(np.searchsorted(r.separations, d), 1, len(r.separations) - 1)
        share = (d - r.separations[j - 1]) / (r.separations[j] - r.separations[j - 1])
        spread, parts = self._spread_at(d), []
        for k, weight in ((j - 1, 1 - share), (j, share)):
            scale = spread / np.where(self._spreads[k] > 0, self._spreads[k], np.inf)
            parts.append(part := r.covariances[k])  # a copy, so it is scaled in place
            part *= (weight[:, None] * scale)[:, None]
            part *= scale[..., None]
        total = np.add(parts[0], parts[1], out=parts[0])
        np.einsum("nkk->nk", total)[:] = spread**2 + self._floor
        return np.asarray(total)
