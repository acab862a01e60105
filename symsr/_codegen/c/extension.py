"""The arithmetic of the C extension: formulas as functions of vectors, and their check."""

import ctypes
import functools
import os
import shlex
import subprocess
import sysconfig
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import sympy as sp

from symsr._algebra.derived import Derived
from symsr._algebra.forms import Expr
from symsr._algebra.functions import Translation
from symsr._algebra.program import Loop, program
from symsr._codegen import BANNER
from symsr._codegen.python.kernels import wrapped
from symsr._common.checks import Floats

from .standalone import CPrinter, c_names

HEADER = "arithmetic.h"
_NATIVE = Path(__file__).resolve().parents[2] / "_native"
# The functions that `_native/lanes.h` provides for vectors ("lanes") of doubles.
_FUNCTIONS = {"exp", "expm1", "erfcx", "Abs", "sign", "Max"}


class _Printer(CPrinter):
    """Prints vector code. Outside arithmetic, lanes.h's macros turn a number into a vector."""

    def _print(self, expr: Expr, **_: object) -> str:
        if isinstance(expr, sp.Expr) and expr.is_number and not expr.is_Rational:
            return self._print_Float(expr.evalf(20))
        return super()._print(expr)

    def function(self, name: str, known: Translation, arguments: Sequence[Expr]) -> str | None:
        if name not in _FUNCTIONS:
            return None
        return self.applied(f"lanes_{name.lower()}", name, arguments)

    def branch(self, condition: str, then: str, otherwise: str) -> str:
        return self.call("CHOOSE", condition, then, otherwise)

    def joined(self, connective: str, conditions: Sequence[str]) -> str:
        return {"and": " & ", "or": " | "}[connective].join(f"({text})" for text in conditions)

    def _print_Pow(self, expr: Expr) -> str:
        base, power = self._print(expr.base), expr.exp
        if power < 0:
            return f"(1.0/({self._print(sp.Pow(expr.base, -power))}))"
        if power.q == 2:
            base = self.call("lanes_sqrt", base)
        elif power.q != 1:
            raise ValueError(f"the extension has no function for the power in {expr}")
        return base if power.p == 1 else self.call("lanes_power", base, str(power.p))

    def vector(self, expr: Expr) -> str:
        return f"SAME({self.text(expr)})" if expr.is_number else self.text(expr)


def _function(derived: Derived) -> str:
    code = program(derived.stable)
    names = c_names(derived.arguments, [*code.symbols()])
    printer = _Printer(names, (), nan_aware=False)
    body = []
    for symbol, step in code.steps:
        assert not isinstance(step, Loop), "loops are written by hand"
        kind = "lanes" if isinstance(step, sp.Expr) else "flags"
        body.append(f"const {kind} {names[symbol]} = {printer.vector(step)};")
    arguments = [f"lanes\N{NO-BREAK SPACE}{names[symbol]}" for symbol in derived.arguments]
    if derived.plain.shape:
        arguments.append(f"lanes\N{NO-BREAK SPACE}result[{len(code.results)}]")
        body += [f"result[{k}] = {printer.vector(e)};" for k, e in enumerate(code.results)]
    else:
        body.append(f"return {printer.vector(code.results[0])};")
    head = f"INLINE {'void' if derived.plain.shape else 'lanes'} {derived.name}"
    comment = f"/* {' '.join(derived.description.split())} {derived.origin} */"
    lines = wrapped(comment, "", "   ", 100)
    lines += wrapped(f"{head}({', '.join(arguments)}) {{", "", " " * 8, 100)
    lines += [line for statement in body for line in wrapped(statement, " " * 4, " " * 4, 100)]
    return "\n".join([*lines, "}"]).replace("\N{NO-BREAK SPACE}", " ")


def header(formulas: Sequence[Derived]) -> str:
    """The text of the header, which lanes.h includes."""
    title = f"The arithmetic of the C extension. A matrix is returned row by row.\n   {BANNER}"
    return "\n\n".join([f"/* {title} */", *map(_function, formulas)]) + "\n"


def compiled_kernels(
    formulas: Sequence[Derived], text: str, folder: Path
) -> dict[str, Callable[..., Floats]] | None:
    """The header's functions, compiled in `folder` to be checked; None without a compiler."""
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")

    def builds(name: str, source: str) -> subprocess.CompletedProcess[str]:
        (folder / f"{name}.c").write_text(source, encoding="utf-8")
        flags = ["-shared", "-fPIC", f"-I{_NATIVE}", f"-I{folder}", "-o", f"{name}.so", "-lm"]
        command = [*compiler, f"{name}.c", *flags]
        return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)

    try:
        if builds("trial", "typedef double two __attribute__((vector_size(16)));\n").returncode:
            return None
    except OSError:
        return None
    (folder / HEADER).write_text(text, encoding="utf-8")
    source = ['#define WIDTH 2\n#include "lanes.h"', *map(_entry, formulas)]
    done = builds("check", "\n".join(source))
    if done.returncode:
        raise ArithmeticError(f"the generated C does not compile: {done.stderr[:500]}")
    library = ctypes.CDLL(str(folder / "check.so"))

    def call(derived: Derived, *point: Floats) -> Floats:
        given, found = np.array(point, float), np.empty(len(derived.plain.entries))
        getattr(library, f"check_{derived.name}")(given.ctypes, found.ctypes)
        return found

    return {derived.name: functools.partial(call, derived) for derived in formulas}


def _entry(derived: Derived) -> str:
    """A function on plain numbers that calls the one on vectors."""
    passed = [f"SAME(given[{k}])" for k in range(len(derived.arguments))]
    size = len(derived.plain.entries)
    if derived.plain.shape:
        call = f"{derived.name}({', '.join([*passed, 'result'])})"
    else:
        call = f"result[0] = {derived.name}({', '.join(passed)})"
    return (
        f"void check_{derived.name}(const double *given, double *found) {{ lanes result[{size}]; "
        f"{call}; for (int k = 0; k < {size}; k++) found[k] = result[k][1]; }}"
    )
