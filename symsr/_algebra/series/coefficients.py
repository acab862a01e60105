"""The coefficients of a series: SymPy expressions as ratios of polynomials, and back.

Whatever is not rational in the symbols, such as a cosine or a root, is one more variable of the
polynomials. Relations such as sin^2 = 1 - cos^2 are applied after every product.
"""

import functools
import heapq
import math
import random
from collections.abc import Callable
from fractions import Fraction

import sympy as sp

from symsr._algebra.evaluation.multiprecision import Number, exact, mp, working
from symsr._algebra.forms import DerivationError, Expr, vanishes
from symsr._algebra.ratios import Polynomial, Ratio, Ratios

_DIGITS = 120  # of the numerical test that precedes a proof that a coefficient is zero
_SHORT = 5  # terms of a polynomial that needs no grouping
# Terms times bits of a coefficient. Larger polynomials take minutes to be found irreducible.
_LARGEST_TO_FACTOR = 8000


class OutOfVariables(Exception):
    """The polynomials need more variables than their ring has."""


class NoSeries(DerivationError):
    """No power series was found. The message names the obstacle."""


def _used(ratio: Ratio) -> list[int]:
    """The variables that the numerator holds."""
    return [k for k, degree in enumerate(ratio.top.degrees()) if degree > 0]


def _quotient(top: Polynomial, factor: Polynomial) -> Polynomial | None:
    """top/factor, if that leaves no remainder.

    This is long division from the lowest term, which a heap finds (Johnson, "Sparse polynomial
    arithmetic", 1974). SymPy searches all terms at each step, and takes twenty times as long.
    """
    ring, rest, found = top.ring, dict(top), {}
    (first, leading), *others = sorted(factor.items())
    queue, highest = sorted(rest), max(map(sum, rest))
    while queue:
        if number := rest.pop(monomial := heapq.heappop(queue)):
            shift = ring.monomial_div(monomial, first)
            if shift is None or number % leading or sum(monomial) > highest:
                return None
            found[shift] = number // leading
            for other, coefficient in others:
                if (product := ring.monomial_mul(shift, other)) not in rest:
                    heapq.heappush(queue, product)
                rest[product] = rest.get(product, 0) - found[shift] * coefficient
    return ring(found)


