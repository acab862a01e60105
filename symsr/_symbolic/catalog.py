"""The list of derivations, and each one's result in the shape the generator needs."""

import functools
import importlib
import inspect
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from symsr._common.checks import unknown_name, whole
from symsr.derivations._record import REGISTRY, Entry, Expr, Form
from symsr.derivations._steps import Note, recording
from symsr.derivations._symbols import ORDER, QUANTITIES, Quantity

# In the order of the physics.
TOPICS = (
    "thermal",
    "covariance",
    "low_rank",
    "detectors",
    "overlaps",
    "ideal",
    "limit",
    "camera",
    "continuum",
    "expansions",
    "resolution",
    "optics",
    "quantum",
    "quantum_matrix",
    "elementary",
)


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


def entries(*, inner: bool = False) -> dict[str, Entry]:
    """The registered derivations, with the private ones if `inner`."""
    for topic in TOPICS:
        importlib.import_module(f"symsr.derivations.{topic}")
    ordered = sorted(REGISTRY.values(), key=lambda entry: TOPICS.index(entry.topic))
    return {entry.name: entry for entry in ordered if inner or not entry.inner}


def quantity(symbol: Expr) -> Quantity:
    """The table's record of a symbol; for a user's own, what its assumptions say."""
    if symbol in QUANTITIES:
        return QUANTITIES[symbol]
    kind = "integer" if symbol.is_integer else "real" if symbol.is_real else "complex"
    low = 0 if symbol.is_nonnegative else Quantity.low
    high = 0 if symbol.is_nonpositive else Quantity.high
    return Quantity("A number", kind, low, high, strict=bool(symbol.is_positive))


def in_order(symbols: Iterable[Expr]) -> tuple[Expr, ...]:
    def rank(symbol: Expr) -> tuple[int, str]:
        known = symbol in QUANTITIES and symbol.name in ORDER
        return ORDER.index(symbol.name) if known else len(ORDER), symbol.name

    return tuple(sorted(symbols, key=rank))


def from_the_sources(notes: Iterable[Note]) -> tuple[Note, ...]:
    """The sources' state rests on no other step, so its steps can always come first."""
    return tuple(sorted(notes, key=lambda note: not note.place.startswith("thermal.")))


def takes_order(entry: Entry) -> bool:
    return "order" in inspect.signature(entry.derive).parameters


@functools.cache
def derive(name: str, order: int | None = None) -> Derived:
    """Run a derivation, public or inner."""
    known = entries(inner=True)
    if name not in known:
        raise unknown_name("formula", name, entries())
    entry = known[name]
    if order is not None and not takes_order(entry):
        able = ", ".join(other.name for other in known.values() if takes_order(other))
        raise ValueError(f"{name} takes no order; these do: {able}")
    with recording() as notes:
        result = entry.derive() if order is None else entry.derive(whole("order", order, 0, 16))
    plain = result.plain.pruned()
    origin = f"Derived in {entry.derive.__module__}.{entry.derive.__name__}"
    if entry.equation:
        origin += f"; compare eq. {entry.equation} of Sorelli et al., arXiv:2105.12396"
    return Derived(
        name,
        entry.description,
        plain,
        (result.stable or plain).pruned(),
        result.arguments or in_order(plain.inputs()),
        entry.latex,
        origin + ".",
        entry.inner,
        result.cancellation,
        result.generic,
        notes=(
            *from_the_sources(one for one in notes[:-1] if one.form != result.plain),
            *notes[-1:],
        ),
    )
