"""Setups that a release pickled load in every later one."""

import pickle
import pickletools
import subprocess
import sys

import numpy as np
import pytest
import sympy as sp
from helpers import ROOT, assert_close

import symsr


def stored(name):
    return pickle.loads((ROOT / "tests" / "data" / f"{name}.pickle").read_bytes())


def test_setups_pickled_before_the_readout_existed():
    sources, noisy, *others = stored("setups-1")
    assert sources == symsr.Sources(1.5, 0.4, 0.7)
    assert noisy == symsr.Demultiplexer(2, None, (0.02, -0.01), noisy.crosstalk, 0.003)
    assert others == [
        symsr.Camera(5, dark_counts=0.1),
        symsr.Demultiplexer(modes=[(0, 0), (1, 0)]),
        symsr.Demultiplexer(2, optics="airy"),
    ]


def test_setups_and_readouts_pickled_by_the_second_release():
    readout = symsr.Readout([2.0, 3.0], 100, 1.5, 1.4)
    powers = [[1, 0, 0, 0], [0, 0.9, 0.9, 0.9]]
    assert stored("setups-2")[:-1] == [
        readout,
        symsr.Sources(1.5, 0.4, 0.7, 2, np.inf),
        symsr.Sources(sp.Symbol("n", real=True)),
        symsr.Demultiplexer(1, dark_counts=0.1, power_crosstalk=powers, readout=readout),
        symsr.Camera((2, 1), 4, 0.1, "poisson", (0.1, 0.2), readout, 3),
    ]


@pytest.mark.parametrize("load", [lambda: stored("own-optics-1"), lambda: stored("setups-2")[-1]])
def test_a_pickled_sorter_keeps_its_own_optics(load):
    """Its overlaps are those of HG00 and HG10 for sources along x."""
    sources, shipped = symsr.Sources(1.5, 0.4), symsr.Demultiplexer(modes=[(0, 0), (1, 0)])
    assert_close(
        symsr.sensitivity(0.7, sources, load()), symsr.sensitivity(0.7, sources, shipped), 1e-12
    )


def test_new_pickles_name_no_inner_module():
    setups = [*stored("setups-1"), *stored("setups-2")]
    data = pickle.dumps(setups)
    texts = {text for _, text, _ in pickletools.genops(data) if isinstance(text, str)}
    assert {text for text in texts if "symsr" in text} == {"symsr"}
    assert pickle.loads(data) == setups


@pytest.mark.slow
def test_old_pickles_load_before_symsr_is_imported():
    script = "import pickle, sys; print(len(pickle.load(open(sys.argv[1], 'rb'))))"
    command = [sys.executable, "-c", script, ROOT / "tests/data/setups-2.pickle"]
    assert subprocess.check_output(command, text=True).strip() == "6"
