"""A formula's series in one of its arguments, as a formula."""

import dataclasses
import math

import sympy as sp

from symsr._algebra.derived import Derived, Substitution
from symsr._algebra.forms import Expr, Form
from symsr._algebra.series.coefficients import NoSeries
from symsr._algebra.series.lazy import expand
from symsr._algebra.steps import Note
from symsr._common.progress import reporting

# A series is refused at once above this estimate of its size, and given up after this many
# products of two monomials. Either takes several minutes.
_LARGEST_SIZE, _MOST_PRODUCTS = 3e6, 3e8
_WAY_OUT = "Lower the order, give numbers for some symbols, or drop modes or crosstalk entries"


class _Work:
    """The power being computed, for progress reports, and the products spent so far."""

    def __init__(self, variable: Expr) -> None:
        self.variable, self.power, self._products = variable, sp.S.Zero, 0

    def announce(self, power: Expr) -> None:
        self.power = power

    def task(self) -> str:
        return f"finding the term in {self.variable}^{self.power}"

    def spend(self, products: int) -> None:
        self._products += products
        if self._products > _MOST_PRODUCTS:
            raise ValueError(f"gave up {self.task()}, which is too large. {_WAY_OUT}")


def _refuse_if_hopeless(form: Form, variable: Expr, order: int) -> None:
    """Estimate the size: each term of each intermediate is a polynomial in the other symbols."""
    others, terms = len(form.inputs() - {variable}), max(order, 1)
    if math.comb(terms + others, others) * (len(form.where) + 1) * terms > _LARGEST_SIZE:
        raise ValueError(
            f"a series to order {order}, with {others} other symbols and {len(form.where)} "
            f"intermediates, is out of reach. {_WAY_OUT}"
        )


def series_of(old: Derived, variable: Expr, order: int) -> Derived:
    """The formula's terms below the power `order`, as the variable goes to zero from above."""
    form = old.plain.pruned()
    _refuse_if_hopeless(form, variable, order)
    try:
        if variable.is_integer:
            raise NoSeries("a whole number")
        with reporting((work := _Work(variable)).task):
            series, is_one_sided = expand(form, variable, order, work.spend, work.announce)
    except NoSeries as cause:
        raise ValueError(
            f"found no power series of {old.name} around {variable} = 0, because of {cause}. If "
            "a symbol stands in a limit or an exponent, give it a number with subs"
        ) from None
    except ZeroDivisionError:
        raise ValueError(f"{old.name} divides by zero for every {variable}") from None
    entries = [sp.Add(*(c * variable**k for k, c in terms.items())) for terms in series]
    value = sp.ImmutableMatrix(*form.value.shape, entries) if form.shape else entries[0]
    summary = " ".join(old.description.split("\n\n")[0].split())
    description = (
        f"Series in {variable}, below the power {order}, of: {summary}\n\n"
        f"It holds as {variable} -> 0 from above, at fixed values of the other arguments for which "
        "no denominator vanishes. The kernel evaluates it as written."
    )
    # A user's formula has no step of its own yet. It becomes the step before its series.
    notes, lesson, before = old.notes, old.lesson, Note(summary, "result", "", old.latex, form)
    if earlier := old.lesson:
        lesson = lambda: (*earlier(), before._replace(text=old.finale or summary))  # noqa: E731
    elif old.foreign:
        notes = (*notes, before)
    plain = Form(value)
    new = Derived(old.name, description, plain, plain, old.arguments, old.latex, old.origin)
    new = dataclasses.replace(
        new, variable=variable, notes=notes, lesson=lesson, is_square=old.is_square
    )
    domain = sp.Dummy(variable.name, **{"nonnegative" if is_one_sided else "real": True})
    return _with_domains(new, old.substitution, domain)


def _with_domains(series: Derived, earlier: Substitution | None, domain: Expr) -> Derived:
    """Make the kernel check the series' variable, and every value that was substituted before.

    Kernels check a substituted value against the domain of the symbol that it replaced. So the
    variable is recorded as having replaced the symbol `domain`.
    """
    replaced = (*(earlier.replaced if earlier else ()), (domain, series.variable))
    steps = (*(earlier.steps if earlier else ()), sp.Dummy("given_variable", real=True))
    checks = {step: value for step, (_, value) in zip(steps, replaced, strict=True)}
    substitution = Substitution(series, {s: s for s in series.arguments}, replaced, steps)
    stable = Form(series.plain.value, checks)
    return dataclasses.replace(series, stable=stable, foreign=True, substitution=substitution)
