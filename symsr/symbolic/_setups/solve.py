"""D^T inv(Gamma) D and inv(Gamma) D as formulas, without a K x K inverse.

Each column u of weight s is one Sherman-Morrison update. It changes the product of any two vectors,
G(v, w) = v^T inv(Gamma) w, by -s G(v, u) G(u, w)/p, with the pivot p = 1 + s G(u, u). An unknown
parameter's slope is a column of infinite weight, whose pivot is G(u, u).
"""

import random
from typing import NamedTuple

import sympy as sp

from symsr._algebra.derived import quantity
from symsr._algebra.elimination import eliminate
from symsr._algebra.evaluation.interpreter import compile_form
from symsr._algebra.evaluation.multiprecision import working
from symsr._algebra.forms import Expr, Form

from .readings import Column, SymbolicReadings

# A variance below this has lost its digits in float64, and its detector counts as dark.
_UNDERFLOW = sp.Float(1e-290)
_ROUNDING = sp.Float(1e-12)  # the share of D that may remain where unknowns mimic all of it


class Solution(NamedTuple):
    """A result as it is displayed, as mpmath evaluates it, and as its kernel does."""

    plain: Form
    guarded: Form
    stable: Form


def _vanishes(form: Form) -> bool:
    """Whether it is identically zero: its value at a random point then falls with the precision."""
    symbols, rng = sorted(form.inputs(), key=str), random.Random(0)
    point = [max(quantity(s).low, 0) + rng.uniform(0.1, 0.4) for s in symbols]
    evaluate, values = compile_form(form, symbols), []
    for digits in (150, 300):
        with working(digits):
            values.append(evaluate(*point))
    return bool(abs(values[0] - values[1]) >= abs(values[1]) / 1000)


