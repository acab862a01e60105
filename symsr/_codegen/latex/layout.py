"""Fit a formula to a page: break long sums, name long brackets, and list a large matrix."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import sympy as sp

from symsr._algebra.forms import Expr

from .typography import Typesetter

Row: TypeAlias = tuple[str, str]  # what stands left and right of the point of alignment

PAGE = 470.0  # points: the text width of a letter page with margins of an inch
_MARGIN = 45.0  # for "=", the indent of a broken line, and the error of `width`
_TALLEST = 9  # rows of a matrix
_TOKEN = re.compile(r"\\(?:begin|end)\{\w+\}|\\[A-Za-z]+|\\.|\S")
# In Computer Modern at 10 pt, with the space that TeX adds around each.
_WIDTHS = {
    **dict.fromkeys(["+", "-", r"\times"], 12.3),
    **dict.fromkeys(["=", "<", ">", r"\geq", r"\leq", r"\neq"], 13.4),
    **dict.fromkeys([r"\left", r"\right", ",", "!", "|", "'"], 3.5),
    **dict.fromkeys(["(", ")", "i", "j", "l", "t"], 4.2),
    **dict.fromkeys([r"\operatorname", r"\mathrm", r"\mathcal", r"\mathtt", r"\text"], 1.0),
    **dict.fromkeys([r"\tilde", r"\bar", r"\limits"], 0.0),
    **dict.fromkeys([r"\sqrt", r"\int", "m", "M", "W", "N"], 10.0),
    **dict.fromkeys([r"\sum", r"\cos", r"\sin", r"\log", r"\tan"], 17.0),
    **dict.fromkeys([r"\cosh", r"\sinh", r"\tanh", r"\max", r"\min"], 22.0),
}


def _measure(tokens: Iterator[str], single: bool = False) -> float:
    """Estimate the width in points of the rest of a TeX group, or of a `single` token.

    TeX's own spacings are 2.4 around a fraction and 10 between columns. Scripts shrink to about
    0.8, a matrix's brackets take about 12, and a capital, digit or other letter 8.3, 5 or 6.
    """
    columns: dict[int, float] = {}
    column, total = 0, 0.0
    for token in tokens:
        if token == "}" or token.startswith(r"\end"):
            break
        if token in ("&", r"\\"):
            columns[column], total = max(columns.get(column, 0), total), 0.0
            column = column + 1 if token == "&" else 0
        elif token == r"\frac":
            total += 2.4 + max(_measure(tokens, True), _measure(tokens, True))
        elif token in ("^", "_"):
            total += 0.8 * _measure(tokens, True)
        elif token == "{" or token.startswith(r"\begin"):
            total += _measure(tokens) + (0 if token == "{" else 12)
        else:
            total += _WIDTHS.get(token, 8.3 if token.isupper() else 5 if token.isdigit() else 6)
        if single:
            break
    columns[column] = max(columns.get(column, 0), total)
    return sum(columns.values()) + 10 * (len(columns) - 1)


def width(latex: str) -> float:
    """Estimate the typeset width in points, erring on the wide side."""
    return _measure(iter(_TOKEN.findall(latex)))


class _Layout:
    def __init__(self, printer: Typesetter, room: float) -> None:
        self.printer, self.room = printer, room
        taken = {re.sub(r"[{}]", "", name) for name in printer.names.values()}
        letter = next((c for c in "TXYZVH" if not any(n.startswith(c) for n in taken)), r"\Xi")
        self._fresh = (f"{letter}_{{{k}}}" for k in itertools.count(1))
        self._named: dict[Expr, Expr] = {}

    def _width(self, expr: Expr) -> float:
        return width(self.printer.doprint(expr))

    def _shortened(self, term: Expr, later: list[tuple[str, Expr]]) -> Expr:
        """Name the term's longest brackets until it fits; their definitions join `later`."""
        while self._width(term) > self.room:
            sums = [part for part in term.atoms(sp.Add) if part != term]
            parts = sums or [p for p in term.atoms(sp.Function, sp.Pow) if p != term]
            if not parts:
                break
            part = max(sorted(parts, key=sp.default_sort_key), key=self._width)
            if part not in self._named:
                bound = sorted(part.free_symbols - term.free_symbols, key=str)
                name = next(self._fresh)
                if bound:
                    name += f"({', '.join(map(self.printer.doprint, bound))})"
                self._named[part] = sp.Symbol(f"part{len(self._named):04}_", real=True)
                self.printer.names[self._named[part]] = name
                later.append((name, part))
            term = term.xreplace({part: self._named[part]})
        return term

    def _entries(self, left: str, matrix: Expr) -> Iterator[Row]:
        name = left if re.fullmatch(r"\\?[A-Za-z]+'?", left) else rf"\left[{left}\right]"
        for i, j in itertools.product(range(matrix.rows), range(matrix.cols)):
            if matrix.cols == 1:
                yield from self.rows(f"{name}_{{{i}}}", matrix[i])
            elif j < i < matrix.cols and matrix[i, j] == matrix[j, i] != 0:
                yield f"{name}_{{{i},{j}}}", f"= {name}_{{{j},{i}}}"
            else:
                yield from self.rows(f"{name}_{{{i},{j}}}", matrix[i, j])

    def rows(self, left: str, value: Expr) -> Iterator[Row]:
        if value.is_Matrix and (value.rows > _TALLEST or self._width(value) > self.room):
            yield from self._entries(left, value)
            return
        if width(whole := self.printer.doprint(value)) <= self.room:
            yield left, f"= {whole}"
            return
        later: list[tuple[str, Expr]] = []
        lines: list[str] = []
        for term in self.printer.terms(value):
            text = self.printer.doprint(self._shortened(term, later))
            text = f"+ {text}" if lines and not text.startswith("-") else text
            if lines and width(lines[-1] + text) <= self.room:
                lines[-1] += " " + text
            else:
                lines.append(text)
        yield left, f"= {lines[0]}"
        yield from (("", rf"\quad {{}} {line}") for line in lines[1:])
        for name, part in later:
            yield from self.rows(name, part)


def rows_of(definitions: Sequence[tuple[str, Expr]], printer: Typesetter) -> list[Row]:
    """Rows for an aligned environment, from each left side's LaTeX and its value."""
    # A left side gets at least 35 points, and a matrix's 25 more for the indices of its entries.
    lefts = (width(left) + (25 if value.is_Matrix else 0) for left, value in definitions)
    widest = max(35.0, *lefts)
    layout = _Layout(printer, PAGE - _MARGIN - widest)
    return [row for left, value in definitions for row in layout.rows(left, value)]
