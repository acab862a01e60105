"""Truncated Laurent series in one small parameter."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp

from symsr._algebra.forms import DerivationError, Expr

small = sp.Symbol("small", positive=True)


@dataclass(frozen=True)
class Series:
    """Non-zero coefficients by power of `small`, known for all powers below `known`."""

    terms: dict[int, Expr]
    known: int

    @staticmethod
    def of(expression: Expr, known: int) -> Series:
        """Expand piece by piece, which is far faster than differentiating the whole."""
        expression = sp.sympify(expression)
        if not expression.has(small):
            return Series({0: expression}, known).map()
        if expression == small:
            return Series({1: sp.Integer(1)}, known).below(known)
        if expression.is_Add or expression.is_Mul:
            combine = operator.add if expression.is_Add else operator.mul
            parts = (Series.of(part, known) for part in expression.args)
            return functools.reduce(lambda a, b: combine(a, b).below(known).map(), parts)
        if isinstance(expression, sp.hyper) and not expression.ap:
            (b,) = expression.bq
            inner = Series.of(expression.argument, known)
            return inner._compose(lambda k: 1 / (sp.rf(b, k) * sp.factorial(k)))
        if expression.is_Function and len(expression.args) == 1:
            inner, z = Series.of(expression.args[0], known), sp.Dummy("z")
            derivatives = [expression.func(z)]
            while len(derivatives) < inner.known:
                derivatives.append(sp.expand(derivatives[-1].diff(z)))
            rest = inner - Series.of(inner[0], known)
            return rest.map()._compose(lambda k: derivatives[k].subs(z, inner[0]) / sp.factorial(k))
        if expression.is_Pow and expression.exp.is_Rational:
            base, power = Series.of(expression.base, known), expression.exp
            low, lead = base.lowest, base[base.lowest]
            higher = {k - low: c / lead for k, c in base.terms.items() if k > low}
            unit = Series(higher, known - low)._compose(lambda k: sp.binomial(power, k))
            shift = int(low * power)
            terms = {k + shift: c * lead**power for k, c in unit.terms.items()}
            if shift == low * power:
                return Series(terms, unit.known + shift).below(known).map()
        raise DerivationError(f"cannot expand {expression}")

    def _compose(self, coefficient: Callable[[int], Expr]) -> Series:
        """sum coefficient(k) self^k, for a series that vanishes at zero."""
        if self.lowest < 1:
            raise DerivationError("can only substitute a series that vanishes at zero")
        total, power = Series({}, self.known), Series({0: sp.Integer(1)}, self.known)
        for k in range(self.known):
            total += power.times(coefficient(k))
            power = (power * self).below(self.known).map()
        return total.map()

    def below(self, known: int) -> Series:
        return Series({k: c for k, c in self.terms.items() if k < known}, min(known, self.known))

    def times(self, factor: Expr) -> Series:
        return self.map(lambda c: c * factor)

    def polynomial(self, variable: Expr) -> Expr:
        return sp.Add(*(c * variable**k for k, c in self.terms.items()))

    def map(self, function: Callable[[Expr], Expr] = sp.expand) -> Series:
        terms = {k: function(c) for k, c in self.terms.items()}
        return Series({k: c for k, c in terms.items() if c != 0}, self.known)

    @property
    def lowest(self) -> int:
        return min(self.terms, default=self.known)

    def __getitem__(self, power: int) -> Expr:
        if power >= self.known:
            raise DerivationError(f"the series is known only below order {self.known}")
        return self.terms.get(power, sp.Integer(0))

    def __add__(self, other: Series) -> Series:
        known = min(self.known, other.known)
        powers = sorted(k for k in {*self.terms, *other.terms} if k < known)
        return Series({k: self[k] + other[k] for k in powers}, known)

    def __sub__(self, other: Series) -> Series:
        return self + other.times(-1)

    def __mul__(self, other: Series) -> Series:
        known = min(self.known + other.lowest, other.known + self.lowest)
        terms: dict[int, Expr] = {}
        for i, a in self.terms.items():
            for j, b in other.terms.items():
                if i + j < known:
                    terms[i + j] = terms.get(i + j, 0) + a * b
        return Series(terms, known)

    def reciprocal(self) -> Series:
        low = self.lowest
        inverse = [1 / sp.factor(self[low])]
        for k in range(1, self.known - low):
            inverse.append(
                -inverse[0] * sum(self[low + j] * inverse[k - j] for j in range(1, k + 1))
            )
        terms = {k - low: c for k, c in enumerate(inverse) if c != 0}
        return Series(terms, self.known - 2 * low)
