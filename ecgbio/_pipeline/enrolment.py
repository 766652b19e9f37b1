"""The features of many labelled recordings, stacked so that a million of them stay compact."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgbio._types.errors import EcgbioError
from ecgbio._types.features import Array, Features

Template = tuple[Features, ...]
"""One recording's features: a `Features` for each extractor of its pipeline."""


@dataclass(frozen=True)
class Enrolment:
    """The features of some people's recordings, sorted by subject.

    Attributes:
        rows: For each extractor, the rows of all recordings.
        bounds: For each extractor, where each recording's rows start, and where the last end.
        labels: Each recording's subject, as an index into `subjects`.
        subjects: The subjects' names, sorted.
    """

    rows: Sequence[Features]
    bounds: Sequence[Array]
    labels: Array
    subjects: Sequence[str]

    @classmethod
    def of(cls, templates: Sequence[Template], subjects: Sequence[str]) -> "Enrolment":
        """Stack recordings' templates. `subjects` says whose each one is."""
        names = sorted(set(subjects))
        label_of = {name: label for label, name in enumerate(names)}
        labels = np.array([label_of[subject] for subject in subjects])
        order = np.argsort(labels, kind="stable")
        sorted_templates = [templates[index] for index in order]
        rows, bounds = [], []
        for parts in zip(*sorted_templates, strict=True):  # one extractor's part of each template
            check_widths({part.values.shape[1] for part in parts})
            values = np.concatenate([part.values for part in parts])
            spans_s = np.concatenate([part.spans_s for part in parts])
            rows.append(Features(values, spans_s))
            bounds.append(np.cumsum([0, *map(len, parts)]))
        return cls(rows, bounds, labels[order], names)

    def __len__(self) -> int:
        return len(self.labels)

    def template(self, index: int) -> Template:
        """Return the template of one recording."""
        pairs = zip(self.rows, self.bounds, strict=True)
        return tuple(rows[bounds[index] : bounds[index + 1]] for rows, bounds in pairs)

    def only(self, labels: Sequence[int] | Array) -> "Enrolment":
        """Keep some subjects, and label them from 0."""
        return self.keeping(np.isin(self.labels, labels))

    def keeping(self, is_kept: Array) -> "Enrolment":
        """Keep the recordings that a mask marks, and label their subjects from 0."""
        rows, bounds = [], []
        for features, old_bounds in zip(self.rows, self.bounds, strict=True):
            lengths = np.diff(old_bounds)
            rows.append(features[np.repeat(is_kept, lengths)])
            bounds.append(np.concatenate([[0], np.cumsum(lengths[is_kept])]))
        old_labels, labels = np.unique(self.labels[is_kept], return_inverse=True)
        return Enrolment(rows, bounds, labels, [self.subjects[label] for label in old_labels])


def check_widths(widths: set[int]) -> None:
    """Refuse features that cannot be compared."""
    if len(widths) > 1:
        raise EcgbioError(
            f"recordings gave different numbers of features ({min(widths)} and {max(widths)}); "
            "if their rates differ, add `resample` to the spec's preprocess list"
        )
