"""Dating an event by when its channels began to be disturbed, whatever noise it has joined.

A *cluster* is [first sample, last sample, channels] for onsets that follow with no empty cell.
"""

from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import CELL

Cluster = list[int]


def clustered(clusters: list[Cluster]) -> list[Cluster]:
    """Join clusters that touch, and keep the earliest few. The event starts with the first.

    A few channels that come before a much larger cluster are noise, and are left out.

    >>> clustered([[0, 0, 3], [320, 320, 9], [352, 384, 40], [900, 900, 70]])
    [[320, 384, 49], [900, 900, 70]]
    """
    joined: list[Cluster] = []
    for start, end, count in sorted(clusters):
        if joined and start <= joined[-1][1] + CELL:
            joined[-1] = [joined[-1][0], max(joined[-1][1], end), joined[-1][2] + count]
        else:
            joined.append([start, end, count])
    before = first = 0
    for i, (_, _, count) in enumerate(joined):
        if count >= max(params.ABRUPT_GROWTH * before, params.FRONT_CHANNELS):
            first = i
        if (before := before + count) > params.NOISY_CHANNELS:
            break
    return joined[first : first + params.CLUSTERS]
