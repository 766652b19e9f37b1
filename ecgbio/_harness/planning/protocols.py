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

# random-split cuts recordings into pieces, and draws the pieces to enrol several times.
_PIECE_S = 5.0
_REPEATS = 5
_ENROLLED_SHARE = 0.8
_ROUNDING_SLACK = 1e-9  # so that rounding does not cost a recording its last piece

# open-set gives these roles to every four people or groups.
_OPEN_SET_ROLES = ("enrolled", "enrolled", "stranger", "background")


@dataclass(frozen=True)
class People:
    """The people whose recordings a protocol divides.

    Attributes:
        recordings: Each person's recordings, the earliest first.
        groups: The name of each subject's group. The people of a group must get the same role.
    """

    recordings: list[list[Entry]]
    groups: Mapping[str, str]

    def __iter__(self) -> Iterator[list[Entry]]:
        return iter(self.recordings)


def _cross_record(people: People, rng: np.random.Generator) -> list[ItemSplit]:
    """Enrol everybody's first recording, and probe all their others."""
    split = ItemSplit()
    for first, *others in people:
        split.reference.append(Item(first))
        split.probes.extend(Item(entry) for entry in others)
    return [split]


def _cross_day(people: People, rng: np.random.Generator) -> list[ItemSplit]:
    """Enrol everybody's first day, and probe all their other days."""
    split = ItemSplit()
    for first, *others in people:
        split.reference.append(Item(first))
        for entry in others:
            if entry.date is None:  # an undated recording could belong on either side
                continue
            if entry.date == first.date:
                split.reference.append(Item(entry))
            else:
                split.probes.append(Item(entry))
    return [split]


def _follow_up(people: People, rng: np.random.Generator) -> list[ItemSplit]:
    """Round k enrols everybody's first k days, and probes their next day."""
    days_by_person = [_by_day(recordings) for recordings in people]
    most_days = max(2, *map(len, days_by_person))  # there is one round even if it has no probes
    splits = []
    for n_enrolled_days in range(1, most_days):
        split = ItemSplit()
        for days in days_by_person:
            for day in days[:n_enrolled_days]:
                split.reference.extend(day)
            if len(days) > n_enrolled_days:
                split.probes.extend(days[n_enrolled_days])
        splits.append(split)
    return splits


def _by_day(recordings: Sequence[Entry]) -> list[list[Item]]:
    """Return the recordings of each of a person's days. If none is dated, the first is one day."""
    dated = [entry for entry in recordings if entry.date]
    if not dated:
        return [[Item(recordings[0])]]
    return [list(map(Item, day)) for _, day in groupby(dated, key=lambda entry: entry.date)]


def _within_record(people: People, rng: np.random.Generator) -> list[ItemSplit]:
    """Enrol the first half of everybody's first recording, and probe its second half."""
    first_halves = [Item(recordings[0], part=(0, 2)) for recordings in people]
    second_halves = [Item(recordings[0], part=(1, 2)) for recordings in people]
    return [ItemSplit(reference=first_halves, probes=second_halves)]


def _random_split(people: People, rng: np.random.Generator) -> list[ItemSplit]:
    """Enrol a random share of the pieces of everybody's recordings, and probe the rest."""
    splits = [ItemSplit() for _ in range(_REPEATS)]
    for recordings in people:
        pieces = [piece for entry in recordings for piece in _pieces(entry)]
        # One piece is left for probing, unless it is the only one.
        n_enrolled = min(round(_ENROLLED_SHARE * len(pieces)), len(pieces) - 1)
        n_enrolled = max(n_enrolled, 1)
        for split in splits:
            for piece, place in zip(pieces, rng.permutation(len(pieces)), strict=True):
                if place < n_enrolled:
                    split.reference.append(piece)
                else:
                    split.probes.append(piece)
    return splits


def _pieces(entry: Entry) -> list[Item]:
    try:
        n_parts = max(int(entry.load().seconds / _PIECE_S + _ROUNDING_SLACK), 1)
    except EcgbioError:
        n_parts = 1  # it is counted, with its reason, when features are extracted
    return [Item(entry, part=(index, n_parts)) for index in range(n_parts)]


