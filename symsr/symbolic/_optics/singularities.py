"""Rewrite a user's overlap so that float64 gets through its removable singularities."""

import itertools

import sympy as sp

from symsr._algebra.forms import DerivationError, Expr, Form, column
from symsr._algebra.series.lazy import small
from symsr._algebra.stable import near_zero, rounding_gain
from symsr._algebra.symbols import named
from symsr.derivations.optics import at_x, at_y, derivative_orders

_MOST_TERMS = 80  # of a series around zero; beyond that the function is left as written
# A function needs no series if, this near zero, it amplifies rounding less than this much.
_NEAR, _HARMLESS_GAIN = sp.Rational(1, 2**20), 16


def _along_one_axis(function: Expr, at: Expr) -> Expr:
    """A function of one coordinate, with a series near zero if it needs one."""
    probe = function.subs(at, small)
    regular = not function.subs(at, 0).has(sp.nan, sp.zoo, sp.oo)
    if function == 0 or (regular and rounding_gain(probe, _NEAR) < _HARMLESS_GAIN):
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
        # Leibniz's rule differentiates the product of the two factors and the rest.
        along_x = [sp.binomial(i, a) * axes[0][a] for a in range(i + 1)]
        along_y = [sp.binomial(j, b) * axes[1][b] for b in range(j + 1)]
        pairs = itertools.product(enumerate(along_x), enumerate(along_y))
        entries.append(sum(f * g * rest.diff(at_x, i - a, at_y, j - b) for (a, f), (b, g) in pairs))
    return Form(column(*entries), steps)
