"""Time symsr beside the baselines, in one process: python benchmarks/speed.py [WORD ...]

The two sides take turns, and each keeps its best time. Where they compute the same thing,
their results must agree. SYMSR_BACKEND=numpy times the NumPy route.
"""

import dataclasses
import os
import sys
import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

# Both sides get one BLAS thread, unless the caller chose otherwise, and the best BLAS kernel.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
for setting in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
    os.environ.pop(setting, None)

import baselines  # noqa: E402
import numpy as np  # noqa: E402

import symsr  # noqa: E402

LIGHT = {"brightness": 1.5, "imbalance": 0.3, "angle": 0.7}
OFFSET, DARK = (0.02, -0.01), 0.003
SOURCES = symsr.Sources(**LIGHT)
POINTS = 100_000


class Race(NamedTuple):
    """`theirs` does one in `every` of the points; `same` if the results must agree."""

    ours: Callable
    theirs: Callable
    points: int
    every: int = 1
    same: bool = True


def separations(count):
    return np.linspace(0.01, 3, count)


def sorters(max_index, size=None, light=LIGHT, offset=OFFSET, dark=DARK):
    modes = (max_index + 1) ** 2
    crosstalk = symsr.random_crosstalk(modes, 0.0017 * 9 / modes, size, rng=0)
    dense = baselines.DenseSorter(max_index, **light, offset=offset, crosstalk=crosstalk, dark=dark)
    ensemble = crosstalk if size is None else crosstalk[:, None]
    dark = dark[:, None] if np.ndim(dark) else dark
    return symsr.Demultiplexer(max_index, None, offset, ensemble, dark), dense


def noisy(max_index, every=1, size=None, count=POINTS, quantity="sensitivity", **changes):
    light, d = LIGHT | changes, separations(count)
    (sorter, dense), sources = sorters(max_index, size, light), symsr.Sources(**light)
    ours = getattr(symsr, quantity)
    return Race(
        lambda: ours(d, sources, sorter) if size else ours(d, sources, sorter).T,
        lambda: dense.sweep(d, quantity, every),
        count * (size or 1),
        every,
    )


def everything_varies(max_index, every=1):
    draw = np.random.default_rng(0).uniform
    light = {
        "brightness": 10 ** draw(-2, 6, POINTS),
        "imbalance": draw(-0.9, 0.9, POINTS),
        "angle": draw(0, 7, POINTS),
    }
    offset, d = draw(-0.1, 0.1, (POINTS, 2)), draw(0.01, 3, POINTS)
    sorter, dense = sorters(max_index, None, light, offset, draw(0, 0.01, POINTS))
    sources = symsr.Sources(**light)
    return Race(
        lambda: symsr.sensitivity(d, sources, sorter),
        lambda: dense.sweep(d, every=every),
        POINTS,
        every,
    )


def real_bench(max_index):
    """Every setting for real light and detectors at once."""
    sorter, dense = sorters(max_index)
    size, draw = sorter.n_detectors, np.random.default_rng(0).uniform
    powers = 0.8 * np.eye(size) + draw(0, 0.1 / size, (size, size))
    readout = symsr.Readout(draw(5, 10, size), 200, draw(0, 1, size), 2**0.5)
    return (
        symsr.Sources(**LIGHT, temporal_modes=10),
        dataclasses.replace(sorter, power_crosstalk=powers, readout=readout),
        baselines.RealSorter(dense, DARK, powers, 10, 2**0.5, readout.read_noise),
    )


def real(max_index, every=1):
    (*setup, dense), d = real_bench(max_index), separations(POINTS)
    return Race(
        lambda: symsr.sensitivity(d, *setup), lambda: dense.sweep(d, every=every), POINTS, every
    )


def real_scalar():
    (*setup, dense), d = real_bench(2), separations(2000).tolist()
    return Race(
        lambda: [symsr.sensitivity(one, *setup) for one in d],
        lambda: [dense.sensitivity(one)[0] for one in d],
        len(d),
    )


