"""The layouts of score files: ours, bob's, labelled pairs and pyeer's two lists."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgbio._system.text import open_text
from ecgbio._types.errors import EcgbioError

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
    "template": ("bio_ref_template_id", "bio_ref_key", "bio_ref_reference_id"),
}
_REQUIRED = ("probe", "owner", "subject", "score")
_HEADER = ",".join(_NAMES[column][0] for column in _REQUIRED)
_MISSING = {"", "na", "n/a", "#n/a", "none", "null"}
_TITLE_LINES = 200
_LABELS = dict.fromkeys(["1", "true", "target", "genuine", "same"], True) | dict.fromkeys(
    ["0", "-1", "false", "nontarget", "impostor", "imposter", "different"], False
)
_LIST_WORDS = [("genuine", "impostor"), ("genuine", "imposter"), ("true", "false"), ("gen", "imp")]


class Line(NamedTuple):
    """One comparison, as text. `template` names the enrolled recording, if the file does."""

    number: int
    probe: str
    owner: str
    subject: str
    score: str
    fold: str = ""
    seed: str = ""
    gap: str = ""
    template: str = ""


def lines_of(path: Path, tidy: bool) -> Iterator[Line]:
    """Yield a file's comparisons. With `tidy`, its names are cleaned as a manifest's are."""
    with open_text(path) as file:
        head = list(islice(file, _TITLE_LINES))
        for start, text in enumerate(head):
            if min(_places(_fields(text))[: len(_REQUIRED)]) >= 0:
                yield from _under_header(chain(head[start:], file), start, path, tidy)
                return
    yield from _without_header(path)


def number_in(text: str, column: str, path: Path, line: int) -> float:
    """Read a number, also with a decimal comma. A word for none gives NaN."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        if text.strip().lower() in _MISSING:
            return np.nan
    raise EcgbioError(
        f"{path}, line {line}: the {column} {text[:40]!r} is not a number; write nan for none"
    )


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFC", cell.strip().strip("\ufeff\u200b\0\x1a"))


def _delimiter(text: str) -> str:
    return next((mark for mark in "\t;,|" if mark in text), " ")


def _fields(text: str, delimiter: str = "") -> list[str]:
    delimiter = delimiter or _delimiter(text)
    cells = text.split() if delimiter == " " else text.split(delimiter)
    return [_tidy(cell).strip('"') for cell in cells]


def _plain(header: Sequence[str]) -> list[str]:
    return [re.sub(r"[\s-]+", "_", _tidy(name).lower()) for name in header]


def _places(header: Sequence[str]) -> list[int]:
    """Return where each column of `_NAMES` is, or -1. No column serves twice."""
    plain, places = _plain(header), []
    for names in _NAMES.values():
        found = (plain.index(name) for name in names if name in plain)
        places.append(next((place for place in found if place not in places), -1))
    return places


def _under_header(texts: Iterator[str], skipped: int, path: Path, tidy: bool) -> Iterator[Line]:
    delimiter = _delimiter(first := next(texts))
    # In our own files, spaces belong to a name.
    padded = tidy or delimiter == " " or f"{delimiter} " in first or f" {delimiter}" in first
    reader = csv.reader(chain([first], texts), delimiter=delimiter, skipinitialspace=padded)
    try:
        header = next(reader)
        places, plain = _places(header), _plain(header)
        if twice := [plain[p] for p in places if p >= 0 and plain.count(plain[p]) > 1]:
            raise EcgbioError(f"{path} has two columns named {twice[0]}; remove one")
        for row in reader:
            line = skipped + reader.line_num
            if not any(map(_tidy, row)) or row == header:  # files joined end to end
                continue
            if len(row) <= max(places) or any(map(str.strip, row[len(header) :])):
                raise EcgbioError(
                    f"{path}, line {line}: {len(row)} fields, but the header has "
                    f"{len(header)}; the file may be cut short, or a name needs quotes"
                )
            cells = [row[place] if place >= 0 else "" for place in places]
            cells = list(map(_tidy, cells)) if padded else cells
            if not all(cells[:3]):
                raise EcgbioError(f"{path}, line {line}: a probe or a person has no name")
            yield Line(line, *cells)
    except csv.Error as error:
        raise EcgbioError(f"{path} cannot be read as CSV: {error}") from error


