"""The optimal sorter's modes, and how its gain fades."""

import dataclasses

import numpy as np
from scipy.special import eval_hermite, factorial

import symsr
from symsr._charts.chart import Chart, Panel, Trace, band
from symsr._common.checks import Floats, Numbers

_DESIGN = 0.3
_SOURCES = symsr.Sources(20, 0.5)


def _modes(sorter: symsr.Demultiplexer) -> Panel:
    assert sorter.crosstalk is not None
    x, n = np.linspace(-3, 3, 241), np.array(sorter.modes)[:, :1]
    shapes = eval_hermite(n, np.sqrt(2) * x) * np.exp(-x * x) / np.sqrt(2.0**n * factorial(n))
    profiles = (2 / np.pi) ** 0.25 * sorter.crosstalk.real @ shapes
    light = symsr.moments(_DESIGN, _SOURCES, sorter).mean
    curves = [
        Trace(f"{photons:.3g} photons", x, y * np.sign(y[abs(y).argmax()]), k)
        for k, (photons, y) in enumerate(zip(light, profiles, strict=True))
    ]
    return Panel("the four modes", curves, "position along the axis, $x/w$", "amplitude")


def chart(seed: int) -> Chart:
    best = symsr.optimal_sorter(_DESIGN, _SOURCES)
    usual = symsr.Demultiplexer(modes=[(n, 0) for n in range(4)])
    d, chances = np.geomspace(0.03, 2, 121), np.geomspace(1e-6, 1e-2, 17)
    leaks = np.array([symsr.random_crosstalk(4, p, 200, seed) for p in chances]).swapaxes(0, 1)

    def share(at: Numbers, sorter: symsr.Demultiplexer) -> Floats:
        bound = symsr.quantum_fisher_information(at, _SOURCES)
        return symsr.sensitivity(at, _SOURCES, sorter) / bound

    away, leaky, y_label = [], [], "$M$ over the quantum bound"
    for label, sorter, style in (("this sorter", best, "-"), ("HG00 to HG30", usual, "--")):
        away.append(Trace(label, d, share(d, sorter), "black", style))
        matrices = leaks if sorter.crosstalk is None else leaks @ sorter.crosstalk
        with_leaks = dataclasses.replace(sorter, crosstalk=matrices)
        leaky.append(band(label, chances, share(_DESIGN, with_leaks), "black", style))
    panels = [
        _modes(best),
        Panel("away from the design", away, "$d/w$", y_label, log="x"),
        Panel("under crosstalk", leaky, "crosstalk probability", y_label, log="x"),
    ]
    return Chart(r"The optimal sorter for $d = 0.3\,w$, $N\kappa = 20$, $\gamma = 0.5$", panels)
