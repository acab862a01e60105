"""Error against separation: our kernels beside the same formulas typed plainly in float64."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from symsr import precise
from symsr._algebra import symbols
from symsr._charts.chart import Chart, Panel, Trace
from symsr._codegen import catalog
from symsr._codegen.accuracy import relative_error
from symsr._codegen.python import kernels
from symsr._common.checks import Array
from symsr._quantities.moments import sensitivity
from symsr._setups.crosstalk import random_crosstalk
from symsr._setups.sorter import Demultiplexer
from symsr._setups.sources import Sources
from symsr.generated import covariance
from symsr.symbolic._formulas.compilation import kernel
from symsr.symbolic._formulas.formula import formula

_ROUNDING = 2.0**-53


def _dense(d: Array, sources: Sources, sorter: Demultiplexer) -> Array:
    """Eqs. 22 to 25 with a dense solve."""
    assert sorter.crosstalk is not None
    fields, light = [], (sources.brightness, sources.imbalance)
    at = (*np.array(sorter.modes).T, d[:, None], sources.angle, sources.waist, *sorter.offset)
    for order in range(2):
        for name in ("beta_plus", "beta_minus"):
            beta = formula(name)
            overlap = kernel(
                beta.expression.diff(symbols.separation, order), list(beta.symbols.values())
            )
            fields.append(overlap(*at) @ sorter.crosstalk.T)
    slope, eye = covariance.D(*light, *fields), np.eye(sorter.n_detectors)
    plus, minus = (f[:, None] for f in fields[:2])
    matrix = covariance.Gamma(*light, plus.mT, minus.mT, plus, minus, eye)
    matrix += eye * covariance.dark_variance_thermal(sorter.dark_counts)
    return np.asarray((slope * np.linalg.solve(matrix, slope[..., None])[..., 0]).sum(axis=1))


def _panel(title: str, d: Array, true: Any, ours: Array, plain: Array) -> Panel:
    def errors(values: Array) -> Array:
        return np.maximum(
            [relative_error(v, t) for v, t in zip(values, true, strict=True)], _ROUNDING
        )

    curves = [Trace("plain formula", d, errors(plain), 0), Trace("symsr", d, errors(ours), 1)]
    return Panel(title, curves, "$d/w$", "relative error", (3e-17, 1e-1), "xy")


def _closed_form(title: str, name: str, d: Array, *rest: float) -> Panel:
    derived, found = catalog.derive(name), formula(name)
    plain: Callable[..., Array] = kernels.load(dataclasses.replace(derived, stable=derived.plain))
    true = [found.precise(one, *rest, digits=20) for one in d]
    return _panel(title, d, true, found(d, *rest), plain(d, *rest))


def chart() -> Chart:
    d, sources = np.geomspace(1e-12, 8, 70), Sources(1.5, 0, 0.7)
    sorter = Demultiplexer(
        offset=(0.02, -0.01), crosstalk=random_crosstalk(9, 0.0017, rng=0), dark_counts=0.003
    )
    true = precise.sensitivity(d, sources, sorter, 20)
    ours, plain = sensitivity(d, sources, sorter), _dense(d, sources, sorter)
    panels = [
        _panel(r"noisy sorter, $K = 9$, $N\kappa = 1.5$", d, true, ours, plain),
        _closed_form(r"M_ideal, $Q = 2$, $N\kappa = 10^8$", "M_ideal", d, 1e8, 0.5, 0.7, 1, 2),
        _closed_form(r"F_Q, $N\kappa = 10^8$", "F_Q", d, 1e8, 0.5, 1),
    ]
    return Chart("Error of float64 against mpmath", panels)
