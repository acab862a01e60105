"""The camera: every term of a pixel is a short sum of products of an x and a y integral."""

import enum
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from symsr._common.checks import Flags, Floats
from symsr.generated import camera

from .optics.pixels import Integrals, Parts, Sides, column
from .points import Points, axes_of
from .terms import ROUNDING, Contrast, PhotonTerms


class _Row(enum.IntEnum):
    """The rows of the matrices that the kernels give: what each makes of five y integrals."""

    U0, U1, U2, SLOPE, ODD, ODD_SLOPE = range(6)


class Sensor(NamedTuple):
    """A block's `Instrument`."""

    block: Points
    strip: slice = slice(None)  # keeps only the pixels with these indices along x

    def photon_terms(self, along: int | None = None) -> PhotonTerms:
        rows = _Row.U0, _Row.U1, _Row.U2, _Row.SLOPE
        *columns, slope = _frames(self.block, along, rows, self.strip)
        return PhotonTerms(columns, slope)

    def contrast(self, along: int | None = None) -> Contrast:
        equal = self.block.replace(imbalance=0 * self.block.imbalance)
        return Contrast(*_frames(equal, along, (_Row.ODD, _Row.SLOPE, _Row.ODD_SLOPE), self.strip))


def waist_slope(block: Points) -> Floats:
    """The change of each pixel's mean as the waist grows and the sensor does not, shape (K, P)."""
    x, y = (line.widening for line in _lines(block, None))
    light = (np.reshape(value, (-1, 1, 1)) for value in (block.brightness, block.imbalance))
    slope = camera._pixel_waist_slope(*(a[..., None] for a in x), *(a[:, None] for a in y), *light)
    return slope.reshape(block.size, -1).transpose(1, 0)  # type: ignore[no-any-return]


def _lines(block: Points, along: int | None) -> list[Integrals]:
    lines = zip(axes_of(block, along), block.layout.pixels, block.sensor(), strict=True)
    return [
        Integrals(axis, pixels, block.lift(length) / (2 * pixels), block.imbalance)
        for axis, pixels, length in lines
    ]


def _frames(block: Points, along: int | None, rows: Sequence[_Row], strip: slice) -> list[Floats]:
    """The given terms of every pixel, each of shape (K, P).

    A pixel takes the even and odd parts if the sources are close along either axis. If along
    neither, those would round relative to the mirrored pixel, which may be far brighter.
    """
    x, y = _lines(block, along)
    light = column(block.never_zero(block.brightness)), column(block.imbalance)
    left, right = [], []

    def add(
        matrix: Sequence[Floats], integrals: Parts | Sides, *regions: tuple[Flags, Flags]
    ) -> None:
        """Add the pixels of each region, given as its x and its y positions."""
        zero = block.lift(np.zeros(x.close.shape))
        entries = np.stack(
            [zero + entry for row in rows for entry in matrix[5 * row : 5 * row + 5]]
        )
        entries = entries.reshape(len(rows), 5, *zero.shape)
        for in_x, in_y in regions:
            if in_x.any() and in_y.any():
                left.append(np.where(in_x, entries, 0.0))
                right.append(np.where(in_y, np.stack(integrals), 0.0))

    if x.close.any() or y.close.any():
        matrix = camera._pixel_rows_parts(*x.parts, *light)
        add(matrix, y.parts, (x.close, np.ones_like(y.close)), (~x.close, y.close))
    if (~x.close.all(axis=1) & ~y.close.all(axis=1)).any():
        add(camera._pixel_rows_sides(*x.sides, *light), y.sides, (~x.close, ~y.close))
    by_x = np.concatenate(left, axis=1).transpose(0, 2, 3, 1)[:, :, strip]  # (term, P, x, rank)
    by_y = np.concatenate(right).transpose(1, 0, 2)  # (P, rank, y)
    frames = by_x @ by_y
    if block.measurement.n_detectors == 1:
        # A lone pixel's slope may vanish by symmetry, and its rounding must not pass for a signal.
        frames = np.where(abs(frames) > ROUNDING * (abs(by_x) @ abs(by_y)), frames, 0.0)
    return list(frames.reshape(len(rows), block.size, -1).transpose(0, 2, 1))
