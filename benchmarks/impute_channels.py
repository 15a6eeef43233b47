"""Filling a lost channel from its neighbours: python -m benchmarks.impute_channels

In each recording, channels spread along the fibre are hidden one at a time: wholly, and then for
the second half. The rival is the mean of the channel on each side. Errors are in the recording's
own units, pooled over the channels. Of the long recordings, the first 5,000 rows are used.
"""

import argparse

import numpy as np

import mvlsw
from benchmarks.impute_accuracy import SHARED
from daswatch.formats import open_recording

RECORDINGS = {
    "PoroTomo": "porotomo_quake.npy",
    "OptoDAS": "decimated_optodas.hdf5",
    "Valencia": "valencia_febus_example.h5",
    "iDAS": "iDAS005_hdf5_example.626.h5",
    "Terra15": "terra15_v5_test_file.hdf5",
    "GDR": "gdr_1.h5",
    "Silixa": "silixa_h5_1.hdf5",
    "AP Sensing": "ap_sensing_1.hdf5",
    "FORGE noise": "forge0723.npy",
    "FORGE event 1": "forge_eq1.npy",
    "FORGE event 25": "forge_eq25.npy",
    "Rhone glacier": "rhone_glacier.npy",
    "La Palma": "lapalma_quake.npy",
    "Low-frequency well": "lfdas_well.npy",
    "Poznan, 140 s": "poznan_street_140s.npy",
    "Poznan, 15 min": "poznan_street_15min.npy",
}
MOST_ROWS, REACH = 5000, 40


def read(shared, name):
    path = shared / "das" / RECORDINGS[name]
    if path.suffix == ".npy":
        return np.load(path, mmap_mode="r")[:MOST_ROWS].astype(float)
    with open_recording(path) as recording:
        return recording.read()[:MOST_ROWS].astype(float)


def scores(x, share, count):
    """For each hidden channel: our mean squared error, the rival's, and our 95% coverage."""
    rows, found = slice(int(len(x) * (1 - share)), None), []
    for channel in np.unique(np.linspace(2, x.shape[1] - 3, count).astype(int)):
        first = max(channel - REACH, 0)
        y, truth = x[:, first : channel + REACH].copy(), x[rows, channel]
        y[rows, channel - first] = np.nan
        result = mvlsw.impute(y, fill_empty=True)
        error = result.values[rows, channel - first] - truth
        rival = (x[rows, channel - 1] + x[rows, channel + 1]) / 2 - truth
        covered = np.abs(error) <= 1.96 * result.std[rows, channel - first]
        found.append([np.mean(error**2), np.mean(rival**2), covered.mean()])
    return np.array(found).T


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=12)
    count = parser.parse_args().channels
    print(
        "RMSE over the neighbours' mean's, pooled (target 1); the channels where that passes 1.05;"
    )
    print("then the coverage of the 95% interval (target 90% to 98%)")
    print(f"{'':20}{'whole channel':>24}{'second half':>24}")
    for name in RECORDINGS:
        x, cells = read(SHARED, name), ""
        for share in (1, 0.5):
            ours, rival, covered = scores(x, share, count)
            ratios = np.sqrt(ours / np.maximum(rival, 1e-300))
            pooled, worse = np.sqrt(ours.sum() / rival.sum()), (ratios > 1.05).sum()
            cells += f"{pooled:10.4f}{worse:6}{covered.mean():8.1%}"
        print(f"{name:20}{cells}", flush=True)


if __name__ == "__main__":
    main()
