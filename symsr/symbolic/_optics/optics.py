"""A user's own PSF and modes."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from symsr._algebra.derived import Derived
from symsr._algebra.entire import entire
from symsr._algebra.evaluation.evaluator import Evaluator
from symsr._algebra.evaluation.interpreter import compile_form
from symsr._algebra.evaluation.multiprecision import Number, decades, exact, mp, working
from symsr._algebra.forms import DerivationError, Expr, Form, column
from symsr._algebra.series.truncated import Series, small
from symsr._algebra.symbols import angle, brightness, imbalance, named, separation, waist
from symsr._algebra.user_expressions import from_expression
from symsr._codegen.python import kernels
from symsr._common import checks
from symsr._common.checks import Array, Floats
from symsr._setups.optics import Basis, Mode
from symsr.derivations import quantum
from symsr.derivations.optics import at_x, at_y, derivative_orders

from . import integrals
from .singularities import stable_derivatives

_TOLERANCE = 1e-11
# Where each kernel is held against mpmath: on and near both axes, and well away from them.
_PROBES = [
    *itertools.product((0.0, 1e-7, -0.013, 0.31), repeat=2),
    (0.9, -0.6),
    (-1.7, 2.3),
    (3.1, 0.4),
]
_OVERLAP_ROUTE = "Work out the overlaps another way, and pass them to Optics.from_overlaps"


def _in_position(expression: Any, position: Sequence[Expr], what: str) -> Expr:
    """The expression in our own symbols for the position, with floats made exact."""
    derived = from_expression(expression, position, "overlap", what)
    if derived.plain.shape:
        raise ValueError(f"{what} must be a single expression, not a matrix")
    value = derived.plain.value.xreplace(dict(zip(derived.arguments, (at_x, at_y), strict=False)))
    return value.xreplace(
        {number: sp.nsimplify(number, rational=True) for number in value.atoms(sp.Float)}
    )


def _coordinates(symbols: Any, name: str) -> tuple[Expr, ...]:
    found = tuple(symbols) if isinstance(symbols, list | tuple) else (symbols,)
    if len(found) not in (1, 2) or not all(isinstance(s, sp.Symbol) for s in found):
        raise ValueError(f"{name} must be the SymPy symbols (x, y), or x alone")
    return found


def _listed(expressions: Any, name: str) -> list[Any]:
    if not isinstance(expressions, list | tuple) or not expressions:
        raise ValueError(f"{name} must be a non-empty list of SymPy expressions")
    return list(expressions)


class Optics(Basis):
    """A PSF and its modes, for the `optics` of a `Demultiplexer`.

    Make one with `from_fields` or `from_overlaps`. In the expressions, lengths are in units
    of the sources' `waist`. The k-th mode is called (k, 0), and all are sorted by default.

    Attributes
    ----------
    overlaps : tuple of sympy.Expr
        Each mode's overlap with the image of a source at `position`.
    position : (sympy.Symbol, sympy.Symbol)
    """

    _name, _label = "custom", "M"

    def __init__(self, overlaps: Sequence[Expr], autocorrelation: Expr = None) -> None:
        self.overlaps, self.position = tuple(overlaps), (at_x, at_y)
        self._autocorrelation = autocorrelation
        self._limit = self._default_index = len(self.overlaps) - 1
        self._rule = f"0 <= n <= {self._limit} and m = 0"
        self._derived: list[Derived] = []
        self._poles: list[Any] = []
        for k, overlap in enumerate(map(entire, self.overlaps)):
            plain = Form(
                column(*(overlap.diff(*v) if v else overlap for v in derivative_orders(at_x, at_y)))
            )
            if plain.value.has(sp.Derivative, sp.DiracDelta):
                raise ValueError(f"overlap {k} must be a smooth function of the position")
            description = f"Value, gradient and Hessian of overlap {k}, lengths in waists."
            self._derived.append(
                Derived(
                    f"overlap{k}",
                    description,
                    plain,
                    stable_derivatives(overlap),
                    self.position,
                    inner=True,
                    foreign=True,
                )
            )
            self._poles.append(
                max((-p.exp for p in plain.value.atoms(sp.Pow) if p.exp.is_negative), default=0)
            )
        self._kernels = [kernels.load(derived) for derived in self._derived]
        self._plain = [compile_form(derived.plain, self.position) for derived in self._derived]

    @classmethod
    def from_overlaps(
        cls, overlaps: Sequence[Expr], position: Expr, autocorrelation: Expr = None
    ) -> Optics:
        """Optics from the overlaps of orthonormal modes with a displaced PSF of unit norm.

        Parameters
        ----------
        overlaps : list of sympy.Expr
            Per mode, the integral of conj(mode(r)) psf(r - a); it may be complex.
        position : (sympy.Symbol, sympy.Symbol) or sympy.Symbol
            The components of a, in waists.
        autocorrelation : sympy.Expr, optional
            The integral of conj(psf(r)) psf(r - a), which the quantum bound needs.

        Returns
        -------
        Optics
            Its kernels have been checked against mpmath.
        """
        symbols = _coordinates(position, "position")
        found = [
            _in_position(e, symbols, f"overlap {k}")
            for k, e in enumerate(_listed(overlaps, "overlaps"))
        ]
        own = (
            None
            if autocorrelation is None
            else _in_position(autocorrelation, symbols, "autocorrelation")
        )
        optics = cls(found, own)
        optics._check()
        return optics

    @classmethod
    def from_fields(
        cls, psf: Expr, modes: Sequence[Expr], coordinates: Expr, timeout: float = 10.0
    ) -> Optics:
        """Optics from the amplitudes of a PSF and of orthogonal modes, by integration.

        Parameters
        ----------
        psf : sympy.Expr
        modes : list of sympy.Expr
            Like the PSF, each is normalised for you.
        coordinates : (sympy.Symbol, sympy.Symbol) or sympy.Symbol
            x and y in the image plane, in waists; x alone for a one-dimensional problem.
        timeout : float
            Seconds to allow SymPy for each integral.

        Returns
        -------
        Optics
        """
        symbols, seconds = (
            _coordinates(coordinates, "coordinates"),
            checks.scalar("timeout", timeout, 0, strict=True),
        )
        plane = sp.symbols("x y", real=True, cls=sp.Dummy)[: len(symbols)]
        names = ["the PSF", *(f"mode {k}" for k in range(len(_listed(modes, "modes"))))]
        given = (
            _in_position(e, symbols, name) for e, name in zip([psf, *modes], names, strict=True)
        )
        fields = [field.xreplace(dict(zip((at_x, at_y), plane, strict=False))) for field in given]

        def integral(first: Expr, second: Expr, what: str) -> Expr:
            try:
                with integrals.time_limit(seconds):
                    value = integrals.over_plane(sp.conjugate(first) * second, plane)
            except integrals.OutOfTime:
                raise ValueError(
                    f"SymPy did not find {what} within {seconds:g} s. {_OVERLAP_ROUTE}"
                ) from None
            if value is None:
                raise ValueError(f"SymPy finds no finite closed form for {what}. {_OVERLAP_ROUTE}")
            return value

        for k, name in enumerate(names):
            if (norm := integral(fields[k], fields[k], f"the norm of {name}")) == 0:
                raise ValueError(f"{name} is zero")
            fields[k] /= sp.sqrt(norm)
        moved = fields[0].xreplace({x: x - a for x, a in zip(plane, (at_x, at_y), strict=False)})
        overlaps = [
            integral(field, moved, f"the overlap integral of {name}")
            for field, name in zip(fields[1:], names[1:], strict=True)
        ]
        own = None
        with contextlib.suppress(ValueError):  # only the quantum bound needs it, and will say so
            own = integral(fields[0], moved, "the autocorrelation")
        for i, j in itertools.combinations(range(1, len(fields)), 2):
            if (
                abs(
                    complex(
                        integral(fields[i], fields[j], f"the product of {names[i]} and {names[j]}")
                    )
                )
                > 1e-12
            ):
                raise ValueError(f"modes must be orthogonal, but {names[i]} and {names[j]} are not")
        return cls.from_overlaps(overlaps, (at_x, at_y), own)

    @property
    def source(self) -> str:
        """The generated kernels, as the text of a Python module."""
        functions = [kernels.function_source(derived) for derived in self._derived]
        return kernels.module_source(
            "Overlap kernels, generated by symsr.", functions, "symsr.generated"
        )

    def _check(self) -> None:
        for x, y in _PROBES:
            power = 0.0
            for k, kernel in enumerate(self._kernels):
                with working(25):
                    true = np.array(self._evaluate(k, exact(x), exact(y)), complex)
                with np.errstate(all="ignore"):
                    found = np.array(kernel(np.float64(x), np.float64(y)), complex)
                if not np.all(abs(found - true) <= _TOLERANCE * abs(true).max()):
                    raise ValueError(
                        f"overlap {k} is singular, or loses its digits in float64, at the position "
                        f"({x:g}, {y:g}). Write it with besselj, jn or sinc, or as a "
                        "product of an x and a y factor"
                    )
                power += abs(true[0]) ** 2
            if power > 1 + 1e-9:
                raise ValueError(
                    f"the overlaps collect {power:.6g} times the light of a source at "
                    f"({x:g}, {y:g}): "
                    "the modes must be orthonormal and the PSF normalised"
                )

    def _modes(self, max_index: int) -> list[Mode]:
        return [(k, 0) for k in range(max_index + 1)]

    def _allows(self, mode: Mode) -> bool:
        return mode[0] >= 0 and mode[1] == 0

    def _overlaps(self, modes: Sequence[int], at_x: Floats, at_y: Floats) -> Sequence[Array]:
        zero = at_x * 0 + at_y * 0
        per_mode = [[entry + zero for entry in self._kernels[k](at_x, at_y)] for k in modes]
        return [np.stack(same) for same in zip(*per_mode, strict=True)]

    def _evaluate(self, k: int, x: Number, y: Number) -> list[Number]:
        def at(x: Number, y: Number) -> list[Number]:
            with mp.extradps(10 + int((4 + 2 * self._poles[k]) * (decades(x) + decades(y)))):
                return [mp.convert(entry) for entry in self._plain[k](x, y)]

        try:
            return at(x, y)
        except ZeroDivisionError:
            # On a removable singularity: an entry that shrinks on the way there is zero.
            tiny = mp.eps * min(abs(x) or 1, abs(y) or 1, 1)
            near, nearer = (at(x or step, y or step) for step in (tiny, tiny / 4))
            return [
                b if abs(b) > abs(a) / 2 else mp.zero for a, b in zip(near, nearer, strict=True)
            ]

    def _precise(self, k: int, x: Number, y: Number) -> list[Number]:
        return self._evaluate(k, x, y)[:3]

    @functools.cached_property
    def _bound(self) -> Evaluator:
        if self._autocorrelation is None:
            raise ValueError(
                "the quantum bound needs the PSF's autocorrelation: pass it to Optics.from_overlaps"
            )
        u, cosine, sine, overlap, slope = (
            named(name) for name in ("u", "cosine", "sine", "delta", "slope")
        )
        along = entire(self._autocorrelation).xreplace({at_x: u * cosine, at_y: u * sine})
        try:
            series = Series.of(along.subs(u, small), 12)
            start, bandwidth = complex(sp.cancel(series[0])), sp.cancel(-2 * series[2])
        except (DerivationError, TypeError):
            raise ValueError("the autocorrelation must be smooth at zero") from None
        if along.has(sp.I) or abs(start - 1) > 1e-12 or sp.cancel(series[1]) != 0:
            raise ValueError(
                "the quantum bound needs a real, even autocorrelation that is 1 at zero"
            )
        along /= sp.cancel(series[0])
        where = {
            u: separation / waist,
            cosine: sp.cos(angle),
            sine: sp.sin(angle),
            overlap: along,
            slope: along.diff(u),
        }
        plain = quantum.plain_form(overlap, slope, bandwidth / sp.cancel(series[0]), where)
        form = Form(plain.value / waist**2, plain.where)
        return Evaluator(
            Derived("F_Q", "", form, form, (separation, brightness, imbalance, angle, waist))
        )

    def _quantum_bound(self, *setup: ArrayLike) -> Floats:
        bound, points = self._bound, np.broadcast(*setup)
        return np.reshape([float(bound(point, 17)[0]) for point in points], points.shape)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Optics) and self.__reduce__() == other.__reduce__()

    def __hash__(self) -> int:
        return hash(self.overlaps)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self.overlaps, self._autocorrelation)

    def __repr__(self) -> str:
        return f"<symsr.Optics with {len(self.overlaps)} modes>"


@functools.lru_cache(maxsize=8)
def _restored(overlaps: tuple[Expr, ...], autocorrelation: Expr) -> Optics:
    """Workers unpickle a setup once per task; they compile it once."""
    return Optics(overlaps, autocorrelation)
