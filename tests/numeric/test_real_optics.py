"""Cameras behind hard apertures, and optics that are given as arrays."""

import pickle
import subprocess
import sys
from dataclasses import replace

import hcipy
import numpy as np
import pytest
import tifffile
from helpers import ROOT, SOURCES, assert_close, assert_close_in_norm, hermite_gauss
from scipy.special import j1

import symsr
from symsr import Camera, Demultiplexer, SampledOptics, Sources, precise

STEP = 0.25
X = STEP * (np.arange(64) - 32)
ORDERS = [(0, 0), (1, 0), (0, 1), (1, 1), (2, 0)]
MODES = np.array([np.outer(hermite_gauss(n, X, 1), hermite_gauss(m, X, 1)) for n, m in ORDERS])
GAUSSIAN = SampledOptics(3j * MODES[0], STEP, 2 * MODES)
EVERYTHING = ["brightness", "angle", "imbalance", "offset", "waist", "dark_counts"]
LASER = Sources(3000, 0.3, 0.6, 2.2, np.inf)


def airy(radius):
    return j1(2 * (radius + 1e-30)) / (radius + 1e-30)


@pytest.mark.slow
@pytest.mark.parametrize(
    "camera",
    [
        Camera((3, 2), 3.0, offset=(0.1, -0.2), optics="airy"),
        Camera((12, 1), 9.0, 0.01, optics="sinc"),
    ],
)
def test_a_hard_aperture_against_mpmath(camera):
    for sources, d in ((Sources(1e4, 0, 0.7), [0, 1e-9, 0.5]), (SOURCES, [1e-5, 6])):
        assert precise.compare(symsr.sensitivity, d, sources, camera, tolerance=1e-11)
    unknown = ["waist", "imbalance"]
    found = symsr.sensitivity(0.8, SOURCES, camera, unknown=unknown)
    assert precise.compare(found, 0.8, SOURCES, camera, unknown=unknown, tolerance=1e-10)


def test_a_line_sensor_behind_a_slit_gets_the_integral_of_the_squared_sinc():
    x = np.linspace(-4, 4, 8001)[:-1] + 5e-4
    light = np.sqrt(3) / np.pi * np.sinc(np.sqrt(3) * (x - 0.5) / np.pi) ** 2
    found = symsr.moments(1.0, Sources(0.5, -1), Camera((8, 1), 8.0, optics="sinc")).mean
    assert_close(found, light.reshape(8, -1).mean(axis=1), 1e-5)


@pytest.mark.parametrize("sources", [SOURCES, Sources(1e4)])
@pytest.mark.parametrize(
    "make",
    [
        lambda **optics: Camera((9, 8), offset=(0.1, 0), **optics),
        lambda **optics: Camera(**optics),
        lambda **optics: Demultiplexer(modes=None if optics else ORDERS, **optics),
        lambda **optics: Demultiplexer(
            modes=None if optics else ORDERS, offset=(0.1, 0.2), jitter=0.02, **optics
        ),
    ],
)
def test_samples_of_the_gaussian_give_the_shipped_results(make, sources):
    d = sources.waist * np.array([0, 1e-6, 1e-3, 0.4, 3])
    ours, shipped = (symsr.sensitivity(d, sources, one) for one in (make(optics=GAUSSIAN), make()))
    assert_close(ours[1:], shipped[1:], 1e-10)
    assert abs(ours[0] - shipped[0]) <= 1e-10 * shipped[1]
    names = ["separation", *EVERYTHING[:-1]]
    ours, shipped = (
        symsr.moment_matrix(0.9, sources, one, names) for one in (make(optics=GAUSSIAN), make())
    )
    assert_close_in_norm(ours, shipped, 1e-10)


def test_the_quantum_bound_of_samples():
    d, sources = [0, 1e-6, 0.1, 2, 50], Sources(1e4, 0.3, 0.7)
    expected = symsr.quantum_fisher_information(d, sources)
    assert_close(symsr.quantum_fisher_information(d, sources, GAUSSIAN), expected, 1e-10)
    with pytest.raises(ValueError, match="real autocorrelation"):
        symsr.quantum_fisher_information(1, sources, SampledOptics(MODES[0] * np.exp(1j * X), STEP))


