"""Binary files: which array is read, in what order of axes, and what damage does."""

import io
import json
import struct
import subprocess
import sys
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from sample_tables import COUNTS, NAMES, SORTER
from savers import save_excel, save_fits, save_hdf5, save_v7, save_v73
from scipy.io import savemat

import symsr

BACKWARDS = dict(zip(NAMES[::-1], COUNTS.T[::-1], strict=True))
RECORDS = np.rec.fromarrays(list(BACKWARDS.values()), names=list(BACKWARDS))
quiet = pytest.mark.filterwarnings("ignore:.*ignored the variable")


def with_attribute(path):
    save_hdf5(path, {"scan/apd": COUNTS[:, ::-1]})
    with h5py.File(path, "r+") as file:
        file["scan/apd"].attrs["columns"] = NAMES[::-1]
        file["scan/loop"], file["alias"] = file["scan"], h5py.SoftLink("/scan/apd")


def with_group_attribute(path):
    save_hdf5(path, {"scan/apd": COUNTS[:, ::-1]})
    with h5py.File(path, "r+") as file:
        file["scan"].attrs["channels"] = NAMES[::-1]


LISTED = {"counts": COUNTS[:, ::-1], "columns": NAMES[::-1]}
SAVERS = {
    "plain.h5": lambda p: save_hdf5(p, {"entry/data": COUNTS, "entry/exposure": 0.1}),
    "named.h5": lambda p: save_hdf5(p, {f"run/{k}": v for k, v in BACKWARDS.items()}),
    "listed.hdf5": lambda p: save_hdf5(p, LISTED),
    "records.h5": lambda p: save_hdf5(p, {"table": RECORDS}),
    "attribute.h5": with_attribute,
    "pandas.h5": lambda p: save_hdf5(
        p,
        {
            "df/axis1": np.arange(30),
            "df/block0_items": np.array(NAMES[::-1], "S"),
            "df/block0_values": COUNTS[:, ::-1],
        },
    ),
    "group_attribute.h5": with_group_attribute,
    "importdata.mat": lambda p: save_v7(
        p, {"S": {"data": COUNTS[:, ::-1], "colheaders": NAMES[::-1], "labels": ["a", "b"]}}
    ),
    "another_suffix.dat": lambda p: save_hdf5(p, {"a": COUNTS}),
    "v73.mat": lambda p: save_v73(p, {"data": COUNTS, "title": "run 1"}),
    "v73_listed.mat": lambda p: save_v73(p, {"run": LISTED}),
    "v73_named.mat": lambda p: save_v73(p, {"run": BACKWARDS}),
    "v7.mat": lambda p: save_v7(p, {"a": {"b": LISTED, "gain": 1j}, "long": [1.0] * 2000}),
    "v7_named.mat": lambda p: save_v7(p, {"run": BACKWARDS | {"exposure": 0.1}}),
    "v6_characters.mat": lambda p: savemat(p, LISTED),
    "v4.mat": lambda p: savemat(p, {"data": COUNTS}, format="4"),
    "records.npz": lambda p: np.savez(p, table=RECORDS),
    "book.xlsx": lambda p: save_excel(
        p,
        {
            "read me": [["Run 3, by the window"]],
            "data": [["Run 3"], [], NAMES[::-1], *(COUNTS[:, ::-1] * 1.0).tolist()],
        },
    ),
    "table.fits": lambda p: save_fits(p, events=RECORDS),
    "image.fits": lambda p: fits.writeto(p, COUNTS.astype("u2")),
    "image.fits.gz": lambda p: fits.writeto(p, COUNTS.astype("f4")),
    "image.tif": lambda p: tifffile.imwrite(p, COUNTS.astype("u2"), compression="zlib"),
}


@quiet
@pytest.mark.parametrize("name", SAVERS)
def test_every_format_gives_the_same_counts(name, tmp_path):
    SAVERS[name](tmp_path / name)
    found = symsr.load_counts(tmp_path / name, SORTER)
    assert np.array_equal(found, COUNTS) and found.dtype == float and found.flags.writeable


def test_a_sheet_keeps_every_digit_and_reports_its_errors(tmp_path):
    values = [[1.234, -1e-9], [0.1, 123456.789]]
    save_excel(tmp_path / "a.xlsx", {"a": values})
    assert symsr.load_counts(tmp_path / "a.xlsx").tolist() == values
    for cell, message in {"#DIV/0!": "not a finite", None: "missing", "1,500": "decimal"}.items():
        save_excel(tmp_path / "a.xlsx", {"a": [["x", "y"], [], *values, [cell, 1]]})
        with pytest.raises(ValueError, match=f"line 5, column x: .*{message}"):
            symsr.load_counts(tmp_path / "a.xlsx")


