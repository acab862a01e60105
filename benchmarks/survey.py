"""Hold the estimator to its promises on random benches: python benchmarks/survey.py [FIRST COUNT]

Each seed draws a bench from all that the fit accepts, simulates trials on it, and fits them. The
survey fails unless:

- the search finds what a fit that starts at the truth finds;
- 95% intervals cover 94% of all trials, and no bench is significantly below 92%;
- `p_single` keeps its level for a single source, down to 1e-3;
- a tiny uncertainty gives the result of a fixed value, and a huge one that of an unknown, within
  10% in 99 of 100 trials. Some trials lie at a threshold, where any change moves a limit far.

A line is printed for each bench. To look into one, run its seed with a COUNT of 1.
"""

import functools
import os
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import replace
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy.special import j1
from scipy.stats import binom

import symsr
from symsr import Camera, Demultiplexer, Readout, SampledOptics, Sources

TRIALS = 200
MORE_SINGLES = 4  # a single source gets this many times as many again, for the tail of p_single
SLOW = 5  # benches with jitter or other optics than the Gaussian get this many times fewer
MOST_IF_SLOW = 3  # and this many fitted parameters beside d at most, or one could take ten minutes
LEVELS = (0.05, 0.01, 0.001)
SIGNIFICANT = 0.01  # the chance that a sound estimator fails one of the survey's statistical tests
NAMES = ("brightness", "angle", "imbalance", "offset", "waist", "dark_counts", "jitter")


class Bench(NamedTuple):
    """The setup's own values are the centres of the uncertain ones, and true for the others."""

    d: float
    sources: Sources
    measurement: Demultiplexer | Camera
    shots: int
    rough: dict  # the values that the fit is given for the unknowns
    uncertain: dict
    signed: bool
    mask: np.ndarray | None
    design: float | None = None

    @property
    def is_slow(self):
        has_jitter = self.measurement.jitter or "jitter" in (*self.rough, *self.uncertain)
        return bool(has_jitter or self.measurement.optics != "gaussian")

    def __str__(self):
        sources, detectors = self.sources, self.measurement
        optics = detectors.optics if isinstance(detectors.optics, str) else "sampled"
        extras = {
            "background": np.any(detectors.dark_counts),
            "readout": detectors.readout,
            "jitter": detectors.jitter,
            "signed": self.signed,
            "design": self.design,
            "mask": self.mask is not None,
        }
        return (
            f"{optics} {type(detectors).__name__} of {detectors.n_detectors}, d={self.d:.3g}, "
            f"{self.shots} x {2 * sources.brightness:.3g} photons, m={sources.temporal_modes:g}, "
            f"imbalance {sources.imbalance:.2f}, {[name for name in extras if extras[name]]}, "
            f"unknown {list(self.rough)}, uncertain {list(self.uncertain)}"
        )


def pick(rng, chances):
    """One key of a dict of chances."""
    return list(chances)[rng.choice(len(chances), p=list(chances.values()))]


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


@functools.cache
def sampled(has_modes):
    x = 0.4 * (np.arange(40) - 20)
    if not has_modes:
        r = np.hypot.outer(x, 1.2 * x) + 1e-12
        return SampledOptics(j1(2 * r) / r * np.exp(-((r / 4) ** 2)), 0.4)
    even = np.exp(-(x**2))
    lines = [even, x * even, (4 * x**2 - 1) * even]
    modes = [np.outer(lines[n], lines[m]) for n, m in [(0, 0), (1, 0), (0, 1), (1, 1), (2, 0)]]
    return SampledOptics(modes[0], 0.4, modes)


def random_sorter(rng, optics):
    index = {"gaussian": int(rng.integers(1, 4)), "airy": 2, "sinc": 3}.get(optics)
    sorter = Demultiplexer(index, optics=sampled(True) if optics == "sampled" else optics)
    size, leak = sorter.n_detectors, log_uniform(rng, 1e-4, 3e-3)
    kind = pick(rng, {"none": 0.3, "amplitudes": 0.5, "powers": 0.2})
    if kind == "amplitudes":
        return replace(sorter, crosstalk=symsr.random_crosstalk(size, leak, rng=rng))
    if kind == "powers":
        powers = np.eye(size) + leak * rng.uniform(0, 2, (size, size))
        return replace(sorter, power_crosstalk=powers / powers.sum(axis=0))
    return sorter


def random_camera(rng, optics, waist):
    pixels = int(rng.integers(4, 14 if optics == "gaussian" else 9))
    side = waist * min(pixels * rng.uniform(0.4, 1.0), 9)
    shape = (2 * pixels, 1) if optics == "sinc" else (pixels, pixels - int(rng.integers(2)))
    return Camera(shape, side, optics=sampled(False) if optics == "sampled" else optics)


