"""Turning each older version of the detector's state into the next."""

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


MIGRATIONS = {1: _from_version_1}
