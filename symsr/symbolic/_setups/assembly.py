"""From a request to a formula: derive it in our own symbols, and put in the user's."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import sympy as sp

from symsr._algebra.derived import Derived
from symsr._algebra.forms import Expr, Form
from symsr._algebra.steps import recording
from symsr._algebra.symbols import imbalance, separation
from symsr._codegen.catalog import from_the_sources
from symsr._common import checks
from symsr._common.progress import reporting
from symsr._setups.measurement import layout_of
from symsr._setups.optics import SHIPPED
from symsr._setups.sorter import Demultiplexer
from symsr._setups.sources import Sources
from symsr.derivations import light
from symsr.symbolic._formulas.formula import Formula
from symsr.symbolic._formulas.substitution import substitute

from .inputs import Inputs
from .lesson import FINALES, lesson
from .pair import PairReadings, pair_inputs, warn_if_rounding_decides, warn_if_tied_to_separation
from .readings import SymbolicReadings
from .scene import Scene, SceneReadings, light_of
from .solve import ShermanMorrison, Solution


class Request(NamedTuple):
    """Parameters are names for `Sources`, and symbols for a `Scene`, which has no `d`."""

    d: Expr
    sources: Sources | Scene
    sorter: Demultiplexer
    g2: Expr
    coherence: Expr
    wanted: tuple[Expr, ...]
    unknown: tuple[Expr, ...] = ()


SCENE_ACCURACY = (
    "The kernel cancels digits as sources meet, and a call of this formula warns where fewer than "
    "six are left; exported code does not. Where a detector goes dark it raises. `precise` has all "
    "digits, and takes the limit at a symbol that is zero."
)
_DIGITS_PER_SOURCE = 4  # that cancel for each decade by which the sources come nearer
_MOST_COVARIANCES = 60  # detectors
# By each result's name: its LaTeX, and what it is.
_RESULTS = {
    "M": ("M", "Sensitivity per shot and squared unit of the parameter (eq. 15)."),
    "coefficients": ("m", "Weights of the optimal observable, at unit norm (eq. 16)."),
    "moment_matrix": (r"\mathcal{M}", "The matrix D_i^T inv(Gamma) D_j, per shot."),
    "mean": (r"\langle R \rangle", "Mean reading of each detector in a shot."),
    "derivative": ("D", "Derivative of each mean reading, per unit of the parameter."),
    "covariance": (r"\Gamma", "Covariance of the readings of a shot."),
}


def _accuracy(readings: PairReadings, unknown: Sequence[Expr]) -> str:
    """Where the kernel keeps its digits, and where it does not."""
    values, basis = readings.inputs.values, layout_of(readings.inputs.sorter).basis
    unequal = (
        values[imbalance] != 0 or values[light.mu_real] != 0 or values[light.mu_imaginary] != 0
    )
    losses = {
        "as d -> 0, since the overlaps at the two sources are subtracted": readings.subtracts,
        "where your overlaps' derivatives cancel as written": basis not in SHIPPED.values(),
        "if separation times offset exceeds a few squared waists": any(readings.offset),
        "in a detector where the two sources' even and odd parts nearly cancel": (
            unequal and (any(readings.offset) or readings.inputs.crosstalk is not None)
        ),
        "as far as the unknowns can mimic the separation": unknown,
    }
    if not (cases := [case for case, applies in losses.items() if applies]):
        return "The kernel is in a cancellation-free form."
    start = "" if readings.subtracts else "is in a cancellation-free form as d -> 0, but "
    return f"The kernel {start}loses digits {'; and '.join(cases)}. `precise` has them all."


def _moment(readings: SymbolicReadings, name: str) -> Expr:
    gains, size = readings.inputs.gain, len(readings.labels)
    if name == "mean":
        parts = zip(gains, readings.mean, readings.inputs.bias, strict=True)
        return sp.ImmutableMatrix([gain * mean + bias for gain, mean, bias in parts])
    if name == "derivative":
        return sp.ImmutableMatrix(list(map(sp.Mul, gains, readings.slopes[0])))
    if size > _MOST_COVARIANCES:
        raise ValueError(
            f"the covariance of {size} detectors is too large for a formula, which takes "
            f"{_MOST_COVARIANCES}: drop modes, or use symsr.moments"
        )

    return sp.ImmutableMatrix(
        size, size, lambda k, el: gains[k] * gains[el] * readings.covariance(k, el)
    )


Derive: TypeAlias = Callable[[Mapping[Expr, Expr]], Derived]  # from what our symbols stand for


def _checked(derive: Derive, values: Mapping[Expr, Expr]) -> Derived:
    with reporting(lambda: "deriving the formula"):
        derived = derive(values)
    if any(e.has(sp.nan, sp.zoo) for e in (derived.plain.value, *derived.plain.where.values())):
        raise ValueError(
            "the formula is singular at these numbers: make one a symbol, and use .precise there"
        )
    return derived


def for_a_pair(derive: Derive, inputs: Inputs) -> Derived:
    """The formula in the user's symbols. Each `subs` derives it again, since terms may vanish."""

    def again(values: Mapping[Expr, Expr]) -> Derived:
        # What vanishes only at d = 0 does not vanish identically: M is a limit there.
        general = {s: v for s, v in values.items() if s != separation or v != 0}
        return dataclasses.replace(_checked(derive, general), for_values=again)

    nothing = Form(sp.S.Zero)  # `substitute` derives the formula as it puts in the values
    empty = Derived("this formula", "", nothing, nothing, tuple(inputs.changes), for_values=again)
    return substitute(empty, inputs.changes)


