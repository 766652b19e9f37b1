"""The distance to each subject's nearest row, among many rows, by matrix products."""

from itertools import pairwise

import numpy as np
import scipy

from ecgbio import Array

# Probe rows and enrolled rows in one product: its result then stays in the processor's cache.
_PROBE_ROWS = 256
_BLOCK_ROWS = 4096
# Rounding moves a squared distance by a few units in the last place of the rows' squared lengths.
# A subject within this many such units of the best may be the true best.
_DOUBT = 256
_DISTANCES_AT_ONCE = 4_000_000


class NeighbourSearch:
    """Enrolled rows, laid out so that matrix products give their Euclidean distances.

    The squared distance from a probe row p to an enrolled row r is |p|² - 2 p·r + |r|², which is
    the product of (p, |p|², 1) and (-2r, 1, |r|²). That loses digits of small distances and can
    split a tie, so the subjects at or near a row's best are measured again directly.

    Args:
        rows: Shape (n_rows, n_features), in order of subject.
        starts: Where each subject's rows start.
        precision: The type of the products. `np.float32` is twice as fast as `np.float64`.
    """

    def __init__(self, rows: Array, starts: Array, precision: type[np.floating]) -> None:
        self._rows, self._bounds = rows, np.append(starts, len(rows))
        self._precision = precision
        # Short rows lose the fewest digits, and rows of about unit size cannot overflow.
        self._centre = np.median(rows, axis=0)
        self._scale = float(np.abs(rows - self._centre).mean()) or 1.0

        # A block holds subjects with equally many rows: everybody's first row, then everybody's
        # second, and so on. Their nearest rows are then a minimum over whole slices.
        counts = np.diff(self._bounds)
        self._blocks: list[tuple[int, Array]] = []
        order = []
        for count in np.unique(counts).tolist():
            alike = np.flatnonzero(counts == count)
            step = max(_BLOCK_ROWS // count, 1)
            for first, last in pairwise(range(0, len(alike) + step, step)):
                subjects = alike[first:last]
                row_numbers = starts[subjects] + np.arange(count)[:, None]
                self._blocks.append((count, self._enrolled_terms(rows[row_numbers.ravel()])))
                order.append(subjects)
        self._place_of_subject = np.argsort(np.concatenate(order))

    def distances(self, probes: Array) -> Array:
        """Return each row's distance to each subject's nearest row: shape (n_rows, n_subjects)."""
        n_subjects = len(self._place_of_subject)
        nearest = np.empty((len(probes), n_subjects))
        step = min(_DISTANCES_AT_ONCE // n_subjects + 1, _PROBE_ROWS)
        for start in range(0, len(probes), step):
            self._measure(probes[start : start + step], out=nearest[start : start + step])
        return nearest

    def _shortened(self, rows: Array) -> tuple[Array, Array]:
        """Return rows around the centre in units of the scale, and their squared lengths."""
        rows = (rows - self._centre) / self._scale
        return rows, np.einsum("ij,ij->i", rows, rows)

    def _enrolled_terms(self, rows: Array) -> Array:
        """Return (-2r, 1, |r|²) as a column for each enrolled row."""
        shortened, lengths = self._shortened(rows)
        terms = np.column_stack([-2 * shortened, np.ones_like(lengths), lengths])
        return np.ascontiguousarray(terms.T, self._precision)

    def _nearest_squares(self, probe_terms: Array) -> Array:
        """Return the squared distance from each probe row to each subject's nearest row."""
        by_block = [
            (probe_terms @ enrolled_terms).reshape(len(probe_terms), count, -1).min(axis=1)
            for count, enrolled_terms in self._blocks
        ]
        return np.hstack(by_block).take(self._place_of_subject, axis=1)

    def _measure(self, probes: Array, out: Array) -> None:
        """Write the `distances` of a few probe rows into `out`."""
        shortened, lengths = self._shortened(probes)
        terms = np.column_stack([shortened, lengths, np.ones_like(lengths)]).astype(self._precision)
        squares = self._nearest_squares(terms)

        best = squares.min(axis=1)
        doubt = _DOUBT * np.finfo(self._precision).eps * (lengths + np.abs(best))
        contenders = np.flatnonzero(squares <= (best + doubt).astype(self._precision)[:, None])
        # Only contenders can have been rounded below zero, and they are measured again.
        squares.flat[contenders] = 0
        np.multiply(np.sqrt(squares, out=squares), self._scale, out=out, dtype=float)
        for row, subject in zip(*np.unravel_index(contenders, squares.shape), strict=True):
            enrolled = self._rows[self._bounds[subject] : self._bounds[subject + 1]]
            out[row, subject] = scipy.spatial.distance.cdist(probes[row : row + 1], enrolled).min()
