"""Optics for a camera: the two images, integrated over the pixels along one axis.

Where the images differ little across a pixel, a series in the separation gives their even and
odd parts. Elsewhere each has its own erfc, and subtracting is safe. Arrays are (P, pixels).
"""

import functools
from typing import NamedTuple

import numpy as np

from symsr._common.checks import Flags, Floats, Numbers
from symsr._numeric.points import Axis
from symsr._numeric.wide import Wide, narrow
from symsr.generated import camera, low_rank

# The series runs in 4 half y, which this keeps below 1; 1/20! is then below 2**-56.
_CLOSE, _TERMS = 0.25, 20
# In a pixel with a larger half-width, the slope at an edge between the sources is so large that its
# rounding swamps the slope at the other edge. The two edges are then taken one by one.
_BROAD_PIXEL = 0.25
_NEARLY_EQUAL = 0.5  # the imbalance below which the two sources' slopes cancel like that


class Sides(NamedTuple):
    """Each source's share of light, the product of their amplitudes, and the shares' slopes."""

    plus: Floats
    minus: Floats
    cross: Floats
    plus_slope: Floats
    minus_slope: Floats


class Parts(NamedTuple):
    """The same for the amplitudes' even and odd parts: three products, and the slopes' parts."""

    mean_mean: Floats
    mean_odd: Floats
    odd_odd: Floats
    mean_slope: Floats
    odd_slope: Floats


def column(value: Numbers) -> Floats:
    """A number per point, ready to broadcast against the pixels."""
    return value.reshape(-1, 1) if np.ndim(value) else value  # type: ignore[union-attr,return-value]


class Integrals:
    """A line of pixels, each `reach` waists from centre to edge. `close` says where the series
    serves; `sides` and `parts` are worked out when they are first needed.
    """

    def __init__(self, axis: Axis, pixels: int, reach: Floats, imbalance: Numbers) -> None:
        self._pixels, self._reach, self._imbalance = pixels, column(reach), column(imbalance)
        self._half, self._half_slope = column(axis.half), column(axis.half_slope)
        self._middle = column(axis.middle)
        self._centre = _centres(pixels, self._reach, self._middle)
        self._is_centred = not np.any(axis.middle != 0)
        outer_edge = np.maximum(narrow(abs(self._centre) + self._reach), 1)
        # A single source needs no difference of images, and keeps more digits without the series.
        has_two = abs(self._imbalance) < 1
        self.close: Flags = has_two & (abs(narrow(self._half)) * outer_edge <= _CLOSE)

    @functools.cached_property
    def sides(self) -> Sides:
        centre, half, reach = self._centre, self._half, self._reach
        plus, plus_slope = camera._pixel_light(centre - half, reach)
        if self._is_centred:  # one image is the mirror of the other
            minus, minus_slope = plus[:, ::-1], -plus_slope[:, ::-1]
        else:
            minus, minus_slope = camera._pixel_light(centre + half, reach)
        cross = camera._pixel_shift(half)[0] * self._moments[:, 0, : self._pixels]
        return Sides(
            plus, minus, cross, plus_slope * self._half_slope, minus_slope * -self._half_slope
        )

    @functools.cached_property
    def parts(self) -> Parts:
        if self.close.all():
            return self._by_series()
        if not self.close.any():
            return self._by_sides()
        both = zip(self._by_series(), self._by_sides(), strict=True)
        return Parts(*(np.where(self.close, series, sides) for series, sides in both))

    @property
    def widening(self) -> list[Floats]:
        """Each source's share of light, and then each one's change with the waist."""
        centres = self._centre - self._half, self._centre + self._half
        shares = [camera._pixel_light(centre, self._reach)[0] for centre in centres]
        return shares + [camera._pixel_widening(centre, self._reach) for centre in centres]

    def _by_sides(self) -> Parts:
        parts = Parts(*camera._pixel_from_sides(*self.sides, self._imbalance))
        by_edges = (narrow(self._reach) > _BROAD_PIXEL) & (abs(self._imbalance) < _NEARLY_EQUAL)
        if not np.any(by_edges):
            return parts
        even_slope = camera._pixel_edges(self._centre, self._reach, self._half) * self._half_slope
        mean_slope = low_rank._mean_from_parity(even_slope, parts.odd_slope, self._imbalance)
        return parts._replace(mean_slope=np.where(by_edges, mean_slope, parts.mean_slope))

    def _by_series(self) -> Parts:
        """A shifted image is the centred one times exp(rate y), so its light in a pixel is a sum
        over the centred image's moments there, and its slope a sum over their edge terms.
        """
        factor, rate = camera._pixel_shift(self._half)
        powers = [factor]
        for n in range(1, _TERMS):
            powers.append(powers[-1] * rate / n)
        k = np.arange(_TERMS)
        kinds = 1.0 * np.array([k == 0, (k > 0) & (k % 2 == 0), k % 2 == 1])
        sums = ((np.stack(powers, axis=-1) * kinds) @ self._moments).transpose(1, 0, 2)
        first, even, odd = sums[..., : self._pixels]
        first_edge, even_edges, odd_edges = sums[..., self._pixels :] * self._half_slope
        slopes = odd_edges, first_edge + even_edges
        return Parts(*camera._pixel_from_series(first, even, odd, *slopes, self._imbalance))

    @functools.cached_property
    def _moments(self) -> Floats:
        if np.ndim(self._reach) or np.ndim(self._middle) or isinstance(self._reach, Wide):
            return _centred_moments(self._pixels, self._reach, self._middle)
        return _shared_moments(self._pixels, float(self._reach), float(self._middle))


def _centres(pixels: int, reach: Floats, middle: Floats) -> Floats:
    """Each pixel's centre, from the sources' midpoint."""
    return (2 * np.arange(pixels)[None] - (pixels - 1.0)) * reach - middle


def _centred_moments(pixels: int, reach: Floats, middle: Floats) -> Floats:
    """A centred image's moments in each pixel, then their edge terms: (P or 1, n, 2 pixels)."""
    centre = _centres(pixels, reach, middle)
    distance, sign = abs(centre), np.where(centre < 0, -1.0, 1.0)
    moment, edges = camera._pixel_light(distance, reach)
    upper, previous = camera._pixel_outer_edge(distance, reach), 0.0
    rows = []
    for n in range(_TERMS):
        mirrored = (moment * sign, edges) if n % 2 else (moment, edges * sign)
        rows.append(np.concatenate(mirrored, axis=-1))
        following, edges, upper = camera._pixel_moment_step(
            previous, edges, upper, distance, reach, n
        )
        previous, moment = moment, following
    return np.stack(rows, axis=-2)


# In most sweeps the sensor stays where it is.
_shared_moments = functools.lru_cache(maxsize=4)(_centred_moments)
