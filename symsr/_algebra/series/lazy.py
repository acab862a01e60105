"""The series engine: Laurent series, or Puiseux series where a root of the variable appears.

The series are lazy: a term is computed when it is first asked for. So no order of truncation has
to be guessed, however many leading terms cancel (McIlroy, "Power series, power serious", 1999).
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import TypeAlias

import sympy as sp

from symsr._algebra.entire import entire
from symsr._algebra.forms import Expr, Form
from symsr._algebra.ratios import Ratio

from .coefficients import Coefficients, NoSeries, OutOfVariables

Terms: TypeAlias = dict[Expr, Expr]  # the non-zero coefficients of a series, by their power
small = sp.Symbol("small", positive=True)  # the variable of the derivations' series

_NEVER = 10**6  # the lowest power of a series that is zero
_MOST_ZEROS = 60  # in a row at positive powers, before a series is taken for zero


def expand(
    form: Form,
    variable: Expr,
    order: int,
    spend: Callable[[int], None] = lambda products: None,
    announce: Callable[[Expr], None] = lambda power: None,
) -> tuple[list[Terms], bool]:
    """Each entry's terms below the power `order`, and whether they need a positive variable.

    `spend` is told the cost of each product of polynomials, and `announce` each new power.
    """
    # Start again whenever the ring turns out too small, or a further root is needed.
    size, root = len(form.inputs()) + 3, 1
    while True:
        ratios = Coefficients(size, spend)
        try:
            expansion, found = _Expansion(form, variable, root, ratios), list[Terms]()
            for symbol in form.where:  # in order, which keeps the recursion shallow
                expansion.of(symbol)
            for series in map(expansion.of, form.entries):
                found.append({})
                for k in range(series.low, order * root):
                    announce(power := sp.Rational(k, root))
                    if (coefficient := ratios.expression(series[k])) != 0:
                        found[-1][power] = coefficient
            return found, ratios.is_one_sided
        except OutOfVariables:
            size += max(4, size // 2)
        except _NeedsRoot as needed:
            root *= needed.index


def taylor(expression: Expr, order: int) -> list[Expr]:
    """The coefficients of small^0 to small^(order - 1) in an expression or a `Form`.

    Those of a matrix are matrices. A pole or a branch point at zero raises `NoSeries`.
    """
    form = expression if isinstance(expression, Form) else Form(expression)
    entries, _ = expand(form, small, order)
    if any(power < 0 or not power.is_Integer for terms in entries for power in terms):
        raise NoSeries("a pole or a branch point at zero")
    rows = ([terms.get(k, sp.S.Zero) for terms in entries] for k in range(order))
    return [sp.ImmutableMatrix(*form.value.shape, row) if form.shape else row[0] for row in rows]


def polynomial(coefficients: Sequence[Expr], variable: Expr = small) -> Expr:
    """The polynomial with these coefficients, lowest power first."""
    return sp.Add(*(c * variable**k for k, c in enumerate(coefficients)))


class _NeedsRoot(Exception):
    """The series is in powers of the `index`-th root of its variable."""

    def __init__(self, index: int) -> None:
        self.index = index


class Lazy:
    """A series whose coefficient of the power k is term(k). All those below `low` are zero."""

    def __init__(self, ratios: Coefficients, low: int, term: Callable[[int], Ratio]) -> None:
        self.ratios, self.low, self._term = ratios, min(low, _NEVER), term
        self._terms: list[Ratio] = []

    def __getitem__(self, power: int) -> Ratio:
        # In order, so that a recurrence finds the earlier terms.
        while self.low + len(self._terms) <= power:
            self._terms.append(self._term(self.low + len(self._terms)))
        return self._terms[power - self.low] if power >= self.low else self.ratios.zero

    def __mul__(self, other: Lazy) -> Lazy:
        def term(k: int) -> Ratio:
            # Each leading zero of one factor saves computing a high term of the other.
            low, other_low = self.low, other.low
            while low + other_low <= k and not (self[low] and other[other_low]):
                low, other_low = low + (not self[low]), other_low + (not other[other_low])
            firsts = ((i, self[i]) for i in range(low, k - other_low + 1))
            return self.ratios.total(self.ratios.times(a, other[k - i]) for i, a in firsts if a)

        return Lazy(self.ratios, self.low + other.low, term)

    def leading_power(self) -> int:
        """The power of the first term that is not zero, which a divisor must have."""
        if self.low >= _NEVER // 2:  # zero, perhaps times a series with a pole
            raise ZeroDivisionError
        for power in range(self.low, max(self.low, 0) + _MOST_ZEROS):
            if not self.ratios.vanishes(self[power]):
                return power
        raise ZeroDivisionError

    def power(self, exponent: Expr) -> Lazy:
        """g = f^exponent, by J. C. P. Miller's recurrence, which solves f g' = exponent f' g."""
        ratios, low = self.ratios, self.leading_power()
        if not (shift := low * exponent).is_Integer:
            raise _NeedsRoot(shift.q) if shift.is_Rational else NoSeries("a power with symbols")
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


