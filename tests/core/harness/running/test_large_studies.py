"""What only large studies do, tried on small ones by lowering the limits."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
import pytest

import ecgbio
from ecgbio._evaluation import summaries
from ecgbio._harness import study
from ecgbio._harness.running import scorer, scoring

PEOPLE = 450  # more than a summary keeps of each probe


def visit(person, day):
    identity, change = (
        np.random.default_rng(key).normal(size=8) for key in (person, [person, day + 1])
    )
    return ecgbio.Recording(np.tile(identity, 2) + 0.4 * np.append(change, change[::-1]), 8)


def cohort(people):
    pairs = np.ndindex(people, 2)
    return [ecgbio.Entry(f"{p}/{day}", f"p{p:03}", partial(visit, p, day)) for p, day in pairs]


@dataclass
class Seconds(ecgbio.Extractor):
    def extract(self, recording):
        return recording.windows(1)


@dataclass
class Distance(ecgbio.Classifier):
    calls: ClassVar[list] = []

    def fit(self, values, labels):
        self.calls.append("fit")
        self.means_ = (values[::2] + values[1::2]) / 2

    def score(self, values):
        self.calls.append(len(values))
        return -abs(values[:, None] - self.means_).sum(axis=2)


class Promising(Distance, ecgbio.RowByRow):
    pass


class Overriding(Promising):
    def score(self, values):
        return super().score(values)


def spec(classifier, decide="mean"):
    return {"gate": "none", "extract": Seconds, "classify": classifier, "decide": decide}


@pytest.fixture
def large(monkeypatch):
    """Return a call that makes every study count as large, with several tasks."""

    def lower_limits():
        monkeypatch.setattr(summaries, "EXACT_SCORES", 0)
        monkeypatch.setattr(scorer, "_SCORES_AT_ONCE", 0)
        monkeypatch.setattr(scoring, "_SCORES_PER_TASK", 0)
        monkeypatch.setattr(scoring, "_PROBES_PER_LARGE_TASK", 20)
        monkeypatch.setattr(study, "MOST_SCORES_IN_A_FILE", 0)

    return lower_limits


@pytest.mark.parametrize("decide", ["mean", "vote"])
def test_summaries_keep_rank_1_exact_and_the_eer_within_its_bound(large, decide):
    exact = ecgbio.compare(spec(Promising, decide), cohort(PEOPLE), cache=False).iloc[0]
    large()
    Distance.calls.clear()
    reduced = ecgbio.compare(spec(Promising, decide), cohort(PEOPLE), cache=False).iloc[0]
    # Once for all tasks: the gallery and a sample of it, and for votes each half too.
    assert Distance.calls.count("fit") == {"mean": 2, "vote": 4}[decide]
    assert 0.3 < exact.rank1 < 0.99
    assert (reduced.rank1, reduced.rank5, reduced.row_rate) == (
        exact.rank1,
        exact.rank5,
        exact.row_rate,
    )
    assert abs(reduced.eer - exact.eer) <= reduced.eer_error_bound
    assert reduced.stranger_eer == pytest.approx(exact.stranger_eer, rel=0.02)
    assert exact.eer_error_bound == 0 < reduced.eer_error_bound


@pytest.mark.parametrize(
    ("classifier", "is_large", "most_rows"),
    [(Promising, True, 32), (Promising, False, 2), (Distance, True, 2), (Overriding, True, 2)],
)
def test_probes_share_a_call_only_in_a_large_study_and_by_promise(
    large, classifier, is_large, most_rows
):
    if is_large:
        large()
    Distance.calls.clear()
    ecgbio.compare(spec(classifier), cohort(40), cache=False)
    assert max(set(Distance.calls) - {"fit"}) == most_rows


def test_large_score_files_are_left_out_unless_asked_for(large, tmp_path, monkeypatch):
    monkeypatch.setattr("ecgbio._report.page.render_report", lambda *arguments, **more: {})

    def run(name, **options):
        found = ecgbio.compare(spec(Promising), cohort(40), out=tmp_path / name, **options)
        return [path.read_bytes() for path in (tmp_path / name).glob("scores/*")], found.attrs[
            "warnings"
        ]

    [expected], _ = run("small")
    assert run("declined", score_files=False) == ([], [])
    large()
    files, [note] = run("large")
    assert (files, note.endswith("are left out; --score-files writes them")) == ([], True)
    assert run("asked", score_files=True) == ([expected], [])
