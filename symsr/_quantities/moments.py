"""Moments, sensitivity and optimal weights of a measurement."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from symsr._common import checks
from symsr._common.checks import Array, Floats
from symsr._numeric import engine
from symsr._numeric.engine import Points
from symsr._setups.measurement import Measurement
from symsr._setups.parameters import OFFSET, matrix_parameters, parameter_names
from symsr._setups.sources import Sources

ALIGNED = 1e-13  # the sine of an angle between offset and sources that is only rounding
_SIX_DIGITS = 1e-6
# The effects of an imbalance and of an offset first differ in the third order of d. Below this many
# waists, rounding hides that difference.
_ALIKE = 1e-4
ROUNDING_DECIDES = (
    "rounding decides here: the offset lies along the sources' axis, where the counts do not "
    "depend on the angle. The least misalignment lowers M by much. symsr.sensitivity takes the "
    "alignment as exact, while precise and symbolic take your floats as exact"
)


class Moments:
    """First and second moments of the counts of one shot, from `symsr.moments`.

    Attributes
    ----------
    mean : ndarray, shape (..., K)
        Counts per shot, dark counts included; with a `Readout`, in its reading units.
    derivative : ndarray, shape (..., K)
        Derivative of the mean with respect to the separation, per unit length.
    covariance : ndarray, shape (..., K, K)
        Built when it is first read.
    """

    def __init__(self, mean: Array, derivative: Array, build: Callable[[], Array]) -> None:
        self.mean, self.derivative, self._build = mean, derivative, build

    @functools.cached_property
    def covariance(self) -> Array:
        return self._build()

    def __repr__(self) -> str:
        return f"Moments(mean={self.mean!r}, derivative={self.derivative!r})"


def _covariance(columns: Array, diagonal: Array) -> Array:
    size = diagonal.shape[-1]
    checks.fits("a covariance", (*diagonal.shape, size))
    matrix: Array = columns.mT @ columns
    matrix[..., range(size), range(size)] += diagonal
    return matrix


def moments(d: ArrayLike, sources: Sources, measurement: Measurement) -> Moments:
    """Mean, derivative and covariance of the counts of one shot.

    Parameters
    ----------
    d : array_like
        Separation, >= 0, in the unit of the waist. It broadcasts against the setup.
    sources : Sources
    measurement : Demultiplexer or Camera

    Returns
    -------
    Moments
    """
    terms = engine.moments(Points.of(d, sources, measurement))
    build = functools.partial(_covariance, terms[..., 2:-1, :], terms[..., 1, :])
    return Moments(terms[..., 0, :], terms[..., -1, :], build)


def warn_if_rounding_decides(points: Points, unknown: Sequence[str]) -> None:
    """The angle may have no slope only because an offset is aligned to within rounding."""
    if "angle" not in unknown:
        return
    # The offset's component across the sources' axis is the difference of these two terms.
    x_term, y_term = points.offset_x * np.sin(points.angle), points.offset_y * np.cos(points.angle)
    if not np.any(aligned := abs(x_term - y_term) < ALIGNED * abs(x_term)):
        return
    is_flat = ~engine.moments(points, ["angle"])[..., -1, :].any(axis=-1)
    if np.any(aligned & is_flat & (points.separation > 0)):
        checks.warn(ROUNDING_DECIDES, RuntimeWarning)


def sensitivity(
    d: ArrayLike, sources: Sources, measurement: Measurement, *, unknown: Sequence[str] = ()
) -> Floats:
    """M = D^T inv(Gamma) D: the best estimate from mean counts has variance 1/(shots M).

    Parameters
    ----------
    d : array_like
        Separation, >= 0, in the unit of the waist. It broadcasts against the setup.
        At 0 the result is the limit from above.
    sources : Sources
    measurement : Demultiplexer or Camera
    unknown : sequence of str
        Parameters that are fitted along with the separation: "angle", "brightness",
        "imbalance", "offset_x", "offset_y" (or "offset" for both), "waist", "dark_counts" and
        "jitter".

    Returns
    -------
    float or ndarray
        Per shot and per squared length, in the broadcast shape.
    """
    points, names = Points.of(d, sources, measurement), parameter_names("unknown", unknown)
    if not names:
        return engine.sensitivity(points)[()]
    value, uncertainty = engine.joint_sensitivity(points, names)
    alike = "imbalance" in names and set(OFFSET) & set(names)
    tiny = alike and np.any((points.separation > 0) & (points.separation < _ALIKE * points.waist))
    if tiny or np.any(uncertainty > _SIX_DIGITS):
        warnings.warn(
            f"with {', '.join(names)} unknown, some of these sensitivities have fewer than six "
            "correct digits in float64; symsr.precise.sensitivity has them all",
            RuntimeWarning,
            stacklevel=2,
        )
    warn_if_rounding_decides(points, names)
    return value[()]


def coefficients(
    d: ArrayLike, sources: Sources, measurement: Measurement, *, unknown: Sequence[str] = ()
) -> Floats:
    """The weights inv(Gamma) D of the optimal observable, at unit norm.

    Parameters
    ----------
    d, sources, measurement, unknown
        As for `sensitivity`. With unknowns, the observable does not respond to them.

    Returns
    -------
    ndarray, shape (..., K)
        The observable grows with the separation. A detector with no signal and no noise
        has weight zero; all have, where the counts say nothing about the separation.
    """
    points = Points.of(d, sources, measurement)
    return engine.weights(points, parameter_names("unknown", unknown))


def moment_matrix(
    d: ArrayLike,
    sources: Sources,
    measurement: Measurement,
    parameters: Sequence[str] = ("separation",),
) -> Floats:
    """D^T inv(Gamma) D for several parameters; its inverse over shots is their covariance.

    Parameters
    ----------
    d, sources, measurement
        As for `sensitivity`.
    parameters : sequence of str
        "separation" and any of the unknowns of `sensitivity`, in the order wanted.

    Returns
    -------
    ndarray, shape (..., P, P)
        Per shot, and per unit of each of the two parameters.
    """
    names = matrix_parameters(parameters)
    return engine.moment_matrix(Points.of(d, sources, measurement), names)
