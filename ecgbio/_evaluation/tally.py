"""Merging the summaries of one pipeline's folds into its error curve and counts by person."""

from collections import Counter
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from ecgbio._evaluation.impostors import Impostors, Spread
from ecgbio._evaluation.metrics import corner_counts, crossing, curve
from ecgbio._evaluation.summaries import NO_RIVAL, Fold, Summary, columns_of_owners
from ecgbio._system.hashing import digest
from ecgbio._types.errors import EcgbioError
from ecgbio._types.features import Array

FMR_LABELS = {0.01: "1pct", 0.001: "0.1pct"}
USUAL_FMR = 0.01  # a gallery's default
# The last day of each span of time since enrolment.
GAPS = {
    "same day": 0,
    "1–7 days": 7,
    "8–30 days": 30,
    "1–6 months": 183,
    "6–12 months": 365,
    "1–2 years": 730,
    "over 2 years": np.inf,
}
# The share of the scatter of chance that `gallery_influence` removes. Removing all of it leaves
# tests slightly too bold, as most galleries lack their rare worst person.
_CHANCE_REMOVED = 0.75
_LEAST_DIVISOR = 1e-300  # stands in for 0


@dataclass(frozen=True)
class Decisions:
    """What a threshold makes of a tally's scores.

    Attributes:
        thresholds: The threshold in each fold.
        rejected: Which genuine probes are below it, or have no score.
        false_matches: The rate of the impostor scores that reach it.
        as_reference: For each person, how many probes of others matched them and how many met
            them, shape (2, n_people). A large study has None.
    """

    thresholds: Sequence[float]
    rejected: Array
    false_matches: Spread
    as_reference: Array | None


@dataclass(frozen=True)
class _Probes:
    """The probes of all folds, in order. Each attribute has a value for every probe.

    Attributes:
        owners: The place of its owner among the tally's people.
        genuine: Its score against its owner, or NaN.
        n_scores: How many scores it has in all; none if it could not be acquired.
        mated: Whether it was to be compared with its owner.
        counted: Whether the tally counts it.
    """

    owners: Array
    genuine: Array
    n_scores: Array
    mated: Array
    counted: Array

    @property
    def counted_mated(self) -> Array:
        return self.mated & self.counted

    @classmethod
    def of(cls, folds: Sequence[Fold], people: Sequence[str], chosen: Array | None) -> "_Probes":
        summaries = _summaries(folds)
        owners = columns_of_owners(people, [name for fold in folds for name in fold.owners])
        genuine = np.concatenate([summary.genuine for summary in summaries])
        n_impostors = np.concatenate([summary.n_impostors for summary in summaries])
        n_scores = n_impostors + ~np.isnan(genuine)
        mated = np.concatenate([fold.mated for fold in folds])
        counted = np.ones(len(mated), bool) if chosen is None else chosen
        return cls(owners, genuine, n_scores, mated, counted)


