"""Scoring all recordings against each other, to find who resembles whom more than chance allows.

Scores become a likeness, -log(best score - score), whose upper tail among strangers falls off about
exponentially. Each person's nearest strangers show where that tail lies for them, which is high for
a common kind of heart, such as a paced one. Evidence is the distance above those strangers, in
units of the tail's decay. So strangers reach evidence x about exp(-x) times as often as 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby, pairwise

import numpy as np

from ecgbio._data.source import Entry
from ecgbio._harness.running import scorer
from ecgbio._harness.running.resources import Resources
from ecgbio._pipeline.enrolment import Enrolment, Template
from ecgbio._pipeline.spec import Spec
from ecgbio._types.errors import EcgbioError
from ecgbio._types.features import Array, Scores

_FEWEST_RIVALS, _MOST_RIVALS = 4, 16
_SMALLEST_GAP = 1e-3  # of a probe's usual distance from its best score
_PROBES_PER_TASK, _PROBES_AT_ONCE = 2000, 64
# A third of the share of false findings that is promised, since the tail is only estimated, and a
# rare kind of heart has too few strangers of its kind to show it.
_FALSE_SHARE = 0.03
# What attributes add to the evidence: roughly the logarithm of how much more often two records of
# one person agree in this way than those of two look-alikes.
_SAME_SEX, _SAME_BIRTH_YEAR, _NEAR_AGE, _CONFLICT = 0.3, 2.0, 0.7, -4.0
_NEAR_YEARS, _AGEING_YEARS = 5, 20


@dataclass(frozen=True)
class Match:
    """Somebody whom a visit or a person resembles.

    Attributes:
        first: The number of the visit or the person.
        second: The number of the person whom it resembles.
        evidence: For their being one person; see above. It includes their attributes.
        confident: Whether it is among matches of which at most a tenth are expected to be false.
        own: For a visit, the evidence that it is of the same person as its name's other visits.
    """

    first: int
    second: int
    evidence: float
    confident: bool
    own: float = np.nan


@dataclass(frozen=True)
class Matches:
    """Each visit's best match, the matches of people, and each recording's most similar one."""

    visits: list[Match]
    people: list[Match]
    nearest: list[tuple[int, int]]


def agreement(first: Sequence[Entry], second: Sequence[Entry]) -> tuple[float, str]:
    """Return what sex, age and dates say about two people's being one, as evidence and in words."""
    (sexes, ages, births), (other_sexes, other_ages, other_births) = map(_facts, (first, second))
    found = []
    if sexes and other_sexes:
        same = bool(sexes & other_sexes)
        found.append((_SAME_SEX, "the same sex") if same else (_CONFLICT, "another sex"))
    if ages and other_ages:
        apart = min(abs(a - b) for a in ages for b in other_ages)
        if any(abs(a - b) <= 1 for a in births for b in other_births):
            found.append((_SAME_BIRTH_YEAR, "ages that fit the dates"))
        elif apart <= _NEAR_YEARS:  # some sets shift each name's dates, to protect people
            found.append((_NEAR_AGE, "a similar age"))
        elif (births and other_births) or apart > _AGEING_YEARS:
            found.append((_CONFLICT, "another age"))
    return sum(value for value, _ in found), " and ".join(words for _, words in found)


def _facts(entries: Sequence[Entry]) -> tuple[set[str], set[float], set[float]]:
    sexes, ages, births = set(), set(), set()
    for entry in entries:
        sex, age = (str(entry.attributes.get(name, "")).lower() for name in ("sex", "age"))
        if sex[:1] in ("f", "m", "w"):  # codes such as 0 and 1 mean different things in each set
            sexes.add("male" if sex[0] == "m" else "female")
        if age.replace(".", "", 1).isdecimal():
            ages.add(float(age))
            births |= {entry.date.toordinal() / 365.25 - float(age)} if entry.date else set()
    return sexes, ages, births


