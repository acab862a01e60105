"""Move a pair about, as far as its parameters are free. Positions are complex numbers, x + iy."""

import itertools

import numpy as np

from symsr._common.checks import Array, Floats, Numbers
from symsr._setups.parameters import OFFSET

from .bench import Bench

# No start lies more standard deviations than this from a given value.
PLAUSIBLE = 4


def positions(bench: Bench, values: Floats) -> tuple[Array, Array]:
    """The source at +r0 and the other one, from the sorter's axis or the sensor's centre."""
    points = bench.points(values)
    half = points.separation / 2 * np.exp(1j * points.angle)
    middle = -(points.offset_x + 1j * points.offset_y)
    return np.asarray(middle + half), np.asarray(middle - half)


def centroid(bench: Bench, values: Floats) -> Array:
    """The light's centroid, as seen from the sources' midpoint."""
    points = bench.points(values)
    return np.asarray(points.separation * points.imbalance * np.exp(1j * points.angle) / -2)


def shifted(bench: Bench, values: Floats, by: Array) -> Floats:
    """Add to the free components of the offset, along the second axis and in place."""
    for name, part in zip(OFFSET, (by.real, by.imag), strict=True):
        if bench.is_free(name):
            values[:, bench.names.index(name)] += part
    return values


def at_same_centroid(bench: Bench, old: Floats, **changes: Numbers) -> Floats:
    """As `Bench.changed`, but the centroid stays where it is if the offset allows that."""
    new = bench.changed(old, **changes)
    if not bench.is_free(*OFFSET):
        return new
    return shifted(bench, new, centroid(bench, new) - centroid(bench, old))


def can_turn(bench: Bench) -> bool:
    """Whether the angle may be off by half a turn."""
    return PLAUSIBLE * bench.deviation("angle") > np.pi


def along(bench: Bench, values: Floats, line: Array, imbalance: Numbers) -> Floats:
    """A pair about the same midpoint, whose source at +r0 lies `line` from the other.

    If the pair cannot turn that far, its sources trade places: by the sign of the separation, or
    else by that of the imbalance.
    """
    turn = np.angle(line * np.exp(-1j * bench.setup.angle))
    is_reversed = (abs(turn) > np.pi / 2) & (not can_turn(bench))
    sign = np.where(is_reversed, -1, 1)
    return bench.changed(
        values,
        separation=abs(line) * (sign if bench.signed else 1),
        angle=bench.setup.angle + turn - np.copysign(np.pi, turn) * is_reversed,
        imbalance=imbalance * (1 if bench.signed else sign),
    )


def placed(bench: Bench, values: Floats, first: Array, second: Array, imbalance: Numbers) -> Floats:
    """A pair with its source at +r0 as near to `first` as it can be, and the other to `second`."""
    values, middle = along(bench, values, first - second, imbalance), (first + second) / 2
    return bench.changed(values, offset_x=-middle.real, offset_y=-middle.imag)


def turned(bench: Bench, values: Floats) -> Floats:
    """The pair turned by half a turn about its centroid, which changes only the third moment."""
    first, second = positions(bench, values)
    new = along(bench, values, second - first, bench.points(values).imbalance)
    return shifted(bench, new, centroid(bench, new) - centroid(bench, values))


def mirrored(bench: Bench, values: Floats) -> list[Floats]:
    """The pairs that only a sorter's imperfections tell from this one.

    Its modes are even or odd along each axis, so it sees each source just as its mirror images.
    The sources can be reflected one at a time only if the offset follows them. Reversing the
    offset alone also changes little, unless the sources are very unequal.
    """
    (first, second), imbalance = positions(bench, values), bench.points(values).imbalance
    signs = list(itertools.product((1, -1), repeat=2))
    ones, others = ([x * at.real + 1j * y * at.imag for x, y in signs] for at in (first, second))
    places = list(zip(ones, others, strict=True))
    if bench.is_free(*OFFSET):
        places = [*itertools.product(ones, others), *((-b, -a) for a, b in places)]
    return [placed(bench, values, one, other, imbalance) for one, other in places]


def canonical(bench: Bench, values: Floats) -> Floats:
    """Of the angles that describe the same sources, take the one nearest to the setup's."""
    if not can_turn(bench):
        return values
    # Half a turn makes the sources trade places.
    is_unknown = bench.is_unknown("imbalance")
    are_equal = not (bench.setup.imbalance or bench.is_free("imbalance"))
    period, points = np.pi if is_unknown or are_equal else 2 * np.pi, bench.points(values)
    turns = np.rint((points.angle - bench.setup.angle) / period)
    imbalance = points.imbalance * (1 - 2 * (turns % 2) * is_unknown)
    return bench.changed(values, angle=points.angle - period * turns, imbalance=imbalance)
