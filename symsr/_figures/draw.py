"""Draw a chart with Matplotlib, large enough for a slide."""

import importlib.util
from pathlib import Path
from typing import Any

import numpy as np

from symsr._files import replacing

from .chart import Chart, Panel

# Okabe and Ito's colours, which colour-blind readers can tell apart, and two more.
_PALETTE = [
    "#D55E00",
    "#0072B2",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#7A4B2A",
    "#7F7F7F",
    "#5D3A9B",
]
_STYLE: dict[Any, Any] = {
    "font.size": 14,
    "axes.titlesize": 14,
    "legend.fontsize": 12,
    "legend.frameon": False,
    "lines.linewidth": 2.2,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
}


def require(path: Path | None = None) -> None:
    """Fail before any work is done if the picture cannot be made."""
    if importlib.util.find_spec("matplotlib") is None:
        raise ImportError("drawing needs Matplotlib: pip install matplotlib (symsr's plot extra)")
    if path is not None and path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"cannot draw {path}: use .png, .pdf or .svg")


def _panel(axes: Any, panel: Panel) -> None:
    for curve in panel.curves:
        colour = _PALETTE[curve.colour] if isinstance(curve.colour, int) else curve.colour
        y = np.where(np.isfinite(curve.y), curve.y, np.nan)
        width = None if curve.style == "-" else 1.6
        axes.plot(curve.x, y, curve.style, color=colour, label=curve.label, linewidth=width)
        if curve.spread is not None:
            axes.fill_between(
                curve.x, y - curve.spread, y + curve.spread, color=colour, alpha=0.25, linewidth=0
            )
    scales = {f"{axis}scale": "log" for axis in panel.log}
    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label, **scales)
    axes.margins(x=0)
    if panel.y_range:
        axes.set_ylim(panel.y_range)


def draw(chart: Chart, path: Path) -> None:
    require(path)
    import matplotlib
    from matplotlib.figure import Figure

    count = len(chart.panels)
    columns = 1 if count == 1 else 2 if count in (2, 4) else 3
    rows = -(-count // columns)
    with matplotlib.rc_context(_STYLE):
        figure = Figure(
            figsize=(3.2 + (6.2 if count == 1 else 4.8) * columns, 1 + 4 * rows),
            layout="constrained",
        )
        entries: dict[str, Any] = {}
        for k, panel in enumerate(chart.panels):
            axes = figure.add_subplot(rows, columns, k + 1)
            _panel(axes, panel)
            handles, labels = axes.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
        figure.suptitle(chart.title)
        figure.legend(entries.values(), entries.keys(), loc="outside right center")
        # Without a date, the same data gives the same file.
        stamp = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}}.get(path.suffix.lower())
        with replacing(path) as file:
            figure.savefig(file, format=path.suffix[1:].lower(), dpi=130, metadata=stamp)
