"""The quantum bound in mpmath: the plain matrix, and an elimination with digits to spare."""

import dataclasses
import functools
from collections.abc import Sequence

from symsr._algebra.elimination import eliminate
from symsr._algebra.evaluation.evaluator import Evaluator
from symsr._algebra.evaluation.multiprecision import Number, decades, exact, mp, working
from symsr._codegen import catalog
from symsr._quantities.quantum import entries_of
from symsr._setups.optics import AIRY, GAUSSIAN, SINC, Basis
from symsr.symbolic._optics.basis import OverlapBasis

from ._model import Point

_SUFFIXES = {GAUSSIAN: "", AIRY: "_airy", SINC: "_sinc"}
_SPARE_DIGITS = 40  # beyond all that are expected to cancel
_ROUNDING = 1e10  # a pivot within this many ulps of its diagonal entry is taken for zero


@functools.cache
def _compiled(name: str, basis: Basis) -> Evaluator:
    return Evaluator(catalog.derive(name + _SUFFIXES[basis]))


def _of_one_mode(formula: Evaluator, point: Point, digits: int) -> tuple[list[Number], Number]:
    """The formula for one temporal mode, and their number; Poisson light is the limit of many."""
    brightness = exact(point.brightness)
    modes = min(exact(point.temporal_modes), max(brightness * 10 ** (digits + 10), 1))
    one = dataclasses.replace(point, brightness=brightness / modes)
    return formula([getattr(one, s.name) for s in formula.arguments], digits + 2), modes


def matrix(basis: Basis, names: Sequence[str], point: Point, digits: int) -> list[Number]:
    """The entries of the quantum Fisher matrix, row by row."""
    formula = _compiled("F_Q_matrix", basis)

    def to(digits: int) -> list[Number]:
        entries, modes = _of_one_mode(formula, point, digits)
        return [entries[place] * modes**power for place, power in entries_of(names)]

    with working(digits + 10):
        if point.temporal_modes < mp.inf:
            return to(digits)
        # One more digit means ten times the modes. What still falls then is zero for Poisson light.
        pairs = zip(to(digits), to(digits + 1), strict=True)
        return [mp.zero if abs(finer) < abs(value) / 2 else finer for value, finer in pairs]


def _eliminated(basis: Basis, unknown: Sequence[str], point: Point, digits: int) -> Number:
    names = [*unknown, "separation"]
    # The elimination cancels like d^6, and like the squares of the brightness and of sin(2 angle).
    digits += _SPARE_DIGITS + int(6 * decades(exact(point.separation) / point.waist))
    digits += int(2 * decades(exact(point.brightness)) + 2 * decades(mp.sin(2 * point.angle)))
    entries, size = matrix(basis, names, point, digits), len(names)
    with working(digits):
        F = {(i, j): entries[i * size + j] for i in range(size) for j in range(i, size)}
        floors = [F[k, k] * mp.eps * _ROUNDING for k in range(size)]
        # An unknown that has no effect of its own costs nothing, nor does one known exactly.
        rows = eliminate(F, size - 1, lambda k, e: e if floors[k] < e < mp.inf else None)
        value = rows[size - 1, size - 1]
        return value if value > floors[-1] else mp.zero


def bound(basis: Basis, unknown: Sequence[str], point: Point, digits: int) -> list[Number]:
    with working(digits + 10):
        if not unknown or not point.brightness:
            formula = basis.bound if isinstance(basis, OverlapBasis) else _compiled("F_Q", basis)
            (value,), modes = _of_one_mode(formula, point, digits)
            return [modes * value]
        if exact(point.separation):
            return [_eliminated(basis, unknown, point, digits)]
        # The limit from above is zero if the bound still falls so near to d = 0.
        tiny = point.waist * mp.mpf(10) ** -(digits + 30)
        near, nearer = (
            _eliminated(basis, unknown, dataclasses.replace(point, separation=d), digits)
            for d in (tiny, tiny / 2)
        )
        return [nearer if nearer > near / 2 else mp.zero]
