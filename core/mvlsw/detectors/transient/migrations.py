"""Turning each older version of the detector's state into the next."""

import numpy as np

from mvlsw._state import State, renamed


def _from_version_1(old: State) -> State:
    """Version 2 has the same values under plainer names."""
    state = renamed(old, lesson="warmup_samples", judge="processor")
    del state["version"]
    parts = state["processor"] = dict(state["processor"])
    parts["channels"] = renamed(
        parts["channels"], level="baseline", heat="cusum", tired="cells_disturbed",
        patience="dead_after",
    )  # fmt: skip
    parts["spans"] = renamed(
        parts["spans"], level="baseline", running="cusum", time="correlation_time",
        tired="cells_striped",
    )  # fmt: skip
    parts["cells"] = renamed(
        parts["cells"], rise="llr", ago="since_change", loudness="channel_power", hint="screening",
        usual="baseline_coherence", temper="independence", swell="incoherent_rise",
    )  # fmt: skip
    stripes = parts["stripes"] = renamed(parts["stripes"], votes="samples_by_block", shadow="mask")
    stripes["raised_until"], stripes["mask_until"], *stripes["seen_in"] = stripes.pop("marks")
    return state


def _from_version_2(old: State) -> State:
    """Version 3 follows sources and waves. They start cold, and open disturbances are regions."""
    parts = dict(old["processor"])
    channels, cells, tracker = parts["channels"], dict(parts["cells"]), parts["disturbances"]
    waiting, width = cells["llr"].shape
    cells["baseline_growth"] = cells.pop("changed")[..., 2]
    cells["power"] = np.ones((waiting, 7, width), np.float32)
    cells["decimated"] = np.zeros((waiting, 10, width), np.int8)
    parts["cells"], parts["channels"] = cells, {**channels, "reference": channels["baseline"]}
    if stripe := parts["stripes"]["track"]:
        parts["stripes"] = {**parts["stripes"], "track": _with_peak(stripe)}
    judged, tracks = parts["counts"][1], [_with_peak(track) for track in tracker["tracks"]]
    parts["disturbances"] = {
        "cusum": tracker["memory"],
        "totals": [],
        "samples": [tracker["earliest"], judged, judged],
        "lately": [],
        "regions": [
            {
                "track": t,
                "grown": t["start"],
                "grown_width": t["last"] - t["first"] + 1,
                "passages": None,
                "clusters": [[t["start"], t["start"], t["last"] - t["first"] + 1]],
                "onsets": {},
            }
            for t in tracks
        ],
        "closed": [],
        "follower": {
            "sources": [],
            "moving_until": -(2**62),
            "history": {"count": 0, "channels": [], "levels": 0},
        },
        "faults": {"waiting": [], "open": [], "opened": []},
        "slant_stacks": [],
        "waves": [],
    }
    return {**old, "processor": parts}


def _with_peak(track: State) -> State:
    """No peak was kept, so the mean power of the band that changed most stands in for it."""
    levels = [10 * np.log10(power / count) for power, count in track["sums"][:, 4:] if power > 0]
    severity = float(max(levels, key=abs, default=0))
    place = {"peak_sample": track["start"], "peak_channel": (track["first"] + track["last"]) // 2}
    return {**track, "severity_db": severity, **place}


MIGRATIONS = {1: _from_version_1, 2: _from_version_2}