def _open_set(people: People, rng: np.random.Generator) -> list[ItemSplit]:
    """Deal the people at random into the enrolled, the strangers and the background."""
    groups = gathered((recordings[0].subject for recordings in people), people.groups)
    n_roles = len(_OPEN_SET_ROLES)
    if len(groups) < n_roles:
        what = "people" if len(groups) == len(people.recordings) else "groups of people"
        raise EcgbioError(
            f"open-set needs at least {n_roles} {what}, and the data has {len(groups)}"
        )
    role_of: dict[str, str] = {}
    for group, place in zip(groups, rng.permutation(len(groups)), strict=True):
        role_of |= dict.fromkeys(group, _OPEN_SET_ROLES[place % n_roles])
    split = ItemSplit()
    for recordings in people:
        role = role_of[recordings[0].subject]
        items = [Item(entry) for entry in recordings]
        if role == "enrolled":
            split.reference.append(items[0])
            split.probes.extend(items[1:])
        elif role == "stranger":
            split.probes.extend(items)
        else:
            split.background.extend(items)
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
        by_subject: dict[str, list[Entry]] = {}
        for entry in entries:
            by_subject.setdefault(entry.subject, []).append(entry)
        people = People(list(by_subject.values()), groups)
        splits = self.split(people, np.random.default_rng(seed))
        return [replace(split, groups=groups) for split in splits]


def find_protocol(protocol: ProtocolLike) -> NamedProtocol:
    """Resolve a name, a `name:parameter=value,...`, a `Protocol` or a function."""
    if isinstance(protocol, str) and protocol in PROTOCOLS:
        return NamedProtocol(protocol, PROTOCOLS[protocol], optimistic=protocol in OPTIMISTIC)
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
    split = partial(_users_splits, name, stage.split)
    return NamedProtocol(name, split, optimistic=stage.optimistic)


def _installed(text: str) -> Protocol:
    """Build a plugin's protocol from its `name` or `name:parameter=value,...`."""
    name, _, options = text.partition(":")
    installed = catalog().names["protocol"]
    if name in PROTOCOLS:
        raise EcgbioError(f"the protocol {name} has no parameters")
    if name.lower() not in installed:
        raise EcgbioError(unknown("protocol", name, [*PROTOCOLS, *installed]))
    parameters = {}
    for option in options.split(","):
        if option:
            parameter, _, value = option.partition("=")
            parameters[parameter] = value
    stage: Protocol = make_step("protocol", name, parameters).build()
    return stage


def _users_splits(
    name: str, function: SplitFunction, people: People, rng: np.random.Generator
) -> list[ItemSplit]:
    """Call a user's protocol, and check what it returns."""
    try:
        returned = function([entry for recordings in people for entry in recordings], rng)
        splits = list(returned) if isinstance(returned, Iterable) else [returned]
        return [_checked(split) for split in splits]
    except Exception as error:
        raise EcgbioError(f"the protocol {name} failed: {describe(error)}") from error


def _checked(split: Any) -> ItemSplit:
    if not isinstance(split, Split):
        raise EcgbioError(f"it must return ecgbio.Split, not {reprlib.repr(split)}")
    checked = ItemSplit(
        reference=[Item(entry) for entry in split.reference],
        probes=[Item(entry) for entry in split.probes],
        background=[Item(entry) for entry in split.background],
    )
    _require_distinct_entries([item.entry for item in checked.tested + checked.background])
    tested = {item.subject for item in checked.tested}
    background = {item.subject for item in checked.background}
    if both := tested & background:
        raise EcgbioError(f"{min(both)} is both tested and in the background; choose one role")
    return checked


def _require_distinct_entries(entries: Sequence[object]) -> None:
    keys: set[str] = set()
    for entry in entries:
        if not isinstance(entry, Entry):
            raise EcgbioError(f"a Split holds lists of ecgbio.Entry, not {reprlib.repr(entry)}")
        if entry.key in keys:
            raise EcgbioError(f"it uses {entry.key} twice in one split; give it one role")
        keys.add(entry.key)