def random_readout(rng, sources):
    kinds = {"none": 0.7, "ccd": 0.15, "emccd": 0.08, "counter": 0.07}
    kind = pick(rng, kinds)
    if kind == "counter" and sources.temporal_modes == np.inf:
        return Readout(dead_time=min(0.01, rng.uniform(0.02, 0.2) / sources.brightness))
    if kind == "ccd":
        return Readout(rng.uniform(0.3, 3), 100, log_uniform(rng, 0.3, 3))
    return Readout(20, 100, 0.2, 2**0.5) if kind == "emccd" else None


def value_of(name, sources, measurement):
    return np.array(getattr(sources if hasattr(sources, name) else measurement, name))


def with_values(sources, measurement, values):
    """The setup with other values of some parameters, which may be arrays."""
    ours = {name: value for name, value in values.items() if hasattr(sources, name)}
    others = {name: value for name, value in values.items() if name not in ours}
    if np.ndim(others.get("dark_counts")):
        others["dark_counts"] = others["dark_counts"][:, None]
    return replace(sources, **ours), replace(measurement, **others)


def within_domain(name, value):
    if name == "imbalance":
        return np.clip(value, -1, 1)
    return value if name in ("angle", "offset") else np.maximum(value, 0)


def natural_size(name, sources, measurement):
    """An error of this size in a parameter is a large one."""
    if name in ("brightness", "dark_counts"):
        return float(value_of(name, sources, measurement))
    sizes = {"angle": 1.0, "imbalance": 0.5, "offset": 0.2, "waist": 0.2, "jitter": 0.03}
    return sizes[name] * (1 if name in ("angle", "imbalance") else sources.waist)


def random_roles(rng, sources, measurement):
    """Rough values for the unknowns, and standard deviations for the uncertain parameters."""
    rough, uncertain, share = {}, {}, rng.uniform(0, 0.9)
    is_slow = measurement.jitter or measurement.optics != "gaussian"
    for name in rng.permutation(NAMES).tolist():
        if is_slow and len(rough) + len(uncertain) == MOST_IF_SLOW:
            break
        value, size = (f(name, sources, measurement) for f in (value_of, natural_size))
        is_absent = name in ("dark_counts", "jitter") and not value
        if is_absent or rng.random() > share:
            continue
        # A sorter sees little but d/w, so its waist cannot be unknown.
        if rng.random() < 0.35 or (name == "waist" and isinstance(measurement, Demultiplexer)):
            uncertain[name] = size * log_uniform(rng, 0.01, 0.2)
        else:
            rough[name] = within_domain(name, value + size * rng.uniform(-0.6, 0.6, value.shape))
    return rough, uncertain


def random_bench(rng):
    shots, waist = pick(rng, {1: 0.3, 5: 0.2, 30: 0.3, 200: 0.2}), log_uniform(rng, 0.01, 100)
    optics = pick(rng, {"gaussian": 0.76, "airy": 0.08, "sinc": 0.08, "sampled": 0.08})
    sources = Sources(
        log_uniform(rng, 300, 1e6) / (2 * shots),
        pick(rng, {0.0: 0.3, rng.uniform(-0.7, 0.7): 0.55, rng.uniform(0.8, 0.98): 0.15}),
        0.0 if optics == "sinc" else rng.uniform(-np.pi, np.pi),
        waist,
        pick(rng, {np.inf: 0.5, 1.0: 0.35, 10.0: 0.15}),
    )
    is_camera = rng.random() < 0.5
    measurement = random_camera(rng, optics, waist) if is_camera else random_sorter(rng, optics)
    offset = waist * pick(rng, {0: 0.2, 0.03: 0.4, 0.3: 0.4}) * rng.standard_normal(2)
    background = sources.brightness * log_uniform(rng, 1e-5, 3e-2)
    has_jitter = rng.random() < 0.15 and measurement.n_detectors < 40 and optics == "gaussian"
    measurement = replace(
        measurement,
        offset=offset * (1, optics != "sinc"),
        dark_counts=background if rng.random() < 0.75 else 0,
        dark_statistics=pick(rng, {"poisson": 0.6, "thermal": 0.4}),
        readout=random_readout(rng, sources),
        jitter=waist * rng.uniform(0.01, 0.06) if has_jitter else 0,
        jitter_draws=np.inf if sources.temporal_modes == np.inf and rng.random() < 0.3 else 1,
    )
    rough, uncertain = random_roles(rng, sources, measurement)
    if optics == "sinc":  # a slit has one dimension
        for roles in (rough, uncertain):
            roles.pop("angle", None)
    mask = None
    if measurement.n_detectors > 8 and rng.random() < 0.2:
        mask = np.arange(measurement.n_detectors) == rng.integers(1, measurement.n_detectors)
    signed = bool(sources.imbalance and rng.random() < 0.3)
    # The resolvable distance of equal sources, since unequal ones would only move the centroid.
    unit = symsr.min_resolvable_distance(replace(sources, imbalance=0), measurement, shots)
    near = min(float(unit) * log_uniform(rng, 0.5, 10), 2 * waist)
    d = pick(rng, {0.0: 0.3, near: 0.45, waist * rng.uniform(0.4, 3): 0.25})
    has_design = not (rough or uncertain) and rng.random() < 0.4
    design = (d or near) * log_uniform(rng, 0.5, 2) if has_design else None
    return Bench(d, sources, measurement, shots, rough, uncertain, signed, mask, design)


