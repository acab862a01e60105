"""Time and peak memory of the commands on large files: the figures in docs/speed.md.

python benchmarks/files.py [PIXELS ...]     # the cameras to calibrate; by default 10 and 30
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import symsr

KNOWN = (0.2, 0.4, 0.6, 0.8, 1.0)
# A child starts with its parent's peak memory, so a small process stands between.
MEASURED = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def report(label, *arguments):
    start = time.perf_counter()
    command = [sys.executable, "-c", MEASURED, sys.executable, *arguments]
    peak = int(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    print(f"{label:<48}{time.perf_counter() - start:8.1f} s{peak / 1024:8.0f} MB", flush=True)


def text_files():
    rng, load = np.random.default_rng(0), "import symsr; symsr.load_counts('c.csv')"
    for rows, tail in ((300, ""), (300, "," * 1000), (2_000_000, ""), (8_000_000, "")):
        counts = rng.poisson([12, 0.3, 1, 0.1], (rows, 4))
        np.savetxt("c.csv", counts, "%d", ",", newline=tail + "\n")
        size = Path("c.csv").stat().st_size / 1e6
        report(f"read {rows} rows, {len(tail)} empty columns, {size:.1f} MB", "-c", load)


def calibration(pixels):
    sources = symsr.Sources(2000, angle=0.3, temporal_modes=np.inf)
    camera = symsr.Camera(pixels, dark_counts=0.5)
    for seed, d in enumerate((*KNOWN, 0.5)):
        shots = 3 * pixels**2 if d in KNOWN else 300
        np.save(f"{d}.npy", symsr.simulate(d, sources, camera, shots, seed))
    known, name = [f"{d}={d}.npy" for d in KNOWN], f"{pixels} x {pixels}"
    report(f"calibrate {name}", "-m", "symsr", "calibrate", *known, "--out", "c.json")
    label = f"estimate {name}, {Path('c.json').stat().st_size / 1e6:.0f} MB of JSON"
    report(label, "-m", "symsr", "estimate", "0.5.npy", "--calibration", "c.json")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        text_files()
        for pixels in map(int, sys.argv[1:] or (10, 30)):
            calibration(pixels)
