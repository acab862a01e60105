"""The numeric API's quantities as formulas."""

import functools
from collections.abc import Sequence
from typing import TypeAlias

import sympy as sp

from symsr._algebra.derived import Derived
from symsr._algebra.forms import Expr
from symsr._algebra.steps import recording
from symsr._algebra.symbols import imbalance, separation
from symsr._codegen.catalog import from_the_sources
from symsr._common.progress import reporting
from symsr._setups.measurement import layout_of
from symsr._setups.optics import SHIPPED
from symsr._setups.parameters import parameter_names
from symsr._setups.sorter import Demultiplexer
from symsr._setups.sources import Sources
from symsr.derivations import light
from symsr.symbolic._formulas.formula import Formula
from symsr.symbolic._formulas.substitution import substitute

from .inputs import Inputs
from .readings import SymbolicReadings
from .solve import ShermanMorrison, Solution

Request: TypeAlias = tuple[Expr, Sources, Demultiplexer, Expr, Expr, tuple[str, ...]]

_MOST_COVARIANCES = 60  # detectors
# By each result's name: its LaTeX, and what it is.
_RESULTS = {
    "M": ("M", "Sensitivity per shot and squared length (eq. 15)."),
    "coefficients": ("m", "Weights of the optimal observable, at unit norm (eq. 16)."),
    "mean": (r"\langle R \rangle", "Mean reading of each detector in a shot."),
    "derivative": ("D", "Derivative of each mean reading, per unit of the separation."),
    "covariance": (r"\Gamma", "Covariance of the readings of a shot."),
}


def _accuracy(readings: SymbolicReadings, unknown: Sequence[str]) -> str:
    """Where the kernel keeps its digits, and where it does not."""
    values, basis = readings.inputs.values, layout_of(readings.inputs.sorter).basis
    unequal = (
        values[imbalance] != 0 or values[light.mu_real] != 0 or values[light.mu_imaginary] != 0
    )
    losses = {
        "as d -> 0, since the overlaps at the two sources are subtracted": readings.subtracts,
        "where your overlaps' derivatives cancel as written": basis not in SHIPPED.values(),
        "if separation times offset exceeds a few squared waists": any(readings.offset),
        "in a detector that the sources leave nearly dark, though a fainter one alone would not": (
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

    def entry(k: int, el: int) -> Expr:
        shared = sum(weight * u[k] * u[el] for weight, u in readings.columns)
        return gains[k] * gains[el] * (readings.diagonal[k] * int(k == el) + shared)

    return sp.ImmutableMatrix(size, size, entry)


def _formula(name: str, request: Request) -> Formula:
    inputs, unknown = Inputs(*request[:5]), request[5]
    is_moment = name not in ("M", "coefficients")
    if inputs.values[separation] == 0 and not is_moment:
        raise ValueError("d = 0 is a limit: make d a symbol, and use .series or .precise")
    with reporting(lambda: f"deriving {name}"), recording() as notes:
        readings = SymbolicReadings(inputs, ("separation", *unknown))
        if is_moment:
            value, form = _moment(readings, name), readings.sheet.form
            forms = Solution(form(value), form(value, guarded=True), form(value, guarded=True))
        else:
            solver = ShermanMorrison(readings)
            forms = solver.sensitivity() if name == "M" else solver.weights()
    if forms.plain.value.has(sp.nan, sp.zoo) or any(
        step.has(sp.nan, sp.zoo) for step in forms.plain.where.values()
    ):
        raise ValueError(
            "the formula is singular at these numbers: make one a symbol, and use .precise there"
        )
    latex, summary = _RESULTS[name]
    fitted = f" Also unknown: {', '.join(unknown)}." * bool(unknown)
    limit = " At d = 0 it raises, and `precise` gives the limit." * bool(
        unknown or name == "coefficients"
    )
    derived = Derived(
        name,
        f"{summary}{fitted}\n\n{_accuracy(readings, unknown)}{limit}",
        forms.plain,
        forms.stable,
        tuple(inputs.changes),
        latex,
        "Derived by symsr.symbolic.",
        guarded=forms.guarded,
        notes=from_the_sources(notes),
    )
    return Formula(substitute(derived, inputs.changes), made_by=(_formula, (name, request)))


def sensitivity(
    d: Expr,
    sources: Sources,
    sorter: Demultiplexer,
    g2: Expr = 2,
    coherence: Expr = 0,
    unknown: Sequence[str] = (),
) -> Formula:
    """Derive M, per shot and squared length, for a setup that may hold symbols.

    Parameters
    ----------
    d : number or sympy.Expr
        The separation, in the unit of the waist.
    sources : Sources
    sorter : Demultiplexer
        One setup. Any of its numbers, and any entry of a matrix, may be a SymPy expression.
    g2 : number or sympy.Expr
        Each source's <a†² a²>/<a† a>²: 2 for thermal light, 1 for a laser of random phase,
        0 for a single emitter.
    coherence : complex number or sympy.Expr
        mu in <a+† a-> = mu brightness sqrt(1 - imbalance²), for thermal sources at ±r0.
    unknown : sequence of str
        Parameters that are fitted too, as for `symsr.sensitivity`.

    Returns
    -------
    Formula
        Its arguments are the setup's symbols, in alphabetical order. Its `description` says
        where its kernel loses digits.
    """
    return _formula("M", (d, sources, sorter, g2, coherence, parameter_names("unknown", unknown)))


def coefficients(
    d: Expr,
    sources: Sources,
    sorter: Demultiplexer,
    g2: Expr = 2,
    coherence: Expr = 0,
    unknown: Sequence[str] = (),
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
    names = parameter_names("unknown", unknown)
    return _formula("coefficients", (d, sources, sorter, g2, coherence, names))


class MomentFormulas:
    """The formulas of `symsr.Moments`, in reading units."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self.mean, self.derivative = _formula("mean", request), _formula("derivative", request)

    @functools.cached_property
    def covariance(self) -> Formula:
        """Of shape (K, K), or (1,) for one detector. It is derived on first use."""
        return _formula("covariance", self._request)

    def __reduce__(self) -> tuple[type["MomentFormulas"], tuple[Request]]:
        return MomentFormulas, (self._request,)


def moments(
    d: Expr, sources: Sources, sorter: Demultiplexer, g2: Expr = 2, coherence: Expr = 0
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
    return MomentFormulas((d, sources, sorter, g2, coherence, ()))
