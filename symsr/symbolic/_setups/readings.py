"""A setup's moments as formulas, through the same stages as the numbers: optics, sorter, detectors.

This holds what any scene shares, from the sorter's outputs on. `pair` and `scene` bring the light
there. All is in photoelectrons.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import sympy as sp

from symsr._algebra.forms import Expr
from symsr._algebra.symbols import dark_counts, waist
from symsr._setups.measurement import layout_of
from symsr._setups.optics import GAUSSIAN
from symsr.derivations import detectors

from .inputs import Inputs
from .sheet import Sheet


class Column(NamedTuple):
    weight: Expr
    entries: list[Expr]


class SymbolicReadings(ABC):
    """Each detector's `mean`, its `slopes` by some parameters, and the covariance.

    That is a `diagonal` and the light's bunching. The bunching is given as weighted `columns`, or
    entry by entry in `dense` if the columns would outnumber the detectors. `values` says what the
    inputs stand for, which decides what is identically zero.
    """

    slopes: list[list[Expr]]
    columns: list[Column]
    is_coherent: bool

    def __init__(self, inputs: Inputs, values: Mapping[Expr, Expr]) -> None:
        self.inputs, self.sheet = inputs, Sheet(values, inputs.values[waist])
        self.dense: dict[tuple[int, int], Expr] = {}  # the upper triangle
        self.labels = self._labels(inputs.sorter.n_detectors)
        self._outputs = self._labels(layout_of(inputs.sorter).n_outputs)
        self._shared = detectors.shared_weight().xreplace({detectors.bunching: inputs.bunching})

    @abstractmethod
    def scene(self) -> tuple[Expr, Expr]:
        """For the steps: a row (photons, x, y) for each source, and each output's overlaps."""

    def covariance(self, k: int, el: int) -> Expr:
        shared = sum(weight * u[k] * u[el] for weight, u in self.columns)
        own = self.diagonal[k] if k == el else sp.S.Zero
        return own + shared + self.dense.get((min(k, el), max(k, el)), 0)

    def _labels(self, count: int) -> list[str]:
        """Subscripts for symbols: the modes' indices if each has an output, else 0, 1, …"""
        sorter, layout = self.inputs.sorter, layout_of(self.inputs.sorter)
        if count == len(sorter.modes) and layout.basis is GAUSSIAN and layout.indices.max() < 10:
            return [f"{n}{m}" for n, m in sorter.modes]
        return [str(k) for k in range(count)]

    def _named(self, letter: str, values: Sequence[Expr]) -> list[Expr]:
        pairs = zip(self.labels, values, strict=True)
        return [self.sheet.name(f"{letter}_{label}", value) for label, value in pairs]

    def _named_slope(self, mark: str, values: Sequence[Expr]) -> list[Expr]:
        return self._named(f"D{mark}", self.sheet.without_zeros(values))

    def _after_power_matrix(self, per_output: Sequence[Expr]) -> list[Expr]:
        if (rows := self.inputs.powers) is None:
            return list(per_output)
        return [sp.Add(*map(sp.Mul, row, per_output)) for row in rows]

    def _where_lit(self, values: Sequence[Expr]) -> list[Expr]:
        return [v if n != 0 else sp.S.Zero for v, n in zip(values, self.photons, strict=True)]

    def _record(self, at_outputs: Sequence[Expr]) -> None:
        """The detectors: the power matrix, then dark counts and the readout."""
        self.photons = self._named(
            "N", self.sheet.without_zeros(self._after_power_matrix(at_outputs))
        )
        readings = [self._reading(k) for k in range(len(self.photons))]
        self.mean, self.diagonal = map(list, zip(*readings, strict=True))

    def _reading(self, k: int) -> tuple[Expr, Expr]:
        inputs = self.inputs
        values = {
            detectors.light: self.photons[k],
            dark_counts: inputs.dark_counts[k],
            detectors.thermal: sp.Integer(inputs.sorter.dark_statistics == "thermal"),
            detectors.bunching: inputs.bunching,
            detectors.excess_noise: inputs.excess_noise[k],
            detectors.read_noise: inputs.read_noise[k],
        }
        mean, variance = detectors.reading().plain.value.xreplace(values)
        return mean, variance
