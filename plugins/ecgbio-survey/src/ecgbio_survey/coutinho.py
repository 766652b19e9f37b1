"""Coutinho et al. 2010: beats as strings, compared by Ziv-Merhav cross parsing."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

import ecgbio

_SYMBOL_BITS = 8
_MOST_LEVELS = 2**_SYMBOL_BITS
_LONGEST_PHRASE = 8  # so many symbols fit one integer of 64 bits
_STRANGER_ROWS = 200  # the most enrolled rows on which `relative` measures the usual cost
_UNKNOWN_SYMBOL_COST = 2  # in phrases

# The sorted phrases of one length, then the `indices` and `indptr` of a sparse matrix with a row
# for each phrase and a column for each subject. Galleries store it, so it stays a plain tuple.
_Table = tuple[ecgbio.Array, ecgbio.Array, ecgbio.Array]


def _phrases(symbols: ecgbio.Array) -> Iterator[ecgbio.Array]:
    """Yield, for each length from 1, the phrase at each place of each row as one integer."""
    phrases = symbols
    for length in range(1, min(_LONGEST_PHRASE, symbols.shape[1]) + 1):
        yield phrases
        next_symbols = symbols[:, length:]
        phrases = (phrases[:, :-1] << np.uint64(_SYMBOL_BITS)) | next_symbols


@dataclass
class ZivMerhav(ecgbio.Classifier):
    """Minus how many phrases of a subject's enrolled rows it takes to spell a row.

    A phrase has at most 8 symbols.

    Args:
        levels: How many symbols the values are quantised to, uniformly. At most 256.
        relative: Whether to count only the phrases saved, compared with spelling other people's
            enrolled rows. Without this, whoever enrolled the most beats spells everybody best.

    Attributes:
        low_: The lowest enrolled value.
        range_: The distance from that to the highest.
        n_subjects_: How many subjects there are.
        tables_: For each length, the known phrases and a sparse table of who has each.
        usual_: With `relative`, each subject's mean cost of other people's rows. Otherwise 0.
    """

    levels: int = 256
    relative: bool = False

    def __post_init__(self) -> None:
        if not 2 <= self.levels <= _MOST_LEVELS:
            raise ValueError(f"levels must be from 2 to {_MOST_LEVELS}, not {self.levels}")

    def _symbols(self, values: ecgbio.Array) -> ecgbio.Array:
        scaled = (values - self.low_) / self.range_ * self.levels
        return np.clip(scaled, 0, self.levels - 1).astype(np.uint64)

    def fit(self, values: ecgbio.Array, labels: ecgbio.Array) -> None:
        self.low_ = float(values.min())
        self.range_ = float(np.ptp(values)) or 1.0
        self.n_subjects_ = int(labels.max()) + 1
        self.tables_ = [_table(phrases, labels) for phrases in _phrases(self._symbols(values))]
        self.usual_ = np.zeros(self.n_subjects_)
        if self.relative:
            step = len(values) // _STRANGER_ROWS + 1
            is_stranger = labels[::step, None] != np.arange(self.n_subjects_)
            costs = self._cost(values[::step])
            n_strangers = np.maximum(is_stranger.sum(axis=0), 1)
            self.usual_ = (costs * is_stranger).sum(axis=0) / n_strangers

    def score(self, values: ecgbio.Array) -> ecgbio.Array:
        return self.usual_ - self._cost(values)

    def _cost(self, values: ecgbio.Array) -> ecgbio.Array:
        """Return the phrases per symbol that each subject needs to spell each row."""
        n_rows, width = values.shape
        longest = self._longest_phrases(values)
        # Parse greedily, for all rows and subjects at once.
        place = np.zeros((n_rows, 1, self.n_subjects_), int)
        cost = np.zeros_like(place)
        while (unfinished := place < width).any():
            length = np.take_along_axis(longest, place, axis=1)
            cost += unfinished * np.where(length == 0, _UNKNOWN_SYMBOL_COST, 1)
            place += unfinished * np.maximum(length, 1)
        return cost[:, 0] / width

    def _longest_phrases(self, values: ecgbio.Array) -> ecgbio.Array:
        """Return the length of each subject's longest phrase that starts at each place of each row.

        The shape is (n_rows, width + 1, n_subjects). A finished parse waits at the extra place.
        """
        n_rows, width = values.shape
        longest = np.zeros((n_rows, width + 1, self.n_subjects_), np.int8)
        # Whoever has a phrase also has its beginnings, so counting the matches gives the longest.
        for phrases, table in zip(_phrases(self._symbols(values)), self.tables_, strict=True):
            n_places = phrases.shape[1]
            has_phrase = _look_up(table, phrases.ravel(), self.n_subjects_)
            longest[:, :n_places] += has_phrase.reshape(n_rows, n_places, -1)
        return longest


def _table(phrases: ecgbio.Array, labels: ecgbio.Array) -> _Table:
    """Return the table of who has which phrase, from all the phrases of one length."""
    known, table_rows = np.unique(phrases.ravel(), return_inverse=True)
    subjects = np.repeat(labels, phrases.shape[1])
    owners = csr_array((np.ones(phrases.size, bool), (table_rows, subjects)))
    return known, owners.indices, owners.indptr


def _look_up(table: _Table, phrases: ecgbio.Array, n_subjects: int) -> ecgbio.Array:
    """Tell which subjects have each phrase, shape (n_phrases, n_subjects)."""
    known, indices, indptr = table
    flags = np.ones(len(indices), bool)
    owners = csr_array((flags, indices, indptr), shape=(len(known), n_subjects))
    table_rows = np.minimum(np.searchsorted(known, phrases), len(known) - 1)
    is_known = known[table_rows] == phrases
    return owners[table_rows].toarray() & is_known[:, None]
