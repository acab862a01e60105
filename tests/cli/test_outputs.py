"""No command loses a file: not an input, not a protected one, and not by failing halfway."""

import os
import shutil
import stat
from pathlib import Path

import pytest
from helpers import ROOT

import symsr
from symsr._codegen import generate
from symsr._common.files import replacing

SIMULATE = "simulate --setup setup.toml --separation 90 --shots 20 --out"
CALIBRATE = "calibrate 1=counts.csv 2=counts.csv 3=counts.csv"
posix = pytest.mark.skipif(os.name != "posix", reason="needs modes and links")


@pytest.fixture(autouse=True)
def bench(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path, dirs_exist_ok=True, copy_function=shutil.copyfile)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def refused(run, monkeypatch):
    """The one-line error of a command that must change nothing, and must not start its work."""

    def started(*_, **__):
        pytest.fail("the work started")

    for name in ("simulate", "estimate", "sensitivity", "Calibration"):
        monkeypatch.setattr(symsr, name, started)
    monkeypatch.setattr(generate, "derive_all", started)

    def files():
        return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}

    def error(command):
        before = files()
        status, out, err = run(*command.split())
        assert (status, out, err.count("\n")) == (1, "", 1) and files() == before
        return err

    return error


@pytest.mark.parametrize(
    "command",
    [
        f"{SIMULATE} crosstalk.csv",
        f"{SIMULATE} ./setup.toml",
        f"{CALIBRATE} --out counts.csv",
        f"{CALIBRATE} --background crosstalk.csv --out crosstalk.csv",
    ],
)
def test_an_input_is_kept(refused, command):
    assert "would overwrite the input" in refused(command)


@posix
@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_an_input_is_known_under_another_name(refused, link):
    link("crosstalk.csv", "m.png")
    assert "the input crosstalk.csv" in refused("sensitivity --setup setup.toml --plot m.png")
    link("counts.csv", "c.png")
    assert "the input counts" in refused("estimate counts.csv --setup setup.toml --plot c.png")


def test_a_calibration_replaces_no_readings(refused):
    assert "other than a calibration" in refused(f"{CALIBRATE} --out crosstalk.csv")
    assert "needs a name" in refused(f"{CALIBRATE} --out 4=counts.csv")


def test_two_outputs_need_two_names(refused):
    assert "the other output" in refused(f"{CALIBRATE} --out c.svg --plot ./c.svg")


WRITERS = {
    "out/c.csv": f"{SIMULATE} out/c.csv",
    "out/c.json": f"{CALIBRATE} --out out/c.json",
    "out/m.png": "sensitivity --setup setup.toml --plot out/m.png",
    "out/e.png": "estimate counts.csv --setup setup.toml --plot out/e.png",
    "out/c.png": f"{CALIBRATE} --out c.json --plot out/c.png",
    "out/p.png": "precision --plot out/p.png",
    "out/all.tex": "generate --latex out/all.tex",
    "out/thermal.py": "generate --out out",
    "out/d_min.csv": "figures --out out",
}


@pytest.mark.parametrize("target", WRITERS)
def test_a_read_only_file_is_kept(refused, target):
    Path("out").mkdir()
    Path(target).write_text("measured")
    Path(target).chmod(0o444)
    assert f"cannot write {Path(target)}: it is read-only" in refused(WRITERS[target])


@pytest.mark.parametrize("target", WRITERS)
def test_an_impossible_output_is_found_before_the_work(refused, target):
    Path("out").write_text("a file, where a folder is needed")
    assert "cannot write out" in refused(WRITERS[target])


def test_a_wrong_suffix_is_found_before_the_work(refused):
    assert "use .csv" in refused(f"{SIMULATE} c.xlsx")
    assert "use .png" in refused(f"{CALIBRATE} --out c.json --plot c.jpg")


@posix
@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_a_replaced_file_keeps_its_mode_and_its_links(run, link):
    Path("old.csv").write_text("old")
    Path("old.csv").chmod(0o640)
    link("old.csv", "latest.csv")
    assert run(*SIMULATE.split(), "latest.csv")[0] == 0
    assert os.path.samefile("old.csv", "latest.csv") and len(symsr.load_counts("old.csv")) == 20
    assert stat.S_IMODE(os.stat("old.csv").st_mode) == 0o640
    assert Path("latest.csv").is_symlink() == (link is os.symlink)
    assert not list(Path().glob(".*"))


def test_a_failed_write_keeps_the_old_file_and_names_it():
    Path("old").write_text("kept")
    with pytest.raises(OSError, match="cannot write old: No space"), replacing("old") as file:
        file.write(b"half")
        raise OSError(28, "No space left on device")
    assert Path("old").read_text() == "kept" and not list(Path().glob(".*"))
