"""Camera frames as they are saved: their shapes, a region of them, a mask, and a track's CSV."""

import csv
import json
import tracemalloc

import h5py
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from helpers import assert_close
from savers import save_hdf5, save_v7, save_v73

import symsr
from symsr import Camera, Demultiplexer, EstimationWarning, Readout, Sources

LASER, CAMERA = Sources(500, 0.2, 0.4, temporal_modes=np.inf), Camera((9, 7), dark_counts=0.5)
ROWS = symsr.simulate(0.9, LASER, CAMERA, 40, rng=0).astype(float)
FRAMES = ROWS.reshape(-1, 9, 7)
MASK = np.isin(np.arange(63), [3, 31, 38]).reshape(9, 7)  # 31 is the brightest pixel


def test_frames_do_for_rows():
    def d(counts, **options):
        return symsr.estimate(counts, LASER, CAMERA, **options).separation

    assert d(FRAMES) == d(ROWS) == d(FRAMES.mean(axis=0), shots=40) and d(FRAMES[0]) == d(ROWS[:1])
    tracks = (symsr.track(counts, LASER, CAMERA, 20) for counts in (FRAMES, ROWS))
    assert len({tuple(one.separation for one in track) for track in tracks}) == 1
    with pytest.raises(ValueError, match=r"\(shots, 9, 7\).*swap"):
        d(FRAMES.mT)


LARGE = np.random.default_rng(0).integers(0, 99, (12, 300, 200), "u2")  # shots, x, y
REGION, WINDOW = ((250, 259), (30, 37)), LARGE[:, 250:259, 30:37].reshape(12, -1)
SAVERS = {
    "a.npy": lambda path: np.save(path, LARGE),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(LARGE)),
    "a.h5": lambda path: save_hdf5(path, {"counts": LARGE}),
    "a.tif": lambda path: tifffile.imwrite(path, LARGE.mT, byteorder=">"),
    "packed.tif": lambda path: tifffile.imwrite(path, LARGE.mT, compression="zlib"),
    "a.fits": lambda path: fits.writeto(path, LARGE.mT),
    "packed.fits": lambda path: fits.CompImageHDU(LARGE.mT.copy()).writeto(path),
    "a.npz": lambda path: np.savez_compressed(path, counts=LARGE),
    "fortran.npz": lambda path: np.savez(path, counts=np.asfortranarray(LARGE)),
    "a.mat": lambda path: save_v7(path, {"counts": LARGE}),
    "v73.mat": lambda path: save_v73(path, {"counts": LARGE}),
}


@pytest.mark.filterwarnings("ignore:.*was taken as .shots, x, y")
@pytest.mark.parametrize("name", SAVERS)
def test_a_region_is_cut_with_little_memory(tmp_path, monkeypatch, name):
    monkeypatch.setattr("symsr._io.variables.READ_BYTES", 50_000)
    SAVERS[name](path := tmp_path / name)
    assert np.array_equal(symsr.load_counts(path, region=REGION), WINDOW)
    tracemalloc.start()
    found = symsr.load_counts(path, CAMERA, region=REGION)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(found, WINDOW) and peak < LARGE.nbytes / 2
    with pytest.raises(ValueError, match="--region"):
        symsr.load_counts(path, CAMERA)


def test_a_region_of_more_than_would_fit_in_memory(tmp_path):
    shape = (10, 8000, 8000)  # the file has holes, so it takes no space
    np.lib.format.open_memmap(tmp_path / "a.npy", "w+", "u1", shape)[-1, 251, 30] = 7
    found = symsr.load_counts(tmp_path / "a.npy", region=((251, 252), (30, 31)))
    assert found[-1] == found.sum() == 7


