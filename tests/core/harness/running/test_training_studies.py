"""`compare` with --train, --folds, --seeds and --tune."""

import datetime
import json
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest

import ecgbio
from ecgbio import EcgbioError
from ecgbio._data.data_sets import open_data
from ecgbio._harness.planning.protocols import PROTOCOLS
from ecgbio._harness.train import hold_out
from ecgbio._pipeline.training_set import examples_of

WIDTH = 8
PER_PERSON = 1000


def signal(person, day):
    """Each sample says whose it is: its value, divided by PER_PERSON and rounded."""
    noise = np.random.default_rng([person, day]).normal(size=1040)
    return ecgbio.Recording(PER_PERSON * person + noise, 100)


def cohort(people, load=signal, name="p{}".format, days=3):
    return [
        ecgbio.Entry(
            f"{name(person)}/{day}",
            name(person),
            partial(load, person, day),
            datetime.date(2020, 1, 1 + day),
        )
        for person in people
        for day in range(days)
    ]


def whose(values):
    return set(np.round(np.ravel(values) / PER_PERSON).astype(int).tolist())


class Log:
    """What the stages below saw. A class, since a copy of a stage must write to the same place."""

    events: ClassVar[list] = []


@pytest.fixture
def events():
    Log.events.clear()
    return Log.events


@dataclass
class Windows(ecgbio.Extractor):
    def extract(self, recording):
        return recording.windows(WIDTH / 100, 1.0)


@dataclass
class TrainedWindows(Windows, ecgbio.Trainable):
    def train(self, training):
        self.people_ = sorted(whose(np.concatenate([own.signal for own in training])))
        Log.events.append(("train", set(self.people_)))


@dataclass
class Spy(ecgbio.Classifier, ecgbio.Trainable):
    knob: int = 0

    def train(self, training):
        self.people_ = sorted(whose(training.values))
        Log.events.append(("train", set(self.people_)))

    def fit_background(self, values, labels):
        Log.events.append(("background", whose(values)))

    def fit(self, values, labels):
        self.means_ = np.array([values[labels == own].mean() for own in np.unique(labels)])
        self.enrolled_ = whose(values)
        Log.events.append(("fit", whose(values)))

    def score(self, values):
        assert not set(self.people_) & (whose(values) | self.enrolled_), "trained on the tested"
        Log.events.append(("score", whose(values)))
        return -abs(values.mean(axis=1)[:, None] - self.means_)


SPY = {"name": "spy", "gate": "none", "extract": TrainedWindows, "classify": Spy}


def people_in(events, kinds=("train", "background", "fit", "score")):
    return set().union(*(people for kind, people in events if kind in kinds))


def in_turn(entries, rng):
    """A user's protocol with two splits."""
    for day in (0, 1):
        yield ecgbio.Split(entries[day::3], entries[2::3])


@pytest.mark.parametrize("protocol", [*PROTOCOLS, in_turn])
def test_no_tested_sample_reaches_training_or_tuning(protocol, events):
    tested, others = cohort(range(1, 9)), cohort(range(11, 19))
    same_name = [replace(e, key=f"again/{e.key}") for e in cohort([1, 2], days=5)[3::5]]
    renamed = cohort(range(3, 9), lambda *which: signal(*which).crop(1, 10), "alias{}".format)
    found = ecgbio.compare(
        SPY,
        tested,
        protocol,
        train=[others, same_name + renamed],
        background=tested[:6] + cohort([21]),
        sweep={"spy.knob": [0, 1]},
        tune=True,
        cache=False,
    )
    assert found.error[0] is None
    last_training = max(place for place, (kind, _) in enumerate(events) if kind == "train")
    under_test = people_in(events[last_training:], ("fit", "score"))
    assert len(under_test) == (6 if protocol == "open-set" else 8)
    # Tuning, with its own fits and scores, is over before the last training.
    assert people_in(events[: last_training + 1]) >= {*range(11, 19), 21}
    assert not people_in(events[: last_training + 1]) & under_test
    assert any("left out of training" in warning for warning in found.attrs["warnings"])