def match_everybody(
    spec: Spec,
    visits: Sequence[Sequence[tuple[Entry, Template]]],
    owners: Array,
    resources: Resources,
    sides: Array | None = None,
) -> Matches:
    """Compare every visit with every person. Recordings are numbered through all the visits.

    Args:
        spec: The pipeline.
        visits: The recordings of each visit, with their features.
        owners: The number of each visit's person, rising from 0 without gaps.
        resources: The workers.
        sides: For each person, 0 or 1. If given, people meet only those of the other side.
    """
    ranked = _rank(spec, visits, owners, resources, sides)
    entries = [[entry for entry, _ in visit] for visit in visits]
    bounds = owners.searchsorted(np.arange(owners[-1] + 2))
    of_person = [[e for visit in entries[a:b] for e in visit] for a, b in pairwise(bounds)]
    visit_level, _, _ = _tail(ranked["visit_likeness"])
    level, decay, n_at_level = _tail(ranked["likeness"])

    def evidence(likeness: Array, ours: Array, theirs: Array) -> Array:
        ours, theirs = (
            np.where(np.isnan(ours), theirs, ours),
            np.where(np.isnan(theirs), ours, theirs),
        )
        return (likeness - (ours + theirs) / 2) / decay

    # A pair's likeness is the mean of both directions. One not kept is below the last kept.
    first, rank = np.nonzero(np.isfinite(ranked["likeness"]))
    second, forth = ranked["rivals"][first, rank], ranked["likeness"][first, rank]
    pairs, at, pair, n_ways = np.unique(
        np.minimum(first, second) * len(level) + np.maximum(first, second), True, True, True
    )
    back = np.where(n_ways == 1, np.minimum(ranked["likeness"][second[at], -1], forth[at]), 0)
    likeness = (np.bincount(pair, forth) + back) / 2
    ours, theirs = np.divmod(pairs, len(level))
    found = np.nan_to_num(evidence(likeness, level[ours], level[theirs]))
    best = np.argsort(-found, kind="stable")[: max(len(level), 10 * _MOST_RIVALS)].tolist()
    found = found[best] + [agreement(of_person[ours[n]], of_person[theirs[n]])[0] for n in best]
    sure = _confident(found, n_at_level / 2)
    people = list(map(Match, ours[best].tolist(), theirs[best].tolist(), found, sure))

    each = evidence(ranked["visit_likeness"], visit_level[:, None], level[ranked["visit_rivals"]])
    rivals = np.take_along_axis(ranked["visit_rivals"], np.nan_to_num(each).argmax(1)[:, None], 1)[
        :, 0
    ]
    found, own = np.nan_to_num(each).max(1), evidence(ranked["own"], visit_level, level[owners])
    # A visit under the wrong name may have been given that name's attributes too. So these count
    # only where they agree with the other person, or conflict with the name's other visits.
    for visit, (owner, rival) in enumerate(zip(owners, rivals, strict=True)):
        if not np.isnan(own[visit]):
            others = [e for e in of_person[owner] if not any(e is x for x in entries[visit])]
            own[visit] += min(agreement(entries[visit], others)[0], 0)
            found[visit] += max(agreement(entries[visit], of_person[rival])[0], 0)
    sure = _confident(found, n_at_level * len(visits) / len(level))
    by_visit = list(map(Match, range(len(visits)), rivals.tolist(), found, sure, own))
    return Matches(by_visit, people, list(enumerate(ranked["nearest"].tolist())))


