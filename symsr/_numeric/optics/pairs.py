"""Arithmetic on quantities that have one value for each of the two sources.

Such a quantity is an array with a first axis of 2. Normally it holds the even and odd *parts*: the
weighted mean and half the difference, which products keep accurate however close the sources are.
But both parts round relative to the larger of the two values. At points where the smaller one
matters too, the values are held *by source*, and subtracted only at the end.

The optics take blocks of shape (I, P): each of P geometries at I imbalances.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from symsr._common.checks import Array, Flags, Floats, Numbers
from symsr._numeric.points import Axis, Points
from symsr._numeric.wide import OFF_NODE, narrow
from symsr.generated import low_rank

# Beyond this sum of |middle half| over the axes, one source is e^1.5 times stronger in the
# fundamental mode than the other, and the parts would lose the weaker one's digits.
_LOPSIDED = 0.75


def lopsided(axes: Sequence[Axis]) -> Flags:
    """The points at which one source lies much nearer to the sorter's axis than the other."""
    return np.asarray(sum(abs(narrow(axis.middle * axis.half)) for axis in axes) > _LOPSIDED)


class Gradients(NamedTuple):
    """The modes' fields, with slopes for sources that part along x and y: (2, modes, I, P)."""

    values: Array
    by_x: Array
    by_y: Array


def as_fields(block: Points, mean: Array, odd: Array) -> Array:
    """The two fields, from the overlaps' even and odd parts."""
    scales = low_rank._field_scales(block.never_zero(block.brightness), block.imbalance)
    return np.stack([mean * scales[0], odd * scales[1]])


class Multiplier(NamedTuple):
    """A 2 x 2 matrix that multiplies a two-valued quantity by another; each column is (2, ...)."""

    left: Array
    right: Array

    @staticmethod
    def from_rows(entries: Sequence[Array]) -> "Multiplier":
        return Multiplier(np.stack(entries[::2]), np.stack(entries[1::2]))

    def times(self, values: Array) -> Array:
        # Any further axes of the values, such as the modes, come before the points.
        left, right = (c[:, None] if c.ndim < values.ndim else c for c in self)
        product: Array = left * values[0]
        product += right * values[1]
        return product


class TwoSources:
    """How each point of a block holds its two-valued quantities."""

    def __init__(self, block: Points, by_source: Flags) -> None:
        self.block = block
        # The kernels take 1 for by source and 0 for parts; a plain 0 saves them work.
        self.by_source: Numbers = by_source.astype(float) if by_source.any() else 0.0

    def one(self) -> Array:
        """The quantity that is 1 for both sources, shape (2, I, P)."""
        ones = np.ones(self.block.shape)
        return self.block.lift(np.stack([ones, ones * self.by_source]))

    def multiplier(self, values: Array) -> Multiplier:
        return Multiplier.from_rows(
            low_rank._multiplier(values[0], values[1], self.by_source, self.block.imbalance)
        )

    def opposite(self, middle: Numbers, half: Numbers) -> Multiplier:
        """Multiplies by middle + half for one source, and by middle - half for the other."""
        half = np.broadcast_to(half, self.block.shape)
        entries = low_rank._position_multiplier(middle, half, self.by_source, self.block.imbalance)
        return Multiplier.from_rows(entries)

    def position(self, axis: Axis) -> Multiplier:
        """Multiplies by each source's position."""
        exact = self.opposite(axis.middle, axis.half)
        if not self.block.wide:
            return exact
        # A source exactly on the axis counts with its limit, as it moves on outwards.
        nudge = self.opposite(0.0, OFF_NODE * axis.direction)
        return Multiplier(*(a + b for a, b in zip(exact, nudge, strict=True)))

    def powers(self, factor: Multiplier, start: Array, steps: Floats) -> Array:
        """start, then each entry times the factor and the next step: shape (2, steps + 1, ...)."""
        table = [start]
        for step in steps:
            table.append(step * factor.times(table[-1]))
        return np.stack(table, axis=1)

    def parting(self) -> Multiplier:
        """Multiplies by how far each source moves per unit of separation."""
        return self.opposite(0.0, 0.5)

    def finishing(self, values: Array) -> Multiplier:
        """Multiplies by the overlaps' last factor, and turns the product into the two fields.

        Taking the even and odd parts and scaling them are linear maps. Applied to the matrix's
        columns, they need not be applied to every product.
        """
        entries = low_rank._multiplier(values[0], values[1], self.by_source, self.block.imbalance)
        return Multiplier(*(as_fields(self.block, *self._as_parts(*entries[k::2])) for k in (0, 1)))

    def _as_parts(self, first: Array, second: Array) -> Sequence[Array]:
        if not np.ndim(self.by_source):
            return first, second
        mean, odd = low_rank._parts_from_sides(first, second, self.block.imbalance)
        return np.where(self.by_source, mean, first), np.where(self.by_source, odd, second)