class Tally:
    """What figures need from one run of one pipeline. Its size is linear in the probes.

    Folds are pooled: every probe counts once, and all folds share each threshold.

    Args:
        folds: The galleries and their probes.
        chosen: A mask of the probes to count, over all folds; by default all.
        common: With `chosen`, the common threshold. It is the one at which all probes together
            have a false match rate of `USUAL_FMR`.

    Attributes:
        people: Everybody who is enrolled or probed, sorted.
        has_ranks: Whether every probe met everybody, without which `ranks` mean nothing.
        owners, genuine, ranks: For each probe of an enrolled person, its owner's place in
            `people`, its score against the owner, and the owner's rank.
        rivals: For each of those probes that was missed, the place of the person who won.
        fmr, frr: The corners of the error curve.
        fmr_above, fmr_from: For each of those probes, the share of all impostor scores that are
            above its genuine score, and at or above it.
        stranger_tops: The best score of each probe of somebody who is not enrolled.
        spreads: How the "auc" varies with the people, and how the false match rate does near the
            "eer" and near each of `FMR_LABELS`.
        confusions: How often a person was taken for another; `examples` has one such probe's key.
        by_gap: A tally for each of `GAPS` that has probes.
        by_group: A tally for each column and group that has a genuine probe.
        attempts, failures: For each person, their probes and those that could not be acquired.
        decisions: What the "common" threshold decides, if there are impostor scores, and what the
            pipeline's "own" does, if it brings one.
    """

    def __init__(
        self, folds: Sequence[Fold], chosen: Array | None = None, common: float | None = None
    ) -> None:
        self.people = sorted({name for fold in folds for name in (*fold.subjects, *fold.owners)})
        self.n_folds = len(folds)
        self.has_ranks = all(fold.genuine_trials is None for fold in folds)
        self.error = max((summary.error for summary in _summaries(folds)), default=0.0)
        probes = _Probes.of(folds, self.people, chosen)
        if not probes.counted_mated.any():
            raise EcgbioError("no probe belongs to an enrolled person, so nothing can be measured")

        self._count_attempts(probes)
        self._keep_genuine(folds, probes)
        self.stranger_tops = self._stranger_tops(folds, probes)
        self.gallery_sizes = self._gallery_sizes(folds, probes)
        self._count_enrolled(folds)
        impostors = Impostors(folds, self.people, probes.owners, probes.counted)
        self._trace_curve(impostors)

        counts_all = chosen is None
        if counts_all and impostors.total:
            common = impostors.threshold_for(USUAL_FMR)
        self.decisions: dict[str, Decisions] = {}
        if common is not None:
            self.decisions["common"] = _decide([common] * len(folds), folds, probes, impostors)
        brought = [fold.pipeline_threshold for fold in folds if fold.pipeline_threshold is not None]
        if counts_all and len(brought) == len(folds):
            self.decisions["own"] = _decide(brought, folds, probes, impostors)

        self.confusions: Counter[tuple[str, str]] = Counter()
        self.examples: dict[tuple[str, str], str] = {}
        self.by_gap: dict[str, Tally] = {}
        self.by_group: dict[tuple[str, str], Tally] = {}
        if counts_all:
            self._count_confusions(folds)
            self._split_by_group(folds, probes.mated, common)
            self._split_by_gap(folds, probes.mated)

    def signature(self) -> str:
        """Return a hash that is equal for tallies of the same scores."""
        arrays = self.owners, self.genuine, self.ranks, self.fmr, self.impostor_sample
        return digest(self.people, self.n_impostor, *(array.tobytes() for array in arrays))

    def per_person(self, values: Array | None = None) -> Array:
        """Sum a value, or else count, over each person's genuine probes."""
        return np.bincount(self.owners, values, len(self.people)).astype(float)

    @property
    def n_probed(self) -> int:
        """The number of enrolled people who have probes. Intervals rest on them."""
        return int(np.count_nonzero(self.per_person()))

    def gallery_influence(self, weights: Array | None = None) -> Array:
        """Return the hits that each person adds by being enrolled, beside an average person.

        Somebody whom many people resemble takes hits from them all. A person takes a hit if its
        owner came second. Only what exceeds the scatter of chance is kept.

        Args:
            weights: How much each genuine probe counts; by default 1.
        """
        n_people = len(self.people)
        came_second = self.ranks == 2
        owners, rivals = self.owners[came_second], self.rivals[came_second]
        weights = np.ones(came_second.sum()) if weights is None else weights[came_second]
        hits_taken = np.bincount(rivals, weights, n_people)
        influence = hits_taken.mean() - hits_taken

        pair_codes = owners * n_people + rivals  # equal for probes with the same owner and rival
        _, pair_of_probe = np.unique(pair_codes, return_inverse=True)
        chance = _CHANCE_REMOVED * (np.bincount(pair_of_probe, weights) ** 2).sum()
        scatter = influence @ influence
        if scatter > chance:
            return influence * np.sqrt(1 - chance / scatter)
        return 0 * influence

    def rejected_at(self, fmr: float) -> Array:
        """Tell which genuine probes are rejected at this false match rate; in part, if tied."""
        share_tied = np.maximum(self.fmr_from - self.fmr_above, _LEAST_DIVISOR)
        rejected = np.clip((self.fmr_from - fmr) / share_tied, 0, 1)
        return np.where(np.isnan(self.genuine), 1, rejected)

    def _count_attempts(self, probes: _Probes) -> None:
        failed = probes.counted & (probes.n_scores == 0)
        self.n_probes = int(probes.counted.sum())
        self.n_failed = int(failed.sum())
        self.attempts = np.bincount(probes.owners, probes.counted, len(self.people))
        self.failures = np.bincount(probes.owners, failed, len(self.people))

    def _keep_genuine(self, folds: Sequence[Fold], probes: _Probes) -> None:
        kept = probes.counted_mated
        self.owners = probes.owners[kept]
        self.genuine = probes.genuine[kept]
        self.ranks = np.concatenate([summary.ranks for summary in _summaries(folds)])[kept]
        self.rivals = np.concatenate([_rivals(fold, self.people) for fold in folds])[kept]

    def _stranger_tops(self, folds: Sequence[Fold], probes: _Probes) -> Array:
        strangers = probes.counted & ~probes.mated & (probes.n_scores > 0)
        if not self.has_ranks or not strangers.any():
            return np.empty(0)
        tops = [np.fmax.reduce(summary.impostors, axis=1) for summary in _summaries(folds)]
        return np.concatenate(tops)[strangers].astype(float)

    def _gallery_sizes(self, folds: Sequence[Fold], probes: _Probes) -> list[int]:
        """Return how many people each fold enrolled, which is the most that any probe met."""
        if not self.has_ranks:
            return [len(fold.subjects) for fold in folds]
        fold_ends = np.cumsum([len(fold.owners) for fold in folds])
        by_fold = np.split(probes.n_scores, fold_ends[:-1])
        return [int(n_scores.max(initial=0)) for n_scores in by_fold]

    def _count_enrolled(self, folds: Sequence[Fold]) -> None:
        # Folds that share their people repeat one gallery, so their failures must not add up.
        failures: dict[frozenset[str], int] = {}
        for fold, size in zip(folds, self.gallery_sizes, strict=True):
            people = frozenset(fold.subjects)
            failures[people] = max(failures.get(people, 0), len(people) - size)
        self.n_not_enrolled = sum(failures.values())
        everybody = {subject for fold in folds for subject in fold.subjects}
        self.n_enrolled = max(len(everybody) - self.n_not_enrolled, 0)

    def _trace_curve(self, impostors: Impostors) -> None:
        thresholds = np.unique(self.genuine[~np.isnan(self.genuine)])
        accepted = corner_counts(self.genuine, thresholds)
        matched, auc_spread = impostors.against(thresholds, accepted, len(self.genuine))
        self.n_impostor = impostors.total
        self.fmr, self.frr = curve(accepted, len(self.genuine), matched, max(impostors.total, 1))
        self.eer = crossing(self.fmr, self.frr)

        # The k-th highest threshold has corner 2k - 1 for "above", and 2k for "at or above".
        k = len(thresholds) - thresholds.searchsorted(self.genuine)
        self.fmr_above, self.fmr_from = self.fmr[2 * k - 1], self.fmr[2 * k]

        self.impostor_sample = impostors.sample
        self.impostor_mean, self.impostor_variance = impostors.mean, impostors.variance
        eer_spread, *fmr_spreads = impostors.spreads_near([self.eer, *FMR_LABELS])
        self.spreads: dict[str | float, Spread] = {"auc": auc_spread, "eer": eer_spread}
        self.spreads.update(zip(FMR_LABELS, fmr_spreads, strict=True))

    def _count_confusions(self, folds: Sequence[Fold]) -> None:
        if not self.has_ranks:
            return
        for fold in folds:
            rivals = _rivals(fold, self.people)
            for probe in np.flatnonzero(rivals != NO_RIVAL).tolist():
                pair = fold.owners[probe], self.people[rivals[probe]]
                self.confusions[pair] += 1
                if len(fold.keys):
                    self.examples.setdefault(pair, fold.keys[probe])

    def _split_by_group(self, folds: Sequence[Fold], mated: Array, common: float | None) -> None:
        for column, groups in folds[0].groups.items():
            for group in groups:
                chosen = np.concatenate([fold.groups[column][group] for fold in folds])
                if (chosen & mated).any():
                    self.by_group[column, group] = Tally(folds, chosen, common)

    def _split_by_gap(self, folds: Sequence[Fold], mated: Array) -> None:
        days = np.concatenate([_gap_days(fold) for fold in folds])
        spans = np.searchsorted(list(GAPS.values()), np.floor(np.abs(days)))  # NaN goes last
        by_gap = {}  # kept apart until the end, so that a copy of this tally does not hold itself
        for span, label in enumerate(GAPS):
            chosen = mated & (spans == span)
            if chosen.any():
                by_gap[label] = copy(self) if chosen.all() else Tally(folds, chosen)
        self.by_gap = by_gap


