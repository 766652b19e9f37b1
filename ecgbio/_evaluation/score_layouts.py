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

# Each column's names, ours first, in the order in which they are preferred. The columns are in the
# order of `Line`'s fields.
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
_TITLE_LINES = 200  # the header is sought among this many first lines
_ABSENT = -1  # the place of a column that a file lacks
GENUINE, IMPOSTOR = "genuine", "impostor"
_GENUINE_LABELS = {"1", "true", "target", "genuine", "same"}
_IMPOSTOR_LABELS = {"0", "-1", "false", "nontarget", "impostor", "imposter", "different"}
_LABELS = _GENUINE_LABELS | _IMPOSTOR_LABELS
# A line that is empty, is a comment, or names the delimiter for a spreadsheet.
_NO_DATA = r"[\s\x1a,;]*($|#|sep=.$)"
# A line whose only comma is in its last number, and so is a decimal comma.
_ENDS_IN_DECIMAL_COMMA = r"([^\t;,|]* )?-?\d+,\d+\s*"
_PAIR_AND_SCORE = 3  # the fields of a trial that names what was compared, without its label
_LAYOUTS = (
    f"A score file starts with the line {_HEADER}. Without that, each line is "
    "`claimed owner probe score`, `enrolled probe label score` or `score label`, where a label is "
    "target or nontarget"
)
_LIST_WORDS = [("genuine", "impostor"), ("genuine", "imposter"), ("true", "false"), ("gen", "imp")]

_FieldsByLine = dict[int, list[str]]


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


def lines_of(path: Path, *, tidy: bool) -> Iterator[Line]:
    """Yield a file's comparisons. With `tidy`, its names are cleaned as a manifest's are."""
    with open_text(path) as file:
        head = list(islice(file, _TITLE_LINES))
        for start, text in enumerate(head):
            if not _missing_columns(_fields(text)):
                yield from _under_header(chain(head[start:], file), start, path, tidy=tidy)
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
    """Strip spaces and invisible marks, and compose accents."""
    return unicodedata.normalize("NFC", cell.strip().strip("\ufeff\u200b\0\x1a"))


def _delimiter(text: str) -> str:
    return next((mark for mark in "\t;,|" if mark in text), " ")


def _fields(text: str, delimiter: str = "") -> list[str]:
    delimiter = delimiter or _delimiter(text)
    cells = text.split() if delimiter == " " else text.split(delimiter)
    return [_tidy(cell).strip('"') for cell in cells]


def _titles(header: Sequence[str]) -> list[str]:
    """Spell a header's titles as `_NAMES` does."""
    return [re.sub(r"[\s-]+", "_", _tidy(title).lower()) for title in header]


def _places(header: Sequence[str]) -> list[int]:
    """Return where each column of `_NAMES` is, or `_ABSENT`. No column serves twice."""
    titles = _titles(header)
    places: list[int] = []
    for names in _NAMES.values():
        candidates = [titles.index(name) for name in names if name in titles]
        free = [place for place in candidates if place not in places]
        places.append(free[0] if free else _ABSENT)
    return places


def _missing_columns(header: Sequence[str]) -> list[str]:
    """Return our name for each required column that a header lacks."""
    place_of = dict(zip(_NAMES, _places(header), strict=True))
    return [_NAMES[column][0] for column in _REQUIRED if place_of[column] == _ABSENT]


def _under_header(texts: Iterator[str], skipped: int, path: Path, *, tidy: bool) -> Iterator[Line]:
    """Yield the comparisons below a header, which is the first text and follows `skipped` lines."""
    first = next(texts)
    delimiter = _delimiter(first)
    # In our own files, spaces belong to a name.
    padded = tidy or delimiter == " " or f"{delimiter} " in first or f" {delimiter}" in first
    reader = csv.reader(chain([first], texts), delimiter=delimiter, skipinitialspace=padded)
    try:
        header = next(reader)
        places = _places(header)
        _check_header(header, places, path)
        for row in reader:
            number = skipped + reader.line_num
            if not any(map(_tidy, row)) or row == header:  # files joined end to end
                continue
            if len(row) <= max(places) or any(map(str.strip, row[len(header) :])):
                raise EcgbioError(
                    f"{path}, line {number}: {len(row)} fields, but the header has "
                    f"{len(header)}; the file may be cut short, or a name needs quotes"
                )
            cells = ["" if place == _ABSENT else row[place] for place in places]
            if padded:
                cells = list(map(_tidy, cells))
            line = Line(number, *cells)
            _check_names(line, path)
            yield line
    except csv.Error as error:
        raise EcgbioError(f"{path} cannot be read as CSV: {error}") from error


