"""The audit, from its arguments to its files."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ecgbio._audit.checks import Check, checks_of
from ecgbio._audit.findings import Suspicion, findings_of
from ecgbio._audit.manifest import SAVED_RECORDINGS, must_be_saved, write_manifest, write_table
from ecgbio._audit.page import Illustrator, render_page
from ecgbio._data.data_sets import Data, DataSet, open_data
from ecgbio._data.groups import category_warnings
from ecgbio._harness.cluster import workers
from ecgbio._harness.running.extracting import FeatureTable
from ecgbio._harness.running.people import Fingerprints
from ecgbio._harness.running.resources import resources_for
from ecgbio._harness.running.sameness_search import AUDIT_PIPELINE, SamenessSearch, people_of
from ecgbio._pipeline.parser import DEFAULT_GATE, SpecLike
from ecgbio._pipeline.pipeline import Pipeline, spec_of
from ecgbio._plugins.steps import make_step
from ecgbio._system.outputs import prepare_folder
from ecgbio._types.errors import EcgbioError, listed, log

if TYPE_CHECKING:
    import pandas as pd

_FINDINGS, _MANIFEST, _REPORT = "findings.csv", "manifest.csv", "report.html"
_FAILURES_SHOWN = 5


class _Row(NamedTuple):
    """One finding, as findings.csv and the data frame have it."""

    kind: str
    confident: bool
    subject: str
    other_subject: str
    recordings: str
    other_recordings: str
    score: float
    reason: str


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
        One row for each finding, with the columns of findings.csv. For each kind of finding,
        `attrs["checks"]` says what was "checked", which is "" if nothing could be, and lists what
        was "not_checked" and why. `attrs["not_acquired"]` has the reason for each recording that
        could not be judged, and `attrs["warnings"]` the warnings.

    Example:
        findings = ecgbio.audit("simulated:people=12,days=2,records=1")
        print(findings[findings.confident])
    """
    import pandas as pd

    spec = spec_of(pipeline)
    spec.require_trained()
    given = [data] if against is None else [data, against]
    sets = [open_data(one, fs=fs, lead=lead, unit=unit, nameless=True) for one in given]
    if out is not None:
        _prepare(Path(out), sets)
    people_by_set = [people_of(data_set.entries) for data_set in sets]
    people = [person for of_set in people_by_set for person in of_set]
    sides = [side for side, of_set in enumerate(people_by_set) for _ in of_set]
    has_sides = against is not None
    with workers(jobs, scheduler) as started, resources_for(started, cache=cache) as resources:
        table = FeatureTable(resources, Fingerprints(resources))
        search = SamenessSearch(people, table, resources, sides if has_sides else None)
        examination = search.examine(spec, spec.gate or make_step("preprocessor", DEFAULT_GATE, {}))
    findings = findings_of(search, examination, has_sides=has_sides)
    checks = checks_of(search, examination, [data_set.name for data_set in sets])

    failures = {search.entries[number].key: why for number, why in examination.unusable.items()}
    warnings = [*examination.warnings, *_warnings_of_gaps(failures, checks)]
    if out is not None:
        warnings += category_warnings(sets[:1])
    for warning in warnings:
        log.warning("%s", warning)
    # Those of the data sets were logged when they were opened.
    warnings = [text for data_set in sets for text in data_set.warnings] + warnings
    rows = [_row(finding, search) for finding in findings]
    if out is not None:
        illustrator = Illustrator(search, examination.peaks_s)
        page = render_page(
            findings,
            checks,
            illustrator,
            failures=failures,
            sets=sets,
            pipeline=spec.name,
            warnings=warnings,
        )
        written = (row._asdict() | {"confident": str(row.confident).lower()} for row in rows)
        write_table(Path(out, _FINDINGS), _Row._fields, (list(row.values()) for row in written))
        write_manifest(Path(out, _MANIFEST), sets[0], search, findings)
        Path(out, _REPORT).write_text(page, "utf-8")
    frame = pd.DataFrame(rows, columns=_Row._fields).astype({"confident": bool, "score": float})
    frame.attrs = {
        "checks": {kind: check._asdict() for kind, check in checks.items()},
        "not_acquired": failures,
        "warnings": warnings,
    }
    return frame


def _prepare(out: Path, sets: Sequence[DataSet]) -> None:
    """Make the folder before the long work, unless writing there would change an input."""
    for data in sets:
        # The audit's tables would pass for recordings in a folder that is listed again.
        if data.path and data.path.is_dir() and out.resolve().is_relative_to(data.path.resolve()):
            raise EcgbioError(f"writing to {out} would change {data.path}; choose another --out")
    written = [_FINDINGS, _MANIFEST, _REPORT]
    if any(must_be_saved(entry, sets[0]) for entry in sets[0].entries):
        written.append(f"{SAVED_RECORDINGS}/[0-9]*.npz")
    prepare_folder(out, written, (path for data in sets for path in data.paths()))
    # A data frame or a list of entries does not tell which manifest it was read from.
    if (out / _MANIFEST).exists() and not (out / _FINDINGS).exists():
        raise EcgbioError(
            f"writing to {out} would change {out / _MANIFEST}, which no audit wrote; "
            "choose another --out"
        )


def _warnings_of_gaps(failures: Mapping[str, str], checks: Mapping[str, Check]) -> list[str]:
    reasons = [f"{key} could not be used: {why}" for key, why in failures.items()]
    warnings = reasons[:_FAILURES_SHOWN]
    if others := list(failures)[_FAILURES_SHOWN:]:
        warnings.append(f"these could not be used either: {listed(others)}")
    for kind, check in checks.items():
        if not check.checked:
            warnings += [f"{kind} could not be checked: {reason}" for reason in check.not_checked]
    return warnings


def _row(finding: Suspicion, search: SamenessSearch) -> _Row:
    ours = [search.entries[number] for number in finding.recordings]
    theirs = [search.entries[number] for number in finding.other_recordings]
    return _Row(
        finding.kind,
        finding.confident,
        subject=ours[0].subject,
        other_subject=theirs[0].subject if theirs else "",
        recordings=";".join(entry.key for entry in ours),
        other_recordings=";".join(entry.key for entry in theirs),
        score=round(finding.score, 3),
        reason=finding.reason,
    )
