"""Protocols: which recordings are enrolled, which are probes and which are background."""

import reprlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Any, ClassVar, TypeAlias

import numpy as np

from ecgbio._data.groups import gathered
from ecgbio._data.source import Entry
from ecgbio._harness.planning.splits import Item, ItemSplit
from ecgbio._plugins.discovery import catalog, name_of
from ecgbio._plugins.stages import Stage
from ecgbio._plugins.steps import make_step
from ecgbio._types.errors import EcgbioError, describe, unknown


@dataclass(frozen=True)
class Split:
    """One gallery and its probes, as a protocol chooses them. No recording may have two roles.

    Args:
        reference: The recordings to enrol.
        probes: The recordings to recognise. Those of people who are not enrolled are strangers'.
        background: Recordings of yet other people, for classifiers that use a population.
    """

    reference: Sequence[Entry]
    probes: Sequence[Entry]
    background: Sequence[Entry] = ()


class Protocol(Stage, ABC):
    """Decides which recordings of a data set are enrolled, and which are probes.

    Like any stage, it is a dataclass whose fields are its parameters.
    """

    _stage_kind = "protocol"

    optimistic: ClassVar[bool] = False
    """Whether enrolment and probes can come from one recording. Results then carry a caveat."""

    @abstractmethod
    def split(self, entries: Sequence[Entry], rng: np.random.Generator) -> Split | Iterable[Split]:
        """Return one split, or several whose results are pooled.

        Args:
            entries: The data set, in the order of `ecgbio.entries`: by subject, then by date.
            rng: The source of any random choice, seeded with the run's seed.
        """


SplitFunction: TypeAlias = Callable[[Sequence[Entry], np.random.Generator], Split | Iterable[Split]]
ProtocolLike: TypeAlias = str | Protocol | type[Protocol] | SplitFunction

OPTIMISTIC = ("within-record", "random-split")
_PIECE_S = 5.0
_REPEATS = 5
_ENROLLED_SHARE = 0.8


@dataclass(frozen=True)
class People:
    """What a protocol divides.

    Attributes:
        recordings: Each person's recordings, the earliest first.
        groups: The same name for subjects who must get the same role.
    """

    recordings: list[list[Entry]]
    groups: Mapping[str, str]

    def __iter__(self) -> Iterator[list[Entry]]:
        return iter(self.recordings)


def _cross_record(people: People, rng: np.random.Generator) -> list[ItemSplit]:
    return [
        ItemSplit([Item(own[0]) for own in people], [Item(e) for own in people for e in own[1:]])
    ]


def _cross_day(people: People, rng: np.random.Generator) -> list[ItemSplit]:
    split = ItemSplit()
    for first, *others in people:
        split.reference.append(Item(first))
        for entry in others:
            if entry.date is not None:  # an undated recording could belong on either side
                (split.reference if entry.date == first.date else split.probes).append(Item(entry))
    return [split]


def _follow_up(people: People, rng: np.random.Generator) -> list[ItemSplit]:
    """Round k enrols everybody's first k days, and probes their next day."""
    days = []
    for own in people:
        dated = [entry for entry in own if entry.date] or own[:1]
        days.append([list(map(Item, day)) for _, day in groupby(dated, lambda entry: entry.date)])
    return [
        ItemSplit(
            [item for own in days for day in own[:k] for item in day],
            [item for own in days for day in own[k : k + 1] for item in day],
        )
        for k in range(1, max(2, *map(len, days)))
    ]


def _within_record(people: People, rng: np.random.Generator) -> list[ItemSplit]:
    first, second = ([Item(own[0], (half, 2)) for own in people] for half in (0, 1))
    return [ItemSplit(first, second)]


def _random_split(people: People, rng: np.random.Generator) -> list[ItemSplit]:
    def pieces(entry: Entry) -> list[Item]:
        try:
            parts = max(int(entry.load().seconds / _PIECE_S + 1e-9), 1)
        except EcgbioError:
            parts = 1  # it is counted, with its reason, when features are extracted
        return [Item(entry, (index, parts)) for index in range(parts)]

    splits = [ItemSplit() for _ in range(_REPEATS)]
    for own in people:
        items = [piece for entry in own for piece in pieces(entry)]
        n_enrolled = max(min(round(_ENROLLED_SHARE * len(items)), len(items) - 1), 1)
        for split in splits:
            for item, place in zip(items, rng.permutation(len(items)), strict=True):
                (split.reference if place < n_enrolled else split.probes).append(item)
    return splits


