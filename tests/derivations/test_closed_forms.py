"""The paper's closed forms and expansions against the general model."""

import mpmath
import numpy as np
import pytest
from helpers import assert_close, assert_close_in_norm, camera_fields, hermite_gauss, slope
from scipy.integrate import quad

import symsr
from symsr import Camera, Demultiplexer, Sources

B, THETA = 1.5, 0.6
EQUAL = Sources(B, 0, THETA)


def value(name, **given):
    formula = symsr.formula(name)
    return formula(**{key: given[key] for key in formula.symbols})


def order_of(error, scales=(1, 0.5)):
    """The power of the scale at which an error falls."""
    first, second = (error(scale) for scale in scales)
    return np.log(first / second) / np.log(scales[0] / scales[1])


@pytest.mark.slow
@pytest.mark.parametrize("top", [0, 1, 2, 5])
def test_ideal_sorter(top):
    sorter, sources = Demultiplexer(top), Sources(3, 0.4, THETA, 1.3)
    n, m = np.array(sorter.modes).T
    at = {"separation": 1.1, "max_index": top, "n": n, "m": m, **vars(sources)}
    moments = symsr.moments(1.1, sources, sorter)
    assert_close(value("N_ideal", **at), moments.mean, 1e-13)
    assert_close(value("D_ideal", **at), moments.derivative, 1e-13)
    correction = value("Gamma_inverse_correction", **at, n2=n[:, None], m2=m[:, None])
    assert_close(np.diag(1 / moments.mean) - correction, np.linalg.inv(moments.covariance), 1e-9)
    weights = np.linalg.solve(moments.covariance, moments.derivative)
    assert_close(value("m_ideal", **at), weights * 1.1 / 2, 1e-11)
    assert_close(value("M_ideal", **at), weights @ moments.derivative, 1e-13)
    deltas = sum(value(f"delta{k}", **at) for k in (1, 2, 3))
    assert_close(6 / 1.3**2 * (value("F", **at) - 6 * deltas), weights @ moments.derivative, 1e-13)


@pytest.mark.slow
def test_pixel_integrals_against_quadrature():
    camera, sources = Camera(4, 3.0), Sources(1, 0, THETA, 1.3)
    x, y = (grid.ravel() for grid in np.meshgrid(*[0.75 * (np.arange(4) - 1.5)] * 2, indexing="ij"))
    for name, (one, other) in {"Psi": (0, 0), "Phi": (1, 1), "Xi": (0, 1)}.items():

        def integral(d, one=one, other=other):
            fields = camera_fields(d, sources, camera)
            return (fields[one] * fields[other]).sum(axis=1)

        at = {"separation": 0.8, "pixel_x": x, "pixel_y": y, "pitch": 0.75, **vars(sources)}
        assert_close(value(name, **at), integral(0.8), 1e-13)
        assert_close(value(f"d{name}", **at), slope(integral, 0.8), 1e-9)


def test_poisson_fisher_information_against_quadrature():
    def image(x, d):
        return B * (
            0.5 * hermite_gauss(0, x - d / 2, 1) ** 2 + 1.5 * hermite_gauss(0, x + d / 2, 1) ** 2
        )

    expected = quad(lambda x: slope(lambda d: image(x, d), 0.9) ** 2 / image(x, 0.9), -7, 7)[0]
    assert_close(symsr.formula("F_DI")(0.9, B, 0.5, 1), expected, 1e-8)


@pytest.mark.slow
def test_small_separation_law_of_direct_imaging():
    def error(scale):
        at = (0.02 * scale, B, 0.5, 1)
        return abs(symsr.formula("M_DI_small")(*at) - symsr.formula("M_DI")(*at))

    assert order_of(error) == pytest.approx(4, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2, 5])
def test_beta_series(order):
    n, m = np.indices((order + 1, order + 1))

    def error(a):
        at = (0.04 * a, THETA, 1, 0.01 * a, -0.03 * a)
        return np.linalg.norm(
            symsr.formula("beta_series", order)(*at) - symsr.formula("beta_plus")(n, m, *at)
        )

    assert order_of(error) == pytest.approx(order + 1, abs=0.02)


