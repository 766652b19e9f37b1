"""Writing score files, and gathering the comparisons of one into galleries."""

import re
from array import array
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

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
from ecgbio._evaluation.summaries import Fold
from ecgbio._system.hashing import digest
from ecgbio._types.errors import EcgbioError, kept_warnings
from ecgbio._types.features import Array

ENROLLED_SCORES, STRANGER_SCORES = "scores", "strangers"
"""The folders of a run's score files: against the whole gallery, and against strangers."""


def file_stems(names: Sequence[str]) -> dict[str, str]:
    """Return a distinct, harmless file name for each name. An ordinary name is kept as it is."""
    stems: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"[^\w.,=+\[\]-]", "_", name).lstrip(".-=+")[:60]
        # Some file systems ignore case, and Windows reserves a few names.
        taken = stem.lower() in map(str.lower, stems.values())
        reserved = re.fullmatch(r"(con|prn|aux|nul|com\d|lpt\d|)", stem.lower())
        stems[name] = (
            f"{stem or 'x'}-{digest(name)[:8]}" if stem != name or taken or reserved else stem
        )
    return stems


def cell(text: str) -> str:
    """Quote a CSV field. An apostrophe keeps a spreadsheet from reading text as a formula."""
    is_number = re.fullmatch(r"[-+]((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|inf)", text)
    if re.match(r"\s*[-=+@']|[\t\r\n]", text) and not is_number:
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;"\t\r\n]', text) else text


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
    """The scores of one gallery, shape (len(owners), len(subjects)). See `Fold` for the rest."""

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
    owner: str
    gap_days: float
    subjects: "array[int]" = field(default_factory=lambda: array("i"))
    scores: "array[float]" = field(default_factory=lambda: array("d"))
    names_templates: bool = False


def read_scores(
    path: Path, outside: bool = False, distances: bool = False
) -> dict[int | None, list[Matrix]]:
    """Return the galleries of each seed of a score file. Without a seed column, the key is None.

    Args:
        path: The file.
        outside: Whether another program wrote it, so that its names need the care of a manifest's.
        distances: Whether to give its scores a minus sign.
    """
    lines = lines_of(path, tidy=outside)
    with kept_warnings() as warnings:  # of the layout, which is known by the first line
        first = next(lines, None)
    if first is None:
        raise EcgbioError(f"{path} has a header but no scores")
    if not first.probe:
        return {None: [_nameless_trials([first, *lines], path, distances=distances)]}
    subjects: dict[str, int] = {}
    groups: dict[tuple[str, str], dict[str, _Probe]] = {}
    for line in chain([first], lines):
        probes = groups.setdefault((line.seed, line.fold), {})
        if (probe := probes.get(line.probe)) is None:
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

    names = [_unescaped(subject) for subject in subjects]
    every = [probe for probes in groups.values() for probe in probes.values()]
    if outside:
        warnings += _match_names(every, subjects)
    runs: dict[int | None, list[Matrix]] = {}
    for (seed, fold), probes in groups.items():
        if seed and not re.fullmatch(r"\d{1,18}(\.0)?", seed):
            raise EcgbioError(f"{path}: a seed is a whole number such as 0, not {seed!r}")
        # `compare` marks a probe's fold with "@" and a number at the end of its key.
        by_mark: dict[str, dict[str, _Probe]] = {}
        for key, probe in probes.items():
            marked = _unescaped(key) + (f"@{fold}" if fold else "")
            mark = re.search(r"@[\d.]+$", marked)
            by_mark.setdefault(mark[0] if mark and not fold else "", {})[marked] = probe
        for own in by_mark.values():
            run = runs.setdefault(int(seed.partition(".")[0]) if seed else None, [])
            run += [_matrix(gallery, names, path, warnings) for gallery in _galleries(own)]
    return runs


def read_lists(genuine: Path, impostor: Path, distances: bool) -> Matrix:
    """Return two bare lists of scores as the trials of one nameless person."""
    return _nameless(listed_scores(genuine), listed_scores(impostor), distances=distances)