def real_camera():
    """Against the baseline for an ideal camera, which has less to do."""
    race, sources = camera(baselines.camera_woodbury, 1), symsr.Sources(**LIGHT, temporal_modes=10)
    readout = symsr.Readout(9, 200, np.linspace(1, 2, 2500), 2**0.5)
    setup, d = symsr.Camera(50, readout=readout), separations(race.points)
    return race._replace(ours=lambda: symsr.sensitivity(d, sources, setup), same=False)


def ideal():
    sorter, d = symsr.Demultiplexer(20), separations(POINTS)
    return Race(
        lambda: symsr.sensitivity(d, SOURCES, sorter),
        lambda: baselines.ideal_sum(d, 20, **LIGHT),
        POINTS,
    )


def camera(baseline, every):
    setup, d = symsr.Camera(50), separations(1000)
    return Race(
        lambda: symsr.sensitivity(d, SOURCES, setup),
        lambda: baseline(d[::every], 50, *LIGHT.values()),
        len(d),
        every,
    )


def aperture(optics, max_index):
    crosstalk, d = symsr.random_crosstalk(10, 0.0015, rng=0), separations(POINTS // 4)
    sorter, dense = (
        symsr.Demultiplexer(max_index, None, OFFSET, crosstalk, DARK, optics=optics),
        sorters(2)[1],
    )
    return Race(
        lambda: symsr.sensitivity(d, SOURCES, sorter), lambda: dense.sweep(d), len(d), same=False
    )


def scalar(call, same=False):
    (sorter, dense), d = sorters(2), separations(2000).tolist()
    return Race(
        lambda: [call(one, sorter) for one in d],
        lambda: [dense.sensitivity(one)[0] for one in d],
        len(d),
        same=same,
    )


def with_unknowns(race):
    """Against the baseline with nothing unknown, which has less to do."""
    sorter, unknown = sorters(2)[0], ["brightness", "angle", "imbalance", "offset"]
    if race == "scalar":
        return scalar(lambda d, m: symsr.sensitivity(d, SOURCES, m, unknown=unknown))
    d = separations(POINTS)
    return noisy(2)._replace(
        ours=lambda: symsr.sensitivity(d, SOURCES, sorter, unknown=unknown), same=False
    )


def jittering(d):
    """Against symsr itself without jitter."""
    sorter = sorters(2)[0]
    shaken = dataclasses.replace(sorter, jitter=0.02)
    ours, theirs = (
        lambda m=m: [symsr.sensitivity(one, SOURCES, m) for one in d] for m in (shaken, sorter)
    )
    return Race(ours, theirs, d.size, same=False)


def kernel():
    from symsr.generated.limit import M_inf

    d = separations(5000).tolist()
    return Race(
        lambda: [M_inf(one, 1.5, 0.3, 1.0) for one in d],
        lambda: [baselines.plain_limit(one, 1.5, 0.3, 1.0) for one in d],
        len(d),
    )


def tracking(d):
    (sorter, dense), windows = sorters(2), 500
    counts = symsr.simulate(d, SOURCES, sorter, 1000 * windows, rng=0)
    return Race(
        lambda: symsr.track(counts, SOURCES, sorter, 1000),
        lambda: [dense.sensitivity(d) for _ in range(windows)],
        windows,
        same=False,
    )


def threads():
    import dask.array as da

    sorter, d = sorters(2)[0], da.from_array(separations(8_000_000), 500_000)
    swept = d.map_blocks(symsr.sensitivity, SOURCES, sorter, dtype=float)
    return Race(lambda: swept.compute(num_workers=2), lambda: swept.compute(num_workers=1), d.size)


def covariances():
    (sorter, dense), d = sorters(2), separations(1000)
    return Race(
        lambda: symsr.moments(d, SOURCES, sorter).covariance.T,
        lambda: baselines.walrus_covariances(d[::10], dense).T,
        len(d),
        10,
    )


# Per job: its target, and how to set up the race.
JOBS = {
    "noisy M, K = 9, along d": (35, lambda: noisy(2)),
    "noisy M, K = 9, brightness 1e8": (35, lambda: noisy(2, brightness=1e8)),
    "noisy M, K = 9, everything varies": (35, lambda: everything_varies(2)),
    "noisy M, K = 36, along d": (45, lambda: noisy(5, 4)),
    "noisy M, K = 36, everything varies": (45, lambda: everything_varies(5, 4)),
    "noisy M, K = 100, along d": (65, lambda: noisy(9, 20)),
    "noisy M, K = 100, everything varies": (65, lambda: everything_varies(9, 20)),
    "real bench, K = 9": (35, lambda: real(2)),
    "real bench, K = 36": (45, lambda: real(5, 4)),
    "real bench, K = 100": (65, lambda: real(9, 20)),
    "real bench, scalar M": (8, real_scalar),
    "real bench, camera 50 x 50, Woodbury": (15, real_camera),
    "500 matrices x 200 separations, K = 9": (25, lambda: noisy(2, size=500, count=200)),
    "coefficients, K = 9": (25, lambda: noisy(2, quantity="coefficients")),
    "five unknowns, K = 9, along d": (8, lambda: with_unknowns("sweep")),
    "five unknowns, scalar M": (0.5, lambda: with_unknowns("scalar")),
    "jitter of 0.02 w, K = 9, along d": (0.01, lambda: jittering(separations(5000)[None])),
    "jitter of 0.02 w, scalar M": (0.01, lambda: jittering(separations(200))),
    "ideal M, Q = 20": (10, ideal),
    "camera 50 x 50, Woodbury": (15, lambda: camera(baselines.camera_woodbury, 1)),
    "camera 50 x 50, dense solve": (2000, lambda: camera(baselines.camera_dense, 500)),
    "Airy, 10 modes": (0.5, lambda: aperture("airy", 3)),
    "sinc, 10 modes": (0.5, lambda: aperture("sinc", 9)),
    "scalar M": (8, lambda: scalar(lambda d, m: symsr.sensitivity(d, SOURCES, m), same=True)),
    "scalar M, new Sources": (
        2,
        lambda: scalar(lambda d, m: symsr.sensitivity(d, symsr.Sources(**LIGHT), m), same=True),
    ),
    "scalar coefficients": (2, lambda: scalar(lambda d, m: symsr.coefficients(d, SOURCES, m))),
    "scalar moments": (2, lambda: scalar(lambda d, m: symsr.moments(d, SOURCES, m))),
    "kernel M_inf on floats": (0.1, kernel),
    "track, per window, d = 0.6": (0.1, lambda: tracking(0.6)),
    "track, per window, d = 0": (0.1, lambda: tracking(0.0)),
    "Dask, two threads against one": (1.6, threads),
    "moments, K = 9, The Walrus": (None, covariances),
}


def timed(function):
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def best_times(race, rounds=7):
    """Ours and theirs, in microseconds a point."""
    runs = [(timed(race.ours), timed(race.theirs)) for _ in range(rounds)]
    if race.same:
        found, expected = np.asarray(runs[0][0][1])[..., :: race.every], runs[0][1][1]
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-9)
    fast, slow = (1e6 * min(run[k][0] for run in runs) / race.points for k in range(2))
    return fast, slow * race.every


def main(words):
    warnings.simplefilter("ignore")  # of ambiguous windows, and of lost digits at the smallest d
    print(f"backend: {symsr.backend()}\n")
    print("| job | symsr, µs | baseline, µs | ratio | target |\n|---|--:|--:|--:|--:|")
    for name, (target, prepare) in JOBS.items():
        if not words or any(word in name for word in words):
            fast, slow = best_times(prepare())
            cells = [name, f"{fast:.3g}", f"{slow:.3g}", f"{slow / fast:.3g}", f"{target or ''}"]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
