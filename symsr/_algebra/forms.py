"""A form is an expression together with the named intermediates that keep it short."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import sympy as sp

Expr: TypeAlias = Any  # SymPy ships no type information


@dataclass(frozen=True)
class Form:
    """An expression or matrix, with the named intermediates that keep it short."""

    value: Expr
    where: Mapping[Expr, Expr] = field(default_factory=dict)

    @property
    def entries(self) -> list[Expr]:
        return list(self.value) if self.shape else [self.value]

    @property
    def shape(self) -> tuple[int, ...]:
        """() for a scalar, (n,) for a column, else (rows, columns)."""
        if not self.value.is_Matrix:
            return ()
        return (self.value.rows,) if self.value.cols == 1 else tuple(self.value.shape)

    def pruned(self) -> Form:
        """The same form without the intermediates it does not use."""
        needed, kept = set(self.value.free_symbols), {}
        for symbol, definition in reversed(list(self.where.items())):
            if symbol in needed:
                kept[symbol] = definition
                needed |= definition.free_symbols
        return Form(self.value, dict(reversed(kept.items())))

    def inputs(self) -> set[Expr]:
        form = self.pruned()
        used = set(form.value.free_symbols).union(*(e.free_symbols for e in form.where.values()))
        return used - set(form.where)

    def expanded(self) -> Expr:
        """The value with every intermediate written out."""
        known: dict[Expr, Expr] = {}
        for symbol, definition in self.where.items():
            known[symbol] = definition.xreplace(known)
            if not symbol.is_real:
                # Evaluating Re(abc) would multiply it out.
                known[sp.re(symbol)] = sp.re(known[symbol], evaluate=False)
        return self.value.xreplace(known)


def column(*entries: Expr) -> Expr:
    return sp.ImmutableMatrix(entries)


def vanishes(expression: Expr) -> bool:
    """Whether SymPy can reduce an expression or matrix to zero."""
    if getattr(expression, "is_Matrix", False):
        return all(vanishes(entry) for entry in expression)
    numerator = sp.expand(sp.numer(sp.together(expression)))
    return bool(numerator == 0 or sp.simplify(numerator) == 0)


class DerivationError(ArithmeticError):
    """An identity that a derivation relies on does not hold."""
