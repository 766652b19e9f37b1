"""The interface of a classifier that brings its own impostors."""

from abc import ABC, abstractmethod

from ecgbio._types.features import Array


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