def _tail(likeness: Array) -> tuple[Array, float, float]:
    """Return each row's level, the decay, and how many strangers reach their level in all rows.

    The first third of a row's rivals is passed over, since some may truly be the same person.
    """
    level, decays, n_at_level = np.full(len(likeness), np.nan), [np.empty(0)], 0.0
    counts = np.isfinite(likeness).sum(axis=1)
    for count in np.unique(counts[counts >= _FEWEST_RIVALS]):
        ranks = np.arange(count // 3, count) + 1
        own = likeness[counts == count][:, ranks - 1]
        level[counts == count] = own.mean(axis=1)
        decays.append((-np.diff(own) * ranks[:-1]).mean(axis=1))
        n_at_level += len(own) * np.exp(np.log(ranks).mean())
    if not n_at_level:  # too few people: matches keep their order, and none is confident
        return np.zeros(len(likeness)), 1.0, np.inf
    return level, max(float(np.concatenate(decays).mean()), 1e-9), n_at_level


def _confident(evidence: Array, n_at_level: float) -> list[bool]:
    """Choose as Benjamini and Hochberg do, by how many strangers should reach each evidence."""
    ordered = np.sort(evidence)[::-1]
    passing = np.log(n_at_level) - ordered <= np.log(_FALSE_SHARE * (np.arange(len(ordered)) + 1))
    return list((evidence >= ordered[passing].min(initial=np.inf)).tolist())


@dataclass(frozen=True)
class _Layout:
    """Where everybody's recordings are among the scores.

    The people with the most recordings come first. The columns hold everybody's first recording,
    then every second one, and so on, so that each person's mean and best come from whole slices.

    Attributes:
        people: The person at each place.
        counts: How many recordings the person at each place has.
        starts: Where the columns of first recordings start, those of second ones, and so on.
        recordings: The recording of each column.
        sides: The side of the person at each place, if there are sides.
    """

    people: Array
    counts: Array
    starts: Array
    recordings: Array
    sides: Array | None


def _rank(
    spec: Spec,
    visits: Sequence[Sequence[tuple[Entry, Template]]],
    owners: Array,
    resources: Resources,
    sides: Array | None,
) -> dict[str, Array]:
    """Enrol every recording by itself, and return the arrays of `_rank_people` for everybody."""
    templates = [template for visit in visits for _, template in visit]
    person = np.repeat(owners, [len(visit) for visit in visits])
    counts = np.bincount(person)
    people = np.argsort(-counts, kind="stable")
    places, turns = np.argsort(people), np.arange(len(person)) - person.searchsorted(person)
    recordings = np.lexsort((places[person], turns))
    starts = np.append(0, np.bincount(turns).cumsum())
    layout = _Layout(
        people, counts[people], starts, recordings, None if sides is None else sides[people]
    )
    names = [f"{column:09}" for column in range(len(recordings))]
    enrolment = Enrolment.of([templates[n] for n in recordings], names)
    probes = [
        (places[owner], [[template for _, template in visit] for visit, _ in own])
        for owner, own in groupby(zip(visits, owners, strict=True), lambda pair: pair[1])
    ]
    size = max(min(_PROBES_PER_TASK * len(probes) // len(templates), len(probes) // 8), 1)
    batches = [probes[at : at + size] for at in range(0, len(probes), size)]
    tasks = (partial(_rank_people, batch, layout) for batch in batches)
    done = {}
    for index, found in resources.workers.sharing(
        partial(scorer.fit, spec, enrolment, None, names), tasks
    ):
        done[index] = found
        resources.progress("Scores", len(done), len(batches))
    return {key: np.concatenate([done[n][key] for n in sorted(done)]) for key in done[0]}


def _rank_people(
    people: Sequence[tuple[int, list[list[Template]]]], layout: _Layout, fitted: scorer.Fitted | str
) -> dict[str, Array]:
    """Return each person's and visit's best rivals, and more. This runs on a worker.

    Args:
        people: Each one's place, and the templates of each of their visits.
        layout: Of the scores.
        fitted: The pipeline, or why it could not be fitted.
    """
    if isinstance(fitted, str):
        raise EcgbioError(f"the pipeline could not be fitted: {fitted}")
    templates = [template for _, visits in people for visit in visits for template in visit]
    parts = (
        templates[at : at + _PROBES_AT_ONCE] for at in range(0, len(templates), _PROBES_AT_ONCE)
    )
    scored = (
        s for part in parts for _, s in scorer.scores_of(fitted.tree, dict(enumerate(part)), True)
    )
    n_people = len(layout.people)
    n_rivals = min(int(np.clip(n_people // 4, _FEWEST_RIVALS, _MOST_RIVALS)), n_people)
    found: dict[str, list[object]] = {
        key: []
        for key in ("rivals", "likeness", "visit_rivals", "visit_likeness", "own", "nearest")
    }

    def keep(prefix: str, row: Array) -> None:
        best = np.argpartition(row, -n_rivals)[-n_rivals:]
        best = best[np.argsort(-row[best], kind="stable")]
        found[f"{prefix}rivals"].append(layout.people[best])
        found[f"{prefix}likeness"].append(row[best])

    for place, visits in people:
        columns = layout.starts[: layout.counts[place]] + place
        visit_of = np.repeat(np.arange(len(visits)), [len(visit) for visit in visits])
        of_person = np.zeros(n_people, np.float32)
        for number in range(len(visits)):
            of_visit, own, others = np.zeros_like(of_person), [], columns[visit_of != number]
            for column in columns[visit_of == number]:
                likeness = _likeness(next(scored))
                of_visit += _by_person(likeness, layout)
                own += (
                    [(likeness[others].mean() + likeness[others].max()) / 2] if len(others) else []
                )
                likeness[column] = -np.inf
                found["nearest"].append(layout.recordings[likeness.argmax()])
            of_visit /= len(visits[number])
            of_visit[
                place if layout.sides is None else layout.sides == layout.sides[place]
            ] = -np.inf
            found["own"].append(np.mean(own) if own else np.nan)
            keep("visit_", of_visit)
            of_person += of_visit
        keep("", of_person / len(visits))
    return {key: np.array(values) for key, values in found.items()}


def _likeness(scores: Scores | str) -> Array:
    if isinstance(scores, str):
        raise EcgbioError(f"the pipeline could not score an enrolled recording: {scores}")
    # A total may be a share of votes, all of which a recording gives to itself.
    row = scores.values[0] if len(scores) == 1 else scores.values.mean(axis=0)
    gaps = (row.max() - row).astype(np.float32, copy=False)
    np.maximum(gaps, _SMALLEST_GAP * gaps.mean() + 1e-30, out=gaps)
    return np.negative(np.log(gaps, out=gaps), out=gaps)


def _by_person(likeness: Array, layout: _Layout) -> Array:
    """Blend the mean of each person's recordings with their best."""
    total, best = (likeness[: len(layout.people)].copy() for _ in range(2))
    for start, end in pairwise(layout.starts[1:]):
        total[: end - start] += likeness[start:end]
        np.maximum(best[: end - start], likeness[start:end], out=best[: end - start])
    return (np.divide(total, layout.counts, dtype=np.float32) + best) / 2
