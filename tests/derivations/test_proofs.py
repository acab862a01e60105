"""A proof fails when what it is about is spoiled, and the reference claims no more than it."""

import dataclasses
import re

import pytest
import sympy as sp
from helpers import ROOT
from scipy.integrate import quad

from symsr._algebra.forms import DerivationError, Form
from symsr._algebra.proofs.equality import prove_equal
from symsr._algebra.proofs.identity import prove_identity
from symsr._algebra.registry import Gap, Proved, Result
from symsr._algebra.stable import erfcx, expm1, gammaln, quotient
from symsr._algebra.steps import recording
from symsr._algebra.symbols import angle, f_plus, n, waist, x
from symsr._codegen import catalog
from symsr._codegen.latex import reference
from symsr.derivations import optics, quantum
from symsr.derivations.continuum import image
from symsr.derivations.ideal import explicit
from symsr.derivations.ideal.proofs import prove_from_axis_sums
from symsr.derivations.ideal.sherman_morrison import DELTAS, S1, S2, B, F
from symsr.derivations.optics import at_x, at_y, pupil
from symsr.derivations.overlaps import psf, y

# Far below what sampling in float64 could notice.
NUDGE = 1 + sp.Rational(1, 10**30)
z = sp.Symbol("z", real=True)


def derived(name):
    return catalog.entries(inner=True)[name].derive()


def spoiled(form, step=None):
    """The form with its value, or the intermediate of that name, slightly too large."""
    if step is None:
        return Form(form.value * NUDGE, form.where)
    (symbol,) = (s for s in form.where if s.name == step)
    return Form(form.value, {**form.where, symbol: form.where[symbol] * NUDGE})


def assert_proof_needs(name, step, side="stable"):
    result = derived(name)
    assert result.proved()
    bad = dataclasses.replace(result, **{side: spoiled(getattr(result, side), step)})
    with pytest.raises(DerivationError, match="could not prove"):
        bad.proved()


@pytest.mark.parametrize(
    ("left", "right"),
    [
        (expm1(2 * z), expm1(z) * (sp.exp(z) + 1)),
        (erfcx(z) + erfcx(-z), 2 * sp.exp(z**2)),
        (sp.exp(gammaln(n + 1)), sp.factorial(n)),
        (sp.tanh(sp.atanh(z) + x) * (1 + z * sp.tanh(x)), z + sp.tanh(x)),
        (sp.Abs(f_plus + 1) ** 2, sp.Abs(f_plus) ** 2 + 2 * sp.re(f_plus) + 1),
        (sp.hyper((1,), (3,), z), sp.hyperexpand(sp.hyper((1,), (3,), z))),
        (sp.sin(angle) ** 2 / (1 - sp.cos(angle)), 1 + sp.cos(angle)),
        (x / (sp.sqrt(1 + x) - 1), sp.sqrt(1 + x) + 1),
        ((x * sp.exp(z / (n + 1))) ** n * sp.exp(z / (n + 1)), x**n * sp.exp(z)),
    ],
)
def test_an_identity_is_proved_and_its_near_miss_is_not(left, right):
    prove_identity(left, right, "it holds")
    with pytest.raises(DerivationError, match="it holds"):
        prove_identity(left, right * NUDGE, "it holds")


def test_zero_over_zero_proves_nothing():
    zero = sp.sin(angle) ** 2 + sp.cos(angle) ** 2 - 1
    with pytest.raises(DerivationError):
        prove_identity(sp.expand(z * zero) / zero, 5, "anything goes")


@pytest.mark.parametrize(
    "stable",
    [
        sp.Abs(z),
        sp.sign(z) * z,
        (-1) ** n * z,
        sp.Piecewise((z, z > 0), (2 * z, True)),
        sp.Piecewise((2 * z, z > 0), (z, True)),
    ],
)
def test_every_branch_must_agree(stable):
    with pytest.raises(DerivationError):
        prove_equal(Form(z), Form(stable))