def _check_header(header: Sequence[str], places: Sequence[int], path: Path) -> None:
    """Refuse a used column whose title occurs twice, and warn of the columns that are not used."""
    titles = _titles(header)
    for place in places:
        if place != _ABSENT and titles.count(titles[place]) > 1:
            raise EcgbioError(f"{path} has two columns named {titles[place]}; remove one")
    unused = [title for place, title in enumerate(titles) if title and place not in places]
    if unused:
        log.warning("these columns are not used: %s", listed(unused))


def _check_names(line: Line, path: Path) -> None:
    if "\ufffd" in line.owner + line.subject:  # it stands for a byte that could not be decoded
        raise EcgbioError(
            f"{path}, line {line.number}: a name has a byte of another encoding; retype it"
        )
    if not (line.probe and line.owner and line.subject):
        raise EcgbioError(f"{path}, line {line.number}: a probe or a person has no name")


def _rows(path: Path) -> tuple[_FieldsByLine, str]:
    """Return the fields of each line that is no comment, by its number, and their delimiter."""
    with open_text(path) as file:
        numbered = enumerate(file, start=1)
        texts = {number: text for number, text in numbered if not re.match(_NO_DATA, text)}
    if not texts:
        raise EcgbioError(f"{path} is empty; a score file starts with the line {_HEADER}")
    last = texts[max(texts)]
    delimiter = " " if re.fullmatch(_ENDS_IN_DECIMAL_COMMA, last) else _delimiter(last)
    return {number: _fields(text, delimiter) for number, text in texts.items()}, delimiter


def _without_header(path: Path) -> Iterator[Line]:
    """Yield the comparisons of labelled trials, or of bob's four or five columns."""
    rows, delimiter = _rows(path)
    first = next(iter(rows.values()))
    is_titled = {"label", "score"} <= set(_titles(first))
    if is_titled:
        del rows[min(rows)]
        score_place = _titles(first).index("score")
        rows = {number: _moved_last(row, score_place) for number, row in rows.items()}
    widths = {len(row) for row in rows.values()}
    columns = [set(map(str.lower, cells)) for cells in zip(*rows.values(), strict=False)]
    if any("spoof" in values and values & _LABELS for values in columns):
        raise EcgbioError(f"{path} has spoof trials, which are neither kind; remove those lines")

    label_place = _label_place(columns) if len(widths) == 1 else None
    if label_place is not None and not _lacks_score(rows[max(rows)], label_place):
        has_further_columns = len(columns) - 1 > _PAIR_AND_SCORE
        if has_further_columns and not is_titled and sum(map(_has_fraction, first)) > 1:
            raise EcgbioError(f"{path} has several columns that could be the score; keep one")
        yield from _labelled_trials(rows, label_place)
    elif _is_bobs_layout(first, widths, delimiter):
        for number, (subject, *template, owner, probe, score) in rows.items():
            yield Line(number, probe, owner, subject, score, template="".join(template) or subject)
    else:
        raise _unknown_layout(path, first, widths)


def _is_bobs_layout(first: Sequence[str], widths: set[int], delimiter: str) -> bool:
    """Tell whether all lines have four fields, or all five, and the first ends in a number."""
    if widths not in ({4}, {5}) or delimiter not in " \t":
        return False
    return bool(re.match(r"[-+.\d]|nan", first[-1]))


def _lacks_score(row: list[str], label_place: int) -> bool:
    """Tell whether a row has nothing but a label, and perhaps the names of a pair."""
    if len(row) == 3:  # names may be numbers, but a score has a fraction
        return not _has_fraction(_without(row, label_place)[-1])
    return len(row) == 1


def _without(row: list[str], place: int) -> list[str]:
    return row[:place] + row[place + 1 :]


def _moved_last(row: list[str], place: int) -> list[str]:
    return _without(row, place) + row[place : place + 1]  # a row may be too short to have it


def _has_fraction(text: str) -> bool:
    return bool(re.fullmatch(r"(?i)[-+]?\d*[.,]\d+(e[-+]?\d+)?", text))


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"(?i)[-+]?([\d.,]+(e[-+]?\d+)?|nan|inf)", text))


