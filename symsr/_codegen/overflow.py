"""Keep constants and products within the range of float64."""

from collections.abc import Callable
from typing import Any

import sympy as sp
from sympy.core.function import Application

from symsr._algebra.evaluation.evaluator import constant_value
from symsr._algebra.forms import Expr, Form

# These print as calls. rescued(a, b) is the product a, or where that overflows its equal b.
_rescued: Any = sp.Function("rescued")
_exp: Any = sp.Function("whole_exp")  # SymPy would split a constant off, and underflow it
_xlogy: Any = sp.Function("xlogy")
_gammaln: Any = sp.Function("gammaln")
_gammasgn: Any = sp.Function("gammasgn")


def _rewritten(form: Form, rewrite: Callable[[Expr], Expr]) -> Form:
    return Form(rewrite(form.value), {s: rewrite(e) for s, e in form.where.items()})


def _replace_outermost(
    expression: Expr, matches: Callable[[Expr], object], rewrite: Callable[[Expr], Expr]
) -> Expr:
    """Rewrite the largest subexpressions that match, without looking inside them."""
    walk, changes = sp.preorder_traversal(expression), {}
    for node in filter(matches, walk):
        walk.skip()
        changes[node] = rewrite(node)
    return expression.xreplace({old: new for old, new in changes.items() if new is not old})


def with_float_constants(form: Form) -> Form:
    """Work out constants such as log(10**30 + 1) now, since float64 might not manage."""

    def is_constant(node: Expr) -> object:
        return isinstance(node, sp.Expr) and node.is_number and not node.has(sp.Sum, sp.Integral)

    def value(constant: Expr) -> Expr:
        bases = (p.base for p in constant.atoms(sp.Pow))
        safe = not constant.atoms(Application) and all(
            base.is_positive and 1e-300 < base < 1e300 for base in bases
        )
        return constant if safe else constant_value(constant)

    return _rewritten(form, lambda e: _replace_outermost(e, is_constant, value))


def _in_gammas(function: Expr) -> list[tuple[Expr, int]]:
    """The gamma functions that make a function large, as (argument, power)."""
    a, *rest = function.args or [None]
    match type(function).__name__:
        case "gamma" | "lowergamma" | "uppergamma":
            return [(a, 1)]
        case "factorial":
            return [(a + 1, 1)]
        case "binomial":
            return [(a + 1, 1), (rest[0] + 1, -1), (a - rest[0] + 1, -1)]
        case "RisingFactorial":
            return [(a + rest[0], 1), (a, -1)]
        case "beta" if rest:
            return [(a, 1), (rest[0], 1), (a + rest[0], -1)]
    return []


def _may_overflow(factor: Expr) -> bool:
    if factor.is_Number and factor.is_finite:
        # The product of two numbers within these bounds still fits float64.
        return bool(factor and not 1e-150 < abs(factor) < 1e150)
    base = factor.as_base_exp()[0]
    return bool(isinstance(base, Application) and _in_gammas(base))


def _by_logarithms(product: Expr) -> Expr:
    """Pair a product with the same value written as sign times exp(sum of logarithms)."""
    # A factor may hold such products itself, as sqrt(n!/m!) does.
    factors = [
        f if f.is_Atom or _may_overflow(f) else f.func(*map(_with_rescues, f.args))
        for f in sp.Mul.make_args(product)
    ]
    product = sp.Mul(*factors, evaluate=False)
    logarithm, rest = sp.Integer(0), sp.Integer(1)
    for factor in sp.Mul.make_args(product):
        base, power = factor.as_base_exp()
        if factor.is_Number:
            logarithm, rest = logarithm + sp.log(abs(factor)).evalf(20), rest * sp.sign(factor)
            continue
        if isinstance(factor, sp.exp):
            logarithm += power
            continue
        if _may_overflow(factor):
            gammas = _in_gammas(base)
            logarithm += power * sum(side * _gammaln(at) for at, side in gammas)
            signs = (_gammasgn(at) ** side for at, side in gammas if not at.is_positive)
            rest *= sp.Mul(*signs) ** power
            if not isinstance(base, sp.lowergamma | sp.uppergamma):
                continue
            base = sp.Function(f"{type(base).__name__}_share")(*base.args)
        logarithm += _xlogy(power, sp.Abs(base, evaluate=False))
        if not base.is_nonnegative:
            rest *= sp.Pow(sp.sign(base, evaluate=False), power, evaluate=False)
    return _rescued(product, rest * _exp(logarithm))


def _with_rescues(expression: Expr) -> Expr:
    def at_risk(node: Expr) -> object:
        return (node.is_Mul or node.is_Pow) and any(map(_may_overflow, sp.Mul.make_args(node)))

    return _replace_outermost(expression, at_risk, _by_logarithms)


def without_overflow(form: Form) -> Form:
    """Give each product with a factorial or an extreme constant a route through logarithms."""
    result = _rewritten(form, _with_rescues)
    refuse_huge_constants(result)
    return result


def refuse_huge_constants(form: Form) -> None:
    """Raise for a number that float64 would turn into infinity or zero, unless it is rescued."""
    walk = sp.preorder_traversal([form.value, *form.where.values()])
    for node in walk:
        if isinstance(node, _rescued):
            walk.skip()
        elif isinstance(node, sp.Rational | sp.Float) and node and not 1e-307 < abs(node) < 1e308:
            raise ValueError(
                f"the constant {sp.Float(node, 4)} is beyond the range of float64: "
                "rescale the expression"
            )
