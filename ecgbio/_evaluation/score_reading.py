"""Reading score files, ours and other programs'."""

import csv
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

import numpy as np

from ecgbio._system.text import open_text
from ecgbio._types.errors import EcgbioError, log
from ecgbio._types.features import Array

# Each column's names, ours first, in the order in which they are preferred.
_NAMES = {
    "probe": ("probe_key", "probe_template_id", "probe_id", "probe"),
    "owner": ("probe_subject_id", "probe_reference_id", "probe_subject", "real_id", "true_id"),
    "subject": (
        "bio_ref_subject_id",
        "bio_ref_reference_id",
        "reference_subject",
        "reference",
        "claimed_id",
    ),
    "score": ("score", "similarity"),
    "fold": ("fold",),
    "seed": ("seed",),
    "gap": ("gap_days",),
}
_REQUIRED = ("probe", "owner", "subject", "score")
_HEADER = ",".join(_NAMES[column][0] for column in _REQUIRED)
_MISSING = {"", "na", "n/a", "#n/a", "none", "null"}


@dataclass(frozen=True)
class Matrix:
    """The scores of one gallery, shape (len(owners), len(subjects)). See `Fold` for the rest."""

    scores: Array
    subjects: list[str]
    owners: list[str]
    keys: list[str]
    gap_days: list[float]


@dataclass
class _Probe:
    owner: str
    gap_days: float
    subjects: "array[int]" = field(default_factory=lambda: array("i"))
    scores: "array[float]" = field(default_factory=lambda: array("d"))


def read_scores(path: Path) -> dict[int | None, list[Matrix]]:
    """Return the galleries of each seed of a score file. Without a seed column, the key is None."""
    subjects: dict[str, int] = {}
    groups: dict[tuple[str, str], dict[str, _Probe]] = {}
    for line, (key, owner, subject, score, fold, seed, gap) in _records(path):
        probes = groups.setdefault((seed, fold), {})
        if (probe := probes.get(key)) is None:
            probe = probes[key] = _Probe(owner, _number(gap, "gap_days", path, line))
        if probe.owner != owner:
            raise EcgbioError(
                f"{path}, line {line}: probe {key!r} belongs to {owner!r} here and to "
                f"{probe.owner!r} above; give each probe its own key"
            )
        probe.subjects.append(subjects.setdefault(subject, len(subjects)))
        probe.scores.append(_number(score, "score", path, line))
    if not groups:
        raise EcgbioError(f"{path} has a header but no scores")

    names = [_unescaped(subject) for subject in subjects]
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
            run += [_matrix(gallery, names, path) for gallery in _galleries(own)]
    return runs


def _records(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Yield each line's number and its text in the columns of `_NAMES`."""
    with open_text(path) as file:
        skipped = 0
        while (first := file.readline()) and re.match(r"\s*($|#|sep=.$)", first):
            skipped += 1
        if not first:
            raise EcgbioError(f"{path} is empty; a score file starts with the line {_HEADER}")
        delimiter = next((mark for mark in "\t;,|" if mark in first), " ")
        # Spaces belong to a name, unless the header shows that the writer pads its columns.
        padded = delimiter == " " or f"{delimiter} " in first or f" {delimiter}" in first
        reader = csv.reader(chain([first], file), delimiter=delimiter, skipinitialspace=padded)
        try:
            header = next(reader)
            places = _places(header, path)
            for row in reader:
                line = skipped + reader.line_num
                if not any(map(str.strip, row)) or row == header:  # files joined end to end
                    continue
                if len(row) <= max(places) or any(map(str.strip, row[len(header) :])):
                    raise EcgbioError(
                        f"{path}, line {line}: {len(row)} fields, but the header has "
                        f"{len(header)}; the file may be cut short, or a name needs quotes"
                    )
                cells = [row[place] if place >= 0 else "" for place in places]
                cells = [cell.strip() for cell in cells] if padded else cells
                if not all(cells[:3]):
                    raise EcgbioError(f"{path}, line {line}: a probe or a person has no name")
                yield line, cells
        except csv.Error as error:
            raise EcgbioError(f"{path} cannot be read as CSV: {error}") from error


def _places(header: Sequence[str], path: Path) -> list[int]:
    """Return where each column of `_NAMES` is, or -1."""
    plain = [re.sub(r"[\s-]+", "_", name.strip().lower()) for name in header]
    places = {
        column: next((plain.index(name) for name in names if name in plain), -1)
        for column, names in _NAMES.items()
    }
    if missing := [_NAMES[column][0] for column in _REQUIRED if places[column] < 0]:
        found = "".join(filter(str.isprintable, ", ".join(header)))[:120]
        raise EcgbioError(
            f"{path} has no column {', '.join(missing)}; its first line has {found!r}, "
            f"and a score file starts with the line {_HEADER}"
        )
    if twice := [plain[p] for p in places.values() if p >= 0 and plain.count(plain[p]) > 1]:
        raise EcgbioError(f"{path} has two columns named {twice[0]}; remove one")
    return list(places.values())


def _number(text: str, column: str, path: Path, line: int) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        if text.strip().lower() in _MISSING:
            return np.nan
    raise EcgbioError(
        f"{path}, line {line}: the {column} {text[:40]!r} is not a number; write nan for none"
    )


def _unescaped(text: str) -> str:
    """Remove the apostrophe that `score_files.cell` adds."""
    return re.sub(r"^'(?=\s*[-=+@']|[\t\r\n])", "", text)


def _galleries(probes: dict[str, _Probe]) -> Iterable[dict[str, _Probe]]:
    """Separate probes whose galleries have nobody in common, as those of folds have."""
    galleries: dict[frozenset[int], dict[str, _Probe]] = {}
    for key, probe in probes.items():
        galleries.setdefault(frozenset(probe.subjects), {})[key] = probe
    everybody = frozenset().union(*galleries)
    apart = sum(map(len, galleries)) == len(everybody) and min(map(len, galleries)) > 1
    return galleries.values() if apart else [probes]


def _matrix(probes: dict[str, _Probe], names: Sequence[str], path: Path) -> Matrix:
    used = sorted({s for probe in probes.values() for s in probe.subjects})
    columns = np.zeros(len(names), int)
    columns[used] = np.arange(len(used))
    scores = np.full((len(probes), len(used)), np.nan)
    for row, (key, probe) in zip(scores, probes.items(), strict=True):
        if (counts := np.bincount(probe.subjects)).max() > 1:
            raise EcgbioError(
                f"{path}: probe {key!r} has {counts.max()} scores against "
                f"{names[int(counts.argmax())]!r}; give one score for each probe and "
                "enrolled person, or tell repeats apart with a fold or seed column"
            )
        row[columns[np.asarray(probe.subjects)]] = probe.scores
    if absent := scores.size - sum(len(probe.scores) for probe in probes.values()):
        log.warning(
            "%s lacks %d of the %d pairs of a probe and an enrolled person. A missing genuine "
            "score counts as a miss, and a probe is ranked only among the people it was scored on",
            path,
            absent,
            scores.size,
        )
    owners = [_unescaped(probe.owner) for probe in probes.values()]
    gaps = [probe.gap_days for probe in probes.values()]
    return Matrix(scores, [names[s] for s in used], owners, list(probes), gaps)