def dark_case(scale, top):
    return {"separation": 0.02 * scale, "dark_counts": 0.2}, Demultiplexer(top, dark_counts=0.2)


def crosstalk_case(scale, top):
    p = 1e-4 * scale
    sorter = Demultiplexer(
        top, crosstalk=symsr.uniform_crosstalk((top + 1) ** 2, p), dark_counts=2 * p
    )
    return {"separation": 3 * p, "dark_counts": 2 * p, "probability": p}, sorter


def misaligned_case(scale, top):
    x, y = 0.01 * scale, -0.004 * scale
    return {"separation": 0.02 * scale, "offset_x": x, "offset_y": y}, Demultiplexer(
        top, offset=(x, y)
    )


@pytest.mark.slow
@pytest.mark.parametrize("top", [1, 2, 3])
@pytest.mark.parametrize(
    ("name", "case", "order"),
    [("M_dc", dark_case, 2), ("M_ct", crosstalk_case, 1), ("M_mis", misaligned_case, 2)],
)
def test_expansions_err_at_the_stated_order(name, case, order, top):
    def error(scale, names):
        at, sorter = case(scale, top)
        approximation = sum(value(one, **at, **vars(EQUAL), max_index=top) for one in names)
        return abs(approximation / symsr.sensitivity(at["separation"], EQUAL, sorter) - 1)

    assert order_of(lambda s: error(s, [name])) == pytest.approx(order, abs=0.05)
    assert order_of(lambda s: error(s, [name, f"{name}_correction"])) == pytest.approx(
        2 * order, abs=0.05
    )


@pytest.mark.slow
def test_the_misalignment_correction_where_modes_are_dark():
    correction = symsr.formula("M_mis_correction")
    for point in (
        (0.02, 1e-6, 0, 1, 2, 0.01, 0),
        (0, 2, 0.3, 1, 2, 0.01, 0),
        (0.02, 1e-6, 0.3, 1, 2, 0, 0),
    ):
        assert_close(correction(*point), float(correction.precise(*point)), 1e-13)


def weak_crosstalk(epsilon):
    """A lossy matrix on the six lowest modes, and its entries by the formulas' names."""
    modes = [(0, 0), (0, 1), (1, 0), (0, 2), (1, 1), (2, 0)]
    rng = np.random.default_rng(0)
    matrix = np.diag(rng.uniform(0.6, 0.9, 6)) + epsilon * (1 - np.eye(6)) * (
        rng.normal(size=(6, 6, 2)) @ [1, 1j]
    )
    labels = [f"{n}{m}" for n, m in modes]
    entries = {
        f"c{k}_{el}": matrix[i, j] for i, k in enumerate(labels) for j, el in enumerate(labels)
    }
    return modes, matrix, entries | {f"c_{el}": matrix[:, j] for j, el in enumerate(labels)}


@pytest.mark.parametrize(
    ("name", "power", "dark_power"), [("M_dc_general", 1, 0), ("M_ct_general", 2, 2)]
)
def test_general_crosstalk_forms(name, power, dark_power):
    def error(scale):
        e = 1e-4 * scale
        (modes, matrix, entries), d, dark = weak_crosstalk(e), e**power, 0.3 * e**dark_power
        sorter = Demultiplexer(modes=modes, crosstalk=matrix, dark_counts=dark, offset=(d, -d))
        found = value(name, separation=d, dark_counts=dark, **entries, **vars(EQUAL))
        return abs(found / symsr.sensitivity(d, EQUAL, sorter) - 1)

    assert order_of(error) == pytest.approx(1, abs=0.05)


