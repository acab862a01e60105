"""A user's setup in exact terms.

A number goes into the formula as it is. An expression goes in as one of our own symbols, and is
substituted for it at the end, so that the symbol's domain holds for the expression too.
"""

import dataclasses
import math
from fractions import Fraction

import numpy as np
import sympy as sp

from symsr._algebra import symbols as table
from symsr._algebra.forms import Expr
from symsr._algebra.user_expressions import as_expression, refuse_unevaluable
from symsr._common import checks
from symsr._setups.matrices import LARGEST_GAIN
from symsr._setups.measurement import layout_of
from symsr._setups.readout import Readout
from symsr._setups.records import as_given, shapes_of
from symsr._setups.sorter import Demultiplexer
from symsr._setups.sources import Sources
from symsr.derivations import detectors
from symsr.symbolic._formulas.substitution import exactly

from .sheet import Complex

_MOST_MODES, _MOST_ENTRIES = 450, 1500
_COMPUTED_DIGITS = 13  # a float with fewer significant digits was typed, not computed
_modes = table.argument("temporal_modes", "m", "Temporal modes in a shot", low=1)
_gain = table.argument("gain", "g", "Reading units per photon", low=0, strict=True)
_bias = table.argument("bias", "b", "The reading with no photons")
_amplitude = table.argument(
    "crosstalk", "c", "A part of an amplitude", low=-LARGEST_GAIN, high=LARGEST_GAIN
)
_chance = table.argument("power_crosstalk", "P", "A chance", low=0, high=LARGEST_GAIN)


def _exact_float(value: float) -> Expr:
    """The number that was meant: 0.3 as 3/10, and 1/3, sqrt(1/2) or pi/4 if it is their float."""
    typed = sp.Rational(repr(value))
    if len(f"{abs(value)!r}".split("e")[0].strip("0.")) < _COMPUTED_DIGITS:
        return typed
    # Try a fraction, a fraction of pi and a fraction's root, each up to a largest denominator.
    for power, unit, largest in ((1, 1, 1000), (1, sp.pi, 24), (2, 1, 100)):
        near = Fraction(min(abs(value) / float(unit), 1e9) ** power).limit_denominator(largest)
        guess = sp.sign(typed) * unit * sp.Rational(near) ** sp.Rational(1, power)
        if abs(value) < 100 and abs(float(guess) - value) <= math.ulp(value):
            return guess
    return typed


def exact(value: object, name: str) -> Expr:
    if isinstance(value, float | np.floating) and math.isfinite(value):
        return _exact_float(float(value))
    if isinstance(value, complex | np.complexfloating):
        return exact(value.real, name) + sp.I * exact(value.imag, name)
    expression = as_expression(value.item() if isinstance(value, np.generic) else value, name)
    if expression.is_Matrix or expression.has(sp.nan, sp.zoo):
        raise ValueError(f"{name} must be a single, finite number or expression")
    refuse_unevaluable(expression, name)
    return exactly(expression)


def refuse_sweeps(record: Sources | Demultiplexer) -> None:
    if arrays := [field for field, shape in shapes_of(record).items() if shape]:
        raise ValueError(
            f"a formula is for one setup, but {arrays[0]} holds several: make it a symbol, and "
            "pass the array to the formula"
        )


