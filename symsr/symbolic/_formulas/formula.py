"""Formulas for users: look one up, read it, substitute into it, and compile your own."""

from __future__ import annotations

import functools
import importlib
import inspect
from collections.abc import Callable, Mapping
from html import escape
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from symsr._algebra.derived import USUAL_CANCELLATION, Derived
from symsr._algebra.evaluation.evaluator import Evaluator
from symsr._algebra.evaluation.multiprecision import Number, export
from symsr._algebra.forms import Expr
from symsr._algebra.user_expressions import as_expression
from symsr._codegen import catalog
from symsr._codegen.c.standalone import c_source
from symsr._codegen.latex import display
from symsr._codegen.latex.steps import Steps, steps_of
from symsr._codegen.mathematica import mathematica_source
from symsr._codegen.python import kernels
from symsr._common.checks import MAX_DIGITS, Array, unknown_name, whole

from .compilation import checked_kernel
from .rounding import RoundingWatch
from .series import series_of
from .substitution import check_point, substitute

Call: TypeAlias = tuple[Callable[..., object], tuple[object, ...]]  # a function and its arguments

FORMATS: dict[str, Callable[[Derived], str]] = {
    "text": display.text,
    "latex": display.latex,
    "python": kernels.standalone_source,
    "c": c_source,
    "mathematica": mathematica_source,
}


