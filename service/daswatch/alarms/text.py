"""An alarm in words, for people."""

from typing import Any
from urllib.parse import urlencode

from daswatch.alarms.triggers import BAND_LEVEL, SILENCE
from daswatch.describe import printable
from daswatch.settings import Settings

_KINDS = {"gap": "missing data", BAND_LEVEL: "band over its limit"}


def place(alarm: dict[str, Any]) -> str:
    """Such as "zone casing, 1200 to 1260 m"."""
    if alarm["first_depth"] is None:
        extent = f"channels {alarm['first_channel']} to {alarm['last_channel']}"
    else:
        ends = sorted((alarm["first_depth"], alarm["last_depth"]))
        extent = "{:.10g} to {:.10g} m".format(*(round(end, 1) for end in ends))
    return f"zone {alarm['zone']}, {extent}" if alarm["zone"] else extent


def summary(alarm: dict[str, Any]) -> str:
    """One line, such as "Level shift on well-7: zone casing, 1200 to 1260 m, +8.1 dB"."""
    if alarm["kinds"] == [SILENCE] and not alarm["events"]:
        return printable(f"No frames of {alarm['stream']} are being processed")
    what = " and ".join(_KINDS.get(kind, kind.replace("_", " ")) for kind in alarm["kinds"])
    facts = [place(alarm)]
    if alarm["severity_db"] is not None:
        facts.append(f"{alarm['severity_db']:+.1f} dB")
    if alarm["event_count"] > 1:
        facts.append(f"{alarm['event_count']} events")
    return printable(f"{what[:1].upper()}{what[1:]} on {alarm['stream']}: {', '.join(facts)}")


def shown(alarm: dict[str, Any], settings: Settings) -> dict[str, Any]:
    """A stored alarm with its summary and its link, as answers and messages have it."""
    base = (settings.public_url or f"http://localhost:{settings.port}").rstrip("/")
    subject = {"event": alarm["events"][0]} if alarm["events"] else {"stream": alarm["stream"]}
    link = f"{base}/#{urlencode(subject)}"
    return alarm | {"summary": summary(alarm), "link": link}


def title_and_body(message: dict[str, Any]) -> tuple[str, str]:
    """A webhook's message as plain text, for e-mail and chat."""
    if message["type"] == "test":
        return "daswatch: a test", "This destination works. No alarm was raised."
    alarm = message["data"]
    heading = {"alarm.cleared": "Cleared", "alarm.unshelved": "Still active"}.get(
        message["type"], f"Alarm ({alarm['priority']})"
    )
    facts = {
        "Stream": alarm["stream"],
        "Where": place(alarm),
        "Rule": alarm["rule"],
        "Began": alarm["start_time"],
        "Raised": alarm["raised_time"],
        "Cleared": alarm["cleared_time"],
        "Alarm": alarm["id"],
        "Dashboard": alarm["link"],
    }
    lines = [printable(f"{name}: {value}") for name, value in facts.items() if value]
    return f"{heading}: {alarm['summary']}", "\n".join([f"{alarm['summary']}.", "", *lines])