def test_an_aberrated_pupil_against_hcipy():
    # Lengths are in lambda/D here. HCIPy moves a source by tilting the wavefront.
    pupil, focal = hcipy.make_pupil_grid(96), hcipy.make_focal_grid(4, 24)
    aperture = hcipy.make_circular_aperture(1)(pupil) * np.exp(-6 * (pupil.x**2 + pupil.y**2))
    zernike = hcipy.make_zernike_basis(9, 1, pupil)
    phase = 0.5 * zernike[7] + 0.3 * zernike[4]

    def field(grid, x=0.0, y=0.0):
        wave = hcipy.Wavefront(
            aperture * np.exp(1j * (phase + 2 * np.pi * (x * pupil.x + y * pupil.y)))
        )
        wave.total_power = 1
        return hcipy.FraunhoferPropagator(pupil, grid)(wave).electric_field.shaped.T

    fine = hcipy.make_uniform_grid([120, 120], [6, 6])
    plus, minus = (np.asarray(field(fine, side * 0.3, side * 0.4)) / 20 for side in (1, -1))

    def in_pixels(product):
        return product.reshape(6, 20, 6, 20).sum(axis=(1, 3)).ravel()

    a, b, cross = (
        in_pixels(abs(plus) ** 2),
        in_pixels(abs(minus) ** 2),
        in_pixels(plus * minus.conj()),
    )
    mean = 7 * a + 13 * b
    bunching = 49 * np.outer(a, a) + 169 * np.outer(b, b) + 182 * np.outer(cross, cross.conj()).real
    camera = Camera(6, 6.0, optics=SampledOptics(field(focal), 0.25))
    found = symsr.moments(1.0, Sources(10, 0.3, np.arctan2(4, 3)), camera)
    assert_close_in_norm(found.mean, mean, 3e-3)
    assert_close_in_norm(found.covariance, bunching + np.diag(mean), 5e-3)


def test_a_calibration_star_serves_as_the_psf():
    camera = Camera(21, 21.0, 5, "poisson")
    star = symsr.moments(0, LASER, replace(camera, dark_counts=0)).mean.reshape(21, 21)
    measured = replace(camera, optics=SampledOptics.from_image(star, 1 / 2.2))
    assert_close(
        symsr.sensitivity(1.5, LASER, measured), symsr.sensitivity(1.5, LASER, camera), 1e-4
    )
    frames = symsr.simulate(2.5, LASER, measured, 5, rng=0)
    result = symsr.estimate(frames, LASER, measured, unknown=EVERYTHING)
    assert abs(result.separation - 2.5) < 3 * result.standard_error < 0.3
    assert pickle.loads(pickle.dumps(measured)) == measured != camera
    with pytest.raises(ValueError, match="an image has no phase"):
        symsr.sensitivity(1, SOURCES, measured)


def test_an_airy_frame_is_fitted_and_drawn(tmp_path):
    x = (np.arange(15 * 8) - 59.5) / 8
    light = sum(
        share * airy(np.hypot.outer(x - at[0], x - at[1]) / 2.2) ** 2 / (np.pi * 2.2**2)
        for share, at in ((2e5, (1.5, 0.2)), (1e5, (-0.9, -1.6)))
    )
    frame = np.random.default_rng(0).poisson(light.reshape(15, 8, 15, 8).mean(axis=(1, 3)) + 50)
    camera = Camera(15, 15.0, 10, "poisson", optics="airy")
    result = symsr.estimate(
        frame.reshape(1, -1), replace(LASER, waist=2), camera, unknown=EVERYTHING
    )
    assert abs(result.separation - 3) < 3 * result.standard_error < 0.05 and result.p_value > 0.001
    figure = result.plot()
    images = [axes for axes in figure.axes if axes.images]
    assert_close(images[0].images[0].get_array(), frame.T, 0)
    assert_close_in_norm(
        np.sort(images[1].lines[0].get_xydata(), axis=0), [[-0.9, -1.6], [1.5, 0.2]], 0.02
    )
    assert len(images) == 3


