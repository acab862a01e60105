"""Time symsr.symbolic from a cold start: python benchmarks/derive.py"""

import subprocess
import sys
import time

START = """
import sympy as sp
from symsr import Demultiplexer, Sources, symbolic
d, n, dark = sp.symbols("d n dark", positive=True)
gamma, theta, s = sp.symbols("gamma theta s", real=True)
line = [(k, 0) for k in range(6)]
M = symbolic.sensitivity(d, {}, Demultiplexer({}))
M(**dict.fromkeys(M.symbols, 0.3)), {}
"""
ALL, SERIES = "Sources(n, gamma, theta)", "M.series('d', {}).latex()".format
JOBS = {
    "HG00, HG10; brightness, dark counts; series below d⁶": (
        5, "Sources(n)", "modes=line[:2], dark_counts=dark", SERIES(6),
    ),
    "three modes; also imbalance, angle; up to d⁶": (
        15, ALL, "modes=[*line[:2], (0, 1)], dark_counts=dark", SERIES(7),
    ),
    "Q = 2; the same symbols; up to d⁴": (60, ALL, "2, dark_counts=dark", SERIES(5)),
    "two modes with an offset; series in the imbalance": (
        10, "Sources(n, gamma)", "modes=line[:2], offset=(s, 0)", "M.series('gamma', 1)",
    ),
    "three sources on six modes; up to d²": (
        15, "symbolic.Scene([(n, k * d, 0) for k in (-1, 0, 1)])", "modes=line", SERIES(3),
    ),
    "ten sources on 16 modes; no series": (
        60, "symbolic.Scene([(1, k * d / 10, k * k / 100) for k in range(10)])", "3", "",
    ),
}  # fmt: skip

if __name__ == "__main__":
    print("| M, its kernel and a series | seconds | target |\n|---|--:|--:|")
    for name, (target, *settings) in JOBS.items():
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", START.format(*settings)], check=True)
        print(f"| {name} | {time.perf_counter() - start:.1f} | {target} |", flush=True)
