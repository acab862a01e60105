"""A formula's stable form as a self-contained C99 function."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import sympy as sp

from symsr._algebra.derived import Derived, quantity
from symsr._algebra.forms import Expr, Form
from symsr._algebra.functions import FUNCTIONS, Translation, refusal
from symsr._algebra.program import Loop, Program, program
from symsr._algebra.user_expressions import refuse_unevaluable
from symsr._codegen.naming import distinct, in_ascii
from symsr._codegen.overflow import refuse_huge_constants, with_float_constants
from symsr._codegen.translator import FloatTranslator

_KEYWORDS = """alignas alignof asm auto bool break case char complex const constexpr continue
default do double else enum extern false float for goto if imaginary inline int long nullptr
register restrict return short signed sizeof static static_assert struct switch thread_local true
typedef typeof typeof_unqual union unsigned void volatile while"""
_STEP = 1 / 32  # of the trapezoid rule, as in `support.integrated`
_CALLED = {"pow", "sqrt", *(name for row in FUNCTIONS.values() for name in (row.c, row.complex_c))}
_RESERVED = {*_KEYWORDS.split(), *_CALLED, "result", "lanes", "flags"}
# What math.h, complex.h and compilers may define.
_MACROS = re.compile(
    r"(M_(E|PI|LN|LOG|SQRT|[12]_)|FP_|HUGE|MATH_|SNAN)(\w*[^_])?"
    r"|I|NAN|INFINITY|MAXFLOAT|math_errhandling|linux|unix|i386"
)


def c_names(*groups: Iterable[Expr]) -> dict[Expr, str]:
    def spell(name: str) -> str:
        return re.sub("^(?=symsr_)", "x", in_ascii(name))

    def refused(name: str) -> bool:
        return name in _RESERVED or bool(_MACROS.fullmatch(name))

    return distinct(groups, spell, refused)


class CPrinter(FloatTranslator):
    """Every number is printed as a double: C's integers overflow, and their division truncates."""

    language, helper, infinity, nan, imaginary_unit = "C", "symsr_", "INFINITY", "NAN", "I"

    def function(self, name: str, known: Translation, arguments: Sequence[Expr]) -> str | None:
        for_complex = any(map(self.is_complex, arguments)) and not known.real_only
        function = known.complex_c if for_complex else known.c
        return self.applied(function, name, arguments) if function else None

    def branch(self, condition: str, then: str, otherwise: str) -> str:
        return f"({condition} ? {then} : {otherwise})"

    def joined(self, connective: str, conditions: Sequence[str]) -> str:
        return "(" + {"and": " && ", "or": " || "}[connective].join(conditions) + ")"

    def _print_Pow(self, expr: Expr) -> str:
        base, power = map(self._print, expr.args)
        if expr.exp == -1:
            return f"(1.0/({base}))"
        if self.is_complex(expr):
            return self.call("symsr_cpow", base, power)
        return self.call("sqrt", base) if expr.exp == sp.S.Half else self.call("pow", base, power)

    def _print_Rational(self, expr: Expr) -> str:
        if expr.q == 1 or max(abs(expr.p), expr.q) >= 2**53:
            return self._print_Float(expr)
        return f"{expr.p}.0/{expr.q}.0"

    _print_Integer = _print_Zero = _print_Rational

    def kind(self, expr: Expr) -> str:
        return "double complex" if self.is_complex(expr) else "double"


def _loop(symbol: Expr, loop: Loop, printer: CPrinter, indent: str) -> list[str]:
    """Print a sum or an integral, by the rules of `support.summed` and `support.integrated`."""
    low, high = printer.real(loop.low), printer.real(loop.high)
    total, variable = printer.names[symbol], printer.names[loop.variable]
    outer = set(printer.complex_symbols)
    printer.complex_symbols.discard(loop.variable)
    body = statements(loop.body, printer, indent + " " * 8)
    (term,) = loop.body.results
    kind, text = printer.kind(term), printer.text(term)
    printer.complex_symbols = outer | ({symbol} if printer.is_complex(term) else set())
    if loop.is_sum:
        start = "symsr_count < 0 ? symsr_high + 1 : symsr_low"
        setup = [
            "const double symsr_count = symsr_high - symsr_low + 1;",
            f"if (symsr_count != floor(symsr_count) || isinf(symsr_count)) {total} = NAN;",
            "else for (double symsr_k = 0; symsr_k < fabs(symsr_count); symsr_k++) {",
            f"    const double {variable} = ({start}) + symsr_k;",
        ]
        weight = "(symsr_count < 0 ? -1 : 1)"
    else:
        limits = f"{variable} = symsr_low; {variable} <= symsr_high; {variable} += {_STEP}"
        setup, weight = [f"for (double {limits}) {{"], str(_STEP)
    return [
        f"{indent}{kind} {total} = 0;",
        f"{indent}{{",
        f"{indent}    const double symsr_low = {low}, symsr_high = {high};",
        *(f"{indent}    {line}" for line in setup),
        f"{indent}        (void){variable};",
        *body,
        f"{indent}        {total} += {weight}*({text});",
        f"{indent}    }}",
        f"{indent}}}",
    ]


