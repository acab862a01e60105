"""What a file says about its numbers is applied, refused or warned of by name."""

import struct
import warnings
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
import tifffile
from astropy.io import fits
from sample_tables import COUNTS, NAMES, SORTER
from savers import save_excel, save_v7, save_v73

import symsr

CAMERA = symsr.Camera((6, 6))
FRAMES = np.random.default_rng(1).poisson(20, (10, 6, 6)).astype("i2")  # shots, x, y
PIXELS, IMAGES = FRAMES.reshape(10, -1), FRAMES.transpose(0, 2, 1)


def read(path, measurement=SORTER, **options):
    """The counts, and the text of all warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        counts = symsr.load_counts(path, measurement, **options)
    return counts, "\n".join(str(one.message) for one in caught)


@pytest.fixture
def h5(tmp_path):
    def save(content, **attributes):
        with h5py.File(tmp_path / "a.h5", "w") as file:
            for name, value in content.items():
                file[name] = value
                if isinstance(value, np.ndarray):
                    file[name].attrs.update(attributes)
        return tmp_path / "a.h5"

    return save


def matrix_from(path):
    text = f'[sources]\n[demultiplexer]\nmodes = [[0, 0], [1, 0]]\ncrosstalk = "{path.name}"'
    path.with_name("s.toml").write_text(text)
    return symsr.load_setup(path.with_name("s.toml")).measurement.crosstalk


def test_one_encoding_serves_tables_vectors_and_matrices(h5):
    packing, stored = {"scale_factor": 0.5, "add_offset": -1}, 2 * COUNTS + 2
    for content in ({"counts": stored}, dict(zip(NAMES, stored.T, strict=True))):
        assert np.array_equal(symsr.load_counts(h5(content, **packing), SORTER), COUNTS)
        assert "without its gain" in read(h5(content, gain=2.0, offset=0))[1]
    assert np.array_equal(
        matrix_from(h5({"c": np.array([[3, 2], [2, 3]])}, **packing)), np.eye(2) / 2
    )
    with pytest.warns(UserWarning, match="without its conversion"):
        matrix_from(h5({"c": np.eye(2)}, conversion=0.1))
    signed = (COUNTS + 200).astype("u1").view("i1")
    assert np.array_equal(read(h5({"counts": signed}, _Unsigned="true"))[0], COUNTS + 200)


@pytest.mark.parametrize(
    "mark",
    [
        {"_FillValue": 999.9},
        {"missing_value": [-1, 999.9]},
        {"valid_max": 99},
        {"valid_range": [0, 99]},
    ],
)
def test_missing_readings(h5, mark):
    stored = np.vstack([COUNTS, np.full((2, 4), 999.9)]).astype("f4")
    for content in ({"counts": stored}, dict(zip(NAMES, stored.T, strict=True))):
        counts, said = read(h5(content, **mark))
        assert np.array_equal(counts, COUNTS) and "rows 31, 32" in said
    stored[[3, 7], 1] = 999.9
    with pytest.raises(ValueError, match="row 4, column 2.*rows 8"):
        read(h5({"counts": stored}, **mark))


def test_the_fill_value_of_hdf5_itself(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("counts", (33, 4), "i4", fillvalue=7777)[:30] = COUNTS
    assert np.array_equal(read(tmp_path / "a.h5")[0], COUNTS)


def test_links(h5):
    inside = {"raw/a": COUNTS, "raw/b": COUNTS + 1, "counts": h5py.SoftLink("/raw/a")}
    assert np.array_equal(read(h5(inside))[0], COUNTS)
    assert np.array_equal(symsr.load_counts(h5({"a": COUNTS, "b": h5py.SoftLink("a")})), COUNTS)
    outside = h5py.ExternalLink("other.h5", "/d")
    counts, said = read(h5({"table": COUNTS, "notes": outside}))
    assert np.array_equal(counts, COUNTS) and "notes is a link" in said
    for content in (
        {"counts": outside, "table": COUNTS},
        {"counts": h5py.SoftLink("/g/d"), "g": outside, "table": COUNTS},
        dict(zip(NAMES, [outside, *COUNTS.T[1:]], strict=True)),
    ):
        with pytest.raises(ValueError, match="link to /d in the file other.h5"):
            read(h5(content))
    with pytest.raises(ValueError, match="any of dark.*, frames"):
        read(h5({"frames": outside, "dark": COUNTS}))
    with pytest.raises(ValueError, match="which the file does not have"):
        read(h5({"counts": h5py.SoftLink("/counts"), "dark": COUNTS}))


def test_octaves_hdf5(h5):
    matrix = np.array([[0.9, -0.1], [0, 0.8]])
    path = h5({"xt/type": np.bytes_("matrix"), "xt/value": matrix.T})
    with h5py.File(path, "r+") as file:
        file["xt"].attrs["OCTAVE_NEW_FORMAT"] = 1
    assert np.array_equal(matrix_from(path), matrix)


@pytest.mark.parametrize("order", ["time y x", "time x y", "y x time", "x time y"])
@pytest.mark.parametrize("how", ["scales", "labels", "nexus"])
def test_named_axes(h5, order, how):
    names = order.split()
    path = h5({"g/counts": FRAMES.transpose([["time", "x", "y"].index(n) for n in names])})
    with h5py.File(path, "r+") as file:
        for axis, name, length in zip(
            file["g/counts"].dims, names, file["g/counts"].shape, strict=True
        ):
            if how == "scales":
                file.create_dataset(name, data=np.arange(length)).make_scale()
                axis.attach_scale(file[name])
            elif how == "labels":
                axis.label = name
            else:
                file["g"].attrs["axes"] = names
    assert np.array_equal(read(path, CAMERA)[0], PIXELS)


@pytest.mark.parametrize(
    "names",
    [["t", "ny", "nx"], ["", "y (um)", "x (um)"], ["", "pixelY", "pixelX"], ["t", "y", ""], "TYX"],
)
def test_other_names_for_y_and_x(h5, names):
    assert np.array_equal(symsr.load_counts(h5({"counts": IMAGES}, axes=names), CAMERA), PIXELS)
    assert "a, b were taken for x and y" in read(h5({"counts": IMAGES}, axes="t:a:b"), CAMERA)[1]


def test_nexus(h5):
    path = h5({"a/data": IMAGES, "b/counts": COUNTS[:, ::-1], "b/mode": np.array(NAMES[::-1], "S")})
    with h5py.File(path, "r+") as file:
        file["plot/data"] = file["a/data"]
        file["plot"].attrs["axes"], file["b"].attrs["axes"] = [".", "y", "x"], [".", "mode"]
    assert np.array_equal(read(path, CAMERA, variable="a")[0], PIXELS)
    assert np.array_equal(read(path, variable="b")[0], COUNTS)


def test_a_matrix_with_labelled_axes(h5):
    matrix, modes = np.array([[0.9, -0.1], [0, 0.8]]), np.array(["HG00", "HG10"], "S")
    path = h5({"c": matrix[::-1], "output": modes[::-1], "input": modes})
    with h5py.File(path, "r+") as file:
        file["c"].attrs["axes"] = ["output", "input"]
    assert np.array_equal(matrix_from(path), matrix)
    with pytest.raises(ValueError, match="named as the inputs"):
        matrix_from(h5({"c": matrix}, axes=["input", "output"]))


def test_a_row_per_detector_with_a_missing_shot(h5):
    counts, said = read(h5({"counts": np.vstack([[-1] * 4, COUNTS]).T}, _FillValue=-1))
    assert np.array_equal(counts, COUNTS) and "rows 1 hold" in said


@pytest.mark.parametrize("kind", ["u2", "u4", "u8"])
def test_unsigned_fits(tmp_path, kind):
    fits.writeto(tmp_path / "a.fits", COUNTS.reshape(2, 15, 4).astype(kind))
    assert np.array_equal(symsr.load_counts(tmp_path / "a.fits", SORTER), COUNTS)


def test_further_axes(h5):
    runs = h5({"counts": COUNTS.reshape(3, 10, 4)}, axes=["repeat", "time", "detector"])
    assert np.array_equal(read(runs)[0], COUNTS)
    stack = FRAMES.reshape(5, 2, 6, 6)
    assert "(5, 2) were joined" in read(h5({"counts": stack}), CAMERA)[1]
    with pytest.raises(ValueError, match="several wavelength"):
        read(h5({"counts": stack}, axes="time:wavelength:y:x"), CAMERA)
    square = COUNTS[:4]
    assert np.array_equal(read(h5({"counts": square.T}, axes=["channel", "time"]))[0], square)


def test_a_filter_that_is_missing_is_named(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        options = {"chunks": (30, 4), "compression": 32001, "allow_unknown_filter": True}
        file.create_dataset("counts", (30, 4), "i4", **options).id.write_direct_chunk((0, 0), b"x")
    with pytest.raises(ValueError, match="Blosc.*hdf5plugin"):
        read(tmp_path / "a.h5")
    (tmp_path / "a.csv.zst").write_bytes(b"\x28\xb5\x2f\xfd" + bytes(20))
    with pytest.raises(ValueError, match="zstd: unpack"):
        read(tmp_path / "a.csv.zst")


def test_frames_in_a_fits_table(tmp_path):
    column = fits.Column("counts", "36I", dim="(6,6)", array=IMAGES)
    fits.BinTableHDU.from_columns([column]).writeto(tmp_path / "a.fits")
    assert np.array_equal(symsr.load_counts(tmp_path / "a.fits", CAMERA), PIXELS)


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_a_fits_image_with_a_scale_a_blank_and_a_checksum(tmp_path, kind):
    stored, path = 2 * IMAGES - 6, tmp_path / "a.fits"
    stored[:, 0, 1] = -99
    hdu = kind(stored)
    hdu.header.update(BSCALE=0.5, BZERO=3, BLANK=-99, BUNIT="electron/s")
    hdu.writeto(path, checksum=True)
    counts, said = read(path, CAMERA)
    assert np.array_equal(counts, np.where(np.arange(36) == 6, np.nan, PIXELS), equal_nan=True)
    assert "is a rate" in said and "NaN: P_1_0" in said

    whole = path.read_bytes()
    at = whole.rindex(b"DATASUM =")
    path.write_bytes(whole[:at] + b"DATASUM = '12'".ljust(80) + whole[at + 80 :])
    with pytest.raises(ValueError, match="checksum"):
        read(path, CAMERA)
    path.write_bytes(whole[:at] + b"DATASUM = '  '".ljust(80) + whole[at + 80 :])
    assert read(path, CAMERA)[0].shape == (10, 36)


def test_a_spectral_cube_is_no_silent_stack(tmp_path):
    fits.writeto(tmp_path / "a.fits", IMAGES, fits.Header({"CTYPE3": "WAVE-LOG"}))
    assert "10 WAVE" in read(tmp_path / "a.fits", CAMERA)[1]


OME = (
    '<?xml version="1.0"?><OME UUID="urn:uuid:0"><Image ID="Image:0">'
    '<Pixels DimensionOrder="XYZCT" '
    'Type="uint16" SizeX="6" SizeY="6" SizeZ="1" SizeC="1" SizeT="20">'
    + "".join(
        f'<TiffData FirstT="{10 * k}" PlaneCount="10"><UUID FileName="part{k}.tif">urn:uuid:{k}'
        "</UUID></TiffData>"
        for k in (0, 1)
    )
    + "</Pixels></Image></OME>"
)
STORED = IMAGES.astype("u2")


def imagej(**metadata):
    return {"imagej": True, "metadata": {"axes": "TYX"} | metadata}


@pytest.mark.parametrize(
    ("stored", "options", "said"),
    [
        (STORED + 2**15, imagej(cf=0, c0=-32768.0, c1=1.0), ""),
        (STORED, imagej(axes="ZYX"), ""),
        (STORED, imagej(axes="ZYX", spacing=0.2), "10 planes"),
        (STORED, {"imagej": True}, "10 channels"),
        (STORED, {"extratags": [(274, "H", 1, 3, False)]}, "Orientation"),
        (STORED, {"photometric": "miniswhite"}, "MinIsWhite"),
    ],
)
def test_tiff_is_read(tmp_path, stored, options, said):
    tifffile.imwrite(tmp_path / "a.tif", stored, **options)
    counts, found = read(tmp_path / "a.tif", CAMERA)
    assert np.array_equal(counts, PIXELS) and said in found and bool(said) == bool(found)


@pytest.mark.parametrize(
    ("stored", "options", "message"),
    [
        (STORED, imagej(cf=1, c0=0, c1=1, c2=2), "no straight line"),
        (STORED.reshape(5, 2, 6, 6), imagej(axes="TZYX"), "several planes"),
        (STORED[:2], imagej(axes="CYX"), "several channels"),
        (STORED, {"description": OME, "metadata": None}, "several files, with part1.tif"),
    ],
)
def test_tiff_is_refused(tmp_path, stored, options, message):
    tifffile.imwrite(tmp_path / "a.tif", stored, **options)
    with pytest.raises(ValueError, match=message):
        read(tmp_path / "a.tif", CAMERA)


@pytest.mark.parametrize("truncate", [False, True])
def test_a_stack_after_a_single_frame(tmp_path, truncate):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(STORED[0])
        file.write(STORED[1:], truncate=truncate)
    assert np.array_equal(symsr.load_counts(tmp_path / "a.tif", CAMERA), PIXELS)


def test_a_tiff_codec_that_is_missing_is_named(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, STORED[0], compression="zlib")
    with tifffile.TiffFile(path, mode="r+") as file:
        file.pages[0].tags["Compression"].overwrite(50000)
    with pytest.raises(ValueError, match="ZSTD|Zstd|zstd"):
        read(path, CAMERA)


@pytest.mark.parametrize("save", [save_v7, save_v73])
def test_a_cell_that_starts_with_text(tmp_path, save):
    save(tmp_path / "a.mat", {"c": ["run one", COUNTS]})
    assert np.array_equal(symsr.load_counts(tmp_path / "a.mat", SORTER, variable="c{2}"), COUNTS)


def test_octave_overstates_the_length_of_a_short_text(tmp_path):
    path = tmp_path / "a.mat"
    save_v7(path, {"s": {"unit": "cts", "counts": COUNTS}, "z": 1.0}, do_compression=False)
    raw = bytearray(path.read_bytes())
    for at in (132, raw.rindex(struct.pack("<I", 14), 0, raw.index(b"cts")) + 4):
        struct.pack_into("<I", raw, at, struct.unpack_from("<I", raw, at)[0] + 4)
    path.write_bytes(raw)
    assert np.array_equal(read(path)[0], COUNTS)


def test_workbooks(tmp_path):
    path = tmp_path / "a.xlsx"
    save_excel(path, {"one": [NAMES, *COUNTS.tolist()]})
    with zipfile.ZipFile(path) as plain, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as strict:
        for name in plain.namelist():
            spaces = (
                b"schemas.openxmlformats.org/spreadsheetml/2006",
                b"purl.oclc.org/ooxml/spreadsheetml",
            )
            strict.writestr(name, plain.read(name).replace(*spaces))
    with pytest.raises(ValueError, match="Strict"):
        read(tmp_path / "b.xlsx")
    book = openpyxl.load_workbook(path)
    book["one"].row_dimensions[5].hidden = True
    book.save(path)
    assert "hidden rows" in read(path)[1]


@pytest.mark.parametrize("delimiter", [",", "\t", ";"])
def test_text_with_a_footer_or_a_header_in_a_comment(tmp_path, delimiter):
    def saved(first, footer=""):
        rows = [first, *([str(k / 50), *map(str, row)] for k, row in enumerate(COUNTS))]
        (tmp_path / "a.dat").write_text("\n".join(map(delimiter.join, rows)) + footer)
        return read(tmp_path / "a.dat")

    for footer in (
        "\n\nExposure: 0.02 s\n",
        f"\ngain{delimiter}2\nslit = 3\nend of run",
        "\n\n" + delimiter.join(["dead time", *"2222"]),
    ):
        counts, said = saved(["time", *NAMES], footer)
        assert np.array_equal(counts, COUNTS) and "under the table" in said
    for footer in ("\n0.6", f"\nTotal{delimiter}3"):
        with pytest.raises(ValueError, match="line 32"):
            saved(["time", *NAMES], footer)
    names = ["elapsed time (s)", *(f"count rate {k} (Hz)" for k in range(4))]
    said = saved(names)[1]
    assert "is a rate" in said and saved(["#" + names[0], *names[1:], ""])[1] == said
