"""Small files in vendors' layouts, for what the public recordings do not show."""

import struct

import h5py
import numpy as np

T0 = 1_700_000_000 * 10**9


def noise(rows=60, channels=5, dtype="float32", seed=0):
    return (np.random.default_rng(seed).normal(size=(rows, channels)) * 100).astype(dtype)


def write_prodml(
    path, x, rate=1000.0, start_ns=T0, *, rows=None, channels_first=False, group="Raw[0]"
):
    """``rows`` gives each stored row's sample number, if some are missing."""
    rows = np.arange(len(x)) if rows is None else np.asarray(rows)
    with h5py.File(path, "a") as file:
        acquisition = file.require_group("Acquisition")
        acquisition.attrs.update(
            NumberOfLoci=9999,
            StartLocusIndex=0,
            SpatialSamplingInterval=10.0,
            SpatialSamplingIntervalUnit="ft",
        )
        raw = acquisition.create_group(group)
        raw.attrs.update(OutputDataRate=rate, NumberOfLoci=x.shape[1], StartLocusIndex=100)
        raw["RawData"] = x.T if channels_first else x
        raw["RawData"].attrs["Dimensions"] = (
            ["locus", "time"] if channels_first else ["time", "locus"]
        )
        raw["RawDataTime"] = start_ns // 1000 + np.rint(rows * 1e6 / rate).astype(np.int64)
    return path


def write_febus(path, blocks, stamps, **attributes):
    with h5py.File(path, "w") as file:
        source = file.create_group("fa1/Source1")
        source["time"] = T0 / 1e9 + np.asarray(stamps, float)
        zone = source.create_group("Zone1")
        zone["Strain Rate [nStrain|s]"] = blocks
        zone.attrs.update(
            Spacing=[2.0, 10.0, 1.0],
            Origin=[0.0, 0.0, 0.0],
            Extent=[0, 0, 0, 0, 0, 0],
            Version="2.3",
        )
        zone.attrs.update(attributes)
    return path


def _text(text):
    return struct.pack("<I", len(text)) + text.encode()


def tdms_segment(x, *, interleaved, chunk=None, metadata=True):
    """A segment of int16 channels. Without ``metadata`` it goes on as the one before."""
    chunk, described = chunk or len(x), b""
    if metadata:
        rate = _text("SamplingFrequency[Hz]") + struct.pack("<Id", 10, 500.0)
        described = (
            struct.pack("<I", x.shape[1] + 1) + _text("/") + struct.pack("<iI", -1, 1) + rate
        )
        for channel in range(x.shape[1]):
            described += _text(f"/'M'/'{channel}'") + struct.pack("<IIIQI", 20, 2, 1, chunk, 0)
    pieces = [x] if interleaved else [x[i : i + chunk].T for i in range(0, len(x), chunk)]
    body = described + b"".join(piece.tobytes() for piece in pieces)
    flags = 8 | 6 * metadata | 32 * interleaved
    return struct.pack("<4sIIQQ", b"TDSm", flags, 4713, len(body), len(described)) + body


def write_sintela(path, x, rows):
    with path.open("wb") as file:
        for first in range(0, len(x), rows):
            fields = (0x11223344, 96, 3, first, T0, x.shape[1], rows, 250, 1.5, 6.0, 0, 10, 2)
            file.write(struct.pack("<IIIQQIIfffIII", *fields).ljust(96, b"\0"))
            file.write(x[first : first + rows].tobytes())
    return path
