"""LaTeX that means what the formula means and fits the page, and the recorded steps."""

import cmath
import random
import re
import shutil
import subprocess

import pytest
import sympy as sp
from helpers import assert_close

import symsr
from symsr._algebra.derived import Derived
from symsr._algebra.forms import Form
from symsr._algebra.proofs.simplify import prove
from symsr._algebra.steps import cached, recording
from symsr._codegen.latex import display, layout

needs_tex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
a, b, c = sp.symbols("a b c", positive=True)
ARGUMENTS = symsr.formula("M_inf").symbols
LETTERS = {"a": a, "b": b, "c": c, "N": ARGUMENTS["brightness"], "w": ARGUMENTS["waist"]}
POINT = dict(zip(LETTERS, (0.37, 1.9, 0.71, 2.3, 1.2), strict=True))


class Reader:
    """Evaluates LaTeX as a reader would: juxtaposition multiplies, and brackets group."""

    def __init__(self, text, values):
        text = re.sub(
            r"\\left|\\right|\\quad \{\}|\\cdot|\\,|&|\\\\", " ", text.replace(r"N\kappa", "N")
        )
        self.tokens, self.values = re.findall(r"T_\{\d+\}|\\[a-z]+|\d+\.?\d*|\S", text), values

    def takes(self, *tokens):
        return self.tokens.pop(0) if self.tokens and self.tokens[0] in tokens else None

    def sum(self):
        total = 0
        while self.tokens and not self.takes(")", "}", "]"):
            term = -1 if self.takes("+", "-") == "-" else 1
            while self.tokens and self.tokens[0] not in "+-)}]":
                term *= self.factor()
            total += term
        return total

    def factor(self):
        token = self.tokens.pop(0)
        if token == r"\frac":
            return self.group() / self.group()
        if token == r"\sqrt":
            index = self.sum() if self.takes("[") else 2
            return self.group() ** (1 / index)
        if token == r"\cos":
            power = self.group() if self.takes("^") else 1
            return cmath.cos(self.group()) ** power
        known = self.values | {"e": cmath.e}
        value = self.sum() if token in "({" else known.get(token) or float(token)
        return value ** self.group() if self.takes("^") else value

    def group(self):
        assert self.takes("{")
        return self.sum()


def read(latex):
    """The value of the first equation, with those below it as its abbreviations."""
    latex = re.sub(r"\\(begin|end)\{aligned\}", "", latex).replace("/", r" \over ")
    latex = re.sub(
        r"e\^\{([^{}]*(?:\{[^{}]*\}[^{}]*)*) \\over (\d+)\}", r"e^{\\frac{\1}{\2}}", latex
    )
    parts, values = re.split(r"(M|T_\{\d+\}) &?=", latex)[1:], dict(POINT)
    pending = list(zip(parts[::2], parts[1::2], strict=True))
    while pending:
        name, text = pending.pop()
        if set(re.findall(r"T_\{\d+\}", text)) <= set(values):
            values[name] = Reader(text, values).sum()
        else:
            pending.insert(0, (name, text))
    return values["M"]


def random_expression(rng, depth):
    if not depth:
        return rng.choice(
            [*LETTERS.values(), sp.Rational(rng.randint(-3, 3) or 1, rng.randint(1, 3))]
        )
    parts = [
        random_expression(rng, depth - rng.randint(1, depth)) for _ in range(rng.randint(2, 4))
    ]
    root = sp.Rational(rng.choice([1, -1]), rng.choice([2, 4]))
    return rng.choice(
        [
            sp.Add(*parts),
            sp.Add(*parts) - 1,
            sp.Mul(*parts),
            sp.Mul(*parts) * LETTERS["N"] / LETTERS["w"] ** 2,
            (parts[0] - a - 1) ** rng.choice([-2, -1, -1, 2, 3]),
            (parts[0] ** 2 + b) ** root * c ** rng.choice([root, -root]),
            sp.exp(-(b**2) / 2) * sp.cos(rng.choice([a, 2 * a, a + b])) * parts[0],
        ]
    )


def latex_of(expression):
    form = Form(expression)
    return display.latex(Derived("M", "", form, form, (), "M"))


