"""LaTeX as a physicist sets it: constants in front, 1 + gamma, Re and Im, one root for many."""

from decimal import Context, Decimal
from typing import TypeAlias

import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.precedence import PRECEDENCE

from symsr._algebra.forms import Expr
from symsr._algebra.symbols import LATEX, brightness, waist

Power: TypeAlias = tuple[Expr, Expr]  # a base and its exponent

# The order of the factors in a product. Those before _EXPONENTIAL may form a fraction in front.
_NUMBER, _SURD, _BRIGHTNESS, _SYMBOL, _VARIABLE, _EXPONENTIAL, _BRACKET, _FUNCTION, _OPEN = range(9)


def text_order(expr: Expr, variable: Expr = None) -> list[Expr]:
    """Terms as physicists order them: 1 - x rather than -x + 1, and a series by its powers."""
    terms = expr.as_ordered_terms()
    if variable is not None and variable.is_Symbol and expr.has(variable):
        return sorted(terms, key=lambda term: term.as_powers_dict().get(variable, 0))
    lead = next((t for t in terms if not t.could_extract_minus_sign()), terms[0])
    if 1 in terms and any(t.could_extract_minus_sign() for t in terms):
        lead = sp.S.One
    return [lead, *(t for t in terms if t is not lead)]


def _is_index(expr: Expr) -> bool:
    """Whether it is made of indices, which read better as n + 1 than as 1 + n."""
    return all(s.is_integer or s.name == "K" for s in expr.free_symbols)


def _raised(text: str, exp: str | None) -> str:
    return rf"\left({text}\right)^{{{exp}}}" if exp else text


def _degree(term: Expr) -> Expr:
    powers = term.as_powers_dict().items()
    return sum(k if base.is_Symbol and k.is_Rational else 0 for base, k in powers)


def _as_decimal(number: Expr) -> str | None:
    """Write a fraction as a decimal if it was typed as one or is too long to read; else None."""
    # The denominator of a typed float divides 10**400, since the smallest float is 5e-324.
    is_decimal = number.q > 1000 and pow(10, 400, number.q) == 0
    if not is_decimal and max(abs(number.p), number.q) < 10**20:
        return None
    value = Context(prec=17).divide(Decimal(number.p), Decimal(number.q)).normalize()
    if -5 < value.adjusted() < 17:
        return f"{value:f}"
    digits, _, exponent = f"{value:e}".partition("e")
    return rf"{digits} \times 10^{{{int(exponent)}}}"


