"""`compare` with --train, --folds and --tune."""

import json
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pytest

import ecgbio
from ecgbio import EcgbioError
from ecgbio._harness.planning.protocols import PROTOCOLS
from tests.core.harness.running.spies import (
    PLAIN,
    SPY,
    TESTED,
    TRAINING,
    Log,
    Windows,
    cohort,
    people_in,
    signal,
    visit,
)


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


@dataclass
class Steady(ecgbio.Projection, ecgbio.Trainable):
    """Divides each feature by its spread within a person, to some power."""

    power: float = 1.0

    def train(self, training):
        Log.events.append(("train", len(training.values)))
        people = training.labels.people
        spreads = [training.values[people == person].std(axis=0) for person in np.unique(people)]
        self.spread_ = np.mean(spreads, axis=0)

    def fit(self, values, labels):
        pass

    def transform(self, values):
        return values / self.spread_**self.power


STEADY = PLAIN | {"name": "steady", "project": [Steady]}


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


def test_folds_extract_each_recording_once(monkeypatch):
    calls, extract = [], Windows.extract
    monkeypatch.setattr(Windows, "extract", lambda *given: calls.append(1) or extract(*given))
    assert not ecgbio.compare(STEADY, TESTED, folds=4, cache=False).error[0]
    assert len(calls) == len(TESTED)