class Inputs:
    """Each attribute is a number or one of our symbols; `changes` says what those stand for."""

    def __init__(self, sorter: Demultiplexer, waist: object, temporal_modes: object) -> None:
        self._check(sorter)
        self.changes: dict[Expr, Expr] = {}
        self.sorter, size = sorter, sorter.n_detectors
        modes = exact(temporal_modes, "temporal_modes")
        self.bunching = sp.S.Zero if modes == sp.oo else 1 / self.real(_modes, modes)
        lengths = table.waist, table.offset_x, table.offset_y
        given = zip(lengths, (waist, *as_given(sorter, "offset")), strict=True)
        self.values = {symbol: self.real(symbol, value) for symbol, value in given}

        readout = sorter.readout or Readout()
        self.dark_counts = self._each(table.dark_counts, as_given(sorter, "dark_counts"), size)
        self.gain, self.bias, self.read_noise, self.excess_noise = (
            self._each(symbol, as_given(readout, symbol.name), size)
            for symbol in (_gain, _bias, detectors.read_noise, detectors.excess_noise)
        )
        amplitudes, powers = as_given(sorter, "crosstalk"), as_given(sorter, "power_crosstalk")
        self.crosstalk = None if amplitudes is None else self._amplitudes(amplitudes)
        self.powers = None if powers is None else self._powers(powers)

    @staticmethod
    def _check(sorter: Demultiplexer) -> None:
        if not isinstance(sorter, Demultiplexer):
            raise TypeError(
                f"sorter must be a symsr.Demultiplexer, not {type(sorter).__name__}; a camera has "
                "the formulas Phi, Psi, Xi and M_DI"
            )
        refuse_sweeps(sorter)
        numeric_only = {
            "jitter": sorter.jitter != 0,
            "a dead time": layout_of(sorter).dead_time is not None,
            "sampled optics": layout_of(sorter).basis.name == "sampled",
        }
        for setting in (name for name, is_set in numeric_only.items() if is_set):
            raise ValueError(f"a setup with {setting} has no formula here: use symsr.sensitivity")
        matrices = (m for m in (sorter.crosstalk, sorter.power_crosstalk) if m is not None)
        entries = sum(int(np.sum(matrix != 0)) for matrix in matrices)
        if max(len(sorter.modes), sorter.n_detectors) > _MOST_MODES or entries > _MOST_ENTRIES:
            raise ValueError(
                f"{len(sorter.modes)} modes with {entries} matrix entries are too many for a "
                f"formula, which takes {_MOST_MODES} and {_MOST_ENTRIES}: drop modes or set small "
                "entries to zero, or use symsr.sensitivity or symsr.precise"
            )

    def real(self, symbol: Expr, value: object) -> Expr:
        """A number, checked against the symbol's domain; or the symbol, to stand for the value."""
        expression, known = exact(value, symbol.name), table.QUANTITIES[symbol]
        if not expression.is_number:
            self.changes[symbol] = expression
            return symbol
        # A brightness of zero is a valid setup, though our symbol for it is positive.
        strict = known.strict and symbol != table.brightness
        number = z if (z := complex(expression)).imag else z.real
        checks.real(symbol.name, number, known.low, known.high, strict=strict)
        return expression

    def like(self, symbol: Expr, label: str, value: object) -> Expr:
        """`real` for an entry of an array. Entries with equal expressions share a symbol."""
        expression, prefix = exact(value, symbol.name), f"{symbol.name}["
        for other, known in self.changes.items():
            if known == expression and other.name.startswith(prefix):
                return other
        details = dataclasses.asdict(table.QUANTITIES[symbol])
        one = symbol if expression.is_number else table.argument(f"{prefix}{label}]", "", **details)
        return self.real(one, expression)

    def _each(self, symbol: Expr, values: object, size: int) -> list[Expr]:
        entries = np.array(values, dtype=object).ravel()
        found = [self.like(symbol, f"{k}", value) for k, value in enumerate(entries)]
        return found * (size // len(found))

    def limit(self, name: str, value: Expr, high: float) -> None:
        """A condition on several of the user's expressions, which the kernel checks."""
        if not (value := value.xreplace(self.changes)).is_number:
            self.changes[table.argument(name, "", name, high=high)] = value

    def _amplitudes(self, matrix: checks.Array) -> list[list[Complex]]:
        def entry(k: int, j: int) -> Complex:
            parts = zip(("real", "imag"), Complex.of(exact(matrix[k, j], "crosstalk")), strict=True)
            return Complex(
                *(self.like(_amplitude, f"{k}, {j}, {name}", one) for name, one in parts)
            )

        rows = [[entry(k, j) for j in range(matrix.shape[1])] for k in range(len(matrix))]
        for j, entries in enumerate(zip(*rows, strict=True)):
            power = sum(re**2 + im**2 for re, im in entries)
            self.limit(f"the light that crosstalk passes from mode {j}", power, LARGEST_GAIN**2)
        return rows

    def _powers(self, matrix: checks.Array) -> list[list[Expr]]:
        rows = [
            [self.like(_chance, f"{k}, {j}", value) for j, value in enumerate(row)]
            for k, row in enumerate(matrix)
        ]
        for j, entries in enumerate(zip(*rows, strict=True)):
            self.limit(f"the sum of column {j} of power_crosstalk", sum(entries), LARGEST_GAIN)
        return rows
