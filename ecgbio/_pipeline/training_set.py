"""The recordings that a pipeline is trained on, and passing them through its steps."""

from array import array
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ecgbio._data.data_sets import DataSet
from ecgbio._data.groups import groups_of
from ecgbio._data.source import Entry, visit_of
from ecgbio._pipeline.extraction import Extraction, Runner
from ecgbio._pipeline.spec import Chain
from ecgbio._plugins.training import Labels
from ecgbio._sameness.landmarks import landmarks
from ecgbio._system.workers import in_order
from ecgbio._types.errors import EcgbioError, UnusableSignal, by_topic, log
from ecgbio._types.features import Array, Features
from ecgbio._types.recording import Recording


@dataclass(frozen=True)
class Example:
    """A training recording.

    Attributes:
        entry: The recording.
        data: The name of its data set.
        person: Its subject's `person_id`.
        group: A number that is equal for people who must stay together.
    """

    entry: Entry
    data: str
    person: int
    group: int


def examples_of(sets: Sequence[DataSet]) -> list[Example]:
    """Return every recording of these data sets. One that two of them list is taken once."""
    groups = groups_of(sets)
    examples: dict[tuple[int, str, str], Example] = {}
    for data in sets:
        for entry in data.entries:
            person = data.person_id(entry)
            example = Example(entry, data.name, person, group=groups.get(person, person))
            examples.setdefault((person, entry.key, _origin_key(entry)), example)
    return list(examples.values())


def _origin_key(entry: Entry) -> str:
    """Return what tells apart two entries of one person that have the same key."""
    if callable(entry.origin):
        return ""
    if isinstance(entry.origin, Recording):
        return str(id(entry.origin))
    return str(entry.origin)


def warnings_for_training(sets: Sequence[DataSet], examples: Iterable[Example]) -> list[str]:
    """Return what each data set has to say about training on these of its recordings."""
    used = {id(example.entry) for example in examples}
    warnings: list[str] = []
    for data in sets:
        entries = [entry for entry in data.entries if id(entry) in used]
        warnings += data.source.warnings_for_training(entries)
    return warnings


def labels_of(examples: Sequence[Example]) -> Labels:
    """Number the people, visits and data sets in the order that they first appear."""
    dates = [example.entry.date for example in examples]
    return Labels(
        people=_numbered([example.person for example in examples]),
        visits=_numbered([(example.person, visit_of(example.entry)) for example in examples]),
        recordings=np.arange(len(examples)),
        sets=_numbered([example.data for example in examples]),
        days=np.array([date.toordinal() if date else np.nan for date in dates]),
        groups=_numbered([example.group for example in examples]),
    )


def _numbered(keys: Sequence[Hashable]) -> Array:
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    return np.array([numbers[key] for key in keys], int)


@dataclass
class ChainOutcome:
    """The outcome of running some chains on one recording.

    Attributes:
        landmarks: The fingerprint of each of its leads, as it was read.
        features: The rows of each chain that ends in an extractor.
        problem: Why the recording is of no use. It is empty for a usable one.
        warnings: What the stages warned of.
    """

    landmarks: Sequence[Iterable[int]] = field(default_factory=list)
    features: list[Features] = field(default_factory=list)
    problem: str = ""
    warnings: list[str] = field(default_factory=list)


def pass_through(
    examples: Sequence[Example],
    chains: Sequence[Chain],
    n_leads: int,
    jobs: int,
    progress: Callable[[int, int], None],
) -> list[ChainOutcome]:
    """Load each recording once, and run the chains on it."""
    runners = [Runner(chain) for chain in chains]
    tasks = [partial(_pass_one, example.entry, runners, n_leads) for example in examples]
    outcomes = in_order(tasks, jobs, progress)
    warnings = []
    for example, outcome in zip(examples, outcomes, strict=True):
        warnings += [(example.entry.key, text) for text in outcome.warnings]
    for warning in by_topic(warnings):
        log.warning("%s", warning)
    return outcomes


def _pass_one(entry: Entry, runners: Sequence[Runner], n_leads: int) -> ChainOutcome:
    try:
        recording = entry.load()
    except (EcgbioError, OSError) as error:
        return ChainOutcome(problem=str(error))
    if len(recording.leads) < n_leads:
        return ChainOutcome(problem=f"{entry.key}: {n_leads} leads are needed")
    extraction = Extraction(recording)
    try:
        outputs = [extraction.run(runner).output for runner in runners]
    except UnusableSignal as error:
        return ChainOutcome(problem=f"{entry.key}: {error}")
    features = [output for output in outputs if isinstance(output, Features)]
    # A set takes several times the memory of an array, and there may be millions.
    marks = [array("Q", landmarks(lead, recording.fs)) for lead in recording.signals]
    return ChainOutcome(marks, features, warnings=extraction.warnings(*runners))


def preprocessed(entry: Entry, runner: Runner) -> Recording:
    """Load a recording, and run a chain of preprocessors on it."""
    recording: Recording = Extraction(entry.load()).run(runner).output
    return recording
