"""Rewrite a user's overlap so that float64 gets through its removable singularities."""

import sympy as sp

from symsr.derivations._record import DerivationError, Expr, Form, column
from symsr.derivations._series import small
from symsr.derivations._stable import near_zero, rounding_gain
from symsr.derivations._symbols import named
from symsr.derivations.optics import at_x, at_y, derivative_orders

_MOST_TERMS = 80


def _bessel(order: Expr, z: Expr) -> Expr:
    """J_order(z) / z^order, which is entire."""
    return sp.hyper((), (order + 1,), sp.expand(-(z**2) / 4)) / (2**order * sp.gamma(order + 1))


def entire(expression: Expr) -> Expr:
    """Write Bessel-like functions as a power times a function of z^2, so that roots cancel."""

    def spherical(order: Expr, z: Expr) -> Expr:
        return sp.sqrt(sp.pi / 2) * z**order * _bessel(order + sp.S.Half, z)

    def radial(e: Expr) -> bool:
        return any(
            p.exp.is_Rational and p.exp.q == 2 and p.base.free_symbols for p in e.atoms(sp.Pow)
        )

    if expression.has(sp.atan2):
        expression = expression.replace(
            lambda e: isinstance(e, sp.exp) and e.has(sp.atan2), lambda e: e.rewrite(sp.cos)
        )
        expression = sp.expand_trig(expression)
        # factor would take exp(x/1000) for a polynomial of that degree.
        held = {function: sp.Dummy() for function in sorted(expression.atoms(sp.exp), key=str)}
        expression = sp.factor(expression.xreplace(held)).xreplace({v: k for k, v in held.items()})
    expression = expression.replace(sp.besselj, lambda n, z: z**n * _bessel(n, z))
    expression = expression.replace(sp.jn, spherical).replace(
        sp.sinc, lambda z: spherical(sp.S.Zero, z)
    )
    expression = expression.replace(
        lambda e: isinstance(e, sp.sin | sp.cos) and radial(e),
        lambda e: (
            e.args[0] * spherical(sp.S.Zero, *e.args)
            if isinstance(e, sp.sin)
            else sp.sqrt(sp.pi / 2) * _bessel(-sp.S.Half, *e.args)
        ),
    )
    return sp.factor_terms(sp.powsimp(expression))


def _along_one_axis(function: Expr, at: Expr) -> Expr:
    """A function of one coordinate, with a series near zero if it needs one."""
    probe = function.subs(at, small)
    regular = not function.subs(at, 0).has(sp.nan, sp.zoo, sp.oo)
    if function == 0 or (regular and rounding_gain(probe, sp.Rational(1, 2**20)) < 16):
        return function
    try:
        return near_zero(lambda z: function.subs(at, z), at, _MOST_TERMS)
    except DerivationError:
        return function  # the check against mpmath then decides


def stable_derivatives(overlap: Expr) -> Form:
    """The value, gradient and Hessian, with each factor that depends on one axis kept apart."""
    steps: dict[Expr, Expr] = {}
    axes, rest = [], overlap
    for at, other in ((at_x, at_y), (at_y, at_x)):
        factor, rest = rest.as_independent(other, as_Add=False)
        symbols = [named(f"{at}_factor{k}", complex=True) for k in range(3)]
        steps |= {s: _along_one_axis(factor.diff(at, k), at) for k, s in enumerate(symbols)}
        axes.append(symbols)
    entries = []
    for variables in derivative_orders(at_x, at_y):
        i, j = variables.count(at_x), variables.count(at_y)
        entries.append(
            sum(
                sp.binomial(i, a)
                * sp.binomial(j, b)
                * axes[0][a]
                * axes[1][b]
                * rest.diff(at_x, i - a, at_y, j - b)
                for a in range(i + 1)
                for b in range(j + 1)
            )
        )
    return Form(column(*entries), steps)