@pytest.mark.slow
@pytest.mark.parametrize("page", [470.0, 200.0])
def test_the_latex_has_the_value_of_the_expression(page, monkeypatch):
    monkeypatch.setattr(layout, "PAGE", page)
    rng, broken = random.Random(0), 0
    for _ in range(150):
        expression = random_expression(rng, 4)
        value = complex(expression.xreplace({LETTERS[key]: v for key, v in POINT.items()}))
        assert_close(read(latex := latex_of(expression)), value, 1e-9)
        broken += "T_" in latex
    assert page >= 470 or broken >= 10


@pytest.mark.slow
def test_as_a_physicist_sets_it():
    assert symsr.formula("M_dc").latex().count(r"\frac{2 N\kappa}{w^{2}}") == 1
    assert r"\left(1 + \gamma\right) \operatorname{Re} Y_-" in symsr.formula("D").latex()
    assert latex_of(sp.sqrt(a) * sp.sqrt(b) / sp.sqrt(c)) == r"M = \sqrt{\frac{a b}{c}}"
    assert latex_of(-b * (a - 1)) == r"M = b \left(1 - a\right)"
    airy = symsr.formula("beta_airy").latex()
    assert airy.count("J_{n + 1}") == 1 and "F_{1}" not in airy


def pdflatex(path):
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", path.name]
    done = subprocess.run(command, cwd=path.parent, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout[-2000:]
    return done.stdout


@pytest.mark.slow
def test_the_document(run, tmp_path):
    assert run("generate", "--latex", tmp_path / "all.tex")[0] == 0
    text = (tmp_path / "all.tex").read_text()
    assert text.isascii() and text.count(r"\subsection*") == len(symsr.formulas())
    assert text.count("P-function of a thermal source") == 1
    if shutil.which("pdflatex"):
        assert "Overfull" not in pdflatex(tmp_path / "all.tex")


@needs_tex
def test_every_formula_fits_the_page(tmp_path):
    d, n, dark, g, theta = sp.symbols("d n dark gamma theta", positive=True)
    setup = d, symsr.Sources(n, g, theta), symsr.Demultiplexer(2, dark_counts=dark)
    noisy = symsr.Demultiplexer(1, None, (0.1, dark), symsr.random_crosstalk(4, 0.01, rng=0))
    formulas = [*map(symsr.formula, symsr.formulas()), symsr.formula("beta_series", 10)]
    formulas += [M := symsr.symbolic.sensitivity(*setup), M.series(d, 7)]
    formulas += [
        symsr.symbolic.moments(*setup).covariance,
        symsr.symbolic.coefficients(*setup[:2], noisy),
    ]
    boxes = "".join(
        rf"\setbox0\hbox{{$\displaystyle {formula.latex()}$}}\typeout{{WIDTH \the\wd0}}" + "\n"
        for formula in formulas
    )
    head = r"\documentclass{article}\usepackage{amsmath}\begin{document}"
    (tmp_path / "widths.tex").write_text(head + boxes + r"\end{document}")
    widths = re.findall(r"WIDTH ([\d.]+)pt", pdflatex(tmp_path / "widths.tex"))
    assert {f.name: w for f, w in zip(formulas, widths, strict=True) if float(w) > 470} == {}


def test_the_steps_lead_from_the_p_function_to_the_result(run):
    steps = symsr.formula("M_inf").steps()
    equations = [step.equation for step in steps if step.equation]
    assert equations[0] == "2" and equations[-1] == "65" and {"27", "58", "62"} <= set(equations)
    assert steps[-1].expression == symsr.formula("M_inf").expression
    assert "Proved: modes have a parity" in str(steps) and "$$" in steps._repr_markdown_()
    assert run("show", "M_inf", "--steps")[1].strip() == str(steps)
    assert r"\begin{align*}" in run("show", "M_inf", "--steps", "--format", "latex")[1]
    d = sp.Symbol("d")
    mine = symsr.symbolic.sensitivity(d, symsr.Sources(), symsr.Demultiplexer(1), g2=1).series(d, 3)
    own = "setup", "result", "appendix"
    assert [step.equation for step in mine.steps() if step.place not in own][0] == "2"


def test_steps_are_recorded_also_from_the_cache():
    @cached
    def lemma():
        prove((a + b) ** 2, a**2 + 2 * a * b + b**2, "the square expands")

    for _ in range(2):
        with recording() as notes:
            lemma()
        assert [(note.text, note.place) for note in notes] == [
            ("the square expands", "test_typesetting.lemma")
        ]
