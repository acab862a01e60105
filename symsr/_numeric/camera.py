"""A camera's moments: every term is a short sum of products of an x and a y factor."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from symsr._checks import Array
from symsr._setups import Camera
from symsr.generated import camera

from .pixels import Axes
from .points import Points
from .solve import NOTHING
from .terms import Direction, Model, Piece, Terms
from .tiles import MAX_BRIGHTNESS, Tile, Tiled, part

_BLOCK_ENTRIES = 160_000  # pixels times points
_TILE_ENTRIES = 15_000
_AXIS_ENTRIES = 12_000  # pixels per side times points


def _factors(axes: Axes, wanted: Sequence[int]) -> tuple[Any, Any]:
    """Rows (point, term, x, rank) and columns (point, rank, y) whose product is the terms.

    A pixel takes the paired form if it is close along either axis. If it is close along
    neither, that form would round relative to the mirrored pixel, which may be far brighter.
    """
    close_x, close_y = axes.close
    regions = []
    if close_x.any():
        regions.append((True, close_x, True))
    if close_y.any() and not close_x.all():
        regions.append((True, ~close_x, close_y))
    if (~close_x.all(axis=-1) & ~close_y.all(axis=-1)).any():
        regions.append((False, ~close_x, ~close_y))

    @functools.cache
    def unmasked(paired: bool) -> tuple[Any, Any]:
        integrals = [axes.fine(one) for one in (axes.paired if paired else axes.sides)]
        kernel = camera._pixel_rows_paired if paired else camera._pixel_rows_apart
        matrix = kernel(*(one[0] for one in integrals), axes.brightness, axes.imbalance)  # type: ignore[call-arg]
        zero = integrals[0][0] * 0
        entries = [
            zero if isinstance(e, int) else e for k in wanted for e in matrix[5 * k : 5 * k + 5]
        ]
        rows = np.stack(entries).reshape(len(wanted), 5, *zero.shape)
        return rows, np.stack([one[1] for one in integrals])

    def masked(array: Any, mask: Any) -> Any:
        return array if np.all(mask) else np.where(mask, array, 0.0)

    rows = np.concatenate(
        [masked(unmasked(paired)[0], mask) for paired, mask, _ in regions], axis=1
    )
    columns = np.concatenate([masked(unmasked(paired)[1], mask) for paired, _, mask in regions])
    return rows.transpose(2, 0, 3, 1), columns.transpose(1, 0, 2)


def _multiplied(rows: Any, columns: Any) -> list[Any]:
    """Each term as (pixels, 1, points)."""
    count = rows.shape[0]
    products = ((rows[:, k] @ columns).reshape(count, 1, -1) for k in range(rows.shape[1]))
    return [product.transpose(2, 1, 0) for product in products]


class _Frames(Tiled):
    """A run of whole frames at a time, each with its pixels side by side in memory."""

    def __init__(self, block: Points, pixels: int, noise: Any) -> None:
        super().__init__(block.shape, 3, max(1, _TILE_ENTRIES // pixels**2), block.brightness)
        rows, columns = _factors(Axes(block, pixels, block.direction), range(4))
        self._rows = np.ascontiguousarray(rows).reshape(len(rows), 4 * pixels, -1)
        self._columns = np.ascontiguousarray(columns)
        # Where a pixel's light underflows, so do its U and D.
        self._noise = noise + NOTHING

    def _frames(self, tile: Tile) -> tuple[Array, Array]:
        frames = self._rows[tile[1]] @ self._columns[tile[1]]
        frames = frames.reshape(len(frames), 4, -1)
        diagonal = frames[:, :1] + frames[:, 1:2]
        diagonal += np.transpose(part(self._noise, tile))
        return frames, np.reciprocal(diagonal, out=diagonal)

    def terms(self, tile: Tile) -> tuple[Sequence[Array], Array]:
        frames, inverse = self._frames(tile)
        return [frames[:, k : k + 1].T for k in range(4)], inverse.T

    def products(self, tile: Tile, out: Array) -> None:
        frames, inverse = self._frames(tile)
        out[:, :, 0] = ((frames * inverse) @ frames.mT).T


class CameraModel(Model):
    def __init__(self, setup: Camera) -> None:
        super().__init__(setup)
        self._pixels = setup.pixels

    @property
    def block_size(self) -> int:
        # The tables along each axis weigh as much as 60 rows of pixels.
        return max(1, _BLOCK_ENTRIES // max(self.detectors, 60 * self._pixels))

    @property
    def shortcut_size(self) -> int:
        return max(self.block_size, _AXIS_ENTRIES // max(self._pixels, 16))

    def shortcut(self, block: Points) -> Any:
        fits = self.detectors <= _BLOCK_ENTRIES and block.geometry_shape == block.shape
        if not fits or np.max(block.brightness) > MAX_BRIGHTNESS:
            return None
        return _Frames(block, self._pixels, self.dark_variance(block.dark)).information()

    def pieces(self, block: Points, direction: Direction) -> list[Piece]:
        pixels = self._pixels
        rows, columns = _factors(Axes(block, pixels, direction), range(4))
        height = max(1, _BLOCK_ENTRIES // pixels)

        def piece(top: int) -> Terms:
            arrays = _multiplied(rows[:, :, top : top + height], columns)
            return self.assemble(block, arrays, slice(top * pixels, (top + height) * pixels))

        return [functools.partial(piece, top) for top in range(0, pixels, height)]

    def contrast(self, block: Points, direction: Direction) -> tuple[Any, Any, Any]:
        axes = Axes(block.replace(imbalance=0.0), self._pixels, direction)
        odd, d_even, d_odd = _multiplied(*_factors(axes, (4, 3, 5)))
        return odd, d_even, d_odd
