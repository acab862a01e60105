"""A formula's stable form as a self-contained C99 function."""

from sympy.printing.c import C99CodePrinter

from symsr.derivations._record import Expr

from .catalog import Derived, quantity
from .program import Loop, Program, program

# Special functions that math.h lacks, for the arguments at which the formulas use them.
_HELPERS = {
    "symsr_erfcx": """\
static double symsr_erfcx(double z) {
    if (z < 4) return exp(z*z)*erfc(z);
    double fraction = z;
    for (int k = 60; k > 0; k--) fraction = z + 0.5*k/fraction;
    return 1/(sqrt(acos(-1.0))*fraction);
}""",
    "symsr_hyp0f1": """\
static double symsr_hyp0f1(double b, double z) {
    /* Start where the series does not cancel, and recur downwards in b. */
    long steps = (long)fabs(z);
    double f[2];
    for (int i = 0; i < 2; i++) {
        double term = f[i] = 1;
        for (int k = 0; k < 30; k++) f[i] += term *= z/((b + steps + i + k)*(k + 1));
    }
    for (; steps > 0; steps--) {
        double lower = f[0] + z*f[1]/((b + steps)*(b + steps - 1));
        f[1] = f[0];
        f[0] = lower;
    }
    return f[0];
}""",
    "symsr_hyp1f1": """\
static double symsr_hyp1f1(double a, double b, double z) {
    /* For z <= 0 Kummer's transformation leaves positive terms only. */
    double term = 1, sum = 1;
    for (int k = 0; term > 1e-17*sum; k++) sum += term *= -z*(b - a + k)/((b + k)*(k + 1));
    return exp(z)*sum;
}""",
}


class _Printer(C99CodePrinter):  # type: ignore[misc]
    def __init__(self, complex_symbols: set[Expr]) -> None:
        functions = {
            "erfcx": "symsr_erfcx",
            "gammaln": "lgamma",
            "re": "creal",
            "im": "cimag",
            "conjugate": "conj",
        }
        super().__init__({"user_functions": functions, "math_macros": {}})
        self.complex_symbols = complex_symbols

    def is_complex(self, expr: Expr) -> bool:
        if type(expr).__name__ in ("re", "im", "Abs"):
            return False
        if expr.is_Atom:
            return expr in self.complex_symbols or bool(expr.is_number and expr.is_imaginary)
        return any(map(self.is_complex, expr.args))

    def _print_Abs(self, expr: Expr) -> str:
        return f"{'cabs' if self.is_complex(expr.args[0]) else 'fabs'}({self._print(expr.args[0])})"

    def _print_Pow(self, expr: Expr) -> str:
        if not self.is_complex(expr.base):
            return str(super()._print_Pow(expr))
        base, power = self._print(expr.base), self._print(expr.exp)
        return f"(({power}) == 0 ? 1 : cpow({base}, {power}))"

    def _print_Pi(self, expr: Expr) -> str:
        return "acos(-1.0)"

    def _print_ImaginaryUnit(self, expr: Expr) -> str:
        return "I"

    def _print_hyper(self, expr: Expr) -> str:
        arguments = ", ".join(map(self._print, (*expr.ap, *expr.bq, expr.argument)))
        return f"symsr_hyp{len(expr.ap)}f{len(expr.bq)}({arguments})"

    def line(self, expr: Expr) -> str:
        return " ".join(self.doprint(expr).split())


def _statements(code: Program, printer: _Printer, indent: str) -> list[str]:
    lines = []
    for symbol, step in code.steps:
        if isinstance(step, Loop):
            k, stride = step.variable, "1" if step.is_sum else "0.03125"
            low, high = printer.line(step.low), printer.line(step.high)
            lines += [f"{indent}double {symbol} = 0;"]
            lines += [f"{indent}for (double {k} = {low}; {k} <= {high}; {k} += {stride}) {{"]
            lines += _statements(step.body, printer, indent + "    ")
            lines += [f"{indent}    {symbol} += {stride}*({printer.line(step.body.results[0])});"]
            lines += [f"{indent}}}"]
        else:
            if printer.is_complex(step):
                printer.complex_symbols.add(symbol)
            kind = "double complex" if symbol in printer.complex_symbols else "double"
            lines.append(f"{indent}const {kind} {symbol} = {printer.line(step)};")
    return lines


def c_source(derived: Derived) -> str:
    code = program(derived.stable)
    printer = _Printer({s for s in derived.arguments if quantity(s).kind == "complex"})
    arguments = [f"double {'complex ' * printer.is_complex(s)}{s}" for s in derived.arguments]
    body = _statements(code, printer, "    ")
    kind = "double complex" if any(map(printer.is_complex, code.results)) else "double"
    if derived.plain.shape:
        arguments.append(f"{kind} result[{len(code.results)}] /* row by row */")
        body += [f"    result[{k}] = {printer.line(e)};" for k, e in enumerate(code.results)]
        kind = "void"
    else:
        body.append(f"    return {printer.line(code.results[0])};")
    summary = derived.description.splitlines()[0]
    function = "\n".join(
        [f"/* {summary} */", f"{kind} {derived.name}({', '.join(arguments)}) {{", *body, "}"]
    )
    includes = "#include <complex.h>\n" * bool(printer.complex_symbols) + "#include <math.h>"
    return "\n\n".join(
        [includes, *(text for name, text in _HELPERS.items() if name in function), function]
    )
