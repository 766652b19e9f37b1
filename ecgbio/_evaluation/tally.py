"""Merging the summaries of one pipeline's folds into its error curve and counts by person."""

from collections import Counter
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from ecgbio._evaluation.impostors import Impostors, Spread
from ecgbio._evaluation.metrics import corner_counts, crossing, curve
from ecgbio._evaluation.summaries import Fold, own_columns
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
# Removing all of it leaves tests slightly too bold, as most galleries lack their rare worst person.
_CHANCE_REMOVED = 0.75


@dataclass(frozen=True)
class Decisions:
    """What a threshold makes of a tally's scores.

    Attributes:
        thresholds: That of each fold.
        rejected: Which genuine probes are below it, or have no score.
        false_matches: The rate of the impostor scores that reach it.
        as_reference: For each person, how many probes of others matched them and how many met
            them, shape (2, n_people). A large study has None.
    """

    thresholds: Sequence[float]
    rejected: Array
    false_matches: Spread
    as_reference: Array | None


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
        spreads: For the false match rate near "eer" and each of `FMR_LABELS`, and for "auc".
        confusions: How often a person was taken for another; `examples` has one such probe's key.
        by_gap: A tally for each of `GAPS` that has probes.
        by_group: A tally for each column and group that has a genuine probe.
        attempts, failures: For each person, their probes and those that could not be acquired.
        decisions: Those at the "common" threshold, if there are impostor scores, and at the
            pipeline's "own", if it brings one.
    """

    def __init__(
        self, folds: Sequence[Fold], chosen: Array | None = None, common: float | None = None
    ) -> None:
        self.people = sorted({name for fold in folds for name in (*fold.subjects, *fold.owners)})
        self.n_folds = len(folds)
        self.has_ranks = all(fold.genuine_trials is None for fold in folds)
        summaries = [summary for fold in folds for summary in fold.summaries]
        self.error = max((summary.error for summary in summaries), default=0.0)
        everyone = own_columns(self.people, [name for fold in folds for name in fold.owners])
        genuine = np.concatenate([summary.genuine for summary in summaries])
        n_scores = np.concatenate([s.n_impostors for s in summaries]) + ~np.isnan(genuine)
        mated = np.concatenate([fold.mated for fold in folds])
        counted = np.ones(len(mated), bool) if chosen is None else chosen
        own = mated & counted
        if not own.any():
            raise EcgbioError("no probe belongs to an enrolled person, so nothing can be measured")

        self.n_probes = int(counted.sum())
        self.n_failed = int((counted & (n_scores == 0)).sum())
        self.attempts = np.bincount(everyone, counted, len(self.people))
        self.failures = np.bincount(everyone, counted & (n_scores == 0), len(self.people))
        self.owners, self.genuine = everyone[own], genuine[own]
        self.ranks = np.concatenate([summary.ranks for summary in summaries])[own]
        self.rivals = np.concatenate([_rivals(fold, self.people) for fold in folds])[own]
        self.stranger_tops = np.empty(0)
        if self.has_ranks and (strangers := counted & ~mated & (n_scores > 0)).any():
            tops = [np.fmax.reduce(summary.impostors, axis=1) for summary in summaries]
            self.stranger_tops = np.concatenate(tops)[strangers].astype(float)

        starts = np.cumsum([0, *(len(fold.owners) for fold in folds)])
        self.gallery_sizes = [int(n.max(initial=0)) for n in np.split(n_scores, starts[1:-1])]
        if not self.has_ranks:
            self.gallery_sizes = [len(fold.subjects) for fold in folds]
        self._count_enrolled(folds)
        impostors = Impostors(folds, self.people, everyone, counted)
        self._trace_curve(impostors)

        def decided(thresholds: Sequence[float]) -> Decisions:
            accepted = genuine >= np.repeat(thresholds, np.diff(starts))
            return Decisions(thresholds, ~accepted[own], *impostors.matches(thresholds))

        self.decisions: dict[str, Decisions] = {}
        if chosen is None and impostors.total:
            common = impostors.threshold_for(USUAL_FMR)
        if common is not None:
            self.decisions["common"] = decided([common] * len(folds))
        brought = [fold.own_threshold for fold in folds if fold.own_threshold is not None]
        if chosen is None and len(brought) == len(folds):
            self.decisions["own"] = decided(brought)
        self.confusions: Counter[tuple[str, str]] = Counter()
        self.examples: dict[tuple[str, str], str] = {}
        self.by_gap: dict[str, Tally] = {}
        self.by_group: dict[tuple[str, str], Tally] = {}
        if chosen is None:
            self._count_confusions(folds)
            self._split_by_group(folds, mated, common)
            self._split_by_gap(folds, mated)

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
        second, n_people = self.ranks == 2, len(self.people)
        weights = np.ones(second.sum()) if weights is None else weights[second]
        taken = np.bincount(self.rivals[second], weights, n_people)
        influence = taken.mean() - taken
        _, pairs = np.unique(
            self.owners[second] * n_people + self.rivals[second], return_inverse=True
        )
        chance = _CHANCE_REMOVED * (np.bincount(pairs, weights) ** 2).sum()
        scatter = influence @ influence
        return influence * np.sqrt(1 - chance / scatter) if scatter > chance else 0 * influence

    def rejected_at(self, fmr: float) -> Array:
        """Tell which genuine probes are rejected at this false match rate; in part, if tied."""
        tied = np.maximum(self.fmr_from - self.fmr_above, 1e-300)
        return np.where(np.isnan(self.genuine), 1, np.clip((self.fmr_from - fmr) / tied, 0, 1))

    def _count_enrolled(self, folds: Sequence[Fold]) -> None:
        # Folds that share their people repeat one gallery, so their failures must not add up.
        failures: dict[frozenset[str], int] = {}
        for fold, size in zip(folds, self.gallery_sizes, strict=True):
            people = frozenset(fold.subjects)
            failures[people] = max(failures.get(people, 0), len(people) - size)
        self.n_not_enrolled = sum(failures.values())
        self.n_enrolled = max(len(frozenset().union(*failures)) - self.n_not_enrolled, 0)

    def _trace_curve(self, impostors: Impostors) -> None:
        thresholds = np.unique(self.genuine[~np.isnan(self.genuine)])
        accepted = corner_counts(self.genuine, thresholds)
        matched, area = impostors.against(thresholds, accepted, len(self.genuine))
        self.n_impostor = impostors.total
        self.fmr, self.frr = curve(accepted, len(self.genuine), matched, max(impostors.total, 1))
        self.eer = crossing(self.fmr, self.frr)
        corner = 2 * (len(thresholds) - thresholds.searchsorted(self.genuine))
        self.fmr_above, self.fmr_from = self.fmr[corner - 1], self.fmr[corner]
        self.impostor_sample = impostors.sample
        self.impostor_mean, self.impostor_variance = impostors.mean, impostors.variance
        near = impostors.spreads_near([self.eer, *FMR_LABELS])
        self.spreads: dict[str | float, Spread] = {"auc": area, "eer": near[0]}
        self.spreads |= zip(FMR_LABELS, near[1:], strict=True)

    def _count_confusions(self, folds: Sequence[Fold]) -> None:
        for fold in folds if self.has_ranks else ():
            rivals = _rivals(fold, self.people)
            for probe in np.flatnonzero(rivals >= 0).tolist():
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
        days = np.concatenate(
            [f.gap_days if len(f.gap_days) else np.full(len(f.owners), np.nan) for f in folds]
        )
        spans = np.searchsorted(list(GAPS.values()), np.floor(np.abs(days)))  # NaN goes last
        chosen = {label: mated & (spans == index) for index, label in enumerate(GAPS)}
        self.by_gap = {
            label: copy(self) if own.all() else Tally(folds, own)
            for label, own in chosen.items()
            if own.any()
        }


def _rivals(fold: Fold, people: Sequence[str]) -> Array:
    """Return the place in `people` of the winner of each missed probe, or else -1."""
    columns = np.concatenate([np.empty(0, int), *(summary.rivals for summary in fold.summaries)])
    return np.where(columns >= 0, own_columns(people, fold.subjects)[columns], -1)
