"""Rewrites that keep float64 accurate. The generator checks each against its plain form."""

from collections.abc import Callable
from typing import Any

import sympy as sp
from sympy.codegen.cfunctions import expm1

from ._record import DerivationError, Expr
from ._series import Series, small
from ._symbols import imbalance, named

__all__ = ["BALANCE", "balance", "erfcx", "expm1", "gammaln", "near_zero", "quotient"]

erfcx: Any = sp.Function("erfcx", real=True)  # exp(z**2) erfc(z)

gammaln: Any = sp.Function("gammaln", real=True)  # loggamma would expand at integers

# 1 - imbalance**2 would round away the fainter source.
balance = named("balance", r"\tau", nonnegative=True)
BALANCE = {balance: (1 - imbalance) * (1 + imbalance)}

_TRUNCATION = sp.Rational(1, 2**56)
_MOST_TERMS = 28


def quotient(numerator: Expr, denominator: Expr) -> Expr:
    """A ratio whose numerator is known to vanish faster than its denominator."""
    return sp.Piecewise((0, sp.Eq(denominator, 0)), (numerator / denominator, True))


def near_zero(function: Callable[[Expr], Expr], at: Expr) -> Expr:
    """`function(at)` for at >= 0, replaced by its series where its terms cancel.

    The switch point is the smallest power of two at which the closed form amplifies
    rounding less than 16-fold. The series is cut where it meets mpmath's 40-digit value
    there to 2**-56.
    """
    closed = function(small)
    parts = sp.Add.make_args(sp.expand(closed))
    for switch in (sp.Integer(2) ** k for k in range(-6, 6)):
        values = [part.subs(small, switch).evalf(40) for part in parts]
        exact = sum(values)
        if sum(map(abs, values)) < 16 * abs(exact):
            break
    else:
        raise DerivationError(f"{closed} cancels everywhere")
    series = Series.of(closed, _MOST_TERMS)
    for known in range(1, series.known):
        polynomial = series.below(known).polynomial(small)
        if abs(polynomial.subs(small, switch) - exact) < _TRUNCATION * abs(exact):
            near = sp.horner(polynomial, small).subs(small, at)
            return sp.Piecewise((near, at < switch), (function(at), True))
    raise DerivationError(f"the series of {closed} does not converge at {switch}")
