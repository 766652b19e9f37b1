"""Choosing what is tested: users' protocols, attributes, several data sets and conditions."""

import datetime
import re
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np
import pytest

import ecgbio
from ecgbio import EcgbioError
from ecgbio._data.data_sets import open_data
from ecgbio._harness.design import _all_that_run
from ecgbio._harness.planning.protocols import find_protocol
from ecgbio._harness.planning.selection import Selection
from ecgbio._pipeline.pipeline import spec_of

SMALL = "simulated:people=4,days=2,records=1,seconds=8"
DAYS = {"1": 0, "2": 5, "3": 400}
PROTOCOL_FILE = """
from dataclasses import dataclass
import ecgbio

@dataclass
class LastFirst(ecgbio.Protocol):
    people: int = 4
    optimistic = True

    def split(self, entries, rng):
        return ecgbio.Split(entries[1::2][: self.people], entries[::2][: self.people])
"""


def level(person, session):
    noise = np.random.default_rng([person, int(session)]).normal(size=400)
    return ecgbio.Recording(100 * person + noise, 100)


def cohort(people=range(4), load=level):
    return [
        ecgbio.Entry(
            f"{person}/{session}",
            f"p{person}",
            partial(load, person, session),
            datetime.date(2020, 1, 1) + datetime.timedelta(days),
            attributes={"session": session},
        )
        for person in people
        for session, days in DAYS.items()
    ]


@dataclass
class Mean(ecgbio.Extractor):
    def extract(self, recording):
        return ecgbio.Features([[recording.signal.mean()]], [[0, recording.seconds]])


@dataclass
class Lengths(ecgbio.Classifier):
    """Notes the rows of its enrolment and of each probe."""

    seen: ClassVar[list] = []

    def fit(self, values, labels):
        self.n_ = labels.max() + 1
        self.seen.append(("enrolled", len(values) / self.n_))

    def score(self, values):
        self.seen.append(("probe", len(values)))
        return np.zeros((len(values), self.n_))


MEAN = {"name": "mean", "gate": "none", "extract": Mean, "classify": "nearest"}


@pytest.mark.parametrize(
    ("protocol", "enroll", "probe", "expected"),
    [
        ("cross-record", ["2"], None, (["2"], ["1", "3"])),
        ("cross-record", None, ["3"], (["1"], ["3"])),
        ("cross-record", ["2", "3"], ["1"], (["2"], ["1"])),
        ("cross-day", ["3"], ["1", "3"], (["3"], ["1"])),
        ("within-record", ["2"], None, (["2"], ["2"])),
    ],
)
def test_attributes_choose_what_is_enrolled_and_probed(protocol, enroll, probe, expected):
    selection = Selection(*({"session": values} if values else {} for values in (enroll, probe)))
    [split] = selection.splits(find_protocol(protocol), cohort([7]), 0, {})
    sessions = [
        [i.entry.attributes["session"] for i in side] for side in (split.reference, split.probes)
    ]
    assert tuple(sessions) == expected


def test_a_person_without_a_recording_to_enrol_is_no_stranger():
    data = [entry for entry in cohort() if entry.key != "0/2"]
    found = ecgbio.compare(MEAN, data, enroll_where={"Session": 2}, probe_where={"session": [1, 3]})
    assert (found.gallery[0], found.probes[0], found.rank1[0]) == (3, 6, 1)
    assert [(span["gap"], span["probes"]) for span in found.attrs["results"][0]["by_gap"]] == [
        ("1–7 days", 3),
        ("1–2 years", 3),
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"enroll_where": {"sesion": 1}}, "unknown column 'sesion'; did you mean 'session'"),
        ({"probe_where": {"session": 4}}, "has session=4; choose from 1, 2, 3"),
        ({"enroll_where": {"session": 1}, "probe_where": {"session": 1}}, "gives no probes"),
        ({"probe_where": "session=1"}, "recordings are chosen as in"),
        ({"protocol": "cross-days"}, "did you mean 'cross-day'"),
        ({"protocol": lambda entries, rng: entries}, "must return ecgbio.Split"),
        ({"protocol": lambda entries, rng: 1 / 0}, "failed: ZeroDivisionError"),
        ({"protocol": lambda e, rng: ecgbio.Split(e[:2], e[1:3])}, "uses 0/2 twice"),
        ({"protocol": lambda e, rng: ecgbio.Split(e[:1], e[1:2], e[2:])}, "p0 is both tested"),
        ({"protocol": lambda e, rng: ecgbio.Split(e[:3], e[3:])}, "belongs to an enrolled person"),
        ({"sweep": {"probe-beats": [0]}}, "probe beats must be a positive number"),
        ({"sweep": {"nearest.metric": ["cosine"], "nearest.Metric": ["cityblock"]}}, "2 spellings"),
    ],
)
def test_a_bad_study_is_refused(options, message):
    with pytest.raises(EcgbioError, match=message):
        ecgbio.compare(MEAN, cohort(), **options)