@pytest.mark.parametrize("protocol", [*PROTOCOLS, in_turn])
def test_each_fold_is_trained_on_the_others_and_on_the_extra_data(protocol, events):
    found = ecgbio.compare(
        SPY, cohort(range(1, 13)), protocol, folds=3, train=cohort([20]), cache=False
    )
    assert found.error[0] is None
    trainings = {frozenset(people) for kind, people in events if kind == "train"}
    assert len(trainings) == 3
    assert all(20 in people for people in trainings)
    folds = [set(range(1, 13)) - people for people in trainings]
    assert sorted(p for fold in folds for p in fold) == sorted(people_in(events, ("fit", "score")))
    assert [len(fold) for fold in folds] == [3 if protocol == "open-set" else 4] * 3


def test_each_fold_is_tuned_without_its_own_people(events):
    found = ecgbio.compare(
        SPY, cohort(range(1, 13)), folds=2, sweep={"spy.knob": [0, 1]}, tune=True, cache=False
    )
    assert found.error[0] is None
    folds = [people for kind, people in events if kind == "fit"][-4::2]  # each is then sampled
    assert sorted(map(len, folds)) == [6, 6]
    assert all(people <= folds[0] or people <= folds[1] for _, people in events)
    assert len(found.attrs["results"][0]["tuning"]) == 2


def test_a_twin_in_another_fold_is_not_trained_on(events):
    twins = cohort(range(1, 7), name="twin{}".format, days=2)
    data = cohort(range(1, 7), days=2) + twins + cohort(range(7, 13), days=2)
    found = ecgbio.compare(SPY, data, folds=3, cache=False)
    assert found.error[0] is None  # the spy fails if it scores anybody whom it was trained on
    assert "left out of training" in " ".join(found.attrs["warnings"])


def visit(person, day):
    """Half of the features tell who it is, and the others change wildly from day to day."""
    own = np.random.default_rng(person).normal(size=WIDTH)
    change = np.random.default_rng([person, day]).normal(size=WIDTH) * np.repeat([0.05, 5], 4)
    return ecgbio.Recording(own + change, 100)


@dataclass
class Steady(ecgbio.Projection, ecgbio.Trainable):
    """Divides each feature by its spread within a person, to some power."""

    power: float = 1.0

    def train(self, training):
        Log.events.append(("train", len(training.values)))
        people = training.labels.people
        spreads = [training.values[people == own].std(axis=0) for own in np.unique(people)]
        self.spread_ = np.mean(spreads, axis=0)

    def fit(self, values, labels):
        pass

    def transform(self, values):
        return values / self.spread_**self.power


PLAIN = {"name": "plain", "gate": "none", "extract": Windows, "classify": "nearest"}
STEADY = PLAIN | {"name": "steady", "project": [Steady]}
TESTED, TRAINING = cohort(range(40), visit), cohort(range(100, 140), visit)


def test_what_training_gains_is_lost_with_shuffled_labels():
    rates = ecgbio.compare([PLAIN, STEADY], TESTED, train=TRAINING).set_index("pipeline")
    assert rates.rank1["steady"] > 0.95
    assert rates.rank1["plain"] < 0.2
    assert rates.trained_on.to_dict() == {"steady": "entries", "plain": ""}
    names = np.random.default_rng(0).permutation([entry.subject for entry in TRAINING])
    shuffled = [replace(e, subject=str(name)) for e, name in zip(TRAINING, names, strict=True)]
    assert ecgbio.compare(STEADY, TESTED, train=shuffled).rank1[0] < 0.6


def test_tuning_gives_one_row_and_an_untuned_sweep_is_labelled():
    options = {"train": TRAINING, "sweep": {"steady.power": [0, 1, -1]}}
    [tuned] = ecgbio.compare(STEADY, TESTED, tune=True, **options).attrs["results"]
    swept = ecgbio.compare(STEADY, TESTED, **options)
    assert (tuned["pipeline"], tuned["tuned"]) == ("steady", {"steady.power": 1})
    assert (tuned["chosen_on"], set(swept.chosen_on)) == ("training people", {"probes"})
    assert tuned["eer"] == swept.set_index("steady.power").eer[1]


