"""Mutated files give finite numbers or a one-line ValueError, and never anything else.

SYMSR_FUZZ=100 runs a hundred times as long.
"""

import os
import random
import re
import warnings

import numpy as np
import pytest
from helpers import ROOT
from sample_tables import NAMES, READ_WITH_A_NOTE, SORTER
from sample_texts import SAME_COUNTS, SAME_MATRIX

import symsr

ROUNDS = 600 * int(os.environ.get("SYMSR_FUZZ", "1"))
PIECES = [
    *",;|\t \n\r\"'#%.-+()[]{}=eEij0159\0\x0b\x1a\x85\u2028\ufeff\u00a0−²٣µ",
    *("\n\n", ",,,", "//", "sep=", "sep=\n", "nan", "inf", "1e999", "9" * 400, "#N/A", "Total"),
    *("HG10", "Comment", "X_Value\t", "Channels\t", "***End_of_Header***", "time", " #2", "00"),
]
VALUES = [
    *("0", "-1", "1.5", "1e308", "1e-320", "9" * 400, "nan", "inf", "true", "''", "'a'", "'.'"),
    *("[]", "[[]]", "[1]", "[[1]]", "[1, 'a']", "[[1, 2], [3]]", "[true, false]", "[{}]", "{}"),
    *("{file = 1}", "{file = 'm.csv'}", "{a.b = 1}", "2026-01-05", "10:00:00", "[2026-01-05]"),
]


def mutated(rng, text):
    for _ in range(rng.choice([1, 1, 2, 5])):
        # The head of a file decides most.
        at = rng.randrange(min(len(text), rng.choice([40, 200, 10**6])) + 1)
        end, lines = at + rng.choice([0, 1, 1, 7]), text.split("\n")
        if (kind := rng.random()) < 0.7:
            text = text[:at] + rng.choice([*PIECES, "", ""]) + text[end:]
        elif kind < 0.8:
            text = text[:at]
        elif kind < 0.9:
            text = text.replace(rng.choice(",\t;\n .0"), rng.choice(PIECES[:-12]))
        else:
            lines.insert(rng.randrange(len(lines)), rng.choice(lines))
            text = "\n".join(lines)
    return text


def outcome(load, path, *arguments):
    """The result, or None for a proper refusal."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            return load(path, *arguments)
        except ValueError as error:
            message = str(error)
            assert message.startswith(str(path)) and "\n" not in message and len(message) < 2500
        except OSError as error:  # a matrix file that is not there
            assert error.filename not in (None, str(path))
    return None


@pytest.mark.slow
def test_counts(tmp_path):
    rng, path, read = random.Random(0), tmp_path / "c.csv", 0
    texts = [*SAME_COUNTS.values(), *(v[0] for v in READ_WITH_A_NOTE.values())]
    texts = [text for text in texts if isinstance(text, str)]
    for _ in range(ROUNDS):
        encoding = rng.choice(["utf-8"] * 8 + ["utf-16", "cp1252"])
        path.write_bytes(mutated(rng, rng.choice(texts)).encode(encoding, "replace"))
        measurement = rng.choice([symsr.Demultiplexer(1), symsr.Demultiplexer(1), None])
        if (found := outcome(symsr.load_counts, path, measurement)) is not None:
            read += 1
            assert found.ndim == 2 and found.size and np.isfinite(found).all()
            assert measurement is None or found.shape[1] == 4
    assert 0.1 < read / ROUNDS < 0.9


@pytest.mark.slow
def test_setups(tmp_path):
    rng, path, read = random.Random(0), tmp_path / "s.toml", 0
    texts = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/files.md").read_text("utf-8"), re.S)
    texts += [
        "[sources]\n[camera]\npixels = [3, 2]\nside = 6\nheight = 2\noffset = [0, 1]\nreadout = {}",
        "[sources]\n[demultiplexer]\nmodes = [[0, 0], [1, 0]]\ncrosstalk = 'm.csv'",
        "[sources]\n[demultiplexer]\nmodes = [[1, 0], [0, 0]]\ncrosstalk = {file = 'm.csv'}",
    ]
    for _ in range(ROUNDS):
        text, matrix = rng.choice(texts), rng.choice(list(SAME_MATRIX.values()))
        if (kind := rng.random()) < 0.4:
            line = rng.choice([line for line in text.split("\n") if "=" in line])
            text = text.replace(line, f"{line.partition('=')[0]}= {rng.choice(VALUES)}")
        elif kind < 0.6:
            text = mutated(rng, text)
        else:
            text, matrix = texts[-2], mutated(rng, matrix)
        path.write_text(text, "utf-8"), (tmp_path / "m.csv").write_text(matrix, "utf-8")
        read += outcome(symsr.load_setup, path) is not None
    assert 0.1 < read / ROUNDS < 0.9


@pytest.mark.parametrize("seed", range(3))
def test_any_way_to_write_a_table_reads_back(seed, tmp_path):
    rng, path = random.Random(seed), tmp_path / "c.csv"
    for _ in range(ROUNDS // 10):
        values = np.random.default_rng(rng.getrandbits(32)).normal(0, 2000, (rng.randint(1, 40), 4))
        delimiter, order = rng.choice(",;\t| "), rng.sample(range(4), 4)
        mark = "," if delimiter in ";\t|" and rng.random() < 0.5 else "."
        form, tail = rng.choice(["{!r}", "{:.17e}", '"{!r}"']), delimiter * rng.choice([0, 0, 1, 9])
        rows = [[NAMES[k] for k in order]]
        rows += [[form.format(v).replace(".", mark) for v in r] for r in values[:, order].tolist()]
        lines = rng.choice([[], ["Run 3", ""]]) + [delimiter.join(row) + tail for row in rows]
        lines.insert(rng.randint(0, len(lines)), rng.choice(["", "# 1,5; 2"]))
        path.write_bytes(rng.choice(["\n", "\r\n", "\r"]).join(lines).encode())
        assert np.array_equal(symsr.load_counts(path, SORTER), values)
