"""Optics: the overlaps of a sampled PSF with sampled modes."""

from collections.abc import Sequence

import numpy as np

from symsr._common.checks import Array, Floats, Indices
from symsr._numeric.points import Axis, Points, half_distance
from symsr._numeric.terms import Fields
from symsr.generated import low_rank

from .pairs import field_scales
from .spectra import parts_at

# An overlap is at most 1, and sums over frequencies leave it this much rounding. Below that it
# counts as zero, so that a mode which is dark by symmetry gets no weight.
_ROUNDING = 1e-14


def fields(block: Points, axes: Sequence[Axis], modes: Indices) -> Fields:
    """The fields in the modes whose numbers are the first row of `modes`."""
    basis, distance = block.layout.basis, half_distance(block)
    parts = parts_at(basis, axes, [np.zeros((1, 1))] * 2, of_modes=True)

    def chosen(functions: Floats) -> Array:
        values = np.where(abs(functions) > _ROUNDING, functions, 0.0)[..., 0, 0].T
        real, *imaginary = values.reshape(-1, basis.limit + 1, block.size)[:, modes[0]]
        return np.asarray(real + 1j * imaginary[0] if imaginary else real)

    def along(slopes: Sequence[Floats]) -> Array:
        return axes[0].half_slope * chosen(slopes[0]) + axes[1].half_slope * chosen(slopes[1])

    def as_fields(even: Array, odd: Array) -> Array:
        mean = low_rank._mean_from_parity(even, odd, block.imbalance)
        scaled: Array = np.stack([mean, odd]) * field_scales(block)[:, None]
        return scaled

    # The sources move in opposite directions, so the gradient's odd part is the slope's even one.
    slopes = as_fields(along(parts.odd_slopes) * distance, along(parts.even_slopes))
    return Fields(as_fields(chosen(parts.even), chosen(parts.odd) * distance), slopes)
