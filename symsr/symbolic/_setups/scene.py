"""Any number of sources, whose photons and positions are expressions.

With f the sources' overlaps with an output and V their coherence matrix, two outputs have the
first-order coherence J = f† V f'. Its diagonal is the light, and |J|^2 the bunching.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp

from symsr._algebra import symbols as table
from symsr._algebra.forms import Expr
from symsr._algebra.symbols import offset_x, offset_y, waist
from symsr._setups.measurement import layout_of
from symsr._setups.records import pickled_as_public
from symsr._setups.sorter import Demultiplexer
from symsr.derivations import light as statistics
from symsr.derivations import optics

from .inputs import Inputs, exact
from .overlaps import overlap_of
from .readings import Column, SymbolicReadings
from .sheet import Complex, Sheet, combination

MOST_SOURCES = 30
# Products in the covariance and its elimination. This many take about a minute to compile.
_MOST_PRODUCTS = 6000
_SOURCES_CHECKED_WHOLE = 4  # with more, a kernel checks a symbolic coherence pair by pair
_ROUNDING = 1e-12
# The accent of a derivative by each parameter in turn: SymPy prints Ddot as a D with a dot.
MARKS = ("prime", "dot", "hat", "check", "bar", "tilde", "acute", "grave", "breve", "ddot")
_PARTS = (
    table.argument("photons", "", "Photons per shot", low=0),
    table.argument("source_x", "", "Position"),
    table.argument("source_y", "", "Position"),
)
_MU = table.argument("coherence", "", "A part of mu", low=-1 - _ROUNDING, high=1 + _ROUNDING)


@dataclass(frozen=True, init=False)
class Scene:
    """Any number of thermal point sources, for the functions of `symsr.symbolic`.

    Every number may be a SymPy expression.

    Parameters
    ----------
    sources : sequence of (photons, x, y)
        The photons that reach the image per shot from each source, and its position in the unit
        of the waist. A sorter's `offset` is its axis in these coordinates. At most 30.
    waist : number or sympy.Expr
    temporal_modes : number or sympy.Expr
        As for `symsr.Sources`; inf for Poisson light.
    coherence : matrix, optional
        mu in <a_i† a_j> = mu[i, j] sqrt(photons_i photons_j): Hermitian, with ones on its
        diagonal. By default the sources are independent.
    """

    sources: tuple[tuple[Expr, Expr, Expr], ...]
    waist: Expr = 1
    temporal_modes: Expr = 1
    coherence: Expr = None

    def __init__(
        self,
        sources: Sequence[Sequence[Expr]],
        waist: Expr = 1,
        temporal_modes: Expr = 1,
        coherence: Expr = None,
    ) -> None:
        rows = np.array(list(sources) if isinstance(sources, Iterator) else sources, object)
        if rows.ndim != 2 or rows.shape[1] != 3 or not 0 < len(rows) <= MOST_SOURCES:
            raise ValueError(f"sources must list 1 to {MOST_SOURCES} rows of (photons, x, y)")
        names = "photons", "x", "y"
        fields = {
            "sources": tuple(tuple(map(exact, row, names)) for row in rows),
            "waist": exact(waist, "waist"),
            "temporal_modes": exact(temporal_modes, "temporal_modes"),
            "coherence": None if coherence is None else _coherence(coherence, len(rows)),
        }
        for name, value in fields.items():
            object.__setattr__(self, name, value)


pickled_as_public(Scene, "symsr.symbolic")


def _coherence(given: object, count: int) -> Expr:
    entries = np.array(given, object)
    if entries.shape != (count, count):
        raise ValueError(
            f"coherence must be a {count} x {count} matrix, not of shape {entries.shape}"
        )
    matrix = sp.ImmutableMatrix(count, count, [exact(v, "coherence") for v in entries.flat])
    for i, j in itertools.combinations_with_replacement(range(count), 2):
        upper, lower = Complex.of(matrix[i, j]), Complex.of(matrix[j, i]).conjugate()
        gaps = [a - b for a, b in zip(upper, Complex(1) if i == j else lower, strict=True)]
        if not all(abs(g) < _ROUNDING if g.is_number else sp.simplify(g) == 0 for g in gaps):
            raise ValueError(
                f"coherence must be Hermitian with ones on its diagonal, but is not at [{i}, {j}]; "
                "declare a symbol real, or write its conjugate in the mirrored entry"
            )
    if not matrix.free_symbols and np.linalg.eigvalsh(np.array(matrix, complex))[0] < -_ROUNDING:
        raise ValueError("no light has this coherence: the matrix has a negative eigenvalue")
    return matrix


class Light(NamedTuple):
    """A scene in our own symbols."""

    inputs: Inputs
    sources: list[list[Expr]]  # photons, x and y of each
    coherence: dict[tuple[int, int], Complex]  # above the diagonal, where it is not zero
    rates: list[dict[Expr, Expr]]  # for each parameter, the derivative of each input

    def matrix(self, sheet: Sheet) -> list[list[Complex]]:
        """V[i][j] = <a_i† a_j>."""
        photons, zero = [row[0] for row in self.sources], Complex(sp.S.Zero)
        V = [
            [Complex(n) if i == j else zero for j in range(len(photons))]
            for i, n in enumerate(photons)
        ]
        for (i, j), mu in self.coherence.items():
            root = Complex(sp.sqrt(photons[i] * photons[j]))
            V[i][j] = sheet.let_complex("V", f"{i + 1}_{j + 1}", mu.times(root))
            V[j][i] = V[i][j].conjugate()
        return V

    def derivatives(self, sheet: Sheet) -> list[Callable[[Expr], Expr]]:
        """The total derivative by each parameter, of anything on the sheet."""
        pairs = zip(MARKS, self.rates, strict=False)
        return [sheet.differentiator(mark, lambda s, r=r: r.get(s, sp.S.Zero)) for mark, r in pairs]  # type: ignore[misc]


def light_of(scene: Scene, sorter: Demultiplexer, parameters: Sequence[Expr]) -> Light:
    inputs = Inputs(sorter, scene.waist, scene.temporal_modes)
    sources = [
        [inputs.like(part, str(k), value) for part, value in zip(_PARTS, row, strict=True)]
        for k, row in enumerate(scene.sources)
    ]
    coherence = {}
    if (given := scene.coherence) is not None:
        for i, j in itertools.combinations(range(len(sources)), 2):
            if given[i, j] != 0:
                parts = zip(("real", "imag"), Complex.of(given[i, j]), strict=True)
                coherence[i, j] = Complex(
                    *(inputs.like(_MU, f"{i}, {j}, {n}", v) for n, v in parts)
                )
        _limit_minors(inputs, coherence, len(sources))
    return Light(inputs, sources, coherence, _rates(inputs, parameters))


def _limit_minors(inputs: Inputs, coherence: Mapping[tuple[int, int], Complex], count: int) -> None:
    """A coherence matrix has no negative principal minor."""
    matrix = sp.eye(count)
    for (i, j), (re, im) in coherence.items():
        matrix[i, j], matrix[j, i] = re + sp.I * im, re - sp.I * im
    for size in range(2, count + 1 if count <= _SOURCES_CHECKED_WHOLE else 3):
        for rows in map(list, itertools.combinations(range(count), size)):
            minor = sp.expand(matrix.extract(rows, rows).det(method="berkowitz"))
            name = f"the negative of the coherence's minor for the sources {rows}"
            inputs.limit(name, -minor, _ROUNDING)


def _rates(inputs: Inputs, parameters: Sequence[Expr]) -> list[dict[Expr, Expr]]:
    """Each derivative of an input is a number, or one more input."""
    given, found = dict(inputs.changes), []
    names = Counter(
        s.name for s in set(parameters).union(*(v.free_symbols for v in given.values()))
    )
    if twice := [name for name, times in names.items() if times > 1]:
        raise ValueError(
            f"two different symbols are named {twice[0]}: make it once, with one set of assumptions"
        )
    for parameter in parameters:
        if not any(value.has(parameter) for value in given.values()):
            raise ValueError(f"{parameter} is not a symbol of this scene or its sorter")
        real, rates = sp.Dummy(real=True), {}
        for symbol, value in given.items():
            rate = value.xreplace({parameter: real}).diff(real).xreplace({real: parameter})
            if rate.has(sp.Derivative, sp.DiracDelta, sp.Subs):
                raise ValueError(f"{value} has no derivative by {parameter} everywhere")
            rates[symbol] = rate
            if not rate.is_number:
                rates[symbol] = sp.Symbol(f"the slope of {symbol} by {parameter}", real=True)
                inputs.changes[rates[symbol]] = rate
        found.append(rates)
    return found


def _is_dense(light: Light) -> bool:
    """Whether the covariance is better taken entry by entry than by columns; refuse a huge one."""
    count, sorter = len(light.sources), light.inputs.sorter
    outputs, detectors = layout_of(sorter).n_outputs, sorter.n_detectors
    columns = count * (count + 1) // 2 if light.inputs.crosstalk is None else count**2
    by_entries = outputs**2 * count // 2 + detectors**3 // 6
    if sorter.power_crosstalk is not None:
        by_entries += outputs * detectors * (outputs + detectors)
    by_columns = np.inf if light.coherence else columns**2 * detectors // 2 + columns**3 // 6
    work = 0 if light.inputs.bunching == 0 else min(by_entries, by_columns)
    work += len(sorter.modes) * count * (1 + len(light.rates))
    if work > _MOST_PRODUCTS:
        raise ValueError(
            f"{count} sources on {outputs} outputs need {work:.0f} products, but a formula takes "
            f"{_MOST_PRODUCTS}: drop sources or modes, or take Poisson light"
        )
    return bool(by_entries < by_columns)


class SceneReadings(SymbolicReadings):
    """The readings of a `Scene`, with the total derivative by each of its parameters."""

    def __init__(self, light: Light, values: Mapping[Expr, Expr]) -> None:
        super().__init__(light.inputs, values)
        is_dense, self._light, self.columns = _is_dense(light), light, []
        self._overlaps, self.is_coherent = self._at_outputs(), bool(light.coherence)
        V = light.matrix(self.sheet)
        self._weighted = [[combination(row, f) for row in V] for f in self._overlaps]
        self._record([self._coherence(k, k).re for k in range(len(self._overlaps))])

        # Gain and bias may depend on a parameter too.
        parts = list(zip(self.inputs.gain, self.mean, self.inputs.bias, strict=True))
        self.slopes = []
        for k, by in enumerate(light.derivatives(self.sheet)):
            slopes = [by(mean) + (by(gain) * mean + by(bias)) / gain for gain, mean, bias in parts]
            self.slopes.append(self._named_slope(MARKS[k] if k else "", slopes))
        if self._shared != 0:
            (self._by_entries if is_dense else self._by_columns)()

    def scene(self) -> tuple[Expr, Expr]:
        overlaps = [[f.re + sp.I * f.im for f in row] for row in self._overlaps]
        return sp.ImmutableMatrix(self._light.sources), sp.ImmutableMatrix(overlaps)

    def _at_outputs(self) -> list[list[Complex]]:
        """Each output's overlap with each source."""
        values, sorter, sheet = self.inputs.values, self.inputs.sorter, self.sheet
        places = [
            {
                at: sheet.let(f"{letter}_{j}", (position - values[offset]) / values[waist])
                for at, letter, position, offset in zip(
                    (optics.at_x, optics.at_y), "ab", row[1:], (offset_x, offset_y), strict=True
                )
            }
            for j, row in enumerate(self._light.sources, 1)
        ]

        def named(letter: str, labels: list[str], rows: list[list[Complex]]) -> list[list[Complex]]:
            return [
                [sheet.let_complex(letter, f"{label}_{j}", f) for j, f in enumerate(row, 1)]
                for label, row in zip(labels, rows, strict=True)
            ]

        shapes = [Complex.of(overlap_of(layout_of(sorter).basis, mode)) for mode in sorter.modes]
        rows = [[Complex(*(part.xreplace(p) for part in one)) for p in places] for one in shapes]
        if (matrix := self.inputs.crosstalk) is None:
            return named("f", self._outputs, rows)
        by_source = list(zip(*named("beta", self._labels(len(rows)), rows), strict=True))
        return named(
            "f", self._outputs, [[combination(c, one) for one in by_source] for c in matrix]
        )

    def _coherence(self, k: int, el: int) -> Complex:
        """J between two outputs."""
        value = combination(map(Complex.conjugate, self._overlaps[k]), self._weighted[el])
        return Complex(value.re) if k == el else value

    def _by_entries(self) -> None:
        outputs, name = self._outputs, self.sheet.let_complex
        squares = sp.zeros(len(outputs))
        for k, el in itertools.combinations_with_replacement(range(len(outputs)), 2):
            re, im = name("J", f"{outputs[k]}_{outputs[el]}", self._coherence(k, el))
            squares[k, el] = squares[el, k] = re**2 + im**2
        # The power matrix acts on the columns, and then on the rows.
        halfway = [self._after_power_matrix(squares[:, k]) for k in range(len(outputs))]
        rows = [
            self._where_lit(self._after_power_matrix(row)) for row in zip(*halfway, strict=True)
        ]
        for k, el in itertools.combinations_with_replacement(range(len(rows)), 2):
            if self.photons[k] != 0:
                self.dense[k, el] = self._shared * rows[k][el]

    def _by_columns(self) -> None:
        """Each source has a column, and each pair the two of its beat, as for any two fields."""
        photons = [row[0] for row in self._light.sources]
        # The weights of a source's own column, and of the real and the imaginary part of a beat.
        own, _, beat, _ = (weight.subs(statistics.g2, 2) for weight in statistics.column_weights())
        for i, j in itertools.combinations_with_replacement(range(len(photons)), 2):
            # The derived weight is for sqrt(2) times the beat's parts; here they come without it.
            weight = own if i == j else 2 * beat
            weight = weight.xreplace(
                dict(zip(statistics.FIELD_PHOTONS, (photons[i], photons[j]), strict=True))
            )
            for part in zip(*(f[i].times(f[j].conjugate()) for f in self._overlaps), strict=True):
                if any(entries := self._where_lit(self._after_power_matrix(part))) and weight != 0:
                    number = len(self.columns) + 1
                    named = self.sheet.let(f"s_{number}", self._shared * weight)
                    self.columns.append(Column(named, self._named(f"U_{number}", entries)))