def test_a_branch_that_is_passed_over_is_named():
    assert prove_equal(Form(z), Form(sp.sign(z) * sp.Abs(z))).gaps == set()
    assert prove_equal(Form(x), Form(quotient(x**2, x))).gaps == {Gap.POINTS}
    series = sp.Piecewise((x, x < sp.Rational(1, 8)), (expm1(x), True))
    assert prove_equal(Form(sp.exp(x) - 1), Form(series)).gaps == {Gap.SERIES}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "step"),
    [
        ("Gamma2", "J"),
        ("beta", "share_x"),
        ("M_inf", "twice"),
        ("Xi", "outer_u"),
        ("dPhi", "slope_v"),
        ("M_mis", "W_x"),
        ("d_min_mis", None),
        ("F_Q_general", "lost"),
        ("F_Q", "leak"),
        ("F_Q_airy", "scaled"),
        ("F_Q_sinc", None),
    ],
)
def test_a_spoiled_stable_form_fails_its_proof(name, step):
    assert_proof_needs(name, step)


# The reference


def test_the_status_follows_from_the_proof():
    plain, stable = Form(sp.exp(x) - 1), Form(expm1(x))
    assert reference.status(Result(plain)) == "the displayed form itself."
    assert reference.status(Result(plain, stable)) == "only sampled."
    assert reference.status(Result(plain, stable, proof=prove_equal)) == "proved equal."
    with pytest.raises(DerivationError):
        reference.status(Result(plain, spoiled(stable), proof=prove_equal))


def test_the_status_names_what_a_proof_leaves_out():
    partial = Proved(frozenset({Gap.SERIES}), (n, (0, 1)))
    result = Result(Form(x), Form(z), proof=lambda plain, stable: partial)
    assert reference.status(result) == (
        f"proved equal for `n` = 0, 1. Only sampled: any other `n`; {Gap.SERIES.value}."
    )


def test_the_reference_gives_each_formula_a_status():
    page = (ROOT / "docs" / "formulas.md").read_text(encoding="utf-8")
    sections = dict(re.findall(r"^### (\w+)\n(.*?)(?=^##)", page, re.M | re.S))
    assert list(sections) == list(catalog.entries())
    status = r"^Float64 form: (the displayed form itself|proved equal|only sampled)"
    assert all(len(re.findall(status, text, re.M)) == 1 for text in sections.values())
    assert Gap.SERIES.value in sections["M_inf"]


# The ideal sorter


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "step"),
    [
        ("N_ideal", None),
        ("D_ideal", "beta"),
        ("A_minus", "balance"),
        ("A_plus", "rest_x"),
        ("B", "alternating_y"),
        ("F", "u_x"),
        ("S1", "last_y"),
        ("S2", None),
        ("delta1", "S1"),
        ("delta3", "denominator"),
        ("Gamma_inverse_correction", "group11"),
        ("M_ideal", None),
        ("M_ideal", "L_odd"),
        ("M_ideal", "spread_even_x"),
        ("m_ideal", "excess_odd_y"),
    ],
)
def test_a_spoiled_sum_over_modes_fails_its_proof(name, step):
    assert_proof_needs(name, step)


def test_the_sectors_are_proved_for_any_axis_sums():
    result = derived("ideal_from_axis_sums")
    with pytest.raises(DerivationError):
        prove_from_axis_sums(result.plain, spoiled(result.stable, "spread"))


# The explicit covariance


@pytest.mark.parametrize(
    ("name", "proof", "scale"),
    [
        ("Gamma_inverse_correction", explicit.prove_inverse, 1),
        ("M_ideal", explicit.prove_sensitivity, 1),
        ("m_ideal", explicit.prove_weights, 1 / (x * waist)),
    ],
)
def test_the_explicit_covariance_exposes_a_spoiled_sum(name, proof, scale):
    value = derived(name).plain.value * scale
    proof(value)
    for symbol in value.free_symbols & {B, F, S1, S2, *DELTAS}:
        with pytest.raises(DerivationError):
            proof(value.xreplace({symbol: symbol * NUDGE}))
    with pytest.raises(DerivationError):
        proof(value * NUDGE)


