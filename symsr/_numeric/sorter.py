"""A mode sorter's moments: overlaps, crosstalk, detectors, and the choice of route."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from symsr._bases import AIRY, GAUSSIAN
from symsr._setups import Demultiplexer, Sources
from symsr.generated import low_rank

from .gaussian import HermiteGauss
from .line import Line
from .own_optics import AnyOptics
from .points import Points
from .single import Single
from .sweep import Sweep
from .terms import FAINT, Direction, Model, Piece
from .tiles import MAX_BRIGHTNESS
from .wide import BEYOND, narrow

_BLOCK_ENTRIES = 30_000  # detectors times points: a block's arrays then stay in the cache
_SWEEP_ENTRIES = 2_200_000  # rows of per-point work times points
_MAX_LINE_DEGREE = 60
_MAX_SINGLE_DETECTORS = 200
# Envelopes leave the range of float64 somewhat beyond this many waists.
_MAX_DISTANCE = 25


class SorterModel(Model):
    def __init__(self, sorter: Demultiplexer) -> None:
        super().__init__(sorter)
        self._offset, self._crosstalk = sorter.offset, sorter.crosstalk
        self._noise = self.dark_variance(sorter.dark_counts)
        basis, crosstalk = sorter._basis, sorter.crosstalk
        self._modes = (
            HermiteGauss(sorter.modes) if basis is GAUSSIAN else AnyOptics(basis, sorter.modes)
        )
        self._width = max(self.detectors, len(sorter.modes))
        second = np.array(sorter.modes)[:, 1, None, None]
        self._dark_along_x = second > 0 if basis is GAUSSIAN else (second < 0) & (basis is AIRY)
        self._max_index = sorter.max_index if basis is GAUSSIAN else None
        self._degree = int(np.max(sorter.modes, axis=0).sum())
        self._has_line = basis is GAUSSIAN and self._degree <= _MAX_LINE_DEGREE
        # With every low mode seen about equally, errors in weak high modes cannot reach M.
        self._forgiving = self._max_index is not None and isinstance(sorter.dark_counts, float)
        if crosstalk is not None:
            square = crosstalk.shape[-1] == crosstalk.shape[-2]
            self._forgiving &= square and bool(np.all(abs(np.diagonal(crosstalk, 0, -2, -1)) > 0.5))
        self._perfect = crosstalk is None and not (
            np.any(sorter.offset) or np.any(sorter.dark_counts)
        )
        self._line = functools.lru_cache(maxsize=4)(self._make_line)
        self._single = functools.lru_cache(maxsize=4)(self._make_single)

    @functools.cached_property
    def _ideal(self) -> Any:
        if not self._perfect or self._max_index is None:
            return None
        from .ideal import IdealSums

        return IdealSums(self._max_index)

    @property
    def block_size(self) -> int:
        return max(1, _BLOCK_ENTRIES // (self._width + 3))

    @property
    def shortcut_size(self) -> int:
        if self._ideal is not None:
            return 8192 if self.detectors < 2500 else 2048
        return _SWEEP_ENTRIES // (26 + 4 * self._degree) if self._has_line else self.block_size

    def _fields(self, block: Points, direction: Direction) -> tuple[Any, Any]:
        """Values and slopes at the detectors, indexed [field][real or imaginary part]."""
        scales = low_rank._field_scales(
            block.positive(block.brightness), block.fine(block.imbalance)
        )
        fields = [
            part * scales[k % 2] for k, part in enumerate(self._modes.pairs(block, direction))
        ]
        mixed = _mix(block.crosstalk, fields)
        if block.wide:
            # A detector that goes dark at just this separation counts with its limit.
            dark = np.all([part == 0 for field in mixed[:2] for part in field], axis=0)
            for k in range(2):
                both = zip(mixed[k], mixed[k + 2], strict=True)
                mixed[k] = [np.where(dark, BEYOND * slope, value) for value, slope in both]
        return mixed[:2], mixed[2:]

    def pieces(self, block: Points, direction: Direction) -> list[Piece]:
        values, slopes = self._fields(block, direction)
        terms = self.assemble(block, _detector_terms(values, slopes))
        terms.hidden = narrow(block.x) + np.hypot(*map(narrow, block.middle)) > _MAX_DISTANCE
        if not block.wide and np.min(self._noise) < FAINT and not terms.diagonal.min() > FAINT:
            steep = sum(abs(part) for field in slopes for part in field) > 1e-50
            terms.hidden = terms.hidden | ((terms.diagonal < FAINT) & steep).any(axis=0)
        return [lambda: terms]

    def contrast(self, block: Points, direction: Direction) -> tuple[Any, Any, Any]:
        (even, odd), (d_even, d_odd) = self._fields(block.replace(imbalance=0.0), direction)
        # The odd part of the mean changes as the mean does when the even field moves along
        # the odd one; its slope, when the slopes of the two fields trade places.
        *columns, twice = _detector_terms([even, odd], [odd, even])
        noise = (8 * np.finfo(float).eps) ** 2 * columns[0] * columns[1]
        slopes = (
            _detector_terms([even, odd], pair)[-1] for pair in ([d_even, d_odd], [d_odd, d_even])
        )
        return (np.where(twice * twice > noise, twice / 2, 0.0), *slopes)  # type: ignore[return-value]

    def unlit(self, block: Points) -> Any:
        if block.crosstalk is not None:
            return False
        return self._dark_along_x & (block.direction[1] == 0) & (block.offset_y == 0)

    def _make_line(self, angle: float, waist: float) -> Line:
        assert isinstance(self._modes, HermiteGauss)
        middle = (-self._offset[0] / waist, -self._offset[1] / waist)
        return Line(self._modes, angle, middle, self._forgiving)

    def _make_single(self, angle: float, waist: float) -> Single:
        return Single(self._line(angle, waist), self._crosstalk, self._noise)

    def shortcut(self, block: Points) -> Any:
        if self._ideal is not None:
            return self._ideal.information(block)
        geometry = (block.angle, block.waist, block.offset_x, block.offset_y)
        fixed = all(isinstance(v, float) for v in geometry) and block.geometry_shape[0] == 1
        if not (self._has_line and fixed) or np.max(block.brightness) > MAX_BRIGHTNESS:
            return None
        # Dark counts that vary along an axis of their own would need the fields repeated.
        matrices = 1 if block.crosstalk is None else len(block.crosstalk)
        if (matrices, block.geometry_shape[1]) != block.shape:
            return None
        line = self._line(block.angle, block.waist)
        unfit = line.unfit(block.x, block.imbalance)
        if np.all(unfit):
            return None
        value = Sweep(line, block, self.dark_variance(block.dark)).information()
        return np.where(unfit, np.nan, value) if np.any(unfit) else value

    def single(self, x: float, sources: Sources) -> float:
        """M per unit x for a setup without arrays; NaN where the general route is needed."""
        small = self._width <= _MAX_SINGLE_DETECTORS and sources.brightness <= MAX_BRIGHTNESS
        if not (self._has_line and small):
            return math.nan
        with np.errstate(all="ignore"):
            single = self._single(sources.angle, sources.waist)
            return single.information(x, sources.brightness, sources.imbalance)


def _detector_terms(values: Any, slopes: Any) -> Any:
    """(*columns, slope) from fields indexed [field][real or imaginary part]."""
    kernel = low_rank._detector_terms if len(values[0]) == 2 else low_rank._real_detector_terms
    return kernel(*values[0], *values[1], *slopes[0], *slopes[1])


def _mix(crosstalk: Any, fields: Sequence[Any]) -> list[list[Any]]:
    """Apply the crosstalk to each field, and split it into its real and any imaginary part."""
    if crosstalk is not None:
        matrices, (modes, rows, columns) = crosstalk[:, 0], fields[0].shape
        stacked = np.stack(fields).transpose(2, 1, 0, 3).reshape(rows, modes, 4 * columns)
        parts = [matrices]
        if np.iscomplexobj(matrices) and not np.iscomplexobj(stacked):
            parts = [np.ascontiguousarray(part) for part in (matrices.real, matrices.imag)]
        products = [
            (part @ stacked).reshape(-1, part.shape[1], 4, columns).transpose(2, 1, 0, 3)
            for part in parts
        ]
        if len(parts) == 2:
            return [[product[k] for product in products] for k in range(4)]
        fields = list(products[0])
    if any(map(np.iscomplexobj, fields)):
        return [[field.real, field.imag] for field in fields]
    return [[field] for field in fields]
