"""The scene of two sources, whose fields are held as even and odd parts.

That keeps a kernel's digits as d -> 0, and leaves four columns in the covariance.
"""

import dataclasses
from collections.abc import Mapping, Sequence

import sympy as sp

from symsr._algebra import symbols
from symsr._algebra.forms import Expr, column
from symsr._algebra.symbols import X, angle, brightness, offset_x, offset_y, separation, waist, x
from symsr._common import checks
from symsr._quantities.moments import ALIGNED, ROUNDING_DECIDES
from symsr._setups.measurement import layout_of
from symsr._setups.parameters import PARAMETERS, Slope, handled
from symsr._setups.records import as_given
from symsr._setups.sorter import Demultiplexer
from symsr._setups.sources import Sources
from symsr.derivations import light, low_rank, thermal
from symsr.derivations.small_separation import cosine, cx, cy, sine

from .inputs import Inputs, exact, refuse_sweeps
from .overlaps import parts_of
from .readings import Column, SymbolicReadings
from .sheet import Complex, combination

Overlaps = list[tuple[Complex, Complex]]  # per mode or output: the even and the odd part
# The accent of a derivative by each parameter: SymPy prints the name Ddot as a D with a dot.
_MARKS = {"separation": "prime", "angle": "dot", "offset_x": "hat", "offset_y": "check"}
_MARKS |= {"brightness": "bar", "imbalance": "tilde", "waist": "acute", "dark_counts": "grave"}
_LENGTHS = {"separation": x, "offset_x": cx, "offset_y": cy}  # in waists; x is half of d
_DETECTOR_SLOPES = {"dark_counts": sp.S.One}  # of every detector's mean


def pair_inputs(
    d: object, sources: Sources, sorter: Demultiplexer, g2: object, coherence: object
) -> Inputs:
    if not isinstance(sources, Sources):
        raise TypeError(f"sources must be a symsr.Sources or a Scene, not {type(sources).__name__}")
    refuse_sweeps(sources)
    given = {f.name: as_given(sources, f.name) for f in dataclasses.fields(sources)}
    inputs = Inputs(sorter, given.pop("waist"), given.pop("temporal_modes"))
    mu = exact(coherence, "coherence")
    values = {separation: d, light.g2: g2} | {getattr(symbols, k): v for k, v in given.items()}
    values |= dict(zip((light.mu_real, light.mu_imaginary), Complex.of(mu), strict=True))
    inputs.values |= {symbol: inputs.real(symbol, value) for symbol, value in values.items()}
    _check_light(inputs, mu)
    return inputs


def warn_if_tied_to_separation(inputs: Inputs) -> None:
    """D is the derivative by d alone, which may surprise where other numbers are written with d."""
    own = inputs.changes.get(separation, sp.S.Zero).free_symbols
    others = {s: v for s, v in inputs.changes.items() if s != separation and v.has(*own)}
    if len(own) == 1 and others:
        checks.warn(
            f"{next(iter(others))} depends on {own.pop()}, but is held fixed as the separation "
            "changes. For the total derivative, describe the sources as a symsr.symbolic.Scene",
            UserWarning,
        )


def warn_if_rounding_decides(inputs: Inputs, unknown: Sequence[str]) -> None:
    """Floats that miss an alignment by rounding give a bucket detector a slope by the angle."""
    turn, a, b = (inputs.values[s] for s in (angle, offset_x, offset_y))
    gap = a * sp.sin(turn) - b * sp.cos(turn)
    applies = "angle" in unknown and inputs.powers and gap.is_number and gap != 0
    if applies and abs(gap.n(30)) < ALIGNED * max(abs(a), abs(b)):
        checks.warn(ROUNDING_DECIDES, RuntimeWarning)


def _check_light(inputs: Inputs, coherence: Expr) -> None:
    """Refuse what no state of two sources has."""
    g2, *parts = (inputs.values[s] for s in (light.g2, light.mu_real, light.mu_imaginary))
    if coherence != 0 and g2 != 2:
        raise ValueError(
            "coherence is defined for thermal sources, which have g2 = 2: for other light "
            "the two do not fix a state. Give one of them"
        )
    modulus = parts[0] ** 2 + parts[1] ** 2
    if modulus.is_number and modulus > 1 + 1e-15:
        raise ValueError(f"coherence must have a modulus of 1 at most, not {coherence}")
    inputs.limit("the squared modulus of coherence", modulus, 1 + 1e-15)
    if (g2 - 1).is_nonnegative:
        return
    # Whole numbers of photons with the mean n have <n(n - 1)> >= k (2n - k - 1), k = floor(n).
    for side, photons in zip("+-", thermal.SOURCE_PHOTONS, strict=True):
        n = photons.xreplace(inputs.values) * inputs.bunching
        shortfall = sp.floor(n) * (2 * n - sp.floor(n) - 1) - g2 * n**2
        if shortfall.is_number and shortfall > 0:
            raise ValueError(
                f"no light has g2 = {float(g2):g} with {float(n):g} photons from one source in "
                "a temporal mode: lower the brightness, or raise temporal_modes or g2"
            )
        inputs.limit(
            f"the photon pairs that g2 lacks at this brightness, at {side}r0,", shortfall, 1e-12
        )


