"""Moments, sensitivity and optimal weights of a measurement."""

import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from symsr import _checks as checks
from symsr._checks import Array
from symsr._setups import Demultiplexer, Measurement, Sources, parameter_names

from . import engine
from .points import Points


class Moments:
    """First and second moments of the counts of one shot, from `symsr.moments`.

    Attributes
    ----------
    mean : ndarray, shape (..., K)
        Counts per shot, dark counts included.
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


def moments(d: Any, sources: Sources, measurement: Measurement) -> Moments:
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
    points, model = Points.of(d, sources, measurement), engine.model_of(measurement)
    terms = engine.run(
        engine.terms_task(["separation"]), model, points, (5, model.detectors), "moments"
    )
    light, dark = terms[..., 0, :] + terms[..., 1, :], measurement.dark_counts
    build = functools.partial(_covariance, terms[..., :4, :], light + model.dark_variance(dark))
    return Moments(light + dark, terms[..., 4, :], build)


def sensitivity_at(
    points: Points, measurement: Measurement, unknown: Sequence[str], warn: bool = False
) -> Array:
    """M at checked points; `warn` of any whose digits the unknowns have eaten."""
    model = engine.model_of(measurement)
    if not unknown:
        return engine.sensitivity(model, points)
    both = engine.run(engine.sensitivity_task(unknown), model, points, (2,))
    # Imbalance and offset differ only in the third order of d, which rounding then hides.
    alike = "imbalance" in unknown and any(name.startswith("offset") for name in unknown)
    tiny = alike and np.any((points.separation > 0) & (points.separation < 1e-4 * points.waist))
    if warn and (tiny or np.any(both[..., 1] > 1e-6)):
        warnings.warn(
            f"with {', '.join(unknown)} unknown, some of these sensitivities have fewer than six "
            "correct digits in float64; symsr.precise.sensitivity has them all",
            RuntimeWarning,
            stacklevel=3,
        )
    return both[..., 0]


def sensitivity(
    d: Any, sources: Sources, measurement: Measurement, *, unknown: Sequence[str] = ()
) -> Any:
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
        "imbalance", "offset_x", "offset_y", or "offset" for both.

    Returns
    -------
    float or ndarray
        Per shot and per squared length, in the broadcast shape.
    """
    if (
        isinstance(d, float | int)
        and type(unknown) is tuple
        and not unknown
        and type(measurement) is Demultiplexer
        and type(sources) is Sources
        and sources._shape == () == measurement._shape
    ):
        width = 2 * sources.waist
        x = checks.real("separation", d, 0) / width
        value = engine.model_of(measurement).single(x, sources)  # type: ignore[attr-defined]
        if value > engine.SMALL:
            return np.float64(value / width / width)
    names = parameter_names("unknown", unknown)
    return sensitivity_at(Points.of(d, sources, measurement), measurement, names, warn=True)[()]


def coefficients_at(points: Points, measurement: Measurement, unknown: Sequence[str]) -> Array:
    """The optimal weights at checked points."""
    task, model = engine.weights_task(unknown), engine.model_of(measurement)
    return engine.run(task, model, points, (model.detectors,), "coefficients")


def coefficients(
    d: Any, sources: Sources, measurement: Measurement, *, unknown: Sequence[str] = ()
) -> Array:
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
    return coefficients_at(points, measurement, parameter_names("unknown", unknown))


def moment_matrix(
    d: Any, sources: Sources, measurement: Measurement, parameters: Sequence[str] = ("separation",)
) -> Array:
    """D^T inv(Gamma) D for several parameters; its inverse over shots is their covariance.

    Parameters
    ----------
    d, sources, measurement
        As for `sensitivity`.
    parameters : sequence of str
        Any of "separation", "angle", "brightness", "imbalance", "offset_x" and "offset_y",
        in the order wanted; "offset" stands for the last two.

    Returns
    -------
    ndarray, shape (..., P, P)
        Per shot, and per unit of each of the two parameters.
    """
    names = parameter_names("parameters", parameters)
    if not names:
        raise ValueError("parameters must name at least one parameter")
    points = Points.of(d, sources, measurement)
    return engine.run(
        engine.matrix_task(names), engine.model_of(measurement), points, (len(names),) * 2
    )
