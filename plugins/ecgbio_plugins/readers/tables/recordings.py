"""Finding the recordings of a long table of text, and the rows of one of them."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from ecgbio_plugins.readers import cells
from ecgbio_plugins.readers.long_tables import Label
from ecgbio_plugins.readers.tables.layout import Layout
from ecgbio_plugins.readers.tables.rows import Row, is_comment, last_line


@dataclass
class Recordings:
    """The recordings that some columns tell apart.

    Attributes:
        layout: The layout of the whole table.
        places: The places of the columns that tell the recordings apart.
        labels: Each recording's cells in them, in the order of its first row.
    """

    layout: Layout
    places: Sequence[int]
    labels: list[Label]

    @property
    def titles(self) -> list[str]:
        """The title of each column that tells the recordings apart."""
        return [self.layout.titles.get(place) or f"column {place + 1}" for place in self.places]

    def rows_of(self, wanted: Label, rows: Iterable[Row]) -> list[Row]:
        """Return one recording as a table of its own, under the same headings."""
        labelled = _labelled(rows, self.layout, self.places)
        return [*self.layout.headings, *(row for label, row in labelled if label == wanted)]


def several_recordings(layout: Layout, rows: Iterable[Row]) -> Recordings | None:
    """Return a table's recordings if it has several.

    The rows are read only if the layout has columns that could tell recordings apart.
    """
    places = layout.label_places or layout.places_before_counter
    if not places:
        return None
    first_rows: dict[Label, Row] = {}
    for label, row in _labelled(rows, layout, places):
        first_rows.setdefault(label, row)
    if len(first_rows) < 2:
        return None
    # Without a telling title, only a count that starts again shows a new recording.
    if not layout.label_places and not _start_alike(first_rows.values(), max(places) + 1):
        return None
    return Recordings(layout, places, list(first_rows))


def _start_alike(first_rows: Iterable[Row], counter_place: int) -> bool:
    counts = {cells.number(row[counter_place]) for _, row in first_rows}
    return len(counts) == 1


def _is_sample(cell: str) -> bool:
    value = cells.number(cell)
    return value is not None and not math.isnan(value)


def _labelled(
    rows: Iterable[Row], layout: Layout, places: Sequence[int]
) -> Iterator[tuple[Label, Row]]:
    """Yield each row of samples with its label. An empty cell repeats the one above it."""
    last_heading = last_line(layout.headings)
    headings = [row for _, row in layout.headings]
    signal_place = layout.signals[0].place
    width = 1 + max(*places, signal_place)
    label: Label = ("",) * len(places)
    for line, row in rows:
        if line <= last_heading or row in headings or is_comment(row[0]):
            continue
        if len(row) >= width:
            stated = tuple(
                row[place].strip() or above for place, above in zip(places, label, strict=True)
            )
            # A row without a sample may be a remark, so it starts no recording.
            if stated != label and (not any(label) or _is_sample(row[signal_place])):
                label = stated
        if any(label):
            yield label, (line, row)
