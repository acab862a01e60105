"""The NumPy route against another install of symsr: python benchmarks/numpy_route.py PYTHON

PYTHON is the interpreter of that install. Any shortcuts that it has for particular sweeps are
switched off, so that general route meets general route. Each side runs twice: in a fresh
process, and after it has freed a large array, which makes glibc keep its memory.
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
from symsr._numeric import camera, sorter

for module in (camera, sorter):
    for model in (value for value in vars(module).values() if hasattr(value, "shortcut")):
        model.shortcut = lambda self, block: None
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


def timings(python, freed):
    environment = os.environ | {"SYMSR_BACKEND": "numpy"}
    command = [python, "-c", TIMINGS, str(freed)]
    return json.loads(subprocess.check_output(command, cwd=Path(__file__).parent, env=environment))


if __name__ == "__main__":
    print("| job | process | this install, µs | the other, µs | ratio |\n|---|---|--:|--:|--:|")
    for process, freed in (("in use", 16_000_000), ("fresh", 0)):
        runs = [(timings(sys.executable, freed), timings(sys.argv[1], freed)) for _ in range(3)]
        for job in runs[0][0]:
            ours, theirs = (min(run[k][job] for run in runs) for k in range(2))
            print(f"| {job} | {process} | {ours:.3g} | {theirs:.3g} | {theirs / ours:.2f} |")
