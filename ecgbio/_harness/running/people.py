"""Recognising a person in two lists of recordings: by name, or else by signal."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ecgbio._data.data_sets import DataSet, population_of
from ecgbio._data.names import canonical
from ecgbio._data.source import Entry
from ecgbio._harness.caching.cache import signal_digest
from ecgbio._harness.running.resources import Resources
from ecgbio._plugins.weights import TrainingRecord, person_id
from ecgbio._sameness.landmarks import LandmarkIndex, landmarks
from ecgbio._types.features import Array
from ecgbio._types.recording import Recording


@dataclass(frozen=True, slots=True)
class Fingerprint:
    """What a signal is known by. It is empty if the signal is unreadable.

    Attributes:
        digest: A hash of the whole signal.
        by_lead: The landmarks of each of its leads.
        inverted: The landmarks that it would have with the other polarity.
    """

    digest: str = ""
    by_lead: Sequence[Array] = ()
    inverted: Array = field(default_factory=lambda: np.empty(0, np.uint64))

    @classmethod
    def of(cls, recording: Recording) -> "Fingerprint":
        def landmarks_of(lead: Array) -> Array:
            return np.array(sorted(landmarks(lead, recording.fs)), np.uint64)

        inverted = np.concatenate([landmarks_of(-lead) for lead in recording.signals])
        by_lead = tuple(landmarks_of(lead) for lead in recording.signals)
        return cls(signal_digest(recording), by_lead, inverted)

    @property
    def landmarks(self) -> Array:
        """The landmarks of all its leads."""
        return np.concatenate([np.empty(0, np.uint64), *self.by_lead])

    @property
    def either_way(self) -> Array:
        """The landmarks that a copy of either polarity has."""
        return np.concatenate([*self.by_lead, self.inverted])


class Fingerprints:
    """The fingerprints of whole recordings. Each is loaded at most once for this."""

    def __init__(self, resources: Resources) -> None:
        self._resources = resources
        # An entry may not be hashable, so these go by its id. Holding on to the entry keeps that
        # id from being used again.
        self._entries: dict[int, Entry] = {}
        self._known: dict[int, Fingerprint] = {}
        self._all_leads: dict[int, Entry] = {}

    def note(self, entry: Entry, fingerprint: Fingerprint) -> None:
        """Keep the fingerprint of a recording that was loaded for another reason."""
        self._entries[id(entry)] = entry
        self._known[id(entry)] = fingerprint

    def with_all_leads(self, entry: Entry) -> Entry:
        """Return an entry without its choice of lead, since another study may have used another."""
        if entry.lead is None:
            return entry
        self._entries[id(entry)] = entry
        return self._all_leads.setdefault(id(entry), replace(entry, lead=None))

    def of(self, entries: Sequence[Entry]) -> list[Fingerprint]:
        """Return each entry's fingerprint."""
        missing = {id(entry): entry for entry in entries if id(entry) not in self._known}
        batches = self._resources.batches(list(missing.values()))
        results = self._resources.workers(partial(_fingerprints, batch) for batch in batches)
        for n_done, (index, fingerprints) in enumerate(results, 1):
            for entry, fingerprint in zip(batches[index], fingerprints, strict=True):
                self.note(entry, fingerprint)
            self._resources.progress("Checking who is who", n_done, len(batches))
        return [self._known[id(entry)] for entry in entries]


def _fingerprints(entries: Sequence[Entry]) -> list[Fingerprint]:
    fingerprints = []
    for entry in entries:
        try:
            fingerprints.append(Fingerprint.of(entry.load()))
        except Exception:  # whoever needs its samples reports the reason
            fingerprints.append(Fingerprint())
    return fingerprints