def by_hand_tiff(frames, width, height):
    """TIFF 6.0: a page holds ImageLength rows, one after the other, of ImageWidth pixels."""
    file = b"II*\0\x08\0\0\0"
    for k, pixels in enumerate(frames, 1):
        start = len(file) + 2 + 12 * 7 + 4
        tags = {256: width, 257: height, 258: 8, 262: 1, 273: start, 278: height, 279: len(pixels)}
        file += b"\7\0" + b"".join(struct.pack("<HHII", tag, 4, 1, v) for tag, v in tags.items())
        file += struct.pack("<I", start + len(pixels) if k < len(frames) else 0) + pixels
    return file


def by_hand_fits(frames, width, height):
    """FITS 4.0, section 3.3.2: the index along axis 1 varies most rapidly."""
    cards = {"SIMPLE": "T", "BITPIX": 8, "NAXIS": 3}
    cards |= {"NAXIS1": width, "NAXIS2": height, "NAXIS3": len(frames)}
    header = "".join(f"{name:<8}= {value:>20}".ljust(80) for name, value in cards.items()) + "END"
    return header.ljust(2880).encode() + b"".join(frames).ljust(2880, b"\0")


@pytest.mark.parametrize(("width", "height"), [(6, 2), (2, 2)])
@pytest.mark.parametrize("write", [by_hand_tiff, by_hand_fits])
def test_an_image_has_x_along_its_rows(write, width, height, tmp_path):
    def pixel(t, x, y):
        return 100 * t + 10 * x + y

    frames = [bytes(pixel(t, x, y) for y in range(height) for x in range(width)) for t in (1, 0)]
    camera, path = symsr.Camera((width, height)), tmp_path / "stack"
    for count in (2, 1):
        path.write_bytes(write(frames[:count], width, height))
        expected = [[pixel(t, x, y) for x in range(width) for y in range(height)] for t in (1, 0)]
        assert symsr.load_counts(path, camera).tolist() == expected[:count]
    path.write_bytes(write(frames, width, height))
    with pytest.raises(ValueError, match=f"{width} pixels wide and 2 high"):
        symsr.load_counts(path, symsr.Camera((2, 6)))


def test_arrays_have_the_axes_that_their_program_shows(tmp_path):
    frames = np.random.default_rng(0).poisson(9, (7, 3, 3)).astype("u2")  # (shots, x, y)
    save_hdf5(tmp_path / "a.h5", {"frames": frames})
    save_v7(tmp_path / "a.mat", {"frames": frames})
    save_v73(tmp_path / "b.mat", {"frames": frames})
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file["frames"] = frames.mT
        file["frames"].dims[1].label, file["frames"].dims[2].label = "y", "x"
    for frame in frames:
        tifffile.imwrite(tmp_path / "appended.tif", frame.T, append=True)
    for path in tmp_path.iterdir():
        assert np.array_equal(symsr.load_counts(path, symsr.Camera(3)), frames.reshape(7, 9)), path


def test_unbinned_frames_are_no_table(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.ones((4, 4), "u1"))
    np.save(tmp_path / "a.npy", np.ones((6, 4, 4)))
    for name in ("a.tif", "a.npy"):
        with pytest.raises(ValueError, match="its frames"):
            symsr.load_counts(tmp_path / name, symsr.Camera(2))


def test_names_that_cannot_be_read_are_missed(tmp_path):
    np.savez(tmp_path / "a.npz", counts=COUNTS, columns=np.array(NAMES, object))
    with pytest.warns(UserWarning, match="names in columns are no plain strings"):
        symsr.load_counts(tmp_path / "a.npz", SORTER, variable="counts")


def test_a_colour_image_is_refused(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.ones((5, 3, 3), "u1"), photometric="rgb", metadata=None)
    with pytest.raises(ValueError, match="colours"):
        symsr.load_counts(tmp_path / "a.tif", symsr.Camera(3))


def appended_to(path):
    with open(path, "wb") as file:
        savemat(file, {"counts": COUNTS + 1}), savemat(file, {"counts": COUNTS})


