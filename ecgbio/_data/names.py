"""Subjects' names that probably mean one person."""

import re
import unicodedata
from collections.abc import Iterable

_LOOK_ALIKES_SHOWN = 5


def plain_spelling(name: str) -> str:
    """Return a name without case, accents, spaces, punctuation or leading zeros."""
    letters = unicodedata.normalize("NFKD", name).casefold()
    # A mark between digits stays, so that 1-11 and 11-1 remain two people.
    parts = re.findall(r"[0-9]+|[^\W0-9_]", letters)
    return "".join(f"<{int(part)}>" if part.isdecimal() else part for part in parts) or name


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
