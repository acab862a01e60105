"""The slope of the photons' mean with respect to each parameter, with lengths in waists."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from symsr._common.checks import Floats
from symsr.generated.low_rank import _offset_slope, _parameter_slopes

from .points import Points, axes_of
from .terms import Contrast, PhotonTerms

# Not a parameter of the setup: the separation at a fixed centroid of the light.
CENTRED = "centred"
_AXES = {"offset_x": 0, "offset_y": 1}


class Instrument(Protocol):
    """The optics and the sorter, or the camera: the stages up to the photons."""

    def photon_terms(self, block: Points, along: int | None = None) -> PhotonTerms: ...

    def contrast(self, block: Points, along: int | None = None) -> Contrast: ...


def slopes(
    instrument: Instrument, block: Points, photons: PhotonTerms, names: Sequence[str]
) -> list[Floats]:
    """Each of shape (K, P)."""

    def slope(name: str) -> Floats:
        if name == "separation":
            return photons.slope
        if name == "brightness":
            return photons.mean / block.never_zero(block.brightness)
        if name == "angle":
            x, y = axes_of(block)
            along_x, along_y = (instrument.photon_terms(block, k).slope for k in range(2))
            one, other = along_y * x.half, along_x * y.half
            # For a round mode the two cancel, and their rounding must not pass for a slope.
            is_real = abs(one - other) > 64 * np.finfo(float).eps * abs(one)
            return np.where(is_real, 2 * (one - other), 0.0)
        contrast = instrument.contrast(block, _AXES.get(name))
        if name in _AXES:
            mean_slope = instrument.photon_terms(block, _AXES[name]).slope
            return _offset_slope(mean_slope, contrast.odd_slope, block.imbalance)  # type: ignore[no-any-return]
        found = _parameter_slopes(contrast.odd, contrast.even_slope, block.imbalance)
        return found[name == CENTRED]  # type: ignore[no-any-return]

    return [slope(name) for name in names]
