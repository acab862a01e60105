"""Optics that are given as arrays."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from symsr._common import checks
from symsr._common.checks import Array, Flags, Floats, Numbers
from symsr.generated.quantum import _F_Q_from_loss

from .optics import Basis, OwnOptics
from .records import Record, pickled_as_public

_MOST_SAMPLES = 2048  # along each axis
# The intensity on the grid's edge over its peak, and the share of the power in the outer tenth of
# the grid's band of frequencies. The first of each pair gives a warning, and the second an error.
# They let an Airy pattern pass that is cut off at 6 waists, or sampled at 0.9 of the critical step.
_EDGE, _ALIASED, _OUTER_BAND = (2e-3, 1e-2), (1e-3, 1e-2), 0.9
# The share of a spectrum's power that may differ between q and -q. The quantum bound assumes none,
# and is off by about its square.
_ASYMMETRY = 0.02
_RIPPLE = 0.01  # half of how much the sum over the pixels may vary as a source crosses one
_SKEWED = 1e-3  # the largest overlap of two modes: the excess that a crosstalk matrix may have


class SampledBasis(Basis):
    """The arrays of a `SampledOptics`, normalised."""

    name, label = "sampled", "M"

    def __init__(self, psf: Array, step: float, modes: Array | None, is_image: bool) -> None:
        self.psf, self.step, self.mode_fields, self.is_image = psf, step, modes, is_image
        self.limit = self.default_index = 0 if modes is None else len(modes) - 1
        self.rule = f"0 <= n <= {self.limit} and m = 0"

    @property
    def reach(self) -> Floats:
        """How far the grid extends from its origin along x and y, in waists."""
        return np.asarray(self.step * np.array(self.psf.shape) / 2)

    @functools.cached_property
    def noise(self) -> float:
        """The rms noise of an image, as its highest frequencies show it; 0 for a field."""
        if not self.is_image:
            return 0.0
        power = abs(np.fft.fft2(self.psf, norm="ortho")) ** 2
        # The spectrum's corner lies farthest from the PSF's own frequencies.
        return float(np.sqrt(power[np.ix_(*map(_is_high, power.shape))].mean()))

    def check_pixels(self, pitches: Sequence[Numbers]) -> None:
        """Pixels that are wider than those of an image would not add up to its light."""
        for axis, pitch in enumerate(pitches if self.is_image else ()):
            profile, turn = self.psf.sum(axis=1 - axis), 2 * np.pi * self.step / np.max(pitch)
            ripple = abs(profile @ np.exp(1j * turn * np.arange(len(profile)))) / profile.sum()
            if turn < np.pi and ripple > _RIPPLE:
                raise ValueError(
                    f"an image holds the blur of the pixels that took it, but along {'xy'[axis]} "
                    f"these are {2 * np.pi / turn:.3g} of its steps wide: bin it as the frames are"
                )

    def check_for_sorter(self) -> None:
        if self.mode_fields is None:
            raise ValueError(
                "a sorter needs the PSF's complex amplitude and its modes: give "
                "SampledOptics(field, step, modes)"
            )

    def check_for_camera(self, pixels: tuple[int, int]) -> None:
        """Any camera will do."""

    def quantum_bound(self, *setup: ArrayLike) -> Floats:
        """From the PSF's power spectrum, whose Fourier transform is the overlap of two images."""
        if self.is_image:
            raise ValueError("the quantum bound needs the PSF's complex field, not an image")
        # The padding keeps the overlap from repeating within the grid's width.
        power = abs(np.fft.fft2(self.psf, [2 * n + 1 for n in self.psf.shape])) ** 2
        power /= power.sum()
        x, y = (2 * np.pi * np.fft.fftfreq(n, self.step) for n in power.shape)
        if abs(power - np.roll(power[::-1, ::-1], 1, (0, 1))).sum() > _ASYMMETRY:
            raise ValueError(
                "the quantum bound needs a real autocorrelation, and so a pupil that is lit "
                "symmetrically about its centre"
            )
        points, found = np.broadcast(*setup), []
        for d, brightness, imbalance, angle, waist in points:
            q = np.add.outer(x * np.cos(angle), y * np.sin(angle))
            # Images that are farther apart than the grid is wide no longer overlap.
            width = 2 / (abs(np.array([np.cos(angle), np.sin(angle)])) / self.reach).max()
            phase = q * min(d / waist, width)
            gap = np.sum(power * 2 * np.sin(phase / 2) ** 2)
            overlap = gap * (2 - gap), -np.sum(power * q * np.sin(phase)), np.sum(power * q * q)
            found.append(_F_Q_from_loss(*overlap, brightness, imbalance) / waist**2)
        return np.reshape(found, points.shape)


def _is_high(count: int) -> Flags:
    """Which frequencies of so many samples lie in the outer band."""
    frequencies = abs(np.fft.fftfreq(count))
    return np.asarray(frequencies > _OUTER_BAND * frequencies.max())


def _samples(name: str, values: ArrayLike, axes: int, kinds: str) -> Array:
    """The checked array, scaled to a largest entry of 1 in each image."""
    array = checks.numbers(name, values, kinds)
    if array.ndim != axes or not array.size or not min(array.shape[-2:]) >= 4:
        wanted = "(modes, nx, ny)" if axes == 3 else "(nx, ny)"
        raise ValueError(
            f"{name} must have shape {wanted} with 4 or more samples a side, not {array.shape}. "
            "For an HCIPy field give field.shaped.T"
        )
    if max(array.shape[-2:]) > _MOST_SAMPLES:
        raise ValueError(f"{name} has over {_MOST_SAMPLES} samples a side: crop or thin it")
    if not np.isfinite(array).all():
        place = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        raise ValueError(f"{name} has a NaN or an infinity at {place}: fill in that sample")
    if not (largest := abs(array).max(axis=(-2, -1), keepdims=True)).all():
        raise ValueError(f"{name} must not be zero everywhere, in any of its images")
    return np.asarray(array / largest)


