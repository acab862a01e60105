"""One setup's moments in mpmath, from the plain expressions of the derivations.

Nothing here shares the float kernels' rewrites: each source has its own overlaps, and the
two are simply added and subtracted.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from symsr._algebra import symbols
from symsr._algebra.evaluation.interpreter import compile_form
from symsr._algebra.evaluation.multiprecision import Number, mp
from symsr._algebra.forms import Form, column
from symsr._codegen import catalog
from symsr._setups.camera import DEFAULT_SIDE, Camera
from symsr._setups.measurement import Measurement, layout_of
from symsr._setups.optics import AIRY, GAUSSIAN, SINC, Basis, Mode
from symsr._setups.sorter import Demultiplexer
from symsr.derivations import camera, covariance, optics, overlaps

NUMBERS = (
    *("separation", "brightness", "imbalance", "angle", "waist", "temporal_modes"),
    *("offset_x", "offset_y", "side", "height"),
)


@dataclass(frozen=True)
class Point:
    """A setup without arrays; `dark` has an entry per detector."""

    measurement: Measurement
    separation: Any
    brightness: Any
    imbalance: Any
    angle: Any
    waist: Any
    temporal_modes: Any
    offset_x: Any
    offset_y: Any
    side: Any
    height: Any
    dark: Sequence[Any]
    crosstalk: Any
    power_crosstalk: Any

    def pitches(self) -> list[Number]:
        """A camera's pixels' size along x and y, in waists."""
        assert isinstance(self.measurement, Camera)
        nx, ny = layout_of(self.measurement).pixels
        pitch = (mp.mpf(DEFAULT_SIDE) if self.side is None else self.side / self.waist) / nx
        return [pitch, pitch if self.height is None else self.height / self.waist / ny]


@dataclass
class Light:
    """Of the photons: Gamma = diag(mean) + rows rows^T, and entry(k, l) is of the latter."""

    mean: list[Number]
    slopes: list[list[Number]]  # per parameter
    entry: Callable[[int, int], Number]
    rows: Callable[[], list[Sequence[Number]]]


@functools.cache
def plain(name: str) -> Callable[..., Any]:
    derived = catalog.derive(name)
    return compile_form(derived.plain, derived.arguments)


@functools.cache
def _position(sign: int, parameter: str | None) -> Callable[..., Any]:
    """A source's position in waists, or its derivative."""
    position = column(*overlaps.source_position(sign)) / symbols.waist
    names = ("separation", "angle", "waist", "offset_x", "offset_y")
    value = position.diff(getattr(symbols, parameter)) if parameter else position
    return compile_form(Form(value), [getattr(symbols, name) for name in names])


def position(point: Point, sign: int, parameter: str | None = None) -> Any:
    return _position(sign, parameter)(
        point.separation, point.angle, point.waist, point.offset_x, point.offset_y
    )


@functools.cache
def _hermite_axis() -> Callable[..., Any]:
    overlap = overlaps.axis_overlap(symbols.n, overlaps.a)
    value = column(overlap, optics.differentiate(overlap, overlaps.a))
    return compile_form(Form(value), [symbols.n, overlaps.a])


def _overlaps(basis: Basis, modes: Sequence[Mode], x: Number, y: Number) -> list[Sequence[Number]]:
    """Per mode, the overlap and its gradient."""
    if basis is GAUSSIAN:
        axis = functools.cache(lambda n, at: _hermite_axis()(mp.mpf(n), at))
        factors = ((axis(n, x), axis(m, y)) for n, m in modes)
        return [(a[0] * b[0], a[1] * b[0], a[0] * b[1]) for a, b in factors]
    if basis is AIRY:
        return [
            plain("disc_overlaps")(mp.mpf(n - abs(m)) / 2, mp.mpf(m), x, y)[:3] for n, m in modes
        ]
    if basis is SINC:
        return [plain("slit_overlaps")(mp.mpf(n), x, y)[:3] for n, _ in modes]
    return [basis.precise(n, x, y) for n, _ in modes]  # type: ignore[attr-defined]


def _along(gradient: Sequence[Number], move: Sequence[Number]) -> Number:
    """A directional derivative; zero where it cancels to rounding, as for a round mode."""
    one, other = gradient[0] * move[0], gradient[1] * move[1]
    return mp.zero if abs(one + other) < abs(one) * mp.eps * 1e6 else one + other


def _source_weights(point: Point) -> list[Number]:
    return [plain("N")(point.brightness, point.imbalance, *f) for f in ((1, 0), (0, 1))]


def _sorter(point: Point, sorter: Demultiplexer, names: Sequence[str]) -> Light:
    light = point.brightness, point.imbalance

    def mixed(amplitudes: list[Number]) -> list[Number]:
        if point.crosstalk is None:
            return amplitudes
        return [mp.fdot(row, amplitudes) for row in point.crosstalk]

    sources = {
        sign: _overlaps(layout_of(sorter).basis, sorter.modes, *position(point, sign))
        for sign in (1, -1)
    }
    f = list(zip(*(mixed([mode[0] for mode in modes]) for modes in sources.values()), strict=True))
    slopes = []
    for name in names:
        if name == "brightness":
            slopes.append([plain("dN_dbrightness")(point.imbalance, *fk) for fk in f])
        elif name == "imbalance":
            slopes.append([plain("dN_dimbalance")(point.brightness, *fk) for fk in f])
        else:
            moves = {sign: position(point, sign, name) for sign in sources}
            df = [
                mixed([_along(mode[1:], moves[sign]) for mode in modes])
                for sign, modes in sources.items()
            ]
            slopes.append([plain("D")(*light, *fk, *dk) for fk, *dk in zip(f, *df, strict=True)])

    def rows() -> list[Sequence[Number]]:
        a, b = map(mp.sqrt, _source_weights(point))
        fields = ((a * plus, b * minus) for plus, minus in f)
        return [
            plain("detector_terms")(p.real, p.imag, m.real, m.imag, 0, 0, 0, 0)[:4]
            for p, m in fields
        ]

    return Light(
        [plain("N")(*light, *fk) for fk in f],
        slopes,
        lambda k, el: plain("Gamma")(*light, *f[k], *f[el], 0),
        rows,
    )


