"""Optics: the overlaps of a sampled PSF with sampled modes."""

from collections.abc import Sequence

import numpy as np

from symsr._common.checks import Array, Floats, Indices
from symsr._numeric.points import Axis, Points, half_distance
from symsr.generated import low_rank

from .pairs import Gradients, as_fields
from .spectra import parts_at

# An overlap is at most 1, and sums over frequencies leave it this much rounding. Below that it
# counts as zero, so that a mode which is dark by symmetry gets no weight.
_ROUNDING = 1e-14


def fields(block: Points, axes: Sequence[Axis], modes: Indices) -> Gradients:
    """The fields in the modes whose numbers are the first row of `modes`."""
    basis, distance = block.layout.basis, half_distance(block)[0]
    parts = parts_at(basis, axes, [np.zeros((1, 1))] * 2, of_modes=True)

    def chosen(functions: Floats) -> Array:
        values = np.where(abs(functions) > _ROUNDING, functions, 0.0)[..., 0, 0].T
        real, *imaginary = values.reshape(-1, basis.limit + 1, 1, len(functions))[:, modes[0]]
        return np.asarray(real + 1j * imaginary[0] if imaginary else real)

    def of_parts(even: Array, odd: Array) -> Array:
        return as_fields(block, low_rank._mean_from_parity(even, odd, block.imbalance), odd)

    # The sources move in opposite directions, so the gradient's odd part is the slope's even one.
    gradient = zip(parts.odd_slopes, parts.even_slopes, strict=True)
    slopes = (of_parts(chosen(odd) * distance / 2, chosen(even) / 2) for odd, even in gradient)
    return Gradients(of_parts(chosen(parts.even), chosen(parts.odd) * distance), *slopes)