def _nameless_trials(lines: Sequence[Line], path: Path, *, distances: bool) -> Matrix:
    scores: dict[str, list[float]] = {GENUINE: [], IMPOSTOR: []}
    for line in lines:
        scores[line.owner].append(number_in(line.score, "score", path, line.number))
    return _nameless(scores[GENUINE], scores[IMPOSTOR], distances=distances)


def _nameless(genuine: list[float], impostor: list[float], *, distances: bool) -> Matrix:
    scores = np.array([*genuine, *impostor])[:, None] * (-1 if distances else 1)
    owners = [GENUINE] * len(genuine) + [IMPOSTOR] * len(impostor)
    warning = "its trials name no people, so it has no ranks, intervals or paired tests"
    return Matrix(scores, [GENUINE], owners, [], [], np.array(owners) == GENUINE, [warning])


def _unescaped(text: str) -> str:
    """Remove the apostrophe that `score_files.cell` adds."""
    return re.sub(r"^'(?=\s*[-=+@']|[\t\r\n])", "", text)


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


def _galleries(probes: dict[str, _Probe]) -> Iterable[dict[str, _Probe]]:
    """Separate probes whose galleries have nobody in common, as those of folds have."""
    galleries: dict[frozenset[int], dict[str, _Probe]] = {}
    for key, probe in probes.items():
        galleries.setdefault(frozenset(probe.subjects), {})[key] = probe
    everybody = frozenset().union(*galleries)
    apart = sum(map(len, galleries)) == len(everybody) and min(map(len, galleries)) > 1
    return galleries.values() if apart else [probes]


def _matrix(
    probes: dict[str, _Probe], names: Sequence[str], path: Path, warnings: Sequence[str]
) -> Matrix:
    used = sorted({s for probe in probes.values() for s in probe.subjects})
    n_pairs = len(probes) * len(used)
    absent = n_pairs - sum(len(set(probe.subjects)) for probe in probes.values())
    if absent:  # such a list has no order of people, so they get the one that `compare` uses
        used.sort(key=names.__getitem__)
    columns = np.zeros(len(names), int)
    columns[used] = np.arange(len(used))
    subjects = [names[s] for s in used]
    column_of = {name: column for column, name in enumerate(subjects)}
    rows, masks, keys, is_genuine, has_repeats = [], [], [], [], False
    for key, probe in probes.items():
        places, scores = columns[np.asarray(probe.subjects)], np.asarray(probe.scores)
        counts = np.bincount(places)
        if counts.max() > 1 and not probe.names_templates:
            raise EcgbioError(
                f"{path}: probe {key!r} has {counts.max()} scores against "
                f"{subjects[int(counts.argmax())]!r}; give one score for each probe and enrolled "
                "person, or tell repeats apart with a bio_ref_template_id, fold or seed column"
            )
        has_repeats |= counts.max() > 1
        # In a list of trials each one counts, so a further one against a person starts a row.
        turns = _turns(places) if absent else np.zeros(len(places), int)
        for turn in range(turns.max() + 1):
            rows.append(np.full(len(used), np.nan))
            np.fmax.at(rows[-1], places[turns == turn], scores[turns == turn])
            masks.append(np.bincount(places[turns == turn], minlength=len(used)) == 0)
            keys.append(key)
            is_genuine.append(column_of.get(_unescaped(probe.owner), -1) in places[turns == turn])
    if absent:
        warnings = [
            *warnings,
            f"it lacks {absent} of the {n_pairs} pairs of a probe and an enrolled person, so it is "
            "judged on the trials that it lists, and has no ranks",
        ]
    elif has_repeats:
        warnings = [*warnings, "a person with several templates scores by the best of them"]
    owners = [_unescaped(probes[key].owner) for key in keys]
    gaps = [probes[key].gap_days for key in keys]
    trials = np.array(is_genuine) if absent else None
    return Matrix(np.array(rows), subjects, owners, keys, gaps, trials, warnings, np.array(masks))


def _turns(places: Array) -> Array:
    """Return how often each value has occurred before."""
    before: Counter[int] = Counter()
    turns = []
    for place in places.tolist():
        turns.append(before[place])
        before[place] += 1
    return np.array(turns)
