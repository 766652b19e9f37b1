"""Writing score files, and gathering the comparisons of one into galleries."""

import re
from array import array
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgbio._data.names import canonical, look_alike_warnings, respelling_warnings
from ecgbio._evaluation.score_layouts import (
    GENUINE,
    IMPOSTOR,
    Line,
    lines_of,
    listed_scores,
    number_in,
)
from ecgbio._evaluation.summaries import STRANGER, Fold, columns_of_owners
from ecgbio._system.hashing import digest
from ecgbio._types.errors import EcgbioError, kept_warnings
from ecgbio._types.features import Array

ENROLLED_SCORES, STRANGER_SCORES = "scores", "strangers"
"""The folders of a run's score files: against the whole gallery, and against strangers."""

_LONGEST_STEM = 60
_RESERVED_STEM = r"(con|prn|aux|nul|com\d|lpt\d|)"  # the names that Windows reserves, or none
_SIGNED_NUMBER = r"[-+]((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|inf)"
_FORMULA_START = r"\s*[-=+@']|[\t\r\n]"  # what a spreadsheet does not take as plain text
_SEED = r"\d{1,18}(\.0)?"
_FOLD_MARK = r"@[\d.]+$"  # `compare` marks a probe's fold with "@" and a number after its key


def file_stems(names: Sequence[str]) -> dict[str, str]:
    """Return a distinct, harmless file name for each name. An ordinary name is kept as it is."""
    stems: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"[^\w.,=+\[\]-]", "_", name).lstrip(".-=+")[:_LONGEST_STEM]
        is_taken = stem.lower() in map(str.lower, stems.values())  # some file systems ignore case
        is_reserved = re.fullmatch(_RESERVED_STEM, stem.lower())
        if stem != name or is_taken or is_reserved:
            stem = f"{stem or 'x'}-{digest(name)[:8]}"
        stems[name] = stem
    return stems


def cell(text: str) -> str:
    """Quote a CSV field. An apostrophe keeps a spreadsheet from reading text as a formula."""
    if re.match(_FORMULA_START, text) and not re.fullmatch(_SIGNED_NUMBER, text):
        text = "'" + text
    if re.search(r'[,;"\t\r\n]', text):
        return '"' + text.replace('"', '""') + '"'
    return text


def write_scores(fold: Fold, blocks: Iterable[Array], path: Path) -> None:
    """Add a fold's scores, given as blocks of probes in order, to a score file.

    A block may be a masked array. A masked score was no trial, and gets no line.
    """
    subjects = [cell(subject) for subject in fold.subjects]
    rows = (row for block in blocks for row in block)
    with path.open("a", encoding="utf-8", newline="") as file:
        if not file.tell():
            file.write("probe_key,probe_subject_id,bio_ref_subject_id,score\n")
        for key, owner, row in zip(fold.keys, fold.owners, rows, strict=True):
            start = f"{cell(key)},{cell(owner)},"
            pairs = zip(subjects, row.tolist(), strict=True)
            lines = [f"{start}{other},{score!r}\n" for other, score in pairs if score is not None]
            file.write("".join(lines))


@dataclass(frozen=True)
class Matrix:
    """One gallery of a score file. `Fold` explains the attributes that it shares.

    Attributes:
        scores: Shape (len(owners), len(subjects)).
        warnings: What the user should know of how the file was read.
        absent: A mask of the scores for which the file has no line.
    """

    scores: Array
    subjects: list[str]
    owners: list[str]
    keys: list[str]
    gap_days: list[float]
    genuine_trials: Array | None = None
    warnings: Sequence[str] = ()
    absent: Array | None = None

    @property
    def listed(self) -> Array:
        """The scores, masked where `absent` says that the file has no line."""
        return self.scores if self.absent is None else np.ma.array(self.scores, mask=self.absent)


@dataclass
class _Probe:
    """The lines of one probe.

    Attributes:
        owner: The person whom it came from.
        gap_days: The days since their enrolment, or NaN.
        subjects: The number of the enrolled person in each line.
        scores: The score in each line.
        names_templates: Whether the file says which enrolled recording each score is against.
    """

    owner: str
    gap_days: float
    subjects: "array[int]" = field(default_factory=lambda: array("i"))
    scores: "array[float]" = field(default_factory=lambda: array("d"))
    names_templates: bool = False


_ProbesByKey = dict[str, _Probe]
_ProbesBySeedAndFold = dict[tuple[str, str], _ProbesByKey]


class _Row(NamedTuple):
    """One row of a `Matrix`, with a mask of the people against whom the file has no line."""

    key: str
    scores: Array
    absent: Array


