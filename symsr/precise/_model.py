"""One setup's moments in mpmath, from the plain expressions of the derivations.

Nothing here shares the float kernels' rewrites: each source has its own overlaps, and the
two are simply added and subtracted.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symsr._algebra import symbols
from symsr._algebra.evaluation.interpreter import compile_form
from symsr._algebra.evaluation.multiprecision import Number, mp
from symsr._algebra.forms import Expr, Form, column
from symsr._codegen import catalog
from symsr._setups.camera import DEFAULT_SIDE, Camera
from symsr._setups.measurement import Measurement, layout_of
from symsr._setups.optics import AIRY, GAUSSIAN, SINC, Basis, Mode
from symsr._setups.parameters import PARAMETERS, Slope, handled
from symsr._setups.sorter import Demultiplexer
from symsr.derivations import camera, optics, overlaps, thermal

from ._pixels import pixel_images

NUMBERS = (
    *("separation", "brightness", "imbalance", "angle", "waist", "temporal_modes"),
    *("offset_x", "offset_y", "side", "height", "jitter"),
)
_POSITIONS = {sign: column(*overlaps.source_position(sign)) / symbols.waist for sign in (1, -1)}
# Every parameter that enters the sources' positions or photon numbers gets its slope from there.
_SYMBOLS = {s.name: s for s in column(*_POSITIONS[1], *thermal.SOURCE_PHOTONS).free_symbols}
# For each parameter of the detectors, the slope of every detector's mean before the dead time.
_DETECTOR_SLOPES = {"dark_counts": 1}
_ROUNDING = 1e6  # a sum within this many ulps of its terms is taken for zero


@dataclass(frozen=True)
class Point:
    """One setup, in floats or mpmath numbers; `dark` has an entry per detector."""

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
    jitter: Any
    dark: Sequence[Any]
    crosstalk: Any
    power_crosstalk: Any
    depth: int = 17  # the digits to which quadratures are taken

    def pitches(self) -> list[Number]:
        """A camera's pixels' size along x and y, in waists."""
        assert isinstance(self.measurement, Camera)
        nx, ny = layout_of(self.measurement).pixels
        pitch = (mp.mpf(DEFAULT_SIDE) if self.side is None else self.side / self.waist) / nx
        return [pitch, pitch if self.height is None else self.height / self.waist / ny]


class Terms(NamedTuple):
    """The moments at K detectors, with the covariance Gamma = diag(diagonal) + U U^T."""

    mean: list[Number]
    slopes: list[list[Number]]  # of the mean, for each parameter
    entry: Callable[[int, int], Number]  # (k, l) of U U^T, for the dense solve
    rows: Callable[[], list[Sequence[Number]]]  # of U, for Woodbury's identity
    diagonal: Sequence[Number] = ()  # it is known once the detectors have been applied


@functools.cache
def plain(name: str) -> Callable[..., Any]:
    """The plain form of a derived formula, as a function in mpmath."""
    derived = catalog.derive(name)
    return compile_form(derived.plain, derived.arguments)


@functools.cache
def _compiled(value: Expr, parameter: str | None) -> Callable[[Point], Any]:
    """An expression in the setup's numbers, or its derivative, as a function of a point."""
    if parameter:
        value = value.diff(handled(parameter, _SYMBOLS, "symsr.precise"))
    evaluate = compile_form(Form(value), [*_SYMBOLS.values()])
    return lambda point: evaluate(*(getattr(point, name) for name in _SYMBOLS))


def _position(point: Point, sign: int, parameter: str | None = None) -> Any:
    """The position of the source at sign * r0 in waists, or its derivative."""
    return _compiled(_POSITIONS[sign], parameter)(point)


def _photons(point: Point, parameter: str | None = None) -> Any:
    """The photons per shot from each source, or their derivatives."""
    return _compiled(column(*thermal.SOURCE_PHOTONS), parameter)(point)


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
    return mp.zero if abs(one + other) < abs(one) * mp.eps * _ROUNDING else one + other


def _sorter(point: Point, sorter: Demultiplexer, names: Sequence[str]) -> Terms:
    light = point.brightness, point.imbalance

    def mixed(amplitudes: list[Number]) -> list[Number]:
        if point.crosstalk is None:
            return amplitudes
        return [mp.fdot(row, amplitudes) for row in point.crosstalk]

    sources = {
        sign: _overlaps(layout_of(sorter).basis, sorter.modes, *_position(point, sign))
        for sign in (1, -1)
    }
    f = list(zip(*(mixed([mode[0] for mode in modes]) for modes in sources.values()), strict=True))

    def slope(name: str) -> list[Number]:
        """By the product rule: a parameter may change the photon numbers and move the images."""
        moves = {sign: _position(point, sign, name) for sign in sources}
        df = [mixed([_along(mode[1:], moves[s]) for mode in modes]) for s, modes in sources.items()]
        rates = _photons(point, name)
        return [
            plain("D")(*light, *fk, *dk) + mp.fdot(rates, [abs(one) ** 2 for one in fk])
            for fk, *dk in zip(f, *df, strict=True)
        ]

    def rows() -> list[Sequence[Number]]:
        a, b = map(mp.sqrt, _photons(point))
        fields = ((a * plus, b * minus) for plus, minus in f)
        return [
            plain("detector_terms")(p.real, p.imag, m.real, m.imag, 0, 0, 0, 0)[:4]
            for p, m in fields
        ]

    return Terms(
        [plain("N")(*light, *fk) for fk in f],
        [*map(slope, names)],
        lambda k, el: plain("Gamma")(*light, *f[k], *f[el], 0),
        rows,
    )


