"""Subjects' names that probably mean one person."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping

_LOOK_ALIKES_SHOWN = 5


def plain_spelling(name: str) -> str:
    """Return a name without case, accents, spaces, punctuation or leading zeros."""
    letters = unicodedata.normalize("NFKD", _decoded_as_utf8(canonical(name))).casefold()
    # A mark between digits stays, so that 1-11 and 11-1 remain two people.
    parts = re.findall(r"[0-9]+|[^\W0-9_]", letters)
    return "".join(f"<{int(part)}>" if part.isdecimal() else part for part in parts) or name


def _decoded_as_utf8(name: str) -> str:
    """Undo the reading of UTF-8 as Windows-1252, which a file in both leaves in some lines."""
    try:
        return name.encode("cp1252").decode("utf-8")
    except UnicodeError:
        return name


def canonical(name: str) -> str:
    """Return a name without what programs change unasked: its composition, and a number's ".0"."""
    return composed(re.sub(r"^(-?\d+)\.0+$", r"\1", name))


def respellings(names: Iterable[str]) -> dict[str, str]:
    """Map the names that occur in several forms, such as 7.0 and 7, to their canonical one."""
    forms: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        forms.setdefault(canonical(name), []).append(name)
    several = {one: spellings for one, spellings in forms.items() if len(spellings) > 1}
    return {name: one for one, spellings in several.items() for name in spellings if name != one}


def respelling_warnings(respelled: Mapping[str, str]) -> list[str]:
    """Say, by its first example, that some spellings were taken for one name."""
    return [
        f"{name!r} and {one!r}, and all names that differ like them, count as one person"
        for name, one in list(respelled.items())[:1]
    ]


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
