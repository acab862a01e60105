"""A sorter's detectors as series in one small parameter, at zero imbalance."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import sympy as sp
from sympy.simplify.fu import TR8

from symsr._algebra.forms import Expr, Form, column
from symsr._algebra.series.lazy import small, taylor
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
from symsr.derivations.woodbury import Detector, thermal_terms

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
def mode_parts(mode: Mode) -> Expr:
    """The even and odd parts of a mode's overlap, then those of its derivative by x."""
    sides = [
        sp.powsimp(beta(mode, sign), combine="exp").replace(
            sp.exp, lambda e: sp.exp(sp.expand(sp.expand(e).subs(sine**2, 1 - cosine**2)))
        )
        for sign in (1, -1)
    ]
    parts = [*low_rank.even_odd(*sides), *low_rank.even_odd(*(side.diff(x) for side in sides))]
    return column(*parts).subs(imbalance, 0)


def sensitivity_series(
    mixtures: Sequence[Mapping[Mode, Amplitude]],
    counts: Sequence[Expr],
    scaling: Mapping[Expr, Expr],
    noise: Expr,
    order: int,
) -> list[Expr]:
    """The Taylor coefficients of w^2 M / photons, below the power `order` of the small parameter.

    Each is a column of parts: every detector's shot-noise term, then the four thermal terms.
    Detector k sees the modes with the amplitudes mixtures[k], and stands for counts[k] like it.
    `noise` is the dark counts over the photons.
    """
    where = {}

    def steps(values: Iterable[Expr]) -> list[Expr]:
        """Name the values, which keeps the expressions that use them short."""
        new = {sp.Dummy(): value for value in values}
        where.update(new)
        return list(new)

    def total(terms: list[Expr]) -> Expr:
        return column(*counts).dot(terms)

    parts = {mode: steps(mode_parts(mode).xreplace(scaling)) for mode in LOW_MODES}
    variance = covariance.dark_cumulants("thermal")[1].subs(dark_counts, photons * noise)
    # At zero imbalance both fields have the same scale.
    scale, general = low_rank.field_scales()[0] ** 2, low_rank.detector_terms()
    detectors = []
    for mixture in mixtures:
        fields = steps(
            sum(parts[mode][k] * amplitude[imaginary] for mode, amplitude in mixture.items())
            for k in range(4)
            for imaginary in (0, 1)
        )
        values = dict(zip(general.arguments or (), fields, strict=True))
        *row, slope = steps(scale * general.plain.value.xreplace(values))
        detectors.append(Detector(row, slope / 2, row[0] + row[1] + variance))
    shot = [k * one.slope**2 / one.diagonal for k, one in zip(counts, detectors, strict=True)]
    thermal = thermal_terms(detectors, total)
    return taylor(Form(column(*shot, *thermal.value) / photons, where | dict(thermal.where)), order)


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