def _label_place(columns: Sequence[set[str]]) -> int | None:
    """Return the column that says whether each trial is genuine, given each one's values."""
    places = [
        place
        for place, values in enumerate(columns)
        if values <= _LABELS and values & _GENUINE_LABELS and values & _IMPOSTOR_LABELS
    ]
    in_words = [place for place in places if not any(map(_is_number, columns[place]))]
    if len(in_words) == 1:
        return in_words[0]
    # In bob's five columns, 0 and 1 may number templates.
    return places[0] if len(places) == 1 and len(columns) in (2, 4) else None


def _unknown_layout(path: Path, first: Sequence[str], widths: set[int]) -> EcgbioError:
    missing = _missing_columns(first)
    excerpt = "".join(filter(str.isprintable, ", ".join(first)))[:120]
    remedy = ""
    if widths == {1}:
        remedy = ". Give a bare list beside its other half, as x-genuine.txt x-impostor.txt"
    elif widths == {3}:
        remedy = (
            ". Join Kaldi's trials and scores, if they are in one order, with: "
            "paste TRIALS SCORES | awk '{print $1, $2, $3, $6}' > joined.txt"
        )
    return EcgbioError(
        f"{path} has no column {', '.join(missing)}; its first line has {excerpt!r}. "
        f"{_LAYOUTS}{remedy}"
    )


def _labelled_trials(rows: _FieldsByLine, label_place: int) -> Iterator[Line]:
    """Yield trials whose last field but for the label is the score. They may start with a pair."""
    is_genuine = {
        number: row[label_place].lower() in _GENUINE_LABELS for number, row in rows.items()
    }
    trials = {number: _without(row, label_place) for number, row in rows.items()}
    if _start_with_pairs(trials, is_genuine):
        first = next(iter(trials.values()))
        if len(first) > _PAIR_AND_SCORE:
            log.warning("of each line, only the first two names, the label and the score are used")
        yield from _labelled_pairs(trials, is_genuine)
        return
    for number, trial in trials.items():
        owner = GENUINE if is_genuine[number] else IMPOSTOR
        yield Line(number, probe="", owner=owner, subject=GENUINE, score=trial[-1])


def _start_with_pairs(trials: _FieldsByLine, is_genuine: dict[int, bool]) -> bool:
    """Tell whether the first two fields name what was compared, as `p00 bonafide` does not."""
    if any(len(trial) < _PAIR_AND_SCORE for trial in trials.values()):
        return False
    genuine = {tuple(trial[:2]) for number, trial in trials.items() if is_genuine[number]}
    impostor = {tuple(trial[:2]) for number, trial in trials.items() if not is_genuine[number]}
    are_mostly_distinct = len(genuine | impostor) > len(trials) / 2
    return are_mostly_distinct and genuine.isdisjoint(impostor)


def _labelled_pairs(trials: _FieldsByLine, is_genuine: dict[int, bool]) -> Iterator[Line]:
    """Yield trials that name only recordings. Those that genuine trials link are one person's."""
    from scipy.cluster.hierarchy import DisjointSet

    people = DisjointSet(name for trial in trials.values() for name in trial[:2])
    for number, (enrolled, probe, *_) in trials.items():
        if is_genuine[number]:
            people.merge(enrolled, probe)
    for number, (enrolled, probe, *_, score) in trials.items():
        owner, subject = people[probe], people[enrolled]
        if owner == subject and not is_genuine[number]:  # the file's own label decides
            probe = owner = f"{probe} as an impostor"
        yield Line(number, probe, owner, subject, score, template=enrolled)


def impostor_list(genuine: Path, others: Sequence[Path]) -> Path | None:
    """Return the file whose name differs from this one's as "impostor" does from "genuine"."""
    name = genuine.name.lower()
    impostor_names = {name.replace(word, twin) for word, twin in _LIST_WORDS if word in name}
    for path in others:
        if path.name.lower() in impostor_names and path.parent == genuine.parent:
            return path
    return None


def listed_scores(path: Path) -> list[float]:
    """Return the last number of each line, as pyeer does."""
    rows, _ = _rows(path)
    scores = []
    for number, row in rows.items():
        is_title = row[-1].lower() in _NAMES["score"]
        if not is_title:
            scores.append(number_in(row[-1], "score", path, number))
    return scores
