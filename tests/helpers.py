"""Shared setups, and a model written from the definitions, without symsr's formulas."""

import contextlib
import dataclasses
import functools
import json
import pickle
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.special import eval_hermite, factorial

import symsr
from symsr._numeric import compiled

ROOT = Path(__file__).parents[1]
REFERENCE = json.loads((ROOT / "tests" / "reference-values.json").read_text())
BENCH = json.loads((ROOT / "tests" / "data" / "benches.json").read_text())

SOURCES = symsr.Sources(brightness=1.5, imbalance=0.4, angle=0.7, waist=1.3)
NOISY = symsr.Demultiplexer(
    2, offset=(0.03, -0.02), crosstalk=symsr.random_crosstalk(9, 0.0017, rng=0), dark_counts=0.003
)


def bench_setup(case):
    """The separation, the sources and the measurement of a case in `BENCH`."""

    def given(kind):
        names = case.keys() & {field.name for field in dataclasses.fields(kind)}
        return {name: np.inf if case[name] == "inf" else case[name] for name in names}

    kind = symsr.Camera if "pixels" in case else symsr.Demultiplexer
    offset = case.get("offset_x", 0), case.get("offset_y", 0)
    readout = symsr.Readout(**given(symsr.Readout))
    measurement = kind(**given(kind), offset=offset, dark_statistics="poisson", readout=readout)
    return case["separation"], symsr.Sources(**given(symsr.Sources)), measurement


def assert_close(found, expected, rtol):
    """Entry by entry, with no absolute tolerance."""
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=0, equal_nan=False)


def assert_close_in_norm(found, expected, rtol):
    assert np.shape(found) == np.shape(expected)
    assert np.linalg.norm(np.subtract(found, expected)) <= rtol * np.linalg.norm(expected)


def numpy_route():
    """A context in which the C extension is as good as absent."""
    return mock.patch.object(compiled, "_loops", None)


def on_both_routes(test):
    """Run a test with the C extension and without. mpmath's answers serve both runs."""
    from symsr.precise import _compare

    def remembered(solve):
        known = {}

        def lookup(point, *rest):
            # mpmath's numbers do not pickle, and their repr is rounded.
            values = [getattr(value, "_mpf_", value) for value in vars(point).values()]
            key = pickle.dumps((values, rest))
            return known[key] if key in known else known.setdefault(key, solve(point, *rest))

        return lookup

    @functools.wraps(test)
    def both(*args, **kwargs):
        solvers = {name: remembered(solve) for name, solve in _compare._QUANTITIES.items()}
        with mock.patch.dict(_compare._QUANTITIES, solvers):
            has_c = symsr.backend() == "c"
            for route in (numpy_route, contextlib.nullcontext) if has_c else (numpy_route,):
                with route():
                    test(*args, **kwargs)

    return both


def hermite_gauss(n, x, waist):
    norm = (np.sqrt(np.pi / 2) * waist * 2.0**n * factorial(n)) ** -0.5
    return norm * eval_hermite(n, np.sqrt(2) * x / waist) * np.exp(-((x / waist) ** 2))


def positions(d, sources, offset):
    r0 = d / 2 * np.array([np.cos(sources.angle), np.sin(sources.angle)])
    return r0 - offset, -r0 - offset


def photons(sources):
    return sources.brightness * np.array([1 - sources.imbalance, 1 + sources.imbalance])


def sorter_fields(d, sources, sorter):
    """Overlaps by numerical integration, shape (source, detector)."""
    w = sources.waist
    x = np.arange(-12, 12, 1 / 16) * w

    def overlap(n, a):
        return hermite_gauss(n, x, w) @ hermite_gauss(0, x - a, w) * w / 16

    places = positions(d, sources, np.array(sorter.offset))
    f = np.array([[overlap(n, a) * overlap(m, b) for n, m in sorter.modes] for a, b in places])
    return f if sorter.crosstalk is None else f @ sorter.crosstalk.T


def camera_fields(d, sources, camera, order=12):
    """The two images at each pixel's quadrature nodes, times the root of the weights."""
    pitch = (camera.side or 6 * sources.waist) / camera.pixels
    nodes, weights = np.polynomial.legendre.leggauss(order)
    x = pitch * (np.arange(camera.pixels)[:, None] - (camera.pixels - 1) / 2 + nodes / 2)
    images = []
    for place in positions(d, sources, np.array(camera.offset)):
        a, b = (
            hermite_gauss(0, x - c, sources.waist) * np.sqrt(weights * pitch / 2) for c in place
        )
        images.append(np.einsum("ik,jl->ijkl", a, b).reshape(camera.pixels**2, -1))
    return np.array(images)


def by_definition(d, sources, measurement):
    """Mean and covariance of the counts, from Siegert's relation for Gaussian fields."""
    if isinstance(measurement, symsr.Camera):
        f = camera_fields(d, sources, measurement)
    else:
        f = sorter_fields(d, sources, measurement)[..., None]
    f = f * np.sqrt(photons(sources))[:, None, None]
    coherence = np.einsum("skn,tkn->kst", f.conj(), f)
    mean, dark = np.einsum("kss->k", coherence).real, measurement.dark_counts
    noise = dark + dark**2 if measurement.dark_statistics == "thermal" else dark
    bunching = np.einsum("kst,lts->kl", coherence, coherence).real
    return mean + dark, bunching + np.diag(mean + noise)


def slope(function, at, step=1e-3):
    """A central difference of fourth order."""
    near, far = (function(at + k * step) - function(at - k * step) for k in (1, 2))
    return (8 * near - far) / (12 * step)