def _complain(problem: str, value: float, limits: tuple[float, float]) -> None:
    if value > limits[1]:
        raise ValueError(problem)
    if value > limits[0]:
        checks.warn(problem, UserWarning)


def _check_grid(name: str, samples: Array, is_image: bool = False) -> None:
    """A band-limited function is fixed by its samples only if they are dense and wide enough."""
    sides = *samples[[0, -1]], *samples.T[[0, -1]]
    # Along an image's edge the mean counts, since its noise is no sign of a small grid.
    edge = max(float(abs(side.mean()) if is_image else abs(side).max() ** 2) for side in sides)
    _complain(
        f"the grid is too small for {name}, which has {edge:.2g} of its peak intensity on the "
        f"edge: take a wider one{', and subtract any background' if is_image else ''}",
        edge,
        _EDGE,
    )
    power = abs(np.fft.fft2(samples)) ** 2
    share = float(power[np.logical_or.outer(*map(_is_high, power.shape))].sum() / power.sum())
    _complain(
        f"the grid is too coarse for {name}, which has {share:.2g} of its power at the highest "
        "frequencies: take a smaller step, or filter out the noise",
        share,
        _ALIASED,
    )


def _check_orthogonal(modes: Array) -> None:
    """The modes have unit norm as vectors."""
    rows = modes.reshape(len(modes), -1)
    overlaps = abs(np.triu(rows.conj() @ rows.T, 1))
    if overlaps.max() > _SKEWED:
        i, j = np.unravel_index(overlaps.argmax(), overlaps.shape)
        raise ValueError(
            f"the modes {i} and {j} are not orthogonal, but overlap by {overlaps[i, j]:.2g}, so "
            "they would count some light twice: orthogonalise them, and give any real mixing as "
            "the sorter's crosstalk"
        )


@pickled_as_public
@dataclass(frozen=True, eq=False, init=False, repr=False)
class SampledOptics(Record, OwnOptics):
    """A PSF, and for a sorter its modes, as arrays. Pass it as a measurement's `optics`.

    The samples are taken as band-limited, and as zero outside their grid. All are normalised for
    you, so the brightness counts the light within the grid.

    Parameters
    ----------
    field : array_like, shape (nx, ny)
        The complex amplitude of one source's image, indexed [x, y]. The source is at the index
        (nx // 2, ny // 2).
    step : float
        The distance between samples, in waists. What you call the waist is your choice.
    modes : array_like, shape (modes, nx, ny), optional
        A sorter's orthogonal modes on the same grid. They are called (0, 0), (1, 0), and so on.
    """

    field: Array
    step: float
    modes: Array | None = None

    def __init__(self, field: ArrayLike, step: float, modes: ArrayLike | None = None) -> None:
        psf, fields = _samples("field", field, 2, "iufc"), None
        self._store("step", checks.scalar("step", step, 0, strict=True))
        _check_grid("the field", psf)
        if modes is not None:
            fields = _samples("modes", modes, 3, "iufc")
            if fields.shape[1:] != psf.shape:
                raise ValueError(
                    f"modes must be on the field's grid of {psf.shape}, not {fields.shape[1:]}"
                )
            for k, mode in enumerate(fields):
                _check_grid(f"mode {k}", mode)
            fields = fields / np.linalg.norm(fields, axis=(1, 2), keepdims=True)
            _check_orthogonal(fields)
            fields = fields / self.step
        self._store("field", checks.numbers("field", field, "iufc"))
        self._store("modes", None if modes is None else checks.numbers("modes", modes, "iufc"))
        psf = psf / np.linalg.norm(psf) / self.step
        self._store("_basis", SampledBasis(psf, self.step, fields, is_image=False))

    @classmethod
    def from_image(cls, image: ArrayLike, step: float) -> SampledOptics:
        """Take the PSF from a calibration star or bead, for cameras and Poisson light only.

        Parameters
        ----------
        image : array_like, shape (nx, ny)
            One source as the pixels record it, without background, indexed [x, y]. The source
            counts as being at the index (nx // 2, ny // 2).
        step : float
            The distance between samples, in waists: the camera's pixel, unless the image was
            made finer by dithering.

        Returns
        -------
        SampledOptics
            Its `field` is the image.
        """
        made, psf = object.__new__(cls), _samples("image", image, 2, "iuf")
        made._store("step", checks.scalar("step", step, 0, strict=True))
        made._store("field", checks.numbers("image", image))
        if psf.sum() <= 0:
            raise ValueError("image must hold light, but its sum is not positive")
        _check_grid("the image", psf, is_image=True)
        psf = psf / psf.sum() / made.step**2
        made._store("_basis", SampledBasis(psf, made.step, None, is_image=True))
        return made

    def _key(self) -> tuple[object, ...]:
        return (*super()._key(), self._is_image)

    @property
    def _is_image(self) -> bool:
        return self._basis.is_image

    def __reduce__(self) -> tuple[object, ...]:
        if self._is_image:
            return SampledOptics.from_image, (self.field, self.step)
        return super().__reduce__()

    def __repr__(self) -> str:
        kind = "an image" if self._is_image else "a field"
        modes = "" if self.modes is None else f", with {len(self.modes)} modes"
        return f"<SampledOptics: {kind} of shape {self.field.shape}, step {self.step:g}{modes}>"