def _terms(first: Complex, second: Complex, slopes: Sequence[Complex] = ()) -> list[Expr]:
    """(U0, U1, U2, U3, D) of `low_rank.detector_terms`. Slopes that are not given are zero."""
    result = low_rank.detector_terms()
    given = [part for one in (first, second, *slopes) for part in one] + [sp.S.Zero] * 4
    return list(result.plain.value.xreplace(dict(zip(result.arguments or (), given, strict=False))))


class PairReadings(SymbolicReadings):
    """The readings of `Sources`, with a slope for each of the named parameters."""

    x: Expr  # d/2w

    def __init__(
        self, inputs: Inputs, values: Mapping[Expr, Expr], parameters: Sequence[str]
    ) -> None:
        marks = {name: handled(name, _MARKS, "symsr.symbolic") for name in parameters}
        super().__init__(inputs, values)
        sorter = inputs.sorter
        self.is_coherent = any(inputs.values[mu] != 0 for mu in (light.mu_real, light.mu_imaginary))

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

        self._record(self._intensity(self._seen))
        self._overlap_slopes = {
            p: self._field_overlaps(self._fields, self._after_crosstalk(p), mark)
            for p, mark in marks.items()
            if PARAMETERS[p].slope in (Slope.POSITION, Slope.WIDTH)
        }
        self.slopes = [
            self._named_slope("" if p == "separation" else mark, self._slope(p))
            for p, mark in marks.items()
        ]
        self.columns = self._columns()

    def scene(self) -> tuple[Expr, Expr]:
        values, place = self.inputs.values, self.x * column(cosine, sine).xreplace(self._geometry)
        rows = [
            [n.xreplace(values), *(side * place * values[waist])]
            for n, side in zip(thermal.SOURCE_PHOTONS, (1, -1), strict=True)
        ]
        sides = [
            [even.re + side * odd.re + sp.I * (even.im + side * odd.im) for side in (1, -1)]
            for even, odd in self._overlaps
        ]
        return sp.ImmutableMatrix(rows), sp.ImmutableMatrix(sides)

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
        """The fields with this setup's numbers put in, and their weights as `Complex` numbers."""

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

        labelled = zip(self._outputs, overlaps, strict=True)
        return [(one(0, label, parts), one(1, label, parts)) for label, parts in labelled]

    def _intensity(self, seen: Overlaps) -> list[Expr]:
        first, second = (field.photons for field in self._fields)
        return [first * row[0] + second * row[1] for row in (_terms(*both) for both in seen)]

    def _after_power_matrix(self, per_output: Sequence[Expr]) -> list[Expr]:
        circle = {self._geometry[cosine] ** 2 + self._geometry[sine] ** 2: sp.S.One}
        return [
            sp.factor_terms(v).xreplace(circle) for v in super()._after_power_matrix(per_output)
        ]

    def _slope(self, parameter: str) -> list[Expr]:
        """The derivative of each detector's mean count by the parameter."""
        if PARAMETERS[parameter].slope is Slope.DETECTOR:
            return [handled(parameter, _DETECTOR_SLOPES, "symsr.symbolic")] * len(self.labels)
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
        rows, merged = [_terms(*both) for both in seen], dict[tuple[Expr, ...], Expr]()
        for i in (2, 3, 0, 1) if g2 != 2 else range(4):
            weight = (light.column_weights()[i] / scales[i] ** 2).xreplace(values) * self._shared
            scale = scales[i].xreplace(values)
            entries = self._where_lit(self._after_power_matrix([scale * row[i] for row in rows]))
            if weight != 0 and any(entries):
                merged[tuple(entries)] = merged.get(tuple(entries), 0) + weight
        return [
            Column(self.sheet.let(f"s_{i}", weight), self._named(f"U_{i}", entries))
            for i, (entries, weight) in enumerate(merged.items(), 1)
        ]
