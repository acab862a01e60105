"""Memory grows with the file and no faster, and what is past a limit is refused, not attempted."""

import os
import tracemalloc

import numpy as np
import pytest
from helpers import assert_close

import symsr
from symsr._io.text import cells, lines

SORTER = symsr.Demultiplexer(1)
HEADER = "HG00,HG01,HG10,HG11"


def peak_bytes(function, *arguments):
    tracemalloc.start()
    try:
        function(*arguments)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def refusal_bytes(message, function, *arguments):
    def refuse():
        with pytest.raises(ValueError, match=message):
            function(*arguments)

    return peak_bytes(refuse)


def test_text_takes_little_more_memory_than_its_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "_BLOCK", 4000)
    path, peaks = tmp_path / "c.csv", []
    for rows in (30_000, 60_000):
        path.write_text(f"{HEADER}\n" + "12,0,3,1\n" * rows)
        peaks.append(peak_bytes(symsr.load_counts, path, SORTER))
    # A row is 9 bytes of text and 32 of numbers.
    assert (peaks[1] - peaks[0]) / 30_000 < 1.5 * (9 + 32)


@pytest.mark.slow
def test_blocks_join_up_and_keep_the_line_numbers(tmp_path):
    counts = np.random.default_rng(0).poisson(500, (40_000, 4))
    rows = [";".join(map(str, row)) + ("\n# note\n" if row[0] == 500 else "") for row in counts]
    rows[-1] += ",25"  # only the last block shows the decimal mark
    (tmp_path / "c.csv").write_text(text := "\n".join(rows))
    found = symsr.load_counts(tmp_path / "c.csv", SORTER)
    assert np.array_equal(found.ravel(), np.r_[counts.ravel()[:-1], counts[-1, -1] + 0.25])
    (tmp_path / "c.csv").write_text(text + "x")
    with pytest.raises(ValueError, match=f"line {text.count(chr(10)) + 1}, column 4"):
        symsr.load_counts(tmp_path / "c.csv", SORTER)


def test_empty_columns_are_not_visited_one_by_one(tmp_path, monkeypatch):
    rows = [HEADER, *(f"{k % 7},0,3,1" for k in range(300))]
    (tmp_path / "c.csv").write_text("".join(line + "," * 1000 + "\n" for line in rows))
    split, calls = cells.split, []
    monkeypatch.setattr(cells, "split", lambda *a: calls.append(a) or split(*a))
    assert symsr.load_counts(tmp_path / "c.csv", SORTER).shape == (300, 4)
    assert 0 < len(calls) < 300


def test_an_endless_line(tmp_path):
    (tmp_path / "c.csv").write_bytes(b"1," * 20_000_000)
    assert refusal_bytes("limit of 16 MiB", symsr.load_counts, tmp_path / "c.csv") < 25e6


@pytest.mark.skipif(os.name != "posix", reason="needs sparse files")
@pytest.mark.parametrize("load", [symsr.load_counts, symsr.load_setup, symsr.Calibration.load])
def test_a_huge_text_is_refused_by_its_size(tmp_path, load):
    with open(tmp_path / "huge", "w") as file:
        file.write("1,2\n" * 1000)
        file.truncate(20 * 2**30)
    assert refusal_bytes("longer than the limit", load, tmp_path / "huge") < 5e6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("load", "text"),
    [
        (symsr.load_setup, "unknown = " + "[" * 100_000),
        (symsr.load_setup, "a = " + "{a = " * 100_000),
        (symsr.load_setup, "a." * 100_000 + "a = 1"),
        (symsr.load_setup, "[" + '"a b" . ' * 100_000 + "a]"),
        (symsr.Calibration.load, "[" * 100_000),
    ],
    ids=range(5),
)
def test_deep_nesting(tmp_path, load, text):
    (tmp_path / "deep").write_text(text)
    assert refusal_bytes("deep: it is nested deeper", load, tmp_path / "deep") < 10e6


def test_too_many_digits():
    for evaluate in (
        lambda n: symsr.precise.sensitivity(0.3, symsr.Sources(), SORTER, digits=n),
        lambda n: symsr.precise.quantum_fisher_information(0.3, symsr.Sources(), digits=n),
        lambda n: symsr.formula("M_inf").precise(0.3, 1, 0, 1, digits=n),
    ):
        with pytest.raises(ValueError, match="digits = 1000000 is above the limit of 10000"):
            evaluate(1e6)


METRES = symsr.Sources(angle=0.3, waist=3e-6)
SEARCHES = {
    "estimate": lambda m: symsr.estimate(np.ones((9, m.n_detectors)), METRES, m),
    "track": lambda m: symsr.track(np.ones((9, m.n_detectors)), METRES, m, 3),
    "d_min": lambda m: symsr.min_resolvable_distance(METRES, m, 1e4),
}


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize(
    ("measurement", "error", "message"),
    [
        (symsr.Demultiplexer(1, offset=(4, 0)), ValueError, r"offset is 1.33e\+06 waists"),
        (symsr.Camera(3, offset=(0, -1e305)), ValueError, "offset is inf waists"),
        (symsr.Demultiplexer(1, offset=(0, 4e-5)), UserWarning, "offset is 13.3 waists"),
        (symsr.Camera(3, side=3e200), ValueError, r"side is 1e\+206 waists"),
        (symsr.Camera(3, side=18), UserWarning, r"side is 6e\+06 waists"),
        (symsr.Camera(3, height=18), UserWarning, r"height is 6e\+06 waists"),
        (symsr.Camera(3, side=18e-12), UserWarning, "side is 6e-06 waists"),
    ],
)
def test_a_length_in_the_wrong_unit_is_named(search, measurement, error, message):
    with pytest.raises(error, match=f"{message}.* same unit as the waist"):
        SEARCHES[search](measurement)


@pytest.mark.filterwarnings("ignore:the camera's side")
def test_a_split_detector_may_be_as_large_as_it_likes():
    small, huge = symsr.Camera(2, side=6e-5), symsr.Camera(2, side=1e3)
    counts = symsr.simulate(3e-6, METRES, small, 2000, 1)
    for search in (SEARCHES["d_min"], lambda m: symsr.estimate(counts, METRES, m).separation):
        assert_close(search(huge), search(small), 1e-6)
    assert SEARCHES["d_min"](symsr.Camera(3, side=18)) == np.inf
