"""The public recordings: shape, rate and channel spacing as their README gives them."""

RECORDINGS = {
    "porotomo_quake.npy": ((5000, 500), 100, None),
    "forge0723.npy": ((500, 960), 2000, None),
    "decimated_optodas.hdf5": ((5000, 51), 500, 51.07),
    "terra15_v5_test_file.hdf5": ((2060, 43), 3215.8477, 1.63),
    "iDAS005_hdf5_example.626.h5": ((1000, 1152), 1000, 1.02),
    "iDAS005_tdms_example.626.tdms": ((1000, 1152), 1000, 1.02),
    "valencia_febus_example.h5": ((2500, 100), 250, 16.8),
    "gdr_1.h5": ((10000, 10), 1000, 1.02),
    "silixa_h5_1.hdf5": ((100, 3840), 500, 2.04),
    "ap_sensing_1.hdf5": ((150, 4082), 500, 1.23),
    "small_channel_patch.sgy": ((20, 10), 250, None),
}


def comparable(events):
    """Events without what only a stream or only a file has, in one order."""
    own = ("id", "stream", "review", "clip", "first_channel_number", "last_channel_number")
    stripped = [{k: v for k, v in event.items() if k not in own} for event in events]
    return sorted(stripped, key=lambda e: (e["start_sample"], e["kind"], e["first_channel"]))
