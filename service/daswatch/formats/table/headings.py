"""The column headings that have a meaning."""

import re

LABEL_NAMES = ("label", "labels", "class", "classes", "category", "kind", "state", "target")
_TIME = re.compile(
    r"((elapsed|relative|rel|unix|posix|epoch|gps|utc|local|sample) ?)?"
    r"(t|time|times|time ?stamps?|ts|date ?time|date|elapsed|epoch|utc|seconds|secs?|zeit|datum"
    r"|temps|tiempo|tempo|tijd|tid)"
    r"( ?(in )?(utc|gmt|iso|local|unix|epoch|[mnuµμ]s|(milli|micro|nano)?sec(ond)?s?)"
    r"| (in )?(s|min(ute)?s?|h|hours?))*"
)
_INDEX = re.compile(r"(sample|row)s?( ?(index|number|no|id))?|index|idx|unnamed 0")


def key(name: str) -> str:
    """A heading as lower-case words."""
    return " ".join(re.findall(r"[^\W_]+", name[:100].lower()))


def names_time(heading: str) -> bool:
    return bool(_TIME.fullmatch(key(heading)))


def names_index(heading: str) -> bool:
    return bool(_INDEX.fullmatch(key(heading)))


def is_known(heading: str) -> bool:
    return names_time(heading) or names_index(heading) or key(heading) in LABEL_NAMES
