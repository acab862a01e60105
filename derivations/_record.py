"""The formula record: what a derivation hands to the generator."""

from __future__ import annotations

import enum
import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import sympy as sp

from symsr.derivations._steps import Note, cached, caller, record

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


class Gap(enum.Enum):
    """A part of a stable form that a proof passes over, as the formula reference names it."""

    POINTS = "the special cases for a divisor of zero"
    SERIES = "the truncated series that takes over for small arguments"
    QUADRATURE = "the quadrature rule and its finite range"
    BOUNDS = "the bounds that guard against overflow and rounding"


@dataclass(frozen=True)
class Proved:
    """How far a stable form was proved equal to the plain one.

    `orders` is an integer argument and the values it was proved for, if not for all.
    """

    gaps: frozenset[Gap] = frozenset()
    orders: tuple[Expr, tuple[int, ...]] | None = None


@dataclass(frozen=True)
class Result:
    """What one derivation found.

    `plain` is displayed and is what mpmath evaluates. `stable`, if given, is the same
    quantity rewritten for float64, and is what the kernel computes. `cancellation` is the
    number of digits `plain` is expected to lose, where the size of its arguments does not
    tell. `arguments` fixes an order other than that of the symbol table. The formula
    does not hold at the special values (zero, say) of the arguments in `generic`.

    `proof` takes `plain` and `stable`, and raises unless it can show them equal. It runs
    when the formula reference is written, so that reading a formula does not wait for it.
    """

    plain: Form
    stable: Form | None = None
    cancellation: Expr = None
    arguments: tuple[Expr, ...] | None = None
    generic: tuple[Expr, ...] = ()
    proof: Callable[[Form, Form], Proved] | None = None

    def proved(self) -> Proved | None:
        """Run the proof on this result's own forms; None if it has none."""
        return self.proof(self.plain, self.stable) if self.proof and self.stable else None


@dataclass(frozen=True)
class Entry:
    """A registered derivation, not yet run."""

    name: str
    latex: str
    equation: str
    inner: bool
    compiled: bool
    samples: int
    derive: Callable[..., Result]

    @property
    def topic(self) -> str:
        return self.derive.__module__.rpartition(".")[2]

    @property
    def description(self) -> str:
        return inspect.getdoc(self.derive) or self.name


REGISTRY: dict[str, Entry] = {}


def derives(
    name: str,
    latex: str = "",
    equation: str = "",
    *,
    inner: bool = False,
    compiled: bool = False,
    samples: int = 24,
) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """Register a derivation; its docstring becomes the kernel's.

    `equation` is its number in Sorelli et al. An `inner` formula is a building block of
    the numeric API and stays private. A `compiled` one is an inner formula that is also
    printed for the C extension. `samples` is the number of points at which the generator
    checks the kernel.
    """

    def register(function: Callable[..., Result]) -> Callable[..., Result]:
        @cached
        @functools.wraps(function)
        def derive(*args: int, **kwargs: int) -> Result:
            result = function(*args, **kwargs)
            if not entry.inner:
                place, text = f"{entry.topic}.{function.__name__}", entry.description.split("\n\n")
                record([Note(" ".join(text[0].split()), place, equation, latex, result.plain)])
            return result

        entry = Entry(name, latex, equation, inner or compiled, compiled, samples, derive)
        REGISTRY[name] = entry
        return derive

    return register


class DerivationError(ArithmeticError):
    """An identity that a derivation relies on does not hold."""


def vanishes(expression: Expr) -> bool:
    """Whether SymPy can reduce an expression or matrix to zero."""
    if getattr(expression, "is_Matrix", False):
        return all(vanishes(entry) for entry in expression)
    numerator = sp.expand(sp.numer(sp.together(expression)))
    return bool(numerator == 0 or sp.simplify(numerator) == 0)


def prove(left: Expr, right: Expr, claim: str) -> None:
    """Stop the derivation unless `left` equals `right` identically."""
    if not vanishes(left - right):
        raise DerivationError(f"could not prove that {claim}")
    record([Note(claim, caller())])


def note(text: str, latex: str, value: Expr, equation: str = "") -> Expr:
    """Record an intermediate result for `Formula.steps`, and return it.

    `value` may be a `Form`. `equation` is its number in Sorelli et al.
    """
    form = value if isinstance(value, Form) else Form(sp.sympify(value))
    record([Note(text, caller(), equation, latex, form)])
    return value


def column(*entries: Expr) -> Expr:
    return sp.ImmutableMatrix(entries)
