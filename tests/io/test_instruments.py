"""Tables as instruments and analysis programs write them."""

import json
import re

import numpy as np
import pytest
from helpers import assert_close
from sample_tables import (
    BACKWARDS,
    COUNTS,
    NAMES,
    READ_WITH_A_NOTE,
    SORTER,
    labview,
    rows,
)

import symsr


@pytest.fixture
def load(tmp_path):
    def load(content, measurement=SORTER, **options):
        path = tmp_path / ("c.txt" if isinstance(content, str) else "c.npy")
        path.write_text(content, "utf-8") if isinstance(content, str) else np.save(path, content)
        return symsr.load_counts(path, measurement, **options)

    return load


def with_notes(load, *arguments, **options):
    with pytest.warns(UserWarning) as notes:
        found = load(*arguments, **options)
    return found, "\n".join(str(note.message) for note in notes)


@pytest.mark.parametrize("name", READ_WITH_A_NOTE)
def test_what_is_read_with_a_note(load, name):
    content, note = READ_WITH_A_NOTE[name]
    found, notes = with_notes(load, content)
    assert np.array_equal(found, COUNTS) and re.search(note, notes)


@pytest.mark.parametrize("first", [[0, 1, 2, 0], [3, 0, 1, 0], [9, 9, 9, 9]])
def test_a_first_row_of_counts_is_no_header(load, first):
    table = np.r_[[first], COUNTS]
    assert np.array_equal(load(rows(table)), table)
    assert load("1,2,3,4\n5,6,7,8\n").shape == (2, 4)
    assert load("HG00,HG01,HG10,HG11\n1,2,3,4\n" + rows()).shape == (31, 4)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        # Not R's row names: it may be the last column that has no name.
        ("HG00 HG01 HG10 HG11\n" + rows(COUNTS, " ", after=" 7"), "5 values where 4"),
        (labview(1) + labview(1, NAMES[::-1]).partition("***\t\n")[2], "segments have different"),
        (labview(2).replace("\t0.000\n", "\n", 1), "4 values where 5"),
        (np.c_[COUNTS, COUNTS[:, 0]], "5 columns and no header"),
        (np.zeros((5, 6, 7)), r"has shape \(5, 6, 7\)"),
    ],
    ids=range(5),
)
def test_what_stays_refused(load, content, message):
    with pytest.raises(ValueError, match=message):
        load(content)


def test_runs_are_joined_in_their_order(load):
    assert np.array_equal(load(COUNTS.reshape(3, 10, 4)), COUNTS)
    found, notes = with_notes(load, COUNTS.reshape(3, 10, 4), None)
    assert np.array_equal(found, COUNTS) and "(runs, shots, detectors)" in notes
    frames = np.random.default_rng(0).poisson(5, (2, 15, 3, 2))
    found, notes = with_notes(load, frames, symsr.Camera((3, 2)))
    assert np.array_equal(found, frames.reshape(30, 6)) and "(2, 15) were joined" in notes
    found, notes = with_notes(load, np.moveaxis(frames[0], 0, 2), symsr.Camera((3, 2)))
    assert np.array_equal(found, frames[0].reshape(15, 6)) and "(x, y, shots)" in notes


def test_a_counter_in_a_detectors_place_is_named(load):
    assert "detector 1 never fall" in with_notes(load, rows(COUNTS[:, 1:], before="{k},"))[1]
    totals = "HG00,HG01,HG10,HG11\n" + rows(COUNTS.cumsum(axis=0))
    assert "running total" in with_notes(load, totals)[1]


@pytest.mark.parametrize(
    "header",
    [
        *(
            ",".join(name + unit for name in NAMES[::-1])
            for unit in (" (counts/s)", " [Hz]", "_cps", " (kcps)", " (1/s)", " rate", " (s⁻¹)")
        ),
        "HG11,HG10,HG01,HG00\ncounts/s,counts/s,counts/s,counts/s",
    ],
)
def test_a_rate_is_not_taken_for_counts_in_silence(load, header):
    found, notes = with_notes(load, text := f"{header}\n{rows(BACKWARDS)}")
    assert np.array_equal(found, COUNTS) and "is a rate" in notes and "gain" in notes
    assert np.array_equal(load(text, symsr.Demultiplexer(1, readout=symsr.Readout(1e3))), COUNTS)


def test_one_column_with_decimal_commas(load):
    with pytest.raises(ValueError, match="one number or two"):
        load("2,5\n2,05\n", None)
    assert load("2,5\n2,05\n", None, decimal=",").tolist() == [[2.5], [2.05]]
    assert load("2,5 200,5\n2,05 3\n", None, decimal=",").tolist() == [[2.5, 200.5], [2.05, 3]]
    assert np.array_equal(load(rows(), decimal=","), COUNTS)


def test_a_declared_delimiter(load):
    assert np.array_equal(load("sep=^\n" + rows(delimiter="^")), COUNTS)


def test_a_calibration_from_a_power_meters_log(run, tmp_path):
    def log(d, unit="W"):
        powers = 1e-6 * np.random.default_rng(d).normal([3 - d / 400, d / 400], 0.002, (60, 2))
        head = f"Log\nDevice;PM\n\nSamples ;Time of day (hh:mm:ss) ;Power ({unit});Power ({unit})\n"
        body = rows(powers, ";", "{k}; 10:00:{k:02};", form="{:.4E}").replace(".", ",")
        (tmp_path / f"{d}.csv").write_text(head + body)
        return tmp_path / f"{d}.csv"

    known = [f"{d}={log(d)}" for d in (100, 150, 200, 250, 300)]
    assert "(Power (W) #1, Power (W) #2)" in run("calibrate", *known, "--out", tmp_path / "c")[1]
    found = json.loads(run("estimate", log(230), "--calibration", tmp_path / "c", "--json")[1])
    assert abs(found["separation"] - 230) < 3 * found["standard_error"] < 1
    err = run("estimate", log(230, "mW"), "--calibration", tmp_path / "c")[2]
    assert "without converting its unit" in err
    second = run("calibrate", *known, "--columns", "Power (W) #2", "--out", tmp_path / "d")
    assert second[0] == 0
    assert_close(symsr.Calibration.load(tmp_path / "d").moments(200).mean, [0.5e-6], 1e-3)


