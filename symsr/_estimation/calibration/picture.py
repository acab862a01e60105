"""The picture of a calibration: its curves through its points, and their residuals."""

from collections.abc import Sequence

import numpy as np

from symsr._charts.chart import Chart, Panel, Trace, plain
from symsr._estimation.pictures import SEPARATION, log_axes, residual_panel

from .smoothing import Smooth

_MOST_CURVES = 9  # more are hard to tell apart


def chart(smooth: Smooth, names: Sequence[str]) -> Chart:
    readings = smooth.readings
    at, variances = readings.separations, np.diagonal(readings.covariances, axis1=1, axis2=2)
    # A detector that saw no count is as uncertain as one count.
    variances = np.maximum(variances, readings.steps**2 / readings.shots[:, None])
    errors = np.sqrt(variances / readings.independent_shots[:, None])
    scale = np.where(errors > 0, errors, np.inf)
    telling = np.argsort(-np.ptp(readings.means, axis=0) / scale.mean(axis=0), kind="stable")
    chosen, fine = np.sort(telling[:_MOST_CURVES]), np.linspace(at[0], at[-1], 200)
    lines, residuals = smooth.mean(fine), (readings.means - smooth.mean(at)) / scale
    curves, points = [], []
    for colour, k in enumerate(chosen.tolist()):
        name = plain(names[k]).lstrip("_")
        curves.append(Trace(name, fine, lines[:, k], colour))
        curves.append(Trace(f"_{name}", at, readings.means[:, k], colour, "o", errors[:, k]))
        points.append(Trace(f"_{name}", at, residuals[:, k], colour, "o"))
    log = log_axes(lines[:, chosen], readings.means[:, chosen])
    panels = [
        Panel(
            "Curves through the points",
            curves,
            SEPARATION,
            "mean reading per shot",
            log=log,
            padded=True,
        ),
        residual_panel(
            "Points less curves"
            if smooth.has_spare
            else "No point is spare, so these test nothing",
            points,
            SEPARATION,
            at,
        ),
    ]
    title = f"Calibration of {len(names)} detector{'s' if len(names) > 1 else ''}"
    if len(names) > len(chosen):
        title += f" (the {len(chosen)} that tell most)"
    return Chart(title, panels)
