"""From copies and matches to the findings that a person reviews."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ecgbio._harness.running.sameness_search import Examination, Lineup, SamenessSearch
from ecgbio._sameness.attributes import Outcome
from ecgbio._sameness.copies import Copy, Proof
from ecgbio._sameness.matches import PairMatch, VisitMatch

COPY, SAME_PERSON, MISLABELLED = KINDS = ("copy", "same-person", "mislabelled")
_FEWEST_ROWS = 20  # of each kind that can be in doubt
_RESEMBLES = 2.0  # the evidence from which a doubtful visit is said to resemble somebody
_UNLIKE_NAME = 2.0  # below this, a visit is no more like its name's others than some strangers are
_CLEAR_LEAD = 5.0  # of the other person over the visit's own name


@dataclass(frozen=True)
class Suspicion:
    """One finding. People and recordings are given by their numbers in the `SamenessSearch`.

    Attributes:
        kind: One of `KINDS`.
        confident: Whether it is among findings of which at most a tenth are expected to be false.
        person: The person whom it is about.
        other: The person whom they resemble or share a recording with, if there is one.
        recordings: The recordings of the first person that it is about.
        other_recordings: The recordings of the other person that it is about.
        score: How strong it is. Scores of different kinds cannot be compared.
        reason: Why it is suspected, in sentences for the user.
        start_s: For a copy, where the other recording starts in the first, if that is known.
    """

    kind: str
    confident: bool
    person: int
    other: int | None
    recordings: Sequence[int]
    other_recordings: Sequence[int]
    score: float
    reason: str
    start_s: float | None = None


def findings_of(
    search: SamenessSearch, examination: Examination, *, has_sides: bool
) -> list[Suspicion]:
    """Return the findings in the order of findings.csv. With sides, only what links them."""
    copies = [
        _copy(search, copy)
        for copy in examination.copies
        if not has_sides or search.side_of(copy.first) != search.side_of(copy.second)
    ]
    if examination.matches is None:
        return _listed(copies)
    lineup, visits = examination.lineup, examination.lineup.all_visits
    judged = [
        match
        for match in examination.matches.visits
        # A name's only visit cannot be unlike its others.
        if not np.isnan(match.evidence_for_name) and search.side_of(visits[match.visit][0]) == 0
    ]
    blamed = _blamed(judged, examination.matches.visits)
    misfiled = []
    for match in judged:
        is_blamed = blamed.get(frozenset([match.person, match.other])) is match
        finding = _mislabelled(search, lineup, match, visits[match.visit])
        misfiled.append(replace(finding, confident=match.confident and is_blamed))
    doubles = []
    for pair in examination.matches.pairs:
        finding = _same_person(search, lineup, pair)
        # A misfiled visit explains why two names are alike. Between two sets, it is still a link.
        if frozenset([pair.first, pair.second]) in blamed and not has_sides:
            finding = replace(finding, confident=False)
        doubles.append(finding)
    return [*_listed(copies), *_listed(doubles), *_listed(misfiled)]


def _listed(findings: Iterable[Suspicion]) -> list[Suspicion]:
    """Return all the confident findings of one kind, and the strongest others if those are few."""
    ordered = sorted(findings, key=lambda finding: (not finding.confident, -finding.score))
    n_confident = sum(finding.confident for finding in ordered)
    return ordered[: max(n_confident, _FEWEST_ROWS)]


def _lead_of(match: VisitMatch) -> float:
    """Return by how much a visit is more like another person than like its own name."""
    return match.evidence - match.evidence_for_name


def _blamed(
    judged: Sequence[VisitMatch], every: Sequence[VisitMatch]
) -> dict[frozenset[int], VisitMatch]:
    """Return, for each pair of names that one visit alone links, that visit."""
    n_resembling = Counter(
        (match.person, match.other) for match in every if match.evidence >= _RESEMBLES
    )
    blamed = {}
    # Both names may have a visit that looks at fault. The clearer one comes later, and stays.
    for match in sorted(judged, key=_lead_of):
        is_clear = match.evidence_for_name < _UNLIKE_NAME and _lead_of(match) >= _CLEAR_LEAD
        # If more of the name's visits resemble that person, both names may well be theirs.
        stands_alone = match.evidence >= _RESEMBLES and n_resembling[match.person, match.other] == 1
        if is_clear and stands_alone:
            blamed[frozenset([match.person, match.other])] = match
    return blamed


def _copy(search: SamenessSearch, copy: Copy) -> Suspicion:
    reasons = {
        Proof.SAMPLES: "They hold the same samples.",
        Proof.WAVEFORM: (
            "Their beats come at the same intervals, and they share their noise "
            f"(correlation {copy.correlation:.2f}), which two recordings of one heart do not."
        ),
        Proof.RHYTHM: (
            "Their beats come at the same intervals, which are too irregular to recur by chance."
        ),
    }
    return Suspicion(
        COPY,
        confident=True,
        person=search.owners[copy.first],
        other=search.owners[copy.second],
        recordings=[copy.first],
        other_recordings=[copy.second],
        score=copy.correlation,
        reason=reasons[copy.proof],
        start_s=copy.start_s,
    )


def _in_words(outcomes: Sequence[Outcome]) -> str:
    return " and ".join(outcomes)


def _same_person(search: SamenessSearch, lineup: Lineup, pair: PairMatch) -> Suspicion:
    person, other = lineup.people[pair.first], lineup.people[pair.second]
    reason = "Their beats are alike, but so are those of some strangers."
    if pair.confident:
        reason = (
            "Their beats are more alike than those of any two strangers among so many should be."
        )
    if pair.outcomes:
        reason += f" They have {_in_words(pair.outcomes)}."
    return Suspicion(
        SAME_PERSON,
        confident=pair.confident,
        person=person,
        other=other,
        recordings=search.people[person],
        other_recordings=search.people[other],
        score=pair.evidence,
        reason=reason,
    )


def _mislabelled(
    search: SamenessSearch, lineup: Lineup, match: VisitMatch, recordings: Sequence[int]
) -> Suspicion:
    reason = "This visit is among the least like its name's other visits"
    if match.evidence_for_name < _UNLIKE_NAME:
        reason = "This visit is no more like the name's other visits than some strangers are"
    other = lineup.people[match.other] if match.evidence >= _RESEMBLES else None
    other_recordings = () if other is None else search.people[other]
    if other_recordings:
        reason += f", and it resembles {search.entries[other_recordings[0]].subject}"
        reason += "." if match.confident else ", though perhaps by chance."
    else:
        reason += ". It resembles nobody else, so the heart may just have changed."
    if match.conflicts:
        reason += f" Beside the name's other visits, it has {_in_words(match.conflicts)}."
    return Suspicion(
        MISLABELLED,
        confident=match.confident,
        person=lineup.people[match.person],
        other=other,
        recordings=recordings,
        other_recordings=other_recordings,
        score=_lead_of(match),
        reason=reason,
    )
