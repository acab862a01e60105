"""The sorter: from the fields in its modes, through crosstalk, to the photons at its outputs."""

import functools
from collections.abc import Sequence

import numpy as np

from symsr._common.checks import Array, Flags, Floats
from symsr._setups.optics import AIRY, GAUSSIAN, SINC
from symsr._setups.sampled import SampledBasis
from symsr.generated import low_rank

from .optics import gaussian
from .optics.pairs import Gradients
from .points import Axis, Points, axes_of
from .terms import FAINT, Contrast, Fields, PhotonTerms
from .wide import OFF_NODE

# Somewhat beyond this many waists from the axis, an image's overlaps underflow.
_FAR = 25
# A field that changes faster than this carries information, however faint it is.
_STEEP = 1e-50


class Outputs:
    """A block's `Instrument`. One pass through the optics serves all its slopes.

    The contrast needs the fields of equally bright sources. To take them from the others would
    cancel, so the same pass gives them, as those of a second imbalance.
    """

    def __init__(self, block: Points, with_contrast: bool = False) -> None:
        self._block, self._axes = block, axes_of(block)
        imbalances = np.outer([1, 0] if with_contrast else [1], block.imbalance)
        both = block.replace(shape=(len(imbalances), block.size), imbalance=imbalances)
        self._fields = _optics(both, self._axes)
        self._values = [_mixed(block, self._fields.values[:, :, k]) for k in range(len(imbalances))]

    def photon_terms(self, along: int | None = None) -> PhotonTerms:
        values, slopes = self._at_outputs(0, along)
        terms = _from_fields(values, slopes)
        if self._block.wide or along is not None:
            return terms
        redo = sum(abs(axis.middle) + abs(axis.half) for axis in self._axes) > _FAR
        if not (mean := terms.mean).min() > FAINT:
            redo |= ((mean < FAINT) & (abs(slopes).sum(axis=(0, 1)) > _STEEP)).any(axis=0)
        return terms._replace(redo=redo)

    def contrast(self, along: int | None = None) -> Contrast:
        values, slopes = self._at_outputs(1, along)
        # For the even field a and the odd field b, the kernel's slope is that of |a|^2 + |b|^2.
        # Given (b', a') for (a', b'), it is that of the mean's odd part, 2 Re(conj(a) b).
        return Contrast(self._odd, *(_from_fields(values, s).slope for s in (slopes, slopes[::-1])))

    @functools.cached_property
    def _odd(self) -> Floats:
        """Given (b, a) for the slopes of the fields (a, b), the kernel's slope is twice this."""
        columns, twice, _ = _from_fields(self._values[1], self._values[1][::-1])
        rounding = (8 * np.finfo(float).eps) ** 2 * columns[0] * columns[1]
        return np.where(twice * twice > rounding, twice / 2, 0.0)

    def _at_outputs(self, row: int, along: int | None) -> Fields:
        """The fields and their slopes after the crosstalk, at one of the imbalances.

        Each is indexed [field, real or imaginary part, output, point]. Real fields have one part.
        """
        by_axis, (x, y) = [slope[:, :, row] for slope in self._fields[1:]], self._axes
        if along is None:
            slopes = _mixed(self._block, x.direction * by_axis[0] + y.direction * by_axis[1])
        else:
            slopes = _mixed(self._block, by_axis[along])
        values = self._values[row]
        if self._block.wide:
            # An output that goes dark at just this separation counts with its limit.
            values = np.where((values == 0).all(axis=(0, 1)), OFF_NODE * slopes, values)
        return Fields(values, slopes)


def unlit(block: Points) -> Flags | bool:
    """The outputs that get no light at any separation: modes across the sources' line."""
    layout = block.layout
    mixes = layout.crosstalk is not None or layout.power_crosstalk is not None
    if mixes or layout.basis not in (GAUSSIAN, AIRY):
        return False
    m = layout.indices[1, :, None]
    across = m > 0 if layout.basis is GAUSSIAN else m < 0
    return np.asarray(across & (np.sin(block.angle) == 0) & (block.offset_y == 0))


def _optics(block: Points, axes: Sequence[Axis]) -> Gradients:
    layout = block.layout
    if layout.basis is GAUSSIAN:
        return gaussian.fields(block, axes, layout.indices)
    from .optics import apertures, own_optics, sampled_modes

    if isinstance(layout.basis, SampledBasis):
        return sampled_modes.fields(block, axes, layout.indices)
    if layout.basis in (AIRY, SINC):
        return apertures.fields(block, axes, layout.indices)
    return own_optics.fields(layout.basis, block, axes, layout.indices)


def _mixed(block: Points, amplitudes: Array) -> Floats:
    """Apply the crosstalk to fields of shape (2, modes, P), giving (2, parts, outputs, P)."""
    layout = block.layout
    if layout.crosstalk is None:
        return _parts(amplitudes)
    # Points that share a matrix come in runs, and each run takes one matrix product.
    run, matrices = block.run_length(), layout.crosstalk.rows
    if len(matrices) > 1:
        matrices = matrices[np.asarray(block.crosstalk_row, np.intp)[::run]]
    runs = amplitudes.reshape(2, -1, block.size // run, run).transpose(0, 2, 1, 3)
    if np.iscomplexobj(amplitudes):
        mixed = _parts(matrices @ runs)
    else:  # two real products take half the time of a complex one
        mixed = _parts((matrices if matrices.imag.any() else matrices.real)[None]) @ runs[:, None]
    return mixed.transpose(0, 1, 3, 2, 4).reshape(2, mixed.shape[1], -1, block.size)


def _parts(array: Array) -> Floats:
    """The real part and any imaginary one, along a new second axis."""
    return np.stack([array.real, array.imag], axis=1) if np.iscomplexobj(array) else array[:, None]


def _from_fields(values: Floats, slopes: Floats) -> PhotonTerms:
    is_complex = values.shape[1] == 2
    kernel = low_rank._detector_terms if is_complex else low_rank._real_detector_terms
    *columns, slope = kernel(*values[0], *values[1], *slopes[0], *slopes[1])
    return PhotonTerms(columns, slope)
