"""The figures of the default model's card, and of `monitor`."""

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import ecgbio
from benchmarks.measuring import table
from ecgbio_plugins.embedding.stages import Embedding


def percent(*rates: float) -> list[str]:
    return [f"{100 * rate:.1f}" for rate in rates]


def scores_of(
    data: str, protocol: str, folder: Path, **options: object
) -> tuple[pd.Series, pd.DataFrame]:
    result = ecgbio.compare("embedding", data, protocol, out=folder, **options).iloc[0]
    scores = pd.read_csv(folder / "scores/embedding.csv")
    return result, scores.assign(genuine=scores.probe_subject_id == scores.bio_ref_subject_id)


def at_thresholds(folder: Path) -> Iterator[list[str]]:
    thresholds = Embedding().calibration.thresholds
    for data, protocol in [
        ("ecgid", "cross-record"),
        ("ecgid", "cross-day"),
        ("ptb", "cross-record"),
    ]:
        result, scores = scores_of(data, protocol, folder)
        accepted = [scores.score >= thresholds[fmr] for fmr in (0.01, 0.001)]
        rates = [
            f"{100 * a[~scores.genuine].mean():.2f} / {100 - 100 * a[scores.genuine].mean():.1f}"
            for a in accepted
        ]
        own = scores.groupby("probe_subject_id")[["score", "genuine"]]
        each = own.apply(lambda s: ecgbio.equal_error_rate(s.score[s.genuine], s.score[~s.genuine]))
        yield [f"{data}, {protocol}", *percent(result.rank1_by_person, each.mean()), *rates]


def by_group(folder: Path) -> Iterator[list[object]]:
    headers = {e.subject: Path(e.origin).read_text() for e in reversed(ecgbio.entries("ecgid"))}
    _, scores = scores_of("ecgid", "cross-record", folder)
    age = scores.probe_subject_id.map(lambda s: int(re.search(r"Age: (\d+)", headers[s])[1]))
    female = scores.probe_subject_id.map(lambda s: "female" in headers[s])
    groups = {
        "Female": female,
        "Male": ~female,
        "Under 25": age < 25,
        "25 to 44": age.between(25, 44),
        "45 and over": age >= 45,
    }
    for name, chosen in groups.items():
        own = scores[chosen]
        best = own.loc[own.groupby("probe_key").score.idxmax()]
        by_person = best.groupby("probe_subject_id").genuine.mean()
        eer = ecgbio.equal_error_rate(own.score[own.genuine], own.score[~own.genuine])
        yield [
            name,
            len(by_person),
            len(best),
            *percent(best.genuine.mean(), by_person.mean(), eer),
        ]


def decisions(folder: Path) -> Iterator[list[str]]:
    listed, gallery = ecgbio.entries("ecgid"), ecgbio.Gallery(folder / "g.db")
    firsts = {entry.subject: entry for entry in reversed(listed)}
    gallery.enroll_many((subject, entry.load()) for subject, entry in firsts.items())
    probes = [(e.subject, e.load()) for e in listed if e is not firsts[e.subject]]
    found = [(subject, gallery.identify(recording).subject) for subject, recording in probes]
    yield ["`identify` among 90: right", *percent(np.mean([s == f for s, f in found]))]
    yield ["`identify` among 90: nobody", *percent(np.mean([f is None for _, f in found]))]

    rng, noticed, statuses = np.random.default_rng(0), [], []
    for subject, own in probes:
        others = [recording for name, recording in probes if name != subject]
        spliced = gallery.monitor(subject, [own, others[rng.integers(len(others))].crop(0, 10)])
        steps = [decision.status for decision in spliced]
        statuses.append(steps[1:10])
        noticed.append("rejected" in steps[10:])
    yield ["`monitor`: splices noticed within 10 s", *percent(np.mean(noticed))]
    rejected = np.array(statuses) == "rejected"
    yield ["`monitor`, unspliced: decisions that reject", *percent(rejected.mean())]
    yield [
        "`monitor`, unspliced: records with any rejection",
        *percent(rejected.any(axis=1).mean()),
    ]
    yield [
        "`monitor`, unspliced: decisions that say lost",
        *percent(np.mean(np.array(statuses) == "lost")),
    ]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        header = [
            "Data",
            "Rank-1 by person",
            "Mean EER by person",
            "FMR / FNMR at the 1% threshold",
            "At the 0.1% threshold",
        ]
        table(header, at_thresholds(folder))
        lengths = {
            seconds: [
                ecgbio.compare("embedding", "ecgid", p, probe_seconds=seconds).iloc[0]
                for p in ("cross-record", "cross-day")
            ]
            for seconds in (3, 5, 10, 20)
        }
        table(
            ["Probe, s", "cross-record rank-1", "EER", "Not acquired", "cross-day rank-1", "EER"],
            (
                [
                    s,
                    *percent(a.rank1, a.eer),
                    f"{a.failed_to_acquire}/{a.probes}",
                    *percent(b.rank1, b.eer),
                ]
                for s, (a, b) in lengths.items()
            ),
        )
        table(["Group", "People", "Probes", "Rank-1", "By person", "EER"], by_group(folder))
        table(["On ECG-ID", "%"], decisions(folder))
