"""A formula for people to read: plain text and LaTeX."""

import math
import re
from collections.abc import Mapping

import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from symsr.derivations._record import Expr
from symsr.derivations._symbols import LATEX, ORDER, QUANTITIES, brightness

from .catalog import Derived, quantity
from .naming import in_ascii, python_names, symbols_of


def meaning(symbol: Expr) -> str:
    """What an argument is, and its domain."""
    known = quantity(symbol)
    limits = [known.kind]
    limits += [f"{'>' if known.strict else '>='} {known.low:g}"] * (known.low > -math.inf)
    limits += [f"<= {known.high:g}"] * (known.high < math.inf)
    return f"{known.meaning} ({', '.join(limits)})"


def _reading_order(expr: Expr) -> list[Expr]:
    """Terms as physicists order them: 1 - x rather than -x + 1."""
    terms = expr.as_ordered_terms()
    lead = (
        next((t for t in terms if t == 1), None)
        if any(t.could_extract_minus_sign() for t in terms)
        else None
    )
    lead = lead or next((t for t in terms if not t.could_extract_minus_sign()), terms[0])
    return [lead, *(t for t in terms if t is not lead)]


def _names(derived: Derived) -> dict[Expr, str]:
    return python_names(derived.name, derived.arguments, symbols_of(derived.plain))


def arguments(derived: Derived) -> dict[str, Expr]:
    """The arguments in order, by the names that the kernel gives them."""
    names = python_names(derived.name, derived.arguments)
    return {names[symbol]: symbol for symbol in derived.arguments}


class _Text(StrPrinter):  # type: ignore[misc]
    def __init__(self, names: Mapping[Expr, str]) -> None:
        super().__init__()
        self.names = names

    def _as_ordered_terms(self, expr: Expr, order: object = None) -> list[Expr]:
        return _reading_order(expr)

    def _print_Symbol(self, expr: Expr) -> str:
        return self.names.get(expr, str(expr))

    _print_Dummy = _print_Symbol


class _Latex(LatexPrinter):  # type: ignore[misc]
    def _as_ordered_terms(self, expr: Expr, order: object = None) -> list[Expr]:
        return _reading_order(expr)

    def _print_Pow(self, expr: Expr) -> str:
        is_product = self._settings["symbol_names"].get(expr.base) == LATEX[brightness]
        if is_product and expr.exp.is_Integer and expr.exp > 1:
            return rf"(N\kappa)^{{{expr.exp}}}"
        return str(super()._print_Pow(expr))

    def _print_conjugate(self, expr: Expr, exp: str | None = None) -> str:
        star = f"{{{self._print(expr.args[0])}}}^{{*}}"
        return rf"\left({star}\right)^{{{exp}}}" if exp else star


def plain_text(expression: Expr, names: Mapping[Expr, str] | None = None) -> str:
    printer = _Text(names or {})
    return str(printer.doprint(expression.tolist() if expression.is_Matrix else expression))


def text(derived: Derived) -> str:
    names = _names(derived)
    lines = [f"{derived.name} = {plain_text(derived.plain.value, names)}"]
    lines += [f"where {names[s]} = {plain_text(e, names)}" for s, e in derived.plain.where.items()]
    return "\n".join(lines)


def latex_symbol(symbol: Expr) -> str:
    """One of our symbols, or the stand-in for one that gave way to a user's."""
    ours = sp.Symbol(symbol.name, **symbol.assumptions0)
    return LATEX.get(ours) or str(sp.latex(ours))


def _look(latex: str) -> str:
    """What a reader sees of a symbol: w_0 and w_{0} look alike, and so do θ and \\theta."""
    latex = re.sub(r"[^\x00-\x7f]", lambda letter: "\\" + in_ascii(letter[0]), latex)
    return re.sub(r"\\math(rm|it)|[{}\s]", "", latex)


def _latex_names(derived: Derived) -> dict[Expr, str]:
    """A user's symbols choose first. An argument of ours that loses its letter is spelled
    out, and an abbreviation of ours gets a tilde.
    """
    known = derived.substitution.original.arguments if derived.substitution else derived.arguments
    ours = [s for s in derived.arguments if s in known or (s in QUANTITIES and s.name in ORDER)]
    theirs = [s for s in derived.arguments if s not in ours]
    spelled, names = _names(derived), {}
    taken: set[str] = set()
    for symbol in dict.fromkeys([*theirs, *ours, *symbols_of(derived.plain)]):
        name = sp.latex(symbol) if symbol in theirs else latex_symbol(symbol)
        as_product = name == LATEX[brightness] and {"N", r"\kappa"} <= taken
        if symbol in derived.arguments and (_look(name) in taken or as_product):
            name = r"\mathtt{" + spelled[symbol].replace("_", r"\_") + "}"
        while _look(name) in taken:
            name = rf"\tilde{{{name}}}"
        names[symbol] = name
        taken.add(_look(name))
    return names


def latex(derived: Derived) -> str:
    names = _latex_names(derived)
    printer, result = _Latex({"symbol_names": names}), derived.latex
    while derived.foreign and _look(result) in map(_look, names.values()):
        result = rf"\tilde{{{result}}}"
    lines = [(result, printer.doprint(derived.plain.value))]
    lines += [(names[s], printer.doprint(e)) for s, e in derived.plain.where.items()]
    if len(lines) == 1:
        return " = ".join(lines[0])
    rows = " \\\\\n".join(f"{left} &= {right}" for left, right in lines)
    return f"\\begin{{aligned}}\n{rows}\n\\end{{aligned}}"
