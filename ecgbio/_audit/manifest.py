"""The audit's manifest.csv: the data set again, with the names that belong together in groups."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ecgbio._audit.findings import Suspicion
from ecgbio._data.data_sets import DataSet
from ecgbio._data.groups import COLUMN, groups_by_subject, groups_of
from ecgbio._data.source import Entry
from ecgbio._evaluation.score_files import cell
from ecgbio._harness.running.sameness_search import SamenessSearch
from ecgbio._types.array_likes import as_text
from ecgbio._types.errors import EcgbioError

SAVED_RECORDINGS = "recordings"
_GIVEN_GROUP = "input_group"
_READING = ("date", "fs", "lead", "unit", "record")


def write_table(path: Path, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a CSV file in which no text can pass for a formula."""
    with path.open("w", encoding="utf-8", newline="") as file:
        for row in [columns, *rows]:
            file.write(",".join(cell(str(value)) for value in row) + "\n")


def write_manifest(
    path: Path, data: DataSet, search: SamenessSearch, findings: Sequence[Suspicion]
) -> None:
    """Write the first data set of an audit, with a column `group`."""
    groups = _groups(data, search, findings)
    rows = []
    for number, entry in enumerate(search.entries[: len(data.entries)]):
        row: dict[str, object] = dict(entry.attributes)
        if COLUMN in row:
            row.setdefault(_GIVEN_GROUP, row[COLUMN])
        for column in _READING:
            if getattr(entry, column) is not None:
                row[column] = getattr(entry, column)
        spare = path.parent / SAVED_RECORDINGS / f"{number}.npz"
        row |= {"path": _path_of(entry, data, spare), "subject": entry.subject}
        rows.append(row | {COLUMN: groups[entry.subject]})
    columns = list(
        dict.fromkeys(["path", "subject", COLUMN, *(key for row in rows for key in row)])
    )
    write_table(path, columns, ([row.get(column, "") for column in columns] for row in rows))


def _groups(data: DataSet, search: SamenessSearch, findings: Sequence[Suspicion]) -> dict[str, str]:
    """Merge the user's groups with those of the confident findings, and name each subject's."""
    from scipy.cluster.hierarchy import DisjointSet

    # The people of a second set keep their numbers, since they may link two of the first set.
    owners = zip(search.entries[: len(data.entries)], search.owners, strict=False)
    person_of = {entry.subject: person for entry, person in owners}
    linked = DisjointSet(range(len(search.people)))
    given = groups_by_subject(data, groups_of([data]))
    for subject, first in given.items():
        linked.merge(person_of[subject], person_of[first])
    for finding in findings:
        if finding.confident:
            linked.merge(finding.person, finding.other)

    # A group keeps the user's name for it, which another manifest may use too. But a name that is
    # also a subject's would draw that subject in. Otherwise it is called after its first member.
    names: dict[int, str] = {}
    for entry in data.entries if given else ():
        name, person = as_text(entry.attributes.get(COLUMN)), person_of[entry.subject]
        if name and linked.connected(person, person_of.get(name, person)):
            names.setdefault(linked[person], name)
    return {
        subject: names.setdefault(linked[person], subject) for subject, person in person_of.items()
    }


def must_be_saved(entry: Entry, data: DataSet) -> bool:
    """Tell whether a recording exists only in memory, so that no manifest could find it."""
    return not isinstance(entry.origin, str | os.PathLike) and not data.reference


def _path_of(entry: Entry, data: DataSet, spare: Path) -> str:
    """Return what a manifest finds a recording by. One that is in memory is saved to `spare`."""
    if isinstance(entry.origin, str | os.PathLike):
        return str(Path(entry.origin).absolute())
    if data.reference:
        return f"{data.reference}::{entry.key}"
    try:
        recording = replace(entry, lead=None).load()  # the manifest's row chooses the lead
    except EcgbioError:  # it stays in the list, and fails there as it did here
        return str(spare.absolute())
    spare.parent.mkdir(exist_ok=True)
    facts: dict[str, Any] = {
        "fs": recording.fs,
        "leads": recording.leads,
        "unit": recording.unit or "",
    }
    np.savez(spare, ecg=recording.signals, **facts)
    return f"{spare.parent.name}/{spare.name}"
