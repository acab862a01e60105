"""A second route for products whose factors can leave the range of float64."""

from typing import Any

import sympy as sp

from symsr.derivations._record import Expr, Form

_rescued: Any = sp.Function("rescued")
_exp: Any = sp.Function("whole_exp")  # SymPy would split a constant off, and underflow it
_xlogy: Any = sp.Function("xlogy")
_gammaln: Any = sp.Function("gammaln")
_gammasgn: Any = sp.Function("gammasgn")


def _may_overflow(factor: Expr) -> bool:
    base = factor.as_base_exp()[0]
    if factor.is_Rational:
        return bool(max(abs(factor.p), factor.q) > 10**150)
    return isinstance(base, sp.factorial | sp.gamma)


def _by_logarithms(product: Expr) -> Expr:
    logarithm, rest = sp.Integer(0), sp.Integer(1)
    for factor in product.args:
        base, power = factor.as_base_exp()
        if factor.is_Rational:
            logarithm, rest = logarithm + sp.log(abs(factor)).evalf(20), rest * sp.sign(factor)
        elif isinstance(base, sp.factorial | sp.gamma):
            at = base.args[0] + int(isinstance(base, sp.factorial))
            logarithm += power * _gammaln(at)
            rest *= 1 if at.is_positive else _gammasgn(at) ** power
        elif isinstance(factor, sp.exp):
            logarithm += power
        else:
            logarithm += _xlogy(power, sp.Abs(base, evaluate=False))
            rest *= (
                1
                if base.is_nonnegative
                else sp.Pow(sp.sign(base, evaluate=False), power, evaluate=False)
            )
    return _rescued(product, rest * _exp(logarithm))


def without_overflow(form: Form) -> Form:
    """Give each product with a factorial a second route, through logarithms."""

    def rewrite(expression: Expr) -> Expr:
        expression = expression.replace(
            sp.binomial, lambda *a: sp.binomial(*a).rewrite(sp.factorial)
        )
        return expression.replace(
            lambda e: e.is_Mul and any(map(_may_overflow, e.args)), _by_logarithms
        )

    return Form(rewrite(form.value), {s: rewrite(e) for s, e in form.where.items()})
