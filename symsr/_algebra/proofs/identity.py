"""Identities settled by polynomial arithmetic, which is far quicker than `simplify`.

Each exponential, root and unknown function is taken for a variable of its own. What is
left is a ratio of polynomials, and that is zero or it is not. Forgetting a relation between
these variables can make a true identity fail, but never a false one pass.
"""

from __future__ import annotations

import functools
import math
import operator
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from fractions import Fraction

import sympy as sp

from symsr._algebra.forms import DerivationError, Expr
from symsr._algebra.stable import erfcx, expm1, gammaln
from symsr._algebra.steps import Note, caller, record


def prove_identity(left: Expr, right: Expr, claim: str) -> None:
    """Like `prove`, for large rational functions of exponentials and roots."""
    difference = left - right
    entries = difference if difference.is_Matrix else [difference]
    if not all(_is_zero(entry) for entry in entries):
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
    """What an expression is a rational function of."""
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


@dataclass(frozen=True)
class _Ratio:
    """A polynomial with integer coefficients, times `scale`, over a product of such polynomials.

    Keeping the factors apart finds common denominators without a costly gcd.
    """

    top: Expr
    bottom: Counter[Expr] = field(default_factory=Counter)
    scale: Fraction = Fraction(1)

    def __add__(self, other: _Ratio) -> _Ratio:
        bottom = self.bottom | other.bottom
        common = math.lcm(self.scale.denominator, other.scale.denominator)
        first, second = (
            math.prod((bottom - term.bottom).elements(), start=term.top * int(term.scale * common))
            for term in (self, other)
        )
        content, top = (first + second).primitive()
        return _Ratio(top, bottom, Fraction(int(content), common))

    def __mul__(self, other: _Ratio) -> _Ratio:
        # A mean divides by a total, which the next product often takes back.
        top, bottom = self.top.ring.one, self.bottom + other.bottom
        for factor in (self.top, other.top):
            if bottom[factor]:
                bottom -= Counter([factor])
            else:
                top *= factor
        return _Ratio(top, bottom, self.scale * other.scale)

    def __pow__(self, power: int) -> _Ratio:
        if power < 0:
            return self.reciprocal() ** -power
        bottom = Counter({factor: count * power for factor, count in self.bottom.items()})
        return _Ratio(self.top**power, bottom, self.scale**power)

    def reciprocal(self) -> _Ratio:
        if not self.top:
            raise DerivationError("a form divides by zero")
        # A variable that every term holds is a factor of its own.
        ring, shared = self.top.ring, tuple(map(min, zip(*self.top.monoms(), strict=True)))
        bottom = Counter(dict(zip(ring.gens, shared, strict=True)))
        bottom += Counter([self.top.quo_term((shared, 1))])
        return _Ratio(math.prod(self.bottom.elements(), start=ring.one), bottom, 1 / self.scale)


def _is_zero(expression: Expr) -> bool:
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
    ring, *variables = sp.ring([sp.Dummy() for _ in bases], sp.ZZ)
    variable = {base: _Ratio(v) for base, v in zip(bases, variables, strict=True)}

    @functools.cache
    def ratio(e: Expr) -> _Ratio:
        if e in powers:
            base, exponent = powers[e]
            return variable[base] ** int(exponent * roots[base])
        if e.is_Rational:
            return _Ratio(ring.one if e else ring.zero, scale=Fraction(e.p, e.q))
        if e.is_Pow:
            return ratio(e.base) ** int(e.exp)
        return functools.reduce(operator.add if e.is_Add else operator.mul, map(ratio, e.args))

    relations = []
    for base in bases:
        itself = variable[base] ** roots[base]
        if _parts(base) != {base} and _parts(base) <= powers.keys():
            relations.append((itself + ratio(-base)).top)
        elif base.func == sp.sin and (cosine := sp.cos(base.args[0])) in powers:
            relations.append((itself**2 + ratio(cosine**2 - 1)).top)

    def vanishes(polynomial: Expr) -> bool:
        if polynomial and relations:
            rational = ring.clone(domain=sp.QQ)
            return not polynomial.set_ring(rational).rem([r.set_ring(rational) for r in relations])
        return not polynomial

    whole = ratio(expression)
    return vanishes(whole.top) and not any(map(vanishes, whole.bottom))
