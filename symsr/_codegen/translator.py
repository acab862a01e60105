"""What the printers of all languages share: SymPy prints sums and products, we print the rest.

Every function becomes a call, or its definition in brackets, so none can lose its brackets as
a divisor or a base. Any other kind of node is refused.
"""

import math
from collections.abc import Collection, Mapping, Sequence

import sympy as sp
from sympy.core.function import Application
from sympy.logic.boolalg import BooleanAtom, BooleanFunction
from sympy.printing.codeprinter import CodePrinter
from sympy.printing.precedence import PRECEDENCE

from symsr._algebra.forms import Expr
from symsr._algebra.functions import Translation, call_of, may_be_complex, refusal, translation

_ARITHMETIC = (sp.Add, sp.Mul, sp.Pow, sp.Piecewise, sp.UnevaluatedExpr, sp.Rel, BooleanAtom)
_NUMBERS = (sp.Number, sp.NumberSymbol, type(sp.I))
_LOGIC = (sp.And, sp.Or, sp.Not)


class Translator(CodePrinter):  # type: ignore[misc]
    """Prints expressions whose symbols have the given names."""

    printmethod = None
    language: str
    other_nodes: tuple[type, ...] = ()  # further kinds of node that a language prints

    def __init__(self, names: Mapping[Expr, str], complex_symbols: Collection[Expr] = ()) -> None:
        super().__init__()
        self.names, self.complex_symbols = dict(names), set(complex_symbols)

    def text(self, expression: Expr) -> str:
        return self._print(expression)

    def is_complex(self, expression: Expr) -> bool:
        return may_be_complex(expression, self.complex_symbols)

    def _print(self, expr: Expr, **_: object) -> str:
        if isinstance(expr, sp.Symbol):
            return self.names[expr]
        if isinstance(expr, _ARITHMETIC + _NUMBERS + _LOGIC + self.other_nodes):
            return str(super()._print(expr))
        if isinstance(expr, BooleanFunction):
            return self._print(expr.to_nnf(simplify=False))
        if not isinstance(expr, Application):
            raise refusal(type(expr).__name__)
        name, arguments = call_of(expr)
        known = translation(name)
        if text := self.function(name, known, arguments):
            return text
        if known.definition is None:
            for_complex = any(map(self.is_complex, arguments))
            raise refusal(f"{name} of complex numbers" if for_complex else name, self.language)
        return f"({self._print(self._by_definition(known, arguments))})"

    def _by_definition(self, known: Translation, arguments: Sequence[Expr]) -> Expr:
        # Stand-ins keep SymPy from turning the definition back into the function.
        assert known.definition is not None
        held = {sp.Dummy(): argument for argument in arguments}
        for symbol, argument in held.items():
            self.names[symbol] = self.parenthesize(argument, PRECEDENCE["Func"] - 1)
            if self.is_complex(argument):
                self.complex_symbols.add(symbol)
        return sp.sympify(known.definition(*held))

    def function(self, name: str, known: Translation, arguments: Sequence[Expr]) -> str | None:
        """The call in this language; None if it has none."""
        raise NotImplementedError

    def _print_UnevaluatedExpr(self, expr: Expr) -> str:
        return f"({self._print(expr.args[0])})"


class FloatTranslator(Translator):
    """For languages that compute in float64: NumPy and C.

    With `nan_aware`, a comparison with NaN is undecided rather than false: truth is then the
    number 1, 0 or NaN (Kleene's three-valued logic). Only users' expressions need this.
    """

    helper: str  # the prefix of the run-time helpers
    infinity: str
    nan: str
    imaginary_unit: str

    def __init__(
        self, names: Mapping[Expr, str], complex_symbols: Collection[Expr], nan_aware: bool
    ) -> None:
        super().__init__(names, complex_symbols)
        self.nan_aware = nan_aware

    def call(self, function: str, *arguments: str) -> str:
        return f"{function}({', '.join(arguments)})"

    def nested(self, function: str, arguments: Sequence[str]) -> str:
        """Apply a function of two arguments to any number of them, as f(a, f(b, c))."""
        first, *rest = arguments
        return self.call(function, first, self.nested(function, rest)) if rest else first

    def real(self, expr: Expr) -> str:
        """Print a value that must be real; it becomes NaN where it has an imaginary part."""
        text = self._print(expr)
        return self.call(self.helper + "real", text) if self.is_complex(expr) else text

    def applied(self, function: str, name: str, arguments: Sequence[Expr]) -> str:
        texts = [*map(self.real if translation(name).real_only else self._print, arguments)]
        if name in ("Max", "Min"):
            return self.nested(function, texts)
        return self.call(function, *texts)

    def branch(self, condition: str, then: str, otherwise: str) -> str:
        raise NotImplementedError

    def joined(self, connective: str, conditions: Sequence[str]) -> str:
        """The conditions joined by "and" or "or"."""
        raise NotImplementedError

    def _print_Piecewise(self, expr: Expr) -> str:
        text = self.nan
        for value, condition in reversed(expr.args):
            then = self._print(value)
            if condition == sp.true:
                text = then
            elif self.nan_aware:
                text = self.call(self.helper + "branch", self._print(condition), then, text)
            else:
                text = self.branch(self._print(condition), then, text)
        return text

    def _print_Relational(self, expr: Expr) -> str:
        operator = expr.rel_op
        equality = operator in ("==", "!=")
        left, right = map(self._print if equality else self.real, expr.args)
        if not self.nan_aware:
            return f"{left} {operator} {right}"
        if operator in (">", "<="):
            left, right = right, left
        text = self.call(self.helper + ("equal" if equality else "less"), left, right)
        return f"(1 - {text})" if operator in ("!=", "<=", ">=") else text

    def _print_And(self, expr: Expr) -> str:
        texts, is_and = [*map(self._print, expr.args)], isinstance(expr, sp.And)
        if self.nan_aware:
            return self.nested(self.helper + ("both" if is_and else "either"), texts)
        return self.joined("and" if is_and else "or", texts)

    _print_Or = _print_And

    def _print_Not(self, expr: Expr) -> str:
        return f"(1 - ({self._print(expr.args[0])}))"

    def _print_BooleanTrue(self, expr: Expr) -> str:
        return "1" if expr else "0"

    _print_BooleanFalse = _print_BooleanTrue

    def _print_Mul(self, expr: Expr) -> str:
        factor, rest = expr.as_coeff_Mul()
        if self.nan_aware and factor.is_Rational and 1 < factor.q < 2**53:
            # Divide last: (1/49)*49 is just below 1, which floor would make 0.
            top = self.parenthesize(factor.p * rest, PRECEDENCE["Add"])
            return f"{top}/{self._print(sp.Integer(factor.q))}"
        return str(super()._print_Mul(expr))

    def _print_Float(self, expr: Expr) -> str:
        value = float(expr)
        if math.isfinite(value):
            return repr(value)
        return f"(-{self.infinity})" if value < 0 else f"({self.infinity})"

    _print_Infinity = _print_NegativeInfinity = _print_NumberSymbol = _print_Float
    _print_Catalan = _print_EulerGamma = _print_GoldenRatio = _print_Float
    _print_Pi = _print_TribonacciConstant = _print_Exp1 = _print_Float

    def _print_NaN(self, expr: Expr) -> str:
        return self.nan

    def _print_ImaginaryUnit(self, expr: Expr) -> str:
        return self.imaginary_unit
