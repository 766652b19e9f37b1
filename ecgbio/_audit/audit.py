"""The audit, from its arguments to its files."""

import csv
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ecgbio._audit.findings import Suspicion, findings_of
from ecgbio._audit.page import render_page
from ecgbio._data.data_sets import Data, DataSet, open_data
from ecgbio._data.source import Entry
from ecgbio._evaluation.score_files import cell
from ecgbio._harness.cluster import workers
from ecgbio._harness.running.census import AUDIT_PIPELINE, THOROUGHLY, Census, people_of
from ecgbio._harness.running.extracting import FeatureTable
from ecgbio._harness.running.people import Fingerprints
from ecgbio._harness.running.resources import resources_for
from ecgbio._pipeline.parser import DEFAULT_GATE, SpecLike
from ecgbio._pipeline.pipeline import Pipeline, spec_of
from ecgbio._plugins.steps import make_step
from ecgbio._types.errors import EcgbioError, describe, listed, log

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = "kind confident subject other_subject recordings other_recordings score reason"
_READING = ("date", "fs", "lead", "unit", "record")


def audit(
    data: Data,
    against: Data | None = None,
    *,
    pipeline: SpecLike | Pipeline = AUDIT_PIPELINE,
    out: str | os.PathLike[str] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    cache: bool = True,
    fs: float | None = None,
    lead: str | None = None,
    unit: str | None = None,
) -> "pd.DataFrame":
    """Find copied recordings, people under two names and recordings under the wrong name.

    The findings are a model's suspicions, for a person to confirm. No input is changed.

    Args:
        data: As for `entries`. In a folder without subfolders, or a manifest without a column
            `subject`, each recording stands for a person.
        against: A second data set. Only what links the two is then reported.
        pipeline: What judges resemblance: a `Pipeline`, or anything that `Pipeline` takes.
        out: A folder for findings.csv, manifest.csv and report.html.
        jobs: How many local workers; -1 for one a core.
        scheduler: The address of a Dask scheduler, to use its workers instead.
        cache: Whether to keep and reuse features on disk.
        fs: The sampling rate in Hz, for entries that state none of their own.
        lead: The lead to read, by name or by number from 1.
        unit: "V", "mV" or "uV", for entries that state none of their own.

    Returns:
        One row for each finding, with the columns of findings.csv. `attrs["not_acquired"]` has the
        reason for each recording that could not be judged, and `attrs["warnings"]` the warnings.

    Example:
        findings = ecgbio.audit("simulated:people=12,days=2,records=1")
        print(findings[findings.confident])
    """
    import pandas as pd

    spec = spec_of(pipeline)
    spec.require_trained()
    given = [data] if against is None else [data, against]
    sets = [open_data(own, fs=fs, lead=lead, unit=unit, nameless=True) for own in given]
    folder = None if out is None else _prepared(Path(out), given)
    people = [people_of(own.entries) for own in sets]
    sides = np.repeat(range(len(sets)), list(map(len, people))) if against is not None else None
    with workers(jobs, scheduler) as started, resources_for(started, cache) as resources:
        table = FeatureTable(resources, Fingerprints(resources))
        census = Census([person for own in people for person in own], table, resources, sides)
        gate = spec.gate or make_step("preprocessor", DEFAULT_GATE, {})
        census.match(spec, gate)
        copies = census.copies(gate, THOROUGHLY)
    findings = findings_of(census, copies, len(people[0]))

    failures = {census.entries[number].key: why for number, why in census.unusable.items()}
    warnings = [text for own in sets for text in own.warnings] + census.warnings
    if failures:
        warnings.append(
            f"these could not be used, and were checked only for exact copies: {listed(failures)}"
        )
    for warning in warnings:
        log.warning("%s", warning)
    rows = [_row(found, census) for found in findings]
    if folder:
        page = render_page(findings, census, sets, spec.name, warnings)
        _write_manifest(folder, sets[0], census, findings)
        texts = (
            [cell(str(v).lower() if isinstance(v, bool) else str(v)) for v in row] for row in rows
        )
        lines = (",".join(row) + "\n" for row in [_COLUMNS.split(), *texts])
        (folder / "findings.csv").write_text("".join(lines), "utf-8")
        (folder / "report.html").write_text(page, "utf-8")
    frame = pd.DataFrame(rows, columns=_COLUMNS.split()).astype({"confident": bool})
    frame.attrs = {"not_acquired": failures, "warnings": warnings}
    return frame


def _prepared(out: Path, given: Iterable[Data]) -> Path:
    """Make the folder before the long work, unless writing there would change an input."""
    for data in given:
        is_path = isinstance(data, str | os.PathLike) and Path(data).exists()
        if is_path and (out / "manifest.csv").resolve().is_relative_to(Path(str(data)).resolve()):
            raise EcgbioError(f"writing to {out} would change {data}; choose another --out")
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise EcgbioError(f"cannot write to {describe(error)}; choose another --out") from error
    return out


def _row(found: Suspicion, census: Census) -> list[Any]:
    sides = found.recordings, found.other_recordings
    names = [census.entries[own[0]].subject if own else "" for own in sides]
    keys = [";".join(census.entries[number].key for number in own) for own in sides]
    return [found.kind, found.confident, *names, *keys, round(float(found.score), 3), found.reason]


def _write_manifest(
    folder: Path, data: DataSet, census: Census, findings: Sequence[Suspicion]
) -> None:
    """Write the data set with a column `group`: the first of the names that findings link."""
    from scipy.cluster.hierarchy import DisjointSet

    groups = DisjointSet(range(len(census.people)))
    for found in findings:
        if found.confident:
            groups.merge(found.person, found.other)
    names: dict[int, str] = {}
    rows = []
    for number, (entry, owner) in enumerate(
        zip(census.entries[: len(data.entries)], census.owners, strict=False)
    ):
        # A group of the input's own meant something else.
        row = {"input_group" if k == "group" else k: v for k, v in entry.attributes.items()}
        row |= {name: value for name in _READING if (value := getattr(entry, name)) is not None}
        group = names.setdefault(groups[int(owner)], entry.subject)
        path = _path_of(entry, data, folder / "recordings" / f"{number}.npz")
        rows.append(row | {"path": path, "subject": entry.subject, "group": group})
    columns = dict.fromkeys(["path", "subject", "group", *(name for row in rows for name in row)])
    with (folder / "manifest.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, columns)
        writer.writeheader()
        writer.writerows(rows)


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
