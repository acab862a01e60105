"""Counts and setups as people save them."""

import numpy as np
import pytest
from sample_tables import NAMES, SORTER
from sample_texts import CLEAN, COUNTS, ROWS, SAME_COUNTS
from scipy.io import savemat

import symsr


def load(tmp_path, content, **options):
    path = tmp_path / "counts.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return symsr.load_counts(path, SORTER, **options)


@pytest.mark.parametrize("name", SAME_COUNTS)
def test_variants_give_the_clean_result(name, tmp_path):
    assert np.array_equal(load(tmp_path, SAME_COUNTS[name]), COUNTS)


def test_extra_columns_are_reported(tmp_path):
    text = "time,HG00,HG01,HG10,HG11,note\n" + "".join(
        f"12:0{k},{row},\n" for k, row in enumerate(ROWS.split())
    )
    with pytest.warns(UserWarning, match="ignored the columns? time"):
        assert np.array_equal(load(tmp_path, text), COUNTS)
    with pytest.warns(UserWarning, match="taken in order"):
        assert np.array_equal(load(tmp_path, "a,b,c,d\n" + ROWS), COUNTS)


REFUSED = {
    "line 3, column HG01: a value is missing": CLEAN.replace("7,2", "7,"),
    "line 1, column 1: a value is missing": ROWS.replace("12,", ","),
    "line 1, column 1: 'NaN'": "NaN,NaN,NaN,NaN\n" + ROWS,
    "line 3, column HG00: '#N/A'": CLEAN.replace("7,", "#N/A,"),
    "line 4: 3 values where 4": CLEAN.replace("1,4,0", "1,4"),
    "line 3: 5 values where 4": CLEAN.replace("7,", "7,5,"),
    "line 4, column HG00: '1.500' may hold": CLEAN.replace(",", ";").replace("1500", "1.500"),
    "line 4, column HG00: '1,500' may hold": CLEAN.replace("1500", '"1,500"'),
    "line 3: 'Total' marks a summary": "shot,HG00,HG01,HG10,HG11\n1,2,0,0,0\nTotal,2,0,0,0\n",
    "no column for HG11": CLEAN.replace("HG11", "HG20"),
    "more than one column for HG00": "HG00,hg_0_0,HG01,HG10,HG11\n1,1,1,1,1\n",
    "5 columns and no header": "1,2,3,4,5\n",
    "do not match": "time,a,b,c\n" + ROWS,
    "no rows": "HG00,HG01,HG10,HG11\n",
    "not a text file": b"PK\3\4\0\0",
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_refused_names_its_cause(message, tmp_path):
    with pytest.raises(ValueError, match=message):
        load(tmp_path, REFUSED[message])


def test_an_ambiguous_mark_can_be_settled(tmp_path):
    text = CLEAN.replace(",", ";").replace("1500", "1.500")
    assert load(tmp_path, text, decimal=",")[2, 0] == 1500
    assert load(tmp_path, text, decimal=".")[2, 0] == 1.5


def test_binary_formats(tmp_path):
    by_name = dict(zip(NAMES[::-1], COUNTS.T[::-1], strict=True))
    np.save(tmp_path / "plain.npy", COUNTS)
    np.save(
        tmp_path / "records.npy", np.rec.fromarrays(list(by_name.values()), names=list(by_name))
    )
    np.savez(tmp_path / "plain.npz", COUNTS)
    np.savez(tmp_path / "named.npz", **by_name)
    np.savez(tmp_path / "listed.npz", counts=COUNTS[:, ::-1], columns=NAMES[::-1])
    savemat(tmp_path / "plain.mat", {"data": COUNTS})
    savemat(tmp_path / "named.mat", by_name)
    savemat(tmp_path / "struct.mat", {"run": by_name})
    savemat(
        tmp_path / "listed.mat",
        {"counts": COUNTS[:, ::-1], "columns": np.array(NAMES[::-1], object)},
    )
    for path in tmp_path.iterdir():
        assert np.array_equal(symsr.load_counts(path, SORTER), COUNTS), path.name
    np.save(tmp_path / "frames.npy", COUNTS.reshape(3, 2, 2))
    assert np.array_equal(symsr.load_counts(tmp_path / "frames.npy", symsr.Camera(2)), COUNTS)


def test_bad_binary_files(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}]))
    np.save(tmp_path / "gap.npy", np.where(COUNTS == 2, np.nan, COUNTS))
    np.savez(tmp_path / "two.npz", a=COUNTS, b=COUNTS)
    (tmp_path / "junk.mat").write_text("junk")
    for name, message in {
        "objects.npy": "Python objects",
        "gap.npy": "row 2, column 2",
        "two.npz": r"any of a \(3 x 4\), b \(3 x 4\)",
        "junk.mat": "cannot be read",
    }.items():
        with pytest.raises(ValueError, match=message):
            symsr.load_counts(tmp_path / name, SORTER)


