"""Find what is zero for all values of the user's symbols, though SymPy does not see it.

A sorter that turns with the sources has a detector that is dark by cos^2 + sin^2 = 1. Left in
the formula, it would give 0/0, or rounding over rounding.
"""

import random
from collections.abc import Mapping

import sympy as sp

from symsr._algebra.derived import quantity
from symsr._algebra.evaluation.interpreter import compile_form
from symsr._algebra.evaluation.multiprecision import mp, working
from symsr._algebra.forms import Expr, Form, column

# These can be zero over a whole range without being so everywhere, so each stands for any number.
_STEPS = (sp.Max, sp.Min, sp.Piecewise, sp.Mod, sp.floor, sp.ceiling, sp.frac, sp.Heaviside)
_PIECEWISE = (*_STEPS, sp.Abs, sp.sign, sp.arg, sp.atan2, sp.asin, sp.acos, sp.atan, sp.log)
# The signs and sizes of the trial points. Several are needed for roots, as in sqrt(s^2) - s.
_TRIALS = ((1, 1), (-1, 1), (1, 9), (-1, 9))
_DIGITS = 60


def _trial(symbols: list[Expr], sign: int, size: float, rng: random.Random) -> list[complex]:
    point: list[complex] = []
    for known in map(quantity, symbols):
        side = 1 if known.low >= 0 else -1 if known.high <= 0 else sign
        value = side * rng.uniform(0.1, 0.4) * (size if known.high - known.low > size else 1)
        value += known.low if known.low > 0 else 0
        point.append(rng.randrange(2, 9) * side if known.kind == "integer" else value)
    return point


def vanishing(form: Form, values: Mapping[Expr, Expr]) -> list[bool]:
    """Which entries are identically zero once `values` stand for the form's inputs.

    Such an entry is rounding at every trial point, and so falls as the precision doubles.
    """
    form, pieces = form.pruned(), dict[Expr, Expr]()

    def general(part: Expr) -> Expr:
        return pieces.setdefault(part, sp.Dummy(real=True)) if part.free_symbols else part

    inputs = sorted(form.inputs(), key=str)
    given = [values.get(s, s).replace(lambda e: isinstance(e, _PIECEWISE), general) for s in inputs]
    free = sorted(set().union(*(value.free_symbols for value in given)), key=str)
    evaluate = compile_form(Form(column(*form.entries), form.where), inputs)
    find_inputs = compile_form(Form(column(*given)), free) if given else lambda *_: []
    zero, rng, trials = [True] * len(form.entries), random.Random(0), 0
    for sign, size in _TRIALS:
        point, runs = _trial(free, sign, size, rng), []
        point = [
            z * (1 + 0.7j) if _is_complex(s, given) else z for s, z in zip(free, point, strict=True)
        ]
        try:
            for digits in (_DIGITS, 2 * _DIGITS):
                with working(digits):
                    runs.append(list(evaluate(*find_inputs(*map(mp.convert, point)))))
        except (ArithmeticError, ValueError, TypeError):
            continue  # outside the domain of the user's expressions
        trials += 1
        zero = [z and abs(a - b) >= abs(b) / 1000 for z, a, b in zip(zero, *runs, strict=True)]
        if not (any(zero) and free):
            break
    return [bool(z and trials) for z in zero]


def _is_complex(symbol: Expr, values: list[Expr]) -> bool:
    """Whether the setup takes the symbol's imaginary part, as for an entry of the crosstalk."""
    return any(value.has(sp.im(symbol)) for value in values) if not symbol.is_real else False
