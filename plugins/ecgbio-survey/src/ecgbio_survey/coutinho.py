"""Coutinho et al. 2010: beats as strings, compared by Ziv-Merhav cross parsing."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

import ecgbio

_LONGEST = 8  # symbols of 8 bits that fit one integer


def _phrases(symbols: ecgbio.Array) -> Iterator[ecgbio.Array]:
    """Yield, for each length from 1, the phrase at each place of each row as one integer."""
    codes = symbols
    for length in range(1, min(_LONGEST, symbols.shape[1]) + 1):
        yield codes
        codes = codes[:, :-1] << np.uint64(8) | symbols[:, length:]


@dataclass
class ZivMerhav(ecgbio.Classifier):
    """Minus how many phrases of a subject's enrolled rows it takes to spell a row.

    Values are quantised uniformly to `levels` symbols. A phrase has at most 8 of them.
    """

    levels: int = 256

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

    def score(self, values: ecgbio.Array) -> ecgbio.Array:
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
        return -cost[:, 0] / width
