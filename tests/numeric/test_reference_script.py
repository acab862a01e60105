"""reference_values.py reproduces a sample of the stored values, and notices a wrong one."""

import ast
import json
import random
from decimal import Context, Decimal
from pathlib import Path

import numpy as np
import pytest
import reference_values

SCRIPT = Path(reference_values.__file__)
STORED = {file: json.loads(SCRIPT.with_name(file).read_text()) for file in reference_values.FILES}
# Larger cameras take the same path through the script, but many seconds each.
MAX_PIXELS = 12


def kind_of(case):
    """Cases are of one kind if they have the same fields and the same kind of light."""
    poisson = case.get("temporal_modes") == "inf"
    return frozenset(case), poisson, case.get("g2"), bool(case.get("coherence_imag"))


def sample(cases):
    """One case of each kind, drawn with a fixed seed."""
    kinds, rng = {}, random.Random(0)
    for case in cases:
        kinds.setdefault(kind_of(case), []).append(case)
    return [
        rng.choice([case for case in kind if case.get("pixels", 0) <= MAX_PIXELS])
        for kind in kinds.values()
    ]


def write(folder, choose):
    """Copy the four files, with the cases that `choose` takes from each section."""
    for file, sections in STORED.items():
        kept = {name: part if name == "about" else choose(part) for name, part in sections.items()}
        (folder / file).write_text(json.dumps(kept))


def complaints(case):
    return [label for label, _, complaint in reference_values.compare(case) if complaint]


def perturbed(text):
    """The neighbouring number of 25 digits."""
    return str(Context(prec=25).next_plus(Decimal(text)))


def test_every_kind_of_case_is_reproduced(tmp_path, capsys):
    write(tmp_path, sample)
    assert reference_values.main(tmp_path) == 0
    assert capsys.readouterr().out.count("worst relative deviation") == len(STORED)


def test_a_wrong_last_digit_fails_the_run(tmp_path, capsys):
    write(tmp_path, lambda cases: [min(cases, key=lambda case: case.get("pixels", 0))])
    path = tmp_path / "record-values.json"
    sections = json.loads(path.read_text())
    (case,) = sections["records"]
    case["sensitivity"] = perturbed(case["sensitivity"])
    path.write_text(json.dumps(sections))
    assert reference_values.main(tmp_path) == 1
    out = capsys.readouterr().out
    assert f"records[0].sensitivity: stored {case['sensitivity']}" in out
    assert out.endswith("digits: 1\n")


@pytest.mark.parametrize(
    ("file", "section", "name"),
    [
        ("reference-values.json", "demultiplexer", "mean"),
        ("reference-values.json", "quantum_fisher_information", "value"),
        ("record-values.json", "records", "derivative"),
        ("light-values.json", "light", "covariance"),
        ("quantum-values.json", "matrices", "value"),
    ],
)
def test_a_wrong_last_digit_is_caught_in_any_result(file, section, name):
    case = STORED[file][section][0]
    texts = np.array(case[name], object)
    texts.flat[-1] = perturbed(texts.flat[-1])
    last = "".join(f"[{size - 1}]" for size in texts.shape)
    assert complaints(case | {name: texts.tolist()}) == [name + last]


def test_a_wrong_zero_is_caught():
    case = STORED["quantum-values.json"]["matrices"][0]
    texts = np.array(case["value"], object)
    texts[0, 1] = "1e-29"
    assert complaints(case | {"value": texts.tolist()}) == ["value[0][1]"]


def test_nothing_stored_is_passed_over():
    assert {path.name for path in SCRIPT.parent.glob("*-values.json")} == set(STORED)
    case = STORED["light-values.json"]["light"][0]
    with pytest.raises(KeyError, match="skewness"):
        complaints(case | {"skewness": "1.0"})
    with pytest.raises(ValueError, match="shape"):
        complaints(case | {"mean": case["mean"][:-1]})


def test_the_script_shares_no_code_with_symsr():
    nodes = list(ast.walk(ast.parse(SCRIPT.read_text(encoding="utf-8"))))
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    assert not {name.split(".")[0] for name in names} & {"symsr", "helpers"}
