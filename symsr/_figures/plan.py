"""The picture for planning a measurement: the error on d against d."""

from collections.abc import Mapping

import numpy as np

from symsr._charts.chart import Chart, Panel, Trace, plain, with_unit
from symsr._common.checks import Floats
from symsr._common.rounding import length


def plan(
    name: str,
    d: Floats,
    sensitivities: Mapping[str, Floats],
    limits: Mapping[str, float],
    shots: float,
    unit: str | None,
) -> Chart:
    """The error on d that each measurement will give, and where that equals d."""
    styles: dict[str, tuple[str, int | str, str]] = {
        "setup": ("this setup", 1, "-"),
        "camera": ("ideal 50 × 50 camera", 2, "-"),
        "quantum_bound": ("quantum bound", "black", "--"),
    }
    curves = []
    for key, sensitivity in sensitivities.items():
        label, colour, style = styles[key]
        if not sensitivity.any():
            label += ": no sensitivity"
        with np.errstate(divide="ignore"):
            curves.append(Trace(label, d, 1 / np.sqrt(shots * sensitivity), colour, style))
        if np.isfinite(limit := limits.get(key, np.inf)):
            at, label = np.array([limit]), f"d_min = {plain(length(limit, unit, 3))}"
            curves.append(Trace(label, at, at, colour, "o"))
    errors = np.concatenate([curve.y[np.isfinite(curve.y)] for curve in curves] + [d[-1:]])
    top = 30 * max(errors.min(), *(limit for limit in limits.values() if np.isfinite(limit)), 0)
    curves.append(Trace("error = separation", d, d, "grey", ":"))
    labels = with_unit("separation d", unit), with_unit("standard error of d", unit)
    panel = Panel("", curves, *labels, (errors.min() / 2, top), "xy")
    return Chart(f"{plain(name)}: the error after {shots:g} shots", [panel])
