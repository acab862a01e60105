"""Draw a chart with Matplotlib, large enough for a slide."""

from __future__ import annotations

import importlib.util
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numpy as np

from symsr._common.checks import Array
from symsr._common.files import replacing

from .chart import Chart, Panel, Trace

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Places: TypeAlias = "Axes | Sequence[Axes | None] | Array | None"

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
# Labels hold users' text, which must never reach LaTeX.
_PLAIN: dict[Any, Any] = {"text.usetex": False, "text.parse_math": True}
_STYLE: dict[Any, Any] = _PLAIN | {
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
_BESIDE: dict[str, Any] = {"loc": "outside right center"}


def require(path: Path | None = None) -> None:
    """Fail before any work is done if the picture cannot be made."""
    if importlib.util.find_spec("matplotlib") is None:
        raise ImportError("drawing needs Matplotlib: pip install matplotlib (symsr's plot extra)")
    if path is not None and path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"cannot draw {path}: use .png, .pdf or .svg")


def _curve(axes: Axes, curve: Trace) -> None:
    colour = _PALETTE[curve.colour] if isinstance(curve.colour, int) else curve.colour
    y = np.where(np.isfinite(curve.y), curve.y, np.nan)
    if curve.style in ("o", "."):
        axes.errorbar(
            curve.x,
            y,
            curve.spread,
            fmt=curve.style,
            color=colour,
            label=curve.label,
            elinewidth=1.4,
            zorder=3,
        )
    elif curve.style in ("_", "+"):
        axes.plot(
            curve.x,
            y,
            curve.style,
            color=colour,
            label=curve.label,
            markersize=18,
            markeredgewidth=2,
        )
    else:
        width = None if curve.style == "-" else 1.6
        axes.plot(curve.x, y, curve.style, color=colour, label=curve.label, linewidth=width)
        limits = curve.limits if curve.spread is None else (y - curve.spread, y + curve.spread)
        if limits:
            axes.fill_between(curve.x, *limits, color=colour, alpha=0.25, linewidth=0)


def _panel(axes: Axes, panel: Panel, has_legend: bool) -> None:
    if image := panel.image:
        (low, high), (x, y) = image.limits, np.divide(image.sides, 2)
        colours = "RdBu_r" if low == -high else "viridis"
        shown = axes.imshow(
            image.values.T, colours, vmin=low, vmax=high, origin="lower", extent=(-x, x, -y, y)
        )
        axes.set_facecolor("0.6")  # which shows where a pixel is masked
        axes.figure.colorbar(shown, ax=axes, label=image.label)
        axes.grid(False)
    for curve in panel.curves:
        _curve(axes, curve)
    if span := panel.span:
        axes.axvspan(span.low, span.high, color=_PALETTE[1], alpha=0.15, lw=0, label=span.label)
    scales = {f"{axis}scale": "log" for axis in panel.log}
    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label, **scales)
    if panel.span:
        axes.locator_params(axis="x", nbins=4)  # the ends of a narrow interval have many digits
    axes.margins(x=0.04 if panel.padded else 0)
    if panel.y_range:
        axes.set_ylim(panel.y_range)
    if panel.ticks:
        is_crowded = len(panel.ticks) * max(map(len, panel.ticks)) > 24
        axes.set_xticks(range(len(panel.ticks)), panel.ticks, rotation=90 if is_crowded else 0)
        axes.set_xlim(-0.5, len(panel.ticks) - 0.5)
    if has_legend and axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=True, framealpha=0.85, edgecolor="none")


def _fill(figure: Figure, chart: Chart) -> None:
    panels = chart.picture or chart.panels
    count = len(panels)
    columns = 1 if count == 1 else 2 if count in (2, 4) else 3
    rows = -(-count // columns)
    width = (6.2 if count == 1 or panels[0].image else 4.8) * columns  # inches
    if chart.has_one_legend:
        width += 3.2
    figure.set_size_inches(max(width, 9), 1 + 4 * rows)
    entries: dict[str, Artist] = {}
    for k, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, k + 1)
        _panel(axes, panel, not chart.has_one_legend)
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.suptitle(chart.title)
    if chart.has_one_legend:
        figure.legend(entries.values(), entries.keys(), **_BESIDE)


def draw(chart: Chart, path: Path) -> None:
    """Draw a chart into a file, with no display."""
    require(path)
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(_STYLE):
        _fill(figure := Figure(layout="constrained"), chart)
        # Without a date, the same data gives the same file.
        stamp = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}}.get(path.suffix.lower())
        with replacing(path) as file:
            figure.savefig(file, format=path.suffix[1:].lower(), dpi=130, metadata=stamp)


def in_axes(make: Callable[[], Chart], places: Places) -> Figure:
    """Draw into a new pyplot figure, or panel by panel into a user's axes, in the user's style."""
    require()
    import matplotlib
    from matplotlib.axes import Axes

    if places is None:
        from matplotlib import pyplot

        chart = make()
        with matplotlib.rc_context(_STYLE):
            _fill(figure := pyplot.figure(layout="constrained"), chart)
        return figure
    given = list(np.array(places, object).flat)
    used = [axes for axes in given if axes is not None]
    if not used or not all(isinstance(axes, Axes) for axes in used):
        raise TypeError(f"ax must be Matplotlib Axes, or a sequence of them, not {places!r}")
    if len(given) > len(panels := make().panels):
        raise ValueError(f"ax has {len(given)} axes, but there are {len(panels)} panels")
    with matplotlib.rc_context(_PLAIN):
        for axes, panel in zip(given, panels, strict=False):
            if axes is not None:
                _panel(axes, panel, has_legend=True)
    return cast("Figure", used[0].figure.figure)
