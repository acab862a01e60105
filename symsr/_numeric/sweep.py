"""The fast route to M along a `Line`: a few real matrix products per point.

Work per point runs on the whole block, to spread NumPy's cost per call. Work per detector
runs on tiles small enough for the second-level cache.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from symsr._checks import Array
from symsr.generated import low_rank

from .blocks import Points
from .line import Line, product
from .solve import small_solve
from .terms import FAINT

_TILE_ENTRIES = 20_000  # detectors times points
_MIN_TILE_POINTS = 96
# Woodbury's difference saves a pass, and is kept where it cancels less than this.
_MAX_CANCELLATION = 24


class Sweep:
    def __init__(self, line: Line, block: Points, noise: Any) -> None:
        x = np.broadcast_to(block.x, block.geometry_shape)[0]
        values, slopes = line.mixed(None if block.crosstalk is None else block.crosstalk[:, 0])
        # D is a polynomial too. Its rounding is that of the fields it is made of.
        self._values, self._slope = values[:-1], product(values[:-1], slopes).sum(axis=1)
        self._shape = (values.shape[-1], x.size)
        self._noise, self._may_be_dark = noise, np.min(noise) < FAINT
        if self._may_be_dark and (unlit := ~values.any(axis=(0, 1))).any():
            self._noise = noise + unlit[..., None]
        # U^T U is at most the photon number, and bounds how much can cancel.
        self._may_cancel = 2 + 4 * np.max(block.brightness) > _MAX_CANCELLATION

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

    def _tiles(self) -> Iterator[tuple[slice, slice]]:
        rows, columns = self._shape
        size = max(_MIN_TILE_POINTS, _TILE_ENTRIES // self._slope.shape[1])
        width = -(-columns // -(-columns // size))
        height = max(1, size // width)
        for top, left in itertools.product(range(0, rows, height), range(0, columns, width)):
            yield slice(top, top + height), slice(left, left + width)

    def _terms(self, rows: slice, columns: slice) -> tuple[Any, Array, Array]:
        """U, D and the inverse of the diagonal on a tile; that is NaN for a faint detector."""
        tables = [self._values[..., rows]] * 2 + [self._slope[..., rows]]
        a, b, slope = (
            (table.reshape(len(table), -1).T @ basis[:, columns]).reshape(*table.shape[1:], -1)
            for table, basis in zip(tables, self._bases, strict=True)
        )
        kernel = low_rank._detector_columns if len(a) == 2 else low_rank._real_detector_columns
        row = kernel(*a, *b)
        diagonal = row[0] + row[1]
        noise = self._noise
        if np.ndim(noise):
            noise = noise[
                :,
                rows if noise.shape[1] > 1 else slice(None),
                columns if noise.shape[2] > 1 else slice(None),
            ]
        diagonal += noise
        if self._may_be_dark and diagonal.min() < FAINT:
            diagonal[diagonal < FAINT] = np.nan
        return row, slope, np.reciprocal(diagonal, out=diagonal)

    def information(self) -> Array:
        """M per unit x; NaN where a detector is too faint for float64."""
        size = 2 + self._values.shape[1]
        # sums[j][i] is the product of vectors i <= j; the columns come first, then D.
        sums = [np.empty((j + 1, *self._shape)) for j in range(size + 1)]
        for tile in self._tiles():
            row, slope, inverse = self._terms(*tile)
            weighted = np.empty((size + 1, *inverse.shape))
            for j, vector in enumerate((*row, slope)):
                np.multiply(vector, inverse, out=weighted[j])
                np.einsum(
                    "krc,ikrc->irc", vector, weighted[: j + 1], out=sums[j][:, tile[0], tile[1]]
                )
        entry = {(i, j): sums[j][i] for i in range(size + 1) for j in range(i, size + 1)}
        gram, right = [entry[p] for p in entry if p[1] < size], sums[size][:size]
        if not self._may_cancel:
            woodbury: Any = low_rank._woodbury3 if size == 3 else low_rank._woodbury4
            return np.asarray(woodbury(*gram, *right, entry[size, size]))
        z = small_solve(gram, list(right))
        value, largest = entry[size, size].copy(), entry[size, size]
        for i, zi in enumerate(z):
            value -= zi * right[i]
            largest += zi * zi * entry[i, i]
        cancels = largest > _MAX_CANCELLATION * value
        for tile in self._tiles() if cancels.any() else ():
            if cancels[tile].any():
                row, rest, inverse = self._terms(*tile)
                for column, zi in zip(row, z, strict=True):
                    rest -= column * zi[tile]
                inverse *= rest
                value[tile] = np.einsum("krc,krc->rc", inverse, rest) + sum(
                    zi[tile] ** 2 for zi in z
                )
        return np.asarray(value)
