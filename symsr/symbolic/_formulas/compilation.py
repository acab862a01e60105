"""Kernels of a user's own expressions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from symsr._algebra.derived import Derived
from symsr._algebra.forms import Expr, column
from symsr._algebra.user_expressions import from_expression
from symsr._codegen.naming import is_python_name
from symsr._codegen.probing import compare_with_mpmath
from symsr._codegen.python import kernels
from symsr._common.checks import Array


def checked_kernel(derived: Derived) -> Any:
    """Compile a formula's kernel, and compare any part that a user wrote with mpmath."""
    if derived.substitution and derived.substitution.replaced:
        values = column(*(value for _, value in derived.substitution.replaced))
        checked_kernel(from_expression(values, derived.arguments, "substituted", "a value"))
    function = kernels.load(derived)
    if derived.foreign and not derived.substitution:
        compare_with_mpmath(derived, function)
    return function


def kernel(
    expression: Expr, arguments: Sequence[Expr] | None = None, name: str = "kernel"
) -> Callable[..., Array]:
    """Generate a NumPy kernel from any SymPy expression.

    Parameters
    ----------
    expression : sympy.Expr or sympy.Matrix
        Evaluated as written. To keep a formula's cancellation-free form, use `Formula.subs`.
    arguments : sequence of sympy.Symbol, optional
        The order of the arguments. By default symsr's symbols come first, in their usual
        order, and then the others alphabetically.
    name : str
        The function's name.

    Returns
    -------
    callable
        Broadcasts its arguments; a matrix adds its own trailing axes. `inspect.getsource`
        shows its signature and docstring, and the attribute ``source`` is a whole module.

    Raises
    ------
    ValueError
        If the expression has a function without a tested translation, or if the kernel
        disagrees with mpmath at one of a few points by more than rounding explains.
    """
    if not isinstance(name, str) or not is_python_name(name):
        raise ValueError(f"name must be a Python identifier, not {name!r}")
    derived = from_expression(expression, arguments, name)
    function = checked_kernel(derived)
    function.source = kernels.standalone_source(derived)
    return function  # type: ignore[no-any-return]
