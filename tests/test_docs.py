"""The examples in the README and the docs run as written."""

import re
import shlex
import shutil

import pytest
from helpers import ROOT

import symsr

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def has_nan(text):
    return bool(re.search(r"\bnanj?\b", text, re.I))


def test_nan_is_seen_however_it_is_printed():
    assert all(map(has_nan, ["[nan nan]", "(0.1, nan)", "d=nan", '{"d": NaN}', "1+nanj"]))
    assert not has_nan("determinant in nanometres")


@pytest.fixture
def clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples(page, clone, capsys):
    scope = {}
    for block in blocks(page, "python"):
        exec(block, scope)
    assert not has_nan(capsys.readouterr().out)


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "sh")], ids=lambda p: p.name)
def test_commands(page, clone, run):
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    for line in (line for line in lines if line.startswith("symsr ")):
        status, out, _ = run(*shlex.split(line, comments=True)[1:])
        assert status == 0 and out and not has_nan(out), line


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    modules = symsr, symsr.precise, symsr.symbolic
    public = {f"{module.__name__}.{name}" for module in modules for name in module.__all__}
    assert set(re.findall(r"^   (symsr\S+)", text, re.M)) == public - {m.__name__ for m in modules}


def test_the_setup_example(clone):
    (text,) = blocks(ROOT / "docs" / "files.md", "toml")
    (clone / "setup.toml").write_text(text, "utf-8")
    assert symsr.load_setup("setup.toml").measurement.crosstalk[0, 1] == 0.02 + 0.01j


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links(page):
    prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.S)
    assert all((page.parent / link).exists() for link in re.findall(r"\]\(([^)#]+)", prose))
