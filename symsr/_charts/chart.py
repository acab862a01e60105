"""A figure as data, and its CSV file."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from symsr._common.checks import Array


@dataclass(frozen=True)
class Trace:
    """`spread` is one standard deviation: a band around a line, or error bars on markers.

    A label that starts with "_" stays out of the legend.
    """

    label: str
    x: Array
    y: Array
    colour: int | str = "black"  # a number picks from the palette
    style: str = "-"
    spread: Array | None = None
    limits: tuple[Array, Array] | None = None  # a band that is not symmetric


@dataclass(frozen=True)
class Span:
    """A shaded range of x."""

    label: str
    low: float
    high: float


@dataclass(frozen=True)
class Picture:
    """An image of shape (nx, ny) that fills a sensor, which is centred on the origin."""

    values: Array
    sides: tuple[float, float]
    label: str
    limits: tuple[float, float]  # of the colour scale, which diverges if they are opposite


@dataclass(frozen=True)
class Panel:
    title: str
    curves: list[Trace]
    x_label: str
    y_label: str
    y_range: tuple[float, float] | None = None
    log: str = ""  # the axes that are logarithmic
    span: Span | None = None
    ticks: Sequence[str] = ()  # the names of x = 0, 1, …
    padded: bool = False  # for markers at the ends of x
    image: Picture | None = None  # behind the curves

    def __getitem__(self, label: str) -> Trace:
        return next(curve for curve in self.curves if curve.label.lstrip("_") == label)


@dataclass(frozen=True)
class Chart:
    title: str
    panels: list[Panel]
    picture: list[Panel] | None = None  # what is drawn, if all the data would be too dense
    has_one_legend: bool = True  # else each panel has its own


def plain(text: str) -> str:
    """Escape a user's text, so that Matplotlib does not take it for mathematics."""
    return text.replace("$", r"\$")


def with_unit(label: str, unit: str | None) -> str:
    return f"{label} ({plain(unit)})" if unit else label


def band(label: str, x: Array, values: Array, colour: Any, style: str = "-") -> Trace:
    """The mean and spread of an ensemble, whose members run along the first axis, if it has one."""
    if values.ndim == 1:
        return Trace(label, x, values, colour, style)
    with np.errstate(invalid="ignore"):
        return Trace(label, x, values.mean(axis=0), colour, style, values.std(axis=0))


def as_csv(chart: Chart) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["panel", "curve", "x", "y", "standard_deviation"])
    for panel in chart.panels:
        for curve in panel.curves:
            for k, (x, y) in enumerate(zip(curve.x.tolist(), curve.y.tolist(), strict=True)):
                spread = "" if curve.spread is None or np.isinf(y) else float(curve.spread[k])
                writer.writerow([panel.title, curve.label.lstrip("_"), x, y, spread])
    return text.getvalue()
