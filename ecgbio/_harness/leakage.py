"""Warnings about results that are too good for the wrong reason."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from ecgbio._data.data_sets import DataSet, open_data, population_of
from ecgbio._data.source import Entry
from ecgbio._harness.planning.splits import Item, ItemSplit
from ecgbio._harness.running.extracting import FeatureTable
from ecgbio._harness.running.people import PeopleUnderTest
from ecgbio._pipeline.spec import Spec
from ecgbio._plugins.discovery import catalog
from ecgbio._plugins.stages import Classifier, Fuser, overrides
from ecgbio._plugins.steps import Step
from ecgbio._sameness.landmarks import LandmarkIndex
from ecgbio._types.errors import EcgbioError, counted, kept_warnings, listed

_DUPLICATES_SHOWN = 5


class Duplicate(NamedTuple):
    """The keys of a probe, and of an enrolled or background recording with the same signal."""

    probe: str
    fitted: str


class TrainingLeak(NamedTuple):
    """A stage that was trained on people under test.

    Attributes:
        pipeline: The name of the pipeline that uses it.
        stage: The stage's name.
        people: The tested people whom it was trained on.
        data: The data set that it names, if it does not record whom it saw.
    """

    pipeline: str
    stage: str
    people: set[str]
    data: str | None = None

    @property
    def warning(self) -> str:
        start = f"leakage: {self.pipeline} uses {self.stage}, which was trained on"
        if self.data:
            return f"{start} {self.data}, the data under test"
        return f"{start} {counted(self.people)} under test; --leave-out-seen leaves them out"


def duplicated_probes(
    split: ItemSplit, table: FeatureTable, copies: Sequence[tuple[Entry, Entry]]
) -> list[Duplicate]:
    """Return the probes that share samples with a fitted recording, or are its known copies."""
    fitted = split.reference + split.background
    duplicates = [
        *_sharing_samples(split.probes, fitted, table),
        *_known_copies(split.probes, fitted, copies),
    ]
    return list(dict.fromkeys(duplicates))


def _sharing_samples(
    probes: Sequence[Item], fitted: Sequence[Item], table: FeatureTable
) -> Iterator[Duplicate]:
    index = LandmarkIndex([table[item].fingerprint.landmarks for item in fitted])
    # A flat or very short signal has no landmarks, and is known by its digest alone.
    keys_by_digest: dict[str, list[str]] = {}
    for item in fitted:
        keys_by_digest.setdefault(table[item].fingerprint.digest, []).append(item.key)
    for probe in probes:
        fingerprint = table[probe].fingerprint
        if not fingerprint.digest:  # it could not be read
            continue
        keys = {fitted[place].key for place in index.sharing(fingerprint.either_way)}
        keys.update(keys_by_digest.get(fingerprint.digest, ()))
        for key in sorted(keys):
            yield Duplicate(probe.key, key)


def _known_copies(
    probes: Sequence[Item], fitted: Sequence[Item], copies: Sequence[tuple[Entry, Entry]]
) -> Iterator[Duplicate]:
    probe_ids = {id(item.entry) for item in probes}
    fitted_ids = {id(item.entry) for item in fitted}
    for first, second in copies:
        if id(first) in probe_ids and id(second) in fitted_ids:
            yield Duplicate(first.key, second.key)
        if id(second) in probe_ids and id(first) in fitted_ids:
            yield Duplicate(second.key, first.key)


def duplicate_warnings(duplicates: Sequence[Duplicate]) -> list[str]:
    """Return one warning for all the duplicates of a split, if there are any."""
    if not duplicates:
        return []
    cases = "; ".join(f"{probe} and {fitted}" for probe, fitted in duplicates[:_DUPLICATES_SHOWN])
    if len(duplicates) > _DUPLICATES_SHOWN:
        cases += f", and {len(duplicates) - _DUPLICATES_SHOWN} more"
    return [
        f"leakage: a probe duplicates the signal of an enrolled or background recording: {cases}"
    ]


def divided_groups(split: ItemSplit, data: DataSet) -> list[str]:
    """Warn if a user's protocol gives the people of one group roles that must be kept apart."""
    if not split.groups:
        return []
    data_ids = {id(entry) for entry in data.entries}
    enrolled = set(split.subjects)
    strangers = {item.subject for item in split.probes} - enrolled
    background = {item.subject for item in split.background if id(item.entry) in data_ids}
    n_roles: Counter[str] = Counter()
    for people in (enrolled, strangers, background):
        n_roles.update({split.groups.get(person, person) for person in people})
    if divided := sorted(group for group, count in n_roles.items() if count > 1):
        return [
            f"leakage: the protocol divides the group of {listed(divided)} between the enrolled, "
            "the strangers and the background; give a group's people one role"
        ]
    return []


