import numpy as np
import pytest

from mvlsw import InputError
from mvlsw.detectors.transient.partition import Partition
from mvlsw.results import Zone
from mvlsw.zones import make_zones


@pytest.mark.parametrize(
    ("channels", "count"), [(1, 1), (7, 1), (10, 2), (51, 8), (2048, 8), (4000, 16), (20_000, 32)]
)
def test_automatic_zones_and_their_blocks_cover_the_fibre_once(channels, count):
    zones = make_zones(channels)
    assert len(zones) == count
    covered = [c for zone in zones for c in range(zone.first_channel, zone.last_channel + 1)]
    assert covered == list(range(channels))
    partition = Partition(channels, zones)
    assert (np.diff(partition.block_edges) > 0).all()
    assert partition.block_edges[partition.group_edges[-1]] == channels
    assert ((partition.spans >= 0) & (partition.spans <= partition.blocks)).all()


@pytest.mark.parametrize(
    "zones",
    [
        0,
        11,
        True,
        "abc",
        [],
        [Zone("", 0, 3)],
        [Zone("a", 0, 10)],
        [Zone("a", 5, 4)],
        [Zone("a", 0.5, 4)],
        [Zone("a", 0, 4), Zone("a", 5, 9)],
    ],
)
def test_bad_zones_are_refused(zones):
    with pytest.raises(InputError) as error:
        make_zones(10, zones)
    assert error.value.field == "zones"
