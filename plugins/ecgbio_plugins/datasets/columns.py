"""The columns of a manifest, and noticing one that was meant to be another."""

import difflib
import re
from collections.abc import Sequence

COLUMNS = ("path", "subject", "date", "fs", "lead", "unit", "record")
"""The columns that become an entry's fields. All others become its attributes."""

# `condition` is an attribute, but training reads it, so its spelling matters too.
_MEANINGFUL = (*COLUMNS, "condition")
_OTHER_NAMES = {
    "date": r"day|datum|datetime|timestamp|recorded",
    "fs": r"hz|sfreq|freq(uency)?|(s|sampl(e|ing))?rate|sampl(e|ing)freq(uency)?",
    "lead": r"channel",
}
_ALIKE = 0.75  # The likeness of two four-letter words that differ in one letter.


def meant_as(name: str, header: Sequence[str]) -> str | None:
    """Return the column that `name` resembles, if the header lacks that column."""
    if name in _MEANINGFUL:
        return None
    words = re.findall(r"[a-z]+", name)
    letters = "".join(words)
    without_unit = letters.removesuffix("hz") or letters
    plainly_meant = [
        column
        for column in _MEANINGFUL
        if column in words
        or sorted(letters) == sorted(column)  # letters were swapped
        or re.fullmatch(_OTHER_NAMES.get(column, column), without_unit)
    ]
    meant = plainly_meant or difflib.get_close_matches(letters, _MEANINGFUL, n=1, cutoff=_ALIKE)
    return next((column for column in meant if column not in header), None)
