"""Verification against people who are not enrolled."""

import datetime
import json
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax
from sklearn.metrics import roc_curve

import ecgbio
from ecgbio._evaluation import summaries
from ecgbio._harness.planning.halves import NEITHER, halves_of
from ecgbio._harness.planning.protocols import PROTOCOLS
from ecgbio._harness.planning.splits import Item, ItemSplit
from ecgbio._harness.running import refitting, scoring

KEYS = ["stranger_eer", "stranger_frr_at_fmr_1pct"]
WIDTH = 6


def row_of(person, day):
    """A person's point in space, which moves from day to day. Its last value is their number."""
    centre = np.random.default_rng(person).normal(size=WIDTH)
    return np.append(
        centre + 0.35 * np.random.default_rng([person, day]).normal(size=WIDTH), person
    )


def cohort(people, days=3):
    return [
        ecgbio.Entry(
            f"p{person:02}/{day}",
            f"p{person:02}",
            ecgbio.Recording(np.tile(row_of(person, day), 200), 140),
            datetime.date(2020, 1 + day, 1),
            attributes={"sex": "MF"[person % 2]},
        )
        for person in people
        for day in range(days)
    ]


@dataclass
class Point(ecgbio.Extractor):
    def extract(self, recording):
        return ecgbio.Features([recording.signal[: WIDTH + 1]], [[0, recording.seconds]])


@dataclass
class Distance(ecgbio.Classifier):
    """Minus the distance to each person's mean. It notes whom each fit saw."""

    fits: ClassVar[list] = []
    backgrounds: ClassVar[list] = []

    def fit_background(self, values, labels):
        self.backgrounds.append(set(values[:, -1].astype(int).tolist()))

    def fit(self, values, labels):
        self.fits.append(set(values[:, -1].astype(int).tolist()))
        self.means_ = np.array([values[labels == n, :-1].mean(axis=0) for n in np.unique(labels)])

    def score(self, values):
        return -np.linalg.norm(values[:, None, :-1] - self.means_, axis=2)


@dataclass
class Softmax(Distance):
    """The same order of people, with the score shared out among them. It denies that it learns."""

    learns = False
    sharpness: float = 8.0

    def score(self, values):
        return softmax(self.sharpness * super().score(values), axis=1)


def pipeline(classifier):
    name = classifier.__name__.lower()
    return {"name": name, "gate": "none", "extract": Point, "classify": classifier}


BOTH = [pipeline(Distance), pipeline(Softmax)]


@pytest.fixture(autouse=True)
def no_earlier_fits():
    Distance.fits.clear()
    Distance.backgrounds.clear()


def by_sklearn(genuine, impostor):
    """Return the EER, and the FRR at an FMR of 1%."""
    labels = [1] * len(genuine) + [0] * len(impostor)
    fmr, accepted, _ = roc_curve(labels, [*genuine, *impostor], drop_intermediate=False)
    return np.interp(0, fmr - (1 - accepted), fmr), 1 - accepted[fmr <= 0.01].max()


def from_file(path):
    """Compute both figures as anybody's script would."""
    lines = pd.read_csv(path, converters={"score": float})
    is_genuine = lines.probe_subject_id == lines.bio_ref_subject_id
    return by_sklearn(lines.score[is_genuine], lines.score[~is_genuine])


def test_the_figures_are_those_of_two_galleries_made_by_hand():
    people = set(range(30))
    found = ecgbio.compare(pipeline(Softmax), cohort(people), "cross-day")
    halves = [fit for fit in Distance.fits if len(fit) == 15]
    assert len(halves) == 2
    assert halves[0] | halves[1] == people
    genuine, impostor = [], []
    for half in map(sorted, halves):
        enrolled = np.array([row_of(person, 0)[:-1] for person in half])
        for person in people:
            for day in (1, 2):
                scores = softmax(-8 * np.linalg.norm(enrolled - row_of(person, day)[:-1], axis=1))
                if person in half:
                    genuine.append(scores[half.index(person)])
                else:
                    impostor.extend(scores)
    assert (len(genuine), len(impostor)) == (60, 60 * 15)
    assert found.loc[0, KEYS].tolist() == pytest.approx(by_sklearn(genuine, impostor))


