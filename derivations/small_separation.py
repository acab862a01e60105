"""A sorter's detectors as series in one small parameter, at zero imbalance."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import sympy as sp
from sympy.simplify.fu import TR8

from symsr._algebra.forms import Expr
from symsr._algebra.series.truncated import Series, small
from symsr._algebra.steps import cached
from symsr._algebra.symbols import (
    X,
    angle,
    argument,
    brightness,
    dark_counts,
    imbalance,
    named,
    offset_x,
    offset_y,
    reals,
    waist,
    x,
)
from symsr.derivations import covariance, low_rank, overlaps
from symsr.derivations.woodbury import Detector, woodbury

Mode: TypeAlias = tuple[int, int]
Amplitude: TypeAlias = tuple[Expr, Expr]  # real and imaginary part
LOW_MODES: list[Mode] = [(0, 0), (0, 1), (1, 0), (0, 2), (1, 1), (2, 0)]

photons = 2 * brightness
# The offset along each axis, in waists.
cx, cy = named("c_x", "c_x"), named("c_y", "c_y")
cosine, sine = reals("cosine sine")
sigma = named("sigma", r"\sigma", positive=True)
top_index = argument(
    "max_index", "Q", "Largest mode index along each axis", kind="integer", low=1, span=(1, 6)
)
WHERE = X | {sigma: dark_counts / photons, cx: offset_x / waist, cy: offset_y / waist}
TRIG = {cosine: sp.cos(angle), sine: sp.sin(angle)}


def beta(mode: Mode, sign: int) -> Expr:
    """beta_nm(±r0 - r_s)."""
    along_x = overlaps.axis_overlap(mode[0], sign * x * cosine - cx)
    return along_x * overlaps.axis_overlap(mode[1], sign * x * sine - cy)


def scaled(powers: Mapping[Expr, int | None]) -> dict[Expr, Expr]:
    """Multiply each symbol by a power of the small parameter; None sets it to zero."""
    return {s: sp.Integer(0) if k is None else s * small**k for s, k in powers.items()}


def unit_circle(expression: Expr) -> Expr:
    """Use cos^2 + sin^2 = 1 wherever the sum is a factor of a coefficient."""
    return sp.factor(expression).subs(cosine**2 + sine**2, 1)


@cached
def mode_series(mode: Mode, scaling: tuple[tuple[Expr, Expr], ...], known: int) -> list[Series]:
    """The even and odd parts of a mode's overlap, then those of its derivative by x."""
    sides = [
        sp.powsimp(beta(mode, sign), combine="exp").replace(
            sp.exp, lambda e: sp.exp(sp.expand(sp.expand(e).subs(sine**2, 1 - cosine**2)))
        )
        for sign in (1, -1)
    ]
    parts = [*low_rank.pair(*sides), *low_rank.pair(*(side.diff(x) for side in sides))]
    return [Series.of(part.subs(imbalance, 0).xreplace(dict(scaling)), known) for part in parts]


def detector_series(
    mixture: Mapping[Mode, Amplitude], scaling: Mapping[Expr, Expr], noise: Expr, known: int
) -> Detector:
    """A detector that sees the given modes with the given amplitudes."""
    parts = [Series({}, known)] * 8
    for mode, amplitude in mixture.items():
        factors = [Series.of(part, known) for part in amplitude]
        fields = mode_series(mode, tuple(scaling.items()), known)
        products = (field * factor for field in fields for factor in factors)
        parts = [(part + product).map() for part, product in zip(parts, products, strict=True)]
    # At zero imbalance both fields have the same scale.
    scale = low_rank.field_scales()[0] ** 2
    result = low_rank.detector_terms()
    terms = []
    for term in result.plain.value:
        total = Series({}, known)
        for powers, weight in sp.Poly(term, *(result.arguments or ())).terms():
            one, other = (part for part, k in zip(parts, powers, strict=True) for _ in range(k))
            total += (one * other).times(scale * weight)
        terms.append(total.map())
    variance = covariance.dark_cumulants("thermal")[1].subs(dark_counts, photons * noise)
    diagonal = terms[0] + terms[1] + Series.of(variance, known)
    return Detector(terms[:4], terms[4].times(sp.S.Half), diagonal.map())


def sensitivity_series(
    detectors: Sequence[Detector], counts: Sequence[Expr], known: int
) -> tuple[list[Series], list[Series]]:
    """The parts of w^2 M / photons; `counts` says how many detectors each one stands for."""

    def counted(series: list[Series]) -> list[Series]:
        return [s.times(count) for s, count in zip(series, counts, strict=True)]

    shot, thermal = woodbury(detectors, lambda s: sum(counted(s), Series({}, known)), known)
    return [s.times(1 / photons) for s in counted(shot)], [s.times(1 / photons) for s in thermal]


def in_angle(expression: Expr) -> Expr:
    """Factor, with each polynomial in the cosine and sine as multiples of the angle."""

    def harmonics(factor: Expr) -> Expr:
        if not (factor.is_Add and factor.has(cosine, sine)):
            return factor
        others = sorted(factor.free_symbols - {cosine, sine}, key=str)
        terms = sp.Poly(factor, *others).as_dict().items() if others else [((), factor)]
        total = sp.Integer(0)
        for powers, coefficient in terms:
            waves = coefficient.xreplace(TRIG)
            for _ in range(4):
                waves = sp.expand(TR8(waves))
            total += waves * sp.Mul(*(s**k for s, k in zip(others, powers, strict=True)))
        waves = sorted(total.atoms(sp.cos, sp.sin), key=str)
        return sp.factor_terms(sp.collect(sp.expand(total), waves, sp.factor))

    factors = sp.Mul.make_args(unit_circle(expression))
    shortened = (harmonics(f.as_base_exp()[0]) ** f.as_base_exp()[1] for f in factors)
    return sp.Mul(*shortened).xreplace(TRIG)
