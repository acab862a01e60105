"""The generator, and the package as it is built and installed."""

import dataclasses
import os
import runpy
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import zipfile
from pathlib import Path

import pytest
from helpers import ROOT

import symsr
from symsr._algebra.forms import DerivationError, Form
from symsr._algebra.proofs.simplify import prove
from symsr._algebra.symbols import x
from symsr._codegen import catalog, generate
from symsr._codegen.c import extension


def python(*arguments, cwd, **environment):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def texts(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def committed():
    return texts(ROOT / "generated") | {"formulas.md": (ROOT / "docs" / "formulas.md").read_bytes()}


@pytest.fixture
def checkout(tmp_path):
    copy = tmp_path / "checkout"
    leftovers = shutil.ignore_patterns("__pycache__", "*.so", "*.pyd")
    for name in ("symsr", "derivations", "generated"):
        shutil.copytree(ROOT / name, copy / name, symlinks=True, ignore=leftovers)
    for name in ("pyproject.toml", "setup.py", "README.md", "MANIFEST.in"):
        shutil.copy(ROOT / name, copy)
    return copy


@pytest.mark.slow
def test_an_emptied_checkout_regenerates_the_committed_text(checkout):
    for path in (checkout / "generated").iterdir():
        path.unlink()
    script = "import sys, symsr._cli as c; assert not c.main(['generate'])"
    script += "; assert 'symsr.generated' not in sys.modules"
    table = python("-c", script, cwd=checkout, PYTHONHASHSEED="1")
    assert "worst relative error" in table and "M_inf " in table
    assert "envelope in C" in table or not shutil.which("cc")
    assert texts(checkout / "generated") | texts(checkout / "docs") == committed()


# The test above generates all topics, which takes a minute.
GENERATE_ONE_TOPIC = """
from symsr import _cli
from symsr._codegen import catalog
few = {name: entry for name, entry in catalog.entries().items() if entry.topic == "limit"}
for name in few:
    catalog.derive(name)
catalog.entries = lambda inner=False: few
assert not _cli.main(["generate"])
"""


def regenerates_and_computes(source, tmp_path, hash_seed, backend, **while_installing):
    site, elsewhere = tmp_path / "site", tmp_path / "elsewhere"
    elsewhere.mkdir()
    python(
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--no-index",
        "--target",
        site,
        source,
        cwd=elsewhere,
        **while_installing,
    )
    environment = {"PYTHONPATH": str(site), "PYTHONHASHSEED": hash_seed, "SYMSR_BACKEND": ""}
    script = "import symsr as s; print(s.__file__)"
    script += "; print(s.sensitivity(0, s.Sources(2), s.Demultiplexer()))"
    place, value = python("-c", script, cwd=elsewhere, **environment).splitlines()
    assert Path(place).is_relative_to(site) and float(value) == 4
    version = python("-m", "symsr", "--version", cwd=elsewhere, **environment)
    assert version.strip().endswith(f"(backend: {backend})")
    before = {path: path.stat().st_mtime_ns for path in site.rglob("*.py")}
    python("-c", GENERATE_ONE_TOPIC, cwd=elsewhere, **environment)
    assert texts(elsewhere / "symsr_generated")["limit.py"] == committed()["limit.py"]
    assert {path: path.stat().st_mtime_ns for path in site.rglob("*.py")} == before
    script = "from symsr_generated.limit import M_inf; print(M_inf(0, 2, 0, 1))"
    assert float(python("-c", script, cwd=elsewhere)) == 4


@pytest.mark.slow
def test_a_wheel_built_from_the_sdist(checkout, tmp_path):
    shutil.copytree(
        ROOT / "tests", checkout / "tests", ignore=shutil.ignore_patterns("__pycache__")
    )
    python("-m", "build", "--no-isolation", cwd=checkout)
    with tarfile.open(checkout / "dist" / f"symsr-{symsr.__version__}.tar.gz") as archive:
        shipped = {name.partition("/")[2] for name in archive.getnames()}
    assert {p.relative_to(checkout).as_posix() for p in checkout.glob("tests/**/*.*")} <= shipped
    (wheel,) = (checkout / "dist").glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info" not in name}
    inside = Path("symsr")
    expected = {
        (installed / path.relative_to(checkout)).as_posix()
        for top, installed in (("symsr", Path()), ("derivations", inside), ("generated", inside))
        for path in (checkout / top).rglob("*.*")
        if path.suffix != ".pyc"
    }
    assert {name for name in packed if not name.endswith((".so", ".pyd"))} == expected
    assert ("cp311-abi3" in wheel.name) != bool(sysconfig.get_config_var("Py_GIL_DISABLED"))
    has_compiler = shutil.which("gcc" if sys.platform == "win32" else "cc")
    regenerates_and_computes(wheel, tmp_path, "2", "c" if has_compiler else "numpy")
    # The binary is now older than the generated arithmetic, and must not be used.
    with open(tmp_path / "site" / "symsr" / "generated" / "arithmetic.h", "a") as header:
        header.write("\n")
    script, site = "import symsr; print(symsr.backend())", str(tmp_path / "site")
    assert python("-c", script, cwd=tmp_path / "elsewhere", PYTHONPATH=site).strip() == "numpy"


def test_free_threaded_python_asks_for_no_stable_abi(monkeypatch):
    given, known = {}, sysconfig.get_config_var
    monkeypatch.setattr("setuptools.setup", given.update)
    monkeypatch.setattr(sysconfig, "get_config_var", lambda n: n == "Py_GIL_DISABLED" or known(n))
    monkeypatch.chdir(ROOT)
    runpy.run_path("setup.py")
    (loops,) = given["ext_modules"]
    assert not (
        given["options"] or loops.py_limited_api or "Py_LIMITED_API" in dict(loops.define_macros)
    )


def git(*arguments, cwd):
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    subprocess.run(["git", *identity, *arguments], cwd=cwd, check=True, capture_output=True)


def commit(folder):
    if not shutil.which("git"):
        pytest.skip("needs git")
    for command in (["init"], ["add", "."], ["commit", "-m", "test"]):
        git(*command, cwd=folder)


@pytest.mark.slow
def test_a_clone_as_windows_makes_it(checkout, tmp_path):
    shutil.copytree(ROOT / ".ci", checkout / ".ci")
    shutil.copy(ROOT / ".gitattributes", checkout)
    commit(checkout)
    settings = ["-c", "core.symlinks=false", "-c", "core.autocrlf=true"]
    git("clone", *settings, checkout, "clone", cwd=tmp_path)
    for folder in (".ci", "generated"):
        assert texts(tmp_path / "clone" / folder) == texts(ROOT / folder)
    # Started in the clone, Python takes the package from there, whatever is installed.
    script = "import symsr.generated.limit as m; print(m.__file__); print(m.M_inf(0, 2, 0, 1))"
    place, value = python("-c", script, cwd=tmp_path / "clone").splitlines()
    assert Path(place).is_relative_to(tmp_path / "clone") and float(value) == 4


@pytest.mark.slow
def test_an_install_from_a_git_url_without_a_compiler(checkout, tmp_path):
    commit(checkout)
    regenerates_and_computes(f"git+{checkout.as_uri()}", tmp_path, "3", "numpy", CC="false")


@pytest.fixture
def one_topic(monkeypatch):
    """Generate only the limit's two formulas, which is quick."""
    few = {name: entry for name, entry in catalog.entries().items() if entry.topic == "limit"}
    for name in few:
        catalog.derive(name)
    monkeypatch.setattr(catalog, "entries", lambda inner=False: few)


def test_check_finds_stale_missing_and_orphaned_files(run, one_topic, tmp_path):
    assert run("generate", "--out", tmp_path)[0] == 0
    assert run("generate", "--out", tmp_path, "--check")[0] == 0
    good = texts(tmp_path)
    (tmp_path / "old.py").write_bytes(good["limit.py"])
    (tmp_path / "limit.py").write_bytes(good["limit.py"] + b"# edited\n")
    (tmp_path / "formulas.md").unlink()
    status, out, _ = run("generate", "--out", tmp_path, "--check")
    assert status == 1
    assert sorted(line.split(":")[0] for line in out.splitlines()) == [
        "missing",
        "orphaned",
        "stale",
    ]
    (tmp_path / "mine.py").write_text("kept")
    assert run("generate", "--out", tmp_path)[0] == 0
    assert texts(tmp_path) == good | {"mine.py": b"kept"}


def test_a_kernel_beyond_its_tolerance_leaves_the_old_files(run, one_topic, tmp_path, monkeypatch):
    run("generate", "--out", tmp_path)
    before, derive = texts(tmp_path), catalog.derive

    def spoiled(name):
        good = derive(name)
        return dataclasses.replace(
            good, stable=Form(good.stable.value * (1 + 1e-11), good.stable.where)
        )

    monkeypatch.setattr(catalog, "derive", spoiled)
    status, _, err = run("generate", "--out", tmp_path)
    assert status == 1 and "M_inf is off by 1.0e-11" in err
    assert texts(tmp_path) == before


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_c_arithmetic_is_checked_too(monkeypatch):
    elementary = [
        name for name, e in catalog.entries(inner=True).items() if e.topic == "elementary"
    ]
    topics = {"some": [catalog.derive(name) for name in ("step", *elementary)]}
    assert not generate.check_kernels(topics, print)
    right = extension.header
    monkeypatch.setattr(extension, "header", lambda f: right(f).replace("n + 1.0", "n + 1.0001"))
    assert "step in C is off" in generate.check_kernels(topics, print)[0]


def test_it_overwrites_nothing_of_others(run, one_topic, tmp_path):
    (tmp_path / "__init__.py").write_text("mine")
    assert "not written by symsr" in run("generate", "--out", tmp_path)[2]
    assert texts(tmp_path) == {"__init__.py": b"mine"}
    assert (
        "site-packages"
        in run("generate", "--out", Path(sysconfig.get_path("purelib"), "kernels"))[2]
    )


def test_a_false_identity_stops_a_derivation():
    with pytest.raises(DerivationError, match="squares add"):
        prove((x + 1) ** 2, x**2 + 1, "squares add")