def test_a_softmax_wins_only_among_the_enrolled_and_the_run_says_so():
    found = ecgbio.compare(BOTH, cohort(range(60)), "cross-day")
    plain, shared = (found.set_index("pipeline").loc[name] for name in ("distance", "softmax"))
    assert shared.rank1 == plain.rank1
    assert shared.eer < plain.eer
    assert shared.stranger_eer > plain.stranger_eer
    assert shared.stranger_eer_low < shared.stranger_eer < shared.stranger_eer_high
    assert found.pipeline.tolist() == ["distance", "softmax"]  # strangers break the tie
    [warning] = found.attrs["warnings"]
    assert warning.startswith(
        "strangers give other error rates than enrolled impostors for softmax"
    )
    assert "distance" not in warning
    assert "stranger_eer" in {test["metric"] for test in found.attrs["tests"]}


def test_a_score_that_ignores_the_gallery_needs_only_a_sample_and_no_refit(tmp_path, monkeypatch):
    monkeypatch.setattr(refitting, "_SAMPLED_PEOPLE", 5)
    ecgbio.compare(pipeline(Distance), cohort(range(30)), out=tmp_path)
    assert sorted(map(len, Distance.fits)) == [5, 30]
    whole, strangers = (
        pd.read_csv(tmp_path / f"{f}/distance.csv") for f in ("scores", "strangers")
    )
    assert len(strangers.merge(whole)) == len(strangers) == 60 * 16


@pytest.mark.parametrize(("sampled", "fits"), [(5, [30, 5, 15, 15]), (15, [30, 15, 15])])
def test_a_half_that_served_as_the_sample_is_not_fitted_again(monkeypatch, sampled, fits):
    monkeypatch.setattr(refitting, "_SAMPLED_PEOPLE", sampled)
    ecgbio.compare(pipeline(Softmax), cohort(range(30)))
    assert list(map(len, Distance.fits)) == fits


def test_without_strangers_nothing_more_is_fitted_and_the_other_figures_are_the_same(cli, tmp_path):
    without = ecgbio.compare(pipeline(Softmax), cohort(range(12)), strangers=False)
    assert list(map(len, Distance.fits)) == [12]
    assert without[KEYS].isna().all(axis=None)
    assert without.attrs["warnings"] == []
    measured = ecgbio.compare(pipeline(Softmax), cohort(range(12)))
    same = ["rank1", "eer", "eer_low", "frr_at_fmr_1pct", "auc", "row_rate"]
    assert without[same].equals(measured[same])

    words = ["compare", "ac-dct", "--data", "simulated:people=4,days=2,records=1"]
    assert "Stranger EER" in cli(*words).out
    assert "Stranger" not in cli(*words, "--no-strangers").out
    assert "--no-strangers" in (tmp_path / "out/report.html").read_text()
    assert not list(tmp_path.glob("out/strangers/*"))  # the earlier run's would pass for this one's


