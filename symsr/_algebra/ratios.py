"""Exact arithmetic of rational functions whose denominators are kept factored.

SymPy's own fractions take a greatest common divisor at every step, which makes them slow. With
the factors kept apart, a common denominator needs none. Series and proofs both compute with these.
"""

import functools
import math
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

import sympy as sp

Polynomial: TypeAlias = Any  # SymPy's sparse polynomial, with integer coefficients


class Ratio(NamedTuple):
    """number * top * the product of the factors to their powers, which may be negative."""

    number: Fraction
    top: Polynomial
    factors: dict[Polynomial, int]

    def __bool__(self) -> bool:
        return bool(self.number and self.top)


class Ratios:
    """The arithmetic of ratios of polynomials in `size` variables."""

    def __init__(self, size: int) -> None:
        self.ring = sp.ring(f"v:{size}", sp.ZZ)[0]
        self.zero, self.one = self.number(0), self.number(1)

    def number(self, value: int | Fraction) -> Ratio:
        return Ratio(Fraction(value), self.ring.one, {})

    def polynomial(self, value: Polynomial) -> Ratio:
        return Ratio(Fraction(1), value, {})

    def _multiply(self, first: Polynomial, second: Polynomial) -> Polynomial:
        return first * second

    def times(self, first: Ratio, second: Ratio) -> Ratio:
        if not (first and second):
            return self.zero
        factors = first.factors | {
            f: first.factors.get(f, 0) + k for f, k in second.factors.items()
        }
        tops = [first.top, second.top]
        for k, top in enumerate(tops):
            # A mean divides by a total, which the next product often cancels.
            if factors and factors.get(top, 0) < 0:
                factors[top], tops[k] = factors[top] + 1, self.ring.one
        kept = {f: k for f, k in factors.items() if k}
        return Ratio(first.number * second.number, self._multiply(*tops), kept)

    def total(self, terms: Iterable[Ratio]) -> Ratio:
        """The sum, with each factor taken out to the lowest power that any term has."""
        given = [term for term in terms if term]
        if len(given) < 2:
            return given[0] if given else self.zero
        names = dict.fromkeys(factor for term in given for factor in term.factors)
        common = {f: min(term.factors.get(f, 0) for term in given) for f in names}
        scale = math.lcm(*(term.number.denominator for term in given))
        # Terms that are left with the same factors are added first, and multiplied once.
        groups: dict[tuple[int, ...], Polynomial] = {}
        for number, top, factors in given:
            left = tuple(factors.get(f, 0) - k for f, k in common.items())
            groups[left] = top * int(number * scale) + groups.get(left, 0)
        whole = self.ring.zero
        for left, top in groups.items():
            multipliers = (f for f, k in zip(common, left, strict=True) for _ in range(k))
            whole += functools.reduce(self._multiply, multipliers, top)
        content, top = whole.primitive()
        return Ratio(Fraction(int(content), scale), top, {f: k for f, k in common.items() if k})

    def power(self, ratio: Ratio, exponent: int) -> Ratio:
        if exponent >= 0:
            return functools.reduce(self.times, [ratio] * exponent, self.one)
        if not ratio:
            raise ZeroDivisionError
        number, one, factors = self._factored(ratio)
        return Ratio(number**exponent, one, {f: k * exponent for f, k in factors.items()})

    def _factored(self, ratio: Ratio) -> Ratio:
        """The same ratio with all of `top` moved among the factors."""
        # A variable that divides every term is a factor of its own.
        lowest = tuple(map(min, zip(*ratio.top, strict=True)))
        content, pieces = self._split(ratio.top.quo_term((lowest, 1)))
        factors = dict(ratio.factors)
        for factor, power in [*zip(self.ring.gens, lowest, strict=True), *pieces]:
            factors[factor] = factors.get(factor, 0) + power
        kept = {f: k for f, k in factors.items() if k and f != 1}
        return Ratio(ratio.number * content, self.ring.one, kept)

    def _split(self, polynomial: Polynomial) -> tuple[int, list[tuple[Polynomial, int]]]:
        """A polynomial as a number and factors with their powers. Here it is left whole."""
        return 1, [(polynomial, 1)]
