"""A formula for people to read: plain text and LaTeX."""

import importlib
import re
from collections.abc import Mapping

import sympy as sp
from sympy.printing.str import StrPrinter

from symsr._algebra.derived import Derived, quantity
from symsr._algebra.forms import Expr
from symsr._algebra.symbols import LATEX, ORDER, QUANTITIES, brightness
from symsr._codegen.naming import in_ascii, python_names, symbols_of
from symsr._common import checks

from .layout import Row, rows_of
from .typography import Typesetter, text_order


def meaning(symbol: Expr) -> str:
    """What an argument is, and its domain."""
    known = quantity(symbol)
    limits = [known.kind, *checks.limits(known.low, known.high, known.strict)]
    return f"{known.meaning} ({', '.join(limits)})"


def title(topic: str) -> str:
    """The heading of a topic, which is the first line of its module's docstring."""
    module = importlib.import_module(f"symsr.derivations.{topic}")
    return (module.__doc__ or topic).splitlines()[0].rstrip(".")


def _names(derived: Derived) -> dict[Expr, str]:
    return python_names(derived.name, derived.arguments, symbols_of(derived.plain))


def arguments(derived: Derived) -> dict[str, Expr]:
    """The arguments in order, by the names that the kernel gives them."""
    names = python_names(derived.name, derived.arguments)
    return {names[symbol]: symbol for symbol in derived.arguments}


class _Text(StrPrinter):  # type: ignore[misc]
    def __init__(self, names: Mapping[Expr, str], variable: Expr = None) -> None:
        super().__init__()
        self.names, self.variable = names, variable

    def _as_ordered_terms(self, expr: Expr, order: object = None) -> list[Expr]:
        return text_order(expr, self.variable)

    def _print_Symbol(self, expr: Expr) -> str:
        return self.names.get(expr, str(expr))

    _print_Dummy = _print_Symbol


def plain_text(
    expression: Expr, names: Mapping[Expr, str] | None = None, variable: Expr = None
) -> str:
    printer = _Text(names or {}, variable)
    return str(printer.doprint(expression.tolist() if expression.is_Matrix else expression))


def text(derived: Derived) -> str:
    names = _names(derived)
    lines = [f"{derived.name} = {plain_text(derived.plain.value, names, derived.variable)}"]
    lines += [f"where {names[s]} = {plain_text(e, names)}" for s, e in derived.plain.where.items()]
    return "\n".join(lines)


def latex_symbol(symbol: Expr) -> str:
    """The LaTeX of one of symsr's symbols, also where it became a Dummy to avoid a user's name."""
    ours = sp.Symbol(symbol.name, **symbol.assumptions0)
    # SymPy runs several indices together.
    return LATEX.get(ours) or re.sub(r"(?<=\w) (?=\w)", ",", sp.latex(ours))


def _upright(latex: str) -> str:
    """A word in italics would read as a product of its letters."""
    return re.sub(r"(^|(?<=_\{))[A-Za-z]{3,}", r"\\mathrm{\g<0>}", latex)


def _appearance(latex: str) -> str:
    """What a reader sees of a symbol: w_0 and w_{0} look alike, and so do θ and \\theta."""
    latex = re.sub(r"[^\x00-\x7f]", lambda letter: "\\" + in_ascii(letter[0]), latex)
    return re.sub(r"\\math(rm|it)|[{}\s]", "", latex)


def _latex_names(derived: Derived) -> dict[Expr, str]:
    """Give each symbol distinct LaTeX. If a user's has the same, ours gets its name or a tilde."""
    known = derived.substitution.original.arguments if derived.substitution else derived.arguments
    known = tuple(s for s in known if s in LATEX)
    ours = [s for s in derived.arguments if s in known or (s in QUANTITIES and s.name in ORDER)]
    theirs = [s for s in derived.arguments if s not in ours]
    spelled, names = _names(derived), {}
    taken: set[str] = set()
    for symbol in dict.fromkeys([*theirs, *ours, *symbols_of(derived.plain)]):
        name = _upright(sp.latex(symbol)) if symbol in theirs else latex_symbol(symbol)
        as_product = name == LATEX[brightness] and {"N", r"\kappa"} <= taken
        if symbol in derived.arguments and (_appearance(name) in taken or as_product):
            name = r"\mathtt{" + spelled[symbol].replace("_", r"\_") + "}"
        while _appearance(name) in taken:
            name = rf"\tilde{{{name}}}"
        names[symbol] = name
        taken.add(_appearance(name))
    return names


def latex_rows(derived: Derived) -> list[Row]:
    """The formula and its abbreviations, in rows that fit a page."""
    names, result = _latex_names(derived), derived.latex
    while derived.foreign and _appearance(result) in map(_appearance, names.values()):
        result = rf"\tilde{{{result}}}"
    definitions = [(result, derived.plain.value)]
    definitions += [(names[s], e) for s, e in derived.plain.where.items()]
    rows = rows_of(definitions, Typesetter(names, derived.variable, derived.foreign))
    if derived.variable is not None:
        rows = [(a, b.replace("=", r"\simeq", int(result in a))) for a, b in rows]
    return rows


def latex(derived: Derived) -> str:
    rows = latex_rows(derived)
    if len(rows) == 1:
        return " ".join(rows[0])
    lines = " \\\\\n".join(f"{left} &{right}".lstrip() for left, right in rows)
    return f"\\begin{{aligned}}\n{lines}\n\\end{{aligned}}"
