"""The chain of steps that leads to a result, recorded as its derivation runs."""

import contextlib
import functools
import sys
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple, ParamSpec, TypeVar

import sympy as sp

from .forms import Expr, Form

_P = ParamSpec("_P")
_T = TypeVar("_T")


class Note(NamedTuple):
    """An intermediate result, or with no `form` an identity that was proved."""

    text: str
    place: str  # the function that made it
    equation: str = ""  # of Sorelli et al.
    latex: str = ""
    form: Form | None = None


_CHAIN: ContextVar[dict[tuple[str, str], Note] | None] = ContextVar("chain", default=None)


def record(notes: Iterable[Note]) -> None:
    """Add steps to the chain being recorded, if any. A repeated step keeps its first position."""
    if (chain := _CHAIN.get()) is not None:
        for one in notes:
            chain.setdefault((one.text, one.place), one)


def caller() -> str:
    """The function that called our caller, as module.function.

    A derivation in a folder keeps the folder's name: ideal.proofs.f is not continuum.proofs.f.
    """
    frame = sys._getframe(2)
    _, inside, module = frame.f_globals["__name__"].rpartition("symsr.derivations.")
    return f"{module if inside else module.rpartition('.')[2]}.{frame.f_code.co_name}"


@contextlib.contextmanager
def recording() -> Iterator[list[Note]]:
    """Collect the steps recorded inside the block. The list is filled when the block ends."""
    chain: dict[tuple[str, str], Note] = {}
    notes: list[Note] = []
    token = _CHAIN.set(chain)
    try:
        yield notes
    finally:
        _CHAIN.reset(token)
        notes += chain.values()


def cached(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Derive once. Each later call still adds the same steps to its caller's chain."""

    @functools.cache
    def run(*args: Any, **kwargs: Any) -> tuple[_T, list[Note]]:
        with recording() as notes:
            return function(*args, **kwargs), notes

    @functools.wraps(function)
    def replay(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        value, notes = run(*args, **kwargs)  # type: ignore[arg-type]
        record(notes)
        return value

    return replay


def note(text: str, latex: str, value: Expr, equation: str = "") -> Expr:
    """Record an intermediate result for `Formula.steps`, and return it.

    `value` may be a `Form`. `equation` is its number in Sorelli et al.
    """
    form = value if isinstance(value, Form) else Form(sp.sympify(value))
    record([Note(text, caller(), equation, latex, form)])
    return value