# The continuum


@pytest.mark.slow
@pytest.mark.parametrize("step", [None, "fisher", "G02", "G11", "G12", "G22", "b1", "determinant"])
def test_spoiled_integrals_of_direct_imaging_fail_the_proof(step):
    assert_proof_needs("M_DI", step, "plain")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "step"),
    [("F_DI", None), ("F_DI", "x"), ("M_DI", None), ("M_DI", "b2"), ("M_DI", "upper12")],
)
def test_a_spoiled_average_over_photons_fails_its_proof(name, step):
    assert_proof_needs(name, step)


@pytest.mark.parametrize(
    ("step", "claim"),
    [
        ("score", "the score"),
        ("relative_row", "the relative row"),
        ("source_row", "gives the covariance"),
        ("even_odd_row", "gives the covariance"),
    ],
)
def test_a_spoiled_integrand_fails_its_proof(step, claim, monkeypatch):
    result, good = derived("M_DI"), getattr(image, step)

    def bad(*arguments):
        value = good(*arguments)
        return [*value[:2], value[2] * NUDGE] if isinstance(value, list) else value * NUDGE

    monkeypatch.setattr(image, step, bad)
    with pytest.raises(DerivationError, match=claim):
        result.proved()


# The apertures


def test_a_wrong_series_is_not_the_pupil_integral(monkeypatch):
    slit, disc = optics.slit_overlap(), optics._disc_radial()

    def stretched(overlap):
        return overlap.replace(sp.hyper, lambda a, b, at: sp.hyper(a, b, at * NUDGE))

    monkeypatch.setattr(optics, "slit_overlap", lambda: stretched(slit))
    monkeypatch.setattr(optics, "_disc_radial", lambda: stretched(disc))
    for derivation in (optics.slit, optics.disc):
        with pytest.raises(DerivationError, match="value of the pupil integral"):
            derivation.__wrapped__()


@pytest.mark.slow
@pytest.mark.parametrize("entry", range(1, 6))
def test_a_wrong_wirtinger_derivative_is_refused(entry):
    form, position = spoiled(derived("disc_overlaps").plain, f"mode{entry}"), (at_x, at_y)
    indices, orders = (optics.radial, optics.azimuthal), optics.derivative_orders(*position)
    with pytest.raises(DerivationError, match="derivative by"):
        pupil.prove_disc(form, indices, optics.pupil_edges()[1], position, orders)


# The quantum bound


def test_a_wrong_equation_for_the_logarithmic_derivative_is_refused(monkeypatch):
    monkeypatch.setattr(quantum, "left_side", lambda J, L: J * L + L * J + J * L * J)
    with pytest.raises(DerivationError, match="L obeys its equation"):
        quantum.information.__wrapped__()


def test_the_turning_rates_are_those_of_the_gaussian_image_modes():
    d, at = sp.Symbol("d", positive=True), sp.Rational(7, 10)
    overlap = sp.exp(-(d**2) / 2)
    values = {quantum.delta: overlap, quantum.slope: overlap.diff(d), quantum.bandwidth: 1}
    values[quantum._curvature] = overlap.diff(d, 2)
    for sign, rate in zip((1, -1), quantum._turning_rates(), strict=True):
        mode = (psf(y - d / 2) + sign * psf(y + d / 2)) / sp.sqrt(2 + 2 * sign * overlap)
        true, _ = quad(sp.lambdify(y, mode.diff(d).subs(d, at) ** 2), -9, 9)
        assert float(rate.subs(values).subs(d, at)) == pytest.approx(true, rel=1e-10)


def test_a_step_names_the_folder_of_its_module():
    result = derived("F_DI")
    with recording() as notes:
        result.proved()
    assert "continuum.proofs._prove_photon_average" in {note.place for note in notes}