def test_a_protocol_can_come_from_a_plugin_with_parameters(cli, tmp_path):
    (tmp_path / "mine.py").write_text(PROTOCOL_FILE)
    flags = ["--plugin", "mine.py", "--protocol", "last-first:people=3", "--json"]
    [result] = cli("compare", "ac-dct", "--data", SMALL, *flags).json
    assert (result["protocol"], result["optimistic"]) == ("last-first:people=3", True)
    lines = (tmp_path / "out/scores/ac-dct.csv").read_text().splitlines()[1:]
    assert {line.split(",")[0] for line in lines} == {f"simulated-00{n}/day1-1" for n in (1, 2, 3)}


def test_several_data_sets_give_the_rows_of_separate_runs_and_a_mean_rank():
    def noise(person, session):
        return ecgbio.Recording(np.random.default_rng([person, int(session)]).normal(size=400), 100)

    pipelines = [ecgbio.Pipeline(MEAN), MEAN | {"name": "blind", "classify": Lengths}]
    sets = [cohort(), cohort(range(6), noise)]
    both = ecgbio.compare(pipelines, sets)
    assert both.data.tolist() == ["entries", "entries", "entries-2", "entries-2"]
    alone = [value for data in sets for value in ecgbio.compare(pipelines, data).eer]
    assert both.eer.notna().all()
    assert both.eer.tolist() == alone
    assert both.attrs["overall"][0] == {"pipeline": "mean", "mean_rank": 1}
    with pytest.raises(EcgbioError, match="given twice"):
        ecgbio.compare(MEAN, [SMALL, SMALL])


@pytest.mark.parametrize("gate", ["quality", "none"])
def test_sweeps_over_beats_show_a_pipeline_exactly_that_many(gate):
    Lengths.seen.clear()
    spec = {"gate": gate, "preprocess": ["bandpass", "qrs"], "extract": "beat", "classify": Lengths}
    found = ecgbio.compare(
        spec, SMALL, sweep={"probe-beats": [1, 3], "enroll-beats": [5]}, cache=False
    )
    assert set(Lengths.seen) == {("enrolled", 5), ("probe", 1), ("probe", 3)}
    assert not found.failed_to_acquire.any()


def test_sweeps_over_enrolment_length():
    class Seconds(ecgbio.Extractor):
        def extract(self, recording):
            return recording.windows(1)

    Lengths.seen.clear()
    one_day = [replace(e, date=datetime.date(2020, 1, 1)) if "/2" in e.key else e for e in cohort()]
    spec = {"gate": "none", "extract": Seconds, "classify": Lengths}
    sweep = {"enroll-seconds": [1, 3], "enroll-recordings": [1, 2]}
    ecgbio.compare(spec, one_day, "cross-day", sweep=sweep, cache=False)
    assert set(Lengths.seen) == {*(("enrolled", n) for n in (1, 2, 3, 6)), ("probe", 4)}


def test_a_background_with_tested_people_or_without_a_use_is_warned_of():
    class Population(Lengths):
        def fit_background(self, values, labels):
            pass

    def warnings(spec, background):
        return ecgbio.compare(spec, cohort(), "cross-day", background=background).attrs["warnings"]

    user = MEAN | {"classify": Population}
    by_name = replace(cohort([9])[0], subject="p1")
    by_signal = replace(cohort([2])[0], subject="alias")
    assert warnings(user, cohort([8])) == []
    assert warnings(user, [*cohort([8]), by_name, by_signal]) == [
        "leakage: the background holds 2 people (alias, p1) under test; "
        "give --background other people"
    ]
    assert warnings(MEAN, cohort([8]))[0].startswith("--background has no effect on mean")


def test_a_manifest_into_a_named_training_set_is_leakage(tmp_path, simulate, as_file):
    class Pretrained(Mean):
        trained_on = ("ecgid",)

    lines = ["path,subject"]
    for person, day in np.ndindex(3, 2):
        folder = "elsewhere" if person else "ecgiddb"
        lines.append(f"{as_file(simulate(person, day), f'{folder}/{person}-{day}.csv')},p{person}")
    (tmp_path / "list.csv").write_text("\n".join(lines))
    run = partial(ecgbio.compare, MEAN | {"extract": Pretrained}, tmp_path / "list.csv")
    assert run(strangers=False).attrs["warnings"] == [
        "leakage: mean uses pretrained, which was trained on ecgid, the data under test"
    ]
    assert run(leave_out_seen=True).attrs["left_out"] == ["p0"]


def test_without_names_a_registered_classifier_is_compared_too():
    ecgbio.register(Lengths)
    assert "lengths" in _all_that_run([open_data(SMALL)], with_training=False, load=spec_of)


def test_without_names_what_needs_training_is_left_out_with_a_note(caplog):
    assert "beat-wccn" in _all_that_run([open_data(SMALL)], with_training=True, load=spec_of)
    assert "must be trained first" not in caplog.text
    assert "beat-wccn" not in _all_that_run([open_data(SMALL)], with_training=False, load=spec_of)
    assert re.search("must be trained first: .*beat-wccn", caplog.text)
