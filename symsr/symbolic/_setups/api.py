"""The numeric API's quantities as formulas, for `Sources` and for any `Scene`."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence

import sympy as sp

from symsr._algebra import symbols as table
from symsr._algebra.derived import Derived
from symsr._algebra.entire import entire
from symsr._algebra.forms import Expr, Form
from symsr._algebra.steps import Note
from symsr._codegen import catalog
from symsr._quantities.quantum import bounded, entries_of, shipped
from symsr._setups.optics import GAUSSIAN, SHIPPED, OwnOptics, basis_of
from symsr._setups.parameters import matrix_parameters, parameter_names
from symsr._setups.sorter import Demultiplexer
from symsr._setups.sources import Sources
from symsr.derivations import overlaps, thermal
from symsr.symbolic._formulas.formula import Formula
from symsr.symbolic._formulas.substitution import substitute

from . import quantum
from .assembly import SCENE_ACCURACY, Request, for_a_scene, formula_of
from .lesson import SOURCES
from .overlaps import overlap_of
from .pair import pair_inputs
from .scene import MARKS, Scene, light_of

_ONLY_SEPARATION = ("separation",)
_QUANTUM = "The quantum Fisher matrix, per shot."


def _symbols(argument: str, given: Expr) -> tuple[Expr, ...]:
    """A scene's parameters: one symbol, or several."""
    found = (
        (given,)
        if isinstance(given, sp.Basic | str) or not hasattr(given, "__iter__")
        else tuple(given)
    )
    if not all(isinstance(one, sp.Symbol) for one in found):
        raise TypeError(
            f"with a Scene, {argument} takes SymPy symbols of that scene, not {given!r}"
        )
    return found


def _checked(wanted: tuple[Expr, ...], unknown: tuple[Expr, ...] = ()) -> None:
    if not wanted or len({*wanted, *unknown}) < len(wanted + unknown):
        raise ValueError("give at least one parameter, and none twice")
    if len(wanted + unknown) > len(MARKS):
        raise ValueError(f"a formula takes {len(MARKS)} parameters at most")


def _request(
    d: Expr,
    sources: Sources | Scene,
    sorter: Demultiplexer,
    g2: Expr,
    coherence: Expr,
    unknown: Sequence[Expr] = (),
) -> Request:
    if not isinstance(sources, Scene):
        return Request(
            d, sources, sorter, g2, coherence, _ONLY_SEPARATION, parameter_names("unknown", unknown)
        )
    wanted, others = _symbols("the first argument", d), _symbols("unknown", unknown)
    if len(wanted) > 1:
        raise ValueError("give one symbol, and the others as unknown; or use moment_matrix")
    _checked(wanted, others)
    return Request(None, sources, sorter, g2, coherence, wanted, others)


def sensitivity(
    d: Expr,
    sources: Sources | Scene,
    sorter: Demultiplexer,
    g2: Expr = 2,
    coherence: Expr = 0,
    unknown: Sequence[Expr] = (),
) -> Formula:
    """Derive M, per shot and squared length, for a setup that may hold symbols.

    Parameters
    ----------
    d : number or sympy.Expr
        The separation, in the unit of the waist. With a `Scene` it is the symbol to be measured:
        any of the scene's or the sorter's, by which the derivative is total.
    sources : Sources or Scene
    sorter : Demultiplexer
        One setup. Any of its numbers, and any entry of a matrix, may be a SymPy expression.
    g2 : number or sympy.Expr
        Each source's <a†² a²>/<a† a>²: 2 for thermal light, 1 for a laser of random phase,
        0 for a single emitter.
    coherence : complex number or sympy.Expr
        mu in <a+† a-> = mu brightness sqrt(1 - imbalance²), for thermal sources at ±r0.
        Neither this nor `g2` goes with a `Scene`.
    unknown : sequence of str, or of sympy.Symbol
        Parameters that are fitted too: names as for `symsr.sensitivity`, or a scene's symbols.

    Returns
    -------
    Formula
        Its arguments are the setup's symbols, in alphabetical order. Its `description` says
        where its kernel loses digits.
    """
    return formula_of("M", _request(d, sources, sorter, g2, coherence, unknown))