def test_no_light_wraps_around_the_grid():
    # The sensor is three times as wide as the grid, and one source lies near its end.
    wide = Camera((48, 1), 48.0, height=8.0, offset=(-20, 0))
    found, expected = (
        symsr.moments(0, Sources(), one).mean for one in (replace(wide, optics=GAUSSIAN), wide)
    )
    assert_close_in_norm(found, expected, 1e-12)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: SampledOptics(MODES[0][::5, ::5], 5 * STEP), "too coarse for the field"),
        (lambda: SampledOptics(MODES[0][28:37, 28:37], STEP), "too small for the field"),
        (lambda: SampledOptics.from_image(MODES[0] + 0.1, STEP), "subtract any background"),
        (
            lambda: SampledOptics(MODES[0], STEP, [MODES[0], MODES[0] + MODES[1]]),
            "0 and 1 are not orthogonal",
        ),
        (
            lambda: SampledOptics(np.where(X == 1, np.nan, MODES[0]), STEP),
            r"NaN or an infinity at \(0, 36",
        ),
        (lambda: SampledOptics(MODES[0].ravel(), STEP), "shape"),
        (lambda: SampledOptics(MODES[0], STEP, MODES[:, 1:]), "on the field's grid"),
        (
            lambda: symsr.sensitivity(17, Sources(), Demultiplexer(optics=GAUSSIAN)),
            "leaves the grid",
        ),
        (lambda: symsr.simulate(17, Sources(), Camera(optics=GAUSSIAN), 1), "leaves the grid"),
        (lambda: Demultiplexer(optics=SampledOptics(MODES[0], STEP)), "needs .* its modes"),
        (lambda: Camera(8, optics="sinc"), r"pixels=\(8, 1\)"),
        (lambda: precise.sensitivity(1, SOURCES, Camera(optics=GAUSSIAN)), "no more digits"),
    ],
)
def test_refusals_name_their_cause(ask, message):
    with pytest.raises(ValueError, match=message):
        ask()


@pytest.mark.slow
def test_a_setup_file_names_its_arrays(tmp_path, run):
    np.savez(tmp_path / "optics.npz", field=MODES[0], modes=MODES)
    (path := tmp_path / "sorter.toml").write_text(
        "[sources]\n[demultiplexer]\njitter = 0.01\n"
        'optics = {field = "optics.npz", modes = "optics.npz", step = 0.25}\n'
    )
    expected = Demultiplexer(optics=SampledOptics(MODES[0], STEP, MODES), jitter=0.01)
    assert symsr.load_setup(path).measurement == expected
    status, out, _ = run("sensitivity", "--setup", path)
    assert status == 0 and "camera" in out and "quantum_bound" in out
    run(
        "simulate",
        "--setup",
        path,
        "--separation",
        0.5,
        "--shots",
        9000,
        "--seed",
        0,
        "--out",
        tmp_path / "c.csv",
    )
    assert "separation      0.49" in run("estimate", tmp_path / "c.csv", "--setup", path)[1]
    # An image file is stored row by row, so its axes are y and x.
    star = np.outer(np.exp(-(X**2)), np.exp(-((X / 2) ** 2)))
    tifffile.imwrite(tmp_path / "star.tif", star.T)
    path.write_text('[sources]\n[camera]\noptics = {image = "star.tif", step = 0.25}\n')
    assert symsr.load_setup(path).measurement.optics == SampledOptics.from_image(star, STEP)


@pytest.mark.slow
def test_numeric_use_of_samples_needs_no_sympy():
    code = (
        "import sys, numpy, symsr; x = numpy.exp(-numpy.linspace(-6, 6, 49)**2); "
        "optics = symsr.SampledOptics(numpy.outer(x, x), 0.25); "
        "symsr.sensitivity(1, symsr.Sources(), symsr.Camera(5, optics=optics, jitter=0.01)); "
        "sys.exit('sympy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=False).returncode == 0


def test_dark_pixels_and_a_noisy_star_add_no_information():
    laser, d = Sources(5000, 0, 0.5, temporal_modes=np.inf), np.linspace(0.1, 4, 20)
    ours, shipped = (
        symsr.sensitivity(d, laser, Camera(12, 12, optics=o)) for o in (GAUSSIAN, "gaussian")
    )
    assert_close(ours, shipped, 1e-10)
    star = symsr.simulate(0, replace(laser, brightness=5e5), Camera(25, 10), 1, rng=0).reshape(
        25, 25
    )
    camera = Camera(15, 6, optics=SampledOptics.from_image(star, 0.4))
    assert_close(
        symsr.sensitivity(0.5, laser, camera), symsr.sensitivity(0.5, laser, Camera(15, 6)), 0.1
    )
    with pytest.raises(ValueError, match="bin it as the frames are"):
        symsr.sensitivity(0.5, laser, replace(camera, pixels=(15, 1), height=6))


def test_the_quantum_bound_on_an_oblong_grid():
    field = np.outer(
        np.exp(-((STEP * np.arange(-128, 128) / 4) ** 2)), np.exp(-1.5 * X[24:40] ** 2)
    )
    found = symsr.quantum_fisher_information([4, 10], Sources(), SampledOptics(field, STEP))
    assert_close(found, symsr.quantum_fisher_information([4, 10], Sources(waist=4)), 1e-8)
