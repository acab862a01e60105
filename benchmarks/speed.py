"""Time symsr beside the baselines, in one process: python benchmarks/speed.py [WORD ...]

The two sides take turns, each keeps its best time, and their results must agree.
"""

import os
import sys
import time

# Both sides get the same number of threads: one, unless the caller chose otherwise.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import baselines
import numpy as np

import symsr

LIGHT = {"brightness": 1.5, "imbalance": 0.3, "angle": 0.7}
OFFSET, DARK = (0.02, -0.01), 0.003
SOURCES = symsr.Sources(**LIGHT)


def separations(count):
    return np.linspace(0.01, 3, count)


def sorters(max_index, size=None, light=LIGHT):
    crosstalk = symsr.random_crosstalk(
        (max_index + 1) ** 2, 0.0017 * 9 / (max_index + 1) ** 2, size, rng=0
    )
    dense = baselines.DenseSorter(max_index, **light, offset=OFFSET, crosstalk=crosstalk, dark=DARK)
    ensemble = crosstalk if size is None else crosstalk[:, None]
    return symsr.Demultiplexer(
        max_index, offset=OFFSET, crosstalk=ensemble, dark_counts=DARK
    ), dense


def noisy(max_index, count=100_000, size=None, every=1, **changes):
    (sorter, dense), d = sorters(max_index, size, LIGHT | changes), separations(count)
    sources = symsr.Sources(**LIGHT | changes)
    return lambda: symsr.sensitivity(d, sources, sorter), lambda: dense.sweep(d[::every]), every


def ideal():
    sorter, d = symsr.Demultiplexer(20), separations(100_000)
    return (
        lambda: symsr.sensitivity(d, SOURCES, sorter),
        lambda: baselines.ideal_sum(d, 20, **LIGHT),
        1,
    )


def camera(baseline, every):
    setup, d = symsr.Camera(50), separations(1000)
    return (
        lambda: symsr.sensitivity(d, SOURCES, setup),
        lambda: baseline(d[::every], 50, *LIGHT.values()),
        every,
    )


def scalar():
    (sorter, dense), d = sorters(2), separations(2000).tolist()
    return (
        lambda: [symsr.sensitivity(one, SOURCES, sorter) for one in d],
        lambda: [dense.sensitivity(one)[0] for one in d],
        1,
    )


def covariances():
    (sorter, dense), d = sorters(2), separations(1000)
    return (
        lambda: symsr.moments(d, SOURCES, sorter).covariance.T,
        lambda: baselines.walrus_covariances(d[::10], dense).T,
        10,
    )


# Per job: its target, its number of points, and (ours, baseline, the baseline's stride).
JOBS = {
    "noisy M, K = 9": (10, 100_000, lambda: noisy(2)),
    "noisy M, K = 36": (20, 100_000, lambda: noisy(5, every=4)),
    "noisy M, K = 100": (30, 100_000, lambda: noisy(9, every=20)),
    "noisy M, K = 9, brightness 1e4": (None, 100_000, lambda: noisy(2, brightness=1e4)),
    "500 matrices x 200 separations, K = 9": (10, 100_000, lambda: noisy(2, 200, 500)),
    "ideal M, Q = 20": (10, 100_000, ideal),
    "camera 50 x 50, dense solve": (2000, 1000, lambda: camera(baselines.camera_dense, 250)),
    "camera 50 x 50, Woodbury": (5, 1000, lambda: camera(baselines.camera_woodbury, 1)),
    "one scalar call, K = 9": (1, 2000, scalar),
    "moments, K = 9, The Walrus": (None, 1000, covariances),
}


def timed(function):
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def main(words):
    print(
        "| job | symsr, µs per point | baseline, µs per point | ratio | target "
        "|\n|---|--:|--:|--:|--:|"
    )
    for name, (target, points, prepare) in JOBS.items():
        if words and not any(word in name for word in words):
            continue
        ours, theirs, every = prepare()
        runs = [(timed(ours), timed(theirs)) for _ in range(7)]
        np.testing.assert_allclose(
            np.asarray(runs[0][0][1])[..., ::every], runs[0][1][1], rtol=1e-6, atol=1e-12
        )
        fast, slow = (1e6 * min(run[k][0] for run in runs) / points for k in range(2))
        slow *= every
        print(
            f"| {name} | {fast:.3g} | {slow:,.{0 if slow > 100 else 2}f} | "
            f"{slow / fast:,.1f} | {target or ''} |",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1:])
