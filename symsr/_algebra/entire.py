"""Bessel-like functions in terms of entire ones, which have no 0/0 at the origin."""

import sympy as sp

from .forms import Expr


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
