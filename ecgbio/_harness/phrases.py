"""Wording that the harness's messages share."""

from collections.abc import Collection, Iterable

_NAMES_SHOWN = 5


def listed(names: Iterable[str]) -> str:
    """Name the first few, and count the rest."""
    names = list(names)
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more


def counted(people: Collection[str]) -> str:
    """Count people and name a few, as in "2 people (Ann, Bo)"."""
    return f"{len(people)} {'person' if len(people) == 1 else 'people'} ({listed(sorted(people))})"
