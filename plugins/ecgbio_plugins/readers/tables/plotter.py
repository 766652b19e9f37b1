"""Logs for the Arduino serial plotter, in which each value has its label: `EKG:292,t:5`."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from ecgbio_plugins.readers.tables.rows import ARROW, Row

_LABELLED = re.compile(r"([^\W\d]\w*) *: *(-?\d+(?:\.\d+)?|nan)(?=$|[\s,;])")


def plotter_labels(sample: Sequence[Row]) -> tuple[str, ...]:
    """Return the labels that nine in ten of the first rows have, or none."""
    later = sample[len(sample) // 2 :][:100]
    counts = Counter(tuple(_values(" ".join(row))) for _, row in later)
    for labels, count in counts.items():
        if count > 0.9 * len(later):
            return labels
    return ()


def plotter_rows(lines: Iterable[Row], labels: Sequence[str]) -> Iterator[Row]:
    """Yield a row of titles, and the values from the first whole line on.

    Args:
        lines: The log's lines, each as one cell.
        labels: What `plotter_labels` found.
    """
    has_started = False
    for number, (line,) in lines:
        stamp, _, received = line.rpartition(ARROW)
        values = _values(received)
        if not has_started and all(label in values for label in labels):
            has_started = True
            titles = ["time", *labels] if stamp else list(labels)
            yield 0, titles
        if has_started:
            # A line without a label is a mark for a loose electrode, or text that the parser names.
            cells = [values.get(label, received) for label in labels]
            yield number, [stamp, *cells] if stamp else cells


def _values(line: str) -> dict[str, str]:
    return dict(_LABELLED.findall(line))
