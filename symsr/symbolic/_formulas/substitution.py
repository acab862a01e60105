"""Substitute into a formula, keeping its cancellation-free form and its domain."""

import dataclasses
import functools
import math
from collections.abc import Callable, Collection, Mapping, Sequence

import sympy as sp

from symsr._algebra.derived import Derived, Substitution, in_order, quantity
from symsr._algebra.evaluation.interpreter import compile_form
from symsr._algebra.evaluation.multiprecision import exact, working
from symsr._algebra.forms import Expr, Form, column
from symsr._algebra.steps import Note
from symsr._codegen.naming import symbols_of
from symsr._runtime import support


def check_domain(symbol: Expr, value: object) -> None:
    """Raise unless one number, of any precision, lies in the symbol's domain."""
    known = quantity(symbol)
    try:
        with working(20):
            number = complex(exact(value))
    except (TypeError, ValueError):
        raise ValueError(f"{symbol.name} must be a single number, not {value!r}") from None
    plain = number if number.imag else number.real or (math.ulp(0) if value else 0.0)
    support.checked(symbol.name, plain, known.kind, known.low, known.high, known.strict)


def check_point(derived: Derived, values: Sequence[object]) -> None:
    """Raise unless the values, and all that was substituted, lie in their domains."""
    for symbol, value in zip(derived.arguments, values, strict=True):
        check_domain(symbol, value)
    if derived.substitution and derived.substitution.replaced:
        symbols, given = zip(*derived.substitution.replaced, strict=True)
        with working(30):
            try:
                found = compile_form(Form(column(*given)), derived.arguments)(*map(exact, values))
            except ZeroDivisionError:
                raise ValueError("a substituted value is not finite at these arguments") from None
        for symbol, value in zip(symbols, found, strict=True):
            check_domain(symbol, value)


def _replaced(form: Form, values: Mapping[Expr, Expr], names: Collection[str]) -> Form:
    """Put the values in. An intermediate that has one of the `names` becomes a Dummy."""
    own = set(symbols_of(form)) - set(values)
    aside = {s: sp.Dummy(s.name, **s.assumptions0) for s in sorted(own, key=str) if s.name in names}
    mapping, where = {**values, **aside}, {}
    for symbol, definition in form.where.items():
        given = definition.xreplace(mapping)
        if given.is_Symbol and symbol in aside:
            mapping[symbol] = given  # as x = separation/(2 waist) does at separation = 2 waist x
        else:
            where[aside.get(symbol, symbol)] = given
    return Form(form.value.xreplace(mapping), where)


def _lesson(
    lesson: Callable[[], tuple[Note, ...]], values: Mapping[Expr, Expr], names: Collection[str]
) -> tuple[Note, ...]:
    return tuple(n._replace(form=n.form and _replaced(n.form, values, names)) for n in lesson())


def exactly(value: Expr) -> Expr:
    """Replace floats by rationals: SymPy rounds what it computes from a float to 15 digits."""
    digits = {f: repr(float(f)) if f._prec <= 53 else str(f) for f in value.atoms(sp.Float)}
    return value.xreplace({f: sp.Rational(text) for f, text in digits.items()})


def _is_singular(form: Form) -> bool:
    """Whether the form holds 0/0 or 1/0. For speed, only steps that are atoms are put in."""
    numbers: dict[Expr, Expr] = {}
    for symbol, definition in [*form.pruned().where.items(), (None, form.value)]:
        value = definition.xreplace(numbers)
        if value.has(sp.nan, sp.zoo):
            return True
        if value.is_Atom:
            numbers[symbol] = value
    return False


def substitute(old: Derived, changes: Mapping[Expr, Expr]) -> Derived:
    """The formula with expressions in place of some arguments."""
    for symbol, value in changes.items():
        if value.is_Matrix:
            raise ValueError(f"{symbol.name} must be a single expression, not a matrix")
    before = old.substitution or Substitution(old, {s: s for s in old.arguments}, (), ())
    original = before.original

    # Arguments go by name, so a symbol with the name of one that remains is that argument.
    remaining = {s.name: s for s in old.arguments if s not in changes}
    given = in_order(set().union(*(value.free_symbols for value in changes.values())))
    alias = {s: remaining[s.name] for s in given if s.name in remaining and s not in old.arguments}
    changes = {s: exactly(value).xreplace(alias) for s, value in changes.items()}
    new = set().union(*(value.free_symbols for value in changes.values()))
    kept = tuple(s for s in old.arguments if s not in changes or s in new)
    arguments = kept + in_order(new - set(kept))

    values = {s: value.xreplace(changes) for s, value in before.values.items()}
    replaced = [(s, value.xreplace(changes)) for s, value in before.replaced]
    replaced += [*changes.items(), *alias.items()]
    for symbol, value in replaced:
        if value.is_number:
            check_domain(symbol, math.nan if value is sp.zoo else complex(value))

    if original.for_values:
        original = original.for_values(values)

    # The kernel gets the values as first steps, so that SymPy cannot rearrange it.
    steps = {pair: sp.Dummy(f"given_{pair[0].name}", **pair[0].assumptions0) for pair in replaced}
    held = {s: s if value == s else steps[s, value] for s, value in values.items()}
    names = {s.name for s in arguments}
    stable = _replaced(original.stable, held, names)
    first = {step: value for (_, value), step in steps.items()}
    derived = dataclasses.replace(
        original,
        plain=_replaced(original.plain, values, names),
        stable=Form(stable.value, first | dict(stable.where)),
        arguments=arguments,
        cancellation=None,
        guarded=None,
        lesson=original.lesson and functools.partial(_lesson, original.lesson, values, names),
        variable=values.get(original.variable),
        foreign=True,
        substitution=Substitution(original, values, tuple(steps), tuple(steps.values())),
    )
    if _is_singular(derived.plain):
        raise ValueError(
            f"{old.name} is singular there as written: call it with that value, to get the limit. "
            "For a formula there, put the number in the setup, or use subs before series"
        )
    return derived