class Typesetter(LatexPrinter):  # type: ignore[misc]
    """Prints LaTeX. A series is ordered by `variable`; `foreign` marks a user's expression."""

    def __init__(self, names: dict[Expr, str], variable: Expr, foreign: bool) -> None:
        super().__init__({"symbol_names": names, "fold_func_brackets": True})
        self.names = self._settings["symbol_names"]
        self._variable, self._foreign = variable, foreign

    def _as_ordered_terms(self, expr: Expr, order: object = None) -> list[Expr]:
        if self._variable in expr.free_symbols or _is_index(expr):
            return text_order(expr, self._variable)
        terms = expr.as_ordered_terms()
        # A polynomial that starts from a constant goes on in rising powers.
        if any(term.is_Number for term in terms):
            terms = sorted(terms, key=lambda term: (not term.is_Number, _degree(term)))
        lead = next((t for t in terms if not t.could_extract_minus_sign()), terms[0])
        if terms[0].is_Number and terms[0] is not lead:
            return [lead, *(t for t in terms[1:] if t is not lead), terms[0]]
        return [lead, *(t for t in terms if t is not lead)]

    def terms(self, expr: Expr) -> list[Expr]:
        return self._as_ordered_terms(expr) if expr.is_Add else [expr]

    def _is_brightness(self, base: Expr) -> bool:
        return bool(self.names.get(base) == LATEX[brightness])

    def _print_Pow(self, expr: Expr) -> str:
        if self._is_brightness(expr.base) and expr.exp.is_Integer and expr.exp > 1:
            return rf"(N\kappa)^{{{expr.exp}}}"
        return str(super()._print_Pow(expr))

    def _print_Add(self, expr: Expr, order: object = None) -> str:
        first, *rest = (self._print(term) for term in self.terms(expr))
        return " ".join([first, *(text if text.startswith("-") else f"+ {text}" for text in rest)])

    def _needs_function_brackets(self, expr: Expr) -> bool:
        """cos 4 theta needs none."""
        number, rest = expr.as_coeff_Mul()
        return not (rest.is_Symbol and number.is_Integer and number > 0)

    def _print_hyper(self, expr: Expr, exp: str | None = None) -> str:
        lists = (", ".join(map(self._print, part)) for part in (expr.ap, expr.bq, [expr.argument]))
        text = rf"\,{{}}_{{{len(expr.ap)}}}F_{{{len(expr.bq)}}}\left({'; '.join(lists)}\right)"
        return f"{text}^{{{exp}}}" if exp else text

    def _print_Rational(self, expr: Expr) -> str:
        return _as_decimal(expr) or str(super()._print_Rational(expr))

    def _print_conjugate(self, expr: Expr, exp: str | None = None) -> str:
        inner = self.parenthesize(expr.args[0], PRECEDENCE["Pow"])
        is_plain = expr.args[0].is_Symbol and not {"^", "'"} & set(inner)
        return _raised(f"{inner}^{{*}}" if is_plain else f"{{{inner}}}^{{*}}", exp)

    def _print_re(self, expr: Expr, exp: str | None = None) -> str:
        word, inner = type(expr).__name__.capitalize(), self._print(expr.args[0])
        inner = inner if expr.args[0].is_Symbol else rf"\left({inner}\right)"
        return _raised(rf"\operatorname{{{word}}} {inner}", exp)

    _print_im = _print_re

    def _print_ExpBase(self, expr: Expr, exp: str | None = None) -> str:
        number, rest = expr.args[0].as_coeff_Mul()
        if number.is_Rational and number.q > 1 and not (exp or rest.is_Add or _as_decimal(number)):
            top, bottom = sp.fraction(expr.args[0])
            return f"e^{{{self._print(top)}/{self.parenthesize(bottom, PRECEDENCE['Mul'] + 1)}}}"
        return str(super()._print_ExpBase(expr, exp))

    def _tidy_signs(self, number: Expr, powers: list[Power]) -> tuple[Expr, list[Power]]:
        """-(gamma - 1) becomes (1 - gamma), and so do pairs and even powers of such factors.

        A number that all terms of a bracket share moves out of it.
        """
        for k, (base, power) in enumerate(powers):
            if base.is_Add and power.is_Integer:
                sign = -1 if all(term.as_coeff_Mul()[0] < 0 for term in base.args) else 1
                sizes = {abs(term.as_coeff_Mul(rational=True)[0]) for term in base.args}
                shared = sign * (sizes.pop() if len(sizes) == 1 else sp.S.One)
                number, powers[k] = number * shared**power, (base / shared, power)
        backwards = [
            k
            for k, (base, power) in enumerate(powers)
            if base.is_Add
            and power.is_Integer
            and base.as_coeff_Add()[0] < 0
            and not _is_index(base)
        ]
        odd = [k for k in backwards if powers[k][1] % 2]
        if len(odd) % 2 and number > 0:
            backwards.remove(odd.pop())
        turned = [(-b if k in backwards else b, e) for k, (b, e) in enumerate(powers)]
        return number * (-1) ** len(odd), turned

    def _one_root(self, powers: list[Power], index: int) -> list[Power]:
        """Gather the factors that are `index`-th roots under one root sign."""
        unit = sp.Rational(1, index)
        roots = [(base, power) for base, power in powers if power in (unit, -unit)]
        # The product of two negative numbers' roots is not the root of their product.
        if len(roots) < 2 or (self._foreign and sum(not b.is_nonnegative for b, _ in roots) > 1):
            return powers
        side = unit if any(power > 0 for _, power in roots) else -unit
        factors = [sp.Pow(b, -1, evaluate=False) if e != side else b for b, e in roots]
        rest = [one for one in powers if one not in roots]
        return [*rest, (sp.Mul(*factors, evaluate=False), side)]

    def _rank(self, power: Power) -> int:
        base, exponent = power
        if base.is_Symbol or base.is_NumberSymbol or base is sp.I or base.func == sp.conjugate:
            rank = _BRIGHTNESS if self._is_brightness(base) else _SYMBOL
            return rank + bool(base == self._variable)  # a series' variable comes one place later
        if base.is_Number:
            return _NUMBER if exponent == 1 else _SURD
        if isinstance(base, sp.exp) or (base.is_Mul and exponent.is_Rational):
            return _EXPONENTIAL
        # What follows a cosine without brackets would seem to be part of its argument.
        if isinstance(base, sp.Sum | sp.Integral | sp.re | sp.im):
            return _OPEN
        return _FUNCTION if base.is_Function else _BRACKET

    def _product(self, powers: list[Power], alone: bool = True) -> str:
        """All exponents are positive. With `alone`, a single sum needs no brackets."""
        if len(powers) == 1 and powers[0][1] == 1 and alone:
            return str(self._print(powers[0][0]))
        text = ""
        for base, power in sorted(powers, key=self._rank):
            piece = self._print(base if power == 1 else sp.Pow(base, power, evaluate=False))
            if power == 1 and (base.is_Add or isinstance(base, sp.Piecewise | sp.Mod)):
                piece = rf"\left({piece}\right)"
            follows_number = piece[0].isdigit() or piece.startswith(r"\frac")
            # The index of a root must not look like a power of what stands before it.
            space = r" \, " if piece.startswith(r"\sqrt[") else " "
            if text:
                text += r" \cdot " if follows_number else space
            text += piece
        return text or "1"

    def _fraction(self, powers: list[Power], alone: bool = True) -> str:
        last = [(b, e) for b, e in powers if isinstance(b, sp.Sum | sp.Integral) and e == 1]
        if len(last) == 1 and len(powers) > 1:
            others = [one for one in powers if one not in last]
            return f"{self._fraction(others, alone=False)} {self._print(last[0][0])}"
        below = [(b, -e) for b, e in powers if e.could_extract_minus_sign()]
        above = [(b, e) for b, e in powers if not e.could_extract_minus_sign()]
        if below:
            return rf"\frac{{{self._product(above)}}}{{{self._product(below)}}}"
        return self._product(above, alone)

    def _numbers(self, number: Expr) -> list[Power]:
        if not number.is_Rational or _as_decimal(number):
            return [(number, sp.S.One)]
        parts = ((sp.Integer(number.p), sp.S.One), (sp.Integer(number.q), -sp.S.One))
        return [part for part in parts if part[0] != 1]

    def _print_Mul(self, expr: Expr) -> str:
        number, powers, pending = sp.S.One, [], [expr]
        while pending:
            if (factor := pending.pop()).is_Mul:
                pending += reversed(factor.args)
            elif factor.is_Number:
                number *= factor
            else:
                powers.append(factor.args if factor.is_Pow else (factor, sp.S.One))
        number, powers = self._tidy_signs(number, powers)
        sign, number = "- " if number < 0 else "", abs(number)
        powers = self._one_root(self._one_root(powers, 2), 4)
        light = next((one for one in powers if self._is_brightness(one[0]) and one[1] > 0), None)
        if light and (waist, -2) in powers and len(powers) > 2:
            # The quantum limit, 2 N kappa / w^2, is the natural unit of a sensitivity.
            front = [(sp.Integer(2), sp.S.One), (light[0], sp.S.One), (waist, sp.Integer(-2))]
            rest = [one for one in powers if one not in (light, (waist, -2))]
            rest = self._numbers(number / 2) + rest
            if light[1] != 1:
                rest.append((light[0], light[1] - 1))
            return f"{sign}{self._fraction(front)} {self._fraction(rest, alone=False)}"
        powers = self._numbers(number) + powers
        front = [one for one in powers if self._rank(one) < _EXPONENTIAL]
        rest = [one for one in powers if one not in front]
        has_sum = any(base.is_Add and power == 1 for base, power in rest)
        if has_sum and {bool(power.could_extract_minus_sign()) for _, power in front} == {0, 1}:
            return f"{sign}{self._fraction(front)} {self._fraction(rest, alone=False)}"
        return sign + self._fraction(powers, alone=False)
