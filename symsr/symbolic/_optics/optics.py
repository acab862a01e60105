"""A user's own PSF and modes."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Sequence
from typing import Any

import sympy as sp

from symsr._algebra.forms import Expr
from symsr._algebra.user_expressions import from_expression
from symsr._codegen.python import kernels
from symsr._common import checks
from symsr._setups.optics import OwnOptics
from symsr._setups.records import pickled_as_public
from symsr.derivations.optics import at_x, at_y

from . import integrals
from .basis import OverlapBasis

_ORTHOGONAL = 1e-12  # the largest scalar product of two modes that counts as zero
_OVERLAP_ROUTE = "Work out the overlaps another way, and pass them to Optics.from_overlaps"


def _in_position(expression: Any, position: Sequence[Expr], what: str) -> Expr:
    """The expression in our own symbols for the position, with floats made exact."""
    derived = from_expression(expression, position, "overlap", what)
    if derived.plain.shape:
        raise ValueError(f"{what} must be a single expression, not a matrix")
    value = derived.plain.value.xreplace(dict(zip(derived.arguments, (at_x, at_y), strict=False)))
    return value.xreplace({f: sp.nsimplify(f, rational=True) for f in value.atoms(sp.Float)})


def _coordinates(symbols: Any, name: str) -> tuple[Expr, ...]:
    found = tuple(symbols) if isinstance(symbols, list | tuple) else (symbols,)
    if len(found) not in (1, 2) or not all(isinstance(s, sp.Symbol) for s in found):
        raise ValueError(f"{name} must be the SymPy symbols (x, y), or x alone")
    return found


def _listed(expressions: Any, name: str) -> list[Any]:
    if not isinstance(expressions, list | tuple) or not expressions:
        raise ValueError(f"{name} must be a non-empty list of SymPy expressions")
    return list(expressions)


@pickled_as_public
class Optics(OwnOptics):
    """A PSF and its modes, for the `optics` of a `Demultiplexer`.

    Make one with `from_fields` or `from_overlaps`. In the expressions, lengths are in units
    of the sources' `waist`. The k-th mode is called (k, 0), and all are sorted by default.

    Attributes
    ----------
    overlaps : tuple of sympy.Expr
        Each mode's overlap with the image of a source at `position`.
    position : (sympy.Symbol, sympy.Symbol)
    """

    def __init__(self, overlaps: Sequence[Expr], autocorrelation: Expr = None) -> None:
        self.overlaps, self.position = tuple(overlaps), (at_x, at_y)
        self._autocorrelation = autocorrelation
        self._basis: OverlapBasis = OverlapBasis(self.overlaps, autocorrelation)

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
        listed = _listed(overlaps, "overlaps")
        found = [_in_position(e, symbols, f"overlap {k}") for k, e in enumerate(listed)]
        if autocorrelation is not None:
            autocorrelation = _in_position(autocorrelation, symbols, "autocorrelation")
        optics = cls(found, autocorrelation)
        optics._basis.check()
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
        symbols = _coordinates(coordinates, "coordinates")
        seconds = checks.scalar("timeout", timeout, 0, strict=True)
        plane = sp.symbols("x y", real=True, cls=sp.Dummy)[: len(symbols)]
        names = ["the PSF", *(f"mode {k}" for k in range(len(_listed(modes, "modes"))))]
        given = map(_in_position, [psf, *modes], itertools.repeat(symbols), names)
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
            product = integral(fields[i], fields[j], f"the product of {names[i]} and {names[j]}")
            if abs(complex(product)) > _ORTHOGONAL:
                raise ValueError(f"modes must be orthogonal, but {names[i]} and {names[j]} are not")
        return cls.from_overlaps(overlaps, (at_x, at_y), own)

    @property
    def source(self) -> str:
        """The generated kernels, as the text of a Python module."""
        functions = [kernels.function_source(derived) for derived in self._basis.derived]
        title = "Overlap kernels, generated by symsr."
        return kernels.module_source(title, functions, "symsr.generated")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Optics) and self.__reduce__() == other.__reduce__()

    def __hash__(self) -> int:
        return hash(self.overlaps)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self.overlaps, self._autocorrelation)

    def __repr__(self) -> str:
        return f"<symsr.Optics with {len(self.overlaps)} modes>"


@pickled_as_public
@functools.lru_cache(maxsize=8)
def _restored(overlaps: tuple[Expr, ...], autocorrelation: Expr) -> Optics:
    """Workers unpickle a setup once per task; they compile it once."""
    return Optics(overlaps, autocorrelation)
