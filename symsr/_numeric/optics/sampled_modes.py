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
    values, *gradient = parts_at(basis, axes, [np.zeros((1, 1))] * 2, of_modes=True)

    def chosen(functions: Floats) -> Array:
        """The even and the odd part, each of shape (modes, 1, P)."""
        kept = np.where(abs(functions) > _ROUNDING, functions, 0.0)[..., 0, 0].T
        real, *imaginary = kept.reshape(2, -1, basis.limit + 1, 1, len(functions)).swapaxes(0, 1)
        return np.asarray(real + 1j * imaginary[0] if imaginary else real)[:, modes[0]]

    def of_parts(even: Array, odd: Array) -> Array:
        return as_fields(block, low_rank._mean_from_parity(even, odd, block.imbalance), odd)

    # The sources move in opposite directions, so the gradient's odd part is the slope's even one.
    slopes = [of_parts(odd * distance / 2, even / 2) for even, odd in map(chosen, gradient)]
    even, odd = chosen(values)
    return Gradients(of_parts(even, odd * distance), *slopes)