def training_leaks(specs: Iterable[Spec], tested: PeopleUnderTest) -> list[TrainingLeak]:
    """Return a record for each stage of each pipeline that was trained on tested people."""
    by_step: dict[str, list[TrainingLeak]] = {}
    leaks = []
    for spec in specs:
        for step in spec.steps():
            if step.identity not in by_step:
                by_step[step.identity] = list(_leaks_of(spec, step, tested))
            leaks += [leak._replace(pipeline=spec.name) for leak in by_step[step.identity]]
    return leaks


def people_seen(specs: Iterable[Spec], tested: PeopleUnderTest) -> set[str]:
    """Return the tested people whom any of these pipelines was trained on."""
    return {person for leak in training_leaks(specs, tested) for person in leak.people}


def _leaks_of(spec: Spec, step: Step, tested: PeopleUnderTest) -> Iterator[TrainingLeak]:
    recorded: Sequence[str] = ()
    if step.weights:
        recorded = [name.partition(":")[0] for name in step.weights.seen.data]
        if people := tested.seen_by(step.weights.seen):
            yield TrainingLeak(spec.name, step.name, people)
        if not step.trained:
            return  # shipped weights record all that `trained_on` says, and by person
    for name in step.build().trained_on:
        if name not in recorded and (people := _people_from(name, tested)):
            yield TrainingLeak(spec.name, step.name, people, name)


def _people_from(data_name: str, tested: PeopleUnderTest) -> set[str]:
    """Return the tested people who come from a data set that is known only by its name."""
    source, _, parameters = data_name.partition(":")
    if not parameters or source not in catalog().names["source"]:
        return _people_of_whole_set(data_name, tested)
    people = _people_of_whole_set(source, tested)
    # A part that cannot be listed here may hold any of them.
    with suppress(EcgbioError), kept_warnings():
        if people and population_of(source) == tested.data.namespace:
            return tested.named_in(open_data(data_name))
    return people


def _people_of_whole_set(data_name: str, tested: PeopleUnderTest) -> set[str]:
    """Return the tested people who come from any part of a named data set."""
    if population_of(data_name) == tested.data.namespace:
        return tested.subjects
    if data_name == Path(tested.data.given_as or tested.data.name).name:
        return tested.subjects
    # A manifest or a list of entries can point into that set's folder.
    folder = data_name
    if data_name in catalog().names["source"]:
        folder = getattr(catalog().load("source", data_name), "folder", "") or data_name
    files = [
        (entry.subject, Path(entry.origin))
        for entry in tested.entries
        if isinstance(entry.origin, str | PathLike)
    ]
    places = {file.parent for _, file in files}
    inside = {place for place in places if f"/{folder}/" in f"{place.resolve().as_posix()}/"}
    return {subject for subject, file in files if file.parent in inside}


def background_warnings(
    background: DataSet, specs: Iterable[Spec], tested: PeopleUnderTest
) -> list[str]:
    """Warn of a background that holds tested people, or that a pipeline has no use for."""
    warnings = []
    if people := tested.found_in(background):
        mates = ", or of their groups" if tested.in_groups_of(background) else ""
        warnings.append(
            f"leakage: the background holds {counted(people)} under test{mates}; "
            "give --background other people"
        )
    unaffected = [spec.name for spec in specs if not any(map(_uses_background, spec.steps()))]
    if unaffected:
        names = listed(dict.fromkeys(unaffected))
        warnings.append(
            f"--background has no effect on {names}: only a classifier with "
            "`fit_background`, or a fuser that normalises scores, can use a population"
        )
    return warnings


def _uses_background(step: Step) -> bool:
    if step.kind == "classifier":
        return overrides(step.stage, Classifier, "fit_background")
    return step.kind == "fuser" and overrides(step.stage, Fuser, "fit")
