import csv
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import butter, lfilter, resample_poly
from sklearn.model_selection import GroupKFold

import ecgbio
from ecgbio import Entry, Recording
from ecgbio._data.data_sets import open_data
from ecgbio._data.groups import groups_by_subject, groups_of
from ecgbio._harness.planning.folds import deal
from ecgbio._harness.planning.protocols import find_protocol
from ecgbio._harness.running.matches import agreement

PEOPLE = "simulated:people=40,days=2,records=1,leads=2"
CHANGES = {
    "cropped": lambda r: r.crop(3.1, 11),
    "inverted and rescaled": lambda r: Recording(-500 * r.signals + 7, r.fs),
    "filtered": lambda r: Recording(lfilter(*butter(2, [1, 30], "band", fs=r.fs), r.signal), r.fs),
    "resampled": lambda r: Recording(resample_poly(r.signal, 36, 25)[100:], 360),
    "the other lead": lambda r: Recording(resample_poly(r.signals[1], 2, 1), 500),
}


def changed(entry, change, subject):
    return Entry(f"{subject}/copy", subject, lambda: CHANGES[change](entry.load()))


def confident(findings, kind):
    own = findings[findings.confident & (findings.kind == kind)]
    return sorted(zip(own.subject, own.other_subject, strict=True))


@pytest.mark.parametrize("pipeline", ["embedding-leads", "beat-pca"])
def test_each_kind_of_copy_is_proved_and_listed_once(pipeline):
    listed = ecgbio.entries(PEOPLE)
    originals = listed[: 2 * len(CHANGES) : 2]
    copies = [changed(e, name, f"x {name}") for e, name in zip(originals, CHANGES, strict=True)]
    found = ecgbio.audit(listed + copies, pipeline=pipeline)
    expected = sorted((e.subject, c.subject) for e, c in zip(originals, copies, strict=True))
    assert confident(found, "copy") == expected
    doubles = found[found.kind == "same-person"]
    assert not set(zip(doubles.subject, doubles.other_subject, strict=True)) & set(expected)


def test_an_unnamed_excerpt_at_another_rate_is_found_in_a_long_record(data):
    records = ecgbio.entries("mitdb")[:4]

    def excerpt(entry):
        return Recording(resample_poly(entry.load().crop(421.3, 1321.3).signal, 25, 36), 250)

    excerpts = [Entry(f"sel{e.key}", f"sel{e.key}", partial(excerpt, e)) for e in records[:2]]
    found = ecgbio.audit(records, excerpts)
    assert confident(found, "copy") == [(e.subject, f"sel{e.key}") for e in records[:2]]
    assert found.confident.sum() == 2


def test_a_steady_rhythm_alone_proves_no_copy():
    def paced(seed):
        times = np.arange(5000) / 250 % 0.8 - 0.4
        beat = np.exp(-((times / 0.015) ** 2)) + 0.3 * np.exp(-(((times - 0.25) / 0.06) ** 2))
        return Recording(beat + np.random.default_rng(seed).normal(0, 0.02, 5000), 250, unit="mV")

    listed = [Entry(str(n), str(n), partial(paced, n)) for n in range(12)]
    assert not ecgbio.audit(listed).confident.any()