def _open_set(people: People, rng: np.random.Generator) -> list[ItemSplit]:
    groups = gathered((own[0].subject for own in people), people.groups)
    if len(groups) < 4:
        what = "people" if len(groups) == len(people.recordings) else "groups of people"
        raise EcgbioError(f"open-set needs at least 4 {what}, and the data has {len(groups)}")
    # Of every four people or groups, two are enrolled, one is a stranger and one is background.
    roles = rng.permutation(len(groups)) % 4
    role_of = {name: role for group, role in zip(groups, roles, strict=True) for name in group}
    split = ItemSplit()
    for own in people:
        role = role_of[own[0].subject]
        items = [Item(entry) for entry in own]
        if role < 2:
            split.reference.append(items.pop(0))
        (split.background if role == 3 else split.probes).extend(items)
    return [split]


PROTOCOLS: dict[str, Callable[[People, np.random.Generator], list[ItemSplit]]] = {
    "cross-record": _cross_record,
    "cross-day": _cross_day,
    "follow-up": _follow_up,
    "within-record": _within_record,
    "random-split": _random_split,
    "open-set": _open_set,
}


@dataclass(frozen=True)
class NamedProtocol:
    """A built-in protocol, a plugin's or a user's function, in one form."""

    name: str
    split: Callable[[People, np.random.Generator], list[ItemSplit]]
    optimistic: bool = False

    def apply(
        self, entries: Sequence[Entry], seed: int, groups: Mapping[str, str] | None = None
    ) -> list[ItemSplit]:
        """Split entries that are in the order of `ecgbio.entries`. See `People` for `groups`."""
        groups = groups or {}
        people: dict[str, list[Entry]] = {}
        for entry in entries:
            people.setdefault(entry.subject, []).append(entry)
        splits = self.split(People(list(people.values()), groups), np.random.default_rng(seed))
        return [replace(split, groups=groups) for split in splits]


def find_protocol(protocol: ProtocolLike) -> NamedProtocol:
    """Resolve a name, a `name:parameter=value,...`, a `Protocol` or a function."""
    if isinstance(protocol, str) and protocol in PROTOCOLS:
        return NamedProtocol(protocol, PROTOCOLS[protocol], protocol in OPTIMISTIC)
    if isinstance(protocol, type) and issubclass(protocol, Protocol):
        protocol = make_step("protocol", name_of(protocol), {}).build()
    if isinstance(protocol, str):
        name, stage = protocol, _installed(protocol)
    elif isinstance(protocol, Protocol):
        name, stage = name_of(type(protocol)), protocol
    elif callable(protocol) and not isinstance(protocol, type):
        name = getattr(protocol, "__name__", "function")
        return NamedProtocol(name, partial(_users_splits, name, protocol))
    else:
        raise EcgbioError(f"a protocol is a name, a Protocol or a function, not {protocol!r}")
    if name in PROTOCOLS:
        raise EcgbioError(f"{name} is a built-in protocol; rename the class {type(stage).__name__}")
    return NamedProtocol(name, partial(_users_splits, name, stage.split), stage.optimistic)


def _installed(text: str) -> Protocol:
    name, _, options = text.partition(":")
    installed = catalog().names["protocol"]
    if name in PROTOCOLS:
        raise EcgbioError(f"the protocol {name} has no parameters")
    if name.lower() not in installed:
        raise EcgbioError(unknown("protocol", name, [*PROTOCOLS, *installed]))
    parameters = dict(pair.partition("=")[::2] for pair in options.split(",") if pair)
    stage: Protocol = make_step("protocol", name, parameters).build()
    return stage


def _users_splits(
    name: str, function: SplitFunction, people: People, rng: np.random.Generator
) -> list[ItemSplit]:
    try:
        made = function([entry for own in people for entry in own], rng)
        splits = list(made) if isinstance(made, Iterable) else [made]
        return [_checked(split) for split in splits]
    except Exception as error:
        raise EcgbioError(f"the protocol {name} failed: {describe(error)}") from error


def _checked(split: Any) -> ItemSplit:
    if not isinstance(split, Split):
        raise EcgbioError(f"it must return ecgbio.Split, not {reprlib.repr(split)}")
    roles = [list(entries) for entries in (split.reference, split.probes, split.background)]
    keys: set[str] = set()
    for entry in (entry for entries in roles for entry in entries):
        if not isinstance(entry, Entry):
            raise EcgbioError(f"a Split holds lists of ecgbio.Entry, not {reprlib.repr(entry)}")
        if entry.key in keys:
            raise EcgbioError(f"it uses {entry.key} twice in one split; give it one role")
        keys.add(entry.key)
    reference, probes, background = ([Item(entry) for entry in entries] for entries in roles)
    made = ItemSplit(reference, probes, background)
    if both := {item.subject for item in made.tested} & {item.subject for item in made.background}:
        raise EcgbioError(f"{min(both)} is both tested and in the background; choose one role")
    return made
