import json
import re
import shutil
import sys

import numpy as np
import pytest
from helpers import ROOT, assert_close

import symsr

SETUP, COUNTS = ROOT / "examples" / "setup.toml", ROOT / "examples" / "counts.csv"


def simulate(run, out, separation=90, shots=5000, setup=SETUP):
    arguments = ("--setup", setup, "--separation", separation, "--shots", shots, "--seed", 1)
    assert run("simulate", *arguments, "--out", out)[0] == 0
    return out


@pytest.mark.parametrize("suffix", ["csv", "tsv", "npy", "npz", "mat"])
def test_simulate_then_estimate(run, tmp_path, suffix):
    status, out, err = run(
        "estimate", simulate(run, tmp_path / f"c.{suffix}"), "--setup", SETUP, "--json"
    )
    setup = symsr.load_setup(SETUP)
    expected = symsr.estimate(
        symsr.simulate(90, setup.sources, setup.measurement, 5000, 1),
        setup.sources,
        setup.measurement,
    )
    result = json.loads(out)
    assert (status, err) == (0, "")
    assert_close(
        [result["separation"], result["standard_error"]],
        [expected.separation, expected.standard_error],
        1e-12,
    )


@pytest.mark.parametrize(
    "table",
    [
        "[camera]\npixels = 11",
        "[demultiplexer]\noptics = 'airy'",
        "[demultiplexer]\noptics = 'sinc'",
        "[demultiplexer]\nmax_index = 11",
    ],
)
def test_other_measurements(run, tmp_path, table):
    setup = tmp_path / "s.toml"
    setup.write_text(f"unknown = ['brightness', 'imbalance']\n[sources]\nangle = 0.4\n{table}")
    status, out, _ = run(
        "estimate", simulate(run, tmp_path / "c.csv", 1.2, setup=setup), "--setup", setup, "--json"
    )
    result = json.loads(out)
    assert status == 0 and abs(result["separation"] - 1.2) < 3 * result["standard_error"]
    assert list(result["parameters"]) == ["separation", "brightness", "imbalance"]
    assert run("sensitivity", "--setup", setup)[0] == 0


def test_the_example_is_labelled_and_readable(run):
    assert "Simulated" in COUNTS.read_text().splitlines()[0]
    assert run("estimate", COUNTS, "--setup", SETUP)[1].startswith(
        "separation      88.5 +/- 4.9 µm\n"
    )
    windows = json.loads(
        run("estimate", COUNTS, "--setup", SETUP, "--window", 1000, "--design", 80, "--json")[1]
    )
    assert [w["first_shot"] for w in windows] == [0, 1000]


def test_an_upper_limit_and_a_warning(run, tmp_path):
    (tmp_path / "c.csv").write_text("time,HG00,HG01,HG10,HG11\n" + "0.5,3,0,0,0\n" * 200)
    (tmp_path / "s.toml").write_text("[sources]\n[demultiplexer]\nmax_index = 1")
    status, out, err = run("estimate", tmp_path / "c.csv", "--setup", tmp_path / "s.toml")
    assert status == 0 and "0, unresolved: below" in out
    assert err.startswith("symsr: warning:") and "ignored the column time" in err


@pytest.mark.slow
def test_calibrate(run, tmp_path):
    files = [
        f"{d}={simulate(run, tmp_path / f'{d}.csv', d, 20_000)}" for d in (40, 70, 100, 130, 160)
    ]
    assert run("calibrate", *files, "--out", tmp_path / "cal.json")[0] == 0
    rows = [line.split(",")[::-1] for line in COUNTS.read_text().splitlines()[1:]]
    (tmp_path / "reversed.csv").write_text("\n".join(map(",".join, rows)))
    result = json.loads(
        run(
            "estimate", tmp_path / "reversed.csv", "--calibration", tmp_path / "cal.json", "--json"
        )[1]
    )
    assert abs(result["separation"] - 90) < 2 * result["standard_error"] < 12


@pytest.mark.slow
def test_sensitivity(run, tmp_path):
    status, out, _ = run(
        "sensitivity",
        "--setup",
        SETUP,
        "--separations",
        0,
        50,
        "--json",
        "--plot",
        tmp_path / "m.pdf",
    )
    table, setup = json.loads(out), symsr.load_setup(SETUP)
    assert status == 0 and (tmp_path / "m.pdf").read_bytes().startswith(b"%PDF")
    assert_close(
        table["setup"], symsr.sensitivity([0, 50], setup.sources, setup.measurement), 1e-14
    )
    assert_close(
        table["d_min"]["camera"],
        symsr.min_resolvable_distance(setup.sources, symsr.Camera(), 1e4),
        1e-14,
    )


@pytest.mark.slow
def test_list_and_show(run):
    assert "M_mis_correction" in run("list")[1]
    for form, part in {
        "text": "where x =",
        "latex": r"\gamma",
        "python": "def M_inf(",
        "c": "double M_inf(",
        "mathematica": "Exp[",
    }.items():
        assert part in run("show", "M_inf", "--format", form)[1]
    assert "u**4" in run("show", "beta_series", "--order", 4)[1]


