"""Finding the known name that a misspelt one was meant to be."""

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
    remedy = f"did you mean {meant!r}?" if meant else f"use one of {listed}"
    return InputError(f"there is no {field} {given!r:.130}: {remedy}", field)


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _most_slips(a: str, b: str) -> int:
    if len(b) >= _LONG:
        return 2
    # Short words that differ in their first letter alone are different words.
    return 0 if min(len(a), len(b)) < 3 or a[1:] == b[1:] else 1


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
