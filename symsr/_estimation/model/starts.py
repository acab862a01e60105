"""Where the joint fit starts.

A camera's frame shows where the light is, so its starts come from the centroid and the second and
third moments. A sorter has no such moments, and starts from the setup's values and a fixed list.
Only unknowns are set here: an uncertain parameter starts at its given value.
"""

import itertools
import math

import numpy as np

from symsr._common.checks import Array, Flags, Floats
from symsr._setups.camera import Camera
from symsr._setups.parameters import OFFSET

from .coordinates import at_same_centroid
from .model import Model

# In radians or waists: the step off a value at which the counts change only in second order.
NUDGE = 0.02
# A sorter's starts: the separation in waists, the turn of the angle, and the sign for the
# imbalance, the offset and a signed separation. They are spread so that no two are equivalent.
_SORTER_STARTS = ((0.5, 0, 1), (0.1, 0, -1), (1.5, 0, -1), (3.0, 0, 1))
_TURNED_STARTS = ((0.3, 1.1, 1), (0.3, 2.2, -1), (1.0, 3.3, 1), (0.7, 4.9, -1))
_UNEQUAL = 0.7  # the largest imbalance that a noisy third moment may suggest
_WINDOW = 2.5  # in waists from the brightest spot; it holds both sources of an unresolved pair
_NEAREST = 0.1  # in waists: a start that is nearer would take many steps to grow


def _with(model: Model, values: Floats, **changes: Floats | float) -> Floats:
    """The values with those of the named parameters changed that are unknown."""
    values = values.copy()
    for name, value in changes.items():
        if name == "separation" or name in model.unknown:
            values[:, model.names.index(name)] = value
    return values


def _reshaped(model: Model, values: Floats, **changes: Floats | float) -> Floats:
    """As `_with`, but the centroid stays where it is."""
    free = {k: v for k, v in changes.items() if k == "separation" or k in model.unknown}
    return at_same_centroid(model, values, **free)


def _light(model: Model, means: Floats, shots: Floats) -> tuple[Floats, Floats]:
    """Each set's given values, with a first guess of its dark counts; and its counts less those."""
    values = np.tile(model.given, (len(means), 1))
    values = _with(model, values, jitter=model.setup.jitter or NUDGE * model.setup.waist)
    terms = model.in_the_dark(float(model.setup.dark_counts))
    light = means - terms.mean
    if "dark_counts" not in model.unknown:
        return values, light
    # Most detectors see little of the sources. One count in all keeps the guess above zero.
    given, per_count = model.setup.dark_counts, terms.slopes[:, 0]
    level = np.maximum(given + np.quantile(light / per_count, 0.3, axis=1), 0)
    level += 1 / (shots * means.shape[1])
    return _with(model, values, dark_counts=level), light - (level - given)[:, None] * per_count


def _scaled(model: Model, values: Floats, light: Floats) -> Floats:
    """The values with the brightness that gives the total light of each set."""
    if "brightness" not in model.unknown:
        return values
    per_brightness = model.terms(values, ["brightness"]).slopes[:, 0].sum(axis=1)
    total = np.maximum(light.sum(axis=1), 0.1 * np.maximum(light, 0).sum(axis=1))
    # Far outside the field the detectors see nothing, whatever the brightness.
    found = np.minimum(total / np.maximum(per_brightness, 1e-6), 1e20)
    return _with(model, values, brightness=np.where(found > 0, found, model.setup.brightness))


def _patched(frames: Floats, mask: Flags) -> Floats:
    """The frames with each masked pixel, which is zero, set to the mean of its used neighbours."""
    x, y = (np.eye(n) + np.eye(n, k=1) + np.eye(n, k=-1) for n in mask.shape)
    return np.where(mask, x @ frames @ y / np.maximum(x @ ~mask @ y, 1), frames)


