"""Error bars under real noise, by seeded Monte Carlo: python benchmarks/real_noise.py [TRIALS]

Further arguments choose cases by their first word.

Prints, for each case with its noise declared and not, the coverage of the 95% interval, the error
bar over the true scatter, and the share of trials that warn.
"""

import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy.signal import lfilter

import symsr
from symsr import Calibration, Demultiplexer, Readout, Sources

SHOTS, D = 1000, 0.3
LASER = Sources(500, temporal_modes=np.inf)
MODES = [(0, 0), (1, 0), (2, 0)]
SORTER = Demultiplexer(modes=MODES, dark_counts=0.1, dark_statistics="poisson")
# Without HG00 a sorter cannot tell a brighter source from a larger separation so easily.
OUTER = replace(SORTER, modes=MODES[1:])
KNOWN = np.linspace(0.2, 0.4, 7)


def modelled(truth, believed, d=D, **options):
    """A trial that simulates one setup, and estimates with another."""
    return lambda rng: symsr.estimate(symsr.simulate(d, *truth, SHOTS, rng), *believed, **options)


def laser(declared):
    believed = LASER if declared else replace(LASER, temporal_modes=1)
    return modelled((LASER, OUTER), (believed, OUTER))


def counts_per_second(declared):
    truth = LASER, replace(SORTER, readout=Readout(gain=20))
    as_counts = replace(LASER, brightness=20 * 500), replace(SORTER, dark_counts=20 * 0.1)
    return modelled(truth, truth if declared else as_counts)


def with_readout(noisy, quiet):
    def case(declared):
        truth = LASER, replace(SORTER, readout=noisy)
        return modelled(truth, truth if declared else (LASER, replace(SORTER, readout=quiet)))

    return case


def with_fault(fault, **options):
    """Two modes and 2000 photons a row."""

    def case(declared):
        bright, two = replace(LASER, brightness=1000), Demultiplexer(modes=MODES[:2])
        truth = bright, replace(two, **fault)
        return modelled(truth, truth if declared else (bright, two), **options)

    return case


def power_matrix(declared):
    """The truth is a unitary sorter with new phases in each trial, behind equal sources."""
    two = replace(SORTER, modes=MODES[:2])
    believed = replace(two, power_crosstalk=[[0.998, 0.002], [0.002, 0.998]])

    def trial(rng):
        leak = np.sqrt(0.002) * np.exp(2j * np.pi * rng.random())
        truth = replace(two, crosstalk=[[0.998**0.5, -leak.conjugate()], [leak, 0.998**0.5]])
        return modelled((LASER, truth), (LASER, believed))(rng)

    return trial if declared else None


def one_spot(declared):
    """So near the axis that a third of the estimates lie beyond it."""
    halves = np.sqrt(0.5) * np.array([[1, -1], [1, 1]])
    setup = replace(LASER, imbalance=-1), Demultiplexer(modes=MODES[:2], crosstalk=halves)
    return modelled(setup, setup, d=4e-4, signed=True) if declared else None


def slow_photodiode(declared):
    def readings(d, shots, rng):
        counts = symsr.simulate(d, LASER, SORTER, shots + 200, rng)
        return lfilter([0.1], [1, -0.9], counts, axis=-2)[..., 200:, :]

    def trial(rng):
        # Each trial has a calibration of its own, whose noise is part of the error.
        calibration = Calibration(KNOWN, readings(KNOWN, 5 * SHOTS, rng))
        return calibration.estimate(readings(D, SHOTS, rng))

    return None if declared else trial


def brighter_source(declared):
    def trial(rng):
        dark = symsr.simulate(0, replace(LASER, brightness=0), OUTER, SHOTS, rng)
        counts = symsr.simulate(KNOWN, replace(LASER, brightness=50_000), OUTER, 5 * SHOTS, rng)
        new = symsr.simulate(D, replace(LASER, brightness=50_500), OUTER, SHOTS, rng)
        calibration = Calibration(KNOWN, counts, background=dark)
        return calibration.estimate(new, unknown=["brightness"] if declared else [])

    return trial


CASES = {
    "laser, 1000 photons a bin": (laser, D),
    "counts per second, 50 ms bins": (counts_per_second, D),
    "EMCCD excess noise": (with_readout(Readout(excess_noise=2**0.5), Readout()), D),
    "read noise of 10 photoelectrons": (with_readout(Readout(1, 100, 10), Readout(1, 100)), D),
    "jitter of 0.02 w": (with_fault({"jitter": 0.02}), D),
    "dead time of 22 ns in 1 ms, brightness fitted": (
        with_fault({"readout": Readout(dead_time=2.2e-5)}, unknown=["brightness"]),
        D,
    ),
    "power matrix with 0.2% leaks": (power_matrix, D),
    "one spot near the axis, signed": (one_spot, 4e-4),
    "calibration, photodiode 10 rows slow": (slow_photodiode, D),
    "calibration, source 1% brighter": (brighter_source, D),
}


def cells(name, declared, count):
    case, d = CASES[name]
    if (trial := case(declared)) is None:
        return "| |"
    rng, found = np.random.default_rng(0), []
    for _ in range(count):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = trial(rng)
            low, high = result.interval(0.95)
        found.append(
            ((result.separation - d) ** 2, result.standard_error, low <= d <= high, caught)
        )
    square, error, covered, warned = np.mean([(*one[:3], bool(one[3])) for one in found], axis=0)
    return f"{covered:.1%} | {error / np.sqrt(square):.2f} | {warned:.1%}"


if __name__ == "__main__":
    number = int(sys.argv[1]) if sys.argv[1:] else 1000
    print("| case | declared: covers | bar / scatter | warns ", end="")
    print("| undeclared: covers | bar / scatter | warns |\n|---" + "|--:" * 6 + "|")
    with ProcessPoolExecutor() as pool:
        chosen = [name for name in CASES if not sys.argv[2:] or name.split()[0] in sys.argv[2:]]
        rows = {n: [pool.submit(cells, n, k, number) for k in (True, False)] for n in chosen}
        for name, parts in rows.items():
            print(f"| {name} | {' | '.join(part.result() for part in parts)} |", flush=True)
