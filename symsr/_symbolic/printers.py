"""SymPy's own code printers, with lambdify's traps closed, and Python text from programs."""

import textwrap
from typing import Any

import sympy as sp
from sympy.printing.numpy import SciPyPrinter
from sympy.printing.pycode import MpmathPrinter

from symsr.derivations._record import Expr

from .program import Loop, Program


class _Strict:
    def _print_not_supported(self, expr: Expr) -> str:
        raise ValueError(f"cannot generate code for the function {type(expr).__name__}")


class KernelPrinter(_Strict, SciPyPrinter):  # type: ignore[misc]
    """Prints code that runs alike on floats and arrays, with NumPy and scipy.special only."""

    _CALLS = {  # noqa: RUF012
        "erfcx": "scipy.special.erfcx",
        "gammaln": "scipy.special.gammaln",
        "whole_exp": "numpy.exp",
        "xlogy": "scipy.special.xlogy",
        "gammasgn": "scipy.special.gammasgn",
        "rescued": "support.rescued",
    }

    def _call(self, function: str, *arguments: Expr) -> str:
        return f"{function}({', '.join(map(self._print, arguments))})"

    def _print_Function(self, expr: Expr) -> str:
        name = type(expr).__name__
        if name in self._CALLS:
            return self._call(self._CALLS[name], *expr.args)
        return str(super()._print_Function(expr))

    def _print_Piecewise(self, expr: Expr) -> str:
        text = "numpy.nan"
        for value, condition in reversed(expr.args):
            branch = self._print(value)
            text = (
                branch
                if condition == sp.true
                else f"numpy.where({self._print(condition)}, {branch}, {text})"
            )
        return text

    def _print_Relational(self, expr: Expr) -> str:
        return f"{self._print(expr.lhs)} {expr.rel_op} {self._print(expr.rhs)}"

    def _joined(self, function: str, parts: tuple[Expr, ...]) -> str:
        first, *rest = parts
        if not rest:
            return str(self._print(first))
        return f"{function}({self._print(first)}, {self._joined(function, tuple(rest))})"

    def _print_And(self, expr: Expr) -> str:
        return self._joined("numpy.logical_and", expr.args)

    def _print_Or(self, expr: Expr) -> str:
        return self._joined("numpy.logical_or", expr.args)

    def _print_Max(self, expr: Expr) -> str:
        return self._joined("numpy.maximum", expr.args)

    def _print_Min(self, expr: Expr) -> str:
        return self._joined("numpy.minimum", expr.args)

    def _print_Pow(self, expr: Expr, rational: bool = False) -> str:
        if expr.base.is_Rational and expr.base > 0 and expr.exp.is_Rational:
            # Python folds this constant when it compiles.
            base = self.parenthesize(expr.base, 60)
            return f"{base}**0.5" if expr.exp == sp.S.Half else f"{base}**({expr.exp})"
        if expr.exp == -1:
            return f"(1/{self.parenthesize(expr.base, 60)})"
        return str(self._hprint_Pow(expr, rational=rational, sqrt="numpy.sqrt"))

    def _print_Float(self, expr: Expr) -> str:
        return repr(float(expr))

    def _print_Pi(self, expr: Expr) -> str:
        return "numpy.pi"

    def _print_GoldenRatio(self, expr: Expr) -> str:
        return self._print_Float(expr)

    def _print_conjugate(self, expr: Expr) -> str:
        return self._call("numpy.conjugate", *expr.args)

    def _print_factorial(self, expr: Expr) -> str:
        return self._call("scipy.special.gamma", expr.args[0] + 1)

    def _print_loggamma(self, expr: Expr) -> str:
        return self._call("scipy.special.gammaln", *expr.args)

    def _print_jn(self, expr: Expr) -> str:
        order, argument = map(self._print, expr.args)
        return f"scipy.special.spherical_jn(numpy.asarray({order}, int), {argument})"

    def _print_hyper(self, expr: Expr) -> str:
        name = f"hyp{len(expr.ap)}f{len(expr.bq)}"
        if name not in ("hyp0f1", "hyp1f1", "hyp2f1"):
            return str(self._print_not_supported(expr))
        return self._call(f"scipy.special.{name}", *expr.ap, *expr.bq, expr.argument)

    def constant(self, text: str) -> str:
        """A named constant obeys NumPy's rules, as an argument would."""
        return f"numpy.asarray(1.0*({text}))"


class PrecisePrinter(_Strict, MpmathPrinter):  # type: ignore[misc]
    def __init__(self) -> None:
        same = ("re", "im", "arg", "erfc", "erfi", "hermite", "legendre", "besseli", "airyai")
        names = {"conjugate": "conj", "Si": "si", "Ci": "ci"} | {name: name for name in same}
        super().__init__({"user_functions": {k: f"mpmath.{v}" for k, v in names.items()}})

    def _print_Abs(self, expr: Expr) -> str:
        return f"abs({self._print(expr.args[0])})"

    def _print_hyper(self, expr: Expr) -> str:
        upper, lower = (", ".join(map(self._print, part)) for part in (expr.ap, expr.bq))
        return f"mpmath.hyper([{upper}], [{lower}], {self._print(expr.argument)})"

    def _print_jn(self, expr: Expr) -> str:
        n, z = expr.args
        factor = sp.sqrt(sp.pi) * z**n / (2 ** (n + 1) * sp.gamma(n + sp.Rational(3, 2)))
        return f"({self._print(factor * sp.hyper((), (n + sp.Rational(3, 2),), -(z**2) / 4))})"

    def _print_sinc(self, expr: Expr) -> str:
        return f"mpmath.sinc({self._print(expr.args[0])})"

    def constant(self, text: str) -> str:
        return f"mpmath.convert({text})"


def _statement(start: str, text: str, indent: str) -> list[str]:
    if len(indent + start + text) <= 100:
        return [indent + start + text]
    lines = textwrap.wrap(text, 96 - len(indent), break_long_words=False, break_on_hyphens=False)
    return [f"{indent}{start}(", *(f"{indent}    {line}" for line in lines), f"{indent})"]


def python_body(code: Program, printer: Any, many: bool, indent: str = "    ") -> list[str]:
    """The lines of a function that returns the program's result, as a tuple if `many`."""
    lines: list[str] = []
    for symbol, step in code.steps:
        if isinstance(step, Loop):
            lines += ["", f"{indent}def {symbol}_term({step.variable}: Any) -> Any:"]
            lines += [*python_body(step.body, printer, False, indent + "    "), ""]
            limits = ", ".join(printer.doprint(limit) for limit in (step.low, step.high))
            text = f"support.{'summed' if step.is_sum else 'integrated'}({symbol}_term, {limits})"
        else:
            text = printer.doprint(step)
            text = printer.constant(text) if step.is_number else text
        lines += _statement(f"{symbol} = ", text, indent)
    results = [printer.doprint(result) for result in code.results]
    if not many:
        return lines + _statement("return ", results[0], indent)
    lines.append(f"{indent}return (")
    for result in results:
        *head, last = _statement("", result, indent + "    ")
        lines += [*head, last + ","]
    return [*lines, f"{indent})"]