@pytest.mark.parametrize(
    "options",
    [
        *({"protocol": name} for name in PROTOCOLS),
        {"folds": 2, "seeds": 2},
        {"protocol": "follow-up", "folds": 2},
        {"sweep": {"gallery-size": [16]}, "background": cohort(range(50, 55))},
    ],
    ids=lambda options: str(options)[:40],
)
def test_all_pipelines_meet_the_same_trials_and_their_files_give_the_figures(options, tmp_path):
    found = ecgbio.compare(BOTH, cohort(range(24)), out=tmp_path, **options)
    trials = []
    for result in found.attrs["results"]:
        files = [tmp_path / run["stranger_scores"] for run in result["runs"]]
        assert [result[key] for key in KEYS] == pytest.approx(np.mean([*map(from_file, files)], 0))
        trials.append(pd.read_csv(files[0]).drop(columns="score"))
    assert trials[0].equals(trials[1])
    whole = pd.read_csv(tmp_path / result["scores"])
    genuine = [f.query("probe_subject_id == bio_ref_subject_id") for f in (whole, trials[0])]
    assert genuine[0].probe_key.tolist() == genuine[1].probe_key.tolist()
    assert set(trials[0].probe_key) == set(whole.probe_key)

    again = ecgbio.evaluate(tmp_path)
    columns = [f"{key}{end}" for key in KEYS for end in ("", "_low", "_high")]
    np.testing.assert_allclose(again[columns], found[columns])


def test_outside_scores_bring_their_strangers_in_a_folder_beside_them(tmp_path):
    found = ecgbio.compare(pipeline(Softmax), cohort(range(12)), out=tmp_path / "out")
    for name in ("results.json", "gaps.json"):
        (tmp_path / "out" / name).unlink()
    files = [tmp_path / f"out/{folder}/softmax.csv" for folder in ("scores", "strangers")]
    again = ecgbio.evaluate(files, out=tmp_path / "again")
    assert again.stranger_eer.tolist() == pytest.approx([found.stranger_eer[0]])
    assert (tmp_path / "again/strangers/softmax.csv").read_text() == files[1].read_text()
    assert ecgbio.evaluate(files[1]).eer[0] == pytest.approx(found.stranger_eer[0])
    files[1].write_text("\n".join(files[1].read_text().splitlines()[:50]))
    with pytest.raises(ecgbio.EcgbioError, match="has other genuine probes"):
        ecgbio.evaluate(files[0])


def test_a_large_study_in_many_tasks_gives_the_same_figures_and_files(monkeypatch, tmp_path):
    small = ecgbio.compare(BOTH, cohort(range(24)), out=tmp_path / "small")
    monkeypatch.setattr(summaries, "EXACT_SCORES", 10)
    monkeypatch.setattr(scoring, "_SCORES_PER_TASK", 100)
    monkeypatch.setattr("ecgbio._harness.running.scorer._SCORES_AT_ONCE", 1)
    large = ecgbio.compare(BOTH, cohort(range(24)), out=tmp_path / "large")
    np.testing.assert_allclose(large[KEYS], small[KEYS], equal_nan=False)
    files = [
        (tmp_path / f"{size}/strangers/softmax.csv").read_text() for size in ("small", "large")
    ]
    assert files[0] == files[1]


def test_too_few_people_are_not_measured_and_the_table_says_so(tmp_path):
    found = ecgbio.compare(BOTH, cohort(range(3)), out=tmp_path)
    assert found.stranger_eer.isna().all()
    assert found.eer.notna().all()
    assert "strangers were not measured: that takes 4" in (tmp_path / "results.md").read_text()
    swept = ecgbio.compare(BOTH[0], cohort(range(8)), sweep={"gallery-size": [3, 8]}, out=tmp_path)
    assert swept.set_index("gallery-size").stranger_eer.isna().to_dict() == {3: True, 8: False}
    assert "not measured for distance[gallery-size=3]:" in swept.attrs["warnings"][0]


def test_a_pipeline_that_fails_on_a_half_keeps_its_other_figures(tmp_path):
    @dataclass
    class Crowd(Distance):
        def fit(self, values, labels):
            if labels.max() < 5:
                raise ecgbio.EcgbioError("it needs six people")
            super().fit(values, labels)

    found = ecgbio.compare(pipeline(Crowd), cohort(range(8)), out=tmp_path)
    assert (found.error[0], found.stranger_eer[0], found.rank1[0] > 0.5) == (None, None, True)
    assert found.attrs["warnings"] == [
        "strangers were not measured for crowd, which failed on half a gallery: it needs six people"
    ]


