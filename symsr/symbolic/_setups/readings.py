"""A setup's moments as formulas, through the same stages as the numbers: optics, sorter, detectors.

All is in photoelectrons. Gamma is a diagonal plus up to four weighted columns.
"""

from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp

from symsr._algebra import symbols
from symsr._algebra.forms import Expr
from symsr._algebra.symbols import X, angle, brightness, dark_counts, offset_x, offset_y, waist, x
from symsr._setups.measurement import layout_of
from symsr._setups.optics import GAUSSIAN
from symsr._setups.parameters import PARAMETERS, Slope, handled
from symsr.derivations import detectors, light, low_rank
from symsr.derivations.small_separation import cosine, cx, cy, sine

from .inputs import Inputs
from .overlaps import parts_of
from .sheet import Complex, Sheet, combination

Overlaps = list[tuple[Complex, Complex]]  # per mode or output: the even and the odd part
# The accent of a derivative by each parameter: SymPy prints the name Ddot as a D with a dot.
_MARKS = {"separation": "prime", "angle": "dot", "offset_x": "hat", "offset_y": "check"}
_MARKS |= {"brightness": "bar", "imbalance": "tilde", "waist": "acute", "dark_counts": "grave"}
_LENGTHS = {"separation": x, "offset_x": cx, "offset_y": cy}  # in waists; x is half of d


class Column(NamedTuple):
    weight: Expr
    entries: list[Expr]


def _terms(first: Complex, second: Complex, slopes: Sequence[Complex] = ()) -> list[Expr]:
    """(U0, U1, U2, U3, D) of `low_rank.detector_terms`. Slopes that are not given are zero."""
    result = low_rank.detector_terms()
    given = [part for one in (first, second, *slopes) for part in one] + [sp.S.Zero] * 4
    return list(result.plain.value.xreplace(dict(zip(result.arguments or (), given, strict=False))))


