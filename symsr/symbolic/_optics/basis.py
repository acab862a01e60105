"""Kernels for a user's own overlaps, checked against mpmath."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from symsr._algebra.derived import Derived
from symsr._algebra.entire import entire
from symsr._algebra.evaluation.evaluator import Evaluator
from symsr._algebra.evaluation.interpreter import compile_form
from symsr._algebra.evaluation.multiprecision import Number, decades, exact, mp, working
from symsr._algebra.forms import DerivationError, Expr, Form, column
from symsr._algebra.series.lazy import small, taylor
from symsr._algebra.symbols import angle, brightness, imbalance, reals, separation, waist
from symsr._codegen.python import kernels
from symsr._common.checks import Array, Floats
from symsr._setups.optics import Basis
from symsr.derivations import quantum
from symsr.derivations.optics import at_x, at_y, derivative_orders

from .singularities import stable_derivatives

_TOLERANCE = 1e-11  # of a kernel's error, relative to the largest of its six entries
_ROUNDING = 1e-9  # the excess of collected light that rounded coefficients may explain
# Where each kernel is compared with mpmath: on and near both axes, and well away from them.
_PROBES = [*itertools.product((0.0, 1e-7, -0.013, 0.31), repeat=2)]
_PROBES += [(0.9, -0.6), (-1.7, 2.3), (3.1, 0.4)]


def _with_derivatives(k: int, overlap: Expr) -> Derived:
    """The formula for the value, gradient and Hessian of the k-th overlap."""
    entries = (overlap.diff(*v) if v else overlap for v in derivative_orders(at_x, at_y))
    plain = Form(column(*entries))
    if plain.value.has(sp.Derivative, sp.DiracDelta):
        raise ValueError(f"overlap {k} must be a smooth function of the position")
    text = f"Value, gradient and Hessian of overlap {k}, lengths in waists."
    stable = stable_derivatives(overlap)
    return Derived(f"overlap{k}", text, plain, stable, (at_x, at_y), inner=True, foreign=True)


class OverlapBasis(Basis):
    """The modes of an `Optics`: their kernels, their values in mpmath, and the quantum bound."""

    name, label = "custom", "M"

    def __init__(self, overlaps: Sequence[Expr], autocorrelation: Expr = None) -> None:
        self.expressions, self.autocorrelation = overlaps, autocorrelation
        self.limit = self.default_index = len(overlaps) - 1
        self.rule = f"0 <= n <= {self.limit} and m = 0"
        self.derived = [_with_derivatives(k, entire(e)) for k, e in enumerate(overlaps)]
        # The highest power in a denominator tells how many digits cancel near an axis.
        self._poles = [
            max((-p.exp for p in d.plain.value.atoms(sp.Pow) if p.exp.is_negative), default=0)
            for d in self.derived
        ]
        self._kernels = [kernels.load(derived) for derived in self.derived]
        self._plain = [compile_form(derived.plain, (at_x, at_y)) for derived in self.derived]

    def check(self) -> None:
        """Raise if a kernel differs from mpmath, or the modes collect more light than there is."""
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
            if power > 1 + _ROUNDING:
                raise ValueError(
                    f"the overlaps collect {power:.6g} times the light of a source at "
                    f"({x:g}, {y:g}): the modes must be orthonormal and the PSF normalised"
                )

    def overlaps(self, modes: Sequence[int], at_x: Floats, at_y: Floats) -> Sequence[Array]:
        zero = at_x * 0 + at_y * 0
        per_mode = [[entry + zero for entry in self._kernels[k](at_x, at_y)] for k in modes]
        return [np.stack(same) for same in zip(*per_mode, strict=True)]

    def _evaluate(self, k: int, x: Number, y: Number) -> list[Number]:
        def at(x: Number, y: Number) -> list[Number]:
            # Each decade closer to an axis costs a few digits, and two more per order of a pole.
            with mp.extradps(10 + int((4 + 2 * self._poles[k]) * (decades(x) + decades(y)))):
                return [mp.convert(entry) for entry in self._plain[k](x, y)]

        try:
            return at(x, y)
        except ZeroDivisionError:
            # On a removable singularity: an entry that shrinks on the way there is zero.
            tiny = mp.eps * min(abs(x) or 1, abs(y) or 1, 1)
            near, nearer = (at(x or step, y or step) for step in (tiny, tiny / 4))
            pairs = zip(near, nearer, strict=True)
            return [b if abs(b) > abs(a) / 2 else mp.zero for a, b in pairs]

    def precise(self, k: int, x: Number, y: Number) -> list[Number]:
        return self._evaluate(k, x, y)[:3]

    @functools.cached_property
    def bound(self) -> Evaluator:
        if self.autocorrelation is None:
            raise ValueError(
                "the quantum bound needs the PSF's autocorrelation: pass it to Optics.from_overlaps"
            )
        u, cosine, sine, overlap, slope = reals("u cosine sine delta slope")
        along = entire(self.autocorrelation).xreplace({at_x: u * cosine, at_y: u * sine})
        try:
            series = taylor(along.subs(u, small), 3)
            start, bandwidth = complex(sp.cancel(series[0])), sp.cancel(-2 * series[2])
        except (DerivationError, TypeError):
            raise ValueError("the autocorrelation must be smooth at zero") from None
        if along.has(sp.I) or abs(start - 1) > 1e-12 or sp.cancel(series[1]) != 0:
            raise ValueError(
                "the quantum bound needs a real, even autocorrelation that is 1 at zero"
            )
        along /= sp.cancel(series[0])
        where = {u: separation / waist, cosine: sp.cos(angle), sine: sp.sin(angle)}
        where |= {overlap: along, slope: along.diff(u)}
        plain = quantum.plain_form(overlap, slope, bandwidth / sp.cancel(series[0]), where)
        form = Form(plain.value / waist**2, plain.where)
        arguments = separation, brightness, imbalance, angle, waist
        return Evaluator(Derived("F_Q", "", form, form, arguments))

    def quantum_bound(self, *setup: ArrayLike) -> Floats:
        bound, points = self.bound, np.broadcast(*setup)
        return np.reshape([float(bound(point, 17)[0]) for point in points], points.shape)