def test_nobody_in_the_background_plays_a_stranger():
    background = cohort([1, 2, 40, 41])
    ecgbio.compare(pipeline(Softmax), cohort(range(12)), background=background)
    assert Distance.backgrounds[0] == {1, 2, 40, 41}  # the whole gallery gets it as it was given
    assert Distance.backgrounds[1:] == [{40, 41}] * 2


def test_nobody_is_a_stranger_to_their_own_group(tmp_path):
    listed = [
        replace(e, attributes={"group": f"g{int(e.subject[1:]) // 3}"}) for e in cohort(range(24))
    ]
    ecgbio.compare(BOTH[0], listed, out=tmp_path)
    lines = pd.read_csv(tmp_path / "strangers/distance.csv")
    owners, enrolled = (lines[c].str[1:].astype(int) for c in lines.columns[1:3])
    assert (owners != enrolled).any()
    assert ((owners // 3 != enrolled // 3) | (owners == enrolled)).all()


def test_groups_spans_of_time_and_seeds_have_figures_against_strangers(tmp_path):
    ecgbio.compare(BOTH[1], cohort(range(40)), "cross-day", by="sex", out=tmp_path)
    [result] = json.loads((tmp_path / "results.json").read_text())["results"]
    lines = pd.read_csv(tmp_path / result["stranger_scores"], converters={"score": float})
    accepted = lines.score >= result["at_common_threshold"]["stranger_threshold"]
    is_genuine = lines.probe_subject_id == lines.bio_ref_subject_id
    is_female = lines.probe_subject_id.str[1:].astype(int) % 2 == 1
    female = next(group for group in result["by_group"] if group["group"] == "F")
    assert female["stranger_fmr"] == pytest.approx(accepted[is_female & ~is_genuine].mean())
    assert female["stranger_fnmr"] == pytest.approx(1 - accepted[is_female & is_genuine].mean())
    assert result["by_gap"][0]["stranger_eer"] == result["runs"][0]["stranger_eer"]
    assert "Error trade-off (DET) against strangers" in (tmp_path / "report.html").read_text()


def test_tuning_breaks_a_tie_by_strangers():
    @dataclass
    class Either(Softmax):
        shares: bool = True

        def score(self, values):
            return (Softmax if self.shares else Distance).score(self, values)

    options = {"train": cohort(range(60)), "sweep": {"either.shares": [True, False]}, "tune": True}
    for strangers in (True, False):
        found = ecgbio.compare(
            pipeline(Either), cohort(range(70, 76)), "cross-day", strangers=strangers, **options
        )
        assert found["either.shares"][0] != strangers


@given(st.lists(st.tuples(st.integers(0, 9), st.sampled_from(["e", "ep", "p"]))), st.integers(0, 9))
def test_halves_hold_everybody_who_is_enrolled_and_divide_no_group(people, seed):
    groups = {f"p{number}": str(group) for number, (group, _) in enumerate(people)}
    items = {name: Item(ecgbio.Entry(name, name, name)) for name in groups}
    roles = dict(zip(groups, (role for _, role in people), strict=True))
    reference, probes = ([items[n] for n in groups if letter in roles[n]] for letter in "ep")
    split = ItemSplit(reference, probes, [], groups)
    sizes = pd.Series([groups[name] for name in split.subjects], dtype=str).value_counts()
    if (halves := halves_of(split, seed, ())) is None:
        assert len(reference) - max(sizes, default=0) < 2 or len(reference) < 4
        return
    counts = np.bincount(halves.of(split.subjects))
    assert min(counts) >= 2
    assert abs(counts[0] - counts[1]) <= sizes.max()
    for group in set(groups.values()):
        [half] = set(halves.of(name for name in groups if groups[name] == group))
        assert (half == NEITHER) == (group not in sizes)
