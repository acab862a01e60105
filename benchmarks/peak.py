"""How near the C extension comes to the processor's peak: python benchmarks/peak.py

Per instruction set, a loop of independent multiply-adds gives the peak rate of one core. The
work of a job is its least number of multiply-adds a point, counted from the loops.
"""

import subprocess
import tempfile
import timeit
from pathlib import Path

from speed import camera, everything_varies, noisy

from symsr._numeric.compiled import _loops

LOOP = """
#include <stdio.h>
#include <time.h>
typedef double lanes __attribute__((vector_size(8 * WIDTH)));
int main(int count, char **_) {
    lanes sums[12] = {0}, factor = 0.5 * count - (lanes){0};
    for (int k = 0; k < 12; k++) sums[k] += k;
    const clock_t start = clock();
    for (long step = 0; step < 20000000; step++)
        for (int k = 0; k < 12; k++) sums[k] = sums[k] * factor + factor;
    const double seconds = (double)(clock() - start) / CLOCKS_PER_SEC;
    for (int k = 1; k < 12; k++) sums[0] += sums[k];
    printf("%g %g", 12 * WIDTH * 20000000.0 / seconds, sums[0][0]);
}
"""
SETS = {"AVX-512": "-DWIDTH=8 -mavx512f", "AVX2": "-DWIDTH=4 -mavx2 -mfma", "baseline": "-DWIDTH=2"}


def sorter_work(size):
    """The crosstalk on four fields; then per detector 16 for optics, 17 terms and 25 to solve."""
    return 8 * size**2 + 58 * size


# Per pixel, each of two passes makes four terms in both forms; then 25 to solve.
JOBS = {
    "K = 9": (sorter_work(9), lambda: noisy(2)),
    "K = 9, everything varies": (sorter_work(9), lambda: everything_varies(2)),
    "K = 36": (sorter_work(36), lambda: noisy(5)),
    "K = 100": (sorter_work(100), lambda: noisy(9, count=20_000)),
    "camera 50 x 50": (2500 * (2 * 40 + 25), lambda: camera(None, 1)),
}


def peak(flags):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "loop.c").write_text(LOOP)
        subprocess.run(["cc", "-O3", *flags.split(), "loop.c"], cwd=folder, check=True)
        runs = (subprocess.check_output(Path(folder, "a.out")) for _ in range(7))
        return max(float(output.split()[0]) for output in runs)


if __name__ == "__main__":
    races = {name: (work, prepare()) for name, (work, prepare) in JOBS.items()}
    print(f"| set | peak, 1e9/s | {' | '.join(JOBS)} |\n|---|{'--:|' * (len(JOBS) + 1)}")
    for name, flags in SETS.items():
        if _loops.use(name) == name:
            rate, cells = peak(flags), []
            for work, race in races.values():
                seconds = min(timeit.repeat(race.ours, number=1, repeat=9)) / race.points
                cells.append(f"{1e6 * seconds:.3g} µs, {work / seconds / rate:.0%}")
            print(f"| {name} | {rate / 1e9:.0f} | {' | '.join(cells)} |", flush=True)
