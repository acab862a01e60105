"""Pairs of Hermite-Gauss overlaps and their slopes, for any mode list and geometry.

The recurrence on pairs never subtracts the two sources. It does round relative to the
source with the larger overlap along each axis separately, which is too coarse where the
sources differ much: there each source gets its own recurrence, and subtracting is safe.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from symsr._checks import Array
from symsr.generated import low_rank, overlaps

from .points import Points
from .terms import Direction
from .wide import BEYOND, narrow

# Beyond this sum of |middle half| over the axes, the sources' envelopes differ by e^1.5.
FAR = 0.75


def differ(middle: Any, half: Any, top: int) -> Any:
    """Whether the sources' overlaps along an axis differ by more than e^2 at index `top`."""
    small, large = np.minimum(abs(middle), abs(half)), np.maximum(abs(middle), abs(half))
    return small > large * np.tanh(1 / top) if top else False


def _with_slopes(block: Points, table: Sequence[Any]) -> tuple[Any, Any]:
    """Overlaps and their derivatives, from a table that goes one index further."""
    values = np.stack([table[0] * 0, *table])
    index = block.fine(np.arange(len(table) - 1.0).reshape(-1, 1, 1))
    return values[1:-1], overlaps._ladder(values[:-2], values[2:], index)


class HermiteGauss:
    def __init__(self, modes: Sequence[tuple[int, int]]) -> None:
        self.indices: Array = np.array(modes).T
        self.tops = [int(top) for top in self.indices.max(axis=1)]

    def steps(self, block: Points, axis: int) -> Any:
        return overlaps._step(block.fine(np.arange(self.tops[axis] + 1.0)))

    def pairs(self, block: Points, direction: Direction) -> Sequence[Any]:
        """(mean, odd, d mean, d odd), each of shape (modes, rows, columns)."""
        if block.extended:
            names = ("separation", "imbalance", "offset_x", "offset_y")
            block = block.replace(**{name: block.fine(getattr(block, name)) for name in names})
        halves = [np.broadcast_to(block.x * c, block.geometry_shape) for c in block.direction]
        tilts = [narrow(c * b) for c, b in zip(block.middle, halves, strict=True)]
        far = abs(tilts[0]) + abs(tilts[1]) > FAR
        if far.all():
            return self._apart(block, halves, direction)
        together = self._together(block, halves, direction)
        opposed = np.sign(tilts[0]) * np.sign(tilts[1]) < 0
        for middle, half, top in zip(block.middle, halves, self.tops, strict=True):
            opposed = (
                opposed & differ(narrow(middle), narrow(half), top) if opposed.any() else opposed
            )
        if not (far.any() or opposed.any()):
            return together
        # The fundamental mode is all envelope, so only `far` tells its sources apart.
        apart = far | (opposed & (self.indices.sum(axis=0) > 0).reshape(-1, 1, 1))
        both = zip(self._apart(block, halves, direction), together, strict=True)
        return [np.where(apart, one, other) for one, other in both]

    def _together(
        self, block: Points, halves: Sequence[Any], direction: Direction
    ) -> Sequence[Any]:
        factors = []
        for axis in range(2):
            middle, half = block.middle[axis], halves[axis]
            matrix = overlaps._position_matrix(middle, half, block.imbalance)
            if block.wide:
                beyond = overlaps._position_matrix(
                    0.0, BEYOND * block.direction[axis], block.imbalance
                )
                matrix = [entry + extra for entry, extra in zip(matrix, beyond, strict=True)]
            table = [overlaps._fundamental_pair(middle, half, block.imbalance)]
            for step in self.steps(block, axis):
                mean, odd = table[-1]
                table.append(
                    (
                        step * (matrix[0] * mean + matrix[1] * odd),
                        step * (matrix[2] * mean + matrix[3] * odd),
                    )
                )
            (mean, d_mean), (odd, d_odd) = (
                _with_slopes(block, t) for t in zip(*table, strict=True)
            )
            slopes = low_rank._pair_flipped(
                d_mean * direction[axis], d_odd * direction[axis], block.imbalance
            )
            factors += [part[self.indices[axis]] for part in (mean, odd, *slopes)]
        return low_rank._pair_product(*factors, block.imbalance)  # type: ignore[no-any-return,call-arg]

    def _apart(self, block: Points, halves: Sequence[Any], direction: Direction) -> Sequence[Any]:
        values, slopes = [], []
        for sign in (1, -1):
            factors = []
            for axis in range(2):
                at = block.middle[axis] + sign * halves[axis]
                at = at + BEYOND * (sign * block.direction[axis]) if block.wide else at
                table = [overlaps._fundamental(at)]
                for step in self.steps(block, axis):
                    table.append(step * at * table[-1])
                value, slope = _with_slopes(block, table)
                factors += [
                    part[self.indices[axis]] for part in (value, slope * (sign * direction[axis]))
                ]
            values.append(factors[0] * factors[2])
            slopes.append(factors[1] * factors[2] + factors[0] * factors[3])
        return [
            part
            for sides in (values, slopes)
            for part in low_rank._pair_from_sides(sides[0], sides[1], block.imbalance)
        ]
