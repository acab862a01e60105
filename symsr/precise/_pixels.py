"""The two sources' images on a camera's pixels, in mpmath. Lengths are in waists."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symsr._algebra.evaluation.interpreter import compile_form
from symsr._algebra.evaluation.multiprecision import Number, mp
from symsr._algebra.forms import Form, column
from symsr._common.checks import Array
from symsr._setups.measurement import Measurement, layout_of
from symsr._setups.optics import GAUSSIAN, SINC
from symsr.derivations import camera, optics, overlaps

Line = tuple[int, Number]  # the number of pixels along an axis, and their size


class Images(NamedTuple):
    """For each source, four rows with an entry for each pixel: its share of the light, and that
    share's slopes by the source's x and y and by the waist.
    """

    plus: Sequence[Sequence[Number]]
    minus: Sequence[Sequence[Number]]
    cross: Sequence[Number]  # the integral of the product of the two amplitudes


@functools.cache
def _gaussian_axis() -> tuple[Callable[..., Any], Callable[..., Any]]:
    centre, reach = camera.centre, camera.reach
    # A tail would need digits in proportion to its square if written with erf.
    light = sp.expand(camera.light(centre, reach).rewrite(sp.erfc), deep=False)
    slopes = camera.light_slope(centre, reach), camera.pixel_widening().plain.value
    return (
        compile_form(Form(column(light.subs(centre, sp.Abs(centre)), *slopes)), [centre, reach]),
        compile_form(Form(camera.cross_factor()), [overlaps.half]),
    )


def _gaussian(lines: Sequence[Line], places: Sequence[Sequence[Number]]) -> Images:
    """The image is a product of one along x and one along y."""
    axis, cross_factor = _gaussian_axis()

    def image(at: Sequence[Number]) -> list[Sequence[Number]]:
        x, y = (
            [axis((2 * i + 1 - count) * pitch / 2 - c, pitch / 2) for i in range(count)]
            for c, (count, pitch) in zip(at, lines, strict=True)
        )
        pixels = (
            (a[0] * b[0], a[1] * b[0], a[0] * b[1], a[2] * b[0] + a[0] * b[2])
            for a, b in itertools.product(x, y)
        )
        return list(zip(*pixels, strict=True))

    ends = list(zip(*places, strict=True))
    factor = mp.fprod(cross_factor((a - b) / 2) for a, b in ends)
    centred = image([(a + b) / 2 for a, b in ends])[0]
    return Images(image(places[0]), image(places[1]), [factor * share for share in centred])


@functools.cache
def _amplitude(name: str) -> tuple[Callable[..., Any], float]:
    """The normalised PSF and its slope as functions of the squared radius, and the pupil's edge."""
    square, is_slit = sp.Dummy(positive=True), name == "sinc"
    edge = optics.pupil_edges()[0 if is_slit else 1]
    # By Parseval's theorem, the peak intensity is the pupil's area over (2 pi)^dimensions.
    peak = 2 * edge / (2 * sp.pi) if is_slit else sp.pi * edge**2 / (2 * sp.pi) ** 2
    value = sp.sqrt(peak) * optics.autocorrelation(name).subs(optics.at_x, sp.sqrt(square))
    return compile_form(Form(column(value, value.diff(square))), [square]), float(edge)


def _quadrature(line: Line, bandwidth: float, digits: int) -> tuple[Array, Array]:
    """Chebyshev nodes across the sensor, and each one's weight in each pixel's integral."""
    pixels, half = line[0], line[0] * line[1] / 2
    # A wave's Chebyshev coefficient of order n is a Bessel function, below (phase/2)^n/n!.
    phase = bandwidth * float(half)
    count = next(
        n
        for n in itertools.count(math.ceil(phase) + 2)
        if n * math.log(phase / 2) - math.lgamma(n + 1) < -digits * math.log(10)
    )
    angles = [mp.pi * (j + mp.mpf(0.5)) / count for j in range(count)]
    edges = [mp.acos(mp.mpf(2 * i - pixels) / pixels) for i in range(pixels + 1)]

    def primitive(k: int, angle: Number) -> Number:
        """Of the Chebyshev polynomial T_k, at cos(angle)."""
        return sum(mp.cos(j * angle) / (2 * j) * s for j, s in ((k + 1, 1), (k - 1, -1)) if j)

    integrals = np.diff([[primitive(k, edge) for edge in edges] for k in range(count)])
    series = np.array(
        [[mp.cos(k * a) * (2 if k else 1) / count for k in range(count)] for a in angles]
    )
    return half * np.array([*map(mp.cos, angles)]), half * _product(series, integrals).T


def _product(a: Array, b: Array) -> Array:
    return np.array([[mp.fdot(row, other) for other in b.T.tolist()] for row in a.tolist()])


def _behind_pupil(
    name: str, lines: Sequence[Line], places: Sequence[Sequence[Number]], digits: int
) -> Images:
    """The Bessel function at the nodes of a quadrature. A slit's image does not depend on y."""
    (amplitude, edge), is_round = _amplitude(name), name != "sinc"
    x, along_x = _quadrature(lines[0], 2 * edge, digits)
    whole = np.array([mp.zero]), np.array([[mp.one]])
    y, along_y = _quadrature(lines[1], 2 * edge, digits) if is_round else whole

    def integrated(values: Array) -> list[Number]:
        return list(_product(_product(along_x, values), along_y.T).flat)

    fields, images, dimensions = [], [], 2 if is_round else 1
    for place in places:
        u, v = (x - place[0])[:, None], y - place[1] if is_round else y
        square = u * u + v * v
        field, slope = np.frompyfunc(lambda s: tuple(amplitude(s)), 1, 2)(square)
        light, change = field * field, 4 * field * slope
        widening = -dimensions * light - change * square
        images.append([*map(integrated, (light, -change * u, -change * v, widening))])
        fields.append(field)
    return Images(images[0], images[1], integrated(fields[0] * fields[1]))


def pixel_images(
    setup: Measurement, pitches: Sequence[Number], places: Sequence[Sequence[Number]], digits: int
) -> Images:
    """The images of sources at the two `places`. Any quadrature is taken to `digits`."""
    layout = layout_of(setup)
    lines = list(zip(layout.pixels, pitches, strict=True))
    if layout.basis is GAUSSIAN:
        return _gaussian(lines, places)
    return _behind_pupil("sinc" if layout.basis is SINC else "airy", lines, places, digits)
