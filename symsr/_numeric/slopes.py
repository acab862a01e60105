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
    """The optics and the sorter, or the camera: the stages up to the photons, for one block.

    With `along`, the slopes are for sources that part along x (0) or y (1) only.
    """

    def photon_terms(self, along: int | None = None) -> PhotonTerms: ...

    def contrast(self, along: int | None = None) -> Contrast: ...


class _Shared:
    """What the slopes are made of. Each piece is computed when the first of them asks for it."""

    def __init__(self, instrument: Instrument, block: Points, photons: PhotonTerms) -> None:
        self.instrument, self.block, self.photons = instrument, block, photons
        self.parting = functools.cache(lambda axis: instrument.photon_terms(axis).slope)
        self.contrast = functools.cache(instrument.contrast)


def _by_brightness(shared: _Shared) -> Floats:
    return shared.photons.mean / shared.block.never_zero(shared.block.brightness)


def _by_angle(shared: _Shared) -> Floats:
    """A rotation parts the sources along y in proportion to their distance along x, and so on."""
    x, y = axes_of(shared.block)
    slope, size = _angle_slope(shared.parting(0), shared.parting(1), x.half, y.half)
    # For a round mode its two terms cancel, and their rounding must not pass for a slope.
    return np.where(abs(slope) > ROUNDING * abs(size), slope, 0.0)


def _by_offset(axis: int, shared: _Shared) -> Floats:
    odd_slope = shared.contrast(axis).odd_slope
    return _offset_slope(shared.parting(axis), odd_slope, shared.block.imbalance)  # type: ignore[no-any-return]


def _from_contrast(row: int, shared: _Shared) -> Floats:
    """One kernel gives the slope for the imbalance (row 0) and that for `CENTRED` (row 1)."""
    contrast = shared.contrast()
    return _parameter_slopes(contrast.odd, contrast.even_slope, shared.block.imbalance)[row]  # type: ignore[no-any-return]


def _by_waist(shared: _Shared) -> Floats:
    """The mean depends on all lengths in units of the waist alone, a sensor's size among them."""
    block, instrument = shared.block, shared.instrument
    if isinstance(block.measurement, Camera) and block.layout.basis is GAUSSIAN:
        from . import camera

        return camera.waist_slope(block)
    by_x, by_y = (_by_offset(axis, shared) for axis in range(2))
    (x, y), distance = axes_of(block), 2 * half_distance(block)
    slope: Floats = _sorter_waist_slope(
        shared.photons.slope, by_x, by_y, distance, -x.middle, -y.middle
    )
    return slope - instrument.growth() if hasattr(instrument, "growth") else slope


_SLOPES: dict[str, Callable[[_Shared], Floats | None]] = {
    "separation": lambda shared: shared.photons.slope,
    "angle": _by_angle,
    "brightness": _by_brightness,
    "imbalance": functools.partial(_from_contrast, 0),
    "offset_x": functools.partial(_by_offset, 0),
    "offset_y": functools.partial(_by_offset, 1),
    "waist": _by_waist,
    "dark_counts": lambda _: None,  # they come after the photons, in `detectors`
    CENTRED: functools.partial(_from_contrast, 1),
}


def needs_contrast(names: Sequence[str]) -> bool:
    return not set(names) <= {"separation", "angle", "brightness", "dark_counts"}


def slopes(
    instrument: Instrument, block: Points, photons: PhotonTerms, names: Sequence[str]
) -> list[Floats | None]:
    """The slope for each of the named parameters, shape (outputs, P)."""
    shared = _Shared(instrument, block, photons)
    return [handled(name, _SLOPES, "the engine")(shared) for name in names]