RUNS = {"run1": {"counts": COUNTS}, "run2": {"counts": COUNTS + 1}}
SEVERAL = {
    "structs.mat": (lambda p: save_v7(p, RUNS), "run1.counts", "run2.counts"),
    "v73.mat": (lambda p: save_v73(p, RUNS), "run1.counts", "run2.counts"),
    "shadowed.mat": (
        lambda p: save_v7(p, RUNS["run1"] | {"b": RUNS["run2"]}),
        "counts",
        "b.counts",
    ),
    "appended.mat": (appended_to, "copy2.counts", "counts"),
    "vectors.mat": (lambda p: save_v7(p, {"aa": BACKWARDS, "bb": BACKWARDS}), "aa", "bb"),
    "beside.npz": (lambda p: np.savez(p, map=np.eye(3), **BACKWARDS), ",".join(BACKWARDS), "map"),
    "cell.mat": (lambda p: save_v7(p, {"c": [COUNTS + 1, COUNTS]}), "c{2}", "c{1}"),
    "v73_cell.mat": (lambda p: save_v73(p, {"c": [COUNTS + 1, COUNTS]}), "c{2}", "c{1}"),
    "struct_array.mat": (
        lambda p: savemat(p, {"r": np.array([(0 * COUNTS,), (COUNTS,)], [("n", object)])}),
        "r(2).n",
        "r(1).n",
    ),
    "groups.h5": (lambda p: save_hdf5(p, {"a/n": COUNTS, "b/n": 0 * COUNTS}), "a/n", "b/n"),
    "a.npz": (lambda p: np.savez(p, cropped=COUNTS, fit=COUNTS[:, :2]), "cropped", "fit"),
    "a.xlsx": (
        lambda p: save_excel(p, {"May": [[1]], "Run 1.5": COUNTS.tolist()}),
        "Run 1.5",
        "May",
    ),
    "a.fits": (lambda p: save_fits(p, dark=0 * COUNTS, sci=COUNTS), "SCI", "DARK"),
}


@pytest.mark.parametrize("name", SEVERAL)
def test_where_several_could_be_meant_the_user_chooses(name, tmp_path):
    save, right, other = SEVERAL[name]
    save(tmp_path / name)
    with pytest.raises(ValueError, match="--variable") as refusal:
        symsr.load_counts(tmp_path / name, SORTER)
    assert right in str(refusal.value) and other in str(refusal.value)
    for choice in (right, right.swapcase() if right != "counts" else right):
        assert np.array_equal(symsr.load_counts(tmp_path / name, SORTER, variable=choice), COUNTS)
    with pytest.raises(ValueError, match="no variable 'absent'; it holds"):
        symsr.load_counts(tmp_path / name, SORTER, variable="absent")


def test_the_flag(run, tmp_path):
    (tmp_path / "s.toml").write_text("[sources]\nbrightness = 5\n[demultiplexer]\nmax_index = 1")
    for d in (1, 2, 3):
        save_v7(tmp_path / f"{d}.mat", {"a": {"counts": COUNTS[:9]}, "b": {"counts": COUNTS + d}})
    command = ("estimate", tmp_path / "1.mat", "--setup", tmp_path / "s.toml", "--json")
    assert json.loads(run(*command, "--variable", "a")[1])["shots"] == 9
    known = [f"{d}={tmp_path / f'{d}.mat'}" for d in (1, 2, 3)]
    assert run("calibrate", *known, "--variable", "b.counts", "--out", tmp_path / "c")[0] == 0
    assert "no variables" in run("estimate", tmp_path / "c", *command[2:], "--variable", "a")[2]


class Trap:
    def __reduce__(self):
        return pytest.fail, ("something was unpickled",)


