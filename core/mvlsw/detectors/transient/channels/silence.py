"""Moving channels between alive and dead, by their first differences."""

import numpy as np

from mvlsw._kernels import part
from mvlsw._simd import (
    LANES,
    Pointer,
    anywhere,
    full,
    lanes,
    load,
    load_first,
    pointer,
    store,
    where,
)
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import CELL
from mvlsw.detectors.transient.cells import DEAD, MISSING, SILENT
from mvlsw.detectors.transient.channels.baselines import Channels, Group
from mvlsw.detectors.transient.channels.scratch import Scratch


@part
def _follow_channel(state: Channels, c: int, i: int, live: bool, space: Scratch, end: int) -> int:
    """Return the flags of a channel that is dead or silent in the cell up to ``end``."""
    flags = 0
    if live:
        state.silence[c] = 0
        if state.dead[c] == params.RECOVERY:
            t, d = 0, pointer(space.haar, i // LANES * LANES * CELL + i % LANES)
            while not abs(d[t * LANES]) > 0:
                t += 1
            state.since[c] = end - CELL + t
        state.dead[c] -= 1
    elif space.valid[i] > 0 or space.observed[i] > CELL // 2:
        flags = SILENT if space.valid[i] > 0 else SILENT | MISSING
        state.silence[c] += int(space.observed[i])
        # A short silence is enough to undo a recovery.
        if state.silence[c] * (4 if state.dead[c] else 1) >= state.dead_after[c]:
            state.dead[c] = params.RECOVERY
    return flags | DEAD if state.dead[c] else flags


@part
def follow_silence(state: Channels, group: Group, space: Scratch, end: int, ages: Pointer) -> None:
    """Set each channel's flags for the cell up to ``end``.

    ``ages`` receives the samples since the channel last changed, died or recovered.
    """
    for i in range(0, group.width, LANES):
        c, count = group.first + i, group.width - i
        live = load(space.power, i) > params.SILENT_POWER * load(state.baseline, c)
        live &= lanes() < count
        store(space.spare, i, where(live, 1, 0))
        store(space.flags, i, full(0))
        if anywhere((lanes() < count) & (~live | (load_first(state.dead, c, count) > 0))):
            for k in range(i, i + min(count, LANES)):
                is_live = space.spare[k] > 0
                if not is_live or state.dead[group.first + k]:
                    space.flags[k] = _follow_channel(state, group.first + k, k, is_live, space, end)
        # The rows after each channel's last change, or -1 where its silence does not start anew.
        searching, still, t = live & (load(space.flags, i) == 0), full(-1), CELL - 1
        while anywhere(searching):
            moved = searching & (abs(load(space.haar, i * CELL + t * LANES)) > 0)
            still, searching, t = where(moved, CELL - 1 - t, still), searching & ~moved, t - 1
        store(space.spare, i, still)
    since, silence = pointer(state.since, group.first), pointer(state.silence, group.first)
    ages = pointer(ages, group.first)
    for i in range(group.width):
        rows = np.int32(space.spare[i])
        ages[i] = min(end - since[i], 2**31 - 1)
        since[i] = end - rows if rows >= 0 else since[i]
        silence[i] = 0 if rows >= 0 else silence[i]
