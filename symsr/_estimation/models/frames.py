"""Starts for a camera, whose frame shows where the light is."""

import math

import numpy as np

from symsr._common.checks import Array, Flags, Floats
from symsr._setups.parameters import OFFSET

from . import geometry
from .bench import Bench

_UNEQUAL = 0.7  # the largest imbalance that a noisy third moment may suggest
_WINDOW = 2.5  # in waists from the brightest spot; it holds both sources of an unresolved pair
_NEAREST = 0.1  # in waists: a start that is nearer would take many steps to grow


def _patched(frames: Floats, mask: Flags) -> Floats:
    """The frames with each masked pixel, which is zero, set to the mean of its used neighbours."""
    x, y = (np.eye(n) + np.eye(n, k=1) + np.eye(n, k=-1) for n in mask.shape)
    return np.where(mask, x @ frames @ y / np.maximum(x @ ~mask @ y, 1), frames)


class _Frames:
    """A camera's light, shape (sets, nx, ny), with positions in waists from the sensor's centre."""

    def __init__(self, bench: Bench, light: Floats) -> None:
        pixels = bench.setup.layout.pixels
        self.light = bench.every(light).reshape(-1, *pixels)
        if bench.kept is not None:
            self.light = _patched(self.light, ~bench.kept.reshape(pixels))
        self.pitches = [
            float(side / n) for side, n in zip(bench.setup.sensor(), pixels, strict=True)
        ]
        self.axes = [
            p * (np.arange(n) - (n - 1) / 2) for p, n in zip(self.pitches, pixels, strict=True)
        ]

    def peak(self) -> tuple[Array, Floats]:
        """Where one source matches best, as x + iy, and its share of the filtered light there."""
        x, y = (np.exp(-2 * np.subtract.outer(axis, axis) ** 2) for axis in self.axes)
        filtered = (x @ self.light @ y).reshape(len(self.light), -1)
        i, j = np.unravel_index(filtered.argmax(axis=1), self.light.shape[1:])
        return self.axes[0][i] + 1j * self.axes[1][j], filtered.max(axis=1)

    def moments(self, centre: Floats) -> Floats:
        """The means of x^i y^j for i, j < 4, in a window around `centre`; shape (sets, 4, 4)."""
        powers = []
        for axis, pitch, at in zip(
            self.axes, self.pitches, (centre.real, centre.imag), strict=True
        ):
            u = axis - at[:, None]
            inside = np.clip((_WINDOW - abs(u)) / pitch + 1, 0, 1)
            powers.append(
                np.stack([inside, inside * u, inside * u * u, inside * u * u * u], axis=1)
            )
        sums = powers[0] @ self.light @ powers[1].mT
        return np.asarray(sums / np.where(sums[:, :1, :1] > 0, sums[:, :1, :1], np.inf))


def from_moments(bench: Bench, values: Floats, light: Floats) -> Floats:
    """A pair's light has the variance (1 - g^2) d^2/4 along its axis, beyond that of one source.

    Its third moment there is g (1 - g^2) d^3/4, for an imbalance g.
    """
    frames, setup = _Frames(bench, light), bench.setup
    centre = frames.peak()[0]
    first = frames.moments(centre)
    centre = centre + np.clip(first[:, 1, 0], -1, 1) + 1j * np.clip(first[:, 0, 1], -1, 1)
    m = frames.moments(centre)
    # What one source and the pixels add is left out, and so is an axis with a single pixel.
    xx, yy = (
        second - 1 / 4 - pitch**2 / 12 if len(axis) > 1 else 0 * second
        for second, pitch, axis in zip(
            (m[:, 2, 0], m[:, 0, 2]), frames.pitches, frames.axes, strict=True
        )
    )
    ellipticity = xx - yy + 2j * m[:, 1, 1]
    angle = np.angle(ellipticity) / 2 if geometry.can_turn(bench) else setup.angle
    variance = np.maximum((ellipticity * np.exp(-2j * angle)).real, _NEAREST**2 / 4)
    c, s = np.cos(angle), np.sin(angle)
    third = sum(math.comb(3, k) * c**k * s ** (3 - k) * m[:, k, 3 - k] for k in range(4))
    skew = third / variance**1.5
    seen = np.clip(skew / np.sqrt(4 + skew**2), -_UNEQUAL, _UNEQUAL)
    # With a known imbalance, the third moment only says on which side the brighter source lies.
    side = np.where(seen * setup.imbalance < 0, -1, 1)
    room = geometry.PLAUSIBLE * bench.deviation("imbalance")
    imbalance = np.clip(side * seen, setup.imbalance - room, setup.imbalance + room)
    d = np.minimum(2 * np.sqrt(variance / np.maximum(1 - imbalance**2, 0.01)), 2 * _WINDOW)
    values = geometry.along(bench, values, side * d * bench.waist * np.exp(1j * angle), imbalance)
    offset = geometry.centroid(bench, values) - centre * bench.waist
    return bench.changed(values, offset_x=offset.real, offset_y=offset.imag)


def with_companion(bench: Bench, single: Floats, means: Floats) -> Floats:
    """The best single source, and a second one where that leaves the most light unexplained."""
    points = bench.points(single)
    terms, first = bench.terms(points, ["brightness"]), geometry.positions(bench, single)[0]
    second, faint = _Frames(bench, means - terms.mean.T).peak()
    bright = _Frames(bench, terms.slopes[0].T).peak()[1] * points.brightness
    share = np.clip(np.nan_to_num(faint / (faint + bright)), 1e-9, 1 - 1e-9)
    line = second * bench.waist - first
    if not bench.is_free(*OFFSET):
        line = 2 * line  # the single source then sits at the midpoint
    line = np.maximum(abs(line), _NEAREST * bench.waist) * np.exp(1j * np.angle(line))
    # The source at +r0 is the fainter one for a positive imbalance.
    if bench.setup.imbalance < 0:
        return geometry.placed(bench, single, first, first + line, 2 * share - 1)
    return geometry.placed(bench, single, first + line, first, 1 - 2 * share)
