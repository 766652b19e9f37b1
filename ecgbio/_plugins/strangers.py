"""The interface of a classifier that brings its own impostors."""

from abc import ABC, abstractmethod

from ecgbio._types.features import Array


class KnowsStrangers(ABC):
    """A mix-in for a classifier that holds rows of people who are never enrolled.

    A gallery sets its thresholds on those rows when it has too few people of its own, as when a
    card or a phone has a single user.
    """

    @abstractmethod
    def strangers(self) -> Array | None:
        """Return rows as `score` takes them, shape (n_rows, n_features), or None if there are none.

        It is called after `fit`. Each row stands for one impostor's attempt.
        """