def npy_header(shape):
    file = io.BytesIO()
    header = {"descr": "|u1", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
    return file.getvalue()


def test_only_the_chosen_array_is_read(tmp_path):
    np.savez(tmp_path / "a.npz", counts=COUNTS, metadata=np.array(Trap()))
    with zipfile.ZipFile(tmp_path / "a.npz", "a") as archive:
        archive.writestr("movie.npy", npy_header((10**6, 10**6)))
    with pytest.warns(UserWarning, match="ignored the variables metadata, movie"):
        assert np.array_equal(symsr.load_counts(tmp_path / "a.npz", SORTER), COUNTS)
    with pytest.raises(ValueError, match="never unpickled"):
        symsr.load_counts(tmp_path / "a.npz", SORTER, variable="metadata")


def huge_npz(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("counts.npy", npy_header((10**9, 4)) + bytes(10**5))


def huge_mat(path):
    savemat(path, {"counts": COUNTS})
    data = path.read_bytes().replace(struct.pack("<ii", 30, 4), struct.pack("<ii", 10**9, 4))
    packed = zlib.compress(data[128:])
    path.write_bytes(data[:128] + struct.pack("<II", 15, len(packed)) + packed)


def created(**options):
    def save(path):
        with h5py.File(path, "w") as file:
            dataset = file.create_dataset("counts", dtype="u1", **options)
            if dataset.chunks:
                dataset[:30] = COUNTS

    return save


def nested(save):
    content = COUNTS
    for _ in range(40):
        content = {"a": content}
    return lambda path: save(path, content)


def encrypted(path):
    np.savez(path, counts=COUNTS)
    data = bytearray(path.read_bytes())
    data[data.rfind(b"PK\1\2") + 8] |= 1
    path.write_bytes(data)


def appended(path):
    with open(path, "wb") as file:
        np.save(file, COUNTS), np.save(file, COUNTS)


def rewritten(data):
    return lambda path: path.write_bytes(data)


LIMIT = "above the limit of 4 GiB"
REFUSED = {
    "huge.npy": (rewritten(npy_header((10**9, 4))), LIMIT),
    "huge.npz": (huge_npz, LIMIT),
    "huge.mat": (huge_mat, LIMIT),
    "huge.h5": (created(shape=(10**9, 4), compression="gzip", chunks=(30, 4)), LIMIT),
    "huge.tif": (rewritten(by_hand_tiff([b"\0"], 10**5, 10**5)), LIMIT),
    "huge.fits": (rewritten(by_hand_fits([b"\0"], 10**5, 10**5)), "truncated"),
    "negative.fits": (rewritten(by_hand_fits([b"\0"], -2880, 1)), "negative size"),
    "deep.mat": (nested(save_v7), "deeper than the limit"),
    "deep_v73.mat": (nested(save_v73), "deeper than the limit"),
    "cut_short.h5": (created(shape=(90, 4), chunks=(30, 4)), "never written"),
    "unwritten.h5": (created(shape=(90, 4)), "never written"),
    "external.h5": (created(shape=(30, 4), external=[("absent", 0, 120)]), "other files"),
    "encrypted.npz": (encrypted, "encrypted"),
    "encrypted.xlsx": (rewritten(b"\xd0\xcf\x11\xe0" + bytes(600)), "without a password"),
    "appended.npy": (appended, "several arrays"),
    "cut_short.tif": (rewritten(by_hand_tiff([b"1234"] * 3, 2, 2)[:-94]), "damaged"),
    "circular.tif": (
        rewritten(by_hand_tiff([b"1234"], 2, 2)[:-8] + b"\x08\0\0\x001234"),
        "circular",
    ),
    "complex.mat": (lambda p: savemat(p, {"counts": COUNTS * 1j}), "no real numbers in counts"),
    "octave.mat": (rewritten(b"# Created by Octave\n" * 20), "-v7"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusals(name, tmp_path):
    save, message = REFUSED[name]
    save(tmp_path / name)
    with pytest.raises(ValueError, match=f"{name}: .*{message}"):
        symsr.load_counts(tmp_path / name, SORTER)


SUMMED = {
    "a.npz": lambda p: np.savez_compressed(p, counts=COUNTS),
    "a.mat": lambda p: save_v7(p, {"counts": COUNTS}),
}
UNSUMMED = {"a.npy": lambda p: np.save(p, COUNTS), "b.mat": SAVERS["v6_characters.mat"]}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", [*SUMMED, *UNSUMMED])
def test_damage_gives_one_line_and_no_wrong_numbers_where_there_is_a_checksum(name, tmp_path):
    (SUMMED | UNSUMMED)[name](path := tmp_path / name)
    whole, refused = path.read_bytes(), 0
    for place in range(min(len(whole), 400)):
        flipped = whole[:place] + bytes([whole[place] ^ 0x49]) + whole[place + 1 :]
        for data in (flipped, whole[:place]):
            path.write_bytes(data)
            try:
                found = symsr.load_counts(path, SORTER)
            except ValueError as error:
                refused += 1
                assert str(error).startswith(str(path)) and "\n" not in str(error)
            else:
                assert data is flipped and (name in UNSUMMED or np.array_equal(found, COUNTS))
    assert refused > 300


def test_each_library_is_loaded_on_first_use_and_a_missing_one_is_named(tmp_path):
    needs = {"book.xlsx": "openpyxl", "v73.mat": "h5py", "image.tif": "tifffile"}
    needs |= {"plain.h5": "h5py", "image.fits": "astropy"}
    for name in (*needs, "v7.mat"):
        SAVERS[name](tmp_path / name)
    script = f"""
import sys, symsr, symsr._cli
symsr.load_counts("v7.mat")
assert not {set(needs.values())} & set(sys.modules)
sys.modules.update(dict.fromkeys({set(needs.values())}))
for name in {list(needs)}:
    assert symsr._cli.main(["calibrate", "1=" + name, "--out", "c"]) == 1
"""
    done = subprocess.run(
        [sys.executable, "-Wignore", "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    for line, library in zip(done.stderr.splitlines(), needs.values(), strict=True):
        assert line.endswith(f"pip install {library} (symsr's files extra)")
