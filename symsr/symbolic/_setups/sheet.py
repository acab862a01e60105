"""A formula in the making: its named intermediates, and complex numbers as two real parts."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import sympy as sp

from symsr._algebra.forms import Expr, Form, column

from .zeros import vanishing

_SHORT = 2  # operations; anything longer gets a name


class Complex(NamedTuple):
    """SymPy cannot always tell that a root is real, so the parts are kept apart from the start."""

    re: Expr
    im: Expr = sp.S.Zero

    @staticmethod
    def of(value: Expr) -> Complex:
        """A symbol that is not declared real may be complex where it stands as a plain factor.

        Under a root or in a function it counts as real, and so does the root.
        """
        held: dict[Expr, Expr] = {}

        def real(part: Expr) -> Expr:
            return held.setdefault(part, sp.Dummy(real=True))

        def hold(part: Expr) -> Expr:
            if part.is_Atom or part.func == sp.conjugate:
                return part
            if part.is_Add or part.is_Mul or (part.is_Pow and part.exp.is_Integer):
                return part.func(*map(hold, part.args))
            if part.has(sp.I):
                return part.xreplace({s: real(s) for s in part.free_symbols if s.is_real is None})
            return real(part)

        if not value.has(sp.I) and all(s.is_real for s in value.free_symbols):
            return Complex(value)
        parts = hold(value).as_real_imag()
        return Complex(*(part.xreplace({v: k for k, v in held.items()}) for part in parts))

    def conjugate(self) -> Complex:
        return Complex(self.re, -self.im)

    def times(self, other: Complex) -> Complex:
        return Complex(
            self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re
        )


def combination(weights: Iterable[Complex], values: Iterable[Complex]) -> Complex:
    terms = [w.times(v) for w, v in zip(weights, values, strict=True) if any(w) and any(v)]
    return Complex(sp.Add(*(term.re for term in terms)), sp.Add(*(term.im for term in terms)))


class Sheet:
    """Collects named intermediates, without which a formula would grow exponentially."""

    def __init__(self, values: Mapping[Expr, Expr], waist: Expr) -> None:
        self._waist = waist.xreplace(values)
        self.values = values  # what the inputs stand for, in the user's symbols
        self.where: dict[Expr, Expr] = {}
        self.guards: dict[Expr, Expr] = {}  # other definitions, with a branch for 0/0
        self._names: dict[Expr, Expr] = {}

    def name(self, name: str, value: Expr, **assumptions: bool) -> Expr:
        """A symbol for the value, unless it is one, or a number. A value is named once."""
        if value.is_Atom:
            return value
        if value not in self._names:
            symbol = sp.Symbol(name, **(assumptions or {"real": True}))
            assert symbol not in self.where, name
            self.where[symbol], self._names[value] = value, symbol
        return self._names[value]

    def let(self, name: str, value: Expr) -> Expr:
        """As `name`, but a short value without a division is left unnamed."""
        is_short = value not in self._names and sp.count_ops(value) <= _SHORT
        divides = bool(sp.denom(value).free_symbols)
        return value if is_short and not divides else self.name(name, value)

    def let_complex(self, letter: str, label: str, value: Complex) -> Complex:
        if value.im == 0:
            return Complex(self.let(f"{letter}_{label}", value.re))
        parts = zip("ri", value, strict=True)
        return Complex(*(self.let(f"{letter}_{label}_{part}", one) for part, one in parts))

    def without_zeros(self, values: Sequence[Expr]) -> list[Expr]:
        """The same, with an exact zero for each that vanishes identically."""
        zeros = vanishing(self.form(column(*values)), self.values, self._waist)
        return [
            sp.S.Zero if is_zero else value for value, is_zero in zip(values, zeros, strict=True)
        ]

    def is_zero(self, value: Expr) -> bool:
        return bool(self.without_zeros([value])[0] == 0)

    def differentiator(self, mark: str, of_input: Callable[[Expr], Expr]) -> Callable[[Expr], Expr]:
        """A total derivative by the chain rule, given that of each input.

        An intermediate's derivative gets that one's name with an accent, such as "prime".
        """

        @functools.cache
        def of_symbol(symbol: Expr) -> Expr:
            if symbol not in self.where:
                return of_input(symbol)
            letter, bar, rest = symbol.name.partition("_")
            return self.let(letter + mark + bar + rest, derivative(self.where[symbol]))

        def derivative(value: Expr) -> Expr:
            rates = ((s, of_symbol(s)) for s in sorted(value.free_symbols, key=str))
            return sp.Add(*(value.diff(s) * rate for s, rate in rates if rate != 0))

        return derivative

    def form(self, value: Expr, guarded: bool = False) -> Form:
        return Form(value, self.where | self.guards if guarded else self.where).pruned()