def read_scores(
    path: Path, *, outside: bool = False, distances: bool = False
) -> dict[int | None, list[Matrix]]:
    """Return the galleries of each seed of a score file. Without a seed column, the key is None.

    Args:
        path: The file.
        outside: Whether another program wrote it, so that its names need the care of a manifest's.
        distances: Whether to give its scores a minus sign.
    """
    lines = lines_of(path, tidy=outside)
    with kept_warnings() as warnings:  # any doubt about the layout arises before the first line
        first = next(lines, None)
    if first is None:
        raise EcgbioError(f"{path} has a header but no scores")
    if not first.probe:
        return {None: [_nameless_trials([first, *lines], path, distances=distances)]}

    groups, subjects = _gather_probes(chain([first], lines), path, distances=distances)
    if outside:
        all_probes = [probe for probes in groups.values() for probe in probes.values()]
        warnings += _match_names(all_probes, subjects)
    names = [_unescaped(subject) for subject in subjects]
    runs: dict[int | None, list[Matrix]] = {}
    for (seed, fold), probes in groups.items():
        matrices = runs.setdefault(_seed_number(seed, path), [])
        for probes_of_fold in _split_by_fold(probes, fold):
            for gallery in _galleries(probes_of_fold):
                matrices.append(_matrix(gallery, names, path, warnings))
    return runs


def _gather_probes(
    lines: Iterable[Line], path: Path, *, distances: bool
) -> tuple[_ProbesBySeedAndFold, dict[str, int]]:
    """Return the probes of a file, and the number by which they know each enrolled person."""
    groups: _ProbesBySeedAndFold = {}
    subjects: dict[str, int] = {}
    for line in lines:
        probes = groups.setdefault((line.seed, line.fold), {})
        probe = probes.get(line.probe)
        if probe is None:
            gap_days = number_in(line.gap, "gap_days", path, line.number)
            probe = probes[line.probe] = _Probe(line.owner, gap_days)
        if probe.owner != line.owner:
            raise EcgbioError(
                f"{path}, line {line.number}: probe {line.probe!r} belongs to {line.owner!r} here "
                f"and to {probe.owner!r} above; give each probe its own key"
            )
        score = number_in(line.score, "score", path, line.number)
        probe.subjects.append(subjects.setdefault(line.subject, len(subjects)))
        probe.scores.append(-score if distances else score)
        probe.names_templates = bool(line.template)
    return groups, subjects


def _seed_number(text: str, path: Path) -> int | None:
    if not text:
        return None
    if not re.fullmatch(_SEED, text):
        raise EcgbioError(f"{path}: a seed is a whole number such as 0, not {text!r}")
    return int(text.removesuffix(".0"))


def _split_by_fold(probes: _ProbesByKey, fold: str) -> list[_ProbesByKey]:
    """Separate probes by the marks of their keys, or mark them if a column gave their `fold`."""
    if fold:
        return [{f"{_unescaped(key)}@{fold}": probe for key, probe in probes.items()}]
    by_mark: dict[str, _ProbesByKey] = {}
    for written_key, probe in probes.items():
        key = _unescaped(written_key)
        match = re.search(_FOLD_MARK, key)
        mark = match[0] if match else ""
        by_mark.setdefault(mark, {})[key] = probe
    return list(by_mark.values())


def read_lists(genuine: Path, impostor: Path, *, distances: bool) -> Matrix:
    """Return two bare lists of scores as the trials of one nameless person."""
    return _nameless(listed_scores(genuine), listed_scores(impostor), distances=distances)


def _nameless_trials(lines: Sequence[Line], path: Path, *, distances: bool) -> Matrix:
    scores: dict[str, list[float]] = {GENUINE: [], IMPOSTOR: []}
    for line in lines:
        scores[line.owner].append(number_in(line.score, "score", path, line.number))
    return _nameless(scores[GENUINE], scores[IMPOSTOR], distances=distances)


def _nameless(genuine: list[float], impostor: list[float], *, distances: bool) -> Matrix:
    sign = -1 if distances else 1
    scores = np.array([*genuine, *impostor])[:, None] * sign
    owners = [GENUINE] * len(genuine) + [IMPOSTOR] * len(impostor)
    warning = "its trials name no people, so it has no ranks, intervals or paired tests"
    return Matrix(
        scores,
        subjects=[GENUINE],
        owners=owners,
        keys=[],
        gap_days=[],
        genuine_trials=np.array(owners) == GENUINE,
        warnings=[warning],
    )


def _unescaped(text: str) -> str:
    """Remove the apostrophe that `cell` adds."""
    return re.sub(f"^'(?={_FORMULA_START})", "", text)


