"""Against 25-digit results of an independent dense calculation."""

import contextlib

import mpmath
import numpy as np
import pytest
from helpers import REFERENCE, assert_close, numpy_route

import symsr

CASES = [(kind, k) for kind in ("demultiplexer", "camera") for k in range(len(REFERENCE[kind]))]


def setup_of(case):
    sources = symsr.Sources(*(case[key] for key in ("brightness", "imbalance", "angle", "waist")))
    if "pixels" in case:
        return case["separation"], sources, symsr.Camera(case["pixels"], case["side"])
    crosstalk = None
    if "crosstalk_real" in case:
        crosstalk = np.array(case["crosstalk_real"]) + 1j * np.array(case["crosstalk_imag"])
    sorter = symsr.Demultiplexer(
        case["max_index"],
        offset=case["offset"],
        crosstalk=crosstalk,
        dark_counts=case["dark_counts"],
    )
    return case["separation"], sources, sorter


def assert_all_digits(found, texts):
    with mpmath.workdps(40):
        for value, text in zip(np.ravel(found), np.ravel(texts), strict=True):
            assert mpmath.mpf(mpmath.nstr(value, 25)) == mpmath.mpf(str(text))


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "k"), CASES)
def test_sensitivity(kind, k):
    case = REFERENCE[kind][k]
    d, sources, measurement = setup_of(case)
    routes = []
    for route in (contextlib.nullcontext, numpy_route):
        with route():
            routes += [
                symsr.sensitivity(d, sources, measurement),
                symsr.sensitivity([d], sources, measurement)[0],
                symsr.moment_matrix(d, sources, measurement)[0, 0],
            ]
    assert_close(routes, float(case["sensitivity"]), 1e-12 if kind == "camera" else 1e-13)
    assert_all_digits(symsr.precise.sensitivity(d, sources, measurement, 35), case["sensitivity"])


@pytest.mark.parametrize("case", [case for case in REFERENCE["demultiplexer"] if "mean" in case])
def test_moments(case):
    fast, precise = (
        symsr.moments(*setup_of(case)),
        symsr.precise.moments(*setup_of(case), digits=35),
    )
    for name in ("mean", "derivative", "covariance"):
        assert_close(getattr(fast, name), np.array(case[name], float), 1e-11)
        assert_all_digits(getattr(precise, name), case[name])


@pytest.mark.slow
@pytest.mark.parametrize("case", REFERENCE["quantum_fisher_information"])
def test_quantum_fisher_information(case):
    d = case["separation"]
    sources = symsr.Sources(case["brightness"], case["imbalance"], waist=case["waist"])
    assert_close(symsr.quantum_fisher_information(d, sources), float(case["value"]), 1e-13)
    assert_all_digits(symsr.precise.quantum_fisher_information(d, sources), case["value"])
