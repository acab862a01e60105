"""Memory and time of long sweeps, and the cost of starting: python benchmarks/footprint.py"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc

import numpy as np
from speed import SOURCES, separations, sorters

import symsr

START = """
import time
import numpy, scipy.special
start = time.perf_counter()
import symsr
symsr.sensitivity({d}, symsr.Sources(), symsr.{measurement})
print(time.perf_counter() - start)
"""


def sweeps():
    print("| sweep | points | seconds | MB beyond input and output |\n|---|--:|--:|--:|")
    for name, measurement, counts in (
        ("noisy sorter, K = 9", sorters(2)[0], (10**6, 10**7)),
        ("ideal sorter, Q = 20", symsr.Demultiplexer(20), (10**6, 10**7)),
        ("noisy sorter, Q = 30", sorters(30)[0], (10**4,)),
        ("camera, 50 x 50", symsr.Camera(50), (10**4, 10**5)),
        ("camera, 2048 x 2048", symsr.Camera(2048), (10,)),
    ):
        for count in counts:
            d = separations(count)
            start = time.perf_counter()
            symsr.sensitivity(d, SOURCES, measurement)
            seconds = time.perf_counter() - start
            tracemalloc.start()
            result = symsr.sensitivity(d, SOURCES, measurement)
            extra = tracemalloc.get_traced_memory()[1] - result.nbytes
            tracemalloc.stop()
            print(f"| {name} | {count:,} | {seconds:.2f} | {extra / 1e6:.1f} |", flush=True)


def starts():
    print("\n| first call | ms beyond importing NumPy and scipy.special |\n|---|--:|")
    with tempfile.TemporaryDirectory() as cache:
        # An installed package has its bytecode cached.
        environment = os.environ | {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
        for d, measurement in (
            (0.5, "Demultiplexer()"),
            ([0, 0.5], "Demultiplexer()"),
            (0.5, "Camera()"),
        ):
            command = [sys.executable, "-c", START.format(d=d, measurement=measurement)]
            times = [float(subprocess.check_output(command, env=environment)) for _ in range(8)]
            print(f"| `{measurement}` at d = {d} | {1e3 * np.median(times[1:]):.0f} |")


if __name__ == "__main__":
    sweeps()
    starts()
