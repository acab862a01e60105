"""A request as a list of points, each one a whole setup, and its division into blocks."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from symsr._common import checks
from symsr._common.checks import Floats, Indices, Numbers
from symsr._common.chunks import IN_MEMORY, chunk_size
from symsr._setups.camera import DEFAULT_SIDE, Camera
from symsr._setups.layout import Layout
from symsr._setups.measurement import Measurement, check_setup, layout_of
from symsr._setups.records import has_arrays, shapes_of
from symsr._setups.sampled import SampledBasis
from symsr._setups.sources import Sources

from .wide import INFINITESIMAL, widen


def _is_set(value: Numbers) -> bool:
    """Whether any entry is not zero; far quicker than numpy.any for a float."""
    return value != 0 if isinstance(value, float) else bool(value.any())


class Points(NamedTuple):
    """Setups on a grid of `shape`. Each number is one float, or broadcasts to that shape.

    A *block* of points has one axis, of length P.
    """

    measurement: Measurement  # for what all points share: the modes or pixels, and the tables
    shape: tuple[int, ...]
    separation: Numbers
    brightness: Numbers
    imbalance: Numbers
    angle: Numbers
    waist: Numbers
    temporal_modes: Numbers
    offset_x: Numbers
    offset_y: Numbers
    side: Numbers | None  # of a camera, if it is given
    height: Numbers | None
    dark_row: Numbers  # which row of the measurement's table of dark counts applies
    crosstalk_row: Numbers  # likewise, which crosstalk matrix
    power_row: Numbers  # and which matrix of power crosstalk
    jitter: Numbers = 0.0
    # Levels that are added to the measurement's own values, and that the estimator can vary.
    dark_counts: Numbers = 0.0
    dead_time: Numbers = 0.0
    wide: bool = False  # compute with an unbounded exponent; see `wide`

    @staticmethod
    def of(separation: ArrayLike, sources: Sources, measurement: Measurement) -> Points:
        """Check a request, and find its shape."""
        check_setup(sources, measurement)
        d = checks.real("separation", separation, 0)
        shape = checks.shape_of(d)
        if has_arrays(sources, measurement):
            shapes = {"separation": shape, **shapes_of(sources, measurement)}
            shape = checks.broadcast(shapes)
        offset = measurement.offset
        x, y = offset if isinstance(offset, tuple) else np.moveaxis(offset, -1, 0)
        layout, side, height = layout_of(measurement), None, None
        if isinstance(measurement, Camera):
            side, height = measurement.side, measurement.height
        matrices, powers = layout.crosstalk, layout.power_crosstalk
        points = Points(
            measurement,
            shape,
            d,
            sources.brightness,
            sources.imbalance,
            sources.angle,
            sources.waist,
            sources.temporal_modes,
            x,
            y,
            side,
            height,
            layout.dark_counts.number,
            matrices.number if matrices else 0.0,
            powers.number if powers else 0.0,
            measurement.jitter,
        )
        if layout.basis.name == "sampled":
            points._check_is_on_grid()
        return points

    def _check_is_on_grid(self) -> None:
        """Samples say nothing of a source that lies beyond both their grid and any sensor."""
        basis, is_camera = self.layout.basis, isinstance(self.measurement, Camera)
        assert isinstance(basis, SampledBasis)
        sensor = self.sensor() if is_camera else (0.0, 0.0)
        if is_camera:
            basis.check_pixels(
                [side / n for side, n in zip(sensor, self.layout.pixels, strict=True)]
            )
        for name, axis, reach, side in zip("xy", axes_of(self), basis.reach, sensor, strict=True):
            distance = abs(axis.middle) + abs(axis.half)
            if np.any(beyond := distance > np.maximum(reach, side / 2)):
                raise ValueError(
                    f"a source leaves the grid: it lies {np.max(distance * beyond):.3g} waists out "
                    f"along {name}, and the samples reach {reach:.3g}. Sample a wider grid"
                )

    @property
    def has_dead_time(self) -> bool:
        return self.layout.dead_time is not None or _is_set(self.dead_time)

    @property
    def has_jitter(self) -> bool:
        return _is_set(self.jitter)

    @property
    def layout(self) -> Layout:
        return layout_of(self.measurement)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def arrays(self) -> dict[str, Floats]:
        """The numbers that differ from point to point."""
        return {name: v for name, v in self._asdict().items() if isinstance(v, np.ndarray)}

    def replace(self, **changes: object) -> Points:
        return self._replace(**changes)  # type: ignore[arg-type]

    def at(self, separation: Numbers) -> Points:
        """The same setups at other separations, which broadcast against them."""
        shape = np.broadcast_shapes(checks.shape_of(separation), self.shape)
        return self.replace(separation=separation, shape=shape)

    def take(self, which: slice | Indices) -> Points:
        """Some of the points, by their number in row-major order."""
        shape = (len(range(self.size)[which]),) if isinstance(which, slice) else which.shape
        taken = {}
        for name, array in self.arrays().items():
            whole = array if array.shape == self.shape else np.broadcast_to(array, self.shape)
            taken[name] = whole[which] if whole.ndim == 1 else whole.flat[which]
        return self.replace(shape=shape, **taken)

    def transposed(self, axes: Sequence[int]) -> Points:
        arrays = {
            name: array.reshape((1,) * (len(axes) - array.ndim) + array.shape).transpose(axes)
            for name, array in self.arrays().items()
        }
        return self.replace(shape=tuple(self.shape[k] for k in axes), **arrays)

    def run_length(self) -> int:
        """The number of consecutive points that share their crosstalk matrix.

        The crosstalk's axes must come first, as `routes.run` sees to.
        """
        rows = self.crosstalk_row
        if not isinstance(rows, np.ndarray):
            return self.size
        # A common divisor of the positions at which the matrix changes divides every run.
        changes = np.flatnonzero(np.diff(rows.ravel(), append=-1)) + 1
        return int(np.gcd.reduce(changes)) * (self.size // rows.size)

    def blocks(self, size: int) -> Iterator[slice]:
        """Slices of at most `size` points, each with whole runs or with a part of one."""
        run = self.run_length()
        if self.layout.crosstalk:
            entries = 2 * self.layout.crosstalk.rows[0].size  # real and imaginary parts
            size = min(size, run * chunk_size(entries, IN_MEMORY))
        if isinstance(self.power_row, np.ndarray):
            entries = self.measurement.n_detectors * self.layout.n_outputs
            size = min(size, chunk_size(entries, IN_MEMORY))
        stride = max(run, size - size % run)
        for first in range(0, self.size, stride):
            for start in range(first, min(first + stride, self.size), size):
                yield slice(start, min(start + size, first + stride))

    def dark_by_detector(self) -> Floats:
        """A block's dark counts, in a shape that broadcasts to (K, P)."""
        table = self.layout.dark_counts.rows
        rows = table if len(table) == 1 else table[np.asarray(self.dark_row, np.intp)]
        return np.asarray(rows.T + self.dark_counts)

    def dead_by_detector(self) -> Floats:
        """A block's dead times, in a shape that broadcasts to (K, P)."""
        own = self.layout.dead_time
        return np.asarray((np.zeros(1) if own is None else own)[:, None] + self.dead_time)

    def sensor(self) -> tuple[Numbers, Numbers]:
        """A camera's length along x and along y, in waists."""
        assert isinstance(self.measurement, Camera)
        nx, ny = self.layout.pixels
        side = DEFAULT_SIDE if self.side is None else self.side / self.waist
        return side, side * (ny / nx) if self.height is None else self.height / self.waist

    def lift(self, value: Numbers) -> Floats:
        """Convert a number to the block's arithmetic, which is float64 or wide."""
        return widen(value) if self.wide else np.asarray(value)

    def never_zero(self, value: Numbers) -> Floats:
        """In wide arithmetic, zero becomes infinitesimal: results are then limits from above."""
        return value + INFINITESIMAL if self.wide else np.asarray(value)


