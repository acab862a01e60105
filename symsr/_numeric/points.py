"""Broadcasting without copies: a request is cut into blocks of points that fit the cache."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from symsr import _checks as checks
from symsr._checks import Array
from symsr._setups import Measurement, Sources, check_setup

from .wide import INFINITESIMAL, Wide

NUMBERS = (
    "separation",
    "brightness",
    "imbalance",
    "angle",
    "waist",
    "offset_x",
    "offset_y",
    "side",
)
_MOST_MATRIX_ENTRIES = 500_000


@dataclass
class Points:
    """Setups on a grid of `shape`. Each number is a float or broadcasts to that shape.

    `dark` has one more axis in front, for the detectors, and `crosstalk` two more behind.
    A *block* has two axes, of which only the first may change the crosstalk.
    """

    shape: tuple[int, ...]
    separation: Any
    brightness: Any
    imbalance: Any
    angle: Any
    waist: Any
    offset_x: Any
    offset_y: Any
    side: Any
    dark: Any
    crosstalk: Any
    wide: bool = False
    extended: bool = False

    @staticmethod
    def of(
        separation: Any, sources: Sources, measurement: Measurement, name: str = "separation"
    ) -> Points:
        check_setup(sources, measurement)
        d = checks.real(name, separation, 0)
        shape = checks.broadcast({name: np.shape(d), **sources._shapes(), **measurement._shapes()})
        offset, dark = measurement.offset, measurement.dark_counts
        if not isinstance(dark, float):
            dark = np.moveaxis(
                dark.reshape((1,) * (len(shape) + 1 - dark.ndim) + dark.shape), -1, 0
            )
        return Points(
            shape,
            d,
            sources.brightness,
            sources.imbalance,
            sources.angle,
            sources.waist,
            *(offset if isinstance(offset, tuple) else np.moveaxis(offset, -1, 0)),
            getattr(measurement, "side", None),
            dark,
            getattr(measurement, "crosstalk", None),
        )  # type: ignore[call-arg]

    def take(self, index: tuple[Any, ...]) -> Points:
        """The points at one index array per axis; what does not vary stays small."""
        shape = np.broadcast_shapes((1, 1), *(np.shape(i) for i in index))

        def pick(array: Any, lead: int = 0, trail: int = 0) -> Any:
            if not isinstance(array, np.ndarray):
                return array
            own = array.shape[lead : array.ndim - trail]
            if math.prod(own) == 1:
                return array.reshape(
                    (*array.shape[:lead], 1, 1, *array.shape[array.ndim - trail :])
                )
            chosen = (
                i if n > 1 else 0 for i, n in zip(index[len(index) - len(own) :], own, strict=True)
            )
            return array[(*[slice(None)] * lead, *chosen)]

        numbers = {name: pick(getattr(self, name)) for name in NUMBERS}
        dark, crosstalk = pick(self.dark, lead=1), pick(self.crosstalk, trail=2)
        return Points(shape, **numbers, dark=dark, crosstalk=crosstalk)

    def _most_rows(self) -> int:
        entries = 1 if self.crosstalk is None else math.prod(self.crosstalk.shape[-2:])
        return max(1, _MOST_MATRIX_ENTRIES // entries)

    def blocks(self, size: int) -> Iterator[tuple[tuple[Array, ...], Points]]:
        """Blocks of about `size` points, each with its index into an array of `shape`."""
        shape = self.shape or (1,)
        matrices = np.shape(self.crosstalk)[:-2]
        first = len(shape) - len(matrices)
        row_axes = [first + k for k, n in enumerate(matrices) if n > 1]
        column_axes = [k for k in range(len(shape)) if k not in row_axes]
        rows, columns = (math.prod(shape[k] for k in axes) for axes in (row_axes, column_axes))
        if not math.prod(shape):
            return
        width = -(-columns // -(-columns // size))
        height = min(max(1, size // width), self._most_rows())

        def unravel(axes: list[int], flat: Array) -> dict[int, Array]:
            if len(axes) < 2:
                return dict.fromkeys(axes, flat)
            return dict(zip(axes, np.unravel_index(flat, [shape[k] for k in axes]), strict=True))

        for top in range(0, rows, height):
            by_row = unravel(row_axes, np.arange(top, min(top + height, rows))[:, None])
            for left in range(0, columns, width):
                found = by_row | unravel(
                    column_axes, np.arange(left, min(left + width, columns))[None]
                )
                index = tuple(found[k] for k in range(len(shape)))
                yield index, self.take(index)

    def subsets(self, mask: Array, size: int) -> Iterator[tuple[tuple[Array, ...], Points]]:
        """Of a block, the points where `mask` holds, as smaller blocks with their indices."""
        rows, columns = np.nonzero(np.broadcast_to(mask, self.shape))
        varies = self.crosstalk is not None and len(self.crosstalk) > 1
        size = min(size, self._most_rows()) if varies else size
        for start in range(0, rows.size, size):
            index = tuple(
                i[start : start + size].reshape((-1, 1) if varies else (1, -1))
                for i in (rows, columns)
            )
            yield index, self.take(index)

    def replace(self, **changes: Any) -> Points:
        return dataclasses.replace(self, **changes)

    def lift(self, value: Any) -> Any:
        """A number in the block's arithmetic."""
        return Wide(value) if self.wide else value

    def fine(self, value: Any) -> Any:
        """In an extended block, a number with the extra bits of the platform's long double."""
        return value * np.longdouble(1) if self.extended else value

    def positive(self, value: Any) -> Any:
        """In wide arithmetic, zero becomes infinitesimal: results are then limits from above."""
        return value + INFINITESIMAL if self.wide else value

    @functools.cached_property
    def geometry_shape(self) -> tuple[int, ...]:
        """The shape over which the light before the crosstalk varies."""
        return np.broadcast_shapes((1, 1), *(np.shape(getattr(self, name)) for name in NUMBERS))

    @functools.cached_property
    def x(self) -> Any:
        """Half the separation, in waists."""
        return self.positive(self.lift(self.separation) / self.waist / 2)

    @functools.cached_property
    def direction(self) -> tuple[Any, Any]:
        return np.cos(self.angle), np.sin(self.angle)

    @functools.cached_property
    def middle(self) -> tuple[Any, Any]:
        """The sources' midpoint as the measurement sees it, in waists."""
        return -self.lift(self.offset_x) / self.waist, -self.lift(self.offset_y) / self.waist
