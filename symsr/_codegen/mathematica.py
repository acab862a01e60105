"""A formula's plain form as a Mathematica function."""

import re
from collections.abc import Sequence

import sympy as sp
from sympy.printing.precedence import PRECEDENCE

from symsr._algebra.derived import Derived
from symsr._algebra.forms import Expr
from symsr._algebra.functions import Translation, refusal

from .naming import distinct, in_ascii, symbols_of
from .translator import Translator

# SymPy's own printer knows Mathematica's names of these.
_CONSTANTS = {sp.pi, sp.E, sp.I, sp.oo, -sp.oo, sp.nan, sp.EulerGamma, sp.GoldenRatio, sp.Catalan}


def _camel(name: str) -> str:
    """In Mathematica an underscore makes a pattern, and capitals are reserved."""
    name = re.sub(r"_+(.?)", lambda match: match[1].upper(), in_ascii(name))
    return "big" + name if name[0].isupper() else name


class _Printer(Translator):
    language, other_nodes = "Mathematica", (sp.Sum, sp.Integral)

    def _print(self, expr: Expr, **_: object) -> str:
        if expr.is_Atom and (expr in _CONSTANTS or expr.is_Boolean):
            return str(sp.mathematica_code(expr))
        if expr.is_NumberSymbol:
            raise refusal(str(expr), self.language)
        return super()._print(expr)

    def listed(self, parts: Sequence[Expr]) -> str:
        return ", ".join(map(self._print, parts))

    def function(self, name: str, known: Translation, arguments: Sequence[Expr]) -> str | None:
        if "{" in known.mathematica:
            return known.mathematica.format(*map(self._print, arguments))
        return f"{known.mathematica}[{self.listed(arguments)}]" if known.mathematica else None

    def _print_Pow(self, expr: Expr) -> str:
        return "^".join(self.parenthesize(part, PRECEDENCE["Pow"]) for part in expr.args)

    def _print_Float(self, expr: Expr) -> str:
        return str(expr).replace("e", "*^")

    def _print_Piecewise(self, expr: Expr) -> str:
        cases = ", ".join(f"{{{self.listed(case.args)}}}" for case in expr.args)
        return f"Piecewise[{{{cases}}}, Indeterminate]"

    def _print_Relational(self, expr: Expr) -> str:
        return f" {expr.rel_op} ".join(map(self._print, expr.args))

    def _print_And(self, expr: Expr) -> str:
        return f"{type(expr).__name__}[{self.listed(expr.args)}]"

    _print_Or = _print_Not = _print_And

    def _loop(self, head: str, expr: Expr) -> str:
        # Mathematica lists the outermost variable first, SymPy the innermost.
        ranges = (f"{{{self.listed(limits)}}}" for limits in reversed(expr.limits))
        return f"{head}[{self._print(expr.function)}, {', '.join(ranges)}]"

    def _print_Sum(self, expr: Expr) -> str:
        if not all((high - low + 1).is_nonnegative for _, low, high in expr.limits):
            # There Mathematica's sum is empty, and SymPy's is not.
            raise refusal("a Sum whose limits may be the wrong way round", self.language)
        return self._loop("Sum", expr)

    def _print_Integral(self, expr: Expr) -> str:
        if any(len(limits) != 3 for limits in expr.limits):
            raise refusal("an Integral without limits", self.language)
        return self._loop("NIntegrate", expr)

    def value(self, value: Expr) -> str:
        if not value.is_Matrix:
            return self._print(value)
        return "{" + ", ".join(f"{{{self.listed(row)}}}" for row in value.tolist()) + "}"


def mathematica_source(derived: Derived) -> str:
    form, function = derived.plain, _camel(derived.name)
    names = distinct([derived.arguments, symbols_of(form)], _camel, function.__eq__, "X")
    printer = _Printer(names)
    head = f"{function}[{', '.join(f'{names[s]}_' for s in derived.arguments)}]"
    local = ", ".join(names[s] for s in form.where)
    steps = [f"  {names[s]} = {printer.text(e)};" for s, e in form.where.items()]
    return "\n".join(
        [f"{head} := Module[{{{local}}},", *steps, f"  {printer.value(form.value)}", "]"]
    )
