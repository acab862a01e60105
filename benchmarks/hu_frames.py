"""Compare symsr with a published analysis of real frames: python benchmarks/hu_frames.py FILE

FILE is data/ideal/spade_5px_f0.2_d0.npz from the repository
quantum-metrology-lab/frequency-estimation, which belongs to Hu et al., "Measuring the Oscillation
Frequency beyond the Diffraction Limit", doi:10.1103/szcc-vk9r, and is licensed CC BY 4.0.

One laser spot jumps between two positions. Two camera pixels read the sum and the difference of
the first two Hermite-Gauss modes.
"""

import argparse

import numpy as np

import symsr

WAIST = 206  # µm
AXIS = 48.4368  # µm: where the sorter's axis lies in the authors' coordinates
READOUT = symsr.Readout(gain=1 / 0.11, bias=200)
CLOSE = 0.1  # µm

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    with np.load(parser.parse_args().file, allow_pickle=False) as data:
        readings, theirs = data["cropped_data"], data["time_domain"].ravel() - AXIS
        photons, background = data["photons"].item(), data["background"].item()

    spot = symsr.Sources(photons / 2, imbalance=-1, waist=WAIST, temporal_modes=np.inf)
    halves = symsr.Demultiplexer(
        modes=[(0, 0), (1, 0)],
        crosstalk=np.array([[1, -1], [1, 1]]) / 2**0.5,
        dark_counts=background,
        dark_statistics="poisson",
        readout=READOUT,
    )
    # A single source lies at half the signed separation.
    ours = np.array([e.separation / 2 for e in symsr.track(readings, spot, halves, 1, signed=True)])
    gaps = abs(ours - theirs)
    print(f"{np.mean(gaps < CLOSE):.2%} of {gaps.size} positions agree to {CLOSE} µm")
    print(f"the median difference is {np.median(gaps):.2g} µm, and the largest {gaps.max():.2g} µm")
