"""A pipeline's results on the tasks, as scorecard.json and the registry keep them."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from ecgbio._plugins.records import Rate, Record, read_record

CARDS_FILE = "scorecard.json"
CARDS_FOLDER = "scorecards"
METRICS = ("rank1", "stranger_eer")
_ROUNDING = 1e-3  # how far a rate may be from the sum of its rounded parts


class Figure(Record):
    """A rate on one task.

    Attributes:
        value: The rate.
        ci: Its 95% interval.
        by_person: Each person's part in it, in the order of their sorted names. The parts add up
            to the rate times the probes. They allow paired tests without running anything again.
    """

    value: Rate
    ci: list[Rate] | None = None
    by_person: list[float] = Field(default_factory=list)


class TaskResult(Record):
    """One pipeline on one task.

    Attributes:
        rank1, stranger_eer: Its figures.
        probes: How many probes each person has. It is empty if the pipeline failed.
        failed_to_acquire: The probes that it refused. They count as errors.
        probe_ms: The mean time from a probe's signal to its scores.
        template_values: How many numbers one enrolled recording gives, on average.
        error: Why it failed. Every probe then counts as an error.
        warnings: What qualifies its figures.
    """

    rank1: Figure
    stranger_eer: Figure
    probes: list[int] = Field(default_factory=list)
    failed_to_acquire: int = 0
    probe_ms: float | None = None
    template_values: int | None = None
    error: str = ""
    warnings: list[str] = Field(default_factory=list)

    @classmethod
    def failed(cls, error: str) -> Self:
        """Return the result of a pipeline that recognised nobody, for this reason."""
        return cls(rank1=Figure(value=0), stranger_eer=Figure(value=1), error=error)

    def figure(self, metric: str) -> Figure:
        """Return one of `METRICS`."""
        return self.rank1 if metric == "rank1" else self.stranger_eer

    @model_validator(mode="after")
    def _parts_add_up(self) -> Self:
        for metric in METRICS:
            figure = self.figure(metric)
            if not figure.by_person:
                continue
            if len(figure.by_person) != len(self.probes) or not any(self.probes):
                raise ValueError(f"{metric} has other people than `probes`")
            if abs(sum(figure.by_person) / sum(self.probes) - figure.value) > _ROUNDING:
                raise ValueError(f"{metric} is not the sum of its people's parts")
        return self


class Card(Record):
    """One pipeline's scorecard. In a registry it is scorecards/PIPELINE.json.

    Attributes:
        format: The layout of this record.
        tasks_version: The version of the tasks.
        pipeline: Its name.
        package: Who published it. A scorecard outside a registry has none.
        spec: The resolved spec, before any training.
        back_end: What was chosen for a bare extractor, in words.
        trained_on: The data sets that it is known to have learned from.
        has_unknown_weights: Whether it brings weights that name no training data.
        versions: The versions of ecgbio and of the libraries that ran it.
        tasks: Its result on each task on which it is ranked.
        unranked: Why it is not ranked, for each of the other tasks.
    """

    format: Literal[1]
    tasks_version: int
    pipeline: str
    package: str = ""
    spec: dict[str, Any]
    back_end: str = ""
    trained_on: list[str] = Field(default_factory=list)
    has_unknown_weights: bool = False
    versions: dict[str, str]
    tasks: dict[str, TaskResult] = Field(default_factory=dict)
    unranked: dict[str, str] = Field(default_factory=dict)


class CardsFile(Record):
    """scorecard.json: the scorecards of one run."""

    format: Literal[1]
    cards: list[Card]


def as_json(record: Record) -> str:
    """Return a record as indented JSON, with each list of numbers on one line."""
    text = json.dumps(record.model_dump(mode="json", exclude_defaults=True), indent=1)
    numbers = r"\[\n[-+.,e\d\s]*\]"  # JSON writes a line break inside a text as \\n
    return re.sub(numbers, lambda match: "".join(match.group().split()), text) + "\n"


def cards_in(registry: Path, tasks_version: int) -> Sequence[Card]:
    """Return a registry's scorecards for one version of the tasks."""
    cards = [read_record(Card, path) for path in sorted((registry / CARDS_FOLDER).glob("*.json"))]
    return [card for card in cards if card.tasks_version == tasks_version]
