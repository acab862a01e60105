"""The camera behind an Airy, a sinc or a sampled PSF.

These are band-limited, so a few Chebyshev nodes across the whole sensor fix the image. The light
of every pixel is then a weighted sum over the nodes, along x and along y.
"""

import functools
import math
from collections.abc import Sequence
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
        axes, self._found = axes_of(block), dict[int | None, Sequence[Floats]]()
        self._direction = axes[0].direction, axes[1].direction
        self._sources = block.never_zero(block.brightness), block.imbalance
        even, odd, even_slopes, odd_slopes = parts_at(layout.basis, axes, at)
        pixel_area = 4 * self._area.ravel() / math.prod(layout.pixels)  # `_area` is a quadrant's
        noise = layout.basis.noise * pixel_area
        self._floor = 2 * self._sources[0] * np.maximum(noise, _DARKEST)
        square = np.square(np.asarray(self._distance))[:, None, None]

        def product(a: Floats, b: Floats) -> Floats:
            """Re(a conj(b)), of functions that are given by their real and imaginary parts."""
            return np.asarray(np.einsum("pfxy,pfxy->pxy", a, b))

        # In the order of `_pixel_terms_from_parity`, with each odd part still over d/2w.
        if is_image:
            nothing = np.zeros_like(even[:, 0])
            self._products = [even[:, 0], nothing, odd[:, 0] / 2, nothing]
            slopes = [part[:, 0] / 2 for part in (*odd_slopes, *even_slopes)]
        else:
            # Im(even conj(odd)). A real PSF has one part only, and this is zero.
            crossed = even[:, -1] * odd[:, 0] - even[:, 0] * odd[:, -1]
            self._products = [product(even, even), product(odd, odd), product(even, odd), crossed]
            both = list(zip(even_slopes, odd_slopes, strict=True))
            slopes = [product(even, o) + product(odd, e) for e, o in both]
            slopes += [product(even, e) + square * product(odd, o) for e, o in both]
        x, y = self._lines
        self._light = self._scaled([self._summed(x.weights, p, y.weights) for p in self._products])
        summed = [self._summed(x.weights, slope, y.weights) for slope in slopes]
        # For sources that part along x and along y: the even intensity's slopes, and the odd one's.
        self._slopes = [slope * self._distance for slope in summed[:2]], summed[2:]

    def _summed(self, along_x: Floats, at_nodes: Floats, along_y: Floats) -> Floats:
        """From the nodes, shape (P, n, m), to the pixels, shape (K, P)."""
        return np.asarray(along_x @ at_nodes @ along_y.T * self._area).reshape(self._size, -1).T

    def _scaled(self, sums: list[Floats]) -> list[Floats]:
        x = self._distance
        return [sums[0], sums[1] * x * x, sums[2] * x, sums[3] * x]

    def _terms(self, along: int | None) -> Sequence[Floats]:
        """The rows of `_pixel_terms_from_parity`. Several slopes ask for the same ones."""
        if along not in self._found:
            u, v = self._direction if along is None else (along == 0, along == 1)
            slopes = [u * by_x + v * by_y for by_x, by_y in self._slopes]
            rows = _pixel_terms_from_parity(*[*self._light, *slopes, *self._sources])
            self._is_lit = rows[0] + rows[1] > self._floor
            self._found[along] = [np.where(self._is_lit, row, 0.0) for row in rows]
        return self._found[along]

    def photon_terms(self, along: int | None = None) -> PhotonTerms:
        first, *columns, slope = self._terms(along)[:5]
        return PhotonTerms([np.where(self._is_lit, first, self._floor), *columns], slope)

    def contrast(self, along: int | None = None) -> Contrast:
        return Contrast(*self._terms(along)[5:])

    def growth(self) -> Floats:
        """The change of each pixel's mean as the sensor alone grows, per unit of its scale."""
        x, y = self._lines
        sums = [
            self._summed(x.growth, p, y.weights) + self._summed(x.weights, p, y.growth)
            for p in self._products
        ]
        terms = _pixel_terms_from_parity(*[*self._scaled(sums), 0.0, 0.0, *self._sources])
        return np.where(self._is_lit, terms[0] + terms[1], 0.0)
