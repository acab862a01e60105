"""The fast route to M along a `Line`: a few real matrix products per point."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from symsr._checks import Array
from symsr.generated import low_rank

from .line import Line, product
from .points import Points
from .terms import FAINT
from .tiles import Tile, Tiled, part

_TILE_ENTRIES = 20_000  # detectors times points
_MIN_TILE_POINTS = 96


class Sweep(Tiled):
    """Gives NaN where a detector is too faint for float64."""

    def __init__(self, line: Line, block: Points, noise: Any) -> None:
        x = np.broadcast_to(block.x, block.geometry_shape)[0]
        values, slopes = line.mixed(None if block.crosstalk is None else block.crosstalk[:, 0])
        # D is a polynomial too. Its rounding is that of the fields it is made of.
        self._values, self._slope = values[:-1], product(values[:-1], slopes).sum(axis=1)
        tile_points = max(_MIN_TILE_POINTS, _TILE_ENTRIES // values.shape[2])
        super().__init__(block.shape, 2 + values.shape[1], tile_points, block.brightness)
        self._noise, self._may_be_dark = noise, np.min(noise) < FAINT
        if self._may_be_dark and (unlit := ~values.any(axis=(0, 1))).any():
            self._noise = noise + unlit[..., None]

        light = (np.ravel(v) if np.ndim(v) else v for v in (block.brightness, block.imbalance))
        a, b = line.envelope(x, *light)
        # A slope carries one more sign than a value, so odd and even powers trade places.
        change = [low_rank._real_detector_terms(a[0], b[0], a[k], b[k])[-1] for k in (1, 0)]
        self._bases = []
        square = x * x
        for (even, odd), table in zip(
            (a, b, change), (self._values, self._values, self._slope), strict=True
        ):
            basis = np.empty((len(table) + 1, x.size))
            basis[0], basis[1] = even, odd * x
            for k in range(2, len(basis) - 1):
                np.multiply(basis[k - 2], square, out=basis[k])
            self._bases.append(basis[:-1])

    def terms(self, tile: Tile) -> tuple[Sequence[Array], Array]:
        rows, columns = tile
        tables = [self._values[..., rows]] * 2 + [self._slope[..., rows]]
        a, b, slope = (
            (table.reshape(len(table), -1).T @ basis[:, columns]).reshape(*table.shape[1:], -1)
            for table, basis in zip(tables, self._bases, strict=True)
        )
        kernel = low_rank._detector_columns if len(a) == 2 else low_rank._real_detector_columns
        row = kernel(*a, *b)
        diagonal = row[0] + row[1]
        diagonal += part(self._noise, tile)
        if self._may_be_dark and diagonal.min() < FAINT:
            diagonal[diagonal < FAINT] = np.nan
        return (*row, slope), np.reciprocal(diagonal, out=diagonal)

    def products(self, tile: Tile, out: Array) -> None:
        vectors, inverse = self.terms(tile)
        weighted = np.empty((len(vectors), *inverse.shape))
        for j, vector in enumerate(vectors):
            np.multiply(vector, inverse, out=weighted[j])
            np.einsum("krc,ikrc->irc", vector, weighted[: j + 1], out=out[j, : j + 1])
