"""The NumPy route in a fresh process and in a used one: python benchmarks/numpy_route.py

The used process has freed a large array, after which glibc keeps its memory for reuse.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

TIMINGS = """
import json, sys, timeit
import numpy as np
from speed import LIGHT, separations, sorters
import symsr

np.empty(int(sys.argv[1]), np.uint8)

def best(function, count, measurement):
    sources = symsr.Sources(**LIGHT | {"angle": np.linspace(0, 3, count)})
    d = separations(count)
    return min(timeit.repeat(lambda: function(d, sources, measurement), number=1)) / count * 1e6

print(json.dumps({
    "M, K = 9": best(symsr.sensitivity, 50_000, sorters(2)[0]),
    "M, K = 36": best(symsr.sensitivity, 10_000, sorters(5)[0]),
    "M, K = 100": best(symsr.sensitivity, 4000, sorters(9)[0]),
    "coefficients, K = 9": best(symsr.coefficients, 50_000, sorters(2)[0]),
    "M, camera 50 x 50": best(symsr.sensitivity, 500, symsr.Camera(50)),
}))
"""


def timings(freed):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("MALLOC_")}
    environment["SYMSR_BACKEND"] = "numpy"
    command = [sys.executable, "-c", TIMINGS, str(freed)]
    return json.loads(subprocess.check_output(command, cwd=Path(__file__).parent, env=environment))


if __name__ == "__main__":
    print("| job | fresh, µs a point | used | ratio |\n|---|--:|--:|--:|")
    runs = [(timings(0), timings(16_000_000)) for _ in range(3)]
    for job in runs[0][0]:
        fresh, used = (min(run[k][job] for run in runs) for k in range(2))
        print(f"| {job} | {fresh:.3g} | {used:.3g} | {used / fresh:.2f} |")