def _match_names(probes: Sequence[_Probe], subjects: Collection[str]) -> list[str]:
    """Undo what one column did to numbers, as 007 to 7 or 7.0, and warn of look-alike names."""
    owners = dict.fromkeys(probe.owner for probe in probes)
    subject_for = {_as_number(name): name for name in subjects}
    renamed = {}
    for owner in owners:
        subject = subject_for.get(_as_number(owner))
        if subject is None or owner in subjects:
            continue
        # Where both 01 and 1 own probes, they may be two people.
        if subject not in owners or canonical(owner) == canonical(subject):
            renamed[owner] = subject
    for probe in probes:
        probe.owner = renamed.get(probe.owner, probe.owner)
    names = [*subjects, *(probe.owner for probe in probes)]
    return respelling_warnings(renamed) + look_alike_warnings(names)


def _as_number(name: str) -> str | int:
    name = canonical(name)
    return int(name) if name.isdecimal() else name


def _galleries(probes: _ProbesByKey) -> Iterable[_ProbesByKey]:
    """Separate probes whose galleries have nobody in common, as those of folds have."""
    by_gallery: dict[frozenset[int], _ProbesByKey] = {}
    for key, probe in probes.items():
        by_gallery.setdefault(frozenset(probe.subjects), {})[key] = probe
    sizes = [len(gallery) for gallery in by_gallery]
    everybody = frozenset().union(*by_gallery)
    are_disjoint = sum(sizes) == len(everybody)
    if are_disjoint and min(sizes) > 1:
        return by_gallery.values()
    return [probes]


def _matrix(
    probes: _ProbesByKey, names: Sequence[str], path: Path, warnings: Sequence[str]
) -> Matrix:
    """Arrange one gallery's scores. `names` has the name of each enrolled person's number."""
    numbers = sorted({number for probe in probes.values() for number in probe.subjects})
    n_pairs = len(probes) * len(numbers)
    n_absent = n_pairs - sum(len(set(probe.subjects)) for probe in probes.values())
    is_trial_list = n_absent > 0
    if is_trial_list:  # it has no order of people, so they get the one that `compare` uses
        numbers.sort(key=lambda number: names[number])
    subjects = [names[number] for number in numbers]
    column_of_number = np.zeros(len(names), int)
    column_of_number[numbers] = np.arange(len(numbers))

    rows: list[_Row] = []
    has_repeats = False
    for key, probe in probes.items():
        columns = column_of_number[np.asarray(probe.subjects)]
        counts = np.bincount(columns)
        if counts.max() > 1:
            has_repeats = True
            if not probe.names_templates:
                raise EcgbioError(
                    f"{path}: probe {key!r} has {counts.max()} scores against "
                    f"{subjects[int(counts.argmax())]!r}; give one score for each probe and "
                    "enrolled person, or tell repeats apart with a bio_ref_template_id, fold or "
                    "seed column"
                )
        # In a list of trials each one counts, so a further one against a person starts a row.
        turns = _turns(columns) if is_trial_list else np.zeros(len(columns), int)
        scores = np.asarray(probe.scores)
        for turn in range(turns.max() + 1):
            in_row = turns == turn
            rows.append(_row(key, columns[in_row], scores[in_row], len(subjects)))

    if is_trial_list:
        warnings = [
            *warnings,
            f"it lacks {n_absent} of the {n_pairs} pairs of a probe and an enrolled person, so it "
            "is judged on the trials that it lists, and has no ranks",
        ]
    elif has_repeats:
        warnings = [*warnings, "a person with several templates scores by the best of them"]
    owners = [_unescaped(probes[row.key].owner) for row in rows]
    absent = np.array([row.absent for row in rows])
    return Matrix(
        scores=np.array([row.scores for row in rows]),
        subjects=subjects,
        owners=owners,
        keys=[row.key for row in rows],
        gap_days=[probes[row.key].gap_days for row in rows],
        genuine_trials=_met_owner(subjects, owners, absent) if is_trial_list else None,
        warnings=warnings,
        absent=absent,
    )


def _row(key: str, columns: Array, scores: Array, n_subjects: int) -> _Row:
    """Put each score in its column. Of several in one column, the best is kept."""
    best = np.full(n_subjects, np.nan)
    np.fmax.at(best, columns, scores)
    return _Row(key, best, absent=np.bincount(columns, minlength=n_subjects) == 0)


def _met_owner(subjects: Sequence[str], owners: Sequence[str], absent: Array) -> Array:
    """Return a mask of the rows for which the file has a line against their owner."""
    columns = columns_of_owners(subjects, owners)
    is_enrolled = columns != STRANGER
    return is_enrolled & ~absent[np.arange(len(owners)), columns]


def _turns(columns: Array) -> Array:
    """Return how often each column has occurred before."""
    n_before: Counter[int] = Counter()
    turns = []
    for column in columns.tolist():
        turns.append(n_before[column])
        n_before[column] += 1
    return np.array(turns)
