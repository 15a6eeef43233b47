"""Saying what the level-shift detector could not see, so that "No events" misleads nobody."""

from typing import Any


def blind_spots(result: dict[str, Any]) -> list[str]:
    """Sentences on where a scan did not look for level shifts. ``result`` is what --json prints."""
    status = result["level_shift"]
    state, reason = status["state"], status["reason"]
    if state == "off":
        return []
    if state in ("learning", "provisional"):
        how = "not" if state == "learning" else "only partly"
        return [f"Level shifts were {how} looked for: the recording is too short. {_said(reason)}"]
    lines = []
    if status["blind_seconds"]:
        lines.append(
            f"Level shifts could not be seen for {status['blind_seconds']:,.0f} s, in which most "
            "channels were silent, missing or under a stripe."
        )
    if state == "watching" and (count := status["unwatched_channels"]):
        lines.append(f"Level shifts could not be seen on {count:,} silent or missing channels.")
    return lines


def _said(reason: str) -> str:
    return f"{reason[0].upper()}{reason[1:]}."