class SymbolicReadings:
    """Each detector's `mean`, its `slopes` by each of `parameters`, and the covariance's parts."""

    def __init__(self, inputs: Inputs, parameters: Sequence[str]) -> None:
        marks = {name: handled(name, _MARKS, "symsr.symbolic") for name in parameters}
        self.inputs, self.sheet, sorter = inputs, Sheet(), inputs.sorter
        self._outputs = self._labels(layout_of(sorter).n_outputs)
        self.labels = self._labels(sorter.n_detectors)

        # Optics. An offset of zero stays a symbol only if it is to be differentiated.
        offsets = zip((cx, cy), (offset_x, offset_y), strict=True)
        self.offset = tuple(
            c if inputs.values[s] != 0 or s.name in parameters else 0 for c, s in offsets
        )
        basis = layout_of(sorter).basis
        self._modes = [parts_of(basis, mode, self.offset) for mode in sorter.modes]  # type: ignore[arg-type]
        self.subtracts = any(mode.subtracts for mode in self._modes)
        self._geometry = self._in_waists()

        # Sorter: what each output sees of the light's two independent fields.
        self._fields = self._with_setup_values(
            light.uncorrelated_fields(int(self._even_field_is_dark())), "n"
        )
        self._guard_opposite_phase()
        self._overlaps = self._after_crosstalk("")
        self._seen = self._field_overlaps(self._fields, self._overlaps, "")

        # Detectors: the power matrix, then dark counts and the readout.
        photons = self._after_power_matrix(self._intensity(self._seen))
        self.photons = self._named("N", photons)
        self._overlap_slopes = {
            p: self._field_overlaps(self._fields, self._after_crosstalk(p), mark)
            for p, mark in marks.items()
            if PARAMETERS[p].slope in (Slope.POSITION, Slope.WIDTH)
        }
        self.slopes = [
            self._named("D" + mark * (p != "separation"), self._slope(p))
            for p, mark in marks.items()
        ]
        self.mean, self.diagonal = map(
            list, zip(*map(self._reading, range(len(photons))), strict=True)
        )
        self.columns = self._columns()

    def _labels(self, count: int) -> list[str]:
        """Subscripts for symbols: the modes' indices if each has an output, else 0, 1, …"""
        sorter, layout = self.inputs.sorter, layout_of(self.inputs.sorter)
        if count == len(sorter.modes) and layout.basis is GAUSSIAN and layout.indices.max() < 10:
            return [f"{n}{m}" for n, m in sorter.modes]
        return [str(k) for k in range(count)]

    def _named(self, letter: str, values: Sequence[Expr]) -> list[Expr]:
        pairs = zip(self.labels, values, strict=True)
        return [self.sheet.name(f"{letter}_{label}", value) for label, value in pairs]

    def _in_waists(self) -> dict[Expr, Expr]:
        values, name = self.inputs.values, self.sheet.name
        self.x = name("x", X[x].xreplace(values), nonnegative=True)
        return {
            x: self.x,
            cosine: sp.cos(values[angle]),
            sine: sp.sin(values[angle]),
            cx: name("c_x", values[offset_x] / values[waist]),
            cy: name("c_y", values[offset_y] / values[waist]),
        }

    def _even_field_is_dark(self) -> bool:
        """Whether the sources are equal, coherent and in opposite phase."""
        return bool(
            (light.even_odd_coherence()[0, 0] / brightness).xreplace(self.inputs.values) == 0
        )

    def _guard_opposite_phase(self) -> None:
        """Add the case that the symbols' values make the even field dark, which would give 0/0."""
        V = light.even_odd_coherence().xreplace(self.inputs.values)
        if self.inputs.values[light.mu_real] == 0:
            return
        first, second = self._fields
        for symbol, value in ((second.photons, V[1, 1]), *((part, 0) for part in first.odd)):
            if symbol in self.sheet.where and symbol != first.photons and V[0, 0].free_symbols:
                general = self.sheet.where[symbol]
                self.sheet.guards[symbol] = sp.Piecewise(
                    (value, sp.Eq(V[0, 0], 0)), (general, True)
                )

    def _with_setup_values(self, fields: Sequence[light.Field], letter: str) -> list[light.Field]:
        """The fields with this setup's numbers put in, and their weights as `Complex` pairs."""

        def given(value: Expr) -> Expr:
            return sp.factor_terms(value.xreplace(self.inputs.values))

        def field(label: str, name: str, photons: Expr, *weights: Expr) -> light.Field:
            number = self.sheet.let(name, given(photons))
            parts = (Complex(*map(given, Complex.of(weight))) for weight in weights)
            return light.Field(number, *(self.sheet.let_complex("eta", label, w) for w in parts))

        return [field(f"{letter}{k}", f"{letter}_{k}", *one) for k, one in enumerate(fields, 1)]

    def _derivative(self, value: Expr, parameter: str) -> Expr:
        """An overlap's derivative by the parameter, or the overlap itself if that is empty."""
        if parameter == "angle":
            value = cosine * value.diff(sine) - sine * value.diff(cosine)
        elif parameter == "waist":
            value = -sum(length * value.diff(length) for length in (x, cx, cy)) / waist
        elif parameter:
            symbol = handled(parameter, _LENGTHS, "symsr.symbolic")
            value = value.diff(symbol) / (waist * (2 if symbol == x else 1))
        given = value.xreplace(self._geometry | {waist: self.inputs.values[waist]})
        return sp.factor_terms(given) if parameter else given

    def _after_crosstalk(self, parameter: str) -> Overlaps:
        """The overlaps at the sorter's outputs, or their derivatives."""
        mark, matrix = _MARKS.get(parameter, ""), self.inputs.crosstalk
        modes = [
            [Complex(*(self._derivative(part, parameter) for part in one)) for one in mode[:2]]
            for mode in self._modes
        ]
        if matrix is None and self.offset == (0, 0):
            return [(even, odd) for even, odd in modes]  # each is a product, or zero

        def named(letters: str, labels: list[str], rows: list[list[Complex]]) -> Overlaps:
            let = self.sheet.let_complex
            return [
                (let(letters[0] + mark, label, even), let(letters[1] + mark, label, odd))
                for label, (even, odd) in zip(labels, rows, strict=True)
            ]

        before = named("uv", self._labels(len(modes)), modes)
        if matrix is None:
            return before
        sides = list(zip(*before, strict=True))
        return named("EO", self._outputs, [[combination(row, s) for s in sides] for row in matrix])

    def _field_overlaps(self, fields: list[light.Field], overlaps: Overlaps, mark: str) -> Overlaps:
        """Each output's overlaps with the two fields."""

        def one(k: int, label: str, parts: tuple[Complex, Complex]) -> Complex:
            value = combination(fields[k][1:], parts)
            is_sum = any(part.is_Add for part in value)
            return self.sheet.let_complex("ab"[k] + mark, label, value) if is_sum else value

        pairs = zip(self._outputs, overlaps, strict=True)
        return [(one(0, label, parts), one(1, label, parts)) for label, parts in pairs]

    def _intensity(self, seen: Overlaps) -> list[Expr]:
        first, second = (field.photons for field in self._fields)
        return [first * row[0] + second * row[1] for row in (_terms(*pair) for pair in seen)]

    def _after_power_matrix(self, per_output: list[Expr]) -> list[Expr]:
        rows = self.inputs.powers
        if rows is not None:
            per_output = [sp.Add(*map(sp.Mul, row, per_output)) for row in rows]
        circle = {self._geometry[cosine] ** 2 + self._geometry[sine] ** 2: sp.S.One}
        return [sp.factor_terms(value).xreplace(circle) for value in per_output]

    def _slope(self, parameter: str) -> list[Expr]:
        """The derivative of each detector's mean count by the parameter."""
        if PARAMETERS[parameter].slope is Slope.DETECTOR:
            return [sp.S.One] * len(self.labels)
        return self._after_power_matrix(self._output_slope(parameter))

    def _output_slope(self, parameter: str) -> list[Expr]:
        """The derivative of each output's photon number by the parameter."""
        values, nothing = self.inputs.values, Complex(sp.S.Zero)
        if parameter in self._overlap_slopes:
            first, second = (field.photons for field in self._fields)
            return [
                first * _terms(a, nothing, (da, nothing))[4]
                + second * _terms(nothing, b, (nothing, db))[4]
                for (a, b), (da, db) in zip(
                    self._seen, self._overlap_slopes[parameter], strict=True
                )
            ]
        # The light enters through V alone, in N = f† V f.
        V = light.even_odd_coherence().diff(getattr(symbols, parameter))
        real, imaginary = (sp.sqrt(2) * part for part in Complex.of(V[0, 1]))
        weights = [one.xreplace(values) for one in (V[0, 0], V[1, 1], real, imaginary)]
        return [sp.Add(*map(sp.Mul, weights, _terms(*parts)[:4])) for parts in self._overlaps]

    def vanishing_limits(self) -> list[Expr]:
        """D^2/variance of each detector at a separation where it goes dark.

        Its overlaps are then their derivatives times a small step, so D^2/N is four times the light
        that the derivatives would give.
        """
        curvatures = self._after_power_matrix(self._intensity(self._overlap_slopes["separation"]))
        return [4 * c / f**2 for c, f in zip(curvatures, self.inputs.excess_noise, strict=True)]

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

    def _columns(self) -> list[Column]:
        """The covariance's nonzero columns. Any with a negative weight (g2 < 2) come last."""
        g2, fields, seen = self.inputs.values[light.g2], self._fields, self._seen
        if g2 != 2:
            fields = self._with_setup_values(light.source_fields(), "nu")
            seen = self._field_overlaps(fields, self._overlaps, "breve")
        first, second = (field.photons for field in fields)
        # Roots go into the weights: U0 and U1 become photon numbers, and U2 and U3 lose sqrt(2).
        scales = [*light.FIELD_PHOTONS, *[1 / sp.sqrt(2)] * 2]
        values = {light.g2: g2, **dict(zip(light.FIELD_PHOTONS, (first, second), strict=True))}
        rows, merged = [_terms(*pair) for pair in seen], dict[tuple[Expr, ...], Expr]()
        shared = detectors.shared_weight().xreplace({detectors.bunching: self.inputs.bunching})
        for i in (2, 3, 0, 1) if g2 != 2 else range(4):
            weight = (light.column_weights()[i] / scales[i] ** 2).xreplace(values) * shared
            scale = scales[i].xreplace(values)
            entries = self._after_power_matrix([scale * row[i] for row in rows])
            if weight != 0 and any(entries):
                merged[tuple(entries)] = merged.get(tuple(entries), 0) + weight
        return [
            Column(self.sheet.let(f"s_{i}", weight), self._named(f"U_{i}", entries))
            for i, (entries, weight) in enumerate(merged.items(), 1)
        ]
