"""Laws for the minimal resolvable distance: roots of shots d^2 M(d) = 1 (eqs. 78-84)."""

import sympy as sp

from symsr._algebra.forms import Expr, Form
from symsr._algebra.proofs.equality import prove_equal
from symsr._algebra.registry import Result, derives
from symsr._algebra.symbols import (
    angle,
    brightness,
    dark_counts,
    imbalance,
    named,
    offset_x,
    offset_y,
    separation,
    shots,
    waist,
)
from symsr.derivations import continuum, expansions, limit

detected = named("N_det", r"N_\mathrm{det}", positive=True)
DETECTED = {detected: 2 * brightness * shots}


def _leading(sensitivity: Expr, power: int) -> Expr:
    """The coefficient of d^power in a sensitivity that starts at that power."""
    return (sp.factor_terms(sensitivity) / separation**power).subs(separation, 0)


def _law(coefficient: Expr, power: int) -> Result:
    """Solve shots d^2 (coefficient d^power) = 1, with the waist and N_det taken out."""
    d, rest = sp.symbols("d rest", positive=True)
    (root,) = sp.solve(detected * d**2 * rest * d**power / waist ** (2 + power) - 1, d)
    pure = sp.factor_terms(coefficient * waist ** (2 + power) / (2 * brightness))
    number, pure = pure.as_coeff_Mul()
    root = root.subs(rest, number * rest)
    return Result(Form(root.subs(rest, pure), DETECTED))


@derives("d_min_ideal", r"d_{\min}", "79")
def ideal() -> Result:
    """Minimal resolvable distance of the ideal sorter. Regime: shots >> 1 and N_det >> 1."""
    return _law(_leading(limit.infinite_sorter().plain.expanded(), 0), 0)


@derives("d_min_mis", r"d_{\min}", "80")
def misaligned() -> Result:
    """Minimal resolvable distance with an offset.

    Regime: d_min << each component of the offset << waist, and brightness offset^2 <<
    waist^2.
    """
    terms = sp.Add.make_args(sp.expand_mul(expansions.misaligned().plain.expanded(), deep=False))
    plain = _law(
        sp.Add(*(sp.cancel(t / separation**2).subs(separation, 0) for t in terms)), 2
    ).plain
    # Zero offset is outside the regime, unless the sources do not part along that axis.
    guards = {}
    for offset, cosine in ((offset_x, sp.cos(angle)), (offset_y, sp.sin(angle))):
        guards[offset**-2] = sp.Piecewise(
            (offset**-2, sp.Ne(offset, 0)),
            (0, sp.Abs(cosine) < sp.Rational(1, 10**15)),
            (sp.nan, True),
        )
    stable = Form(plain.value.xreplace(guards), DETECTED)
    return Result(plain, stable, generic=(offset_x, offset_y), proof=prove_equal)


@derives("d_min_ct", r"d_{\min}", "81")
def crosstalk() -> Result:
    """Minimal resolvable distance with uniform crosstalk and no dark counts.

    Regime: (d_min/waist)^2 << probability << 1, and brightness probability << 1.
    """
    return _law(_leading(expansions.crosstalk().plain.expanded().subs(dark_counts, 0), 2), 2)


def _dark_terms() -> list[Expr]:
    coefficient = _leading(expansions.dark().plain.expanded(), 2)
    return [sp.factor(t) for t in sp.Add.make_args(sp.expand_mul(coefficient, deep=False))]


@derives("d_min_dc", r"d_{\min}", "82")
def dark() -> Result:
    """Minimal resolvable distance with thermal dark counts.

    Regime: brightness (d_min/waist)^2 << dark_counts (1 + dark_counts), and d_min << waist.
    """
    return _law(sp.Add(*_dark_terms()), 2)


@derives("d_min_dc_bright", r"d_{\min}", "83")
def dark_bright() -> Result:
    """`d_min_dc` for brightness >> 1 + dark_counts."""
    leading = sp.Add(*(sp.limit(t / brightness**2, brightness, sp.oo) for t in _dark_terms()))
    return _law(sp.factor(leading) * brightness**2, 2)


@derives("d_min_DI", r"d_{\min}", "84")
def direct_imaging() -> Result:
    """Minimal resolvable distance of continuous direct imaging of equal sources.

    Regime: d_min << waist, and brightness (d_min/waist)^4 << 1.
    """
    law = continuum.small_separation_law().plain.expanded().subs(imbalance, 0)
    return _law(_leading(law, 2), 2)
