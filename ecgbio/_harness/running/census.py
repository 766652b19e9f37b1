"""Who is really in some data sets: their copies and their matches, for an audit or a study."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ecgbio._data.source import Entry
from ecgbio._harness.planning.splits import Item
from ecgbio._harness.running.copies import Copy, beat_times, find_copies
from ecgbio._harness.running.extracting import FeatureTable, View
from ecgbio._harness.running.matches import Matches, match_everybody
from ecgbio._harness.running.resources import Resources
from ecgbio._pipeline.spec import Spec
from ecgbio._plugins.steps import Step
from ecgbio._types.errors import EcgbioError, by_topic
from ecgbio._types.features import Array

AUDIT_PIPELINE = "embedding-leads"
QUICKLY, THOROUGHLY = 48, 2000
"""After how many failed proposals in a row the search for copies ends."""
_SHARED_LANDMARKS = 2  # one could be chance
_MOST_HOLDERS = 20  # of one landmark; more are linked only to their neighbours


def people_of(entries: Iterable[Entry]) -> list[list[Entry]]:
    """Return the recordings of each subject."""
    people: dict[str, list[Entry]] = {}
    for entry in entries:
        people.setdefault(entry.subject, []).append(entry)
    return list(people.values())


class Census:
    """Some people's recordings. People, visits and recordings are known by their numbers.

    Args:
        people: The recordings of each person.
        table: Where their features are extracted. It then forgets all others but beat times.
        resources: The workers and the cache.
        sides: For each person, 0 or 1. If given, only what links the two sides is found.

    Attributes:
        entries, owners: Each recording, and its person.
        people: Each person's recordings.
        visits, matches: After `match`, each visit's usable recordings, and who resembles whom.
        unusable, warnings: After `match`, why each other recording is left out, and the warnings.
        peaks: After `copies`, the times of each recording's beats.
    """

    def __init__(
        self,
        people: Sequence[Sequence[Entry]],
        table: FeatureTable,
        resources: Resources,
        sides: Array | None = None,
    ) -> None:
        self._table, self._resources, self._sides = table, resources, sides
        self.entries = [entry for own in people for entry in own]
        self.owners = np.repeat(np.arange(len(people)), [len(own) for own in people])
        self.people = [range(*ends) for ends in pairwise(np.cumsum([0, *map(len, people)]))]
        self._items = [Item(entry) for entry in self.entries]
        self.matches = Matches([], [], [])

    def match(self, spec: Spec, gate: Step) -> None:
        """Compare everybody by a pipeline. The gate's beats are kept for `copies` on the way."""
        view = View(self._table, spec)
        self._table.fill((own, self._items) for own in (view, View(self._table, beat_times(gate))))
        if crash := next(filter(None, map(view.crash, self._items)), ""):
            raise EcgbioError(f"{spec.name} failed: {crash}")
        self.warnings = by_topic(view.warnings(self._items))
        self.unusable = {n: why for n, why in enumerate(map(view.why_unusable, self._items)) if why}
        if len(self.unusable) == len(self.entries):
            raise EcgbioError(f"no recording is usable: {self.entries[0].key}: {self.unusable[0]}")
        visits: dict[tuple[object, ...], list[int]] = {}
        for number, (owner, entry) in enumerate(zip(self.owners, self.entries, strict=True)):
            if number not in self.unusable:
                # An undated recording could be of any day, so it is a visit of its own.
                day = entry.date or number, entry.attributes.get("condition")
                visits.setdefault((owner, day), []).append(number)
        self.visits = list(visits.values())
        people, owners = np.unique([owner for owner, _ in visits], return_inverse=True)
        features = [
            [(self.entries[n], view.template(self._items[n]) or ()) for n in visit]
            for visit in self.visits
        ]
        sides = None if self._sides is None else self._sides[people]
        found = match_everybody(spec, features, owners, self._resources, sides)
        # The matches count only the people and the recordings that were usable.
        person, recording = people.tolist(), [number for own in self.visits for number in own]
        self.matches = Matches(
            [replace(m, second=person[m.second]) for m in found.visits],
            [replace(m, first=person[m.first], second=person[m.second]) for m in found.people],
            [(recording[a], recording[b]) for a, b in found.nearest],
        )

    def confident_pairs(self) -> list[tuple[int, int]]:
        """Return a recording from each side of every confident match."""
        pairs = [(self.people[m.first], m.second) for m in self.matches.people if m.confident]
        visits = [(self.visits[m.first], m.second) for m in self.matches.visits if m.confident]
        return [(ours[0], self.people[other][0]) for ours, other in [*pairs, *visits]]

    def copies(self, gate: Step, patience: int) -> list[Copy]:
        """Return the copies, by the beats that this gate marks. See `find_copies`."""
        view = View(self._table, beat_times(gate))
        self._table.fill([(view, self._items)])
        templates = map(view.template, self._items)
        self.peaks = [own[0].values[:, 0] if own else np.empty(0) for own in templates]
        found = find_copies(
            self.entries, self.peaks, self._wanted, self._resources, patience, self.matches.nearest
        )
        exact = {pair: Copy(*pair, np.nan, 1.0, 0.0) for pair in self._sharing_samples()}
        return list((exact | {(copy.first, copy.second): copy for copy in found}).values())

    def _wanted(self, first: Array, second: Array) -> Array:
        if self._sides is None:
            return first != second
        return self._sides[self.owners[first]] != self._sides[self.owners[second]]

    def _sharing_samples(self) -> Iterator[tuple[int, int]]:
        """Yield pairs with the same landmarks, which signals without usable beats have too."""
        prints = [self._table[item].fingerprint for item in self._items]
        marks = [np.array(own.either_way, np.uint64) for own in prints]
        holders = np.repeat(np.arange(len(marks)), [len(own) for own in marks])
        order = np.argsort(every := np.concatenate(marks), kind="stable")
        holders, every = holders[order], every[order]
        pairs = []
        for gap in range(1, _MOST_HOLDERS):
            same = np.flatnonzero(every[gap:] == every[:-gap])
            pairs.append(holders[same] * len(marks) + holders[same + gap])
        found, counts = np.unique(np.concatenate(pairs), return_counts=True)
        # A shared landmark counts twice, since both sides have it in both polarities.
        first, second = np.divmod(found[counts >= 2 * _SHARED_LANDMARKS], len(marks))
        kept = self._wanted(first, second)
        yield from zip(first[kept].tolist(), second[kept].tolist(), strict=True)