class _Expansion:
    """The series of a form's expressions, in powers of variable^(1/root)."""

    def __init__(self, form: Form, variable: Expr, root: int, ratios: Coefficients) -> None:
        self._form, self._ratios, self._variable = form, ratios, variable
        self._known = {variable: self._monomial(ratios.one, root)}
        self._varies = functools.cache(self._depends_on_variable)

    def _depends_on_variable(self, value: Expr) -> bool:
        if value in self._form.where:
            return self._varies(self._form.where[value])
        return value == self._variable or any(map(self._varies, value.args))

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
            # Many later steps use an intermediate, so it pays to keep its terms short.
            series = self.of(self._form.where[value])
            return Lazy(self._ratios, series.low, lambda k: self._ratios.cancelled(series[k]))
        if value.is_Add:
            return self._sum([*map(self.of, value.args)])
        if value.is_Mul:
            # Constants first: they have one term, so the rest is asked for one term too.
            factors = sorted(value.args, key=lambda factor: not self._varies(factor))
            return functools.reduce(lambda rest, one: one * rest, map(self.of, factors))
        if value.is_Pow and value.exp.is_Integer and value.exp > 0:
            return self.of(value.base) * self.of(value.base ** (value.exp - 1))
        if value.is_Pow and value.exp.is_Integer:
            return self.of(value.base).power(value.exp)
        if not self._varies(value):
            return self._monomial(self._ratios.of(self._written_out(value)), 0)
        if value.is_Pow and not self._varies(value.exp):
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
        varying = [a for a in call.args if self._varies(a)]
        stepwise = isinstance(call, sp.Piecewise | sp.sign | sp.floor | sp.ceiling | sp.arg)
        if len(varying) > 1 or stepwise or not isinstance(call, sp.Function):
            raise NoSeries(type(call).__name__)
        z = sp.Dummy("z", real=varying[0].is_real)
        return self._composed(
            self._written_out(call.xreplace({varying[0]: z})), z, self.of(varying[0])
        )

    def _composed(self, function: Expr, z: Expr, inner: Lazy) -> Lazy:
        """function(z) at z = inner, by Taylor's formula around the constant term of `inner`."""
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
                # SymPy leaves a hypergeometric function at zero unevaluated; it is 1.
                value = value.xreplace(
                    {h: sp.S.One for h in value.atoms(sp.hyper) if h.argument == 0}
                )
                if value.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.Subs, sp.DiracDelta, sp.Derivative):
                    raise NoSeries(f"{name} at {start}")
                parts.append(self._monomial(ratios.of(value), 0) * power)
                derivative, power = sp.expand_mul(derivative.diff(z)), rest * power
            return ratios.total(part[k] for part in parts)

        return Lazy(ratios, 0, term)
