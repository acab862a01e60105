"""The text of a NumPy kernel and of a module of kernels, and loading such text."""

import functools
import hashlib
import linecache
import math
import re
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy
import scipy
from numpy.typing import ArrayLike

from symsr._algebra.derived import Derived, quantity
from symsr._algebra.forms import Expr
from symsr._algebra.program import Program, program
from symsr._codegen.latex import display
from symsr._codegen.naming import in_ascii, python_names
from symsr._codegen.overflow import with_float_constants, without_overflow
from symsr._runtime import support

from .printers import KernelPrinter, python_body


@functools.lru_cache(maxsize=256)
def kernel_program(derived: Derived) -> Program:
    form = with_float_constants(derived.stable)
    first = derived.substitution.steps if derived.substitution else ()
    return program(form if derived.inner else without_overflow(form), first=first)


def wrapped(text: str, indent: str = "    ", hanging: str = "", width: int = 96) -> list[str]:
    """Break text at spaces only, so that code survives. Later lines also get `hanging`."""
    wrapper = textwrap.TextWrapper(width, indent, indent + hanging)
    wrapper.break_long_words = wrapper.break_on_hyphens = False
    return wrapper.wrap(text)


def _heading(title: str) -> list[str]:
    return ["", f"    {title}", f"    {'-' * len(title)}"]


def _docstring(derived: Derived, operations: int) -> list[str]:
    summary, *paragraphs = (" ".join(p.split()) for p in derived.description.split("\n\n"))
    lines = wrapped('"""' + summary)
    for paragraph in paragraphs:
        lines += ["", *wrapped(paragraph)]
    if not derived.inner:
        lines += ["", "    ::", ""]
        for line in display.text(derived).splitlines():
            lines += wrapped(line, " " * 8, " " * 4)
        lines += _heading("Parameters")
        for name, symbol in display.arguments(derived).items():
            lines.append(f"    {name} : array_like")
            lines += wrapped(display.meaning(symbol) + ".", " " * 8)
        trailing = f", followed by {derived.plain.shape}" if derived.plain.shape else ""
        lines += [*_heading("Returns"), "    numpy.ndarray or scalar"]
        lines.append(f"        The arguments' broadcast shape{trailing}.")
    lines += [""] if derived.inner else _heading("Notes")
    return [*lines, *wrapped(f"{derived.origin} {operations} operations.".strip()), '    """']


def _signature(name: str, arguments: list[str], result: str) -> list[str]:
    line = f"def {name}({', '.join(arguments)}) -> {result}:"
    if len(line) <= 100:
        return [line]
    return [f"def {name}(", *(f"    {argument}," for argument in arguments), f") -> {result}:"]


def _check(symbol: Expr, label: str, value: str) -> str:
    """The call that checks that a value lies in the symbol's domain."""
    known = quantity(symbol)
    options = [f'"{label}"', value, f'"{known.kind}"']
    if known.low > -math.inf:
        options.append(f"low={known.low:g}")
    if known.high < math.inf:
        options.append(f"high={known.high:g}")
    if known.strict:
        options.append("strict=True")
    return f"support.checked({', '.join(options)})"


def _inherited_checks(derived: Derived) -> dict[Expr, str]:
    """A value that was substituted for a symbol must still lie in that symbol's domain."""
    if derived.substitution is None:
        return {}
    pairs = zip(derived.substitution.steps, derived.substitution.replaced, strict=True)
    return {step: _check(symbol, in_ascii(symbol.name), "{}") for step, (symbol, _) in pairs}


@functools.lru_cache(maxsize=256)
def function_source(derived: Derived) -> str:
    """Print `_name`, the bare arithmetic, and for a public formula `name`, which checks inputs."""
    code, name = kernel_program(derived), derived.name
    names = python_names(name, derived.arguments, [*code.symbols()])
    complex_symbols = {s for s in derived.arguments if quantity(s).kind == "complex"}
    printer = KernelPrinter(names, complex_symbols, nan_aware=derived.foreign)
    body = python_body(code, printer, bool(derived.plain.shape), _inherited_checks(derived))
    docstring = _docstring(derived, code.operations())
    lines = _signature(f"_{name}", [f"{names[s]}: Any" for s in derived.arguments], "Any")
    lines += (docstring if derived.inner else []) + body
    if not derived.inner:
        head = _signature(name, [f"{names[s]}: ArrayLike" for s in derived.arguments], "Any")
        checks = (_check(s, names[s], names[s]) for s in derived.arguments)
        passed = [f"_{name}", str(derived.plain.shape), *checks]
        call = ["    return support.evaluate(", *(f"        {item}," for item in passed), "    )"]
        lines = [*head, *docstring, *call, "", "", *lines]
    return re.sub(r":\n\n(?= +def )", ":\n", "\n".join(lines)) + "\n"


def module_source(title: str, functions: Sequence[str], package: str = ".") -> str:
    """A module with just the imports that its functions use."""
    body = "\n\n".join(functions)
    imports = {
        "numpy.": "import numpy",
        # SciPy then loads scipy.special on first use, which most calls never make.
        "scipy.special.": "import scipy",
        "ArrayLike": "from numpy.typing import ArrayLike",
    }
    code = body.replace("numpy.ndarray or scalar", "")
    groups = ["from typing import Any", "\n".join(imports[w] for w in imports if w in code)]
    groups.append(f"from {package} import _support as support" if "support." in body else "")
    return "\n\n".join([f'"""{title}\n"""', *filter(None, groups)]) + "\n\n\n" + body


def standalone_source(derived: Derived) -> str:
    """A module with one kernel, for use outside the package."""
    title = f"{derived.name}, generated by symsr."
    return module_source(title, [function_source(derived)], "symsr.generated")


def load(derived: Derived) -> Any:
    """Compile a formula's kernel in memory, from the same text that is written to disk."""
    source = function_source(derived)
    filename = f"<symsr kernel {hashlib.sha256(source.encode()).hexdigest()[:12]}>"
    # Lets inspect.getsource and tracebacks show the code.
    linecache.cache[filename] = (len(source), None, source.splitlines(True), filename)
    scope = {"numpy": numpy, "scipy": scipy, "support": support, "Any": Any, "ArrayLike": ArrayLike}
    exec(compile(source, filename, "exec"), scope)
    return scope[derived.kernel_name]