class Coefficients(Ratios):
    """Ratios whose variables stand for expressions. `spend` is told each product's cost."""

    def __init__(self, size: int, spend: Callable[[int], None]) -> None:
        super().__init__(size)
        self._spend = spend
        self._meanings: list[Expr] = []
        self._relations: dict[int, tuple[int, Polynomial]] = {}  # variable^power = polynomial
        self._point: dict[Expr, Expr] = {}
        self.is_one_sided = False  # whether a root assumed that the series' variable is positive
        # of(expression) gives its ratio.
        self.of = functools.cache(self._converted)
        self._value = functools.cache(self._evaluated)

    def _multiply(self, first: Polynomial, second: Polynomial) -> Polynomial:
        self._spend(len(first) * len(second))
        product = first * second
        for k, (power, value) in reversed(self._relations.items()):
            while high := {m: c for m, c in product.items() if m[k] >= power}:
                lowered = {(*m[:k], m[k] - power, *m[k + 1 :]): c for m, c in high.items()}
                product = product - self.ring(high) + self.ring(lowered) * value
        return product

    def cancelled(self, ratio: Ratio) -> Ratio:
        """The same ratio, without those factors of the denominator that divide the numerator."""
        top, factors = ratio.top, dict(ratio.factors)
        for factor in [f for f, k in factors.items() if top and k < 0 and len(f) > 1]:
            while self._may_divide(factor, top) and (quotient := _quotient(top, factor)):
                top, factors[factor] = quotient, factors[factor] + 1
        return Ratio(ratio.number, top, {f: k for f, k in factors.items() if k})

    def _factored(self, ratio: Ratio) -> Ratio:
        return super()._factored(self.cancelled(ratio))  # dividing is quicker than factoring

    def _split(self, polynomial: Polynomial) -> tuple[int, list[tuple[Polynomial, int]]]:
        size = len(polynomial) * int(polynomial.max_norm()).bit_length()
        if len(polynomial) > 3 and size > _LARGEST_TO_FACTOR:
            return super()._split(polynomial)
        # A polynomial in gamma^2 is factored as such: 1 - gamma^2 reads best as it is.
        steps, (deflated,) = polynomial.deflate()
        content, pieces = deflated.factor_list()
        return int(content), [(piece.inflate(steps), k) for piece, k in pieces]

    def _may_divide(self, factor: Polynomial, top: Polynomial) -> bool:
        """Test divisibility at one integer point, since a long division that fails is slow."""
        at = [7, 13, 29, 41, 53, 67, 83, 101] * self.ring.ngens
        below, above = (
            sum(int(c) * math.prod(map(pow, at, m)) for m, c in p.items()) for p in (factor, top)
        )
        return not below or above % below == 0

    def power(self, ratio: Ratio, exponent: int) -> Ratio:
        if exponent < 0 and self._is_zero_at_a_point(ratio):
            raise ZeroDivisionError if self.vanishes(ratio) else NoSeries("a divisor that may be 0")
        return super().power(ratio, exponent)

    def _variable(self, meaning: Expr, relation: tuple[int, Polynomial] | None = None) -> Ratio:
        """The variable for `meaning`; a relation (k, p) says that its k-th power is p."""
        if meaning not in self._meanings:
            if len(self._meanings) == self.ring.ngens:
                raise OutOfVariables
            if relation:
                self._relations[len(self._meanings)] = relation
            self._meanings.append(meaning)
        return self.polynomial(self.ring.gens[self._meanings.index(meaning)])

    def _root(self, base: Expr, index: int) -> Ratio:
        """A root. Its variable includes the base's denominator, so its power is a polynomial."""
        if base.is_Integer and 1 < base < 10**12 and not sp.isprime(base):
            roots = (self.of(sp.root(p, index) ** k) for p, k in sp.factorint(base).items())
            return functools.reduce(self.times, roots)
        number, top, factors = self.of(base)
        above, below = top * number.numerator, self.ring(number.denominator)
        for factor, k in factors.items():
            above, below = above * factor ** max(k, 0), below * factor ** max(-k, 0)
        scale = self.polynomial(below)
        meaning = sp.Pow(base, sp.Rational(1, index)) * self.expression(scale)
        root = self._variable(meaning, (index, above * below ** (index - 1)))
        return self.times(root, self.power(scale, -1))

    def _exponential(self, exponent: Expr) -> Ratio:
        """An exponential, as a power of exp(-u/4) for the multiples of u that Gaussians have."""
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
            return self._variable(value, (2, -self.ring.one))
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
        """A variable's value at a seeded random point; None if SymPy finds none."""
        meaning = self._meanings[k]
        for symbol in meaning.free_symbols - set(self._point):
            rng = random.Random(symbol.name)
            real, imaginary = (sp.Rational(rng.randrange(10**8, 4 * 10**8), 10**9) for _ in "ri")
            if symbol.is_integer:
                self._point[symbol] = sp.Integer(rng.randrange(5, 12))
            else:
                self._point[symbol] = real if symbol.is_real else real + sp.I * imaginary
        parts = meaning.xreplace(self._point).evalf(_DIGITS).as_real_imag()
        if not all(part.is_Number for part in parts):
            return None
        return mp.mpc(*map(exact, parts)) if parts[1] else exact(parts[0])

    def vanishes(self, ratio: Ratio) -> bool:
        """Whether a coefficient is proved to be zero. A value at one point can only disprove it."""
        return not ratio or (self._is_zero_at_a_point(ratio) and vanishes(self._plain(ratio.top)))

    def _is_sum_of_functions(self, ratio: Ratio) -> bool:
        """Whether it has several terms, and is more than a polynomial in the symbols."""
        meanings = (self._meanings[k] for k in _used(ratio))
        return bool(ratio) and len(ratio.top) > 1 and not all(one.is_Symbol for one in meanings)

    def _is_zero_at_a_point(self, ratio: Ratio) -> bool:
        """Variables such as cos 2x and tan x are related in ways that only their values show."""
        if not self._is_sum_of_functions(ratio):
            return not ratio
        used = _used(ratio)
        with working(_DIGITS):
            values = [value for k in used if (value := self._value(k)) is not None]
            if len(values) < len(used):
                return False

            @functools.cache
            def product(powers: tuple[int, ...]) -> Number:
                """The first few variables to these powers, multiplied. Many terms share that."""
                *before, last = powers
                earlier = product(tuple(before)) if before else mp.one
                return earlier * values[len(before)] ** last if last else earlier

            terms = [int(c) * product(tuple(m[k] for k in used)) for m, c in ratio.top.items()]
            return bool(abs(mp.fsum(terms)) < mp.fsum(terms, absolute=True) * mp.eps**0.9)

    def _plain(self, polynomial: Polynomial) -> Expr:
        unused = [sp.S.Zero] * (self.ring.ngens - len(self._meanings))
        return polynomial.as_expr(*self._meanings, *unused)

    def expression(self, ratio: Ratio) -> Expr:
        """The ratio as a factored SymPy expression."""
        if self.vanishes(ratio):
            return sp.S.Zero
        number, _, factors = self._factored(ratio)
        powers = (self._grouped(factor) ** k for factor, k in factors.items())
        # One product, since SymPy would multiply a number into a bracket that it meets alone.
        return sp.Mul(sp.Rational(number), *powers)

    def _grouped(self, factor: Polynomial) -> Expr:
        """A factor as an expression; a long one is collected in the variable with fewest powers."""
        for k, (_, value) in self._relations.items():
            if factor == -value and isinstance(self._meanings[k], sp.sin):
                return -(self._meanings[k] ** 2)  # cos^2 - 1
        powers = {
            k: found
            for k, one in enumerate(zip(*factor, strict=True))
            if len(found := set(one)) > 1
        }
        if len(factor) <= _SHORT or len(powers) < 2:
            return self._plain(factor)
        k = min(powers, key=lambda k: len(powers[k]))
        groups = (self.ring({m: c for m, c in factor.items() if m[k] == n}) for n in powers[k])
        return sp.Add(*(self.expression(self.polynomial(group)) for group in groups))
