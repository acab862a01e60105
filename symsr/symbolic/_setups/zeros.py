"""Find what is zero for all values of the user's symbols, though SymPy does not see it.

A sorter that turns with the sources has a detector that is dark by cos^2 + sin^2 = 1. Left in
the formula, it would give 0/0, or rounding over rounding.
"""

import itertools
import random
from collections.abc import Mapping

import sympy as sp
from sympy.core.function import Application

from symsr._algebra.derived import quantity
from symsr._algebra.evaluation.interpreter import compile_form
from symsr._algebra.evaluation.multiprecision import mp, working
from symsr._algebra.forms import Expr, Form, column

# Only the identities of these functions are looked for. Any other, such as Abs or erf, may be
# zero or nearly so over a whole range, so it is replaced by a free symbol.
_KNOWN = (sp.sin, sp.cos, sp.tan, sp.re, sp.im, sp.conjugate)
# The sign and the size of each trial point. A sign of 0 is a random one for each symbol.
_TRIALS = ((1, 1), (-1, 1), (0, 9), (0, 1))
_DIGITS = 150
_LARGEST_EXPONENT = 40  # beyond it, a true term might hide below the last digit of another


def _general(values: list[Expr]) -> tuple[list[Expr], list[Expr]]:
    """The values with a free symbol for each unknown function, and a free sign on each root.

    An identity must hold for either sign, which sqrt(s^2) = s does not. Also return those signs.
    """
    functions, signs = dict[Expr, Expr](), dict[Expr, Expr]()

    def general(part: Expr) -> Expr:
        if part.is_Atom or not part.free_symbols:
            return part
        is_function = isinstance(part, Application) and not isinstance(part, _KNOWN)
        if is_function or (part.is_Pow and not (2 * part.exp).is_Integer):
            return functions.setdefault(part, sp.Dummy(real=True))
        if part.is_Pow and not part.exp.is_Integer:
            return signs.setdefault(part.base, sp.Dummy(real=True)) * general(part.base) ** part.exp
        return part.func(*map(general, part.args))

    return [*map(general, values)], [*signs.values()]


def _trial(symbol: Expr, sign: int, size: float, rng: random.Random, is_complex: bool) -> complex:
    """A random value within the symbol's domain."""
    known = quantity(symbol)
    side = 1 if known.low >= 0 else -1 if known.high <= 0 else sign
    if known.kind == "integer":
        return rng.randrange(2, 9) * side
    value = side * rng.uniform(0.1, 0.4) * (size if known.high - known.low > size else 1)
    return (value + max(known.low, 0)) * (complex(1, rng.random()) if is_complex else 1)


def vanishing(form: Form, values: Mapping[Expr, Expr], waist: Expr) -> list[bool]:
    """Which entries are identically zero once `values` stand for the form's inputs.

    Such an entry is only rounding at every trial point: it is 0, or changes entirely as the
    precision doubles. A symbol may be a length, so it is also tried at the size of the `waist`.
    """
    form = form.pruned()
    inputs = sorted(form.inputs(), key=str)
    given, signs = _general([values.get(s, s) for s in inputs])
    free = sorted(set().union(*(value.free_symbols for value in given)) - set(signs), key=str)
    # The setup takes the imaginary part of a complex symbol, as for an entry of the crosstalk.
    are_complex = [not s.is_real and any(v.has(sp.im(s)) for v in given) for s in free]
    exponents = {e.exp for part in form.where.values() for e in part.atoms(sp.exp)}
    evaluate = compile_form(Form(column(*form.entries, *exponents), form.where), inputs)
    find_inputs = compile_form(Form(column(*given)), free + signs) if given else lambda *_: []

    count, rng, is_shown = len(form.entries), random.Random(0), False
    zero, units = [True] * count, sorted({1.0, float(waist) if waist.is_number else 1.0})
    for unit, (sign, size) in itertools.product(units, _TRIALS):
        sides = [sign or rng.choice((1, -1)) for _ in free + signs]
        point = [
            _trial(s, side, size * unit, rng, c)
            for s, side, c in zip(free, sides, are_complex, strict=False)
        ]
        runs = []
        try:
            for digits in (_DIGITS, 2 * _DIGITS):
                with working(digits):
                    numbers = find_inputs(*map(mp.convert, point + sides[len(free) :]))
                    runs.append(list(evaluate(*numbers)))
        except (ArithmeticError, ValueError, TypeError):
            continue  # outside the domain of the user's expressions
        is_shown |= all(abs(exponent) < _LARGEST_EXPONENT for exponent in runs[1][count:])
        zero = [z and abs(a - b) >= abs(b) / 1000 for z, a, b in zip(zero, *runs, strict=False)]
        if not (any(zero) and free):
            break
    return [bool(z and is_shown) or entry == 0 for z, entry in zip(zero, form.entries, strict=True)]
