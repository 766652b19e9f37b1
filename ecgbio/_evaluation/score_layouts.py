"""The layouts of score files: ours, bob's, labelled trials and pyeer's two lists."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgbio._system.text import open_text
from ecgbio._types.errors import EcgbioError, listed, log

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
GENUINE, IMPOSTOR = "genuine", "impostor"
_LABELS = dict.fromkeys(["1", "true", "target", "genuine", "same"], True) | dict.fromkeys(
    ["0", "-1", "false", "nontarget", "impostor", "imposter", "different"], False
)
_LAYOUTS = (
    f"A score file starts with the line {_HEADER}. Without that, each line is "
    "`claimed owner probe score`, `enrolled probe label score` or `score label`, where a label is "
    "target or nontarget"
)
_LIST_WORDS = [("genuine", "impostor"), ("genuine", "imposter"), ("true", "false"), ("gen", "imp")]


class Line(NamedTuple):
    """One comparison, as text. `template` names the enrolled recording, if the file does.

    In a file that names no people, `probe` is "" and `owner` is `GENUINE` or `IMPOSTOR`.
    """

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
        if unused := [title for place, title in enumerate(plain) if title and place not in places]:
            log.warning("these columns are not used: %s", listed(unused))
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
            if "\ufffd" in cells[1] + cells[2]:
                raise EcgbioError(
                    f"{path}, line {line}: a name has a byte of another encoding; retype it"
                )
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
    """Yield the comparisons of labelled trials, or of bob's four or five columns."""
    rows, delimiter = _rows(path)
    first = next(iter(rows.values()))
    is_titled = {"label", "score"} <= set(_plain(first))
    if is_titled:
        del rows[min(rows)]
        place = _plain(first).index("score")
        rows = {n: _without(row, place) + row[place : place + 1] for n, row in rows.items()}
    widths = {len(row) for row in rows.values()}
    columns = [set(map(str.lower, cells)) for cells in zip(*rows.values(), strict=False)]
    if any("spoof" in values and values & _LABELS.keys() for values in columns):
        raise EcgbioError(f"{path} has spoof trials, which are neither kind; remove those lines")
    label = _label_place(columns) if len(widths) == 1 else None
    if label is not None and not _lacks_score(rows[max(rows)], label):
        if len(columns) > 4 and not is_titled and sum(map(_has_fraction, first)) > 1:
            raise EcgbioError(f"{path} has several columns that could be the score; keep one")
        yield from _labelled_trials(rows, label)
    elif widths in ({4}, {5}) and delimiter in " \t" and re.match(r"[-+.\d]|nan", first[-1]):
        for number, (subject, *template, owner, probe, score) in rows.items():
            yield Line(number, probe, owner, subject, score, template="".join(template) or subject)
    else:
        raise _unknown_layout(path, first, widths)


def _lacks_score(row: list[str], label: int) -> bool:
    """Tell whether a row has nothing but a label, and perhaps the names of a pair."""
    if len(row) == 3:  # names may be numbers, but a score has a fraction
        return not _has_fraction(_without(row, label)[-1])
    return len(row) == 1


def _without(row: list[str], place: int) -> list[str]:
    return row[:place] + row[place + 1 :]


def _has_fraction(text: str) -> bool:
    return bool(re.fullmatch(r"(?i)[-+]?\d*[.,]\d+(e[-+]?\d+)?", text))


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"(?i)[-+]?([\d.,]+(e[-+]?\d+)?|nan|inf)", text))


def _label_place(columns: Sequence[set[str]]) -> int | None:
    """Return the column that says whether each trial is genuine, given each one's values."""
    places = [
        place
        for place, values in enumerate(columns)
        if values <= _LABELS.keys() and len({_LABELS[text] for text in values}) == 2
    ]
    in_words = [place for place in places if not any(map(_is_number, columns[place]))]
    if len(in_words) == 1:
        return in_words[0]
    # In bob's five columns, 0 and 1 may number templates.
    return places[0] if len(places) == 1 and len(columns) in (2, 4) else None


def _unknown_layout(path: Path, first: Sequence[str], widths: set[int]) -> EcgbioError:
    places = zip(_REQUIRED, _places(first), strict=False)
    missing = [_NAMES[column][0] for column, place in places if place < 0]
    found = "".join(filter(str.isprintable, ", ".join(first)))[:120]
    remedy = ""
    if widths == {1}:
        remedy = ". Give a bare list beside its other half, as x-genuine.txt x-impostor.txt"
    elif widths == {3}:
        remedy = (
            ". Join Kaldi's trials and scores, if they are in one order, with: "
            "paste TRIALS SCORES | awk '{print $1, $2, $3, $6}' > joined.txt"
        )
    return EcgbioError(
        f"{path} has no column {', '.join(missing)}; its first line has {found!r}. "
        f"{_LAYOUTS}{remedy}"
    )


def _labelled_trials(rows: dict[int, list[str]], label: int) -> Iterator[Line]:
    """Yield trials that end in their score, if not in their label. They may start with a pair."""
    is_genuine = {number: _LABELS[row[label].lower()] for number, row in rows.items()}
    trials = {number: _without(row, label) for number, row in rows.items()}
    if _name_pairs(trials, is_genuine):
        if len(next(iter(trials.values()))) > 3:
            log.warning("of each line, only the first two names, the label and the score are used")
        yield from _labelled_pairs(trials, is_genuine)
        return
    for number, trial in trials.items():
        yield Line(number, "", GENUINE if is_genuine[number] else IMPOSTOR, GENUINE, trial[-1])


def _name_pairs(trials: dict[int, list[str]], is_genuine: dict[int, bool]) -> bool:
    """Tell whether the first two fields name what was compared, as `p00 bonafide` does not."""
    if any(len(trial) < 3 for trial in trials.values()):
        return False
    genuine = {tuple(trial[:2]) for number, trial in trials.items() if is_genuine[number]}
    impostor = {tuple(trial[:2]) for number, trial in trials.items() if not is_genuine[number]}
    are_mostly_distinct = len(genuine | impostor) > len(trials) / 2
    return are_mostly_distinct and genuine.isdisjoint(impostor)


def _labelled_pairs(trials: dict[int, list[str]], is_genuine: dict[int, bool]) -> Iterator[Line]:
    """The pairs name only recordings. Those that genuine pairs link are one person's."""
    from scipy.cluster.hierarchy import DisjointSet

    pairs = {number: (*trial[:2], trial[-1]) for number, trial in trials.items()}
    people = DisjointSet(name for pair in pairs.values() for name in pair[:2])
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
