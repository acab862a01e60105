"""Other point-spread functions: the two that ship, and a user's own."""

import dataclasses
import gc
import pickle
import time
import warnings

import numpy as np
import pytest
import sympy as sp
from helpers import SOURCES, assert_close, assert_close_in_norm
from scipy.special import eval_legendre

import symsr
from symsr import Demultiplexer, Optics, Sources, precise
from symsr.symbolic._optics.integrals import OutOfTime, time_limit

x, y = sp.symbols("x y")
GAUSSIAN = sp.exp(-(x**2) - y**2)
SEPARATIONS = np.array([0, 1e-100, 1e-12, 1e-4, 0.1, 0.6, 2.5])
NODES, WEIGHTS = np.polynomial.legendre.leggauss(60)


def noisy(size, **options):
    crosstalk = symsr.random_crosstalk(size, 0.002, rng=0)
    return Demultiplexer(offset=(0.03, -0.02), crosstalk=crosstalk, dark_counts=0.01, **options)


@pytest.mark.slow
def test_airy_overlaps_against_hcipys_fields():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import hcipy

    # Gauss-Legendre in the radius and equal steps in the angle, on the unit pupil.
    radius, angle = (g.ravel() for g in np.meshgrid((NODES + 1) / 2, np.arange(64) * np.pi / 32))
    weights = np.tile(WEIGHTS, 64) * radius / 64
    pupil = hcipy.PolarGrid(hcipy.UnstructuredCoords([radius, angle]))
    for a, b in ((0.3, -0.2), (-2.1, 1.4)):
        wave = np.exp(2j * radius * (a * np.cos(angle) + b * np.sin(angle)))
        modes = Demultiplexer(6, optics="airy").modes
        fields = [(-1j) ** n * np.asarray(hcipy.zernike(n, m, 2, pupil)) for n, m in modes]
        n, m = np.array(modes).T
        found = symsr.formula("beta_airy")((n - abs(m)) // 2, m, 1.3 * a, 1.3 * b, 1.3)
        assert_close_in_norm(found, np.array(fields) @ (wave * weights), 1e-13)
        one_source = symsr.moments(
            0, Sources(0.5), Demultiplexer(6, offset=(-a, -b), optics="airy")
        )
        assert_close(one_source.mean, found**2, 1e-12)


def test_sinc_overlaps_against_integration():
    n = np.arange(9)
    modes = (-1j) ** n[:, None] * np.sqrt(2 * n + 1)[:, None] * eval_legendre(n[:, None], NODES)
    for a in (0.4, -3.3):
        expected = modes @ (np.exp(1j * np.sqrt(3) * a * NODES) * WEIGHTS / 2)
        assert_close_in_norm(symsr.formula("beta_sinc")(n, a, 1), expected, 1e-13)


@pytest.mark.parametrize(("optics", "angle"), [("airy", 0.7), ("sinc", 0), ("sinc", 0.7)])
def test_more_modes_approach_the_quantum_bound(optics, angle):
    sources, d = Sources(3, 0, angle, 1.3), np.array([0, 0.4, 1.5, 4])
    bound = symsr.quantum_fisher_information(d, sources, optics)
    values = np.array(
        [symsr.sensitivity(d, sources, Demultiplexer(q, optics=optics)) for q in (1, 2, 4, 8, 16)]
    )
    assert (np.diff(values[:-1, 2:], axis=0) > 0).all()
    assert_close(values[-1], bound, 1e-12)
    faint = symsr.quantum_fisher_information(d, Sources(1e-9, 0.5, angle, 1.3), optics)
    assert_close(faint, 2e-9 / 1.3**2 * (np.cos(angle) ** 2 if optics == "sinc" else 1), 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("optics", ["airy", "sinc"])
@pytest.mark.parametrize("sources", [Sources(1e8, 0, 0.7), Sources(0.1, 0.5, 0)])
def test_shipped_optics_through_zero(optics, sources):
    ideal = Demultiplexer(3, optics=optics)
    for sorter in (ideal, noisy(ideal.n_detectors, max_index=3, optics=optics)):
        for quantity in ("sensitivity", "coefficients"):
            assert precise.compare(
                getattr(symsr, quantity),
                SEPARATIONS,
                sources,
                sorter,
                quantity=quantity,
                tolerance=1e-12,
            )


@pytest.mark.slow
def test_sources_that_part_almost_along_the_slit():
    sorter, sources = noisy(3, max_index=2, optics="sinc"), Sources(1e6, 0, np.pi / 2 - 1e-7)
    assert precise.compare(symsr.coefficients, 1.0, sources, sorter, quantity="coefficients")


def assert_same_sorter(mine, **shipped):
    size = len(mine.overlaps)
    for ours, theirs in (
        (Demultiplexer(optics=mine), Demultiplexer(**shipped)),
        (noisy(size, optics=mine), noisy(size, **shipped)),
    ):
        for sources in (SOURCES, Sources(1e4, 0, 0.3)):
            assert_close(
                symsr.sensitivity(SEPARATIONS, sources, ours),
                symsr.sensitivity(SEPARATIONS, sources, theirs),
                1e-12,
            )
            assert_close_in_norm(
                symsr.coefficients(SEPARATIONS, sources, ours),
                symsr.coefficients(SEPARATIONS, sources, theirs),
                1e-12,
            )
    bound = symsr.quantum_fisher_information(
        SEPARATIONS, SOURCES, shipped.get("optics", "gaussian")
    )
    assert_close(symsr.quantum_fisher_information(SEPARATIONS, SOURCES, mine), bound, 1e-13)


@pytest.mark.slow
def test_fields_reproduce_hermite_gauss():
    modes = [GAUSSIAN, x * GAUSSIAN, y * GAUSSIAN, (4 * x**2 - 1) * GAUSSIAN]
    assert_same_sorter(
        Optics.from_fields(GAUSSIAN, modes, (x, y)), modes=[(0, 0), (1, 0), (0, 1), (2, 0)]
    )


@pytest.mark.slow
def test_overlaps_written_with_sines_reproduce_the_slit():
    overlaps = [sp.sqrt(2 * n + 1) * sp.expand_func(sp.jn(n, sp.sqrt(3) * x)) for n in range(4)]
    assert_same_sorter(Optics.from_overlaps(overlaps, x, overlaps[0]), max_index=3, optics="sinc")


@pytest.mark.slow
def test_overlaps_in_polar_form_reproduce_the_circular_pupil():
    r, phi = sp.sqrt(x**2 + y**2), sp.atan2(y, x)
    overlaps = [
        sp.besselj(1, 2 * r) / r,
        *(2 * sp.besselj(2, 2 * r) / r * f(phi) for f in (sp.sin, sp.cos)),
    ]
    assert_same_sorter(
        Optics.from_overlaps(overlaps, (x, y), overlaps[0]), max_index=1, optics="airy"
    )


@pytest.mark.slow
def test_complex_modes_work_wherever_a_sorter_does():
    wider = sp.exp(-(x**2 + y**2) / 1.44)
    optics = Optics.from_fields(
        GAUSSIAN, [wider, (x + sp.I * y) * wider, (x - sp.I * y) * wider], (x, y)
    )
    sorter = pickle.loads(pickle.dumps(noisy(3, optics=optics)))
    assert sorter == noisy(3, optics=optics) and "def _overlap2(" in optics.source
    assert precise.compare(symsr.sensitivity, SEPARATIONS, SOURCES, sorter, tolerance=1e-12)
    # Two Gaussians of waists 1 and 1.2 overlap by 2.4/2.44.
    centred = dataclasses.replace(sorter, offset=(0, 0), crosstalk=None, dark_counts=0)
    assert_close(symsr.moments(0, Sources(0.5), centred).mean[0], (2.4 / 2.44) ** 2, 1e-14)
    result = symsr.estimate(
        symsr.simulate(0.6, SOURCES, sorter, 20_000, rng=0), SOURCES, sorter, unknown=["brightness"]
    )
    assert abs(result.separation - 0.6) < 3 * result.standard_error
    d = symsr.min_resolvable_distance(SOURCES, sorter, 1e4)
    assert_close(1e4 * d**2 * symsr.sensitivity(d, SOURCES, sorter), 1, 1e-12)


def test_the_time_limit_outlives_a_generator_being_closed():
    started = sp.numbered_symbols()
    next(started)
    with pytest.raises(OutOfTime), time_limit(0.05):
        time.sleep(0.1)
        del started
        sp.Integer(1)


def test_the_time_limit_outlives_a_callback_of_the_garbage_collector():
    gc.callbacks.append(callback := lambda phase, info: None)
    try:
        with pytest.raises(OutOfTime), time_limit(0.05):
            time.sleep(0.1)
            gc.collect(0)
            sp.Integer(1)
    finally:
        gc.callbacks.remove(callback)


@pytest.mark.slow
def test_a_square_aperture_is_regular_along_both_axes():
    along = [
        [sp.sqrt(2 * n + 1) * sp.expand_func(sp.jn(n, sp.sqrt(3) * z)) for n in range(2)]
        for z in (x, y)
    ]
    sorter = Demultiplexer(
        optics=Optics.from_overlaps([a * b for a in along[0] for b in along[1]], (x, y))
    )
    slit = symsr.sensitivity(SEPARATIONS, Sources(), Demultiplexer(1, optics="sinc"))
    for angle in (0, np.pi / 2):
        assert_close(symsr.sensitivity(SEPARATIONS, Sources(angle=angle), sorter), slit, 1e-13)
    assert precise.compare(symsr.sensitivity, [0, 0.3], Sources(), sorter)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: Optics.from_fields(1 / sp.cosh(x**2 + y**2), [GAUSSIAN], (x, y), timeout=0.5),
            "from_overlaps",
        ),
        (lambda: Optics.from_fields(GAUSSIAN, [GAUSSIAN, x**2 * GAUSSIAN], (x, y)), "orthogonal"),
        (lambda: Optics.from_fields(GAUSSIAN, [GAUSSIAN], x), "also depends on y"),
        (lambda: Optics.from_overlaps(["exp(-x**2)"], x), "SymPy expression"),
        (lambda: Optics.from_overlaps([], x), "non-empty"),
        (lambda: Optics.from_overlaps([2 * GAUSSIAN], (x, y)), "orthonormal"),
        (lambda: Optics.from_overlaps([sp.exp(-abs(x))], x), "smooth"),
        (lambda: Optics.from_overlaps([GAUSSIAN / x], (x, y)), "singular"),
        (
            lambda: symsr.quantum_fisher_information(
                1, SOURCES, Optics.from_overlaps([GAUSSIAN], (x, y))
            ),
            "autocorrelation",
        ),
    ],
)
def test_bad_optics(make, message):
    with pytest.raises(ValueError, match=message):
        make()
