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
    if not parts:
        return name
    return "".join(f"<{int(part)}>" if part.isdecimal() else part for part in parts)


def _decoded_as_utf8(name: str) -> str:
    """Mend UTF-8 that was read as Windows-1252, as happens in a file that mixes the two."""
    try:
        return name.encode("cp1252").decode("utf-8")
    except UnicodeError:
        return name


def canonical(name: str) -> str:
    """Return a name without what programs change unasked: its composition, and a number's ".0"."""
    return composed(re.sub(r"^(-?\d+)\.0+$", r"\1", name))


def respellings(names: Iterable[str]) -> dict[str, str]:
    """Map the names that occur in several forms, such as 7.0 and 7, to their canonical one."""
    spellings_by_name: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        spellings_by_name.setdefault(canonical(name), []).append(name)
    respelled = {}
    for canonical_name, spellings in spellings_by_name.items():
        for spelling in spellings:
            if len(spellings) > 1 and spelling != canonical_name:
                respelled[spelling] = canonical_name
    return respelled


def respelling_warnings(respelled: Mapping[str, str]) -> list[str]:
    """Say, by its first example, that some spellings were taken for one name."""
    if not respelled:
        return []
    spelling, name = next(iter(respelled.items()))
    return [f"{spelling!r} and {name!r}, and all names that differ like them, count as one person"]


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
    """Warn of the first few groups of names that have the same plain spelling."""
    return [
        " and ".join(map(repr, spellings))
        + " count as different people; if they are one, spell the name alike"
        for spellings in look_alikes(names)[:_LOOK_ALIKES_SHOWN]
    ]
