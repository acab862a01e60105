"""The camera behind an Airy, a sinc or a sampled PSF.

These are band-limited, so a few Chebyshev nodes across the whole sensor fix the image. The light
of every pixel is then a weighted sum over the nodes, along x and along y.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from symsr._common.checks import Array, Floats
from symsr._setups.optics import SINC
from symsr.generated.camera import _pixel_terms_from_parity

from .optics.spectra import bandwidth, lagrange, node_count, parts_at
from .points import Points, axes_of, half_distance
from .terms import Contrast, PhotonTerms

# A pixel's light rounds relative to the brightest. Below this share of a source's light, or below
# the noise of an image, it stays at that level and has no slope: else noise would pass for signal.
_DARKEST = 1e-15


class _Line(NamedTuple):
    """One axis of a sensor that reaches from -1 to 1."""

    nodes: Floats  # (n,)
    weights: Array  # (pixels, n): of the intensity at each node, in a pixel's light
    growth: Array  # the same for the change of that light as the whole sensor grows


@functools.lru_cache(maxsize=16)
def _line(count: int, pixels: int, is_image: bool) -> _Line:
    """An image already holds the pixels' blur, so it is read at their centres."""
    nodes, series = lagrange(count)
    edges = np.linspace(-1, 1, pixels + 1)
    if is_image:
        at, pitch = (edges[1:] + edges[:-1]) / 2, 2 / pixels
        values, slopes = (chebyshev.chebval(at, s) for s in (series, chebyshev.chebder(series)))
        return _Line(nodes, pitch * values.T, pitch * (values + at * slopes).T)
    light = chebyshev.chebval(edges, chebyshev.chebint(series))
    return _Line(nodes, np.diff(light).T, np.diff(edges * chebyshev.chebval(edges, series)).T)


_WHOLE_HEIGHT = _Line(np.zeros(1), np.ones((1, 1)), np.zeros((1, 1)))  # behind a slit


def nodes_along(points: Points) -> list[int]:
    """The number of nodes along x and y. An intensity has twice an amplitude's frequencies."""
    basis = points.layout.basis
    highest = bandwidth(basis) * (1 if basis.is_image else 2)
    counts = [node_count(highest * float(np.max(side)) / 2) for side in points.sensor()]
    return [counts[0], 1 if basis is SINC else counts[1]]


def _dot(a: Floats, b: Floats) -> Floats:
    """The products at the nodes, summed over the real and imaginary parts and any further axis."""
    axes = "pfa"[: a.ndim - 2]
    return np.asarray(np.einsum(f"{axes}xy,{axes}xy->pxy", a, b))


class Image:
    """The two images of one block. It serves as that block's `Instrument`."""

    def __init__(self, block: Points) -> None:
        layout, self._distance, self._size = block.layout, half_distance(block), block.size
        is_image = layout.basis.is_image
        halves = [np.reshape(side, (-1, 1)) / 2 for side in block.sensor()]
        self._lines = [*map(_line, nodes_along(block), layout.pixels, [is_image] * 2)]
        if layout.basis is SINC:
            self._lines[1], halves[1] = _WHOLE_HEIGHT, np.ones((1, 1))
        self._area = (halves[0] * halves[1])[..., None]
        at = [half * line.nodes for half, line in zip(halves, self._lines, strict=True)]
        axes, self._sources = axes_of(block), (block.never_zero(block.brightness), block.imbalance)
        parts, *gradient = parts_at(layout.basis, axes, at)
        even, odd = parts[:, :, 0], parts[:, :, 1]
        pixel_area = 4 * self._area.ravel() / math.prod(layout.pixels)  # `_area` is a quadrant's
        noise = layout.basis.noise * pixel_area
        floor = 2 * self._sources[0] * np.maximum(noise, _DARKEST)

        # In the order of `_pixel_terms_from_parity`, with each odd part still over d/2w.
        if is_image:
            self._products = [even[:, 0], None, odd[:, 0] / 2, None]
            slopes = [slope[:, 0, part] / 2 for part in (1, 0) for slope in gradient]
        else:
            # Im(even conj(odd)). A real PSF has one part only, and this is zero.
            is_complex = even.shape[1] == 2
            crossed = even[:, 1] * odd[:, 0] - even[:, 0] * odd[:, 1] if is_complex else None
            self._products = [_dot(even, even), _dot(odd, odd), _dot(even, odd), crossed]
            slopes = [_dot(parts[:, :, ::-1], slope) for slope in gradient]
            # A product of two odd parts lacks d/2w twice. This changes `parts`, which holds `odd`.
            odd *= np.square(np.asarray(self._distance)).reshape(-1, 1, 1, 1)
            slopes += [_dot(parts, slope) for slope in gradient]
        light = self._light(*(line.weights for line in self._lines))
        summed = [self._summed(self._lines[0].weights, s, self._lines[1].weights) for s in slopes]
        # The even and the odd intensity's slopes, for sources that part along x, y and their line.
        u, v = axes[0].direction, axes[1].direction
        d_even, d_odd = (np.stack([a, b, u * a + v * b]) for a, b in (summed[:2], summed[2:]))
        rows = _pixel_terms_from_parity(*[*light, d_even * self._distance, d_odd, *self._sources])
        self._is_lit = rows[0] + rows[1] > floor
        self._rows = [
            np.where(self._is_lit, row, 0.0 if k else floor) for k, row in enumerate(rows)
        ]

    def _summed(self, along_x: Floats, at_nodes: Floats, along_y: Floats) -> Floats:
        """From the nodes, shape (P, n, m), to the pixels, shape (K, P)."""
        return np.asarray(along_x @ at_nodes @ along_y.T * self._area).reshape(self._size, -1).T

    def _light(self, along_x: Floats, along_y: Floats) -> list[Floats]:
        """The first four arguments of `_pixel_terms_from_parity`."""
        x, zero = self._distance, np.zeros((1, 1))
        sums = [zero if p is None else self._summed(along_x, p, along_y) for p in self._products]
        return [sums[0], sums[1] * x * x, sums[2] * x, sums[3] * x]

    def photon_terms(self, along: int | None = None) -> PhotonTerms:
        return PhotonTerms(self._rows[:4], self._rows[4][2 if along is None else along])

    def contrast(self, along: int | None = None) -> Contrast:
        odd, *slopes = self._rows[5:]
        return Contrast(odd, *(slope[2 if along is None else along] for slope in slopes))

    def growth(self) -> Floats:
        """The change of each pixel's mean as the sensor alone grows, per unit of its scale."""
        x, y = self._lines
        light = map(np.add, self._light(x.growth, y.weights), self._light(x.weights, y.growth))
        terms = _pixel_terms_from_parity(*[*light, 0.0, 0.0, *self._sources])
        return np.where(self._is_lit, terms[0] + terms[1], 0.0)
