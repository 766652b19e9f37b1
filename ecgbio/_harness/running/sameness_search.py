"""Asking `_sameness` about data sets: their features are extracted and scored on the workers."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ecgbio._data.source import Entry, visit_of
from ecgbio._harness.planning.splits import Item
from ecgbio._harness.running.all_pairs import features_held, rank_everybody
from ecgbio._harness.running.beat_times import beat_times
from ecgbio._harness.running.extracting import FeatureTable, PipelineFeatures
from ecgbio._harness.running.resources import Resources
from ecgbio._pipeline.enrolment import Template
from ecgbio._pipeline.spec import Spec
from ecgbio._plugins.steps import Step
from ecgbio._sameness import rhythm, waveform
from ecgbio._sameness.attributes import Attributes, joined
from ecgbio._sameness.copies import Copy, Proof, families, proved
from ecgbio._sameness.landmarks import LandmarkIndex
from ecgbio._sameness.matches import Matches, match_everybody
from ecgbio._sameness.rivals import RankedPerson, Roster
from ecgbio._system.workers import joined_in_order
from ecgbio._types.errors import EcgbioError, by_topic
from ecgbio._types.features import Array

AUDIT_PIPELINE = "embedding-leads"
# After how many failed proposals in a row the search for copies ends.
_QUICK_PATIENCE, _THOROUGH_PATIENCE = 48, 2000
_MOST_EXACT_COPIES = 20  # of one recording; any further ones are linked through these
_MOST_KINDS_COMPARED = 100


class Lineup(NamedTuple):
    """The recordings that are compared. Matches refer to people and visits by their places here.

    Attributes:
        people: The people who have any of them.
        visits: For each of those people, the recordings of each of their visits.
    """

    people: list[int]
    visits: list[list[list[int]]]

    @property
    def all_visits(self) -> list[list[int]]:
        return [visit for of_person in self.visits for visit in of_person]

    @property
    def recordings(self) -> list[int]:
        return [recording for visit in self.all_visits for recording in visit]


@dataclass(frozen=True)
class Examination:
    """All that is found out about some recordings.

    Attributes:
        copies: The pairs that share their signal, also within one side.
        peaks_s: The times of each recording's beats.
        lineup: The usable recordings, with each family of copies counted once.
        matches: Who in the lineup resembles whom, or None if there are too few people to tell.
        unusable: Why the pipeline could not use a recording, by its number.
        unreadable: Those among them that could not even be read.
        has_incomparable: Whether some recordings have no feature in common, as with other leads.
        warnings: What the pipeline's stages warned of.
    """

    copies: Sequence[Copy]
    peaks_s: Sequence[Array]
    lineup: Lineup
    matches: Matches | None
    unusable: dict[int, str]
    unreadable: Sequence[int]
    has_incomparable: bool
    warnings: Sequence[str]

    def linked_recordings(self) -> Iterator[tuple[int, int]]:
        """Yield recordings that are copies, or are from the two sides of a confident match."""
        copied = [(copy.first, copy.second) for copy in self.copies]
        yield from copied
        if self.matches is None:
            return
        family_of = {member: family for family in families(copied) for member in family}

        def standing_for(visits: Sequence[Sequence[int]]) -> set[int]:
            """Return a recording of these visits, and the copies that were left out for them."""
            members = (family_of.get(number, ()) for visit in visits for number in visit)
            return {visits[0][0]}.union(*members)

        of_people, visits = self.lineup.visits, self.lineup.all_visits
        matched = [
            (of_people[pair.first], of_people[pair.second])
            for pair in self.matches.pairs
            if pair.confident
        ]
        matched += [
            ([visits[match.visit]], of_people[match.other])
            for match in self.matches.visits
            if match.confident
        ]
        for ours, theirs in matched:
            yield from ((a, b) for a in standing_for(ours) for b in standing_for(theirs))


def people_of(entries: Iterable[Entry]) -> list[list[Entry]]:
    """Return the recordings of each subject."""
    people: dict[str, list[Entry]] = {}
    for entry in entries:
        people.setdefault(entry.subject, []).append(entry)
    return list(people.values())


class SamenessSearch:
    """Some people's recordings, numbered, to be searched for copies and for matching people.

    Args:
        people: The recordings of each person.
        table: Where their features are extracted. It then forgets all others but beat times.
        resources: The workers and the cache.
        sides: For each person, 0 or 1. If given, people are matched only with the other side's.

    Attributes:
        entries: Each recording.
        owners: The person of each recording.
        people: Each person's recordings.
    """

    def __init__(
        self,
        people: Sequence[Sequence[Entry]],
        table: FeatureTable,
        resources: Resources,
        sides: Sequence[int] | None = None,
    ) -> None:
        self._table, self._resources, self._sides = table, resources, sides
        self.entries: list[Entry] = []
        self.owners: list[int] = []
        self.people: list[range] = []
        for person, entries in enumerate(people):
            self.people.append(range(len(self.entries), len(self.entries) + len(entries)))
            self.entries += entries
            self.owners += [person] * len(entries)
        self._items = [Item(entry) for entry in self.entries]

    def side_of(self, recording: int) -> int:
        """Return a recording's side, which is 0 if there are no sides."""
        return self._sides[self.owners[recording]] if self._sides else 0

    def visits_of(self, recordings: Iterable[int]) -> list[list[int]]:
        """Divide some of one person's recordings into visits."""
        visits: dict[object, list[int]] = {}
        for number in recordings:
            visit = visit_of(self.entries[number])
            # An undated recording could be of any day, so it is judged by itself.
            visits.setdefault(visit if visit.date else number, []).append(number)
        return list(visits.values())

    def _peaks_s(self, gate: Step) -> list[Array]:
        """Return the times of the beats that a gate marks in each recording."""
        view = PipelineFeatures(self._table, beat_times(gate))
        self._table.fill([(view, self._items)])
        templates = map(view.template, self._items)
        return [template[0].values[:, 0] if template else np.empty(0) for template in templates]

    def copies(self, gate: Step) -> list[Copy]:
        """Return the copies that a quick search finds, by the beats that this gate marks."""
        return self._copies(self._peaks_s(gate), alike=(), patience=_QUICK_PATIENCE)

    def _copies(
        self, peaks_s: Sequence[Array], alike: Sequence[tuple[int, int]], patience: int
    ) -> list[Copy]:
        """Return the copies. `rhythm.proposals` and `proved` explain the arguments."""
        # Pairs across two sides get a search of their own, so that no others crowd them out.
        within, across = [], []
        for proposal in rhythm.proposals(peaks_s, alike):
            if self.side_of(proposal.first) == self.side_of(proposal.second):
                within.append(proposal)
            else:
                across.append(proposal)
        align, n_beats = partial(self._aligned, peaks_s), sum(map(len, peaks_s))
        copies = [
            *self._sharing_samples(),
            *proved(within, align, n_beats=n_beats, patience=patience),
            *proved(across, align, n_beats=n_beats, patience=patience),
        ]
        # A pair that is found twice keeps the later record, which knows where the two overlap.
        return list({(copy.first, copy.second): copy for copy in copies}.values())

    def _sharing_samples(self) -> Iterator[Copy]:
        """Yield pairs with the same landmarks, which signals without usable beats have too."""
        fingerprints = [self._table[item].fingerprint for item in self._items]
        index = LandmarkIndex([fingerprint.landmarks for fingerprint in fingerprints])
        for second, fingerprint in enumerate(fingerprints):
            earlier = [first for first in index.sharing(fingerprint.either_way) if first < second]
            for first in earlier[:_MOST_EXACT_COPIES]:
                yield Copy(first, second, Proof.SAMPLES)

    def _aligned(
        self, peaks_s: Sequence[Array], proposals: Sequence[rhythm.Proposal]
    ) -> list[waveform.Alignment]:
        def unloaded(recording: int, beat: int) -> _UnloadedStretch:
            return _UnloadedStretch(self.entries[recording], peaks_s[recording], beat)

        pairs = [
            (unloaded(pair.first, pair.first_beat), unloaded(pair.second, pair.second_beat))
            for pair in proposals
        ]
        batches = self._resources.batches(pairs)
        results = self._resources.workers(partial(_align, batch) for batch in batches)
        progress = self._resources.progress
        return joined_in_order(
            results, lambda n_done: progress("Checking for copies", n_done, len(batches))
        )

    def examine(self, spec: Spec, gate: Step) -> Examination:
        """Find the copies by a gate's beats, and compare everybody by a pipeline."""
        view = PipelineFeatures(self._table, spec)
        beats = PipelineFeatures(self._table, beat_times(gate))
        self._table.fill([(view, self._items), (beats, self._items)])
        if crash := next(filter(None, map(view.crash, self._items)), ""):
            raise EcgbioError(f"{spec.name} failed: {crash}")
        warnings = by_topic(view.warnings(self._items))
        reasons = enumerate(map(view.why_unusable, self._items))
        unusable = {number: reason for number, reason in reasons if reason}
        if len(unusable) == len(self.entries):
            raise EcgbioError(f"no recording is usable: {self.entries[0].key}: {unusable[0]}")
        unreadable = [number for number in unusable if self._table[self._items[number]].unreadable]
        by_number = enumerate(map(view.template, self._items))
        templates = {number: template for number, template in by_number if template}

        lineup = self._lineup(templates)
        ranked = self._ranked(spec, lineup, templates)
        nearest = [place for person in ranked for place in person.nearest]
        recordings = lineup.recordings
        alike = [(ours, recordings[place]) for ours, place in zip(recordings, nearest, strict=True)]
        peaks_s = self._peaks_s(gate)
        copies = self._copies(peaks_s, alike, _THOROUGH_PATIENCE)
        # Copies of one recording would fill everybody's rivals, so the ranking is made again.
        if spare := self._spare(copies, templates):
            templates = {number: templates[number] for number in templates if number not in spare}
            lineup = self._lineup(templates)
            ranked = self._ranked(spec, lineup, templates)
        return Examination(
            copies=copies,
            peaks_s=peaks_s,
            lineup=lineup,
            matches=self._matches(lineup, ranked, copies),
            unusable=unusable,
            unreadable=unreadable,
            has_incomparable=_has_incomparable(templates.values()),
            warnings=warnings,
        )

    def _lineup(self, templates: dict[int, Template]) -> Lineup:
        lineup = Lineup([], [])
        for person, recordings in enumerate(self.people):
            if visits := self.visits_of(number for number in recordings if number in templates):
                lineup.people.append(person)
                lineup.visits.append(visits)
        return lineup

    def _ranked(
        self, spec: Spec, lineup: Lineup, templates: dict[int, Template]
    ) -> list[RankedPerson]:
        visit_sizes = [len(visit) for visit in lineup.all_visits]
        person_sizes = [sum(map(len, visits)) for visits in lineup.visits]
        roster = Roster(
            visits=np.repeat(np.arange(len(visit_sizes)), visit_sizes),
            people=np.repeat(np.arange(len(person_sizes)), person_sizes),
            sides=np.take(self._sides, lineup.people) if self._sides else None,
        )
        in_order = [templates[number] for number in lineup.recordings]
        return rank_everybody(spec, in_order, roster, self._resources)

    def _spare(self, copies: Sequence[Copy], templates: dict[int, Template]) -> set[int]:
        """Return the copies that are left out. Each side keeps the fullest of each family."""

        def fullness(recording: int) -> tuple[int, float]:
            loaded = self._table[self._items[recording]]
            return loaded.n_leads, loaded.seconds

        spare = set()
        for family in families((copy.first, copy.second) for copy in copies):
            for side in (0, 1):
                on_side = [number for number in family if self.side_of(number) == side]
                usable = [number for number in on_side if number in templates]
                fullest_first = sorted(usable, key=fullness, reverse=True)
                spare.update(fullest_first[1:])
        return spare

    def _matches(
        self, lineup: Lineup, ranked: Sequence[RankedPerson], copies: Sequence[Copy]
    ) -> Matches | None:
        def stated(visit: Sequence[int]) -> Attributes:
            entries = (self.entries[number] for number in visit)
            return joined(Attributes.stated(entry.attributes, entry.date) for entry in entries)

        attributes = [[stated(visit) for visit in visits] for visits in lineup.visits]
        place_of = {person: place for place, person in enumerate(lineup.people)}
        linked = [(self.owners[copy.first], self.owners[copy.second]) for copy in copies]
        explained = [(place_of[a], place_of[b]) for a, b in linked if {a, b} <= place_of.keys()]
        return match_everybody(ranked, attributes, explained)


class _UnloadedStretch(NamedTuple):
    """A `waveform.Stretch` whose recording a worker is to load."""

    entry: Entry
    peaks_s: Array
    beat: int

    def load(self) -> waveform.Stretch:
        return waveform.Stretch(self.entry.load(), self.peaks_s, self.beat)


def _align(pairs: Sequence[tuple[_UnloadedStretch, _UnloadedStretch]]) -> list[waveform.Alignment]:
    return [waveform.aligned(first.load(), second.load()) for first, second in pairs]


def _has_incomparable(templates: Iterable[Template]) -> bool:
    """Tell whether some two recordings have no feature in common, as with different leads."""
    kinds = list(dict.fromkeys(map(features_held, templates)))[:_MOST_KINDS_COMPARED]
    masks = [int.from_bytes(kind) for kind in kinds]
    return any(not first & second for first, second in combinations(masks, 2))
