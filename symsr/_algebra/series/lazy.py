"""Series whose terms are worked out when they are asked for, so no order has to be guessed."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from fractions import Fraction

import sympy as sp

from symsr._algebra.entire import entire
from symsr._algebra.forms import Expr, Form

from .ratios import Ratio, Ratios

_NEVER = 10**6  # the lowest power of a series that is zero
_MOST_ZEROS = 60  # in a row, before a series is taken for zero


class NeedsRoot(Exception):
    """The series is in a root of its variable."""

    def __init__(self, index: int) -> None:
        self.index = index


class NoSeries(Exception):
    """An expression has none, or none that can be found."""


class Lazy:
    """No term lies below the power `low`, though that one may be zero too."""

    def __init__(self, ratios: Ratios, low: int, term: Callable[[int], Ratio]) -> None:
        self.ratios, self.low, self._term = ratios, min(low, _NEVER), term
        self._terms: list[Ratio] = []

    def __getitem__(self, power: int) -> Ratio:
        # In order, so that a recurrence finds the earlier terms.
        while self.low + len(self._terms) <= power:
            self._terms.append(self._term(self.low + len(self._terms)))
        return self._terms[power - self.low] if power >= self.low else self.ratios.zero

    def __mul__(self, other: Lazy) -> Lazy:
        def term(k: int) -> Ratio:
            firsts = ((i, self[i]) for i in range(self.low, k - other.low + 1))
            return self.ratios.total(self.ratios.times(a, other[k - i]) for i, a in firsts if a)

        return Lazy(self.ratios, self.low + other.low, term)

    def leading_power(self) -> int:
        for power in range(self.low, self.low + _MOST_ZEROS * (self.low < _NEVER // 2)):
            if not self.ratios.vanishes(self[power]):
                return power
        raise ZeroDivisionError

    def power(self, exponent: Expr) -> Lazy:
        """From f g' = exponent f' g for g = f^exponent, which gives each term from the earlier."""
        ratios, low = self.ratios, self.leading_power()
        if not (shift := low * exponent).is_Integer:
            raise NeedsRoot(shift.q) if shift.is_Rational else NoSeries("a power with symbols")
        ratios.is_one_sided |= bool(low and not exponent.is_Integer)
        inverse, given = ratios.power(self[low], -1), ratios.of(exponent)

        def term(k: int) -> Ratio:
            if not (n := k - int(shift)):
                if exponent.is_Integer:
                    return ratios.power(self[low], int(exponent))
                return ratios.of(sp.Pow(ratios.expression(self[low]), exponent))

            def part(j: int) -> Ratio:
                scaled = ratios.times(given, ratios.number(Fraction(j, n)))
                weight = ratios.total([scaled, ratios.number(Fraction(j - n, n))])
                return ratios.times(weight, ratios.times(self[low + j], result[k - j]))

            return ratios.times(inverse, ratios.total(map(part, range(1, n + 1))))

        result = Lazy(ratios, int(shift), term)
        return result


class Expansion:
    """Of the expressions of a form, in powers of variable^(1/root)."""

    def __init__(self, form: Form, variable: Expr, root: int, ratios: Ratios) -> None:
        self._form, self._ratios, self._moving = form, ratios, {variable}
        self._known = {variable: self._monomial(ratios.one, root)}
        for symbol, definition in form.where.items():
            if definition.free_symbols & self._moving:
                self._moving.add(symbol)

    def _monomial(self, coefficient: Ratio, power: int) -> Lazy:
        zero = self._ratios.zero
        low = power if coefficient else _NEVER
        return Lazy(self._ratios, low, lambda k: coefficient if k == power else zero)

    def _sum(self, parts: Sequence[Lazy]) -> Lazy:
        low = min(part.low for part in parts)
        return Lazy(self._ratios, low, lambda k: self._ratios.total(part[k] for part in parts))

    def of(self, value: Expr) -> Lazy:
        if value not in self._known:
            self._known[value] = self._expanded(value)
        return self._known[value]

    def _written_out(self, value: Expr) -> Expr:
        return Form(value, self._form.where).pruned().expanded()

    def _expanded(self, value: Expr) -> Lazy:
        if value in self._form.where:
            return self.of(self._form.where[value])
        if value.is_Add:
            return self._sum([*map(self.of, value.args)])
        if value.is_Mul:
            # Constants first: they have one term, so the rest is asked for one term too.
            factors = sorted(value.args, key=lambda factor: not factor.free_symbols & self._moving)
            return functools.reduce(lambda rest, one: one * rest, map(self.of, factors))
        if value.is_Pow and value.exp.is_Integer and value.exp > 0:
            return self.of(value.base) * self.of(value.base ** (value.exp - 1))
        if value.is_Pow and value.exp.is_Integer:
            return self.of(value.base).power(value.exp)
        if not value.free_symbols & self._moving:
            return self._monomial(self._ratios.of(self._written_out(value)), 0)
        if value.is_Pow and not value.exp.free_symbols & self._moving:
            return self.of(value.base).power(self._written_out(value.exp))
        return self._function(value)

    def _function(self, call: Expr) -> Lazy:
        ratios, (inner, *_) = self._ratios, call.args
        if call.is_Pow:
            return self.of(sp.exp(call.exp * sp.log(call.base), evaluate=False))
        if isinstance(call, sp.Sum) and all(
            end.is_number for _, *ends in call.limits for end in ends
        ):
            return self.of(call.doit(deep=False))
        if isinstance(call, sp.besselj | sp.jn | sp.sinc):
            return self.of(entire(call))
        if isinstance(call, sp.conjugate | sp.re | sp.im | sp.Abs):
            series = self.of(inner)

            def termwise(function: Callable[[Expr], Expr]) -> Lazy:
                return Lazy(
                    ratios, series.low, lambda k: ratios.of(function(ratios.expression(series[k])))
                )

            if isinstance(call, sp.Abs):
                return (series * termwise(sp.conjugate)).power(sp.S.Half)
            return termwise(call.func)
        moving = [a for a in call.args if a.free_symbols & self._moving]
        stepwise = isinstance(call, sp.Piecewise | sp.sign | sp.floor | sp.ceiling | sp.arg)
        if len(moving) > 1 or stepwise or not isinstance(call, sp.Function):
            raise NoSeries(type(call).__name__)
        z = sp.Dummy("z", real=moving[0].is_real)
        return self._composed(
            self._written_out(call.xreplace({moving[0]: z})), z, self.of(moving[0])
        )

    def _composed(self, function: Expr, z: Expr, inner: Lazy) -> Lazy:
        """By Taylor's formula around the inner series' constant term."""
        ratios, name = self._ratios, type(function).__name__
        if any(not ratios.vanishes(inner[k]) for k in range(inner.low, 0)):
            raise NoSeries(f"{name} of an argument that grows without bound")
        start, rest = (
            ratios.expression(inner[0]),
            Lazy(ratios, max(inner.low, 1), inner.__getitem__),
        )
        if rest.low == 1 and not rest[1]:
            rest = Lazy(ratios, 2, inner.__getitem__)
        derivative, power, parts = function, self._monomial(ratios.one, 0), list[Lazy]()

        def term(k: int) -> Ratio:
            nonlocal derivative, power
            while power.low <= k:
                value = derivative.subs(z, start) / sp.factorial(len(parts))
                if value.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.Subs, sp.DiracDelta, sp.Derivative):
                    raise NoSeries(f"{name} at {start}")
                parts.append(self._monomial(ratios.of(value), 0) * power)
                derivative, power = sp.expand_mul(derivative.diff(z)), rest * power
            return ratios.total(part[k] for part in parts)

        return Lazy(ratios, 0, term)
