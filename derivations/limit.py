"""The ideal sorter with every mode measured: Q -> infinity (eqs. 65, 66)."""

import sympy as sp

from symsr._algebra.forms import Expr, Form, column
from symsr._algebra.proofs.equality import prove_equal
from symsr._algebra.registry import Result, derives
from symsr._algebra.stable import BALANCE, balance, expm1, near_zero
from symsr._algebra.steps import cached, note
from symsr._algebra.symbols import LATEX, X, brightness, imbalance, named, waist, x
from symsr.derivations import overlaps
from symsr.derivations.ideal import sherman_morrison as ideal

decay = named("decay", positive=True)  # exp(-4 x^2)


@cached
def infinite_sums() -> dict[Expr, Expr]:
    """The sums over all modes, from the generating function sum beta^2 z^(n + m)."""
    z, u = sp.symbols("z u", positive=True)
    term = (overlaps.axis_overlap(ideal.i, sp.sqrt(u)) ** 2).subs(u**ideal.i, z**ideal.i)
    along = sp.summation(term, (ideal.i, 0, sp.oo)).subs(z, z * u)
    both = sp.Mul(*(along.subs(u, (x * cosine) ** 2) for cosine in ideal.AXES.values()))
    generating = sp.exp(sp.trigsimp(sp.factor(sp.expand_log(sp.log(both), force=True))))
    order, sums = sp.Dummy(), {}
    for symbol, summand in ideal.summands().items():
        alternating = summand.has((-1) ** (ideal.i + ideal.j))
        polynomial = summand.subs((-1) ** (ideal.i + ideal.j), 1).subs(ideal.i, order - ideal.j)
        total, weighted = sp.Integer(0), generating
        for coefficient in reversed(sp.Poly(sp.expand(polynomial), order).all_coeffs()):
            total += coefficient * weighted
            weighted = z * weighted.diff(z)
        sums[symbol] = sp.simplify(total.subs(z, -1 if alternating else 1))
    text = "The sums over all modes, from their generating function"
    note(text, sp.latex(tuple(sums), symbol_names=LATEX), Form(column(*sums.values()), X))
    return sums


@cached
def dip() -> tuple[Expr, Expr]:
    """Numerator and denominator of 1 - w^2 M_inf / (2 brightness)."""
    whole = Form(ideal.sensitivity_from_sums(), infinite_sums() | ideal.algebra()).expanded()
    relative = (1 - whole * waist**2 / ideal.photons).subs(sp.exp(-2 * x**2), sp.sqrt(decay))
    top, bottom = sp.fraction(sp.factor(relative))
    sign = bottom.subs(brightness, 0)
    return sp.factor(top / sign), sp.expand(bottom / sign)


def _by_brightness(polynomial: Expr) -> Expr:
    """Order by powers of the brightness, with factors 1 - imbalance^k and 1 - decay (eq. 65)."""
    total = sp.Integer(0)
    for (power,), coefficient in sp.Poly(polynomial, brightness).terms():
        term = sp.Integer(1)
        for symbol in (imbalance, decay):
            if coefficient.has(symbol):
                at_zero = coefficient.subs(symbol, 0)
                term *= sp.expand(sp.cancel(coefficient / at_zero))
                coefficient = at_zero
        total += coefficient * term * brightness**power
    return total


def _infinite(values: dict[Expr, Expr]) -> Result:
    top, bottom = dip()
    top = top.subs((imbalance - 1) * (imbalance + 1), -balance)
    top = sp.Mul(*(sp.collect(factor, brightness) for factor in top.args))
    plain = 1 - top.subs(balance, 1 - imbalance**2) / _by_brightness(bottom)

    # For bright sources 1 - dip cancels, so the stable form is a ratio of positive terms.
    # `lost` and `twice` are the chances that a Poisson count of mean u is at least 1 and 2.
    u, lost, twice = named("u", nonnegative=True), named("lost"), named("twice")
    bright = brightness**2 * balance * (1 + imbalance**2)
    left = 1 + brightness * (2 - balance * u * decay) + bright * twice
    stable = left / (1 + 2 * brightness + bright * lost)
    steps = {u: 4 * x**2, decay: sp.exp(-u), lost: -expm1(-u)}
    steps[twice] = near_zero(lambda v: 1 - (1 + v) * sp.exp(-v), u)
    scale = ideal.photons / waist**2
    return Result(
        Form(scale * plain.subs(decay, sp.exp(-4 * x**2)).subs(values), X),
        Form(scale * stable.subs(values), X | {balance: BALANCE[balance].subs(values)} | steps),
        proof=prove_equal,
    )


@derives("M_inf", r"M_\mathrm{inf}", "65")
def infinite_sorter() -> Result:
    """Sensitivity per shot of the ideal sorter with all modes, per squared length."""
    return _infinite({})


@derives("M_inf_equal", r"M_\mathrm{inf}(\gamma = 0)", "66")
def infinite_sorter_equal_sources() -> Result:
    """`M_inf` for equally bright sources, where it is the quantum Fisher information."""
    return _infinite({imbalance: sp.Integer(0)})
