"""Pictures of a user's own results: an estimate and a track."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from symsr._charts.chart import Chart, Panel, Picture, Span, Trace, plain, with_unit
from symsr._common.checks import Floats
from symsr._common.rounding import between, with_error

from .fits import Fits, Means
from .notices import BAD_FIT

_MOST_NAMES = 16  # of detectors, along one axis
_MEASURED, _FITTED = 1, 0  # colours
SEPARATION, _RESIDUAL = "separation d", "residual (standard errors)"


class Result(Protocol):
    """What is drawn of an `Estimate`, which imports this module for its `plot`."""

    @property
    def separation(self) -> float: ...
    @property
    def standard_error(self) -> float: ...
    @property
    def p_value(self) -> float: ...
    @property
    def shots(self) -> int: ...
    @property
    def alternatives(self) -> tuple[float, ...]: ...
    @property
    def is_upper_limit(self) -> bool: ...
    @property
    def _fits(self) -> Fits: ...
    @property
    def _index(self) -> int: ...


def log_axes(*values: Floats) -> str:
    """For `Panel.log`: y, if the faint detectors would otherwise lie on the axis."""
    low, high = min(map(np.min, values)), max(map(np.max, values))
    return "y" if 0 < 30 * low < high else ""


def _guide(y: float, x: Floats, style: str) -> Trace:
    """A horizontal line across the range of `x`."""
    return Trace("_", np.array([x.min(), x.max()]), np.full(2, y), "grey", style)


def residual_panel(title: str, curves: list[Trace], x_label: str, x: Floats) -> Panel:
    reach = 1.15 * max(3, *(float(abs(curve.y).max()) for curve in curves))
    guides = [_guide(0, x, "--"), _guide(-2, x, ":"), _guide(2, x, ":")]
    return Panel(title, guides + curves, x_label, _RESIDUAL, (-reach, reach), padded=True)


def _few_means(means: Means, names: Sequence[str]) -> Panel:
    x = np.arange(len(names), dtype=float)
    curves = [
        Trace("fitted", x, means.fitted, _FITTED, "_"),
        Trace("measured", x, means.measured, _MEASURED, "o", means.errors),
    ]
    panel = Panel("Means", curves, "detector", "mean reading per shot", ticks=names)
    # A detector that saw nothing has no place on a logarithmic axis; its residual is still shown.
    lit = np.r_[means.measured, means.fitted][np.tile(means.measured != 0, 2)]
    if lit.size and log_axes(lit):
        return replace(panel, log="y", y_range=(lit.min() / 5, lit.max() * 3))
    return panel


def _many_means(means: Means) -> Panel:
    ends = np.array([means.fitted.min(), means.fitted.max()])
    curves = [
        Trace("detectors", means.fitted, means.measured, _MEASURED, "."),
        Trace("a perfect fit", ends, ends, _FITTED, "--"),
    ]
    return Panel("Means", curves, "fitted mean reading", "measured mean reading", padded=True)


def _images(means: Means, p_value: float, unit: str | None) -> list[Panel]:
    """The mean frame, the fit and the residuals, with the two sources marked."""
    assert means.sensor
    is_used, sides, sources = means.sensor

    def frame(values: Floats) -> Floats:
        whole = np.full(is_used.shape, np.nan)
        whole[is_used] = values
        return whole

    both, most = np.r_[means.measured, means.fitted], max(3.0, abs(means.residuals).max())
    scale = "mean reading per shot", (both.min(), both.max())
    shown = {
        "Frame": (means.measured, scale),
        "Fit": (means.fitted, scale),
        f"Residuals: p = {p_value:.2g}": (means.residuals, (_RESIDUAL, (-most, most))),
    }
    marks = Trace("_sources", sources.real, sources.imag, _FITTED, "+")
    x, y = with_unit("x", unit), with_unit("y", unit)
    return [
        Panel(title, [marks], x, y, image=Picture(frame(values), sides, *colours))
        for title, (values, colours) in shown.items()
    ]


def _interval(result: Result, level: float) -> tuple[float, float]:
    """Without the warning of `Estimate.interval`: the picture shows if it is cut off."""
    return result._fits.interval(result._index, level)[:2]


def _misfit(result: Result, level: float, unit: str | None) -> Panel:
    low, high = _interval(result, level)
    width, rivals = high - low, result.alternatives
    parts = [
        np.linspace(low - width / 2, high + width / 2, 41),
        np.r_[low, result.separation, high],
    ]
    if rivals:
        parts += [np.linspace(d - 2 * width, d + 2 * width, 31) for d in rivals]
        parts.append(np.linspace(min(low, *rivals), max(high, *rivals), 61))
    d = np.unique(np.concatenate(parts).clip(*result._fits.range))
    with np.errstate(all="ignore"):
        misfit = result._fits.misfit(result._index, d)
    # Near zero, the two ends may have different limits.
    limits = result._fits.intervals(level).limits[result._index]
    sides = np.array([d[0], result.separation, result.separation, d[-1]])
    limit = float(limits.max())
    curves = [
        Trace("_misfit", d, misfit, _MEASURED),
        Trace(f"{100 * level:g}% limit", sides, np.repeat(limits, 2), "grey", ":"),
    ]
    if rivals:
        # On this scale a valley may be as thin as a line.
        fits = np.array([result.separation, *rivals])
        curves.append(Trace("equally good fits", fits, 0 * fits, _FITTED, "o"))
    return Panel(
        f"{100 * level:g}% interval: {plain(between(low, high, unit))}",
        curves,
        with_unit(SEPARATION, unit),
        "misfit (χ²)",
        (-0.1 * limit, 4 * limit),
        padded=bool(rivals),
        span=Span("_interval", low, high),
    )


def estimate(result: Result, level: float = 0.95, unit: str | None = None) -> Chart:
    with np.errstate(all="ignore"):
        means = result._fits.means(result._index)
    x = np.arange(len(means.measured), dtype=float)
    are_few = len(x) <= _MOST_NAMES
    names = [plain(name) for name in means.names] if are_few else []
    residuals = residual_panel(
        f"Residuals: p = {result.p_value:.2g}",
        [Trace("_residuals", x, means.residuals, _MEASURED, "o" if are_few else ".")],
        "detector",
        np.array([-0.5, len(x) - 0.5]),
    )
    found = with_error(result.separation, result.standard_error, unit).replace("+/-", "±", 1)
    found = "Unresolved" if result.is_upper_limit else f"d = {plain(found)}"
    panels = [
        _few_means(means, names) if are_few else _many_means(means),
        replace(residuals, ticks=names),
        _misfit(result, level, unit),
    ]
    title = f"{found}, from {result.shots} shot{'s' if result.shots > 1 else ''}"
    if result.p_value < BAD_FIT:
        title = f"The setup does not explain the counts: do not trust {found}"
    picture = [*_images(means, result.p_value, unit), panels[-1]] if means.sensor else None
    return Chart(title, panels, picture, has_one_legend=False)


def track(results: Sequence[Result], level: float, unit: str | None) -> Chart:
    """Each estimate holds for its whole window, so it is drawn as a step."""
    edges = np.repeat(np.cumsum([0, *(one.shots for one in results)]), 2)[1:-1]
    rows = [(one.separation, *_interval(one, level)) for one in results]
    # A window without light is left as a gap.
    is_lit = np.isfinite([[one.standard_error] for one in results])
    d, low, high = np.repeat(np.where(is_lit, rows, np.nan), 2, axis=0).T
    curves = [
        Trace(
            f"estimate, with its {100 * level:g}% interval", edges, d, _MEASURED, limits=(low, high)
        )
    ]
    if poor := [k for k, one in enumerate(results) if one.p_value < BAD_FIT]:
        middles = edges.reshape(-1, 2).mean(axis=1)
        curves.append(Trace("the setup does not fit", middles[poor], d[::2][poor], _FITTED, "o"))
    panel = Panel("", curves, "time (shots)", with_unit(SEPARATION, unit))
    return Chart(
        f"Separation in windows of {results[0].shots} shots", [panel], has_one_legend=False
    )
