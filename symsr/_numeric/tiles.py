"""M on a large block, with the work per detector done in tiles that fit the cache.

Work per point runs on many points at once, to spread NumPy's cost per call. Unlike
`solve.information`, a second pass over the detectors is made only where it is needed.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from symsr._checks import Array
from symsr.generated import low_rank

from .solve import dot, residual, small_solve

Tile: TypeAlias = tuple[slice, slice]

# Above this the columns of U need the care of `solve.information`.
MAX_BRIGHTNESS = 5e8
# Woodbury's difference saves a pass, and is kept where it cancels less than this.
_MAX_CANCELLATION = 24
_SOLVES_AT_ONCE = 6000


def _tiles(shape: tuple[int, ...], size: int) -> Iterator[Tile]:
    rows, columns = shape
    width = -(-columns // -(-columns // size))
    height = max(1, size // width)
    for top, left in itertools.product(range(0, rows, height), range(0, columns, width)):
        yield slice(top, top + height), slice(left, left + width)


def part(array: Any, tile: Tile) -> Any:
    """A tile of something that broadcasts to (detectors, rows, columns)."""
    if not np.ndim(array):
        return array
    rows, columns = (
        s if n > 1 else slice(None) for s, n in zip(tile, array.shape[1:], strict=True)
    )
    return array[:, rows, columns]


class Tiled(ABC):
    def __init__(
        self, shape: tuple[int, ...], rank: int, tile_points: int, brightness: Any
    ) -> None:
        self._shape, self._rank, self._tile_points = shape, rank, tile_points
        # U^T U is at most the photon number, and bounds how much can cancel.
        self._may_cancel = 2 + 4 * np.max(brightness) > _MAX_CANCELLATION

    @abstractmethod
    def terms(self, tile: Tile) -> tuple[Sequence[Array], Array]:
        """The columns of U followed by D, and the inverse of the diagonal."""

    @abstractmethod
    def products(self, tile: Tile, out: Array) -> None:
        """For i <= j, set out[j, i] to the sum over detectors of term i term j / diagonal."""

    def information(self) -> Array:
        """M per unit x."""
        rank = self._rank
        sums = np.empty((rank + 1, rank + 1, *self._shape))
        value: Array = np.empty(self._shape)
        for tile in _tiles(self._shape, self._tile_points):
            self.products(tile, sums[:, :, tile[0], tile[1]])
        gram = [sums[j, i] for i in range(rank) for j in range(i, rank)]
        if not self._may_cancel:
            woodbury: Any = low_rank._woodbury3 if rank == 3 else low_rank._woodbury4
            for tile in _tiles(self._shape, _SOLVES_AT_ONCE):
                value[tile] = woodbury(*(entry[tile] for entry in (*gram, *sums[rank])))
            return value
        *right, whole = sums[rank]
        z = small_solve(gram, right)
        value[...] = whole - sum(zi * bi for zi, bi in zip(z, right, strict=True))
        largest = whole + sum(zi * zi * sums[i, i] for i, zi in enumerate(z))
        cancels = largest > _MAX_CANCELLATION * value
        for tile in _tiles(self._shape, self._tile_points):
            if cancels[tile].any():
                (*row, slope), inverse = self.terms(tile)
                rest = residual(slope, row, [zi[tile] for zi in z])
                inverse *= rest
                value[tile] = dot(inverse, rest) + sum(zi[tile] ** 2 for zi in z)
        return value
