import csv
import re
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
from tests.real_data import reference_entries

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
    rows = findings[findings.confident & (findings.kind == kind)]
    return sorted(zip(rows.subject, rows.other_subject, strict=True))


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


def test_an_unnamed_excerpt_at_another_rate_is_found_in_a_long_record(mitdb):
    records = reference_entries("mitdb")[:4]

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
def patients(mimic):
    """MIMIC's patients, with one under two names and one day of another under a wrong name."""
    listed = reference_entries("mimic-iv-ecg")
    frame = pd.DataFrame({"subject": e.subject, "date": e.date, "key": e.key} for e in listed)
    double, source, host = "10011398", "10007058", "10002428"  # each came on many days
    visits = frame[frame.subject == double]
    names = dict.fromkeys(visits.key[visits.date > sorted(visits.date)[len(visits) // 2]], "again")
    visits = frame[frame.subject == source]
    misfiled = visits.key[visits.date == sorted(visits.date)[len(visits) // 2]].tolist()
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
    doubtful = found[~found.confident]
    assert (doubtful.score <= 0).any()
    shown = [part.count("<article>") for part in re.split("</?details>", page)]
    assert (sum(shown[::2]), sum(shown[1::2])) == (2, (doubtful.score > 0).sum())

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


def test_two_sets_give_only_their_overlap(nsrdb_1min, nsrdb_15min):
    """Ten of the 18 people are in both sets, under one name, with other hours of their day."""
    found = ecgbio.audit("nsrdb-1min", "nsrdb-15min", pipeline="embedding")
    pairs = found[found.kind == "same-person"]
    assert len(pairs) == 20
    assert set(pairs.other_subject) <= {e.subject for e in ecgbio.entries("nsrdb-15min")}
    assert (pairs.subject == pairs.other_subject)[:10].sum() >= 8


@pytest.fixture(scope="module")
def with_doubles():
    """Forty people with eight leads, of whom five have their second day under another name."""
    listed = ecgbio.entries("simulated:people=40,days=2,records=1,seconds=8,leads=8")
    for place in range(1, 10, 2):
        listed[place] = replace(listed[place], subject=f"{listed[place].subject} again")
    return listed


def test_people_with_one_lead_hide_nobody_with_eight(with_doubles):
    few_leads = ecgbio.entries("simulated:people=6,days=1,records=1,seconds=8,cohort=1")
    alone = confident(ecgbio.audit(with_doubles), "same-person")
    assert len(alone) >= 3
    assert all(other == f"{name} again" for name, other in alone)
    assert set(confident(ecgbio.audit(with_doubles + few_leads), "same-person")) >= set(alone)


@pytest.mark.parametrize("is_second_set", [False, True])
def test_many_copies_count_once(is_second_set):
    people = ecgbio.entries("simulated:people=15,days=1,records=1")
    copies = [replace(people[0], key=f"copy {n}", subject=f"copy {n}") for n in range(40)]
    sets = (people[1:], copies) if is_second_set else (people + copies,)
    found = ecgbio.audit(*sets)
    assert set(found.kind[found.confident]) == (set() if is_second_set else {"copy"})
    n_spare = 39 if is_second_set else 40
    [gap] = found.attrs["checks"]["same-person"]["not_checked"]
    assert gap.startswith(f"{n_spare} names with nothing but copies")


FLAT = [Entry("flat", "flat", Recording(np.zeros(3000), 250))]


@pytest.mark.parametrize(
    ("people", "days", "against", "checked"),
    [
        (1, 1, None, []),
        (1, 2, None, ["copy"]),
        (4, 2, None, ["copy"]),
        (5, 1, None, ["copy", "same-person"]),
        (5, 2, None, ["copy", "same-person", "mislabelled"]),
        (5, 2, FLAT, ["copy"]),
        (5, 2, [Entry("lost", "lost", Path("lost.csv"))], []),
    ],
)
def test_a_run_says_what_it_could_not_check(tmp_path, people, days, against, checked):
    found = ecgbio.audit(f"simulated:people={people},days={days},records=1", against, out=tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert [kind for kind, check in found.attrs["checks"].items() if check["checked"]] == checked
    assert set(found.kind) == set(checked) - {"copy"}
    assert (found.score.abs() < 100).all()
    assert all(reason in page for reason in found.attrs["not_acquired"].values())
    for kind in found.attrs["checks"].keys() - checked:
        [reason] = found.attrs["checks"][kind]["not_checked"]
        assert f"Not checked: {reason}" in page
        assert f"{kind} could not be checked: {reason}" in found.attrs["warnings"]


def test_the_terminal_gives_no_count_for_what_was_not_checked(cli):
    printed = cli("audit", "--data", "simulated:people=3,days=2,records=1", "--out", "out").out
    assert printed.count("0 confident") == 1
    assert "checked: 6 recordings" in printed
    assert "same-person: not checked: too few people" in printed
