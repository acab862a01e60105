"""The eight data figures of Sorelli et al., from their captions. Lengths are in waists."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from symsr._charts.chart import Chart, Panel, Trace, band
from symsr._common.checks import Array
from symsr._quantities.moments import coefficients, sensitivity
from symsr._quantities.resolution import min_resolvable_distance
from symsr._setups.camera import Camera
from symsr._setups.crosstalk import random_crosstalk
from symsr._setups.measurement import Measurement
from symsr._setups.sorter import Demultiplexer
from symsr._setups.sources import Sources
from symsr.generated import continuum, expansions, limit, resolution

X_LABEL, M_LABEL = r"$x = d/2w$", r"$w^2 M\,/\,2N\kappa$"
DIAGONAL, MATRICES = np.pi / 4, 500
BRIGHTNESS, PROBABILITY, SIGMA, SHIFT = 1.5, 0.0017, 0.001, 0.02
SOURCES = Sources(BRIGHTNESS, angle=DIAGONAL)
_NOISES = {
    "(a) misalignment": {"offset"},
    "(b) crosstalk": {"crosstalk"},
    "(c) dark counts": {"dark_counts"},
    "(d) all three": {"offset", "crosstalk", "dark_counts"},
}


def _offset(direction: float = DIAGONAL) -> tuple[float, float]:
    return SHIFT * np.cos(direction), SHIFT * np.sin(direction)


@functools.lru_cache(maxsize=4)
def _ensemble(max_index: int, probability: float, seed: int) -> Array:
    return random_crosstalk((max_index + 1) ** 2, probability, (MATRICES, 1), seed)


def _noisy(
    max_index: int,
    noises: set[str],
    seed: int,
    dark: float = 2 * BRIGHTNESS * SIGMA,
    probability: float = PROBABILITY,
) -> Demultiplexer:
    options = {
        "offset": _offset(),
        "dark_counts": dark,
        "crosstalk": _ensemble(max_index, probability, seed),
    }
    return Demultiplexer(max_index, **{name: options[name] for name in noises})  # type: ignore[arg-type]


def _relative(x: Array, sources: Sources, measurement: Measurement) -> Any:
    return sensitivity(2 * x, sources, measurement) / (2 * sources.brightness)


def _single(title: str, curves: list[Trace], y_range: tuple[float, float] = (0, 1.05)) -> Chart:
    return Chart(title, [Panel("", curves, X_LABEL, M_LABEL, y_range)])


def _small_law(label: str, x: Array, imbalance: float, colour: Any) -> Trace:
    near = x[x <= 0.4]
    law = continuum.M_DI_small(2 * near, BRIGHTNESS, imbalance, 1) / (2 * BRIGHTNESS)
    return Trace(label, near, law, colour, "--")


def camera_brightness(seed: int) -> Chart:
    x, curves = np.linspace(0, 1.6, 161), []
    for k, level in enumerate((0.01, 1.5, 10, 100)):
        values = _relative(x, Sources(level, angle=DIAGONAL), Camera())
        curves.append(Trace(rf"$N\kappa = {level:g}$", x, values, k))
    curves.append(_small_law("small-$x$ law", x, 0, "black"))
    return _single("Direct imaging of equal sources", curves)


def camera_imbalance(seed: int) -> Chart:
    x, curves = np.linspace(0, 1.6, 161), []
    for k, gamma in enumerate((0, 0.25, 0.5)):
        label = rf"$\gamma = {gamma:g}$"
        values = _relative(x, Sources(BRIGHTNESS, gamma, DIAGONAL), Camera())
        law_label = f"_small-$x$ law, {label}" if k else "small-$x$ law"  # once in the legend
        curves += [Trace(label, x, values, k), _small_law(law_label, x, gamma, k)]
    return _single(r"Direct imaging of unequal sources, $N\kappa = 1.5$", curves)


def mode_number(seed: int) -> Chart:
    x, panels = np.linspace(0, 2.5, 251), []
    bound = Trace(
        "quantum bound", x, limit.M_inf_equal(2 * x, BRIGHTNESS, 1) / (2 * BRIGHTNESS), style="--"
    )
    for title, angle in ((r"(a) $\theta = 0$", 0), (r"(b) $\theta = \pi/4$", DIAGONAL)):
        sources = Sources(BRIGHTNESS, angle=angle)
        curves = [
            Trace(f"$Q = {q}$", x, _relative(x, sources, Demultiplexer(q)), k)
            for k, q in enumerate((1, 2, 3, 5, 9))
        ]
        panels.append(Panel(title, [*curves, bound], X_LABEL, M_LABEL, (0, 1.05)))
    return Chart(r"Ideal sorter, equal sources, $N\kappa = 1.5$", panels)


def sorter_imbalance(seed: int) -> Chart:
    x, curves = np.linspace(0, 1.6, 161), []
    for k, gamma in enumerate((0, 0.5, 0.75, 0.9, 1)):
        values = limit.M_inf(2 * x, BRIGHTNESS, gamma, 1) / (2 * BRIGHTNESS)
        curves.append(Trace(rf"$\gamma = {gamma:g}$", x, values, k))
    return _single(r"Ideal sorter with all modes, $N\kappa = 1.5$", curves, (0.65, 1.02))


def noise_sources(seed: int) -> Chart:
    x, dark = np.linspace(0, 0.25, 201), 2 * BRIGHTNESS * SIGMA
    light = (2 * x, BRIGHTNESS, DIAGONAL, 1)
    laws = [
        expansions.M_mis(*light, *_offset()),
        expansions.M_ct(*light, 0, PROBABILITY),
        expansions.M_dc(*light, dark),
        expansions.M_ct(*light, dark, PROBABILITY),
    ]
    shared = [
        Trace(f"$Q = {q}$, ideal", x, _relative(x, SOURCES, Demultiplexer(q)), q - 1, "--")
        for q in (1, 2)
    ]
    shared.append(Trace("direct imaging", x, _relative(x, SOURCES, Camera()), 2))
    panels = []
    for (title, noises), law in zip(_NOISES.items(), laws, strict=True):
        curves = [
            band(f"$Q = {q}$", x, _relative(x, SOURCES, _noisy(q, noises, seed)), q - 1)
            for q in (1, 2)
        ]
        curves += [*shared, Trace("small-$x$ law", x, law / (2 * BRIGHTNESS), style="--")]
        panels.append(Panel(title, curves, X_LABEL, M_LABEL, (0, 1.05)))
    return Chart(r"Noisy sorter, equal sources, $N\kappa = 1.5$", panels)


def double_crossing(seed: int) -> Chart:
    x, sources, curves = np.linspace(0, 1.5, 301), Sources(10, angle=DIAGONAL), []
    for k, p in enumerate((0.0004, 0.004)):
        sorter = _noisy(2, _NOISES["(d) all three"], seed, 20 * SIGMA, p)
        curves.append(band(f"crosstalk {p:g}", x, _relative(x, sources, sorter), k))
    curves.append(Trace("direct imaging", x, _relative(x, sources, Camera()), 2))
    return _single(r"Noisy sorter ($Q = 2$) against a camera, $N\kappa = 10$", curves)


def weights(seed: int) -> Chart:
    order = [(0, 0), (0, 1), (1, 0), (1, 1), (0, 2), (2, 0), (1, 2), (2, 1), (2, 2)]

    def curves(x: Array, sorter: Demultiplexer, style: str = "-", kind: str = "") -> list[Trace]:
        by_mode = np.moveaxis(coefficients(2 * x, SOURCES, sorter), -1, 0)
        values, hidden = dict(zip(sorter.modes, by_mode, strict=True)), "_" if kind else ""
        return [
            band(f"{hidden}$m_{{{n}{m}}}${kind}", x, values[n, m], k, style)
            for k, (n, m) in enumerate(order)
            if (n, m) in values
        ]

    def panel(title: str, x: Array, max_index: int, noises: set[str]) -> Panel:
        found = curves(x, _noisy(max_index, noises, seed))
        found += curves(x, Demultiplexer(max_index), "--", ", ideal")
        if noises == {"offset"}:
            turned = Demultiplexer(1, offset=_offset(np.pi / 3))
            found += curves(x, turned, ":", r", $\theta_s = \pi/3$")
        return Panel(title, found, X_LABEL, "coefficient")

    x = np.concatenate([np.linspace(0, 0.05, 50, endpoint=False), np.linspace(0.05, 1, 96)])
    panels = [panel(title, x, 1, noises) for title, noises in list(_NOISES.items())[:3]]
    panels.append(panel("(d) misalignment, enlarged", x[:51], 1, {"offset"}))
    panels.append(panel("(e) all three, $Q = 2$", x, 2, _NOISES["(d) all three"]))
    titles = ("misalignment", "crosstalk", "dark counts", "all three, $Q = 2$")
    shown = [panels[k] for k in (3, 1, 2, 4)]
    picture = [_thinned(one, title, order) for one, title in zip(shown, titles, strict=True)]
    return Chart(r"Optimal coefficients, $N\kappa = 1.5$ (dashed: no noise)", panels, picture)


def _thinned(panel: Panel, title: str, modes: list[tuple[int, int]]) -> Panel:
    """Keep fewer curves, for a slide. At 45° the modes nm and mn have the same weight."""
    curves, labels = [], {curve.label for curve in panel.curves}
    kept = [(n, m) for n, m in modes if n >= m and f"$m_{{{n}{m}}}$" in labels]
    for colour, (n, m) in enumerate(kept):
        name = f"$m_{{{n}{m}}}$"
        label = name if n == m else f"{name}, $m_{{{m}{n}}}$"
        curves.append(replace(panel[name], label=label, colour=colour))
        if len(kept) <= 3:
            curves.append(replace(panel[f"{name}, ideal"], colour=colour))
    return replace(panel, title=title, curves=curves)


def resolvable_distance(seed: int) -> Chart:
    photons = np.geomspace(10, 1e10, 28)
    few, many = (Sources(1, angle=DIAGONAL), photons / 2), (Sources(photons / 2, angle=DIAGONAL), 1)
    shared = [
        Trace("ideal sorter", photons, resolution.d_min_ideal(1, 1, photons / 2)),
        Trace("ideal direct imaging", photons, resolution.d_min_DI(1, 1, photons / 2), 2),
    ]
    dark = [resolution.d_min_dc(s.brightness, DIAGONAL, 1, 1, shots) for s, shots in (few, many)]
    laws = [
        [resolution.d_min_mis(1, DIAGONAL, 1, *_offset(), photons / 2)],
        [resolution.d_min_ct(1, DIAGONAL, 1, PROBABILITY, photons / 2)],
        dark,
        dark,
    ]
    panels = []
    for (title, noises), found in zip(_NOISES.items(), laws, strict=True):
        sorter = _noisy(2, noises, seed, dark=1)
        curves = [
            band(label, photons, min_resolvable_distance(sources, sorter, shots), colour)
            for label, colour, (sources, shots) in (
                (r"more shots, $N\kappa = 1$", 1, few),
                (r"brighter, $\mu = 1$", 0, many),
            )
        ]
        names = ("law for more shots", "law for brighter")
        curves += [Trace(names[k], photons, law, 1 - k, "--") for k, law in enumerate(found)]
        labels = r"$N_\mathrm{det}$", r"$d_\mathrm{min}/w$"
        panels.append(Panel(title, curves + shared, *labels, (1e-5, 3), "xy"))
    return Chart("Minimal resolvable distance, $Q = 2$", panels)


# By the figures' labels in the paper's source.
FIGURES: dict[str, Callable[[int], Chart]] = {
    "M_di": camera_brightness,
    "DI_gamma": camera_imbalance,
    "M_Q": mode_number,
    "M_gamma": sorter_imbalance,
    "M_zoom": noise_sources,
    "double_cross": double_crossing,
    "coeff": weights,
    "d_min": resolvable_distance,
}
