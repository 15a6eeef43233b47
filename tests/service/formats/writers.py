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


def tdms_segment(x, *, interleaved, chunk=None, metadata=True, names=None, seconds=None, order="<"):
    """A segment of int16 channels. Without ``metadata`` it goes on as the one before.

    ``seconds`` from T0 are its GPS time.
    """

    def pack(codes, *values):
        return struct.pack(order + codes, *values)

    def text(value):
        return pack("I", len(value)) + value.encode()

    chunk, described = chunk or len(x), b""
    if metadata:
        properties = [text("SamplingFrequency[Hz]") + pack("Id", 10, 500.0)]
        if seconds is not None:
            ticks = round((T0 // 10**9 + 2_082_844_800) * 2**64) + round(seconds * 2**64)
            stamp = ticks.to_bytes(16, "big" if order == ">" else "little")
            properties.append(text("GPSTimeStamp") + pack("I", 0x44) + stamp)
        described = pack("I", x.shape[1] + 1) + text("/") + pack("iI", -1, len(properties))
        described += b"".join(properties)
        for name in range(x.shape[1]) if names is None else names:
            described += text(f"/'M'/'{name}'") + pack("IIIQI", 20, 2, 1, chunk, 0)
    pieces = [x] if interleaved else [x[i : i + chunk].T for i in range(0, len(x), chunk)]
    body = described + b"".join(piece.astype(f"{order}i2").tobytes() for piece in pieces)
    flags = 8 | 6 * metadata | 32 * interleaved | 64 * (order == ">")
    return b"TDSm" + struct.pack("<I", flags) + pack("IQQ", 4713, len(body), len(described)) + body


def write_hdf5(path, arrays, attributes=(), **on_root):
    """``attributes`` go on the first array. An array may be given as (values, its attributes)."""
    with h5py.File(path, "w") as file:
        file.attrs.update(on_root)
        for name, values in arrays.items():
            values, own = values if isinstance(values, tuple) else (values, {})
            file[name] = values
            file[name].attrs.update(own)
        file[next(iter(arrays))].attrs.update(dict(attributes))
    return path


def write_sintela(path, x, rows, stamp=lambda first: (first, T0)):
    """``stamp`` gives the counter and the time of the packet that begins at a stored row."""
    with path.open("wb") as file:
        for first in range(0, len(x), rows):
            fields = (0x11223344, 96, 3, *stamp(first), x.shape[1], rows, 250, 1.5, 6.0, 0, 10, 2)
            file.write(struct.pack("<IIIQQIIfffIII", *fields).ljust(96, b"\0"))
            file.write(x[first : first + rows].tobytes())
    return path