@pytest.fixture(scope="module")
def patients(data):
    """MIMIC's patients, with one under two names and one day of another under a wrong name."""
    listed = ecgbio.entries("mimic-iv-ecg")
    frame = pd.DataFrame({"subject": e.subject, "date": e.date, "key": e.key} for e in listed)
    double, source, host = "10011398", "10007058", "10002428"  # each came on many days
    own = frame[frame.subject == double]
    names = dict.fromkeys(own.key[own.date > sorted(own.date)[len(own) // 2]], "again")
    own = frame[frame.subject == source]
    misfiled = own.key[own.date == sorted(own.date)[len(own) // 2]].tolist()
    names |= dict.fromkeys(misfiled, host)
    return (
        [replace(e, subject=names.get(e.key, e.subject)) for e in listed],
        double,
        source,
        host,
        misfiled,
    )


def test_planted_faults_come_first_and_the_manifest_keeps_them_together(patients, tmp_path):
    listed, double, source, host, misfiled = patients
    found = ecgbio.audit(listed, out=tmp_path)
    assert confident(found, "same-person") == [(double, "again")]
    assert confident(found, "mislabelled") == [(host, source)]
    assert found.groupby("kind").size().to_dict() == {"mislabelled": 20, "same-person": 20}
    assert found[found.kind == "mislabelled"].recordings.iloc[0] == ";".join(sorted(misfiled))
    with (tmp_path / "findings.csv").open() as file:
        assert [row["confident"] for row in csv.DictReader(file)][:2] == ["true", "false"]
    page = (tmp_path / "report.html").read_text()
    assert all(text in page for text in ("health data", "for a person to confirm", min(misfiled)))

    table = pd.read_csv(tmp_path / "manifest.csv", dtype=str)
    assert table.group.nunique() == table.subject.nunique() - 2
    for _, test in GroupKFold(3).split(table, groups=table.group):
        assert (double in set(table.subject[test])) == ("again" in set(table.subject[test]))
    written = open_data(tmp_path / "manifest.csv")
    groups = groups_by_subject(written, groups_of([written]))
    splits = find_protocol("cross-day").apply(written.entries, 0, groups)
    for seed in range(5):
        folds = [set(group.splits[0].subjects) for group in deal(splits, 4, seed)]
        assert all((double in f, host in f) == ("again" in f, source in f) for f in folds)


def test_compare_can_leave_out_a_tested_person_under_another_name(patients):
    listed, double, *_ = patients
    tested = [e for e in listed if e.subject == double or e.subject.endswith("2")]
    training = [e for e in listed if e not in tested]
    for audit in (False, True):
        found = ecgbio.compare("beat-wccn", tested, train=training, audit=audit)
        assert any("again" in text for text in found.attrs["warnings"]) == audit


def test_two_sets_give_only_their_overlap(data):
    found = ecgbio.audit("nsrdb-1min", "nsrdb-15min", pipeline="embedding")
    assert set(found.other_subject) - {""} <= {e.subject for e in ecgbio.entries("nsrdb-15min")}
    assert all(first == second for first, second in confident(found, "same-person"))


def test_another_group_column_does_not_decide_the_folds():
    listed = ecgbio.entries("simulated:people=8,days=2,records=1")
    listed = [replace(e, attributes={"group": "control"}) for e in listed]
    assert ecgbio.compare("ac-dct", listed, folds=4).folds[0] == 4


@pytest.mark.parametrize("form", ["folder", "manifest"])
def test_recordings_without_names(cli, as_file, simulate, form):
    for number in range(3):
        as_file(simulate(number), f"loose/{number}.csv")
    as_file(CHANGES["resampled"](simulate(1)), "loose/3.csv")
    Path("list.csv").write_text("path\n" + "".join(f"loose/{n}.csv\n" for n in range(4)))
    given = {"folder": "loose", "manifest": "list.csv"}[form]
    assert cli("audit", "--data", given, "--out", "out").code == 1
    [copy] = pd.read_csv("out/findings.csv").query("confident").itertuples()
    assert (Path(copy.subject).name, Path(copy.other_subject).name) == ("1.csv", "3.csv")
    assert len(ecgbio.entries("out/manifest.csv")) == 4
    for data, out in [("loose", "loose/audit"), ("out/manifest.csv", "out")]:
        assert "would change" in cli("audit", "--data", data, "--out", out).err


@pytest.mark.parametrize("is_named", [True, False])
def test_the_manifest_of_recordings_that_are_no_files_works_as_data(tmp_path, is_named):
    data = "simulated:people=3,days=2,records=1,leads=2"
    found = ecgbio.audit(data if is_named else ecgbio.entries(data), out=tmp_path)
    assert not found.confident.any()
    assert (tmp_path / "recordings").exists() != is_named
    for ours, theirs in zip(*map(ecgbio.entries, (data, tmp_path / "manifest.csv")), strict=True):
        assert (ours.subject, ours.date, ours.load().leads) == (
            theirs.subject,
            theirs.date,
            theirs.load().leads,
        )
        np.testing.assert_array_equal(ours.load().signals, theirs.load().signals)


def test_compare_and_train_catch_a_resampled_copy(caplog):
    tested = ecgbio.entries("simulated:people=4,days=2,records=1")
    training = ecgbio.entries("simulated:people=10,days=2,records=1,cohort=1")
    probe = replace(changed(tested[0], "resampled", tested[0].subject), key="z")
    twin = changed(tested[2], "filtered", "twin")
    warnings = ecgbio.compare("beat-wccn", [*tested, probe], train=[*training, twin]).attrs[
        "warnings"
    ]
    assert "1 person (twin) of entries left out of training" in warnings[0]
    assert warnings[1].endswith(f"recording: z and {tested[0].key}")
    ecgbio.train("beat-wccn", [*training, *tested, twin])
    [warning] = [text for text in caplog.messages if "under two names share" in text]
    assert (tested[2].key in warning, "twin/copy" in warning) == (True, True)


@pytest.mark.parametrize(
    ("sex", "age", "year", "sign", "words"),
    [
        ("F", "50", 2010, 1, "the same sex and ages that fit the dates"),
        ("female", "42", 1990, 1, "the same sex and a similar age"),
        ("male", "50", 2010, -1, "another sex and ages that fit the dates"),
        ("", "70", 2001, -1, "another age"),
        ("1", "", 2001, 0, ""),
    ],
)
def test_attributes_count_as_evidence(sex, age, year, sign, words):
    def visit(sex, age, year):
        day = pd.Timestamp(year, 1, 1).date()
        return [Entry("k", "s", Path(), day, attributes={"sex": sex, "age": age})]

    evidence, said = agreement(visit("female", "40", 2000), visit(sex, age, year))
    assert (np.sign(evidence), said) == (sign, words)


@pytest.mark.parametrize(
    ("name", "key", "expected"),
    [
        ("ecgid", "Person_01/rec_1", {"sex": "male", "age": "25"}),
        ("ptb", "patient001/s0010_re", {"sex": "female", "age": "81"}),
        ("ludb", "data/1", {"sex": "female", "age": "51"}),
        ("mitdb", "101", {"sex": "female", "age": "75"}),
        ("ptbxl", "00001", {"sex": "female", "age": "56"}),
    ],
)
def test_public_sets_give_sex_and_age(data, name, key, expected):
    assert next(e.attributes for e in ecgbio.entries(name) if key in e.key) == expected
