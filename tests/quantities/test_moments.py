"""The model against its definition, and against The Walrus."""

import dataclasses
import warnings

import numpy as np
import pytest
from helpers import (
    NOISY,
    SOURCES,
    assert_close,
    assert_close_in_norm,
    by_definition,
    photons,
    slope,
    sorter_fields,
)

import symsr

MEASUREMENTS = {
    "ideal": symsr.Demultiplexer(2),
    "noisy": NOISY,
    "poisson": dataclasses.replace(NOISY, dark_counts=np.arange(9) / 4, dark_statistics="poisson"),
    "lossy, rectangular": dataclasses.replace(NOISY, crosstalk=0.8 * NOISY.crosstalk[:5]),
    "more detectors than modes": symsr.Demultiplexer(1, crosstalk=NOISY.crosstalk[:6, :4]),
    "mode list": symsr.Demultiplexer(modes=[(3, 0), (0, 0), (1, 2)], offset=(0.4, 0.9)),
    "camera": symsr.Camera(7),
    "shifted camera with dark counts": symsr.Camera(6, 4.0, 0.2, offset=(0.3, -0.5)),
}


@pytest.mark.parametrize("d", [0.05, 0.9, 3.0])
@pytest.mark.parametrize("name", MEASUREMENTS)
def test_against_the_definition(name, d):
    measurement = MEASUREMENTS[name]
    mean, covariance = by_definition(d, SOURCES, measurement)
    derivative = slope(lambda at: by_definition(at, SOURCES, measurement)[0], d)
    found = symsr.moments(d, SOURCES, measurement)
    assert_close(found.mean, mean, 1e-7)
    assert_close_in_norm(found.covariance, covariance, 1e-11)
    assert_close_in_norm(found.derivative, derivative, 1e-8)
    weights = np.linalg.solve(covariance, derivative)
    assert_close(symsr.sensitivity(d, SOURCES, measurement), derivative @ weights, 1e-8)
    assert_close_in_norm(
        symsr.coefficients(d, SOURCES, measurement), weights / np.linalg.norm(weights), 1e-4
    )


@pytest.mark.slow
def test_covariance_agrees_with_the_walrus():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from thewalrus.quantum import photon_number_covmat

    sorter = symsr.Demultiplexer(
        1, offset=(0.4, -0.3), crosstalk=symsr.random_crosstalk(4, 0.08, rng=3)
    )
    f = sorter_fields(1.1, SOURCES, sorter)
    j = (f.conj().T * photons(SOURCES)) @ f
    state = np.eye(8) + 2 * np.block([[j.real, j.imag], [-j.imag, j.real]])
    expected = photon_number_covmat(np.zeros(8), state, hbar=2)
    assert_close(symsr.moments(1.1, SOURCES, sorter).covariance, expected, 1e-12)

    # The coefficients of the imbalance, from the formulas.
    at = (SOURCES.brightness, *f[:, :, None], *f[:, None, :])
    parts = [symsr.formula(f"Gamma{k}")(*at, *([np.eye(4)] if k < 2 else [])) for k in range(3)]
    assert_close(sum(SOURCES.imbalance**k * part for k, part in enumerate(parts)), expected, 1e-12)


def test_the_source_at_plus_r0_is_the_faint_one():
    on_plus = symsr.Demultiplexer(0, offset=(5.0, 0))
    assert_close(symsr.moments(10, symsr.Sources(2, 0.5), on_plus).mean, [1.0], 1e-15)
    image = symsr.moments(3, symsr.Sources(2, 0.5), symsr.Camera(2, 40)).mean
    assert_close(image, [1.5, 1.5, 0.5, 0.5], 3e-3)


def test_a_detector_with_no_signal_and_no_noise_contributes_nothing():
    along_x, row = symsr.Sources(2, 0.3), symsr.Demultiplexer(modes=[(0, 0), (1, 0), (2, 0)])
    d = [0, 1e-9, 0.7]
    assert_close(
        symsr.sensitivity(d, along_x, symsr.Demultiplexer(2)),
        symsr.sensitivity(d, along_x, row),
        1e-14,
    )
    weights = symsr.coefficients(d, along_x, symsr.Demultiplexer(2)).reshape(3, 3, 3)
    assert not weights[..., 1:].any()
    blocked = symsr.Demultiplexer(1, crosstalk=np.zeros((4, 4)))
    assert not symsr.sensitivity(d, along_x, blocked).any()
    assert not symsr.coefficients(d, along_x, blocked).any()


@pytest.mark.slow
def test_thermal_moments_match_sampled_amplitudes():
    rng, (brightness, imbalance, overlap) = np.random.default_rng(0), (2.0, 0.5, 0.3)
    alpha = rng.normal(size=(2, 400_000, 2)) @ [1, 1j] * np.sqrt([[0.25], [0.75]])
    plus = np.sqrt(brightness * (1 + overlap) / 2) * (alpha[0] + alpha[1])
    minus = np.sqrt(brightness * (1 - overlap) / 2) * (alpha[0] - alpha[1])
    for order in (2, 4, 6):
        strings = np.array([plus ** (order // 2 - k) * minus**k for k in range(order // 2 + 1)])
        sampled = (strings.conj() @ strings.T).real / strings.shape[1]
        derived = symsr.formula("thermal_moments", order)(brightness, imbalance, overlap)
        assert_close(derived, sampled, 0.06)
