"""The camera."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from symsr._common import checks
from symsr._common.checks import Floats, Numbers

from .detectors import Offset, _Detectors
from .layout import Alternatives, Layout
from .optics import OwnOptics, basis_of
from .readout import Readout
from .records import pickled_as_public

MAX_PIXELS = 8192
DEFAULT_SIDE = 6.0  # waists


@pickled_as_public
@dataclass(frozen=True, eq=False, init=False)
class Camera(_Detectors):
    """A sensor of nx by ny pixels.

    Pixels are flattened with the x index first: pixel (i, j) is detector i * ny + j.

    Parameters
    ----------
    pixels : int or (int, int)
        Pixels along x and along y, at most 8192 each; one number stands for both.
    side : array_like, optional
        Length of the sensor along x, in the unit of the waist; 6 waists by default.
    dark_counts : array_like, shape () or (..., nx * ny) or (..., 1)
        Mean per pixel and shot.
    dark_statistics : {"thermal", "poisson"}
    offset : array_like, shape (..., 2)
        The sensor's centre, measured from the sources' midpoint.
    readout : Readout, optional
        By default the pixels count photons.
    height : array_like, optional
        Length of the sensor along y; by default the pixels are square. For a fully binned
        line give pixels=(nx, 1) and the height that is binned.
    optics : {"gaussian", "airy", "sinc"} or SampledOptics
        The PSF. A slit's ("sinc") is for a line sensor, pixels=(nx, 1), of whatever height.
    jitter : array_like
        The rms of a random, normally distributed offset along each axis, in the unit of the
        waist, and at most one waist.
    jitter_draws : int or inf
        Independent pointings in a shot, at most the sources' `temporal_modes`: 1 if the beam
        stands still during a shot, and inf if it shakes much faster.
    """

    pixels: int | tuple[int, int] = 50
    side: Numbers | None = None
    dark_counts: Numbers = 0.0
    dark_statistics: str = "thermal"
    offset: Offset = (0.0, 0.0)
    readout: Readout | None = None
    height: Numbers | None = None
    optics: str | OwnOptics = "gaussian"
    jitter: Numbers = 0.0
    jitter_draws: float = 1

    def __init__(
        self,
        pixels: int | Sequence[int] = 50,
        side: ArrayLike | None = None,
        dark_counts: ArrayLike = 0.0,
        dark_statistics: str = "thermal",
        offset: ArrayLike = (0.0, 0.0),
        readout: Readout | None = None,
        height: ArrayLike | None = None,
        optics: str | OwnOptics = "gaussian",
        jitter: ArrayLike = 0.0,
        jitter_draws: float = 1,
    ) -> None:
        if np.ndim(pixels) and np.shape(pixels) != (2,):
            raise ValueError(f"pixels must be one integer or two, (nx, ny), not {pixels!r}")
        counts = [checks.whole("pixels", n, 1, MAX_PIXELS) for n in np.array(pixels, object).flat]
        self._store("pixels", tuple(counts) if len(counts) == 2 else counts[0])
        for name, length in (("side", side), ("height", height)):
            self._store(name, None if length is None else checks.real(name, length, 0, strict=True))
        basis = basis_of(optics)
        basis.check_for_camera(self._pixels)
        self._store("optics", basis.name if isinstance(optics, str) else optics)
        self._store_jitter(jitter, jitter_draws)
        self._store_detectors(offset, dark_counts, dark_statistics, readout)

    def _laid_out(self, dark_counts: Alternatives, readout: Floats) -> Layout:
        return Layout(self.n_detectors, dark_counts, readout, basis_of(self.optics), self._pixels)

    @property
    def _pixels(self) -> tuple[int, int]:
        return self.pixels if isinstance(self.pixels, tuple) else (self.pixels, self.pixels)

    @property
    def n_detectors(self) -> int:
        """K, the length of the last axis of counts and coefficients."""
        return self._pixels[0] * self._pixels[1]

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        return super()._shapes() | {
            name: checks.shape_of(getattr(self, name)) for name in ("side", "height")
        }