def test_other_layouts_with_a_region(tmp_path):
    np.save(tmp_path / "one.npy", LARGE[0])
    assert np.array_equal(
        symsr.load_counts(tmp_path / "one.npy", CAMERA, region=REGION), WINDOW[:1]
    )
    line = symsr.load_counts(tmp_path / "one.npy", Camera((9, 1)), region=((5, 14), (0, 1)))
    assert np.array_equal(line, LARGE[0, :, 5:14])
    save_v7(tmp_path / "a.mat", {"counts": LARGE[:, 100:].transpose(1, 2, 0)})
    with pytest.warns(UserWarning, match="x, y, shots"):
        found = symsr.load_counts(tmp_path / "a.mat", CAMERA, region=((150, 159), (30, 37)))
    assert np.array_equal(found, WINDOW)
    np.save(tmp_path / "frame.npy", FRAMES[0])
    assert np.array_equal(symsr.load_counts(tmp_path / "frame.npy", CAMERA), ROWS[:1])


@pytest.mark.parametrize(
    ("region", "message"),
    [
        (((295, 304), (0, 7)), "leaves its frames"),
        (((0, 10), (0, 7)), "not included"),
        (((-9, 0), (0, 7)), "x0"),
        (((0, 9), (7, 0)), "y1"),
        ((0, 9, 0, 7), "region must be"),
    ],
)
def test_a_bad_region(tmp_path, region, message):
    np.save(tmp_path / "a.npy", LARGE)
    with pytest.raises(ValueError, match=message):
        symsr.load_counts(tmp_path / "a.npy", CAMERA, region=region)


@pytest.mark.parametrize("options", [{}, {"design": 0.5}, {"unknown": ["brightness"]}])
def test_a_masked_mode_is_one_that_is_not_sorted(options):
    def sorter(keep):
        modes = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1)]
        readout = Readout(np.array([2, 3, 4, 5, 6])[keep], 10, 0.3)
        return Demultiplexer(modes=np.array(modes)[keep].tolist(), offset=(0.1, 0), readout=readout)

    sources, keep = Sources(3, 0.2, 0.4), np.array([1, 1, 0, 1, 1], bool)
    rows = symsr.simulate(0.6, sources, sorter(slice(None)), 3000, rng=1)
    rows[:, 2] = 1e6
    found = symsr.estimate(rows, sources, sorter(slice(None)), mask=~keep, **options)
    expected = symsr.estimate(rows[:, keep], sources, sorter(keep), **options)

    def numbers(one):
        return [one.separation, one.standard_error, one.p_value, *one.interval()]

    assert_close(numbers(found), numbers(expected), 1e-6)
    assert_close(found.coefficients[keep], expected.coefficients, 1e-6)
    assert found.coefficients[2] == 0
    assert found.tolerances() == pytest.approx(expected.tolerances(), rel=1e-3)


@pytest.mark.parametrize("unknown", [[], ["brightness", "angle", "offset", "imbalance"]])
def test_hot_and_dead_pixels(unknown):
    hot = np.where(MASK, 65535, FRAMES)
    found = symsr.estimate(hot, LASER, CAMERA, unknown=unknown, mask=MASK)
    whole = symsr.estimate(FRAMES, LASER, CAMERA, unknown=unknown)
    assert abs(found.separation - 0.9) < 3 * found.standard_error and found.p_value > 0.01
    assert found.standard_error > whole.standard_error and found.p_single < 1e-6
    masked = np.ma.array(hot, mask=np.broadcast_to(MASK, hot.shape))
    for counts in (np.where(MASK, np.nan, FRAMES), masked, list(masked)):
        with pytest.warns(EstimationWarning, match="3 of 63 detectors"):
            (same,) = symsr.track(counts, LASER, CAMERA, 40, unknown=unknown)
        assert same.separation == pytest.approx(found.separation, rel=1e-9)
    image = found.plot().axes[0].images[0].get_array()
    assert np.array_equal(np.ma.getmaskarray(image).T, MASK)


