"""Python text from programs: code that runs alike on floats and arrays."""

import textwrap
from collections.abc import Mapping, Sequence

import sympy as sp
from sympy.printing.precedence import PRECEDENCE

from symsr._algebra.forms import Expr
from symsr._algebra.functions import Translation
from symsr._algebra.program import Loop, Program
from symsr._codegen.translator import FloatTranslator
from symsr._runtime._special import routes


class KernelPrinter(FloatTranslator):
    """Prints calls to NumPy, scipy.special and the kernels' `support` module."""

    language, helper, infinity, nan = "NumPy", "support.", "numpy.inf", "numpy.nan"
    imaginary_unit = "1j"

    def function(self, name: str, known: Translation, arguments: Sequence[Expr]) -> str | None:
        for_complex = any(map(self.is_complex, arguments))
        if name in routes() and (for_complex or not known.numpy):
            return self.call("support.special", f'"{name}"', *map(self._print, arguments))
        if known.numpy and not (for_complex and known.definition):
            return self.applied(known.numpy, name, arguments)
        return None

    def branch(self, condition: str, then: str, otherwise: str) -> str:
        return self.call("numpy.where", condition, then, otherwise)

    def joined(self, connective: str, conditions: Sequence[str]) -> str:
        return self.nested(f"numpy.logical_{connective}", conditions)

    def _print_Pow(self, expr: Expr) -> str:
        base, power = (self.parenthesize(part, PRECEDENCE["Pow"]) for part in expr.args)
        if expr.base.is_Rational and expr.base > 0 and expr.exp.is_Rational:
            # Python folds this constant when it compiles.
            return f"{base}**{'0.5' if expr.exp == sp.S.Half else power}"
        bare = self._print(expr.base)
        if self.is_complex(expr.base) and not expr.exp.is_integer:
            base = bare = self.call("support.unsigned", bare)
        if expr.exp == -1:
            return f"(1/{base})"
        if expr.exp in (sp.S.Half, -sp.S.Half):
            return f"numpy.sqrt({bare})" if expr.exp > 0 else f"(1/numpy.sqrt({bare}))"
        return f"{base}**{power}"

    def _print_Integer(self, expr: Expr) -> str:
        # NumPy's functions refuse an integer beyond 64 bits.
        return str(expr.p) if abs(expr.p) < 2**53 else self._print_Float(expr)

    def _print_Rational(self, expr: Expr) -> str:
        return f"{expr.p}/{expr.q}" if abs(expr) < 1e300 else self._print_Float(expr)

    def _print_Pi(self, expr: Expr) -> str:
        return "numpy.pi"


def _statement(start: str, text: str, indent: str) -> list[str]:
    if len(indent + start + text) <= 100:
        return [indent + start + text]
    lines = textwrap.wrap(text, 96 - len(indent), break_long_words=False, break_on_hyphens=False)
    return [f"{indent}{start}(", *(f"{indent}    {line}" for line in lines), f"{indent})"]


def python_body(
    code: Program,
    printer: KernelPrinter,
    many: bool,
    checks: Mapping[Expr, str] | None = None,
    indent: str = "    ",
) -> list[str]:
    """The lines of a function that returns the program's result, as a tuple if `many`.

    `checks` holds, for each step with a domain, the call that checks it, with {} for the value.
    """
    lines: list[str] = []
    for symbol, step in code.steps:
        name = printer.names[symbol]
        if isinstance(step, Loop):
            term, variable = printer.names[step.term], printer.names[step.variable]
            limits = ", ".join(map(printer.real, (step.low, step.high)))
            lines += ["", f"{indent}def {term}({variable}: Any) -> Any:"]
            lines += [*python_body(step.body, printer, False, None, indent + "    "), ""]
            text = f"support.{'summed' if step.is_sum else 'integrated'}({term}, {limits})"
            is_complex = printer.is_complex(step.body.results[0])
        else:
            text, is_complex = printer.text(step), printer.is_complex(step)
            if step.is_number:
                # A named constant obeys NumPy's rules, as an argument would.
                text = f"numpy.asarray(1.0*({text}))"
            elif checks and symbol in checks:
                is_complex &= '"complex"' in checks[symbol]
                text = checks[symbol].format(text if is_complex else printer.real(step))
        if is_complex:
            printer.complex_symbols.add(symbol)
        lines += _statement(f"{name} = ", text, indent)
    results = [printer.text(result) for result in code.results]
    if not many:
        return lines + _statement("return ", results[0], indent)
    lines.append(f"{indent}return (")
    for result in results:
        *head, last = _statement("", result, indent + "    ")
        lines += [*head, last + ","]
    return [*lines, f"{indent})"]