class ShermanMorrison:
    """The first of the readings' slopes is D, and the others are those of the unknowns."""

    def __init__(self, readings: SymbolicReadings) -> None:
        self._readings, self._sheet = readings, readings.sheet
        self._slope, *unknowns = readings.slopes
        self._has_unknowns, diagonal, columns = bool(unknowns), list(readings.diagonal), []
        for column in readings.columns:
            # A column that one detector alone has is part of its variance.
            if len(seen := [k for k, u in enumerate(column.entries) if u != 0]) == 1:
                diagonal[seen[0]] += column.weight * column.entries[seen[0]] ** 2
            else:
                columns.append(column)
        # A detector without variance fixes exactly any unknown that it sees: the dark counts.
        silent = [k for k, variance in enumerate(diagonal) if variance == 0]
        unknowns = [slope for slope in unknowns if not any(slope[k] for k in silent)]
        # A detector that sees neither light nor any parameter has nothing to add.
        self._variances = {
            k: self._sheet.name(f"Delta_{readings.labels[k]}", variance)
            for k, variance in enumerate(diagonal)
            if readings.photons[k] != 0 or any(slope[k] for slope in (self._slope, *unknowns))
        }
        self._thermal = len(columns)
        self._columns = columns + [Column(sp.S.One, slope) for slope in unknowns if any(slope)]
        self._eliminate()

    def _product(self, first: list[Expr], second: list[Expr]) -> Expr:
        return sp.Add(*(first[k] * second[k] / v for k, v in self._variances.items()))

    def _eliminate(self) -> None:
        vectors, size = [*(c.entries for c in self._columns), self._slope], len(self._columns)
        products = {
            (i, j): self._product(vectors[i], vectors[j])
            for i in range(size + 1)
            for j in range(i, size + 1)
        }
        self._pivots: dict[int, Expr] = {}

        def divisor(i: int, product: Expr) -> Expr | None:
            weight = self._columns[i].weight
            pivot = int(i < self._thermal) + weight * product
            # An unknown that others can mimic entirely costs nothing more.
            if i >= self._thermal and _vanishes(self._sheet.form(pivot)):
                return None
            self._pivots[i] = self._sheet.name(f"p_{i + 1}", pivot)
            return self._pivots[i] / weight

        def named(i: int, j: int, product: Expr) -> Expr:
            return self._sheet.name(f"B_{i + 1}" if j == size else f"G_{i + 1}_{j + 1}", product)

        self._products = eliminate(products, size, divisor, named)
        self._plain = self._products[size, size]
        self._is_confounded = self._has_unknowns and _vanishes(self._sheet.form(self._plain))

    def _residuals(self) -> tuple[dict[int, Expr], Expr]:
        """r = D - sum s z u, which is the diagonal times the weights; and sum s z^2."""
        size, shares, squares = len(self._columns), dict[int, Expr](), sp.S.Zero
        for i, pivot in reversed(self._pivots.items()):
            later = sum(self._products[i, j] * share for j, share in shares.items())
            z = self._sheet.name(f"z_{i + 1}", (self._products[i, size] - later) / pivot)
            shares[i] = self._columns[i].weight * z
            squares += shares[i] * z * int(i < self._thermal)
        residuals = {
            k: self._slope[k] - sum(y * self._columns[i].entries[k] for i, y in shares.items())
            for k in self._variances
        }
        return residuals, squares

    def _guarded(self, value: Expr, floor: Expr, limits: bool) -> Form:
        """Where a divisor is zero, so is all that it divides; it is then set to one."""
        divisors = [*self._variances.values()]
        divisors += [pivot for i, pivot in self._pivots.items() if i >= self._thermal]
        safe = {v: sp.Dummy(f"safe_{v}", real=True) for v in divisors if v.is_Symbol}

        def divided(expression: Expr) -> Expr:
            return expression.xreplace({1 / v: 1 / one for v, one in safe.items()})

        where = {}
        for symbol, definition in (self._sheet.where | self._sheet.guards).items():
            where[symbol] = divided(definition)
            if symbol in safe:
                where[safe[symbol]] = sp.Piecewise((1, symbol <= floor), (symbol, True))
        value = divided(value)
        if limits:
            each = self._readings.vanishing_limits()
            for k, variance in self._variances.items():
                value += sp.Piecewise((each[k], variance <= floor), (0, True))
        return Form(value, where).pruned()

    def _apart(self, value: Expr) -> Expr:
        """At d = 0 the result is a limit that only mpmath takes, so the kernel gets a 0/0."""
        x = self._readings.x
        return value * self._sheet.name("one_unless_at_zero", x / sp.UnevaluatedExpr(x))

    def sensitivity(self) -> Solution:
        # As a sum of squares, M has any error in z only squared.
        residuals, squares = self._residuals()
        stable = squares + sp.Add(*(r**2 / self._variances[k] for k, r in residuals.items()))
        limits = not self._has_unknowns
        if self._is_confounded:
            # Only rounding is left, but for special values at which an unknown has no effect.
            noise = _ROUNDING**2 * self._product(self._slope, self._slope)
            stable = self._sheet.name("rest", stable)
            stable = sp.Piecewise((0, stable <= self._sheet.name("noise", noise)), (stable, True))
        return Solution(
            self._sheet.form(sp.S.Zero if self._is_confounded else self._plain),
            self._guarded(self._plain, sp.S.Zero, limits),
            self._guarded(stable if limits else self._apart(stable), _UNDERFLOW, limits),
        )

    def weights(self) -> Solution:
        """At unit norm, for the readings in their own units."""
        readings, residuals = self._readings, {} if self._is_confounded else self._residuals()[0]
        weights, name = [sp.S.Zero] * len(readings.labels), self._sheet.name
        for k, residual in residuals.items():
            in_units = self._variances[k] * readings.inputs.gain[k]
            weights[k] = name(f"W_{readings.labels[k]}", residual / in_units)
        norm = name("W", sp.sqrt(sp.Add(*(w**2 for w in weights)))) if any(weights) else 1
        value = sp.ImmutableMatrix(weights) / norm
        return Solution(
            self._sheet.form(value),
            self._guarded(value, sp.S.Zero, limits=False),
            self._guarded(value.applyfunc(self._apart), _UNDERFLOW, limits=False),
        )
