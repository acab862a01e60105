"""Float64 against mpmath across the domain, at its edges, and beyond them."""

import dataclasses

import mpmath
import numpy as np
import pytest
from helpers import NOISY, SOURCES, assert_close, on_both_routes

import symsr
from symsr import Camera, Demultiplexer, Sources, precise
from symsr.precise import _sweep

SUBSET = {
    name: max(2, round(60 * family.share))
    for name, family in _sweep.FAMILIES.items()
    if family.share > 0.01
}


def assert_accurate(d, sources, measurement, tolerance=1e-13):
    found = precise.compare(symsr.sensitivity, d, sources, measurement, tolerance=tolerance)
    assert found and not found.exempt.any()
    limit = _sweep.coefficient_tolerance()
    found = precise.compare(
        symsr.coefficients, d, sources, measurement, quantity="coefficients", tolerance=limit
    )
    assert found and not found.exempt.any()


@pytest.mark.slow
@pytest.mark.parametrize("family", SUBSET)
@on_both_routes
def test_seeded_sweep(family):
    for worst, tolerance in _sweep.sweep(family, SUBSET[family], seed=1).values():
        assert worst.error <= tolerance, worst.where
        assert worst.exempt <= worst.points // 5


@pytest.mark.slow
def test_where_long_double_is_only_float64(monkeypatch):
    monkeypatch.setattr(np, "longdouble", np.float64)
    family = "real camera, 1 to 8 pixels"
    worst, tolerance = _sweep.sweep(family, SUBSET[family], seed=1)["coefficients"]
    assert worst.error <= tolerance == 2e-10