def coefficients(
    d: Expr,
    sources: Sources | Scene,
    sorter: Demultiplexer,
    g2: Expr = 2,
    coherence: Expr = 0,
    unknown: Sequence[Expr] = (),
) -> Formula:
    """Derive the weights of the optimal observable, at unit norm.

    Parameters
    ----------
    d, sources, sorter, g2, coherence, unknown
        As for `sensitivity`.

    Returns
    -------
    Formula
        Of shape (K,).
    """
    return formula_of("coefficients", _request(d, sources, sorter, g2, coherence, unknown))


class MomentFormulas:
    """The formulas of `symsr.Moments`, in reading units."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self.mean, self.derivative = formula_of("mean", request), formula_of("derivative", request)

    @functools.cached_property
    def covariance(self) -> Formula:
        """Of shape (K, K), or (1,) for one detector. It is derived on first use."""
        return formula_of("covariance", self._request)

    def __reduce__(self) -> tuple[type[MomentFormulas], tuple[Request]]:
        return MomentFormulas, (self._request,)


def moments(
    d: Expr, sources: Sources | Scene, sorter: Demultiplexer, g2: Expr = 2, coherence: Expr = 0
) -> MomentFormulas:
    """Derive the mean readings of a shot, their derivative and their covariance.

    Parameters
    ----------
    d, sources, sorter, g2, coherence
        As for `sensitivity`.

    Returns
    -------
    object with the formulas ``mean`` and ``derivative``, of shape (K,), and ``covariance``
    """
    return MomentFormulas(_request(d, sources, sorter, g2, coherence))


def moment_matrix(
    d: Expr,
    sources: Sources | Scene,
    measurement: Demultiplexer,
    parameters: Sequence[str] = _ONLY_SEPARATION,
) -> Formula:
    """Derive D_i^T inv(Gamma) D_j, whose inverse over the shots is the parameters' covariance.

    Parameters
    ----------
    d : number, sympy.Expr, or sequence of sympy.Symbol
        The separation of `Sources`, or the symbols of a `Scene` that are the parameters.
    sources : Sources or Scene
    measurement : Demultiplexer
    parameters : sequence of str
        For `Sources` only, as for `symsr.moment_matrix`.

    Returns
    -------
    Formula
        Of shape (P, P). Per shot, and per unit of each of the two.
    """
    wanted = _parameters(d, sources, parameters)
    return formula_of("moment_matrix", Request(d, sources, measurement, 2, 0, wanted))


def _parameters(d: Expr, sources: Sources | Scene, parameters: Sequence[str]) -> tuple[Expr, ...]:
    if not isinstance(sources, Scene):
        return matrix_parameters(parameters)
    if parameters != _ONLY_SEPARATION:
        raise ValueError(
            "with a Scene, the first argument lists the parameters; and the quantum bound takes "
            "no sorter"
        )
    _checked(wanted := _symbols("the first argument", d))
    return wanted


def quantum_fisher_matrix(
    d: Expr,
    sources: Sources | Scene,
    parameters: Sequence[str] | OwnOptics = _ONLY_SEPARATION,
    optics: str | OwnOptics = "gaussian",
) -> Formula:
    """Derive the quantum Fisher matrix, which no measurement's `moment_matrix` exceeds.

    Parameters
    ----------
    d : number, sympy.Expr, or sequence of sympy.Symbol
        The separation of `Sources`, or the symbols of a `Scene` that are the parameters.
    sources : Sources or Scene
        A scene may have up to four sources, which may be coherent.
    parameters : sequence of str
        For `Sources` only, as for `symsr.quantum_fisher_matrix`. After a `Scene`, `optics` may
        stand in this place.
    optics : {"gaussian", "airy", "sinc"}, or for a scene also Optics with an autocorrelation

    Returns
    -------
    Formula
        Of shape (P, P). Per shot, and per unit of each of the two.
    """
    names = _ONLY_SEPARATION if isinstance(parameters, OwnOptics) else parameters
    if isinstance(parameters, OwnOptics):
        optics = parameters
    elif isinstance(sources, Scene) and isinstance(parameters, str):
        names, optics = _ONLY_SEPARATION, parameters
    wanted = _parameters(d, sources, names)
    if isinstance(sources, Scene):
        derived = _bound_of_scene(wanted, sources, optics)
    else:
        derived = _bound_of_pair(d, sources, bounded(wanted), optics)
    return Formula(derived, made_by=(quantum_fisher_matrix, (d, sources, names, optics)))


def _bound_of_scene(wanted: Sequence[Expr], scene: Scene, optics: str | OwnOptics) -> Derived:
    if (count := len(scene.sources)) > (most := quantum.MOST_SOURCES):
        raise ValueError(f"the quantum bound takes {most} sources at most, not {count}")
    if (basis := basis_of(optics)) in SHIPPED.values():
        overlap = overlap_of(basis, (0, 0))  # the fundamental mode is the image itself
    elif (overlap := getattr(basis, "autocorrelation", None)) is None or overlap.has(sp.I):
        raise ValueError("the quantum bound needs a formula for the PSF's real autocorrelation")
    light = light_of(scene, Demultiplexer(0), wanted)

    def derive(values: Mapping[Expr, Expr]) -> Derived:
        form = quantum.fisher_matrix(light, values, entire(overlap))
        description = f"{_QUANTUM}\n\n{SCENE_ACCURACY}"
        arguments, origin = tuple(light.inputs.changes), "Derived by symsr.symbolic."
        derived = Derived("F_Q", description, form, form, arguments, r"\mathcal{F}", origin)
        sources = Note(SOURCES, "setup", "", "sources", Form(sp.ImmutableMatrix(light.sources)))
        return dataclasses.replace(
            derived, lesson=lambda: (sources,), finale=quantum.EXPLAINED, is_square=True
        )

    return for_a_scene(derive, light.inputs, count, wanted)


def _bound_of_pair(
    d: Expr, sources: Sources, names: Sequence[str], optics: str | OwnOptics
) -> Derived:
    """From the catalogue, whose kernel does not cancel; for Poisson light, as a scene."""
    basis, inputs = shipped(optics), pair_inputs(d, sources, Demultiplexer(0), 2, 0)
    values = {symbol: value.xreplace(inputs.changes) for symbol, value in inputs.values.items()}
    if inputs.bunching == 0:
        rows = [
            (n, *overlaps.source_position(side))
            for n, side in zip(thermal.SOURCE_PHOTONS, (1, -1), strict=True)
        ]
        general = _bound_of_scene(
            [getattr(table, name) for name in names], Scene(rows, table.waist, sp.oo), optics
        )
        return substitute(general, {symbol: values[symbol] for symbol in general.arguments})
    whole = catalog.derive("F_Q_matrix" if basis is GAUSSIAN else f"F_Q_matrix_{basis.name}")
    modes = table.argument("temporal_modes", "m", "Temporal modes in a shot", low=1)

    def part(form: Form) -> Form:
        entries = [form.value[place] * modes ** int(power) for place, power in entries_of(names)]
        return Form(sp.ImmutableMatrix(len(names), len(names), entries), form.where).pruned()

    chosen = dataclasses.replace(
        whole,
        description=_QUANTUM,
        arguments=(*whole.arguments, modes),
        plain=part(whole.plain),
        stable=part(whole.stable),
        is_square=True,
    )
    values[modes] = (1 / inputs.bunching).xreplace(inputs.changes)
    values[table.brightness] /= values[modes]
    return substitute(chosen, {symbol: values[symbol] for symbol in chosen.arguments})
