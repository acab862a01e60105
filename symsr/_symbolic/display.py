"""A formula for people to read: plain text and LaTeX."""

import math

from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from symsr.derivations._record import Expr
from symsr.derivations._symbols import LATEX

from .catalog import Derived, quantity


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


class _Text(StrPrinter):  # type: ignore[misc]
    def _as_ordered_terms(self, expr: Expr, order: object = None) -> list[Expr]:
        return _reading_order(expr)


class _Latex(LatexPrinter):  # type: ignore[misc]
    def _as_ordered_terms(self, expr: Expr, order: object = None) -> list[Expr]:
        return _reading_order(expr)

    def _print_Pow(self, expr: Expr) -> str:
        if LATEX.get(expr.base) == r"N\kappa" and expr.exp.is_Integer and expr.exp > 1:
            return rf"(N\kappa)^{{{expr.exp}}}"
        return str(super()._print_Pow(expr))

    def _print_conjugate(self, expr: Expr, exp: str | None = None) -> str:
        star = f"{{{self._print(expr.args[0])}}}^{{*}}"
        return rf"\left({star}\right)^{{{exp}}}" if exp else star


def plain_text(expression: Expr) -> str:
    return str(_Text().doprint(expression.tolist() if expression.is_Matrix else expression))


def text(derived: Derived) -> str:
    lines = [f"{derived.name} = {plain_text(derived.plain.value)}"]
    lines += [f"where {s} = {plain_text(e)}" for s, e in derived.plain.where.items()]
    return "\n".join(lines)


def latex_symbol(symbol: Expr) -> str:
    return str(_Latex({"symbol_names": {s: t for s, t in LATEX.items() if t}}).doprint(symbol))


def latex(derived: Derived) -> str:
    lines = [(derived.latex, derived.plain.value)]
    lines += [(latex_symbol(s), e) for s, e in derived.plain.where.items()]
    if len(lines) == 1:
        return f"{derived.latex} = {latex_symbol(derived.plain.value)}"
    rows = " \\\\\n".join(f"{left} &= {latex_symbol(right)}" for left, right in lines)
    return f"\\begin{{aligned}}\n{rows}\n\\end{{aligned}}"
