"""Error rates from scores, read one probe at a time so that memory stays bounded.

A score at or above a threshold is a match. NaN is a comparison that could not be made: a miss and
a false non-match if genuine, and no trial at all if not.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecgbio._types.errors import EcgbioError, log
from ecgbio._types.features import Array

_THRESHOLDS_PER_PERSON = 400
_SAMPLED_IMPOSTORS = 20_000
_ROUNDING = 1e-9  # so that 100 x 0.29 counts as 29


def _counts(scores: Array, thresholds: Array) -> Array:
    """Count the scores above, then those at or above, each threshold, from the highest down.

    With the genuine scores as thresholds, these are all the corners of the ROC curve.
    """
    ordered = np.sort(scores[~np.isnan(scores)])
    below = np.empty(2 * len(thresholds), int)
    below[::2] = ordered.searchsorted(thresholds, "right")[::-1]
    below[1::2] = ordered.searchsorted(thresholds, "left")[::-1]
    return len(ordered) - below


def curve(
    genuine_counts: Array, n_genuine: Any, impostor_counts: Array, n_impostor: Any
) -> tuple[Array, Array]:
    """Return FMR and FNMR along the last axis, from accepting nothing to accepting all."""
    ends = [(0, 0)] * (genuine_counts.ndim - 1) + [(1, 1)]
    fmr = np.pad(impostor_counts / n_impostor, ends, constant_values=(0, 1))
    accepted = np.pad(genuine_counts / n_genuine, ends)
    accepted[..., -1] = accepted[..., -2]
    return fmr, 1 - accepted


def crossing(fmr: Array, fnmr: Array) -> Array:
    """Return where a curve, with straight lines between its corners, has FMR equal to FNMR."""
    gap = fmr - fnmr
    after = np.argmax(gap >= 0, axis=-1, keepdims=True)
    gap0, gap1, fmr0, fmr1 = (
        np.take_along_axis(a, after + k, axis=-1)[..., 0] for a in (gap, fmr) for k in (-1, 0)
    )
    return fmr0 + (fmr1 - fmr0) * gap0 / (gap0 - gap1)


def equal_error_rate(genuine: ArrayLike, impostor: ArrayLike) -> float:
    """Return the rate at which false matches and false rejections are equally common.

    The ROC curve is drawn with straight lines between its corners. NaN stands for a comparison
    that could not be made, and a warning says how many there were.

    Args:
        genuine: Scores of people against themselves. A NaN counts as a rejection.
        impostor: Scores of people against others. A NaN is left out.
    """
    genuine, impostor = np.asarray(genuine, float).ravel(), np.asarray(impostor, float).ravel()
    n_impostor = np.count_nonzero(~np.isnan(impostor))
    if not len(genuine) or not n_impostor:
        raise EcgbioError("an equal error rate needs both genuine and impostor scores")
    if np.isnan(genuine).any() or n_impostor < len(impostor):
        log.warning(
            "the equal error rate was given NaN: %d of %d genuine scores count as rejections, "
            "and %d of %d impostor scores are left out",
            np.isnan(genuine).sum(),
            len(genuine),
            len(impostor) - n_impostor,
            len(impostor),
        )
    thresholds = np.unique(genuine[~np.isnan(genuine)])
    counts = _counts(genuine, thresholds), _counts(impostor, thresholds)
    return float(crossing(*curve(counts[0], len(genuine), counts[1], n_impostor)))


def scores_needed(rate: float) -> int:
    """Return the fewest impostor scores from which `threshold_for` can keep this rate."""
    return max(math.ceil((1 - _ROUNDING) / rate) - 1, 1)


def resolves(n_scores: int, rate: float) -> bool:
    """Tell whether this many impostor scores give a threshold that keeps the rate."""
    return rate > 0 and n_scores >= scores_needed(rate)


def threshold_for(impostor: Array, rate: float) -> float:
    """Return the lowest threshold that new impostors are expected to reach at most at this rate.

    A new score is equally likely to fall in each of the N + 1 gaps between N known ones, so it
    beats the k-th highest with probability k / (N + 1). With fewer than `scores_needed`, only an
    infinite threshold keeps the rate.
    """
    if not resolves(len(impostor), rate):
        return math.inf
    k = int(np.clip((len(impostor) + 1) * rate + _ROUNDING, 1, len(impostor)))
    return just_above(impostor, k)


def just_above(scores: Array, k: int) -> float:
    """Return the lowest threshold that the k-th highest score does not reach."""
    return float(np.nextafter(np.partition(scores.astype(float), -k)[-k], np.inf))


def errors_allowed(n_trials: int, rate: float) -> int:
    """Return the most errors in this many trials that are no more than the rate."""
    return int(n_trials * rate + _ROUNDING)


class Tally:
    """Everything that results and reports need from one pipeline's scores.

    Args:
        rows: Returns each probe's subject and scores against `subjects`. It is called twice.
        subjects: The enrolled people. A probe of anyone else is a stranger's.
    """

    def __init__(self, rows: Callable[[], Iterable[tuple[str, Array]]], subjects: Sequence[str]):
        column = {subject: index for index, subject in enumerate(subjects)}
        owners, genuine, ranks, stranger_tops = [], [], [], []
        confusions: Counter[tuple[str, str]] = Counter()
        self.n_probes = self.n_failed = 0
        people: dict[str, int] = {}
        for subject, row in rows():
            people.setdefault(subject, len(people))
            failed = bool(np.isnan(row).all())
            self.n_probes += 1
            self.n_failed += failed
            if subject not in column:
                stranger_tops += [] if failed else [np.nanmax(row)]
                continue
            own = row[column[subject]]
            owners.append(people[subject])
            genuine.append(own)
            ranks.append(np.inf if np.isnan(own) else np.count_nonzero(row >= own))
            if 1 < ranks[-1] < np.inf:
                rival = np.nanargmax(np.where(np.arange(len(row)) == column[subject], np.nan, row))
                confusions[subject, subjects[int(rival)]] += 1
        self.people, self.confusions = list(people), dict(confusions)
        self.owners, self.genuine, self.ranks = np.array(owners), np.array(genuine), np.array(ranks)
        self.stranger_tops = np.array(stranger_tops)
        self._count_impostors(rows(), column, people)

    @classmethod
    def restored(cls, attributes: dict[str, Any]) -> "Tally":
        tally = cls.__new__(cls)
        vars(tally).update(attributes)
        return tally

    def _count_impostors(
        self, rows: Iterable[tuple[str, Array]], column: dict[str, int], people: dict[str, int]
    ) -> None:
        thresholds = np.unique(self.genuine[~np.isnan(self.genuine)])
        step = len(thresholds) // _THRESHOLDS_PER_PERSON + 1
        coarse = np.repeat(np.arange(len(thresholds))[::-1] % step == 0, 2)
        counts = np.zeros(2 * len(thresholds), int)
        self.impostor_counts = np.zeros((len(people), coarse.sum()))
        self.impostor_trials = np.zeros(len(people))
        every = self.n_probes * len(column) // _SAMPLED_IMPOSTORS + 1
        sample, moments = [], []
        for index, (subject, row) in enumerate(rows):
            others = np.delete(row, column[subject]) if subject in column else row
            others = others[~np.isnan(others)]
            own = _counts(others, thresholds)
            counts += own
            self.impostor_counts[people[subject]] += own[coarse]
            self.impostor_trials[people[subject]] += len(others)
            sample.append(others[index % every :: every].copy())
            if len(others):
                moments.append((len(others), others.mean(), others.var()))
        self.impostor_sample = np.concatenate(sample)
        self.n_impostor = int(self.impostor_trials.sum())
        self._moments = np.array(moments)
        self.genuine_counts = np.zeros_like(self.impostor_counts)
        for owner in np.unique(self.owners):
            own = self.genuine[self.owners == owner]
            self.genuine_counts[owner] = _counts(own, thresholds[::step])
        self.fmr, self.fnmr = curve(
            _counts(self.genuine, thresholds), len(self.genuine), counts, max(self.n_impostor, 1)
        )

    def per_person(self, values: Array | None = None) -> Array:
        """Sum a value, or else count, over each person's genuine probes."""
        return np.bincount(self.owners, values, len(self.people)).astype(float)

    def summary(self) -> dict[str, float | None]:
        """Return every metric. One that the trials cannot resolve is None."""
        probes = self.per_person()
        found: dict[str, Any] = {}
        for rank in (1, 5):
            hits = self.per_person(self.ranks <= rank)
            found[f"rank{rank}"] = hits.sum() / probes.sum()
            found[f"rank{rank}_by_person"] = np.mean(hits[probes > 0] / probes[probes > 0])
        found["eer"] = float(crossing(self.fmr, self.fnmr)) if self.n_impostor else None
        for rate, label in [(0.01, "1pct"), (0.001, "0.1pct")]:
            fnmr = self.fnmr[self.fmr <= rate + 1e-12].min()
            found[f"fnmr_at_fmr_{label}"] = fnmr if errors_allowed(self.n_impostor, rate) else None
        found["auc"] = np.trapezoid(1 - self.fnmr, self.fmr) if self.n_impostor else None
        found["d_prime"] = self._d_prime()
        for rate, label in [(0.1, "10pct"), (0.01, "1pct")]:
            found[f"dir_at_fpir_{label}"] = self._open_set_rate(rate)
        return {key: None if value is None else float(value) for key, value in found.items()}

    def _d_prime(self) -> float | None:
        genuine = self.genuine[~np.isnan(self.genuine)]
        if len(genuine) < 2 or self.n_impostor < 2:
            return None
        sizes, means, variances = self._moments.T
        mean = np.average(means, weights=sizes)
        variance = np.average(variances + (means - mean) ** 2, weights=sizes)
        spread = np.sqrt((genuine.var() + variance) / 2)
        return (genuine.mean() - mean) / spread if 0 < spread < np.inf else None

    def _open_set_rate(self, fpir: float) -> float | None:
        if not (allowed := errors_allowed(len(self.stranger_tops), fpir)):
            return None
        threshold = just_above(self.stranger_tops, allowed + 1)
        return float(np.mean((self.ranks == 1) & (self.genuine >= threshold)))