def test_zernike_names_keep_their_sign(tmp_path):
    (tmp_path / "z.csv").write_text("Z1_1,z(0 0),Z1-1\n3,1,2\n")
    assert symsr.load_counts(
        tmp_path / "z.csv", symsr.Demultiplexer(1, optics="airy")
    ).tolist() == [[1, 2, 3]]


def setup_from(tmp_path, text):
    (tmp_path / "setup.toml").write_text(text, encoding="utf-8-sig")
    return symsr.load_setup(tmp_path / "setup.toml")


def test_a_version_1_setup_with_every_key(tmp_path):
    matrix = np.array([[0.9, 0.1j], [0.05 - 0.02j, 0.8]])
    np.save(tmp_path / "c.npy", matrix)
    savemat(tmp_path / "c.mat", {"C": matrix})
    np.savetxt(tmp_path / "c.txt", matrix)
    (tmp_path / "c.csv").write_text("# measured\n0,9;0,1i\n0,05 - 0,02i;0,8\n", encoding="utf-16")
    for crosstalk in (
        '[[0.9, "0.1j"], ["0.05-0.02j", 0.8]]',
        '"c.npy"',
        '"c.mat"',
        '"c.txt"',
        '"c.csv"',
    ):
        setup = setup_from(
            tmp_path,
            f"""version = 1
            unknown = ["offset"]
            [sources]
            brightness = 2
            imbalance = 0.1
            angle = 0.3
            waist = 5
            [demultiplexer]
            modes = [[0, 0], [1, 1]]
            offset = [0.1, 0]
            crosstalk = {crosstalk}
            dark_counts = [0.1, 0.2]
            dark_statistics = "poisson"
            optics = "airy"
            """,
        )
        assert setup.sources == symsr.Sources(2, 0.1, 0.3, 5) and setup.unknown == (
            "offset_x",
            "offset_y",
        )
        assert setup.measurement == symsr.Demultiplexer(
            None, [(0, 0), (1, 1)], (0.1, 0), matrix, [0.1, 0.2], "poisson", "airy"
        )
    assert setup_from(
        tmp_path, "[sources]\n[camera]\npixels = 4\nside = 3"
    ).measurement == symsr.Camera(4, 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[sources]\nbrigthness = 1\n[camera]", "did you mean 'brightness'"),
        ("[source]\n[camera]", "did you mean 'sources'"),
        ("[sources]\n[camera]\nmax_index = 2", r"belongs in \[demultiplexer\]"),
        ("[sources]\n[camera]\nunknown = ['angle']", "top of the file"),
        ("[sources]\n[camera]\n[demultiplexer]", "either"),
        ("[sources]\nwaist = 'wide'\n[camera]", "waist"),
        ("[sources]\nwaist = [1, 2]\n[camera]", "one setup"),
        ("[sources]\nwaist = 1,5\n[camera]", "line 2"),
        (
            "[sources]\n[demultiplexer]\nmax_index = 0\ncrosstalk = [['1/2']]",
            "row 1: '1/2' is not an amplitude",
        ),
        ("version = 2\n[sources]\n[camera]", "upgrade"),
        ("version = '1'\n[sources]\n[camera]", "without quotes, such as 1, not '1'$"),
        ("unit = 3\n[sources]\n[camera]", "unit must be text"),
        ('unit = "\\u001b[2J"\n[sources]\n[camera]', "printable"),
        ("[sources]\n[camera]\nunit = 'mm'", "top of the file"),
        ("unit = 'm'\n[sources]\nunit = 'mm'\n[camera]", "not both"),
        ("version = 0\n[sources]\n[camera]", "such as 1, not 0$"),
    ],
)
def test_bad_setups(text, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        setup_from(tmp_path, text)