def test_training_is_cached_by_parameters_signals_and_labels(events, tmp_path, monkeypatch):
    monkeypatch.setenv("ECGBIO_CACHE", str(tmp_path))
    for stage in (Windows, Steady):
        monkeypatch.setattr(stage, "version", "1")

    def trainings(training=TRAINING, **options):
        events.clear()
        ecgbio.compare(STEADY, TESTED[:12], train=training, **options)
        return len(events)

    assert trainings(sweep={"gallery-size": [2, 3]}) == 1
    assert trainings() == 0
    assert trainings(sweep={"steady.power": [1, 2]}) == 1
    assert trainings([replace(TRAINING[0], origin=partial(visit, 100, 9)), *TRAINING[1:]]) == 1
    assert trainings([replace(TRAINING[0], date=TRAINING[1].date), *TRAINING[1:]]) == 1
    assert trainings(cache=False) == 1


def test_seeds_give_one_row_with_the_mean_and_deviation_of_single_runs(tmp_path, monkeypatch):
    monkeypatch.setattr("ecgbio._report.page.render_report", lambda *arguments, **more: {})
    single = [ecgbio.compare(PLAIN, TESTED, folds=4, seed=seed).eer[0] for seed in (3, 4, 5)]
    [row] = ecgbio.compare(PLAIN, TESTED, folds=4, seed=3, seeds=3, out=tmp_path).itertuples()
    assert len(set(single)) == 3
    assert (row.eer, row.eer_sd) == pytest.approx((np.mean(single), np.std(single, ddof=1)))
    assert (row.folds, row.gallery, row.people_enrolled, row.probes) == (4, 10, 40, 80)
    assert len(list((tmp_path / "scores").iterdir())) == 3


def test_a_training_that_fails_fails_alone():
    found = ecgbio.compare([STEADY, PLAIN], TESTED, train=TESTED).set_index("pipeline")
    assert "nobody is left to train on" in found.error["steady"]
    assert found.rank1["plain"] > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "steady must be trained before use.*--train DATA or --folds K"),
        ({"folds": 1}, "--folds must be 2 or more"),
        ({"folds": 21}, "21 folds are too many for 40 enrolled people"),
        ({"folds": 2, "seeds": 0}, "--seeds must be 1 or more"),
        ({"tune": True, "sweep": {"steady.power": [1]}}, "add --train DATA or --folds K"),
        ({"tune": True, "folds": 2, "sweep": {"snr-db": [1]}}, "--tune needs values to choose"),
        (
            {"tune": True, "train": TRAINING[::3], "sweep": {"steady.power": [1]}},
            "--tune needs training people whom cross-record gives probes",
        ),
    ],
)
def test_a_bad_call_names_its_remedy(options, message):
    with pytest.raises(EcgbioError, match=message):
        ecgbio.compare(STEADY, TESTED, **options)


def test_a_trained_pipeline_is_warned_of_by_person_and_the_flag_leaves_them_out():
    trained = ecgbio.train(SPY, cohort(range(1, 4)))
    renamed = cohort([2], name="alias{}".format, days=1)
    later = cohort([2], name="alias{}".format, days=6)[4:]
    data = cohort([1], days=6)[4:] + renamed + later + cohort(range(4, 8))
    found = ecgbio.compare([trained, PLAIN], data, probe_seconds=5)
    assert found.attrs["warnings"][0] == (
        "leakage: spy uses trained-windows, which was trained on 2 people (alias2, p1) under test; "
        "--leave-out-seen leaves them out"
    )
    found = ecgbio.compare([trained, PLAIN], data, leave_out_seen=True)
    assert (found.gallery.tolist(), found.rank1.tolist()) == ([4, 4], [1, 1])
    assert found.attrs["left_out"] == ["alias2", "p1"]
    assert not any(warning.startswith("leakage") for warning in found.attrs["warnings"])
    with pytest.raises(EcgbioError, match="leaves nobody"):
        ecgbio.compare(trained, cohort([1, 2]), leave_out_seen=True)