def simulated(bench, trials, rng):
    """The rows of all trials, and the true value of each parameter in each trial.

    An uncertain parameter is off by its standard deviation, anew in each trial.
    """
    setup = bench.sources, bench.measurement
    drawn = {}
    for name, deviation in bench.uncertain.items():
        centre = value_of(name, *setup)
        drawn[name] = within_domain(name, rng.normal(centre, deviation, (trials, *centre.shape)))
    rows = symsr.simulate(np.full(trials, bench.d), *with_values(*setup, drawn), bench.shots, rng)
    truth = {name: value_of(name, *setup) for name in NAMES} | drawn
    truth["offset_x"], truth["offset_y"] = np.moveaxis(truth["offset"], -1, 0)
    return rows, truth | {"separation": bench.d}


def fitted(bench, rows):
    setup = with_values(bench.sources, bench.measurement, bench.rough)
    options = {"uncertain": bench.uncertain, "signed": bench.signed, "mask": bench.mask}
    options["design"] = bench.design
    return symsr.track(rows, *setup, bench.shots, unknown=list(bench.rough), **options)


def missed(results, truth):
    """The number of trials in which a fit from the truth beats the search by over 6 in χ²."""
    names, is_lit = list(results[0].parameters), [one.standard_error < np.inf for one in results]
    start = np.column_stack([np.broadcast_to(truth[name], len(results)) for name in names])
    inference = results[is_lit.index(True)]._fits.inference
    with np.errstate(all="ignore"):
        fits = inference.problem.fit(inference.data, np.arange(sum(is_lit)), start[is_lit])
    return int(np.sum(inference.found.best.deviance - fits.deviance > 6))


def variant(bench, rng):
    """The bench with an unknown made hugely uncertain, or a fixed value made slightly so."""
    setup = bench.sources, bench.measurement
    if bench.rough and rng.random() < 0.5:
        name = rng.choice(list(bench.rough)).item()
        rough = {other: value for other, value in bench.rough.items() if other != name}
        sources, measurement = with_values(*setup, {name: bench.rough[name]})
        uncertain = bench.uncertain | {name: 1e6 * natural_size(name, *setup)}
        changes = {"sources": sources, "measurement": measurement, "rough": rough}
        return f"huge {name}", bench._replace(uncertain=uncertain, **changes)
    # An uncertain jitter of zero is left to the tests, since it is as slow as any other.
    names = [name for name in NAMES if name != "jitter" or bench.measurement.jitter]
    names = [name for name in names if name not in (*bench.rough, *bench.uncertain)]
    if bench.design or not names:
        return "none", bench
    name = rng.choice(names).item()
    tiny = 1e-9 * (natural_size(name, *setup) or 1)
    return f"tiny {name}", bench._replace(uncertain=bench.uncertain | {name: tiny})


def differing(results, others):
    """The number of trials whose error, or either limit, differs by more than 10%."""
    errors = np.array([[one.standard_error for one in some] for some in (results, others)])
    limits = np.array([[one.interval() for one in some] for some in (results, others)])
    same_limits = abs(limits[1] - limits[0]).max(axis=1) <= 0.1 * np.ptp(limits[0], axis=1)
    return int(np.sum(~(np.isclose(*errors, rtol=0.1, atol=0) & same_limits)))


class Outcome(NamedTuple):
    seed: int
    bench: Bench
    trials: int
    missed: int
    covered: int
    chances: np.ndarray  # p_single in each trial, for a single source
    variant: str
    differing: int
    seconds: float

    def __str__(self):
        alarms = [int(np.sum(self.chances <= level)) for level in LEVELS]
        of_single = f", alarms {alarms} of {self.chances.size}" if self.chances.size else ""
        return (
            f"{self.seed}: {self.bench}\n    missed {self.missed}, covered "
            f"{self.covered / self.trials:.1%} of {self.trials}{of_single}, {self.variant} differs "
            f"in {self.differing}, {self.seconds:.1f} s"
        )


