import json
import random
import re

import numpy as np
import pytest
import sympy as sp
from helpers import ROOT, assert_close

import symsr
from symsr._algebra.forms import vanishes
from symsr._codegen import catalog
from symsr._verify import claims, derived, judge, printed


@pytest.fixture(scope="module")
def verdicts():
    return {verdict.equation: verdict for verdict in judge.verdicts()}


@pytest.fixture
def verify(run, monkeypatch, verdicts):
    """Run the command on the shared verdicts; `altered` ones take the place of theirs."""

    def invoke(*flags, altered=()):
        shown = verdicts | {verdict.equation: verdict for verdict in altered}
        monkeypatch.setattr(judge, "verdicts", shown.values)
        return run("verify", *flags)[:2]

    return invoke


@pytest.mark.slow
def test_every_outcome_is_the_recorded_one(verify):
    status, out = verify("--json")
    report = json.loads(out)
    found = {v["equation"]: v for v in report["equations"]}
    assert status == 0 and report["as_recorded"] and set(found) == set(printed.equations())
    assert found["65"]["outcome"] == "identical" and found["54"]["digits"] > 25
    example = found["82"]["counter_example"]
    values = [float(example["printed"]), float(example["derived"])]
    assert_close(values, [5.714881e-4, 4.041031e-4], 2e-6)


@pytest.mark.slow
def test_the_page_lists_as_differences_just_those_that_differ(verdicts):
    differences = (ROOT / "docs" / "paper.md").read_text("utf-8").partition("## Right under")[0]
    listed = re.findall(r"^\| ((?:after )?\d[^|]*) \|", differences, re.MULTILINE)
    differing = [name for name, v in verdicts.items() if v.outcome == claims.DIFFERS]
    assert set(", ".join(listed).split(", ")) == set(", ".join(differing).split(", "))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["after 8", "12", "47a", "47b", "49a", "49b", "55", "70a", "70b-f", "after 72", "conclusion"],
)
def test_a_reading_that_makes_the_paper_right_is_taken_and_named(verdicts, name):
    assert verdicts[name].outcome == "identical" and verdicts[name].note


def test_the_term_that_thermal_light_adds_to_55():
    whole = catalog.derive("M_DI_small").plain.value
    Nk, gamma, w, x = printed.Nk, printed.gamma, printed.w, printed.x
    further = (whole - printed.equations()["55"]) * w**2 / (2 * Nk * x**2)
    assert vanishes(further + 4 * Nk * gamma**2 * (1 - gamma**2))


def test_65_lies_below_the_bound_for_bright_unequal_sources():
    at = {"separation": 0.1, "brightness": 1000, "imbalance": 0.5, "waist": 1}
    assert_close([symsr.formula(name)(**at) for name in ("M_inf", "F_Q")], [360.153, 382.827], 2e-6)


def test_no_number_is_put_into_the_authors_mouths(verify, verdicts):
    example = verdicts["after 64"].counter_example
    assert example["printed"] == "a positive value"
    assert_close(float(example["derived"]), -0.00596, 1e-3)
    status, out = verify()
    assert status == 0 and "our evaluations" in out and not re.search(r"printed\s+[-(\d]", out)


def test_counter_examples_lie_where_the_equations_are_meant_to_hold(verdicts):
    at = {name: v.counter_example["at"] for name, v in verdicts.items() if v.counter_example}
    # On the diagonal, the detectors k and l could not have different overlaps.
    assert all(point.get("same", "0") == "0" for point in at.values())
    assert sp.S(at["71"]["x"]) < 0.1 and sp.S(at["81"]["probability"]) < 0.01
    assert all(sp.S(at[name]["shots"]) > 1e6 for name in ("81", "82"))


def test_every_numbered_equation_is_accounted_for():
    seen = set()
    for part in [*printed.DEFINITIONS.split(", "), *", ".join(printed.equations()).split(", ")]:
        if ends := [
            int(digits) for end in part.split("-") if (digits := end.rstrip("abcdefg")).isdigit()
        ]:
            seen |= set(range(ends[0], ends[-1] + 1))
    assert seen == set(range(1, 85))


def junk(value, rng):
    """Each entry times its own factor, so that no ratio survives; a zero becomes the factor."""
    if value.is_Matrix:
        return value.applyfunc(lambda entry: junk(entry, rng))
    factor = sp.Rational(rng.randint(1100, 1900), 1000)
    return factor if value == 0 else factor * value


@pytest.fixture(scope="module")
def claims_from_junk():
    rng, right = random.Random(0), derived.results()
    wrong = {name: junk(value, rng) for name, value in right.items()}
    # No factor changes an order or a sign.
    wrong["Gamma_3x3"] += sp.ones(3)
    wrong["delta1"] -= 1
    return {claim.equation: claim for claim in claims.claims(wrong)}


@pytest.mark.slow
@pytest.mark.parametrize("name", printed.equations())
def test_junk_from_the_derivations_changes_every_verdict(verdicts, claims_from_junk, name):
    verdict = judge.judge(claims_from_junk[name], printed.equations()[name])
    differed = verdicts[name].outcome == claims.DIFFERS
    assert verdict.outcome == (judge.UNEXPLAINED if differed else claims.DIFFERS)


def test_the_printed_side_takes_nothing_from_the_derivations(claims_from_junk):
    for claim in claims.claims(derived.results()):
        assert claim.given == claims_from_junk[claim.equation].given


def test_definitions_are_not_counted(verdicts):
    assert not {"4", "6", "18", "23", "26", "41", "43"} & set(verdicts)


def test_an_altered_formula_fails_the_command(verify):
    (claim,) = (claim for claim in claims.claims(derived.results()) if claim.equation == "65")
    status, out = verify(altered=[judge.judge(claim, printed.equations()["65"] * 1.000001)])
    assert status == 1 and "Not as recorded: 65\n" in out


def test_the_derivations_never_see_the_printed_equations():
    texts = [path.read_text("utf-8") for path in (ROOT / "derivations").rglob("*.py")]
    assert texts and not any("_verify" in text for text in texts)


@pytest.mark.slow
def test_what_the_printed_camera_covariance_does_to_the_sensitivity():
    sources, camera = symsr.Sources(1.5, 0.5, np.pi / 4), symsr.Camera(50)
    x = 0.12 * (np.arange(50) - 24.5)
    at = {"separation": 1, "waist": 1, "pixel_x": x[:, None], "pixel_y": x, "pitch": 0.12}
    own = [np.sqrt(1.25) * symsr.formula(name)(angle=np.pi / 4, **at) for name in ("Phi", "Psi")]
    u = 1.5 * np.reshape([*own, np.sqrt(1.5) * symsr.formula("Xi")(**at)], (3, -1))
    moments = symsr.moments(1, sources, camera)
    as_printed = moments.derivative @ np.linalg.solve(
        np.diag(moments.mean) + u.T @ u, moments.derivative
    )
    assert_close([as_printed, symsr.sensitivity(1, sources, camera)], [2.071959, 2.060651], 3e-7)