def _camera(point: Point, names: Sequence[str]) -> Terms:
    places = [_position(point, sign) for sign in (1, -1)]
    images = pixel_images(point.measurement, point.pitches(), places, point.depth)
    light, weights = (point.brightness, point.imbalance), _photons(point)
    sides = list(zip(images.plus[0], images.minus[0], images.cross, strict=True))

    def slope(name: str) -> list[Number]:
        factors = []
        for sign, photons, rate in zip((1, -1), weights, _photons(point, name), strict=True):
            # The waist scales the pixels as well, so it is no mere move of the sources.
            is_width = PARAMETERS[name].slope is Slope.WIDTH
            moves = (0, 0, 1 / point.waist) if is_width else (*_position(point, sign, name), 0)
            factors += [rate, *(photons * move for move in moves)]
        return [mp.fdot(factors, pixel) for pixel in zip(*images.plus, *images.minus, strict=True)]

    def rows() -> list[Sequence[Number]]:
        scales = plain("real_detector_terms")(*map(mp.sqrt, weights), 0, 0)
        return [
            [scale * side for scale, side in zip(scales, pixel, strict=False)] for pixel in sides
        ]

    return Terms(
        [weights[0] * p + weights[1] * m for p, m, _ in sides],
        [*map(slope, names)],
        lambda k, el: _between_pixels()(*light, *sides[k], *sides[el], 0),
        rows,
    )


@functools.cache
def _between_pixels() -> Callable[..., Any]:
    others = [sp.Symbol(f"{s}_l", real=True) for s in camera.SIDES[:3]]
    arguments = [symbols.brightness, symbols.imbalance, *camera.SIDES[:3], *others, symbols.same]
    return compile_form(Form(camera.pixel_covariance()), arguments)


def _light_at(point: Point, names: Sequence[str]) -> Terms:
    """The photons that reach each detector."""
    if isinstance(point.measurement, Camera):
        return _camera(point, names)
    light, powers = _sorter(point, point.measurement, names), point.power_crosstalk
    if powers is None:
        return light

    def mixed(per_output: Sequence[Number]) -> list[Number]:
        return [mp.fdot(row, per_output) for row in powers]

    rows: list[Sequence[Number]] = [*zip(*map(mixed, zip(*light.rows(), strict=True)), strict=True)]
    slopes = [*map(mixed, light.slopes)]
    return Terms(mixed(light.mean), slopes, lambda k, el: mp.fdot(rows[k], rows[el]), lambda: rows)


def readings_at_rest(point: Point, names: Sequence[str]) -> Terms:
    """What the detectors record, in their own units, with a slope for each named parameter."""
    of_light = [name for name in names if PARAMETERS[name].slope is not Slope.DETECTOR]
    light, measurement = _light_at(point, of_light), point.measurement
    slopes = dict(zip(of_light, light.slopes, strict=True))
    for name in set(names) - set(of_light):
        slopes[name] = [handled(name, _DETECTOR_SLOPES, "symsr.precise")] * len(light.mean)
    table = np.broadcast_to(layout_of(measurement).readout, (4, measurement.n_detectors)).tolist()
    gains, biases, read_noise, excess_noise = ([*map(mp.convert, row)] for row in table)
    bunching, is_thermal = 1 / point.temporal_modes, int(measurement.dark_statistics == "thermal")
    each = zip(light.mean, point.dark, excess_noise, read_noise, strict=True)
    own = [plain("reading")(n, dark, is_thermal, bunching, f, r) for n, dark, f, r in each]
    rates = gains
    if (dead_time := layout_of(measurement).dead_time) is not None:
        times = map(mp.convert, np.broadcast_to(dead_time, len(gains)).tolist())
        counted = [*map(plain("counted"), (n for n, _ in own), times, excess_noise, read_noise)]
        own, rates = (
            [c[:2] for c in counted],
            [g * c[2] for g, c in zip(gains, counted, strict=True)],
        )

    scales = [gain * plain("column_scale")(bunching) for gain in gains]

    def rows() -> list[Sequence[Number]]:
        return [[s * u for u in row] for s, row in zip(scales, light.rows(), strict=True)]

    return Terms(
        [gain * n + bias for gain, (n, _), bias in zip(gains, own, biases, strict=True)],
        [[rate * d for rate, d in zip(rates, slopes[name], strict=True)] for name in names],
        lambda k, el: scales[k] * scales[el] * light.entry(k, el),
        rows,
        [gain**2 * variance for gain, (_, variance) in zip(gains, own, strict=True)],
    )
