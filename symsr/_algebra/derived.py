"""A finished formula, as the printers and mpmath take it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from .forms import Expr, Form
from .steps import Note
from .symbols import ORDER, QUANTITIES, Quantity

# The digits that a plain formula may lose for each decade by which an argument differs from 1.
USUAL_CANCELLATION = 6


@dataclass(frozen=True, eq=False)
class Substitution:
    """How a formula came from `original`, with all values in terms of the new arguments.

    `values` has one for each argument of the original. `replaced` lists every symbol that was
    ever replaced, whose domain still binds its value; `steps` are their names in the kernel.
    """

    original: "Derived"
    values: Mapping[Expr, Expr]
    replaced: tuple[tuple[Expr, Expr], ...]
    steps: tuple[Expr, ...]


@dataclass(frozen=True, eq=False)
class Derived:
    """A formula with everything needed to print, compile and check it.

    `foreign` says that it holds a user's expression, of which nothing can be assumed. mpmath
    evaluates `guarded`, if there is one: the plain form with a branch for each 0/0. The terms of a
    series are shown by their power of `variable`.
    """

    name: str
    description: str
    plain: Form
    stable: Form
    arguments: tuple[Expr, ...]
    latex: str = ""
    origin: str = ""
    inner: bool = False
    cancellation: Expr = None
    generic: tuple[Expr, ...] = ()
    foreign: bool = False
    substitution: Substitution | None = None
    guarded: Form | None = None
    variable: Expr = None
    notes: tuple[Note, ...] = ()
    # For a user's setup: its own steps, which come before the general `notes`, and the text of the
    # last one; and how to derive it again for values at which something vanishes identically.
    lesson: Callable[[], tuple[Note, ...]] | None = None
    finale: str = ""
    for_values: Callable[[Mapping[Expr, Expr]], "Derived"] | None = None
    # The digits that may cancel for each decade of an argument. Only a scene has more than the
    # usual, and each call of its kernel is then checked for lost digits.
    digits_per_decade: int = USUAL_CANCELLATION
    is_square: bool = False  # so that a matrix of one entry keeps both of its axes

    @property
    def kernel_name(self) -> str:
        return f"_{self.name}" if self.inner else self.name


def quantity(symbol: Expr) -> Quantity:
    """The table's record of a symbol; for a user's own, what its assumptions say."""
    if symbol in QUANTITIES:
        return QUANTITIES[symbol]
    kind = "integer" if symbol.is_integer else "real" if symbol.is_real else "complex"
    low = 0 if symbol.is_nonnegative else Quantity.low
    high = 0 if symbol.is_nonpositive else Quantity.high
    return Quantity("A number", kind, low, high, strict=bool(symbol.is_positive))


def in_order(symbols: Iterable[Expr]) -> tuple[Expr, ...]:
    """Symbols in the order of the symbol table, then the others by name."""

    def rank(symbol: Expr) -> tuple[int, str]:
        known = symbol in QUANTITIES and symbol.name in ORDER
        return ORDER.index(symbol.name) if known else len(ORDER), symbol.name

    return tuple(sorted(symbols, key=rank))