def statements(code: Program, printer: CPrinter, indent: str) -> list[str]:
    lines = []
    for symbol, step in code.steps:
        if isinstance(step, Loop):
            lines += _loop(symbol, step, printer, indent)
            continue
        # A value that stands in for a real argument is real, or else undefined.
        text = printer.real(step) if symbol.is_real else printer.text(step)
        if printer.is_complex(step) and not symbol.is_real:
            printer.complex_symbols.add(symbol)
        lines.append(f"{indent}const {printer.kind(symbol)} {printer.names[symbol]} = {text};")
    return lines


def _complex_arguments(derived: Derived) -> set[Expr]:
    """A symbol without assumptions is real, unless it is used as a complex number."""
    used = set()
    for symbol, value in derived.substitution.replaced if derived.substitution else ():
        parts = [value] if not symbol.is_real else value.atoms(sp.re, sp.im, sp.arg, sp.conjugate)
        used |= {s for part in parts for s in part.free_symbols}
    possible = (s for s in derived.arguments if quantity(s).kind == "complex")
    return {s for s in possible if s.is_complex or s in used}


def _refuse_unsafe(form: Form) -> None:
    refuse_huge_constants(form)
    for expression in (form.value, *form.where.values()):
        # The helpers sum series that must not cancel.
        for series in expression.atoms(sp.hyper):
            gaps = [*series.ap, *(b - a for a in series.ap for b in series.bq)]
            if not all(b.is_positive for b in series.bq) or not all(g.is_nonnegative for g in gaps):
                raise refusal(f"{series}, whose parameters may not be 0 <= a <= b", "C")


def _helpers(function: str) -> list[str]:
    """The helpers that the text calls, and those that they call."""
    blocks = Path(__file__).with_name("helpers.h").read_text(encoding="utf-8").split("\n\n")
    needed: list[str] = []
    for block in reversed(blocks[1:]):
        (name, *_) = re.findall(r"symsr_\w+\(", block)
        if name in function + "".join(needed):
            needed.insert(0, block.strip())
    return needed


def c_source(derived: Derived) -> str:
    if derived.substitution:
        for symbol, value in derived.substitution.replaced:
            refuse_unevaluable(value, symbol.name)
    form = with_float_constants(derived.stable.pruned())
    _refuse_unsafe(form)
    code = program(form)
    names = c_names(derived.arguments, [*code.symbols()])
    printer = CPrinter(names, _complex_arguments(derived), nan_aware=derived.foreign)
    arguments = [f"{printer.kind(s)} {names[s]}" for s in derived.arguments]
    body = statements(code, printer, "    ")
    kind = printer.kind(sp.Tuple(*code.results))
    if derived.plain.shape:
        arguments.append(f"{kind} result[{len(code.results)}] /* row by row */")
        body += [f"    result[{k}] = {printer.text(e)};" for k, e in enumerate(code.results)]
        kind = "void"
    else:
        body.append(f"    return {printer.text(code.results[0])};")
    summary = derived.description.splitlines()[0]
    head = f"{kind} {derived.name}({', '.join(arguments) or 'void'}) {{"
    function = "\n".join([f"/* {summary} */", head, *body, "}"])
    text = "\n\n".join([*_helpers(function), function])
    uses_complex = re.search(r"\b(complex|creal|I)\b", text.replace(summary, ""))
    text = f"#include <math.h>\n\n{text}"
    return f"#include <complex.h>\n{text}" if uses_complex else text
