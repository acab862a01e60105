"""Seeded Monte Carlo of the estimator: python benchmarks/estimator.py [TRIALS]

Prints, per setup, the variance over 1/(shots M) and the coverage of the 95% interval.
"""

import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import symsr

SHOTS = 2000
EQUAL, UNEQUAL = symsr.Sources(1.5, 0, 0.7), symsr.Sources(1.5, 0.5, 0.7)
NOISY = symsr.Demultiplexer(
    offset=(0.02, -0.01), crosstalk=symsr.random_crosstalk(9, 0.0017, rng=0), dark_counts=0.003
)
SETUPS = {
    "ideal": (EQUAL, symsr.Demultiplexer(), 0.4),
    "noisy": (EQUAL, NOISY, 0.6),
    "noisy, imbalance 0.5": (UNEQUAL, NOISY, 0.6),
    "camera 8 x 8": (EQUAL, symsr.Camera(8), 1.2),
    "camera 8 x 8, imbalance 0.5": (UNEQUAL, symsr.Camera(8), 1.0),
}


def trials(d, sources, measurement, count):
    """The estimates, and the share of intervals that hold `d`."""
    rng = np.random.default_rng(0)
    estimates, covered = [], 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", symsr.EstimationWarning)
        for _ in range(count // 50):
            counts = symsr.simulate(d, sources, measurement, 50 * SHOTS, rng)
            for result in symsr.track(counts, sources, measurement, SHOTS):
                low, high = result.interval(0.95)
                estimates.append(result.separation)
                covered += low <= d <= high
    return np.array(estimates), covered / len(estimates)


def row(name, count):
    sources, measurement, d = SETUPS[name]
    limit = symsr.min_resolvable_distance(sources, measurement, SHOTS)
    estimates, coverage = trials(d, sources, measurement, count)
    ratio = np.mean((estimates - d) ** 2) * SHOTS * symsr.sensitivity(d, sources, measurement)
    near = [trials(k * limit, sources, measurement, count // 2)[1] for k in (0, 0.5, 1, 2, 4)]
    cells = [
        name,
        f"{d / limit:.0f}",
        f"{ratio:.3f}",
        f"{coverage:.1%}",
        ", ".join(f"{100 * c:.1f}" for c in near),
    ]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    print(
        "| setup | d / d_min | variance x shots M | coverage | % at 0, 0.5, 1, 2, 4 "
        "d_min |\n|---|--:|--:|--:|---|"
    )
    with ProcessPoolExecutor() as pool:
        number = int(sys.argv[1]) if sys.argv[1:] else 4000
        for line in pool.map(row, SETUPS, [number] * len(SETUPS)):
            print(line, flush=True)