def _summaries(folds: Sequence[Fold]) -> list[Summary]:
    return [summary for fold in folds for summary in fold.summaries]


def _decide(
    thresholds: Sequence[float], folds: Sequence[Fold], probes: _Probes, impostors: Impostors
) -> Decisions:
    """Apply each fold's threshold to its genuine and impostor scores."""
    threshold_of_probe = np.repeat(thresholds, [len(fold.owners) for fold in folds])
    accepted = probes.genuine >= threshold_of_probe
    false_matches, as_reference = impostors.matches(thresholds)
    return Decisions(thresholds, ~accepted[probes.counted_mated], false_matches, as_reference)


def _gap_days(fold: Fold) -> Sequence[float] | Array:
    """Return the days since enrolment of each probe, which are all NaN if the fold has none."""
    return fold.gap_days if len(fold.gap_days) else np.full(len(fold.owners), np.nan)


def _rivals(fold: Fold, people: Sequence[str]) -> Array:
    """Return the place in `people` of the winner of each missed probe, or else `NO_RIVAL`."""
    no_probes = np.empty(0, int)  # a fold may have no summaries
    columns = np.concatenate([no_probes, *(summary.rivals for summary in fold.summaries)])
    person_of_column = columns_of_owners(people, fold.subjects)
    return np.where(columns != NO_RIVAL, person_of_column[columns], NO_RIVAL)
