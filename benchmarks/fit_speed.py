"""Time the joint fit beside SciPy's least_squares: python benchmarks/fit_speed.py

The frames are drawn without symsr. SciPy minimises the Poisson deviance frame by frame, from a
start near the truth; symsr is given rough values. Each side keeps its best time.
"""

import os
import time
import warnings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
for setting in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
    os.environ.pop(setting, None)

import numpy as np  # noqa: E402
from scipy.optimize import least_squares  # noqa: E402
from scipy.special import erf, j1, xlogy  # noqa: E402

import symsr  # noqa: E402

WAIST, DARK = 2.6, 10.0  # in pixels, and photons a pixel
UNKNOWN = ["brightness", "angle", "imbalance", "offset"]
PAIR = np.array([3.0, 2500.0, 0.6, 0.3, 0.3, -0.2])  # d, then the unknowns
NODES, WEIGHTS = np.polynomial.legendre.leggauss(4)


def image(values, pixels):
    d, brightness, angle, imbalance, *offset = values
    edges, total = np.arange(pixels + 1) - pixels / 2, DARK
    for side in (1, -1):
        at = side * d / 2 * np.array([np.cos(angle), np.sin(angle)]) - offset
        x, y = np.diff(erf(np.sqrt(2) * (edges - at[:, None]) / WAIST)) / 2
        total = total + brightness * (1 - side * imbalance) * np.outer(x, y)
    return total.ravel()


def airy_image(values, pixels):
    """Each pixel's integral by 4 x 4 Gauss-Legendre nodes, which is good to 1e-7."""
    d, brightness, angle, imbalance, *offset = values
    x, total = (np.arange(pixels)[:, None] - (pixels - 1) / 2 + NODES / 2).ravel(), DARK
    for side in (1, -1):
        at = side * d / 2 * np.array([np.cos(angle), np.sin(angle)]) - offset
        r = np.hypot.outer(x - at[0], x - at[1]) / WAIST
        light = ((j1(2 * r) / r) ** 2).reshape(pixels, 4, pixels, 4) @ WEIGHTS
        total = total + brightness * (1 - side * imbalance) * (WEIGHTS @ light) / (
            4 * np.pi * WAIST**2
        )
    return total.ravel()


def sampled_airy():
    r = np.hypot.outer(*[0.5 * np.arange(-64, 64)] * 2) + 1e-12
    return symsr.SampledOptics(j1(2 * r) / r, 0.5)


def by_scipy(frame, pixels, image):
    def residuals(values):
        mean = image(values, pixels)
        deviance = 2 * (xlogy(frame, frame / mean) - frame + mean)
        return np.sign(frame - mean) * np.sqrt(np.maximum(deviance, 0))

    return least_squares(residuals, PAIR * 1.05, x_scale=[1, PAIR[1], 1, 1, 1, 1]).x[0]


def setup(pixels, optics="gaussian"):
    sources = symsr.Sources(1000, waist=WAIST, temporal_modes=np.inf)
    return sources, symsr.Camera(pixels, pixels, DARK, "poisson", optics=optics)


def best_time(function, repeats=5):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def race(job, pixels, count, ours, target, optics="gaussian"):
    model = image if optics == "gaussian" else airy_image
    frames = np.random.default_rng(0).poisson(model(PAIR, pixels), (count, pixels**2))
    mine, results = best_time(lambda: ours(frames, *setup(pixels, optics)))
    theirs, found = best_time(lambda: [by_scipy(frame, pixels, model) for frame in frames[:10]])
    for result, d in zip(results, found, strict=False):
        assert abs(result.separation - d) < 0.01 * result.standard_error
    mine, theirs = 1e3 * mine / count, 1e3 * theirs / len(found)
    figures = " | ".join(f"{value:.3g}" for value in (mine, theirs, theirs / mine, target))
    print(f"| {job}, {pixels} × {pixels} | {figures} |")


def track(frames, *setup):
    return symsr.track(frames, *setup, 1, unknown=UNKNOWN)


def one_by_one(frames, *setup):
    return [symsr.estimate(frame[None], *setup, unknown=UNKNOWN) for frame in frames]


def in_full(frame, pixels):
    result = symsr.estimate(frame[None], *setup(pixels), unknown=UNKNOWN)
    return result.interval(), result.p_single


def steps(job, d, sources, measurement, shots, unknown):
    rows, times = symsr.simulate(d, sources, measurement, shots, rng=0), [time.perf_counter()]
    result = symsr.estimate(rows, sources, measurement, unknown=unknown)
    for step in (lambda: None, result.interval, result.tolerances):
        step()
        times.append(time.perf_counter())
    cells = [job, ", ".join(unknown) or "nothing", *(f"{t:.2g}" for t in np.diff(times))]
    print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", symsr.EstimationWarning)
    print("| job | symsr, ms a frame | SciPy | ratio | target |\n|---|--:|--:|--:|--:|")
    race("track", 15, 200, track, 5)
    race("track", 48, 200, track, 5)
    race("estimate", 15, 10, one_by_one, 0.3)
    for name, optics in (("Airy", "airy"), ("sampled Airy", sampled_airy())):
        race(f"track, {name}", 15, 50, track, 1, optics)
        race(f"estimate, {name}", 15, 10, one_by_one, 1, optics)
    print(
        "\n| one frame, with its interval and p_single | a pair, s | one source, s |\n|---|--:|--:|"
    )
    for pixels in (15, 64):
        frames = [
            np.random.default_rng(0).poisson(image(PAIR * [k, 1, 1, 1, 1, 1], pixels))
            for k in (1, 0)
        ]
        times = [best_time(lambda f=frame, n=pixels: in_full(f, n), 2)[0] for frame in frames]
        print(f"| {pixels} × {pixels} | {times[0]:.2g} | {times[1]:.2g} |")
    print("\n| bench | unknown | fit, s | interval, s | tolerances, s |\n|---|---|--:|--:|--:|")
    thermal = symsr.Sources(1.5, 0.3, 0.7)
    sorter = symsr.Demultiplexer(10, offset=(0.05, 0.02), dark_counts=0.003, optics="airy")
    steps("66 Airy modes, d = 0.5 w", 0.5, thermal, sorter, 2000, UNKNOWN[:2])
    steps("66 Airy modes, d = 0.05 w", 0.05, thermal, sorter, 2000, [*UNKNOWN[:2], "offset"])
    laser = symsr.Sources(1e5, 0.3, 0.7, WAIST, np.inf)
    for unknown in ([], UNKNOWN):
        steps("512 × 512 pixels", PAIR[0], laser, setup(512)[1], 1, unknown)
