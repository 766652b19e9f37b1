import datetime
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pytest

import ecgbio
from ecgbio._harness.planning.protocols import PROTOCOLS, find_protocol
from ecgbio._harness.planning.splits import Item


@dataclass
class Numbered(ecgbio.Source):
    """Every sample of every recording has a value of its own."""

    def entries(self, root):
        for n, (person, day) in enumerate(np.ndindex(8, 3)):
            load = partial(ecgbio.Recording, np.arange(1510.0) + 10_000 * n, 100)
            yield ecgbio.Entry(
                f"{person}/{day}", str(person), load, datetime.date(2020, 1, 1 + day // 2)
            )


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_no_probe_sample_reaches_any_fit(protocol):
    fits = []

    def note(self, values, labels):
        if not fits or fits[-1]["probed"]:
            fits.append({"fitted": set(), "probed": set()})
        fits[-1]["fitted"].update(values.ravel())
        self.n_ = labels.max() + 1

    class Samples(ecgbio.Extractor):
        fit = note

        def extract(self, recording):
            return ecgbio.Features(recording.signal[:, None], np.zeros((len(recording.signal), 2)))

    class Same(ecgbio.Projection):
        fit = note

        def transform(self, values):
            return values

    class Spy(ecgbio.Classifier):
        fit = fit_background = note

        def score(self, values):
            fits[-1]["probed"].update(values.ravel())
            return np.zeros((len(values), self.n_))

    spec = {"gate": "none", "extract": Samples, "project": [Same], "classify": Spy}
    assert ecgbio.compare(spec, Numbered(), protocol, cache=False).error[0] is None
    assert len(fits) == (5 if protocol == "random-split" else 1)
    for fit in fits:
        assert len(fit["fitted"]) > 1000 < len(fit["probed"])
        assert not fit["fitted"] & fit["probed"]


def test_open_set_keeps_three_groups_apart():
    [split] = find_protocol("open-set").apply(ecgbio.entries(Numbered()), seed=4)
    enrolled, probed, background = (
        {i.entry.subject for i in items}
        for items in (split.reference, split.probes, split.background)
    )
    assert (len(enrolled), len(probed - enrolled), len(background)) == (4, 2, 2)
    assert not background & (enrolled | probed)


def test_order_is_by_date_then_natural_name_and_undated_is_no_other_day():
    class Mixed(ecgbio.Source):
        def entries(self, root):
            days = {"rec_10": 1, "rec_2": 1, "rec_1": 2, "rec_0": None}
            return [
                ecgbio.Entry(k, "a", root, d and datetime.date(2020, 1, d)) for k, d in days.items()
            ]

    [split] = find_protocol("cross-day").apply(ecgbio.entries(Mixed()), 0)
    assert [item.key for item in split.reference] == ["rec_2", "rec_10"]
    assert [item.key for item in split.probes] == ["rec_1"]


def test_probes_are_shortened_and_given_noise_as_asked():
    entry = ecgbio.Entry("k", "s", None)
    sine = ecgbio.Recording(np.sin(np.arange(10_000)), 100)
    assert (
        Item(entry, (1, 2), seconds=3).cut(sine).signal.tolist() == sine.signal[5000:5300].tolist()
    )
    noise = Item(entry, noise=(20, 0)).cut(sine).signal - sine.signal
    assert noise.std() == pytest.approx(sine.signal.std() / 10, rel=0.05)


def test_shuffled_labels_fall_to_chance():
    class Shuffled(ecgbio.Source):
        def entries(self, root):
            listed = ecgbio.entries("simulated:people=20,days=2")
            subjects = np.random.default_rng(0).permutation([entry.subject for entry in listed])
            return [replace(e, subject=str(s)) for e, s in zip(listed, subjects, strict=True)]

    result = ecgbio.compare("beat-pca", Shuffled()).iloc[0]
    assert result.rank1 < 0.15
    assert 0.38 < result.eer < 0.62


def test_follow_up_probes_each_day_against_those_before_it():
    entries = ecgbio.entries("simulated:people=2,days=3,records=1")[:-1]
    rounds = [
        [[item.key[11:-2] for item in side] for side in (split.reference, split.probes)]
        for split in find_protocol("follow-up").apply(entries, 0)
    ]
    assert rounds == [
        [["01/day1", "02/day1"], ["01/day2", "02/day2"]],
        [["01/day1", "01/day2", "02/day1", "02/day2"], ["01/day3"]],
    ]