def for_a_scene(derive: Derive, inputs: Inputs, sources: int, wanted: Sequence[Expr]) -> Derived:
    """As `for_a_pair`, for a scene whose `wanted` symbols are measured.

    mpmath takes limits in the arguments of a formula's `substitution.original`. For a scene those
    must be the user's symbols, since our own would move each source by itself.
    """

    def in_users_symbols(values: Mapping[Expr, Expr]) -> Derived:
        # A measured symbol stays general: a slope that is zero at one value of it is no identity.
        others = {symbol: value for symbol, value in values.items() if symbol not in wanted}
        if tied := [s for s, v in others.items() if v.has(*wanted)]:
            checks.warn(
                f"subs comes after the derivative, in which {tied[0]} was held fixed. For the "
                "total derivative, write that expression into the Scene",
                UserWarning,
            )
        meanings = {symbol: value.xreplace(others) for symbol, value in inputs.changes.items()}
        derived = substitute(_checked(derive, meanings), inputs.changes)
        return dataclasses.replace(derived, digits_per_decade=_DIGITS_PER_SOURCE * (sources + 1))

    def as_original(derived: Derived) -> Derived:
        return dataclasses.replace(
            derived, substitution=None, for_values=lambda v: as_original(in_users_symbols(v))
        )

    derived = in_users_symbols({})
    assert derived.substitution
    same = {symbol: symbol for symbol in derived.arguments}
    made = dataclasses.replace(derived.substitution, original=as_original(derived), values=same)
    return dataclasses.replace(derived, substitution=made)


def _derived(
    name: str,
    readings_for: Callable[[Mapping[Expr, Expr]], SymbolicReadings],
    request: Request,
    values: Mapping[Expr, Expr],
) -> Derived:
    unknown = request.unknown
    with recording() as notes:
        readings = readings_for(values)
        if name in FINALES:
            solver = ShermanMorrison(readings, len(readings.slopes) - len(unknown))
            results = {"M": solver.sensitivity, "coefficients": solver.weights}
            forms = results.get(name, solver.matrix)()
        else:
            value, form = _moment(readings, name), readings.sheet.form
            forms = Solution(form(value), form(value, guarded=True), form(value, guarded=True))
    latex, summary = _RESULTS[name]
    if unknown:
        summary += f" Also unknown: {', '.join(map(str, unknown))}."
    accuracy = SCENE_ACCURACY
    if isinstance(readings, PairReadings):
        accuracy = _accuracy(readings, unknown)
        if unknown or name in ("coefficients", "moment_matrix"):
            accuracy += " At d = 0 it raises, and `precise` gives the limit."
    if not readings.is_coherent and readings.inputs.values.get(light.g2, 2) == 2:
        notes = [note for note in notes if not note.place.startswith("light.")]
    return Derived(
        name,
        f"{summary}\n\n{accuracy}",
        forms.plain,
        forms.stable,
        tuple(readings.inputs.changes),
        latex,
        "Derived by symsr.symbolic.",
        guarded=forms.guarded,
        notes=from_the_sources(notes),
        lesson=functools.partial(lesson, readings, name, bool(unknown)),
        finale=FINALES.get(name, ""),
        is_square=name == "moment_matrix",
    )


def formula_of(name: str, request: Request) -> Formula:
    """The result of that name."""
    d, sources, sorter, g2, coherence, wanted, unknown = request
    if isinstance(sources, Scene):
        if g2 != 2 or coherence != 0:
            raise ValueError(
                "a Scene is thermal and has its own coherence: give no g2 or coherence"
            )
        scene = light_of(sources, sorter, (*wanted, *unknown))
        derive = functools.partial(_derived, name, functools.partial(SceneReadings, scene), request)
        derived = for_a_scene(derive, scene.inputs, len(sources.sources), wanted)
    else:
        inputs = pair_inputs(d, sources, sorter, g2, coherence)
        if inputs.values[separation] == 0 and name in FINALES:
            raise ValueError("d = 0 is a limit: make d a symbol, and use .series or .precise")
        if name not in ("mean", "covariance"):
            warn_if_tied_to_separation(inputs)
        warn_if_rounding_decides(inputs, unknown)
        readings = functools.partial(PairReadings, inputs, parameters=(*wanted, *unknown))
        derived = for_a_pair(functools.partial(_derived, name, readings, request), inputs)
    return Formula(derived, made_by=(formula_of, (name, request)))
