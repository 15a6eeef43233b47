"""Users' names: the known one that a misspelt one was meant to be, and one as a file's name."""

import hashlib
import re
from collections.abc import Collection, Iterable

from mvlsw import InputError

_LONG = 8  # letters, from which a name may have two slips


def near_miss(given: str, known: Iterable[str]) -> str | None:
    """The known name that differs from ``given`` only by case, separators and a slip or two.

    A slip is a letter added, dropped or replaced, or two letters swapped.

    >>> near_miss("dtpye", ["dtype", "first_sample"]), near_miss("firstSample", ["first_sample"])
    ('dtype', 'first_sample')
    >>> near_miss("date", ["rate"])
    """
    letters = _letters(given)
    candidates = {_letters(name): name for name in sorted(known)}
    for slips in range(3):
        for other, name in candidates.items():
            if slips <= _most_slips(letters, other) and _within(letters, other, slips):
                return name
    return None


def not_known(field: str, given: str, known: Collection[str]) -> InputError:
    """The refusal of a value that is none of the ``known`` ones."""
    meant = near_miss(given, known)
    listed = ", ".join(map(repr, sorted(known)[:20])) + ", ..." * (len(known) > 20)
    remedy = f"did you mean {meant!r}?" if meant else f"use one of {listed or 'none'}"
    return InputError(f"there is no {field} {given!r:.130}: {remedy}", field)


def file_name(text: str) -> str:
    """A name that any file system and header takes, and that differs for different texts.

    >>> file_name("well-7"), file_name("../well:stripe-3")
    ('well-7', '_well_stripe-3-7c49ef64')
    """
    plain = re.sub(r"[^A-Za-z0-9-]+", "_", text)[-100:]
    return plain if plain == text else f"{plain}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _most_slips(a: str, b: str) -> int:
    if len(b) >= _LONG:
        return 2
    # "gas" is no slip for "gap", nor is "date" for "rate".
    return 0 if max(len(a), len(b)) < 4 or a[1:] == b[1:] else 1


def _within(a: str, b: str, slips: int) -> bool:
    """Whether the Damerau-Levenshtein distance is at most ``slips``."""
    if a == b or not slips or abs(len(a) - len(b)) > slips:
        return a == b
    while a[:1] == b[:1]:
        a, b = a[1:], b[1:]
    rests = [(a[1:], b), (a, b[1:]), (a[1:], b[1:])]
    if a[:2] == b[:2][::-1]:
        rests.append((a[2:], b[2:]))
    return any(_within(*rest, slips - 1) for rest in rests)