def test_a_calibration_from_sideways_arrays(run, tmp_path):
    for d in (1, 2, 3):
        np.save(tmp_path / f"{d}.npy", np.random.default_rng(d).poisson([[9], [d]], (2, 200)))
    known = [f"{d}={tmp_path / f'{d}.npy'}" for d in (1, 2, 3)]
    status, out, err = run("calibrate", *known, "--out", tmp_path / "c")
    assert status == 0 and "of 2 detectors" in out and err.count("turned") == 3


NAMED = "HG11,HG10,HG01,HG00\n"
SPACED = rows(BACKWARDS, " ")


@pytest.mark.parametrize(
    "text",
    [
        "# " + NAMED + SPACED,
        "# " + NAMED.replace(",", " ") + rows(BACKWARDS),
        "# columns: " + NAMED.replace(",", ", ") + rows(BACKWARDS),
        "# " + NAMED.replace(",", " (counts)  ") + SPACED,
        NAMED.replace(",", " (counts)  ") + SPACED,
        NAMED.replace(",", ";") + rows(BACKWARDS),
        NAMED + "ADU,ADU,ADU,ADU\n" + rows(BACKWARDS),
        "gain,10,bias,5\n" + NAMED + rows(BACKWARDS),
        "# " + NAMED + rows(BACKWARDS[:9]) + "# " + NAMED + rows(BACKWARDS[9:]),
        rows(delimiter=" ").replace("\n", " # the laser is on now\n", 1),
    ],
)
def test_a_header_counts_however_it_is_divided(load, text):
    assert np.array_equal(load(text), COUNTS)


def test_modes_that_lost_their_zeros(load):
    found, notes = with_notes(load, "11,10,1,0\n" + rows(BACKWARDS))
    assert np.array_equal(found, COUNTS) and "taken for a header" in notes


INDEXED = "shot," + NAMED + rows(BACKWARDS, before="{k},")
DOUBTS = {
    "name HG11, HG10, but not as a header": "# Column 1: HG11\n# Column 2: HG10\n" + rows(),
    "skipped as a second header": NAMED + "Ch1,Ch2,Ch3,Ch4\n" + rows(),
    "name HG11, HG10, but": "# HG11 is under HG10\n" + rows(),
    "labelled 'Mittelwert'": INDEXED + "Mittelwert,1,2,1,9\n",
    "line 32 is read as a shot, though it is labelled ''": INDEXED + ",1,2,1,9\n",
    "last 8 rows are all zero": np.r_[COUNTS, np.zeros((8, 4))],
    "units differ, mW, uW": "HG00 (mW),HG01 (uW),HG10 (uW),HG11 (uW)\n" + rows(),
    "in decibels": NAMED + "dBm,dBm,dBm,dBm\n" + rows(),
}


@pytest.mark.parametrize("note", DOUBTS)
def test_doubts_are_voiced(load, note):
    assert note in with_notes(load, DOUBTS[note])[1]


def test_sparse_counts_may_end_in_zeros(load):
    assert len(load(np.r_[np.kron(COUNTS, [[1], [0], [0], [0]]), np.zeros((8, 4))])) == 128


NO_SHOTS = {
    "row 31 is the sum": rows(np.r_[COUNTS, [COUNTS.sum(axis=0)]]),
    "row 31 is the mean": rows(np.r_[COUNTS, [COUNTS.mean(axis=0), COUNTS.std(axis=0)]]),
    "line 32: 'Grand Total' marks": INDEXED + "Grand Total,9,9,9,9\n" + rows(before="{k},"),
    "line 33 names the columns in a new order": "# " + NAMED + rows() + "\n# " + ",".join(NAMES),
    "another variable": "# name: a\n" + rows(delimiter=" ") + "# name: dark\n1 1 1 1\n",
    "'####' is not": rows() + "####,1,1,1\n",
    "'#ÜBERLAUF!' is not": rows() + "#ÜBERLAUF!,1,1,1\n",
    "'1.034' may hold": "HG00\tHG01\tHG10\tHG11\n1.034\t1.002\t1.000\t2.000\n987\t1.010\t3\t4\n",
}


@pytest.mark.parametrize("message", NO_SHOTS)
def test_what_is_no_shot_is_refused(load, message):
    with pytest.raises(ValueError, match=message):
        load(NO_SHOTS[message])


@pytest.mark.parametrize("remark", ["ch 1,2 on", "Dec 20,2026"])
def test_words_say_nothing_of_the_decimal_mark(load, remark):
    text = f"when\tHG00\tHG01\tHG10\tHG11\n{remark}\t1.034\t2.012\t1.000\t1.000\n"
    assert with_notes(load, text)[0].tolist() == [[1.034, 2.012, 1, 1]]


def test_names_in_a_comment_serve_a_calibration(load):
    found, notes = with_notes(load, "# shot,A,B,C,D\n" + rows(before="7,"), None)
    assert np.array_equal(found, COUNTS) and "ignored the column shot" in notes
