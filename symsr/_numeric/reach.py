"""How far a measurement sees. That is how far a search for the separation must go.

A length in the wrong unit would make that search endless, so it is caught here.
"""

import math

import numpy as np

from symsr._common import checks
from symsr._common.checks import Flags, Floats
from symsr._setups.camera import Camera
from symsr._setups.measurement import layout_of
from symsr._setups.optics import GAUSSIAN
from symsr._setups.sampled import SampledBasis

from .points import Points

# All in waists.
_SPOT = 4.0  # an image has no light farther from its centre
# Beyond the modes or the sensor. A camera's search is slow where hardly any light arrives.
_MAX_OFFSET, _MAX_CAMERA_OFFSET = 100.0, 10.0
_LARGE_SENSOR, _TINY_SENSOR = 500.0, 0.01
_MAX_SENSOR = 1e12  # no mistake of units makes one larger
_CENTRE = 20.0  # the part of a large, coarse sensor that is searched
_ADVICE = "is it in the same unit as the waist?"


def _sides(points: Points, camera: Camera) -> dict[str, tuple[Floats, Flags]]:
    """A sensor's side and height, each flagged where it is large and a spot fits in a pixel."""
    lengths = zip(
        ("side", "height"), map(np.asarray, points.sensor()), layout_of(camera).pixels, strict=True
    )
    return {
        name: (length, np.asarray(length > max(_LARGE_SENSOR, _SPOT * pixels)))
        for name, length, pixels in lengths
    }


def radius(points: Points) -> Floats:
    """The radius of the region that the modes or the sensor cover, in waists."""
    measurement = points.measurement
    if isinstance(measurement, Camera):
        return np.asarray(np.hypot(*points.sensor()) / 2)
    if isinstance(basis := layout_of(measurement).basis, SampledBasis):
        return np.asarray(max(basis.reach.min() - _SPOT, 0.0))
    # A Gaussian mode of order n peaks sqrt(n) waists out, one behind an aperture n/2,
    # with a long tail.
    order = int(abs(layout_of(measurement).indices).sum(axis=0).max())
    return np.asarray(math.sqrt(order) if layout_of(measurement).basis is GAUSSIAN else order + 4.0)


def _offset(points: Points) -> Floats:
    with np.errstate(over="ignore"):
        return np.asarray(np.hypot(points.offset_x, points.offset_y) / points.waist)


def farthest(points: Points) -> Floats:
    """In waists, a separation beyond which the measurement has lost sight of the sources."""
    reach = _offset(points) + radius(points)
    if isinstance(points.measurement, Camera):
        for _, is_coarse in _sides(points, points.measurement).values():
            reach = np.where(is_coarse, _CENTRE, reach)
    return np.asarray(2 * (reach + _SPOT))


def check_lengths(points: Points, category: type[Warning]) -> None:
    """Name an offset, a side or a height that is out of all proportion to the waist."""
    limit = _MAX_CAMERA_OFFSET if isinstance(points.measurement, Camera) else _MAX_OFFSET
    offset, reach = np.broadcast_arrays(_offset(points), radius(points))
    outside = offset - reach  # how far the sources' midpoint lies beyond the modes or the sensor
    if outside.max(initial=0) > _SPOT:
        problem = (
            f"offset is {offset.flat[outside.argmax()]:.3g} waists, so the detectors look past "
            f"the sources: {_ADVICE}"
        )
        if outside.max() > limit:
            raise ValueError(problem)
        checks.warn(problem, category)
    if not isinstance(points.measurement, Camera):
        return
    for name, (length, is_coarse) in _sides(points, points.measurement).items():
        if length.max(initial=0) > _MAX_SENSOR:
            raise ValueError(f"the camera's {name} is {length.max():.3g} waists: {_ADVICE}")
        if is_coarse.any():
            problem = f"{length.max():.3g} waists, and only the middle of that is searched"
        elif length.min(initial=1) < _TINY_SENSOR:
            problem = f"{length.min():.3g} waists"
        else:
            continue
        checks.warn(f"the camera's {name} is {problem}: {_ADVICE}", category)
        return
