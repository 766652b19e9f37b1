"""Long tables, in which a column says which recording, person or lead each sample belongs to."""

import re
from collections.abc import Sequence

from ecgbio import EcgbioError
from ecgbio_plugins.readers.assembly import choose_record

_NUMBER = r"(id|uuid|key|no|nr|num|number|name|index|idx)"
_PERSON = r"(subj(ect)?|person|patient|participant|proband|user|volunteer|individual)"
_RECORDING = r"(rec(ord(ing)?)?|exam|study|session|visit|file|lead|channel)"
_PART_OF_TITLE = r"(ecg|ekg|measurement|reading|signal|strip|trace|device|sensor)"
_FEWEST_ROWS_FOR_EACH_VALUE = {
    rf"{_PERSON}|.*{_PERSON}{_NUMBER}|[ps]id": 2,
    rf"{_RECORDING}|.*({_RECORDING}|{_PART_OF_TITLE}){_NUMBER}": 100,
    r"id|uuid|name": 600,
}
"""How many rows a value must span to be a label, by the title in lower case and without marks.

A vaguer title needs more rows, since its column may as well number rows or packets.
"""

Label = tuple[str, ...]
"""One row's cells in the columns that tell recordings apart."""


def is_label_title(title: str) -> bool:
    """Tell whether a column of this title may tell recordings apart."""
    return _fewest_rows(title) is not None


def labels_recordings(title: str, first_cells: Sequence[str]) -> bool:
    """Tell by its title and by how few values it starts with whether a column holds labels."""
    fewest = _fewest_rows(title)
    if fewest is None or not first_cells or not first_cells[0]:
        return False
    return len(set(first_cells)) <= 1 + len(first_cells) / fewest


def _fewest_rows(title: str) -> int | None:
    plain = re.sub(r"[\W_]", "", title.lower())
    for pattern, fewest in _FEWEST_ROWS_FOR_EACH_VALUE.items():
        if re.fullmatch(pattern, plain):
            return fewest
    return None


def choose_label(labels: Sequence[Label], titles: Sequence[str], record: int | None) -> Label:
    """Return the label that --record names, counting them in the order of their first rows."""
    if record is None:
        raise EcgbioError(f"{held_recordings(labels, titles)}; choose one with --record, from 1")
    return labels[choose_record(len(labels), record)]


def held_recordings(labels: Sequence[Label], titles: Sequence[str]) -> str:
    """Say what a long table holds. It leaves out the labels, which may be patients' names."""
    columns = " and ".join(map(repr, titles))
    return f"the table holds {len(labels)} recordings, told apart by {columns}"