@pytest.mark.slow
def test_precision(run, tmp_path):
    status, out, _ = run("precision", "--points", 2, "--plot", tmp_path / "e.png")
    assert status == 0 and "sensitivity: noisy sorter" in out and "M_inf " in out
    assert (tmp_path / "e.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["show", "M_infty"], "did you mean 'M_inf'"),
        (["estimate", "absent.csv", "--setup", SETUP], "absent.csv: No such file"),
        (["estimate", "absent.mat", "--setup", SETUP], "absent.mat: No such file"),
        (["estimate", COUNTS], "--setup"),
        (["estimate", SETUP, "--setup", SETUP], "setup.toml"),
        (["estimate", COUNTS, "--calibration", COUNTS], "not a symsr calibration"),
        (["estimate", COUNTS, "--setup", SETUP, "--level", 95], "level"),
        (["estimate", COUNTS, "--setup", SETUP, "--unknown", "focus"], "focus"),
        (["estimate", COUNTS, "--setup", SETUP, "--uncertain", "waist"], "NAME=DEVIATION"),
        (["estimate", COUNTS, "--setup", SETUP, "--uncertain", "waist=-3"], "deviation of waist"),
        (["estimate", COUNTS, "--setup", SETUP, "--uncertain", "wiast=3"], "did you mean 'waist'"),
        (
            ["simulate", "--setup", SETUP, "--separation", -1, "--shots", 5, "--out", "c.csv"],
            "separation",
        ),
        (
            ["simulate", "--setup", SETUP, "--separation", 1, "--shots", 5, "--out", "no/c.csv"],
            "does not exist",
        ),
        (["calibrate", COUNTS, "--out", "c.json"], "SEPARATION=FILE"),
        (["calibrate", f"1={COUNTS}", "--out", COUNTS], "overwrite"),
        (["figures", "M_zom", "--out", "f"], "did you mean 'M_zoom'"),
    ],
)
def test_errors_are_one_line(run, arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, out, err = run(*arguments)
    assert status and not out and not list(tmp_path.iterdir())
    assert err.startswith("symsr: error: ") and err.count("\n") == 1 and message in err


def test_without_matplotlib(run, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    status, _, err = run("figures", "--out", tmp_path)
    assert status == 1 and err.count("\n") == 1 and "plot extra" in err
    assert run("sensitivity", "--setup", SETUP)[0] == 0


def test_a_row_of_means(run, tmp_path):
    counts = symsr.load_counts(COUNTS)
    np.savetxt(tmp_path / "means.csv", counts.mean(axis=0)[None], delimiter=",")
    whole = run("estimate", COUNTS, "--setup", SETUP)
    assert (
        run("estimate", tmp_path / "means.csv", "--setup", SETUP, "--shots", len(counts)) == whole
    )
    status, _, err = run("estimate", COUNTS, "--setup", SETUP, "--shots", 10)
    assert status and "one row of means" in err


def test_signs_and_the_sources_power(run, tmp_path):
    def write(name, d, brightness=50.0):
        spot = symsr.Sources(brightness, -np.copysign(1, d), temporal_modes=np.inf)
        np.save(tmp_path / name, symsr.simulate(abs(d), spot, line, 2000, rng))
        return tmp_path / name

    line, rng = symsr.Camera((4, 1), height=6, dark_counts=0.5), np.random.default_rng(0)
    (tmp_path / "s.toml").write_text(
        "[sources]\nbrightness = 60\nimbalance = -1\ntemporal_modes = inf\n"
        "[camera]\npixels = [4, 1]\nheight = 6\ndark_counts = 0.5\n"
    )
    known = [f"{d}={write(f'{d}.npy', d)}" for d in (-0.6, -0.3, 0.0, 0.3, 0.6)]
    dark, out = write("dark.npy", 0, 0.0), tmp_path / "c.json"
    assert run("calibrate", *known, "--background", dark, "--out", out)[0] == 0
    new = write("new.npy", -0.2, 60.0)
    for options in (
        ("--setup", tmp_path / "s.toml", "--signed"),
        ("--calibration", out, "--unknown", "brightness"),
    ):
        found = json.loads(run("estimate", new, *options, "--json")[1])
        assert_close(found["separation"], -0.2, 0.05)
        assert "95% interval    -0." in run("estimate", new, *options)[1]
    assert_close(found["parameters"]["brightness"], 1.2, 0.01)


def test_uncertain_numbers_from_the_file_and_from_flags(run, tmp_path):
    def record(setup, *flags):
        return json.loads(run("estimate", COUNTS, "--setup", setup, "--json", *flags)[1])

    shutil.copytree(SETUP.parent, tmp_path, dirs_exist_ok=True)
    with (setup := tmp_path / SETUP.name).open("a", encoding="utf-8") as file:
        file.write("\n[uncertain]\nwaist = 20\n")
    exact, uncertain = record(SETUP), record(setup)
    assert symsr.load_setup(setup).uncertain == {"waist": 20}
    assert uncertain == record(SETUP, "--uncertain", "waist=20")
    assert uncertain["standard_error"] > 1.4 * exact["standard_error"]
    assert exact == record(setup, "--uncertain", "waist=0")
    assert "waist" in exact["tolerances"] and "waist" not in uncertain["tolerances"]
    assert list(record(setup, "--unknown", "brightness")["parameters"])[1:] == [
        "brightness",
        "waist",
    ]
    assert "uncertain waist as exact" in run("sensitivity", "--setup", setup)[2]


def test_the_printout_has_the_test_of_one_source_and_the_tolerances(run):
    out = run("estimate", COUNTS, "--setup", SETUP)[1]
    assert "p of one source below 1e-06" in out
    assert re.search(r"one standard error:\n(.*\n)*waist +\d+ µm\n", out)
    status, out, err = run("sensitivity", "--setup", SETUP, "--unknown", "waist,dark_counts")
    assert status == 0 and "takes the waist as known" in err