def accepted_bench(rng):
    """A random bench whose separation the fit does not refuse as confounded."""
    while True:
        bench = random_bench(rng)
        try:
            fitted(bench, simulated(bench, 1, rng)[0])
        except ValueError as error:
            if "confounded" not in str(error) and "no light" not in str(error):
                raise
        else:
            return bench


def outcome(seed, trials=TRIALS):
    rng, start = np.random.default_rng(seed), time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", symsr.EstimationWarning)
        bench = accepted_bench(rng)
        trials = trials // SLOW if bench.is_slow else trials
        rows, truth = simulated(bench, trials, rng)
        results = fitted(bench, rows)
        low, high = np.transpose([one.interval() for one in results])
        chances = []
        if not bench.d:
            more = fitted(bench, simulated(bench, MORE_SINGLES * trials, rng)[0])
            chances = [one.p_single for one in results + more]
        label, other = variant(bench, rng)
        return Outcome(
            seed,
            bench,
            trials,
            missed(results, truth),
            int(np.sum((low <= bench.d) & (bench.d <= high))),
            np.array(chances),
            label,
            differing(results, fitted(other, rows)),
            time.perf_counter() - start,
        )


def failures(outcomes):
    """The promises that these outcomes break."""
    trials = sum(one.trials for one in outcomes)
    found, each = [], SIGNIFICANT / len(outcomes)  # the benches share the chance of a false failure
    if (count := sum(one.missed for one in outcomes)) > trials / 1000:
        found.append(f"the search missed the true solution in {count} of {trials} trials")
    if (share := sum(one.covered for one in outcomes) / trials) < 0.94:
        found.append(f"the intervals cover {share:.1%}")
    if (count := sum(one.differing for one in outcomes)) > trials / 100:
        found.append(f"a tiny or a huge uncertainty changed {count} of {trials} results")
    for one in outcomes:
        if binom.cdf(one.covered, one.trials, 0.92) < each:
            found.append(f"seed {one.seed} covers {one.covered / one.trials:.1%}")
    groups = {f"seed {one.seed}": (one.chances, each) for one in outcomes}
    groups["the survey"] = np.concatenate([one.chances for one in outcomes]), SIGNIFICANT
    for name, (chances, chance) in groups.items():
        for level in LEVELS:
            alarms = int(np.sum(chances <= level))
            if binom.sf(alarms - 1, chances.size, level) < chance / len(LEVELS):
                found.append(f"{name} has p_single <= {level} in {alarms} of {chances.size} trials")
    return found


def summary(outcomes):
    """A Markdown table, by kind of bench."""
    kinds = {
        "all": lambda bench: True,
        "sorters": lambda bench: isinstance(bench.measurement, Demultiplexer),
        "cameras": lambda bench: isinstance(bench.measurement, Camera),
        "thermal light": lambda bench: bench.sources.temporal_modes < np.inf,
        "nothing unknown": lambda bench: not bench.rough,
        "three or more unknown": lambda bench: len(bench.rough) > 2,
        "one source": lambda bench: not bench.d,
        "d above 0.4 w": lambda bench: bench.d > 0.4 * bench.sources.waist,
    }
    titles = ["benches", "number", "trials", "missed", "differ", "coverage, %", "lowest, %"]
    titles += [f"p ≤ {level}, %" for level in LEVELS]
    lines = [titles, ["---"] + ["--:"] * (len(titles) - 1)]
    for name, is_such in kinds.items():
        if not (some := [one for one in outcomes if is_such(one.bench)]):
            continue
        trials, chances = sum(o.trials for o in some), np.concatenate([o.chances for o in some])
        shares = sum(o.covered for o in some) / trials, min(o.covered / o.trials for o in some)
        cells = [name, len(some), trials, sum(one.missed for one in some)]
        cells.append(sum(one.differing for one in some))
        cells += [f"{100 * share:.1f}" for share in shares]
        cells += [f"{100 * np.mean(chances <= p):.2g}" if chances.size else "" for p in LEVELS]
        lines.append(cells)
    return "\n".join(f"| {' | '.join(map(str, cells))} |" for cells in lines)


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:]) if sys.argv[1:] else (30_000, 140)
    outcomes = []
    with ProcessPoolExecutor() as pool:
        for done in as_completed([pool.submit(outcome, s) for s in range(first, first + count)]):
            outcomes.append(done.result())
            print(outcomes[-1], flush=True)
    print(summary(outcomes))
    sys.exit("\n".join(failures(outcomes)) or 0)
