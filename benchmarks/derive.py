"""Time symsr.symbolic from a cold start: python benchmarks/derive.py"""

import subprocess
import sys
import time

START = """
import sympy as sp
from symsr import Demultiplexer, Sources, symbolic
d, n, dark = sp.symbols("d n dark", positive=True)
gamma, theta = sp.symbols("gamma theta", real=True)
M = symbolic.sensitivity(d, Sources({}), Demultiplexer({}, dark_counts=dark))
M.series("d", {}).latex(), M(**dict.fromkeys(M.symbols, 0.3))
"""
JOBS = {
    "HG00, HG10; brightness, dark counts; below d⁶": (5, "n", "modes=[(0, 0), (1, 0)]", 6),
    "three modes; also imbalance, angle; up to d⁶": (
        15,
        "n, gamma, theta",
        "modes=[(0, 0), (1, 0), (0, 1)]",
        7,
    ),
    "Q = 2; the same symbols; up to d⁴": (60, "n, gamma, theta", "2", 5),
}

if __name__ == "__main__":
    print("| M, its series, LaTeX and kernel | seconds | target |\n|---|--:|--:|")
    for name, (target, *settings) in JOBS.items():
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", START.format(*settings)], check=True)
        print(f"| {name} | {time.perf_counter() - start:.1f} | {target} |", flush=True)