def test_the_recorded_arguments_repeat_the_run(cli, tmp_path):
    sets = [f"simulated:people={n},days=2,records=1,seconds=6,cohort={n}" for n in (6, 3, 4)]
    spec = "{extract: beat, project: [pca], classify: nearest}"
    (tmp_path / "mine.yaml").write_text(spec)
    flags = ["--folds", 2, "--seeds", 2, "--sweep", "pca.components=2", "--tune"]
    flags += ["--sweep", "pca.components=9", "--probe-where", "date=2000-01-31"]
    ran = cli("compare", "mine.yaml", "--data", sets[0], "--train", sets[1], sets[2], *flags)
    assert ran.code == 0
    document = json.loads((tmp_path / "out/results.json").read_text())
    assert document["arguments"]["sweep"] == {"pca.components": [2, 9]}
    again = ecgbio.compare(**document["arguments"], cache=False).attrs
    assert again["results"][0]["tuning"] == document["results"][0]["tuning"]
    assert again["results"][0]["eer"] == document["results"][0]["eer"]
    assert again["fingerprint"] == document["fingerprint"]


@dataclass
class Guess(ecgbio.Classifier):
    seed: int = 0

    def fit(self, values, labels):
        self.n_subjects_ = labels.max() + 1

    def score(self, values):
        return np.random.default_rng([self.seed, int(abs(values).sum())]).random(
            (len(values), self.n_subjects_)
        )


@pytest.mark.parametrize("form", ["shown", "instance", "holding more", "pipeline"])
def test_seeds_reach_a_stage_however_it_was_given(form):
    def spec(classifier):
        return {"gate": "none", "extract": Windows, "classify": classifier}

    holding = Guess()
    holding.note = "more than its parameters"
    given = {
        "shown": ecgbio.Pipeline(spec(Guess)).spec,
        "instance": spec(Guess()),
        "holding more": spec(holding),
        "pipeline": ecgbio.Pipeline(spec(Guess)),
    }[form]
    data = cohort(range(20))
    [result] = ecgbio.compare(given, data, seeds=3).attrs["results"]
    singles = [ecgbio.compare(spec(Guess), data, seed=seed).eer[0] for seed in range(3)]
    assert [run["eer"] for run in result["runs"]] == singles
    assert len(set(singles)) > 1
    assert holding.seed == 0


def test_a_seed_that_changes_nothing_is_pointed_out(cli):
    Path("own.yaml").write_text(
        "extract: beat\nclassify: {sklearn: {estimator: GaussianNB, seed: 7}}"
    )
    ran = cli("compare", "own.yaml", "--data", "simulated:people=4", "--seed", 1, "--seeds", 2)
    assert "sklearn has its own seed, 7" in ran.err
    assert "Every seed gave the same figures for own" in ran.out


class OwnLoop(ecgbio.Projection, ecgbio.Trainable):
    def train(self, training):
        import torch

        self.axes_ = torch.randn(training.values.shape[1], 2).numpy()

    def fit(self, values, labels):
        pass

    def transform(self, values):
        return values @ self.axes_


def test_a_training_loop_of_the_users_own_gets_the_runs_torch_seed():
    def weights(seed):
        spec = {"gate": "none", "extract": Windows, "project": OwnLoop, "classify": "nearest"}
        return ecgbio.train(spec, cohort(range(4)), seed=seed).spec["project"]

    assert weights(1) == weights(1) != weights(2)