@functools.cache
def _pixel_functions() -> list[Callable[..., Any]]:
    centre, reach, half = camera.centre, camera.reach, overlaps.half
    # A tail would need digits in proportion to its square if written with erf.
    light = sp.expand(camera.light(centre, reach).rewrite(sp.erfc), deep=False).subs(
        centre, sp.Abs(centre)
    )
    axis = column(light, camera.light_slope(centre, reach))
    mean = camera.integrate_pixel(covariance.mean())
    sources = [symbols.brightness, symbols.imbalance]
    by = [mean.diff(s) for s in sources]
    others = [sp.Symbol(f"{s}_l", real=True) for s in camera.SIDES[:3]]
    return [
        compile_form(Form(axis), [centre, reach]),
        compile_form(Form(camera.cross_factor()), [half]),
        compile_form(Form(column(*by)), [*sources, *camera.SIDES[:2]]),
        compile_form(
            Form(camera.pixel_covariance()), [*sources, *camera.SIDES[:3], *others, symbols.same]
        ),
    ]


def _camera(point: Point, setup: Camera, names: Sequence[str]) -> Light:
    axis, cross_factor, by_light, between = _pixel_functions()
    light, lines = (
        (point.brightness, point.imbalance),
        [*zip(layout_of(setup).pixels, point.pitches(), strict=True)],
    )

    def image(at: Sequence[Number]) -> list[list[Any]]:
        return [
            [axis((2 * i + 1 - count) * pitch / 2 - c, pitch / 2) for i in range(count)]
            for c, (count, pitch) in zip(at, lines, strict=True)
        ]

    plus, minus = position(point, 1), position(point, -1)
    images = {
        1: image(plus),
        -1: image(minus),
        0: image([-c / point.waist for c in (point.offset_x, point.offset_y)]),
    }
    cross = mp.fprod(cross_factor((a - b) / 2) for a, b in zip(plus, minus, strict=True))
    shares = [
        [a[0] * b[0] for a in along_x for b in along_y] for along_x, along_y in images.values()
    ]
    sides = [(p, m, cross * c) for p, m, c in zip(*shares, strict=True)]
    weights = _source_weights(point)
    slopes = []
    for name in names:
        if name in ("brightness", "imbalance"):
            slopes.append([by_light(*light, p, m)[name == "imbalance"] for p, m, _ in sides])
            continue
        changes = []
        for sign in (1, -1):
            (along_x, along_y), (u, v) = images[sign], position(point, sign, name)
            changes.append([a[1] * u * b[0] + a[0] * b[1] * v for a in along_x for b in along_y])
        slopes.append([weights[0] * p + weights[1] * m for p, m in zip(*changes, strict=True)])

    def rows() -> list[Sequence[Number]]:
        scales = plain("real_detector_terms")(*map(mp.sqrt, weights), 0, 0)
        return [
            [scale * side for scale, side in zip(scales, pixel, strict=False)] for pixel in sides
        ]

    return Light(
        [weights[0] * p + weights[1] * m for p, m, _ in sides],
        slopes,
        lambda k, el: between(*light, *sides[k], *sides[el], 0),
        rows,
    )


def _light_at(point: Point, names: Sequence[str]) -> Light:
    """The photons that reach each detector."""
    if isinstance(point.measurement, Camera):
        return _camera(point, point.measurement, names)
    light, powers = _sorter(point, point.measurement, names), point.power_crosstalk
    if powers is None:
        return light

    def mixed(per_output: Sequence[Number]) -> list[Number]:
        return [mp.fdot(row, per_output) for row in powers]

    rows: list[Sequence[Number]] = [*zip(*map(mixed, zip(*light.rows(), strict=True)), strict=True)]
    slopes = [*map(mixed, light.slopes)]
    return Light(mixed(light.mean), slopes, lambda k, el: mp.fdot(rows[k], rows[el]), lambda: rows)


@dataclass
class Readings(Light):
    """The same in reading units, but with Gamma = diag(diagonal) + rows rows^T."""

    diagonal: list[Number]


def readings_at(point: Point, names: Sequence[str]) -> Readings:
    light, measurement = _light_at(point, names), point.measurement
    table = np.broadcast_to(layout_of(measurement).readout, (4, measurement.n_detectors)).tolist()
    gains, biases, read_noise, excess_noise = ([*map(mp.convert, row)] for row in table)
    bunching, thermal = 1 / point.temporal_modes, int(measurement.dark_statistics == "thermal")
    each = zip(light.mean, point.dark, excess_noise, read_noise, strict=True)
    own = [plain("reading")(n, dark, thermal, bunching, f, r) for n, dark, f, r in each]

    scales = [gain * plain("column_scale")(bunching) for gain in gains]

    def rows() -> list[Sequence[Number]]:
        return [[s * u for u in row] for s, row in zip(scales, light.rows(), strict=True)]

    return Readings(
        [gain * n + bias for gain, (n, _), bias in zip(gains, own, biases, strict=True)],
        [[gain * d for gain, d in zip(gains, slope, strict=True)] for slope in light.slopes],
        lambda k, el: scales[k] * scales[el] * light.entry(k, el),
        rows,
        [gain**2 * variance for gain, (_, variance) in zip(gains, own, strict=True)],
    )