class _Frames:
    """A camera's light, shape (sets, nx, ny), with positions in waists from the sensor's centre."""

    def __init__(self, model: Model, light: Floats) -> None:
        pixels = model.setup.layout.pixels
        self.light = model.every(light).reshape(-1, *pixels)
        if model.mask is not None:
            self.light = _patched(self.light, model.mask.reshape(pixels))
        self.pitches = [
            float(side / n) for side, n in zip(model.setup.sensor(), pixels, strict=True)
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


def _at_centroid(model: Model, values: Floats, centroid: Floats) -> Floats:
    """Set an unknown offset so that the light's centroid lies at x + iy on the sensor."""
    points = model.points(values)
    offset = -points.imbalance * points.separation / 2 * np.exp(1j * points.angle) - centroid
    return _with(model, values, offset_x=offset.real, offset_y=offset.imag)


def _from_moments(model: Model, values: Floats, light: Floats) -> Floats:
    """A pair's light has the variance (1 - g^2) d^2/4 along its axis, beyond that of one source.

    Its third moment there is g (1 - g^2) d^3/4, for an imbalance g.
    """
    frames, waist = _Frames(model, light), model.setup.waist
    centre = frames.peak()[0]
    first = frames.moments(centre)
    centre = centre + np.clip(first[:, 1, 0], -1, 1) + 1j * np.clip(first[:, 0, 1], -1, 1)
    m = frames.moments(centre)
    # What one source and the pixels add is left out, and so is an axis with a single pixel.
    xx, yy = (
        (second - 1 / 4 - pitch**2 / 12) * (len(axis) > 1)
        for second, pitch, axis in zip(
            (m[:, 2, 0], m[:, 0, 2]), frames.pitches, frames.axes, strict=True
        )
    )
    ellipticity = xx - yy + 2j * m[:, 1, 1]
    angle = np.angle(ellipticity) / 2 if "angle" in model.unknown else model.setup.angle
    variance = np.maximum((ellipticity * np.exp(-2j * angle)).real, _NEAREST**2 / 4)
    c, s = np.cos(angle), np.sin(angle)
    third = sum(math.comb(3, k) * c**k * s ** (3 - k) * m[:, k, 3 - k] for k in range(4))
    skew = third / variance**1.5
    imbalance = np.clip(skew / np.sqrt(4 + skew**2), -_UNEQUAL, _UNEQUAL)
    sign: Floats | float = 1.0
    if "imbalance" not in model.unknown:
        # The third moment then says on which side the brighter source lies.
        is_reversed = imbalance * model.setup.imbalance < 0
        angle, sign = angle + np.pi * is_reversed, np.where(is_reversed & model.signed, -1, 1)
        imbalance = np.clip(model.setup.imbalance, -0.99, 0.99)
    d = sign * np.minimum(2 * np.sqrt(variance / (1 - imbalance**2)), 2 * _WINDOW)
    values = _with(model, values, separation=d * waist, angle=angle, imbalance=imbalance)
    return _at_centroid(model, values, centre * waist)


def _with_companion(model: Model, single: Floats, means: Floats) -> Floats:
    """The best single source, and a second one where that leaves the most light unexplained."""
    points, terms = model.points(single), model.terms(single, ["brightness"])
    first = -(points.offset_x + 1j * points.offset_y)
    second, faint = _Frames(model, means - terms.mean).peak()
    bright = _Frames(model, terms.slopes[:, 0]).peak()[1] * points.brightness
    share = np.clip(np.nan_to_num(faint / (faint + bright)), 1e-9, 1 - 1e-9)
    line = second * model.setup.waist - first
    if not set(OFFSET) & set(model.unknown):
        line = 2 * line  # the single source then sits at the midpoint
    # The source at +r0 is the fainter one for a positive imbalance.
    side = -1 if model.setup.imbalance < 0 else 1
    d, imbalance = np.maximum(abs(line), _NEAREST * model.setup.waist), side * (1 - 2 * share)
    if "angle" not in model.unknown:
        along = np.where((side * line * np.exp(-1j * model.setup.angle)).real < 0, -1, 1)
        d, imbalance = (along * d, imbalance) if model.signed else (d, along * imbalance)
    values = _with(model, single, separation=d, angle=np.angle(side * line), imbalance=imbalance)
    middle = first + line / 2
    return _with(model, values, offset_x=-middle.real, offset_y=-middle.imag)


def _listed(
    model: Model, values: Floats, light: Floats, d: float, turn: float, sign: int
) -> Floats:
    """A start from the setup's own values."""
    setup = model.setup
    offsets = {k: sign * (getattr(setup, k) or NUDGE * setup.waist) for k in OFFSET}
    values = _with(
        model,
        values,
        separation=d * setup.waist * (sign if model.signed else 1),
        angle=setup.angle + turn + NUDGE,
        imbalance=sign * (setup.imbalance or NUDGE),
        **offsets,
    )
    return _scaled(model, values, light)


def has_moments(model: Model) -> bool:
    """Whether the first start comes from the counts themselves, and so can be relied on."""
    return isinstance(model.setup.measurement, Camera) and max(model.setup.layout.pixels) > 3


def first(model: Model, means: Floats, shots: Floats) -> Floats:
    """The most promising start for each set, shape (sets, n)."""
    values, light = _light(model, means, shots)
    if has_moments(model):
        return _scaled(model, _from_moments(model, values, light), light)
    return _listed(model, values, light, *_SORTER_STARTS[0])


def further(
    model: Model, means: Floats, shots: Floats, start: Floats, single: Floats
) -> list[Floats]:
    """Other starts, given the `first` one and the best fit of a single source."""
    values, light = _light(model, means, shots)
    if not has_moments(model):
        listed = _SORTER_STARTS[1:] + _TURNED_STARTS * ("angle" in model.unknown)
        return [_listed(model, values, light, *row) for row in listed]
    found = [_scaled(model, _with_companion(model, single, means), light)]
    points = model.points(start)
    if "imbalance" in model.unknown:
        return found
    if model.signed:
        found.append(_reshaped(model, start, separation=-points.separation))
    elif "angle" in model.unknown and model.setup.imbalance:
        found.append(_reshaped(model, start, angle=points.angle + np.pi))
    return [*found, _reshaped(model, start, separation=model.setup.waist)]


def mirrored(model: Model, best: Floats) -> list[Floats]:
    """The mirror images of a fit, which only a sorter's imperfections tell from it.

    Reversing the offset alone also changes little, unless the sources are very unequal.
    """
    points, found = model.points(best), [best]
    for x, y, side in itertools.product((1, -1), repeat=3):
        angle = np.arctan2(y * np.sin(points.angle), x * np.cos(points.angle))
        image = _with(
            model,
            best,
            angle=points.angle if x == y == 1 else angle,
            offset_x=side * x * points.offset_x,
            offset_y=side * y * points.offset_y,
        )
        found += [image] * all(not np.array_equal(image, one) for one in found)
    return found[1:]