@pytest.mark.slow
def test_small_derivative_and_covariance():
    def moments(a, epsilon):
        modes, matrix, entries = weak_crosstalk(epsilon)
        sorter = Demultiplexer(modes=modes, crosstalk=matrix, dark_counts=a * a, offset=(a, -2 * a))
        at = {
            "separation": a,
            "offset_x": a,
            "offset_y": -2 * a,
            "dark_counts": a * a,
            **entries,
            **vars(EQUAL),
        }
        return symsr.moments(a, EQUAL, sorter), at

    def derivative_error(scale):
        exact, at = moments(1e-4 * scale, 0.02)
        return np.linalg.norm(value("D_small", **at) - exact.derivative)

    def covariance_error(scale):
        exact, at = moments(1e-4 * scale, 1e-4 * scale)
        return abs(value("Gamma_3x3", **at) / exact.covariance[:3, :3] - 1).max()

    assert order_of(derivative_error) == pytest.approx(2, abs=0.02)
    assert order_of(covariance_error) == pytest.approx(1, abs=0.02)


LAWS = {
    "d_min_ideal": (Demultiplexer(), 1.5, 1e-9),
    "d_min_mis": (Demultiplexer(offset=(1e-3, -2e-3)), 1.5, 1e-4),
    "d_min_ct": (Demultiplexer(crosstalk=symsr.uniform_crosstalk(9, 1e-6)), 1.5, 1e-4),
    "d_min_dc": (Demultiplexer(dark_counts=0.5), 1.5, 1e-7),
    "d_min_dc_bright": (Demultiplexer(dark_counts=0.5), 1e4, 1e-7),
    "d_min_DI": (Camera(600, 12), 1.5, 1e-4),
}


@pytest.mark.parametrize("name", LAWS)
def test_laws_of_the_resolvable_distance(name):
    measurement, brightness, tolerance = LAWS[name]
    sources = Sources(brightness, 0, THETA, 1.3)
    at = {
        "shots": 1e16,
        "offset_x": 1e-3,
        "offset_y": -2e-3,
        "probability": 1e-6,
        "dark_counts": 0.5,
    }
    root = symsr.min_resolvable_distance(sources, measurement, 1e16)
    assert_close(value(name, **at, **vars(sources)), root, tolerance)


def test_the_misalignment_law_refuses_a_zero_offset():
    law = symsr.formula("d_min_mis")
    assert_close(law(1, 0, 1, 0.02, 0, 1e8), np.sqrt(0.04) / 2e8**0.25, 1e-14)
    with pytest.raises(ValueError, match="not defined"):
        law(1, 0.5, 1, 0.02, 0, 1e8)


@pytest.mark.parametrize("imbalance", [0, 0.5, 0.99])
def test_quantum_bound_against_the_coherence_matrix(imbalance):
    sources = Sources(3, imbalance)

    def coherence(d):
        x = np.arange(-6, 6, 1 / 8)
        u = np.array(
            [
                hermite_gauss(0, x - s * d / 2, 1) * np.sqrt(3 * (1 - s * imbalance) / 8)
                for s in (1, -1)
            ]
        )
        return u.T @ u

    n, vectors = np.linalg.eigh(coherence(0.8))
    n[n < 1e-12] = 0
    change, total = vectors.T @ slope(coherence, 0.8) @ vectors, n + n[:, None] + 2 * n * n[:, None]
    expected = np.sum(2 * change[total > 0] ** 2 / total[total > 0])
    assert_close(symsr.quantum_fisher_information(0.8, sources), expected, 1e-9)


def test_closed_forms_in_mpmath():
    found = symsr.formula("M_inf").precise(1e-60, 2, 0.5, 1, digits=150)
    with mpmath.workdps(160):
        # To first order in x^2 the dip is 4 (1 - g^2) B ((1 + g^2) B + 1) x^2/(2B + 1).
        assert_close(float((1 - found / 4) / (mpmath.mpf(1e-60) / 2) ** 2), 21 / 5, 1e-15)
    matrix = symsr.formula("V").precise(brightness=1, imbalance=0.5, image_overlap=0.6)
    assert_close_in_norm(matrix.astype(float), [[1.6, -0.4], [-0.4, 0.4]], 1e-15)
