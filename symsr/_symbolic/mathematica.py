"""A formula's plain form as a Mathematica function."""

import re

import sympy as sp
from sympy.printing.mathematica import MCodePrinter

from symsr.derivations._record import Expr

from .catalog import Derived


def _camel(name: str) -> str:
    """In Mathematica an underscore makes a pattern, and capitals are reserved."""
    name = re.sub(r"_+(.?)", lambda match: match[1].upper(), name)
    return "big" + name if name[0].isupper() else name


class _Mathematica(MCodePrinter):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__({"user_functions": {"re": "Re", "im": "Im", "Abs": "Abs"}})

    def _print_Piecewise(self, expr: Expr) -> str:
        cases = (f"{{{self._print(value)}, {self._print(when)}}}" for value, when in expr.args[:-1])
        return f"Piecewise[{{{', '.join(cases)}}}, {self._print(expr.args[-1].expr)}]"

    def _print_Sum(self, expr: Expr) -> str:
        return f"Sum[{', '.join(map(self._print, expr.args))}]"

    def _print_Integral(self, expr: Expr) -> str:
        return f"NIntegrate[{', '.join(map(self._print, expr.args))}]"


def mathematica_source(derived: Derived) -> str:
    form = derived.plain
    symbols = set().union(*(e.atoms(sp.Symbol) for e in (form.value, *form.where.values())))
    names = {s: sp.Symbol(_camel(s.name), **s.assumptions0) for s in symbols | {*derived.arguments}}

    def code(expression: Expr) -> str:
        return str(_Mathematica().doprint(expression.xreplace(names)))

    head = f"{_camel(derived.name)}[{', '.join(f'{names[s]}_' for s in derived.arguments)}]"
    local = ", ".join(str(names[s]) for s in form.where)
    steps = [f"  {names[s]} = {code(e)};" for s, e in form.where.items()]
    return "\n".join([f"{head} := Module[{{{local}}},", *steps, f"  {code(form.value)}", "]"])
