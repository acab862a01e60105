"""Crosstalk matrices in files."""

import numpy as np
import pytest
from sample_texts import MATRIX, PLAIN, SAME_MATRIX
from savers import save_excel, save_hdf5, save_v7, save_v73

import symsr


@pytest.fixture
def load(tmp_path):
    def load(text, key="crosstalk", source='"m.csv"', more=""):
        (tmp_path / "m.csv").write_text(text, "utf-8")
        (tmp_path / "s.toml").write_text(
            f"[sources]\n[demultiplexer]\nmodes = [[0, 0], [1, 0]]\n{key} = {source}\n{more}"
        )
        return getattr(symsr.load_setup(tmp_path / "s.toml").measurement, key.removesuffix("_db"))

    return load


@pytest.mark.parametrize("name", SAME_MATRIX)
def test_spellings(load, name):
    assert np.array_equal(load(SAME_MATRIX[name]), MATRIX)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("HG10,HG00\n0.8,-0.04\n0.05,0.9\n", "only one side"),
        (",in 1,in 2\nout 1,0.9,0.05\nout 2,-0.04,0.8\n", "taken in order"),
        (",0,1\n0,0.9,0.05\n1,-0.04,0.8\n", "taken in order"),
    ],
)
def test_a_guess_is_reported(load, text, note):
    with pytest.warns(UserWarning, match=note):
        assert np.array_equal(load(text), MATRIX)


REFUSED = {
    r"line 2: '\(0.04\)' is negative to a spreadsheet": PLAIN.replace("-0.04", "(0.04)"),
    r"line 1: '\(0,9\)' is negative": "(0,9);(0,05)\n0,04;0,8",
    "line 1: '#DIV/0!'": "#DIV/0!,#DIV/0!\n-0.04,0.8",
    "line 1: '#N/A'": "#N/A,0.05\n-0.04,0.8",
    "line 2: '#REF!'": "0.9,0.05\n0.1,#REF!",
    "line 1: '90%'": "90%,5%\n-0.04,0.8",
    "line 1: 'O.05'": "0.9,O.05\n-0.04,0.8",
    "no column for HG10": SAME_MATRIX["labels"].replace(",HG10", ",HG01"),
    "no row for HG00, HG10": ",HG00,HG10\nHG01,0.9,0.05\nHG11,-0.04,0.8\n",
    "a column for HG01, which": "HG00,HG01,HG10\n0.9,0,0.05\n-0.04,0,0.8",
    "rows are the inputs": "from\\to" + SAME_MATRIX["labels"],
    "seems to say": "Input mode" + SAME_MATRIX["labels"],
    "must be the columns": "# rows: input mode\n" + PLAIN,
    "power_crosstalk_db": "-0.9,-21\n-20,-1.1\n",
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(load, message):
    with pytest.raises(ValueError, match=message):
        load(REFUSED[message])


def test_power_matrices_are_matched_by_name_too(load):
    found = load(",HG10,HG00\nHG10,-1,-inf\nHG00,−20,0\n", "power_crosstalk_db")
    assert np.allclose(found, [[1, 0.01], [0, 10**-0.1]], rtol=1e-15, atol=0)
    with pytest.raises(ValueError, match="has a NaN"):
        load("nan,-20\n-20,-1", "power_crosstalk_db")
    three = "crosstalk = [[0.6, 0], [0, 1], [-0.8, 0]]"
    found = load(",D2,D1,D0\nHG10,0.1,0.2,0.3\nHG00,0.4,0.5,0.6", "power_crosstalk", more=three)
    assert found.tolist() == [[0.6, 0.5, 0.4], [0.3, 0.2, 0.1]]


def test_a_second_block_is_not_joined_in_silence(load):
    with pytest.warns(UserWarning, match="one matrix of 4 detectors"):
        load(PLAIN + "\n# errors\n0.01,0.01\n0.01,0.01")


def test_every_format(load, tmp_path):
    save_excel(
        tmp_path / "m.xlsx",
        {"a": [[None, "HG10", "HG00"], ["HG10", 0.8, -0.04], ["HG00", 0.05, 0.9]]},
    )
    save_hdf5(tmp_path / "m.h5", {"crosstalk": MATRIX, "other": MATRIX.T})
    for name in ("m.xlsx", "m.h5"):
        assert np.array_equal(load("", source=f'"{name}"'), MATRIX)
    for save in (save_v7, save_v73):
        save(tmp_path / "m.mat", {"may": {"c": MATRIX}, "june": {"c": MATRIX * 1j}})
        with pytest.raises(ValueError, match=r"june.c .* crosstalk = \{file"):
            load("", source='"m.mat"')
        assert np.array_equal(load("", source='{file = "m.mat", variable = "june.c"}'), MATRIX * 1j)
