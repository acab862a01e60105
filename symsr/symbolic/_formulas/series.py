"""A formula's series in one of its arguments, as a formula."""

import dataclasses
import math

import sympy as sp

from symsr._algebra.derived import Derived, Substitution
from symsr._algebra.forms import Expr, Form
from symsr._algebra.series.lazy import Expansion, NeedsRoot, NoSeries
from symsr._algebra.series.ratios import OutOfVariables, Ratios
from symsr._algebra.steps import Note
from symsr._algebra.symbols import argument

from .progress import reporting

_LARGEST = 3e6  # by the rough measure of `_refuse_if_hopeless`
_MOST_PRODUCTS = 3e8  # of two terms: several minutes
_WAY_OUT = "Lower the order, give numbers for some symbols, or drop modes or crosstalk entries"
_DOMAINS = {
    False: argument("variable_of_the_series", "", "Real"),
    True: argument("variable_of_this_one_sided_series", "", "Not negative", low=0),
}


class _Work:
    """What is being done, and how much has been."""

    def __init__(self, variable: Expr) -> None:
        self.variable, self.power, self._products = variable, sp.S.Zero, 0

    def task(self) -> str:
        return f"finding the term in {self.variable}^{self.power}"

    def spend(self, products: int) -> None:
        self._products += products
        if self._products > _MOST_PRODUCTS:
            raise ValueError(f"gave up {self.task()}, which is too large. {_WAY_OUT}")


def _refuse_if_hopeless(form: Form, variable: Expr, order: int) -> None:
    """Each step has a series, and each of its terms a polynomial in the other symbols."""
    others, terms = len(form.inputs() - {variable}), max(order, 1)
    if math.comb(terms + others, others) * (len(form.where) + 1) * terms > _LARGEST:
        raise ValueError(
            f"a series to order {order}, with {others} other symbols and {len(form.where)} "
            f"intermediates, is out of reach. {_WAY_OUT}"
        )


def _polynomials(form: Form, variable: Expr, order: int, work: _Work) -> tuple[list[Expr], bool]:
    """One for each entry of the form, and whether they hold for positive values only."""
    size, root = len(form.inputs()) + 3, 1
    while True:
        ratios = Ratios(size, work.spend)
        try:
            expansion, found = Expansion(form, variable, root, ratios), []
            for symbol in form.where:  # in order, which keeps the recursion shallow
                expansion.of(symbol)
            for series in map(expansion.of, form.entries):
                terms = []
                for k in range(series.low, order * root):
                    work.power = sp.Rational(k, root)
                    terms.append(ratios.expression(series[k]) * variable**work.power)
                found.append(sp.Add(*terms))
            return found, ratios.is_one_sided
        except OutOfVariables:
            size += max(4, size // 2)
        except NeedsRoot as needed:
            root *= needed.index


def series_of(old: Derived, variable: Expr, order: int) -> Derived:
    """The terms below `order`, as the variable goes to zero from above."""
    form = old.plain.pruned()
    _refuse_if_hopeless(form, variable, order)
    try:
        if variable.is_integer:
            raise NoSeries("a whole number")
        with reporting((work := _Work(variable)).task):
            entries, is_one_sided = _polynomials(form, variable, order, work)
    except NoSeries as cause:
        raise ValueError(
            f"found no power series of {old.name} around {variable} = 0, because of {cause}. If "
            "a symbol stands in a limit or an exponent, give it a number with subs"
        ) from None
    except ZeroDivisionError:
        raise ValueError(f"{old.name} divides by zero for every {variable}") from None
    value = sp.ImmutableMatrix(*form.value.shape, entries) if form.shape else entries[0]
    summary = " ".join(old.description.split("\n\n")[0].split())
    description = (
        f"Series in {variable}, below the power {order}, of: {summary}\n\n"
        f"It holds as {variable} -> 0 from above, at fixed values of the other arguments for which "
        "no denominator vanishes. The kernel evaluates it as written."
    )
    before = [Note(summary, "result", "", old.latex, form)] * old.foreign
    plain = Form(value)
    bare = Derived(old.name, description, plain, plain, old.arguments, old.latex, old.origin)
    bare = dataclasses.replace(bare, variable=variable, notes=(*old.notes, *before))
    # The domains of what was substituted stay in force.
    given = old.substitution or Substitution(bare, {}, (), ())
    replaced = (*given.replaced, (_DOMAINS[is_one_sided], variable))
    steps = (*given.steps, sp.Dummy("given_variable", real=True))
    checks = {step: value for step, (_, value) in zip(steps, replaced, strict=True)}
    same = Substitution(bare, {s: s for s in old.arguments}, replaced, steps)
    return dataclasses.replace(bare, stable=Form(value, checks), foreign=True, substitution=same)