def _rows(path: Path) -> tuple[dict[int, list[str]], str]:
    """Return the fields of each line that is no comment, by its number, and their delimiter."""
    with open_text(path) as file:
        texts = {n: t for n, t in enumerate(file, 1) if not re.match(r"[\s\x1a,;]*($|#|sep=.$)", t)}
    if not texts:
        raise EcgbioError(f"{path} is empty; a score file starts with the line {_HEADER}")
    last = texts[max(texts)]
    # A comma that is only in the last number is a decimal comma.
    delimiter = " " if re.fullmatch(r"([^\t;,|]* )?-?\d+,\d+\s*", last) else _delimiter(last)
    return {number: _fields(text, delimiter) for number, text in texts.items()}, delimiter


def _without_header(path: Path) -> Iterator[Line]:
    """Yield the comparisons of labelled pairs, or of bob's four or five columns."""
    rows, delimiter = _rows(path)
    first = next(iter(rows.values()))
    if {"label", "score"} <= set(_plain(first)):
        del rows[min(rows)]
    widths = {len(row) for row in rows.values()}
    columns = [set(map(str.lower, own)) for own in zip(*rows.values(), strict=False)]
    labels = [place for place, values in enumerate(columns) if values <= _LABELS.keys()]
    labels = [place for place in labels if len({_LABELS[text] for text in columns[place]}) == 2]
    if widths == {4} and len(labels) == 1:
        yield from _labelled_pairs(rows, labels[0])
    elif widths in ({4}, {5}) and delimiter in " \t" and re.match(r"[-+.\d]|nan", first[-1]):
        for number, (subject, *template, owner, probe, score) in rows.items():
            yield Line(number, probe, owner, subject, score, template="".join(template) or subject)
    else:
        places = zip(_REQUIRED, _places(first), strict=False)
        missing = [_NAMES[column][0] for column, place in places if place < 0]
        found = "".join(filter(str.isprintable, ", ".join(first)))[:120]
        hint = "; give a bare list beside its other half, as x-genuine.txt x-impostor.txt"
        raise EcgbioError(
            f"{path} has no column {', '.join(missing)}; its first line has {found!r}, "
            f"and a score file starts with the line {_HEADER}{hint * (widths == {1})}"
        )


def _labelled_pairs(rows: dict[int, list[str]], label: int) -> Iterator[Line]:
    """The pairs name only recordings. Those that genuine pairs link are one person's."""
    from scipy.cluster.hierarchy import DisjointSet

    pairs = {number: row[:label] + row[label + 1 :] for number, row in rows.items()}
    people = DisjointSet(name for pair in pairs.values() for name in pair[:2])
    is_genuine = {number: _LABELS[row[label].lower()] for number, row in rows.items()}
    for number, (enrolled, probe, _) in pairs.items():
        if is_genuine[number]:
            people.merge(enrolled, probe)
    for number, (enrolled, probe, score) in pairs.items():
        owner, subject = people[probe], people[enrolled]
        if owner == subject and not is_genuine[number]:  # the file's own label decides
            probe = owner = f"{probe} as an impostor"
        yield Line(number, probe, owner, subject, score, template=enrolled)


def impostor_list(genuine: Path, others: Sequence[Path]) -> Path | None:
    """Return the file whose name differs from this one's as "impostor" does from "genuine"."""
    name = genuine.name.lower()
    names = {name.replace(own, other) for own, other in _LIST_WORDS if own in name}
    return next((p for p in others if p.name.lower() in names and p.parent == genuine.parent), None)


def listed_scores(path: Path) -> list[float]:
    """Return the last number of each line, as pyeer does."""
    rows, _ = _rows(path)
    ends = [(n, row[-1]) for n, row in rows.items() if row[-1].lower() not in _NAMES["score"]]
    return [number_in(text, "score", path, number) for number, text in ends]