class Formula:
    """A derived result: an expression, its LaTeX, a kernel and an mpmath evaluation.

    Get one from `symsr.formula` or `symsr.symbolic`. Calling it runs the float64 kernel on its
    `symbols`, given by position or by name; they broadcast, and a matrix adds its own axes.
    """

    _made_by: Call | None = None

    def __init__(
        self, derived: Derived, topic: str | None = None, made_by: Call | None = None
    ) -> None:
        self._derived, self._topic, self._made_by = derived, topic, made_by

    @property
    def name(self) -> str:
        return self._derived.name

    @property
    def description(self) -> str:
        """What the formula gives, in which units, and in which regime."""
        return self._derived.description

    @property
    def symbols(self) -> dict[str, Expr]:
        """The SymPy symbol of each argument by name, in the order the kernel takes them."""
        return display.arguments(self._derived)

    @functools.cached_property
    def expression(self) -> Expr:
        """The SymPy expression or matrix, in terms of `symbols` alone."""
        return self._derived.plain.expanded()

    def latex(self) -> str:
        """LaTeX for math mode, with the abbreviations it uses defined below it."""
        return display.latex(self._derived)

    def code(self, format: str) -> str:
        """The formula as "text", "latex", "python", "c" or "mathematica"."""
        if format not in FORMATS:
            raise unknown_name("format", format, FORMATS)
        return FORMATS[format](self._derived)

    @functools.cached_property
    def _kernel(self) -> Any:
        if self._topic is None:
            return checked_kernel(self._derived)
        return getattr(importlib.import_module(f"symsr.generated.{self._topic}"), self.name)

    @functools.cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator(self._derived)

    @functools.cached_property
    def _watch(self) -> RoundingWatch:
        return RoundingWatch(self._derived)

    def _bound(self, args: tuple[object, ...], kwargs: Mapping[str, object]) -> list[Any]:
        """A call's arguments in the order of `symbols`."""
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        signature = inspect.Signature([inspect.Parameter(name, kind) for name in self.symbols])
        return list(signature.bind(*args, **kwargs).arguments.values())

    def __call__(self, /, *args: ArrayLike, **kwargs: ArrayLike) -> Array:
        is_scene = self._derived.digits_per_decade > USUAL_CANCELLATION
        try:
            result: Array = self._kernel(*args, **kwargs)
        except ValueError as error:
            if is_scene and "not defined" in str(error):
                raise ValueError(
                    f"{error}. A scene's kernel has 0/0 where sources meet or a detector goes "
                    "dark: leave that point out, or take the limit with `precise`"
                ) from None
            raise
        if is_scene:
            self._watch.warn_of_lost_digits(result, self._bound(args, kwargs))
        return self._with_both_axes(result)

    def _with_both_axes(self, result: Array) -> Array:
        is_one_entry = self._derived.is_square and self._derived.plain.shape == (1,)
        return result[..., None] if is_one_entry else result

    def precise(self, /, *args: Number, digits: int = 50, **kwargs: Number) -> Number:
        """Evaluate the plain expression in mpmath.

        Parameters
        ----------
        *args, **kwargs : number
            One value for each of `symbols`. Floats count as exact, and so do SymPy numbers.
        digits : int
            Significant digits of the result, up to 10000.

        Returns
        -------
        mpmath number, or an object array of them for a matrix
        """
        digits, values = whole("digits", digits, 1, MAX_DIGITS), self._bound(args, kwargs)
        check_point(self._derived, values)
        entries = [export(entry, digits) for entry in self._evaluator(values, digits)]
        result = np.array(entries, object).reshape(self._derived.plain.shape)
        return self._with_both_axes(result)[()]

    def _symbol(self, name: str) -> Expr:
        if name not in self.symbols:
            raise unknown_name(f"argument of {self.name}", name, self.symbols)
        return self.symbols[name]

    def subs(self, mapping: Mapping[Any, Expr] | None = None, /, **values: Expr) -> Formula:
        """Substitute numbers or SymPy expressions for arguments, all at once.

        Parameters
        ----------
        mapping : dict, optional
            Values by symbol or by name, as for SymPy's `subs`.
        **values
            Values by name.

        Returns
        -------
        Formula
            Its kernel keeps the cancellation-free form. New symbols become arguments,
            after the remaining ones, in alphabetical order; one with the name of a remaining
            argument is that argument. Each value must lie in the domain of what it replaces.
        """
        if not isinstance(mapping, Mapping | None):
            raise TypeError(f"subs takes a dict or names, not a {type(mapping).__name__}")
        by_symbol = {symbol: name for name, symbol in self.symbols.items()}
        given = {by_symbol.get(key, str(key)): value for key, value in (mapping or {}).items()}
        if twice := given.keys() & values.keys():
            raise ValueError(f"{min(twice)} is given twice")
        values |= given
        changes = {self._symbol(name): as_expression(v, name) for name, v in values.items()}
        return Formula(substitute(self._derived, changes), made_by=(_subs, (self, values)))

    def series(self, argument: str | Expr, order: int) -> Formula:
        """Expand around zero in one argument, with the others held at general values.

        Parameters
        ----------
        argument : str or sympy.Symbol
            One of `symbols`. To expand around another point, or in several arguments at once,
            use `subs` first.
        order : int
            Keep the terms below this power.

        Returns
        -------
        Formula
            With the same arguments, and factored coefficients. Long work reports its progress
            on standard error.
        """
        name = {symbol: name for name, symbol in self.symbols.items()}.get(argument, argument)
        derived = series_of(self._derived, self._symbol(name), whole("order", order, -100))
        return Formula(derived, made_by=(Formula.series, (self, name, order)))

    def steps(self) -> Steps:
        """The steps that lead to this formula, recorded as it was derived.

        For a setup of your own, its overlaps, means, covariance, slope and result come first. The
        general chain from the sources' P-function follows as an appendix.

        Returns
        -------
        list of Step
            Each has a `text`, the `equation` of Sorelli et al. if there is one, the `place` in
            the derivations, and its `expression` and `latex`. For an identity that was proved on
            the way these two are None and "". The list prints as text, and renders in Jupyter.
        """
        return steps_of(self._derived)

    def __reduce__(self) -> tuple[Any, ...]:
        # Compiled code does not pickle, and SymPy rearranges an expression as it unpickles it.
        return self._made_by or (Formula, (self._derived, self._topic))

    def __repr__(self) -> str:
        return display.text(self._derived)

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"


def _subs(formula: Formula, values: dict[str, object]) -> Formula:
    return formula.subs(**values)


class _Names(list[str]):
    """The formulas' names; in Jupyter, a table that says what each gives."""

    def _repr_html_(self) -> str:
        entries, rows = catalog.entries(), ["<th>name</th><th>eq.</th><th>gives</th>"]
        for name in self:
            cells = name, entries[name].equation, entries[name].description.splitlines()[0]
            rows.append("".join(f"<td style='text-align:left'>{escape(c)}</td>" for c in cells))
        return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"


def formulas() -> list[str]:
    """List the names that `formula` takes.

    Returns
    -------
    list of str
        In the order of the physics. Jupyter shows it as a table with descriptions.
    """
    return _Names(catalog.entries())


def formula(name: str, order: int | None = None) -> Formula:
    """Derive a formula by name.

    Parameters
    ----------
    name : str
        One of `formulas()`, such as "M_inf".
    order : int, optional
        For "beta_series" and "thermal_moments", the order to derive.

    Returns
    -------
    Formula
    """
    entries = catalog.entries()
    if name not in entries:
        raise unknown_name("formula", name, entries)
    topic = entries[name].topic if order is None else None
    return Formula(catalog.derive(name, order), topic, (formula, (name, order)))