@pytest.mark.parametrize(
    ("counts", "mask", "message"),
    [
        (FRAMES, MASK.T, r"shape \(9, 7\)"),
        (FRAMES, [3, 31], "mask must be True"),
        (FRAMES, MASK | True, "every detector"),
        (np.where(np.arange(40)[:, None] == 5, np.nan, ROWS), None, "shot 5"),
    ],
)
def test_a_bad_mask(counts, mask, message):
    with pytest.raises(ValueError, match=message):
        symsr.estimate(counts, LASER, CAMERA, mask=mask)


@pytest.mark.slow
def test_a_single_source_is_simulated_without_the_masked_pixels():
    hot = np.where(MASK.ravel(), 65535, symsr.simulate(0, LASER, CAMERA, 10, rng=0))
    found = symsr.estimate(hot, LASER, CAMERA, unknown=["angle", "brightness"], mask=MASK)
    assert found.p_single > 0.05 and found.interval()[0] == 0


def test_a_calibration_takes_frames_and_a_mask():
    camera, at, mask = Camera((3, 2), 3), np.linspace(0.5, 1.3, 5), np.arange(6).reshape(3, 2) == 2
    frames = [
        symsr.simulate(d, LASER, camera, 300, rng=k).reshape(-1, 3, 2)
        for k, d in enumerate([*at, 0.9])
    ]
    data = frames.pop()
    expected = symsr.Calibration(at, [one[:, ~mask] for one in frames]).estimate(data[:, ~mask])
    found = [symsr.Calibration(at, frames).estimate(np.where(mask, 1e4, data), mask=mask)]
    with pytest.warns(EstimationWarning, match="1 of 6"):
        dead = symsr.Calibration(at, [np.where(mask, np.nan, one) for one in frames])
        found.append(dead.estimate(np.where(mask, np.nan, data)))
        found.append(dead.estimate(data))
    with pytest.raises(ValueError, match="mask must be"):
        dead.estimate(data, mask=mask.T)
    for one in found:
        assert abs(one.separation - expected.separation) < 0.02 * expected.standard_error
        assert one.standard_error == pytest.approx(expected.standard_error, rel=0.02)
    assert symsr.Calibration(at, frames).estimate(data[0]).shots == 1


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    light = "brightness = 500\nimbalance = 0.2\nangle = 0.4\ntemporal_modes = inf"
    camera = "pixels = [9, 7]\ndark_counts = 0.5"
    (tmp_path / "s.toml").write_text(f"[sources]\n{light}\n[camera]\n{camera}")
    return tmp_path


def test_nan_pixels_in_files(files, run):
    dead, expected = np.where(MASK, np.nan, FRAMES), symsr.estimate(ROWS, LASER, CAMERA, mask=MASK)
    np.savetxt("a.csv", dead.reshape(40, -1), delimiter=",")
    fits.writeto("a.fits", dead.mT)
    for name in ("a.csv", "a.fits"):
        _, out, err = run("estimate", name, "--setup", "s.toml", "--json")
        assert json.loads(out)["separation"] == expected.separation and "left out" in err


def test_a_track_as_csv(files, run):
    with h5py.File("a.h5", "w") as file:
        file["counts"] = np.pad(FRAMES, [(0, 0), (4, 9), (2, 3)])
    command = [
        "estimate",
        "a.h5",
        "--setup",
        "s.toml",
        "--region",
        "4:13,2:9",
        "--unknown",
        "angle",
    ]
    assert run(*command, "--window", 15, "--out", "t.csv")[1] == "wrote 3 windows to t.csv\n"
    rows = list(csv.DictReader((files / "t.csv").read_text().splitlines()))
    for row, one in zip(rows, symsr.track(ROWS, LASER, CAMERA, 15, unknown=["angle"]), strict=True):
        found = [float(row[key]) for key in ("shots", "separation", "high", "angle", "angle_error")]
        angle = one.parameters["angle"], one.covariance[1, 1] ** 0.5
        assert found == [one.shots, one.separation, one.interval()[1], *angle]
    assert "give --window" in run(*command, "--out", "t.csv")[2]
    assert "x0:x1,y0:y1" in run(*command, "--region", "4-13")[2]
