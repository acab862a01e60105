"""Identities settled by polynomial arithmetic, which is far quicker than `simplify`.

Each exponential, root and unknown function is taken for a variable of its own. What is
left is a ratio of polynomials, and that is zero or it is not. Forgetting a relation between
these variables can make a true identity fail, but never a false one pass.
"""

import functools
import math
from collections import defaultdict
from fractions import Fraction

import sympy as sp

from symsr._algebra.forms import DerivationError, Expr
from symsr._algebra.ratios import Polynomial, Ratio, Ratios
from symsr._algebra.stable import erfcx, expm1, gammaln
from symsr._algebra.steps import Note, caller, record


def prove_identity(left: Expr, right: Expr, claim: str) -> None:
    """Like `prove`, for large rational functions of exponentials and roots."""
    difference = left - right
    entries = difference if difference.is_Matrix else [difference]
    if not all(is_zero(entry) for entry in entries):
        raise DerivationError(f"could not prove that {claim}")
    record([Note(claim, caller())])


def _defined(call: Expr) -> Expr:
    """A function in terms of exp, log, erf and conjugate; the call itself if there is no rule."""
    z = call.args[-1]
    if call.func == expm1:
        return sp.exp(z) - 1
    if call.func == erfcx:
        return sp.exp(z**2) * (1 - sp.erf(z))
    if call.func == gammaln:
        return sp.log(sp.factorial(z - 1))
    if call.func == sp.tanh:
        return 1 - 2 / (sp.exp(2 * z) + 1)
    if call.func == sp.atanh:
        return (sp.log(1 + z) - sp.log(1 - z)) / 2
    if call.func == sp.re:
        return (z + sp.conjugate(z)) / 2
    if call.func == sp.Abs and not z.is_real:
        return sp.sqrt(z * sp.conjugate(z))
    if call.func == sp.hyper and tuple(call.ap) == (1,) and len(call.bq) == 1:
        # 1F1(1; k + 1; z) is the exponential series from z^k/k! on, over that term.
        k = call.bq[0] - 1
        if k.is_Integer and k > 0:
            head = sum(z**j / sp.factorial(j) for j in range(k))
            return (sp.exp(z) - head) * sp.factorial(k) / z**k
    return call


@functools.lru_cache(maxsize=4096)
def _elementary(expression: Expr) -> Expr:
    """Apply `_defined` throughout, and leave one exponential in each product."""
    if expression.is_Atom or isinstance(expression, sp.Sum | sp.Integral):
        return expression
    if expression.is_Function and (defined := _defined(expression)) != expression:
        return _elementary(defined)
    arguments = [_elementary(argument) for argument in expression.args]
    if expression.is_Pow and arguments[1].is_integer:
        expression = sp.Mul(*(factor ** arguments[1] for factor in sp.Mul.make_args(arguments[0])))
    else:
        expression = expression.func(*arguments)
    if expression.is_Mul:
        exponentials, rest = sp.sift(expression.args, lambda f: f.func == sp.exp, binary=True)
        if len(exponentials) > 1:
            return sp.Mul(*rest, sp.exp(sp.Add(*(factor.exp for factor in exponentials))))
    return expression


def _parts(expression: Expr) -> set[Expr]:
    """The symbols, roots and calls of which an expression is a rational function."""
    if expression.is_Rational:
        return set()
    if expression.is_Add or expression.is_Mul:
        return set().union(*map(_parts, expression.args))
    if expression.is_Pow and expression.exp.is_Integer:
        return _parts(expression.base)
    if expression.is_Pow and expression.exp.is_Rational:
        return {expression} | _parts(expression.base)
    return {expression}


@functools.lru_cache(maxsize=4096)
def _canonical(part: Expr) -> Expr:
    """One spelling for each function call; an exponential becomes a product, term by term."""
    if part.func == sp.exp:
        exponent = part.exp.xreplace(
            {sine**2: 1 - sp.cos(sine.args[0]) ** 2 for sine in part.atoms(sp.sin)}
        )
        terms = sp.Add.make_args(sp.expand(exponent))
        if any(sp.denom(term).is_Add for term in terms):
            terms = sp.Add.make_args(sp.expand(sp.cancel(exponent)))
        return sp.Mul(*map(sp.exp, terms))
    if part.is_Function:
        return part.func(*part.args[:-1], sp.expand(part.args[-1]))
    return part


def _as_power(part: Expr) -> tuple[Expr, Expr]:
    """(base, rational exponent), so that exp(2z) and exp(z) share a variable."""
    if part.func == sp.exp or part.is_Pow:
        exponent, rest = part.exp.as_coeff_Mul(rational=True)
        return part.base**rest, exponent
    return part, sp.Integer(1)


def is_zero(expression: Expr) -> bool:
    """Whether the numerator reduces to zero by the variables' relations, and no divisor does."""
    expression = _elementary(expression)
    expression = expression.xreplace({part: _canonical(part) for part in _parts(expression)})
    if expression.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
        return False
    powers = {part: _as_power(part) for part in _parts(expression)}
    # The variable of a base is its smallest root that occurs.
    roots: dict[Expr, int] = defaultdict(lambda: 1)
    for base, exponent in powers.values():
        roots[base] = math.lcm(roots[base], exponent.q)
    if not roots:
        return bool(expression == 0)
    # Variables that obey a relation come first, so that division by it removes their powers.
    bases = sorted(roots, key=lambda b: (_parts(b) == {b}, b.func != sp.sin, str(b)))
    ratios, divisors = Ratios(len(bases)), list[Ratio]()
    variable = dict(zip(bases, map(ratios.polynomial, ratios.ring.gens), strict=True))

    @functools.cache
    def ratio(e: Expr) -> Ratio:
        if e in powers:
            base, exponent = powers[e]
            return power(variable[base], int(exponent * roots[base]))
        if e.is_Rational:
            return ratios.number(Fraction(e.p, e.q))
        if e.is_Pow:
            return power(ratio(e.base), int(e.exp))
        parts = map(ratio, e.args)
        return ratios.total(parts) if e.is_Add else functools.reduce(ratios.times, parts)

    def power(base: Ratio, exponent: int) -> Ratio:
        if exponent < 0:
            if not base:
                raise DerivationError("a form divides by zero")
            divisors.append(base)
        return ratios.power(base, exponent)

    relations = []
    for base in bases:
        itself = power(variable[base], roots[base])
        if _parts(base) != {base} and _parts(base) <= powers.keys():
            relations.append(ratios.total([itself, ratio(-base)]))
        elif base.func == sp.sin and (cosine := sp.cos(base.args[0])) in powers:
            relations.append(ratios.total([power(itself, 2), ratio(cosine**2 - 1)]))
    rational = ratios.ring.clone(domain=sp.QQ)

    def numerator(value: Ratio) -> Polynomial:
        above = (f**k for f, k in value.factors.items() if k > 0)
        return math.prod(above, start=value.top).set_ring(rational)

    zeros = [numerator(relation) for relation in relations if relation]

    def vanishes(value: Ratio) -> bool:
        return not value or bool(zeros and not numerator(value).rem(zeros))

    return vanishes(ratio(expression)) and not any(map(vanishes, divisors))
