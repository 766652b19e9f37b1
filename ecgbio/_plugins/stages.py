"""The interfaces that plugins implement.

A stage is a dataclass whose fields are its parameters. What it learns goes in attributes that end
in an underscore. A field named `seed` gets the run's seed unless the spec sets it.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ecgbio._plugins.discovery import catalog
from ecgbio._types.errors import describe, log
from ecgbio._types.features import Array, Features, Scores
from ecgbio._types.recording import Recording


class Stage:
    """What all stages share."""

    @property
    def version(self) -> str:
        """Change this when the output changes, so that stored features are never mixed with new."""
        return "1"

    @property
    def trained_on(self) -> Sequence[str]:
        """The data sets that shipped weights or statistics were computed from."""
        return ()


class Reader(Stage, ABC):
    """Reads one kind of file."""

    _stage_kind = "reader"

    suffixes: ClassVar[tuple[str, ...]] = ()
    """Endings that mark a recording when a folder is listed. Single files are judged by content."""
    last_resort: ClassVar[bool] = False
    """Whether to be asked only when no other reader wants the file."""

    @staticmethod
    def known_suffixes() -> set[str]:
        """Return the `suffixes` of all installed readers, for a source that lists a folder."""
        return {suffix for reader in readers() for suffix in reader.suffixes}

    @abstractmethod
    def accepts(self, path: Path, head: bytes) -> bool:
        """Tell whether this reader knows a file.

        Args:
            path: The file as the user named it.
            head: Its first 4,096 bytes, or none if there is no such file.
        """

    @abstractmethod
    def read(self, path: Path, fs: float | None, lead: str | None, record: int | None) -> Recording:
        """Read a file, or raise `EcgbioError` with the reason.

        Args:
            path: A file that `accepts` accepted.
            fs: The user's sampling rate in Hz, which serves if the file states none.
            lead: The lead that the user asked for, by name or by number from 1.
            record: Which recording the user asked for, from 1, if the file holds several.
        """


def readers() -> list[Reader]:
    """Return the readers that load, in the order that they are asked: third parties' first."""
    working = []
    for name in reversed(catalog().names["reader"]):
        try:
            working.append(catalog().load("reader", name)())
        except Exception as error:
            log.warning("leaving out the reader %s: %s", name, describe(error))
    return sorted(working, key=lambda reader: reader.last_resort)


class Preprocessor(Stage, ABC):
    """Filters, resamples or marks a recording."""

    _stage_kind = "preprocessor"

    @abstractmethod
    def process(self, recording: Recording) -> Recording:
        """Return a changed copy, made with `recording.replace`, or raise `UnusableSignal`.

        Args:
            recording: The signal as the steps before this one left it.
        """


@dataclass(frozen=True)
class Calibration:
    """What a pretrained extractor knows about strangers.

    It is used only when a spec is that extractor and `classifier`, and nothing else.

    Attributes:
        classifier: The name of the classifier that the scores came from.
        thresholds: The score that strangers reach at each false match rate.
        strangers: Rows of people kept out of training, shape (n_people, n_features).
        rarest_measured: The thresholds of rarer rates are extrapolated, and a gallery warns when
            it uses one. By default, all were measured.
    """

    classifier: str
    thresholds: Mapping[float, float]
    strangers: Array
    rarest_measured: float = 0.0


class Extractor(Stage, ABC):
    """Turns a recording into rows of features.

    To learn from the enrolled people, also override `fit` and `transform`. They work on the rows
    of `extract`, so that a gallery can refit without keeping any recording. To learn from
    other people beforehand, also subclass `Trainable`.
    """

    _stage_kind = "extractor"

    @abstractmethod
    def extract(self, recording: Recording) -> Features:
        """Return one row per beat, window or segment, or raise `UnusableSignal`.

        Args:
            recording: The signal after the gate and the spec's preprocessors.
        """

    def fit(self, values: Array, labels: Array) -> None:
        """Learn from the enrolled people.

        Args:
            values: The rows of all enrolled recordings, shape (n_rows, n_features).
            labels: Each row's subject, from 0 to n_subjects - 1, shape (n_rows,).
        """

    def transform(self, values: Array) -> Array:
        """Apply what `fit` learned, row by row.

        Args:
            values: Rows from `extract`, shape (n_rows, n_features).
        """
        return values

    @property
    def calibration(self) -> Calibration | None:
        """Thresholds that ship with a pretrained model."""
        return None


class Projection(Stage, ABC):
    """Rescales, reduces or selects features before the classifier."""

    _stage_kind = "projection"

    evens_scales: ClassVar[bool] = False
    """True if a feature's scale makes no difference to it, so that joined features may differ."""

    @abstractmethod
    def fit(self, values: Array, labels: Array) -> None:
        """Learn from the enrolled people.

        Args:
            values: The rows of all enrolled recordings, shape (n_rows, n_features).
            labels: Each row's subject, from 0 to n_subjects - 1, shape (n_rows,).
        """

    @abstractmethod
    def transform(self, values: Array) -> Array:
        """Return the projected rows, shape (n_rows, n_new_features).

        Args:
            values: Enrolled rows or a probe's, shape (n_rows, n_features).
        """


