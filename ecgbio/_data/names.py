"""Subjects' names that probably mean one person."""

import re
import unicodedata
from collections.abc import Collection, Iterable

_LOOK_ALIKES_SHOWN = 5


def plain_spelling(name: str) -> str:
    """Return a name without case, accents, spaces, punctuation or leading zeros."""
    letters = unicodedata.normalize("NFKD", name).casefold()
    # A mark between digits stays, so that 1-11 and 11-1 remain two people.
    parts = re.findall(r"[0-9]+|[^\W0-9_]", letters)
    return "".join(f"<{int(part)}>" if part.isdecimal() else part for part in parts) or name


def composed(name: str) -> str:
    """Return a name with each accent joined to its letter, which systems do in different ways."""
    return unicodedata.normalize("NFC", name)


def as_known(name: str, known: Collection[str]) -> str:
    """Return the known name that differs from this one in composition at most, or else this one."""
    if name in known or not isinstance(name, str):
        return name
    wanted = composed(name)
    return next((other for other in known if composed(other) == wanted), name)


def look_alikes(names: Iterable[str]) -> list[list[str]]:
    """Return the groups of different names that have the same plain spelling."""
    groups: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        groups.setdefault(plain_spelling(name), []).append(name)
    return [group for group in groups.values() if len(group) > 1]


def look_alike_warnings(names: Iterable[str]) -> list[str]:
    """Warn of the first few such groups."""
    return [
        " and ".join(map(repr, spellings))
        + " count as different people; if they are one, spell the name alike"
        for spellings in look_alikes(names)[:_LOOK_ALIKES_SHOWN]
    ]
