"""Coutinho et al. 2010: beats as strings, compared by Ziv-Merhav cross parsing."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

import ecgbio

_LONGEST = 8  # symbols of 8 bits that fit one integer
_STRANGER_ROWS = 200


def _phrases(symbols: ecgbio.Array) -> Iterator[ecgbio.Array]:
    """Yield, for each length from 1, the phrase at each place of each row as one integer."""
    codes = symbols
    for length in range(1, min(_LONGEST, symbols.shape[1]) + 1):
        yield codes
        codes = codes[:, :-1] << np.uint64(8) | symbols[:, length:]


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
        if not 2 <= self.levels <= 256:
            raise ValueError(f"levels must be from 2 to 256, not {self.levels}")

    def _symbols(self, values: ecgbio.Array) -> ecgbio.Array:
        scaled = (values - self.low_) / self.range_ * self.levels
        return np.clip(scaled, 0, self.levels - 1).astype(np.uint64)

    def fit(self, values: ecgbio.Array, labels: ecgbio.Array) -> None:
        self.low_, self.range_ = float(values.min()), float(np.ptp(values)) or 1.0
        self.n_subjects_ = int(labels.max()) + 1
        self.tables_ = []
        for codes in _phrases(self._symbols(values)):
            known, places = np.unique(codes.ravel(), return_inverse=True)
            owners = csr_array(
                (np.ones(codes.size, bool), (places, np.repeat(labels, codes.shape[1])))
            )
            self.tables_.append((known, owners.indices, owners.indptr))
        self.usual_ = np.zeros(self.n_subjects_)
        if self.relative:
            step = len(values) // _STRANGER_ROWS + 1
            others = labels[::step, None] != np.arange(self.n_subjects_)
            costs = self._cost(values[::step])
            self.usual_ = (costs * others).sum(axis=0) / np.maximum(others.sum(axis=0), 1)

    def score(self, values: ecgbio.Array) -> ecgbio.Array:
        return self.usual_ - self._cost(values)

    def _cost(self, values: ecgbio.Array) -> ecgbio.Array:
        """Return the phrases per symbol that each subject needs to spell each row."""
        n_rows, width = values.shape
        longest = np.zeros((n_rows, width + 1, self.n_subjects_), np.int8)
        for codes, (known, *owners) in zip(
            _phrases(self._symbols(values)), self.tables_, strict=True
        ):
            table = csr_array(
                (np.ones(len(owners[0]), bool), *owners), (len(known), self.n_subjects_)
            )
            places = np.minimum(np.searchsorted(known, codes.ravel()), len(known) - 1)
            has = table[places].toarray() & (known[places] == codes.ravel())[:, None]
            longest[:, : codes.shape[1]] += has.reshape(*codes.shape, -1)
        # Parse greedily, for all rows and subjects at once. An unknown symbol costs two phrases.
        at, cost = np.zeros((2, n_rows, 1, self.n_subjects_), int)
        while (going := at < width).any():
            step = np.take_along_axis(longest, at, axis=1)
            cost += going * (1 + (step == 0))
            at += going * np.maximum(step, 1)
        return cost[:, 0] / width
