"""The formula record: what a derivation hands to the generator."""

from __future__ import annotations

import enum
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass

from .forms import Expr, Form
from .steps import Note, cached, record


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