class Classifier(Stage, ABC):
    """Scores rows against each enrolled subject."""

    _stage_kind = "classifier"

    learns: ClassVar[bool] = True
    """False if `fit` only arranges templates, so that a gallery gains nothing by storing it."""
    evens_scales: ClassVar[bool] = False
    """True if a feature's scale makes no difference to it, so that joined features may differ."""

    def fit_background(self, values: Array, labels: Array) -> None:
        """Override this to see a background population. If there is one, it comes before `fit`.

        Args:
            values: Rows of people who are not enrolled, shape (n_rows, n_features).
            labels: Each row's person, numbered from 0, shape (n_rows,).
        """

    @abstractmethod
    def fit(self, values: Array, labels: Array) -> None:
        """Learn from the enrolled people.

        Args:
            values: The rows of all enrolled recordings, shape (n_rows, n_features).
            labels: Each row's subject, from 0 to n_subjects - 1, shape (n_rows,).
        """

    @abstractmethod
    def score(self, values: Array) -> Array:
        """Return scores of shape (n_rows, n_subjects). Higher must mean more alike.

        Args:
            values: The rows of one probe, shape (n_rows, n_features).
        """


class Branch(ABC):
    """A fitted branch, as a fuser sees it."""

    @abstractmethod
    def score(self, probe: Any) -> Scores:
        """Score a probe against every subject of this branch.

        Args:
            probe: The object that the fuser's `fuse` was given.
        """

    @abstractmethod
    def refit(self, subjects: Iterable[int]) -> "Branch":
        """Return this branch fitted on some subjects only. A repeated call costs nothing.

        Args:
            subjects: Their columns in the scores. The new branch has them in ascending order.
        """

    @abstractmethod
    def impostor_scores(self) -> Array:
        """Return a sample of row scores of enrolment and background data against other people."""

    def typical_scores(self) -> Array:
        """Return a sample of row scores that shows how much they vary from person to person.

        These are the impostor scores. With under five known people, who may have none, they are
        the scores of those people and of simulated strangers.
        """
        return self.impostor_scores()

    def sample_totals(self) -> Array:
        """Return a sample of known recordings' totals against every subject, to show their scale.

        A recording's own subject is included, since a stranger's votes also go to somebody. The
        sample is empty if a total is only the mean of its rows, and so has their scale.
        """
        return np.empty(0)


class Fuser(Stage):
    """Combines branches. Override `fuse` to combine their scores, or `join` for their features."""

    _stage_kind = "fuser"

    trains_on_scores: ClassVar[bool] = False
    """True if it is `Trainable`, and its `train` wants a list of `TrainingTrial` and not rows."""

    def check(self, n_branches: int) -> None:
        """Raise `ValueError` if the branches cannot be fused.

        Args:
            n_branches: How many the spec gives.
        """

    def fit(self, branches: Sequence[Branch]) -> None:
        """Learn what `fuse` needs, such as the scale of each branch's scores.

        Args:
            branches: The branches, already fitted on the enrolled people.
        """

    def fuse(self, branches: Sequence[Branch], probe: Any) -> Scores:
        """Score a probe against every subject.

        Args:
            branches: The fitted branches, in the order of the spec.
            probe: What to pass to each branch's `score`.
        """
        raise NotImplementedError

    def join(self, features: Sequence[Features]) -> Features:
        """Combine one recording's features, for the classifier beside `fuse` in the spec.

        Args:
            features: The projected rows of each branch, in the order of the spec.
        """
        raise NotImplementedError


def overrides(stage: type, base: type, method: str) -> bool:
    """Tell whether a stage's class has its own version of a method."""
    return getattr(stage, method) is not getattr(base, method)


class RowByRow:
    """A mix-in for a classifier whose score of a row does not depend on the other rows of the call.

    A classifier is normally called with the rows of one recording. In a large study, one that makes
    this promise gets the rows of many, so that it can use one matrix product for all of them.
    """


def scores_row_by_row(classifier: type) -> bool:
    """Tell whether the promise was made for this `score`, and not for one that it overrides."""
    for base in classifier.__mro__:
        if RowByRow in base.__bases__:
            return True
        if "score" in vars(base):
            break
    return False


class KnowsStrangers(ABC):
    """A mix-in for a classifier that can tell how people who are never enrolled would score.

    A gallery sets its thresholds on those scores when it has too few people of its own, as when a
    card or a phone has a single user.
    """

    @abstractmethod
    def stranger_scores(self) -> Array | None:
        """Return shape (n_strangers, n_subjects), or None if no strangers are known.

        It is called after `fit`. Each row stands for one impostor's attempt, on the scale of
        `score`.
        """


class StreamingReader(ABC):
    """A mix-in for a `Reader` that can go through a file without holding all of it.

    `ecgbio monitor` then needs the same memory however long the file is. Without the mix-in, the
    file is read whole.
    """

    @abstractmethod
    def stream(
        self, path: Path, fs: float | None, lead: str | None, record: int | None
    ) -> Iterator[Recording]:
        """Yield consecutive chunks of any length, all with the same rate, leads and unit.

        Args:
            path: A file that the reader accepts.
            fs: The user's sampling rate in Hz, which serves if the file states none.
            lead: The user's choice of lead, by name or by number from 1.
            record: The user's choice, from 1, in a file that holds several recordings.
        """
