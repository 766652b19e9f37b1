"""Warnings about results that are too good for the wrong reason."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path

from ecgbio._data.data_sets import DataSet, open_data, population_of
from ecgbio._data.source import Entry
from ecgbio._evaluation.leakage import Marked, duplicates
from ecgbio._harness.planning.splits import Item, ItemSplit
from ecgbio._harness.running.extracting import FeatureTable
from ecgbio._harness.running.people import Tested
from ecgbio._pipeline.spec import Spec
from ecgbio._plugins.discovery import catalog
from ecgbio._plugins.stages import Classifier, Fuser, overrides
from ecgbio._plugins.steps import Step
from ecgbio._types.errors import EcgbioError, counted, kept_warnings, listed


def duplicated_probes(
    split: ItemSplit, table: FeatureTable, copies: Sequence[tuple[Entry, Entry]]
) -> list[str]:
    """Warn of probes that share samples with a recording that is fitted on, or are its copies."""

    def marked(items: Sequence[Item], either_way: bool) -> Iterator[Marked]:
        for item in items:
            own = table[item].fingerprint
            yield item.key, own.digest, own.either_way if either_way else own.landmarks

    fitted = split.reference + split.background
    probes, others = ({id(i.entry): i.entry.key for i in own} for own in (split.probes, fitted))
    known = [
        (probes[id(a)], others[id(b)])
        for pair in copies
        for a, b in (pair, pair[::-1])
        if id(a) in probes and id(b) in others
    ]
    return duplicates(marked(fitted, False), marked(split.probes, True), known)


def divided_groups(split: ItemSplit, data: DataSet) -> list[str]:
    """Warn if a user's protocol gives the people of one group roles that must be kept apart."""
    if not split.groups:
        return []
    of_data = {id(entry) for entry in data.entries}
    enrolled = set(split.subjects)
    strangers = {item.subject for item in split.probes} - enrolled
    background = {item.subject for item in split.background if id(item.entry) in of_data}
    roles: dict[str, set[int]] = {}
    for role, people in enumerate([enrolled, strangers, background]):
        for person in people:
            roles.setdefault(split.groups.get(person, person), set()).add(role)
    if divided := sorted(group for group, own in roles.items() if len(own) > 1):
        return [
            f"leakage: the protocol divides the group of {listed(divided)} between the enrolled, "
            "the strangers and the background; give a group's people one role"
        ]
    return []


def seen_before(specs: Iterable[Spec], tested: Tested) -> dict[str, set[str]]:
    """Return a warning for each stage that was trained on tested people, with those people."""
    known: dict[str, list[tuple[str, set[str]]]] = {}
    warnings = {}
    for spec in specs:
        for step in spec.steps():
            if step.identity not in known:
                known[step.identity] = list(_seen_by(step, tested))
            for whom, people in known[step.identity]:
                # `has_leaked` knows this warning by its first three words.
                start = f"leakage: {spec.name} uses {step.name}, which was trained on"
                warnings[f"{start} {whom}"] = people
    return warnings


def _seen_by(step: Step, tested: Tested) -> Iterator[tuple[str, set[str]]]:
    recorded: Sequence[str] = ()
    if step.weights:
        recorded = [name.partition(":")[0] for name in step.weights.seen.data]
        if people := tested.seen_by(step.weights.seen):
            yield f"{counted(people)} under test; --leave-out-seen leaves them out", people
        if not step.trained:
            return  # shipped weights record all that `trained_on` says, and by person
    for name in step.build().trained_on:
        if name not in recorded and (people := _people_from(name, tested)):
            yield f"{name}, the data under test", people


def _people_from(data_name: str, tested: Tested) -> set[str]:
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


def _people_of_whole_set(data_name: str, tested: Tested) -> set[str]:
    if population_of(data_name) == tested.data.namespace:
        return tested.subjects
    if data_name == Path(tested.data.given_as or tested.data.name).name:
        return tested.subjects
    # A manifest or a list of entries can point into that set's folder.
    folder = data_name
    if data_name in catalog().names["source"]:
        folder = getattr(catalog().load("source", data_name), "folder", "") or data_name
    files = [
        (e.subject, Path(e.origin)) for e in tested.entries if isinstance(e.origin, str | PathLike)
    ]
    places = {file.parent for _, file in files}
    inside = {place for place in places if f"/{folder}/" in f"{place.resolve().as_posix()}/"}
    return {subject for subject, file in files if file.parent in inside}


def background_warnings(background: DataSet, specs: Iterable[Spec], tested: Tested) -> list[str]:
    """Warn of a background that holds tested people, or that a pipeline has no use for."""
    warnings = []
    if people := tested.found_in(background):
        mates = ", or of their groups" if tested.in_groups_of(background) else ""
        warnings.append(
            f"leakage: the background holds {counted(people)} under test{mates}; "
            "give --background other people"
        )
    if names := dict.fromkeys(s.name for s in specs if not any(map(_uses_background, s.steps()))):
        warnings.append(
            f"--background has no effect on {listed(names)}: only a classifier with "
            "`fit_background`, or a fuser that normalises scores, can use a population"
        )
    return warnings


def _uses_background(step: Step) -> bool:
    if step.kind == "classifier":
        return overrides(step.stage, Classifier, "fit_background")
    return step.kind == "fuser" and overrides(step.stage, Fuser, "fit")
