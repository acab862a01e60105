"""The slope of the photons' mean with respect to each parameter, with lengths in waists."""

import functools
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from symsr._common.checks import Floats
from symsr._setups.camera import Camera
from symsr._setups.optics import GAUSSIAN
from symsr._setups.parameters import handled
from symsr.generated.low_rank import (
    _angle_slope,
    _offset_slope,
    _parameter_slopes,
    _sorter_waist_slope,
)

from .points import Points, axes_of, half_distance
from .terms import ROUNDING, Contrast, PhotonTerms

# Not a parameter of the setup: the separation, with the centroid of the light held fixed.
CENTRED = "centred"


class Instrument(Protocol):
    """The optics and the sorter, or the camera: the stages up to the photons."""

    def photon_terms(self, block: Points, along: int | None = None) -> PhotonTerms: ...

    def contrast(self, block: Points, along: int | None = None) -> Contrast: ...


def _by_separation(instrument: Instrument, block: Points, photons: PhotonTerms) -> Floats:
    return photons.slope


def _by_brightness(instrument: Instrument, block: Points, photons: PhotonTerms) -> Floats:
    return photons.mean / block.never_zero(block.brightness)


def _by_angle(instrument: Instrument, block: Points, photons: PhotonTerms) -> Floats:
    """A rotation parts the sources along y in proportion to their distance along x, and so on."""
    x, y = axes_of(block)
    along_x, along_y = (instrument.photon_terms(block, k).slope for k in range(2))
    slope, size = _angle_slope(along_x, along_y, x.half, y.half)
    # For a round mode its two terms cancel, and their rounding must not pass for a slope.
    return np.where(abs(slope) > ROUNDING * abs(size), slope, 0.0)


def _by_offset(axis: int, instrument: Instrument, block: Points, photons: PhotonTerms) -> Floats:
    parting, contrast = instrument.photon_terms(block, axis), instrument.contrast(block, axis)
    return _offset_slope(parting.slope, contrast.odd_slope, block.imbalance)  # type: ignore[no-any-return]


def _from_contrast(row: int, instrument: Instrument, block: Points, photons: PhotonTerms) -> Floats:
    """One kernel gives the slope for the imbalance (row 0) and that for `CENTRED` (row 1)."""
    contrast = instrument.contrast(block)
    return _parameter_slopes(contrast.odd, contrast.even_slope, block.imbalance)[row]  # type: ignore[no-any-return]


def _by_waist(instrument: Instrument, block: Points, photons: PhotonTerms) -> Floats:
    """The mean depends on all lengths in units of the waist alone, a sensor's size among them."""
    if isinstance(block.measurement, Camera) and block.layout.basis is GAUSSIAN:
        from . import camera

        return camera.waist_slope(block)
    by_offsets = [_by_offset(axis, instrument, block, photons) for axis in range(2)]
    (x, y), distance = axes_of(block), 2 * half_distance(block)
    slope: Floats = _sorter_waist_slope(photons.slope, *by_offsets, distance, -x.middle, -y.middle)  # type: ignore[call-arg]
    return slope - instrument.growth() if hasattr(instrument, "growth") else slope


_SLOPES: dict[str, Callable[[Instrument, Points, PhotonTerms], Floats | None]] = {
    "separation": _by_separation,
    "angle": _by_angle,
    "brightness": _by_brightness,
    "imbalance": functools.partial(_from_contrast, 0),
    "offset_x": functools.partial(_by_offset, 0),
    "offset_y": functools.partial(_by_offset, 1),
    "waist": _by_waist,
    "dark_counts": lambda *_: None,  # they come after the photons, in `detectors`
    CENTRED: functools.partial(_from_contrast, 1),
}


def slopes(
    instrument: Instrument, block: Points, photons: PhotonTerms, names: Sequence[str]
) -> list[Floats | None]:
    """The slope for each of the named parameters, shape (outputs, P)."""
    return [handled(name, _SLOPES, "the engine")(instrument, block, photons) for name in names]