def test_excerpts_of_one_population_hold_the_same_people(data):
    class Naive(ecgbio.Projection, ecgbio.Trainable):
        train = fit = lambda *_: None
        transform = staticmethod(np.asarray)

    spec = {"extract": "ac-dct", "project": Naive, "classify": "nearest"}
    trained = ecgbio.train(spec, "nsrdb-15min")
    [warning] = ecgbio.compare(trained, "nsrdb-1min", "within-record").attrs["warnings"]
    assert "was trained on 10 people (16265," in warning
    found = ecgbio.compare(spec, "nsrdb-1min", "within-record", train="nsrdb-15min")
    assert "left out of training" in found.attrs["warnings"][0]


@pytest.mark.parametrize("lead", ["I", "II", "V3"])
@pytest.mark.parametrize("gain", [1, -1])
def test_training_people_are_known_in_any_lead_and_either_polarity(data, lead, gain):
    def changed(entry):
        recording = entry.load()
        return ecgbio.Recording(gain * recording.signal, recording.fs)

    chosen = ecgbio.entries("ptbxl:part=train", lead=lead)[:4]
    renamed = [ecgbio.Entry(e.key, f"x{n}", partial(changed, e)) for n, e in enumerate(chosen)]
    warnings = ecgbio.compare("embedding", renamed, "within-record").attrs["warnings"]
    assert any("trained on 4 people" in text for text in warnings)


def test_folds_extract_each_recording_once(monkeypatch):
    calls, extract = [], Windows.extract
    monkeypatch.setattr(Windows, "extract", lambda *given: calls.append(1) or extract(*given))
    assert not ecgbio.compare(STEADY, TESTED, folds=4, cache=False).error[0]
    assert len(calls) == len(TESTED)


def in_pairs(entries):
    """Put the people 1 and 2 into one family, 3 and 4 into the next, and so on."""
    families = (f"family-{(int(entry.subject[1:]) + 1) // 2}" for entry in entries)
    return [replace(e, attributes={"group": f}) for e, f in zip(entries, families, strict=True)]


def families(people):
    return {(person + 1) // 2 for person in people}


def holds_whole_families(people):
    return len(people) == 2 * len(families(people))


@pytest.mark.parametrize("protocol", ["cross-day", "open-set"])
@pytest.mark.parametrize("seed", range(3))
def test_folds_tuning_and_open_set_never_divide_a_group(protocol, seed, events):
    options = {"sweep": {"spy.knob": [0, 1]}, "tune": True, "seed": seed, "cache": False}
    found = ecgbio.compare(SPY, in_pairs(cohort(range(1, 41))), protocol, folds=2, **options)
    assert found.error[0] is None
    sides = [people for kind, people in events if kind in ("train", "background")]
    assert len(sides) > 10
    assert all(map(holds_whole_families, sides))


def test_nobody_is_trained_on_while_their_group_is_tested(events):
    everybody = in_pairs(cohort(range(1, 13)))
    tested = [entry for entry in everybody if entry.subject in ("p1", "p3", "p5", "p7")]
    others = [entry for entry in everybody if entry not in tested]
    found = ecgbio.compare(SPY, tested, train=others, background=others[:3], cache=False)
    assert people_in(events, ["train"]) == {9, 10, 11, 12}
    warnings = " ".join(found.attrs["warnings"])
    assert "4 people (p2, p4, p6, p8) of entries left out of training" in warnings
    assert "the background holds 1 person (p2)" in warnings


def test_thresholds_are_set_on_whole_groups():
    examples = examples_of([open_data(in_pairs(cohort(range(1, 41))))])
    for seed in range(5):
        _, held = hold_out(examples, seed)
        people = {int(example.entry.subject[1:]) for example in held}
        assert len(people) == 8
        assert holds_whole_families(people)


def test_a_protocol_that_divides_a_group_is_warned_of():
    def first_three(entries, rng):
        return ecgbio.Split(entries[:9:3], entries[1::3])

    spec = {"gate": "none", "extract": Windows, "classify": "nearest"}
    warnings = ecgbio.compare(spec, in_pairs(cohort(range(1, 7))), first_three).attrs["warnings"]
    assert any("the protocol divides the group of p3 between" in text for text in warnings)
