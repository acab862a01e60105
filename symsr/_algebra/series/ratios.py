"""The coefficients of a series: rational functions, with their denominators kept factored.

SymPy's own fractions take a greatest common divisor at every step, which is what makes its series
slow. Here nothing cancels until the end. Whatever is not rational in the symbols, such as a cosine
or a root, is one more variable of the polynomials.
"""

from __future__ import annotations

import functools
import math
import random
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

import sympy as sp

from symsr._algebra.evaluation.multiprecision import Number, exact, mp, working
from symsr._algebra.forms import Expr

Polynomial: TypeAlias = Any  # SymPy's sparse polynomial, with whole coefficients
_DIGITS = 120
_SHORT = 5  # terms of a polynomial that needs no grouping
# Terms times bits of a coefficient. Larger polynomials take minutes to be found irreducible.
_LARGEST_TO_FACTOR = 8000


class OutOfVariables(Exception):
    """Start again with a larger ring."""


class Ratio(NamedTuple):
    """number * top * the product of the factors to their powers, which may be negative."""

    number: Fraction
    top: Polynomial
    factors: dict[Polynomial, int]

    def __bool__(self) -> bool:
        return bool(self.number and self.top)


class Ratios:
    """Their arithmetic. `spend` is told the cost of each product before it is made."""

    def __init__(self, size: int, spend: Callable[[int], None]) -> None:
        self._ring, self._spend = sp.ring(f"v:{size}", sp.ZZ)[0], spend
        self._meanings: list[Expr] = []
        self._relations: dict[int, tuple[int, Polynomial]] = {}  # variable^power = polynomial
        self._point: dict[Expr, Expr] = {}
        self.is_one_sided = False  # whether a root of the variable's power was taken as positive
        self.zero, self.one = self.number(0), self.number(1)
        self.of = functools.cache(self._converted)
        self._value = functools.cache(self._evaluated)

    def number(self, value: int | Fraction) -> Ratio:
        return Ratio(Fraction(value), self._ring.one, {})

    def _times(self, first: Polynomial, second: Polynomial) -> Polynomial:
        self._spend(len(first) * len(second))
        product = first * second
        for k, (power, value) in reversed(self._relations.items()):
            while high := {m: c for m, c in product.items() if m[k] >= power}:
                lowered = {(*m[:k], m[k] - power, *m[k + 1 :]): c for m, c in high.items()}
                product = product - self._ring(high) + self._ring(lowered) * value
        return product

    def times(self, first: Ratio, second: Ratio) -> Ratio:
        if not (first and second):
            return self.zero
        factors = first.factors | {
            f: first.factors.get(f, 0) + k for f, k in second.factors.items()
        }
        top = self._times(first.top, second.top)
        return Ratio(first.number * second.number, top, {f: k for f, k in factors.items() if k})

    def total(self, terms: Iterable[Ratio]) -> Ratio:
        given = [term for term in terms if term]
        if len(given) < 2:
            return given[0] if given else self.zero
        names = dict.fromkeys(factor for term in given for factor in term.factors)
        common = {f: min(term.factors.get(f, 0) for term in given) for f in names}
        scale = math.lcm(*(term.number.denominator for term in given))
        # Terms that lack the same factors are added first, and multiplied once.
        groups: dict[tuple[int, ...], Polynomial] = {}
        for number, top, factors in given:
            lacks = tuple(factors.get(f, 0) - k for f, k in common.items())
            groups[lacks] = top * int(number * scale) + groups.get(lacks, 0)
        whole = self._ring.zero
        for lacks, top in groups.items():
            missing = (f for f, k in zip(common, lacks, strict=True) for _ in range(k))
            whole += functools.reduce(self._times, missing, top)
        content, top = whole.primitive()
        return Ratio(Fraction(int(content), scale), top, {f: k for f, k in common.items() if k})

    def _factored(self, ratio: Ratio) -> Ratio:
        """With all of `top` among the factors, and common ones cancelled."""
        number, top, factors = ratio.number, ratio.top, dict(ratio.factors)
        for factor in [f for f, k in factors.items() if k < 0 and len(f) > 1]:
            while self._may_divide(factor, top) and not (parts := top.div(factor))[1]:
                top, factors[factor] = parts[0], factors[factor] + 1
        lowest = [min(powers) for powers in zip(*top, strict=True)]
        top = self._ring({tuple(map(int.__sub__, m, lowest)): c for m, c in top.items()})
        found = [(v, k) for v, k in zip(self._ring.gens, lowest, strict=True) if k]
        # In the squares of what comes in squares only: 1 - gamma^2 reads best as it is.
        steps, (deflated,) = top.deflate()
        if len(top) > 3 and len(top) * int(top.max_norm()).bit_length() > _LARGEST_TO_FACTOR:
            content, pieces = 1, [(deflated, 1)]
        else:
            content, pieces = deflated.factor_list()
        for factor, power in found + [(piece.inflate(steps), k) for piece, k in pieces]:
            factors[factor] = factors.get(factor, 0) + power
        return Ratio(number * int(content), self._ring.one, {f: k for f, k in factors.items() if k})

    def _may_divide(self, factor: Polynomial, top: Polynomial) -> bool:
        """A quick test at whole numbers, since a long division that fails is slow."""
        at = [7, 13, 29, 41, 53, 67, 83, 101] * self._ring.ngens
        below, above = (
            sum(int(c) * math.prod(map(pow, at, m)) for m, c in p.items()) for p in (factor, top)
        )
        return not below or above % below == 0

    def power(self, ratio: Ratio, exponent: int) -> Ratio:
        if exponent < 0:
            if self.vanishes(ratio):
                raise ZeroDivisionError
            number, one, factors = self._factored(ratio)
            return Ratio(number**exponent, one, {f: k * exponent for f, k in factors.items()})
        return functools.reduce(self.times, [ratio] * exponent, self.one)

    def _variable(self, meaning: Expr, relation: tuple[int, Polynomial] | None = None) -> Ratio:
        if meaning not in self._meanings:
            if len(self._meanings) == self._ring.ngens:
                raise OutOfVariables
            if relation:
                self._relations[len(self._meanings)] = relation
            self._meanings.append(meaning)
        return Ratio(Fraction(1), self._ring.gens[self._meanings.index(meaning)], {})

    def _root(self, base: Expr, index: int) -> Ratio:
        """Times the base's denominator, the root has a power that is a polynomial."""
        if base.is_Integer and 1 < base < 10**12 and not sp.isprime(base):
            roots = (self.of(sp.root(p, index) ** k) for p, k in sp.factorint(base).items())
            return functools.reduce(self.times, roots)
        number, top, factors = self.of(base)
        above, below = top * number.numerator, self._ring(number.denominator)
        for factor, k in factors.items():
            above, below = above * factor ** max(k, 0), below * factor ** max(-k, 0)
        scale = Ratio(Fraction(1), below, {})
        meaning = sp.Pow(base, sp.Rational(1, index)) * self.expression(scale)
        root = self._variable(meaning, (index, above * below ** (index - 1)))
        return self.times(root, self.power(scale, -1))

    def _exponential(self, exponent: Expr) -> Ratio:
        """exp(-u/4) serves for the multiples of u that Gaussians have."""
        product = self.one
        for term in sp.Add.make_args(sp.expand(exponent)):
            number, rest = term.as_coeff_Mul(rational=True)
            if (4 * number).is_Integer and abs(number) <= 16:
                factor = self.power(self._variable(sp.exp(-rest / 4)), int(-4 * number))
            else:
                factor = self.power(
                    self._variable(sp.exp(-abs(number) * rest)), -int(sp.sign(number))
                )
            product = self.times(product, factor)
        return product

    def _converted(self, value: Expr) -> Ratio:
        if value.is_Rational:
            return self.number(Fraction(value.p, value.q))
        if value.is_Add:
            return self.total(map(self.of, value.args))
        if value.is_Mul:
            return functools.reduce(self.times, map(self.of, value.args))
        if value.is_Pow and value.exp.is_Rational and abs(value.exp.p) < 1000:
            base = self.of(value.base) if value.exp.q == 1 else self._root(value.base, value.exp.q)
            return self.power(base, value.exp.p)
        if value is sp.I:
            return self._variable(value, (2, -self._ring.one))
        if value is sp.E or isinstance(value, sp.exp):
            return self._exponential(value.as_base_exp()[1])
        if isinstance(value, sp.cosh | sp.sinh):
            return self.of(value.rewrite(sp.exp))
        if isinstance(value, sp.cos | sp.sin):
            number, rest = value.args[0].as_coeff_Mul()
            if number.is_Integer and 1 < number <= 8 and rest.is_Symbol:
                return self.of(sp.expand_trig(value))
            if isinstance(value, sp.sin):
                cosine = self._variable(sp.cos(value.args[0])).top
                return self._variable(value, (2, 1 - cosine**2))
        return self._variable(value)

    def _evaluated(self, k: int) -> Number | None:
        """A variable's value at a general point; None if SymPy finds none."""
        meaning = self._meanings[k]
        for symbol in meaning.free_symbols - set(self._point):
            rng = random.Random(symbol.name)
            real, imaginary = (sp.Rational(rng.randrange(10**8, 4 * 10**8), 10**9) for _ in "ri")
            self._point[symbol] = (
                sp.Integer(rng.randrange(5, 12))
                if symbol.is_integer
                else real + sp.I * imaginary * int(not symbol.is_real)
            )
        parts = meaning.xreplace(self._point).evalf(_DIGITS).as_real_imag()
        return mp.mpc(*map(exact, parts)) if all(part.is_Number for part in parts) else None

    def vanishes(self, ratio: Ratio) -> bool:
        """Variables such as cos 2x and tan x are related, which only their values show."""
        used = [k for k, degree in enumerate(ratio.top.degrees()) if degree > 0]
        if not ratio or len(ratio.top) == 1 or all(self._meanings[k].is_Symbol for k in used):
            return not ratio
        with working(_DIGITS):
            if any(self._value(k) is None for k in used):
                return False
            terms = [
                int(c) * mp.fprod(self._value(k) ** m[k] for k in used if m[k])
                for m, c in ratio.top.items()
            ]
            return bool(abs(mp.fsum(terms)) < mp.fsum(terms, absolute=True) * mp.eps**0.9)

    def expression(self, ratio: Ratio) -> Expr:
        """Factored."""
        if self.vanishes(ratio):
            return sp.S.Zero
        number, _, factors = self._factored(ratio)
        powers = (self._grouped(factor) ** k for factor, k in factors.items())
        # Together, since SymPy would multiply a number into a bracket that it meets alone.
        return sp.Mul(sp.Rational(number), *powers)

    def _grouped(self, factor: Polynomial) -> Expr:
        """A long one by the powers of the variable that has fewest, each with a factored weight."""
        for k, (_, value) in self._relations.items():
            if factor == -value and isinstance(self._meanings[k], sp.sin):
                return -(self._meanings[k] ** 2)  # cos^2 - 1
        powers = {
            k: found
            for k, one in enumerate(zip(*factor, strict=True))
            if len(found := set(one)) > 1
        }
        if len(factor) <= _SHORT or len(powers) < 2:
            unused = [sp.S.Zero] * (self._ring.ngens - len(self._meanings))
            return factor.as_expr(*self._meanings, *unused)
        k = min(powers, key=lambda k: len(powers[k]))
        groups = (self._ring({m: c for m, c in factor.items() if m[k] == n}) for n in powers[k])
        return sp.Add(*(self.expression(Ratio(Fraction(1), group, {})) for group in groups))