EDGES = {
    "ideal": (Sources(1e8, 0.3, 0.4), Demultiplexer(3)),
    "some modes dark": (
        Sources(2, 0, 0.4),
        Demultiplexer(2, dark_counts=[0, 0.1, 0, 0, 0, 1, 0, 0, 0]),
    ),
    "offset along one axis": (Sources(2, 0, 0.4), Demultiplexer(2, offset=(0.1, 0))),
    "noisy": (Sources(1e8, 0, 0.4, 1e-9), dataclasses.replace(NOISY, offset=(1e-11, 2e-11))),
    "one source": (Sources(1e-6, -1, 2, 1e3), NOISY),
    "one high mode": (Sources(5, 0.5, 1), Demultiplexer(modes=[(40, 7)])),
    "camera": (Sources(1e8, 0, 0.4), Camera(5)),
    "quadrants": (Sources(3, 0, 0), Camera(2)),
    "one pixel": (Sources(3, 0.5, 0.3), Camera(1)),
    "sensor far larger than the image": (Sources(3, 0.5, 0.3), Camera(9, 80)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", EDGES)
@on_both_routes
def test_from_zero_to_far_beyond_the_domain(name):
    sources, measurement = EDGES[name]
    d = sources.waist * np.array([0, 1e-200, 1e-150, 1e-12, 0.7, 8, 45, 1000])
    assert_accurate(
        d[:6], sources, measurement, 1e-12 if isinstance(measurement, Camera) else 1e-13
    )
    # Out here an ulp of d alone moves the result by more than the tolerance.
    assert precise.compare(symsr.sensitivity, d[6:], sources, measurement, tolerance=1e-12)
    assert precise.compare(
        symsr.coefficients, d[6:], sources, measurement, quantity="coefficients", tolerance=1e-12
    )
    extreme = np.r_[d, 5e-324, 1e200]
    assert (symsr.sensitivity(extreme, sources, measurement) >= 0).all()
    assert np.isfinite(symsr.moments(extreme, sources, measurement).covariance).all()


@pytest.mark.parametrize("imbalance", [-1, -0.999, 0, 1])
@on_both_routes
def test_a_source_exactly_on_the_axis(imbalance):
    sources, sorter = Sources(2, imbalance), Demultiplexer(3, offset=(0.25, 0))
    assert_accurate(0.5, sources, sorter)
    if imbalance == -1:
        assert_close(symsr.sensitivity([0.5 - 1e-9, 0.5], sources, sorter), 4, 1e-13)


@on_both_routes
def test_sources_that_each_lie_on_a_different_axis():
    sorter = Demultiplexer(12, offset=(0.1001, -0.0999))
    assert_accurate(0.2 * np.sqrt(2), Sources(3, 0.2, np.pi / 4), sorter)


@on_both_routes
def test_opposed_sources_close_together_with_crosstalk():
    # The mode 10 sees the fundamental mode's leak, which magnifies any rounding in its slope.
    sorter = dataclasses.replace(NOISY, offset=(4e-9, -3e-9), dark_counts=0)
    assert_accurate(1e-8, Sources(3, 0, np.pi / 4), sorter)


@pytest.mark.slow
@pytest.mark.parametrize("offset", [(0, 0.5), (0.5, 0)])
def test_the_limit_of_airy_modes_whose_nodal_line_holds_the_midpoint(offset):
    sorter = Demultiplexer(2, offset=offset, optics="airy")
    assert_accurate(0.0, Sources(1.5, 0.9, 0.4), sorter, 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("optics", ["airy", "sinc"])
def test_hard_apertures_far_from_the_axis(optics):
    # Either side of where the Bessel functions change from recurrence to SciPy.
    for offset in (7.5, 12.0):
        sorter = Demultiplexer(3, offset=(offset, 0.4), optics=optics)
        assert precise.compare(
            symsr.sensitivity, [1e-9, 0.1, 9], Sources(2, 0, 0.3), sorter, tolerance=1e-12
        )


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="needs extended precision")
@on_both_routes
def test_weights_where_correlations_explain_nearly_all():
    assert_accurate(3.0, Sources(5e7), Camera(3), 1e-12)
    assert_accurate(4.5, Sources(1e7, 1), Demultiplexer(modes=[(1, 0), (0, 0)], dark_counts=0.1))


@pytest.mark.slow
@on_both_routes
def test_the_largest_sorters():
    crosstalk = symsr.uniform_crosstalk(961, 1e-7).real
    noisy = Demultiplexer(30, offset=(0.05, 0.02), crosstalk=crosstalk, dark_counts=1e-3)
    assert precise.compare(symsr.sensitivity, 6.0, Sources(1e6, 0.3, 0.5), noisy)
    d = np.r_[0, np.geomspace(1e-12, 8, 40)]
    for brightness in (1e-6, 1.5, 1e8):
        sources = Sources(brightness, 0.3, 0.5)
        limit = symsr.formula("M_inf")(d, brightness, 0.3, 1)
        assert_close(symsr.sensitivity(d, sources, Demultiplexer(200)), limit, 1e-13)
    # The weights of modes whose counts underflow, against the closed form.
    n, m = np.array(Demultiplexer(200).modes).T
    for one in (0, 1e-12, 8):
        closed = symsr.formula("m_ideal")(n, m, one, 1e8, 0.3, 0.5, 1, 200)
        found = symsr.coefficients(one, sources, Demultiplexer(200))
        assert np.linalg.norm(found - closed / np.linalg.norm(closed)) < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize(
    ("d", "brightness", "imbalance"),
    [(1e-9, 1e8, 0), (0.03, 1e8, 0.5), (1.0, 1.5, 0.5), (8, 1e3, -1)],
)
@on_both_routes
def test_fine_cameras_approach_the_continuum(d, brightness, imbalance):
    # The pixels' error goes as their squared size, so two steps of Richardson remove it.
    sources = Sources(brightness, imbalance, 0.3)
    a, b, c = (symsr.sensitivity(d, sources, Camera(n, 10 + d)) for n in (512, 1024, 2048))
    limit = symsr.formula("M_DI")(d, brightness, imbalance, 1)
    assert_close((64 * c - 20 * b + a) / 45, limit, 1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("brightness", [0, 1e-300, 1e12, 1e16])
@on_both_routes
def test_brightness_beyond_the_domain(brightness):
    for measurement in (NOISY, Demultiplexer(), Camera(4)):
        assert precise.compare(
            symsr.sensitivity,
            [1e-5, 0.7],
            Sources(brightness, 0.2, 0.3),
            measurement,
            tolerance=1e-8,
        )


def test_precise_delivers_its_digits_at_tiny_separations():
    # At this d the expansion for dark counts is exact to 120 digits.
    sources, sorter = Sources(1.5, 0, 0.5), Demultiplexer(dark_counts=0.25)
    with mpmath.workdps(140):
        x, sigma = mpmath.mpf(10) ** -60 / 2, mpmath.mpf(1) / 12
        first_order = (mpmath.cos(2) + 3) / (12 * sigma**2 + 4 * sigma)
        expected = 3 * x**2 * (first_order + 1 / (3 * (sigma**2 + 1) + sigma + 1))
        assert (
            abs(precise.sensitivity("1e-60", sources, sorter, digits=100) / expected - 1) < 1e-100
        )
    for measurement in (NOISY, Camera(3)):
        few, many = (
            precise.sensitivity(1e-60, sources, measurement, digits) for digits in (30, 200)
        )
        assert 0 < few < 1e-110
        with mpmath.workdps(60):
            assert abs(few / many - 1) < 1e-30


@pytest.mark.slow
def test_precise_limits_are_exact():
    assert precise.sensitivity(0, Sources(1.5), Demultiplexer()) == 3
    assert precise.sensitivity(0, Sources(1.5), NOISY) == 0
    assert precise.quantum_fisher_information(0, Sources(1.5, 0.5)) == 3


def test_precise_leaves_the_global_precision_alone():
    with mpmath.workdps(7):
        value = precise.sensitivity(0.5, SOURCES, NOISY, digits=60)
        assert mpmath.mp.dps == 7
    assert isinstance(value, mpmath.mpf)
    with mpmath.workdps(80):
        assert abs(value / precise.sensitivity(0.5, SOURCES, NOISY, digits=80) - 1) < 1e-60


def test_woodbury_in_mpmath_agrees_with_the_dense_solve(monkeypatch):
    for measurement in (NOISY, Camera(4, dark_counts=0.1)):
        dense = precise.sensitivity(0.5, SOURCES, measurement)
        with monkeypatch.context() as patch, mpmath.workdps(60):
            patch.setattr("symsr.precise._solve.DENSE", 0)
            assert abs(precise.sensitivity(0.5, SOURCES, measurement) / dense - 1) < 1e-50


def test_compare_catches_wrong_values():
    d = np.array([0.1, 0.5, 1.0])
    values = symsr.sensitivity(d, SOURCES, NOISY) * [1, 1 + 1e-10, 1]
    found = precise.compare(values, d, SOURCES, NOISY)
    assert not found and found.where == (1,)
    assert_close(found.worst, 1e-10, 1e-3)
    assert not precise.compare([np.nan], [0.1], SOURCES, NOISY)
    with pytest.raises(ValueError, match="shape"):
        precise.compare(values[:2], d, SOURCES, NOISY)
