"""From copies and matches to the findings that a person reviews."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ecgbio._data.source import Entry
from ecgbio._harness.running.census import Census
from ecgbio._harness.running.copies import Copy
from ecgbio._harness.running.matches import agreement

KINDS = ("copy", "same-person", "mislabelled")
_FEWEST_ROWS = 20  # of each kind that can be in doubt
_RESEMBLES = 2.0  # the evidence from which a doubtful visit is said to resemble somebody
_UNLIKE_OWN = 2.0  # below this, a visit is no more like its name's others than some strangers are
_CLEAR_LEAD = 5.0  # of the other person over the visit's own name


@dataclass(frozen=True)
class Suspicion:
    """One finding. People and recordings are given by their numbers in the `Census`.

    Attributes:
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
    start_s: float = np.nan

    @property
    def pair(self) -> frozenset[int | None]:
        return frozenset([self.person, self.other])


def findings_of(census: Census, copies: Sequence[Copy], n_first: int) -> list[Suspicion]:
    """Return the findings in the order of findings.csv. The first data set has `n_first` people."""
    copied = [_copy(census, copy) for copy in copies]
    explained = {found.pair for found in copied}
    visits = [
        v for v in _mislabelled(census) if v[0].pair not in explained and v[0].person < n_first
    ]
    # A visit under the wrong name makes both names alike, and both may look like the one at fault.
    blamed = {f.pair: f for f, alone in sorted(visits, key=lambda v: v[0].score) if alone}
    misfiled = [replace(f, confident=f.confident and blamed[f.pair] is f) for f, _ in visits]
    doubles = [found for found in _same_people(census) if found.pair not in explained]
    if n_first == len(census.people):  # between two sets, any such link is an overlap
        doubles = [replace(f, confident=f.confident and f.pair not in blamed) for f in doubles]
    listed = []
    for own in (copied, doubles, misfiled):
        own.sort(key=lambda found: (not found.confident, -found.score))
        listed += own[: max(sum(found.confident for found in own), _FEWEST_ROWS)]
    return listed


def _copy(census: Census, copy: Copy) -> Suspicion:
    if np.isnan(copy.start_s):
        reason = "They hold the same samples."
    elif copy.has_same_waveform:
        reason = (
            "Their beats come at the same intervals, and they share their noise "
            f"(correlation {copy.waveform:.2f}), which two recordings of one heart do not."
        )
    else:
        reason = (
            "Their beats come at the same intervals, which are too irregular to recur by chance."
        )
    a, b = census.owners[[copy.first, copy.second]].tolist()
    return Suspicion(
        "copy", True, a, b, [copy.first], [copy.second], copy.waveform, reason, copy.start_s
    )


def _entries(census: Census, recordings: Sequence[int]) -> list[Entry]:
    return [census.entries[number] for number in recordings]


def _same_people(census: Census) -> Iterator[Suspicion]:
    for match in census.matches.people:
        ours, theirs = census.people[match.first], census.people[match.second]
        _, facts = agreement(_entries(census, ours), _entries(census, theirs))
        reason = (
            "Their beats are more alike than those of any two strangers among so many should be."
            if match.confident
            else "Their beats are alike, but so are those of some strangers."
        ) + f" They have {facts}." * bool(facts)
        who = match.first, match.second, ours, theirs
        yield Suspicion("same-person", match.confident, *who, match.evidence, reason)


def _mislabelled(census: Census) -> Iterator[tuple[Suspicion, bool]]:
    """Yield each visit that has others, and whether it alone links its name to another."""
    resembling = Counter(
        (census.owners[census.visits[match.first][0]], match.second)
        for match in census.matches.visits
        if match.evidence >= _RESEMBLES
    )
    for match in census.matches.visits:
        if np.isnan(match.own):
            continue  # a name's only visit cannot be unlike its others
        visit = census.visits[match.first]
        person = int(census.owners[visit[0]])
        other = match.second if match.evidence >= _RESEMBLES else None
        is_unlike = match.own < _UNLIKE_OWN
        reason = (
            "This visit is no more like the name's other visits than some strangers are"
            if is_unlike
            else "This visit is among the least like its name's other visits"
        )
        if other is None:
            reason += ". It resembles nobody else, so the heart may just have changed."
        else:
            name = census.entries[census.people[other][0]].subject
            reason += (
                f", and it resembles {name}{', though perhaps by chance' * (not match.confident)}."
            )
        others = [number for number in census.people[person] if number not in visit]
        evidence, facts = agreement(_entries(census, visit), _entries(census, others))
        reason += f" Beside the name's other visits, it has {facts}." * (evidence < 0)
        who = person, other, visit, [] if other is None else census.people[other]
        score = match.evidence - match.own
        # If more of the name's visits resemble that person, both names may well be theirs.
        stands_alone = is_unlike and score >= _CLEAR_LEAD and resembling[person, match.second] == 1
        yield (
            Suspicion("mislabelled", match.confident and stands_alone, *who, score, reason),
            stands_alone,
        )