class Axis(NamedTuple):
    """Along x or along y, the sources of a block sit at middle ± half, in waists."""

    middle: Floats  # as seen from the sorter's axis or the sensor's centre
    half: Floats  # shape (P,)
    direction: Floats  # of the sources' line: the cosine of the angle along x, its sine along y
    half_slope: Numbers  # how fast `half` grows with the separation, for the slopes


def half_distance(block: Points) -> Floats:
    """x = d/2w, in the block's shape and arithmetic."""
    x = block.never_zero(block.lift(block.separation) / block.waist / 2)
    return np.broadcast_to(x, block.shape)


def axes_of(block: Points, along: int | None = None) -> tuple[Axis, Axis]:
    """The geometry of a block. With `along`, slopes are for sources that part along x or y."""
    x = half_distance(block)
    offsets, cosines = (block.offset_x, block.offset_y), (np.cos(block.angle), np.sin(block.angle))
    first, second = (
        Axis(
            -block.lift(offsets[k]) / block.waist,
            x * cosines[k],
            cosines[k],
            (cosines[k] if along is None else float(k == along)) / 2,
        )
        for k in range(2)
    )
    return first, second


def one_temporal_mode(brightness: Numbers, temporal_modes: Numbers) -> tuple[Floats, Floats]:
    """The brightness of one temporal mode, and their number: information adds up over them.

    Poisson light is the limit of ever more and ever fainter modes, which 1e-30 has reached.
    """
    modes = np.minimum(temporal_modes, np.maximum(brightness * 1e30, 1))
    return np.asarray(brightness / modes), np.asarray(modes)
