"""Seeded Monte Carlo of joint fits: python benchmarks/coverage.py [TRIALS] [WORD ...]

For each bench and each set of unknowns it prints how often the 95% interval holds the true
separation, and how often `p_single` falls below 0.05 and 0.01 for a single source. Words choose
the rows that hold them all.
"""

import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import symsr

MULTIPLES = (0, 0.5, 1, 2, 4, 8)  # of the resolvable distance with these unknowns
LASER = symsr.Sources(1000, 0.3, 0.6, temporal_modes=np.inf)
THERMAL = symsr.Sources(20, 0.3, 0.6)
CAMERA = symsr.Camera(11, 11 / 2.6, 10, "poisson", offset=(0.1, -0.05))
SORTER = symsr.Demultiplexer(
    2, offset=(0.1, -0.05), crosstalk=symsr.random_crosstalk(9, 0.0017, rng=0), dark_counts=0.05
)
# The sources, the measurement, and the rows of one trial.
BENCHES = {
    "camera, Poisson": (LASER, CAMERA, 10),
    "camera, thermal": (THERMAL, replace(CAMERA, dark_counts=0.2), 500),
    "sorter, Poisson": (LASER, replace(SORTER, dark_counts=2.5), 10),
    "sorter, thermal": (THERMAL, SORTER, 500),
}
FIVE = ["brightness", "angle", "imbalance", "offset"]
UNKNOWNS = {
    "brightness": ["brightness"],
    "brightness, angle": ["brightness", "angle"],
    "brightness, angle, offset": ["brightness", "angle", "offset"],
    "those and imbalance": FIVE,
    "those and dark counts, waist": [*FIVE, "dark_counts", "waist"],
}


def row(bench, unknowns, trials):
    (sources, measurement, shots), unknown = BENCHES[bench], UNKNOWNS[unknowns]
    if isinstance(measurement, symsr.Demultiplexer):
        # A sorter sees only d/w.
        unknown, unknowns = (
            [name for name in unknown if name != "waist"],
            unknowns.removesuffix(", waist"),
        )
    warnings.simplefilter("ignore")
    rng, cells, alarms = np.random.default_rng(0), [], ""
    # Equal sources give the scale where unequal ones would only shift the centroid.
    unit = max(
        symsr.min_resolvable_distance(replace(sources, imbalance=0), measurement, shots),
        symsr.min_resolvable_distance(sources, measurement, shots, unknown=unknown),
    )
    for d in unit * np.array(MULTIPLES):
        counts = symsr.simulate(d, sources, measurement, trials * shots, rng)
        results = symsr.track(counts, sources, measurement, shots, unknown=unknown)
        low, high = np.transpose([result.interval() for result in results])
        cells.append(f"{100 * np.mean((low <= d) & (d <= high)):.1f}")
        if d == 0:
            chances = np.array([result.p_single for result in results])
            alarms = f"{100 * np.mean(chances < 0.05):.1f} | {100 * np.mean(chances < 0.01):.1f}"
    return f"| {bench} | {unknowns} | {' | '.join(cells)} | {alarms} |"


if __name__ == "__main__":
    trials, words = int(sys.argv[1]) if sys.argv[1:] else 1000, sys.argv[2:]
    cases = [(b, u) for b in BENCHES for u in UNKNOWNS if all(word in f"{b} {u}" for word in words)]
    print(f"| bench | unknown | {' | '.join(map(str, MULTIPLES))} | p < 0.05 | p < 0.01 |")
    print("|---|---|" + "--:|" * (len(MULTIPLES) + 2))
    with ProcessPoolExecutor() as pool:
        for line in pool.map(row, *zip(*cases, strict=True), [trials] * len(cases)):
            print(line, flush=True)
