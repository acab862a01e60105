"""Camera frames of Poisson light, drawn without symsr. Lengths are in pixels."""

import numpy as np
from scipy.special import erf

import symsr

WAIST, DARK = 2.6, 10.0


def image(d, pixels=11, photons=2000, imbalance=0, angle=0.6, centre=(0, 0), waist=WAIST):
    """The mean light of a pair, as a row of pixels."""
    edges, total = np.arange(pixels + 1) - pixels / 2, 0
    for side in (1, -1):
        at = centre + side * d / 2 * np.array([np.cos(angle), np.sin(angle)])
        x, y = np.diff(erf(np.sqrt(2) * (edges - at[:, None]) / waist)) / 2
        total = total + photons / 2 * (1 - side * imbalance) * np.outer(x, y)
    return total.ravel()


def frames(light, count, seed=0, dark=DARK, flicker=0):
    rng = np.random.default_rng(seed)
    return rng.poisson(light * (1 + flicker * rng.standard_normal((count, 1))) + dark)


def setup(pixels=11, photons=2000, dark=DARK, **light):
    sources = symsr.Sources(
        photons / 2, **{"angle": 0.6, "waist": WAIST} | light, temporal_modes=np.inf
    )
    return sources, symsr.Camera(pixels, pixels, dark, "poisson")
