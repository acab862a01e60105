"""Rewrites that keep float64 accurate. The generator checks each against its plain form."""

from collections.abc import Callable
from typing import Any

import sympy as sp
from sympy.codegen.cfunctions import expm1 as expm1

from .forms import DerivationError, Expr
from .series.lazy import polynomial, small, taylor
from .symbols import imbalance, named

erfcx: Any = sp.Function("erfcx", real=True)  # exp(z**2) erfc(z)

gammaln: Any = sp.Function("gammaln", real=True)  # loggamma would expand at integers

# 1 - imbalance**2 would round away the fainter source.
balance = named("balance", r"\tau", nonnegative=True)
BALANCE = {balance: (1 - imbalance) * (1 + imbalance)}

_TRUNCATION = sp.Rational(1, 2**56)
_USUAL_TERMS = 32  # enough for most series to reach float64 accuracy; more are found on demand


def quotient(numerator: Expr, denominator: Expr) -> Expr:
    """A ratio whose numerator is known to vanish faster than its denominator."""
    return sp.Piecewise((0, sp.Eq(denominator, 0)), (numerator / denominator, True))


def rounding_gain(expression: Expr, at: Expr) -> Expr:
    """The factor by which cancellation amplifies rounding in an expression, at small = `at`."""
    values = [part.subs(small, at).evalf(40) for part in sp.Add.make_args(sp.expand(expression))]
    return sum(map(abs, values)) / abs(sum(values)) if sum(values) != 0 else sp.oo


def near_zero(function: Callable[[Expr], Expr], at: Expr, most_terms: int = 28) -> Expr:
    """`function(at)`, replaced by its series where its terms cancel.

    The switch point is the smallest power of two at which the closed form amplifies
    rounding less than 16-fold. The series is cut where it meets mpmath's 40-digit value
    there to 2**-56.
    """
    closed = function(small)
    powers = (sp.Integer(2) ** k for k in range(-6, 6))
    switch = next((power for power in powers if rounding_gain(closed, power) < 16), None)
    if switch is None:
        raise DerivationError(f"{closed} cancels everywhere")
    exact, series = closed.subs(small, switch).evalf(40), list[Expr]()
    for count in range(1, most_terms):
        if count > len(series):
            series = taylor(closed, len(series) + _USUAL_TERMS)
        if abs((polynomial(series[:count], switch) - exact).evalf(40)) < _TRUNCATION * abs(exact):
            near = sp.horner(polynomial(series[:count]), small).subs(small, at)
            return sp.Piecewise((near, sp.Abs(at) < switch), (function(at), True))
    raise DerivationError(f"the series of {closed} does not converge at {switch}")
