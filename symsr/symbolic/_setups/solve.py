"""D^T inv(Gamma) D and inv(Gamma) D as formulas, without a K x K inverse.

Each column u of weight s is one Sherman-Morrison update. It changes the product of any two vectors,
G(v, w) = v^T inv(Gamma) w, by -s G(v, u) G(u, w)/p, with the pivot p = 1 + s G(u, u). An unknown
parameter's slope is a column of infinite weight, whose pivot is G(u, u).
"""

import itertools
from typing import NamedTuple

import sympy as sp

from symsr._algebra.elimination import eliminate
from symsr._algebra.forms import Expr, Form
from symsr.derivations import light

from .pair import PairReadings
from .readings import Column, SymbolicReadings

# A variance below this has lost its digits in float64, and its detector counts as dark.
_UNDERFLOW = sp.Float(1e-290)
# A pivot 1 + s G(u, u) with a negative weight s can cancel. Below this it is only rounding.
_CANCELLED_PIVOT = sp.Float(1e-15)
_ROUNDING = sp.Float(1e-12)  # the share of D that may remain where unknowns mimic all of it


class Solution(NamedTuple):
    """A result as it is displayed, as mpmath evaluates it, and as its kernel does."""

    plain: Form
    guarded: Form
    stable: Form


class ShermanMorrison:
    """The first `count` of the readings' slopes are wanted, and the others are the unknowns'."""

    def __init__(self, readings: SymbolicReadings, count: int = 1) -> None:
        self._readings, self._sheet = readings, readings.sheet
        self._has_unknowns = count < len(readings.slopes)
        diagonal, columns = list(readings.diagonal), []
        for column in readings.columns:
            # A column that one detector alone has is part of its variance.
            if len(seen := [k for k, u in enumerate(column.entries) if u != 0]) == 1:
                diagonal[seen[0]] += column.weight * column.entries[seen[0]] ** 2
            else:
                columns.append(column)
        # A detector without variance fixes exactly any unknown that it sees: the dark counts.
        silent = [
            k for k, n in enumerate(readings.photons) if n == 0 and self._sheet.is_zero(diagonal[k])
        ]
        slopes = readings.slopes[:count]
        if any(slope[k] for slope in slopes for k in silent):
            raise ValueError("a detector without light or noise measures this parameter exactly")
        slopes += [one for one in readings.slopes[count:] if not any(one[k] for k in silent)]
        # A detector that sees neither light nor any parameter has nothing to add.
        used = [k for k, n in enumerate(readings.photons) if n != 0 or any(s[k] for s in slopes)]
        self._variances, self._ratios = dict[int, Expr](), dict[tuple[int, int], Expr]()
        slopes = self._uncorrelated(used, diagonal, slopes)
        self._slopes, self._slope = slopes[:count], slopes[0]
        self._n_bunching = len(columns)  # The unknowns' slopes follow these columns.
        self._columns = columns + [Column(sp.S.One, one) for one in slopes[count:] if any(one)]
        self._eliminate()

    def _uncorrelated(
        self, used: list[int], diagonal: list[Expr], slopes: list[list[Expr]]
    ) -> list[list[Expr]]:
        """Name the variances. A dense covariance is first made diagonal, by taking out of each
        detector what the earlier ones predict of it; the slopes change with it.
        """
        readings, name, size = self._readings, self._sheet.name, len(used)

        def variance(i: int, value: Expr) -> Expr:
            self._variances[used[i]] = name(f"Delta_{readings.labels[used[i]]}", value)
            return self._variances[used[i]]

        if not readings.dense:
            for i, k in enumerate(used):
                variance(i, diagonal[k])
            return slopes
        rows = {
            (i, j): readings.covariance(used[i], used[j])
            for i in range(size)
            for j in range(i, size)
        }
        rows |= {(i, size + n): one[used[i]] for i in range(size) for n, one in enumerate(slopes)}
        rows = eliminate(
            rows, size, variance, lambda i, j, entry: name(f"R_{i + 1}_{j + 1}", entry)
        )
        for i, j in itertools.combinations(range(size), 2):
            self._ratios[used[i], used[j]] = rows[i, j] / self._variances[used[i]]
        place = {k: i for i, k in enumerate(used)}
        return [
            [rows[place[k], size + n] if k in place else sp.S.Zero for k in range(len(diagonal))]
            for n in range(len(slopes))
        ]

    def _product(self, first: list[Expr], second: list[Expr]) -> Expr:
        return sp.Add(*(first[k] * second[k] / v for k, v in self._variances.items()))

    def _eliminate(self) -> None:
        vectors, size = [*(c.entries for c in self._columns), *self._slopes], len(self._columns)
        products = {
            (i, j): self._product(vectors[i], vectors[j])
            for i, j in itertools.combinations_with_replacement(range(len(vectors)), 2)
        }
        self._pivots: dict[int, Expr] = {}

        def divisor(i: int, product: Expr) -> Expr | None:
            weight = self._columns[i].weight
            pivot = 1 + weight * product if i < self._n_bunching else weight * product
            # An unknown that others can mimic entirely costs nothing more.
            if i >= self._n_bunching and self._sheet.is_zero(pivot):
                return None
            self._pivots[i] = self._sheet.name(f"p_{i + 1}", pivot)
            return self._pivots[i] / weight

        def named(i: int, j: int, product: Expr) -> Expr:
            return self._sheet.name(f"B_{i + 1}" if j == size else f"G_{i + 1}_{j + 1}", product)

        self._products = eliminate(products, size, divisor, named)
        self._plain = self._products[size, size]
        self._is_confounded = self._has_unknowns and self._sheet.is_zero(self._plain)

    def _residuals(self) -> tuple[dict[int, Expr], Expr]:
        """r = D - sum s z u, which is the diagonal times the weights; and sum s z^2."""
        size, shares, squares = len(self._columns), dict[int, Expr](), sp.S.Zero
        for i, pivot in reversed(self._pivots.items()):
            later = sum(self._products[i, j] * share for j, share in shares.items())
            z = self._sheet.name(f"z_{i + 1}", (self._products[i, size] - later) / pivot)
            shares[i] = self._columns[i].weight * z
            if i < self._n_bunching:
                squares += shares[i] * z
        residuals = {
            k: self._slope[k] - sum(y * self._columns[i].entries[k] for i, y in shares.items())
            for k in self._variances
        }
        return residuals, squares

    def _guarded(self, value: Expr, floor: Expr, limits: bool) -> Form:
        """Where a divisor is zero, so is all that it divides; it is then set to one.

        A scene gets no such guard, since its limits are not known: only mpmath takes them.
        With `limits`, each detector that goes dark adds its limit of D^2/variance.
        """
        if not isinstance(self._readings, PairReadings):
            return self._sheet.form(value)
        divisors = [*self._variances.values()]
        divisors += [pivot for i, pivot in self._pivots.items() if i >= self._n_bunching]
        floors = dict.fromkeys(divisors, floor)
        # Antibunched light (g2 < 1) can have a total count without noise. A pivot is then zero.
        for i, pivot in self._pivots.items():
            if i < self._n_bunching and self._readings.inputs.values.get(light.g2, 2) != 2:
                floors[pivot] = _CANCELLED_PIVOT if floor else floor
        safe = {v: sp.Dummy(f"safe_{v}", real=True) for v in floors if v.is_Symbol}

        def divided(expression: Expr) -> Expr:
            return expression.xreplace({1 / v: 1 / one for v, one in safe.items()})

        where = {}
        for symbol, definition in (self._sheet.where | self._sheet.guards).items():
            where[symbol] = divided(definition)
            if symbol in safe:
                where[safe[symbol]] = sp.Piecewise((1, symbol <= floors[symbol]), (symbol, True))
        value = divided(value)
        if limits:
            each = self._readings.vanishing_limits()
            for k, variance in self._variances.items():
                value += sp.Piecewise((each[k], variance <= floor), (0, True))
        return Form(value, where).pruned()

    def _undefined_at_zero(self, value: Expr) -> Expr:
        """At d = 0 the result is a limit that only mpmath takes, so the kernel gets a 0/0."""
        if not isinstance(self._readings, PairReadings):
            return value
        x = self._readings.x
        return value * self._sheet.name("one_unless_at_zero", x / sp.UnevaluatedExpr(x))

    def sensitivity(self) -> Solution:
        # As a sum of squares, M has any error in z only squared.
        residuals, squares = self._residuals()
        stable = squares + sp.Add(*(r**2 / self._variances[k] for k, r in residuals.items()))
        limits = not self._has_unknowns
        if self._is_confounded and not isinstance(self._readings, PairReadings):
            return Solution(*[Form(sp.S.Zero)] * 3)
        if self._is_confounded:
            # Only rounding is left, but for special values at which an unknown has no effect.
            noise = _ROUNDING**2 * self._product(self._slope, self._slope)
            stable = self._sheet.name("rest", stable)
            stable = sp.Piecewise((0, stable <= self._sheet.name("noise", noise)), (stable, True))
        return Solution(
            self._sheet.form(sp.S.Zero if self._is_confounded else self._plain),
            self._guarded(self._plain, sp.S.Zero, limits),
            self._guarded(
                stable if limits else self._undefined_at_zero(stable), _UNDERFLOW, limits
            ),
        )

    def matrix(self) -> Solution:
        """D_i^T inv(Gamma) D_j for the wanted slopes."""
        first, size = len(self._columns), len(self._slopes)
        value = sp.ImmutableMatrix(
            size, size, lambda i, j: self._products[first + min(i, j), first + max(i, j)]
        )
        return self._without_limits(value)

    def weights(self) -> Solution:
        """At unit norm, for the readings in their own units."""
        readings, residuals = self._readings, {} if self._is_confounded else self._residuals()[0]
        weights, name = [sp.S.Zero] * len(readings.labels), self._sheet.name
        gains = readings.inputs.gain
        for k in reversed(residuals):
            later = sum(
                r * weights[el] * gains[el] for (i, el), r in self._ratios.items() if i == k
            )
            value = (residuals[k] / self._variances[k] - later) / gains[k]
            weights[k] = name(f"W_{readings.labels[k]}", value)
        norm = name("W", sp.sqrt(sp.Add(*(w**2 for w in weights)))) if any(weights) else 1
        return self._without_limits(sp.ImmutableMatrix(weights) / norm)

    def _without_limits(self, value: Expr) -> Solution:
        return Solution(
            self._sheet.form(value),
            self._guarded(value, sp.S.Zero, limits=False),
            self._guarded(value.applyfunc(self._undefined_at_zero), _UNDERFLOW, limits=False),
        )