class PeopleUnderTest:
    """Some people under test, with all their recordings, also those that the protocol passes over.

    Args:
        data: The data set that they come from.
        used: The recordings that are enrolled or probed.
        fingerprints: The source of fingerprints. It is asked only when signals must be compared.
        groups: Who belongs together, as `groups_of` gives it.
    """

    def __init__(
        self,
        data: DataSet,
        used: Iterable[Entry],
        fingerprints: Fingerprints,
        groups: Mapping[int, int],
    ) -> None:
        self.data, self._fingerprints, self._groups = data, fingerprints, groups
        entries = {id(entry): entry for entry in used}
        self.subjects = {entry.subject for entry in entries.values()}
        entries |= {id(entry): entry for entry in data.entries if entry.subject in self.subjects}
        self.entries = list(entries.values())

    def named_in(self, other: DataSet) -> set[str]:
        """Return the subjects of another data set who have the name of one of these people.

        Equal names mean one person, unless they are from two different public sets.
        """
        both_are_public = self.data.namespace and other.namespace
        if both_are_public and self.data.namespace != other.namespace:
            return set()
        ours = set(map(canonical, self.subjects))
        theirs = {entry.subject for entry in other.entries}
        return {subject for subject in theirs if canonical(subject) in ours}

    def found_in(self, other: DataSet) -> set[str]:
        """Return another data set's subjects who are among these people, or in their groups."""
        same_people = self.named_in(other)
        rest = [entry for entry in other.entries if entry.subject not in same_people]
        if rest:
            index = LandmarkIndex(list(self._landmarks().values()))
            for entry, fingerprint in zip(rest, self._fingerprints.of(rest), strict=True):
                if index.sharing(fingerprint.landmarks):
                    same_people.add(entry.subject)
        return same_people | self.in_groups_of(other, same_people)

    def in_groups_of(self, other: DataSet, also: Iterable[str] = ()) -> set[str]:
        """Return a data set's subjects who share a group with these people, or with `also`."""
        if not self._groups:
            return set()
        people = [person_id(self.data.namespace, subject) for subject in self.subjects]
        people += [person_id(other.namespace, subject) for subject in also]
        groups = {self._groups[person] for person in people if person in self._groups}
        return {
            entry.subject
            for entry in other.entries
            if self._groups.get(other.person_id(entry)) in groups
        }

    def seen_by(self, seen: TrainingRecord) -> set[str]:
        """Return those of these people whom a training saw, and the rest of their groups."""
        seen_people = self._seen_by_name(seen)
        for subject, marks in self._landmarks().items():
            if subject not in seen_people and seen.has_signal(marks.tolist()):
                seen_people.add(subject)
        seen_groups = {group for person, group in self._groups.items() if seen.has_person(person)}
        group_of = self._group_by_subject()
        seen_groups |= {group_of[subject] for subject in seen_people if subject in group_of}
        return seen_people | {subject for subject in group_of if group_of[subject] in seen_groups}

    def _seen_by_name(self, seen: TrainingRecord) -> set[str]:
        # Version 0.2 knew people by the name of their source, and not by its population.
        sources = [name.partition(":")[0] for name in seen.data]
        namespaces = {self.data.namespace}
        namespaces |= {name for name in sources if population_of(name) == self.data.namespace}
        return {
            subject
            for subject in self.subjects
            if any(seen.has_person(person_id(namespace, subject)) for namespace in namespaces)
        }

    def _group_by_subject(self) -> dict[str, int]:
        """Return the group of each of these people who is in one."""
        people = {subject: person_id(self.data.namespace, subject) for subject in self.subjects}
        return {
            subject: self._groups[person]
            for subject, person in people.items()
            if person in self._groups
        }

    def _landmarks(self) -> dict[str, Array]:
        """Return the landmarks of each person's recordings, in every lead and either polarity."""
        marks: dict[str, list[Array]] = {}
        with_all_leads = map(self._fingerprints.with_all_leads, self.entries)
        entries = list({id(entry): entry for entry in [*self.entries, *with_all_leads]}.values())
        for entry, fingerprint in zip(entries, self._fingerprints.of(entries), strict=True):
            marks.setdefault(entry.subject, []).append(fingerprint.either_way)
        return {subject: np.concatenate(of_subject) for subject, of_subject in marks.items()}
