"""The figures of the default model's card.

Model 2 has seen Heartprint and PTB-XL, so the figures on those come from two folds. Each trains the
recipe anew without half of their people, and needs torch.
"""

import os
import re
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd
import scipy

import ecgbio
from benchmarks.embedding_trials import (
    Change,
    Method,
    Split,
    accuracy,
    errors,
    errors_at,
    false_matches,
    split,
    unchanged,
)
from benchmarks.measuring import table
from ecgbio import Entry, Pipeline, Recording
from ecgbio_plugins.embedding.training.thresholds import Impostors, impostor_scores, thresholds
from ecgbio_plugins.readers.channels import TWELVE_LEADS, usual_name
from ecgbio_plugins.signal.filters import resample

PTBXL = "ptbxl:part=train"
HEARTPRINT = "heartprint:part=train,sittings=true"
FOLDS = (0, 1)
DISTRACTORS = 840  # people of PTB-XL with one visit, who fill each fold's gallery
HEADER = ["Probes", "Model 1", "Model 2", "Model 2 at the 1% threshold"]


def day(entry: Entry) -> object:
    return entry.date


def record(entry: Entry) -> object:
    return entry.key


@cache
def unseen(data: str, fold: int) -> list[Entry]:
    """Return the recordings that a fold keeps out of training."""
    entries, days = ecgbio.entries(data), dict[str, set[object]]()
    for entry in entries:
        days.setdefault(entry.subject, set()).add(entry.date)
    people = np.random.default_rng(0).permutation(sorted(days)).tolist()
    chosen = {*[person for person in people if len(days[person]) > 1][fold :: len(FOLDS)]}
    single = [person for person in people if len(days[person]) == 1]
    chosen.update(single[fold :: len(FOLDS)] if data == HEARTPRINT else single[:DISTRACTORS])
    return [entry for entry in entries if entry.subject in chosen]


@dataclass
class TrainingPart(ecgbio.Source):
    """The people of a data set whom a fold trains on."""

    data: ClassVar[str]
    fold: int

    def entries(self, root: Path) -> Iterator[Entry]:
        out = {entry.subject for entry in unseen(self.data, self.fold)}
        return (entry for entry in ecgbio.entries(self.data) if entry.subject not in out)


class PtbXlPart(TrainingPart):
    data = PTBXL


class HeartprintPart(TrainingPart):
    data = HEARTPRINT


def train_fold(fold: int, folder: Path) -> Path:
    """Train model 2's recipe without a fold's people, and return the weights file."""
    data = ["cinc2017", PtbXlPart(fold), HeartprintPart(fold)]
    ecgbio.train("new-embedding", data, out=folder, jobs=2)
    return next(folder.glob("*.safetensors"))


def one_lead(weights: Path) -> Method:
    return Method(
        Pipeline({"extract": {"embedding": {"weights": weights}}, "classify": "cosine-size"})
    )


def all_leads(weights: Path) -> Method:
    own = {"weights": weights}
    stages = {"extract": {"embedding-leads": own}, "classify": {"cosine-leads": own}}
    return Method(Pipeline({"gate": "quality-any-lead", **stages}))


def first_seconds(seconds: float, recording: Recording) -> Recording:
    return recording.crop(0, seconds)


def with_noise(snr_db: float, recording: Recording) -> Recording:
    x = recording.signal
    noise = np.random.default_rng(0).normal(0, x.std() / 10 ** (snr_db / 20), len(x))
    return recording.replace(signals=x + noise)


def without_unit(recording: Recording) -> Recording:
    return recording.replace(unit=None)


def at_rate(fs: float, recording: Recording) -> Recording:
    return recording.replace(signals=resample(recording.signals, recording.fs, fs), fs=fs)


def through_narrow_filter(recording: Recording) -> Recording:
    """Imitate a wearable's analogue filter, which also shifts the waves against each other."""
    sections = scipy.signal.butter(2, (0.67, 25), "bandpass", fs=recording.fs, output="sos")
    signals = scipy.signal.sosfilt(sections, recording.signals - recording.signals[:, :1])
    return recording.replace(signals=signals)


def only_leads(names: Sequence[str], recording: Recording) -> Recording:
    kept = [place for place, name in enumerate(recording.leads) if usual_name(name) in names]
    leads = [recording.leads[place] for place in kept]
    return recording.replace(signals=recording.signals[kept], leads=leads)


def by_folds(
    methods: Sequence[Method],
    data: str,
    probe_change: Change = unchanged,
    enrolled_change: Change = unchanged,
    n_visits: int = 1,
) -> pd.DataFrame:
    splits = [split(unseen(data, fold), day, n_visits) for fold in FOLDS]
    pairs = zip(methods, splits, strict=True)
    return pd.concat([method.trials(own, probe_change, enrolled_change) for method, own in pairs])


def compared(name: str, old: pd.DataFrame, new: pd.DataFrame) -> list[object]:
    return [name, len(new), accuracy(old), accuracy(new), errors(new)]


def heartprint_rows(first: Method, folds: Sequence[Method]) -> Iterator[list[object]]:
    both = [first] * len(FOLDS), folds
    old, new = (by_folds(methods, HEARTPRINT) for methods in both)
    yield compared("All later days", old, new)
    for name, days in [
        ("Within two months", (0, 61)),
        ("Two months to two years later", (62, 730)),
        ("Over two years later", (731, np.inf)),
    ]:
        yield compared(name, old[old.days.between(*days)], new[new.days.between(*days)])
    changes = {f"{s} s probes": partial(first_seconds, s) for s in (10, 5, 3)}
    changes |= {f"White noise, {db} dB below": partial(with_noise, db) for db in (10, 0)}
    for name, change in changes.items():
        yield compared(name, *(by_folds(methods, HEARTPRINT, change) for methods in both))
    yield compared("Two days enrolled", *(by_folds(m, HEARTPRINT, n_visits=2) for m in both))


def threshold_rows(old: pd.DataFrame, new: pd.DataFrame) -> Iterator[list[str]]:
    for rate in (0.01, 0.001):
        yield [f"fmr={rate}", errors(old, rate), errors(new, rate)]
    yield ["threshold=0.87", errors_at(old, 0.87), errors_at(new, 0.87)]


def lead_rows(folds: Sequence[Method]) -> Iterator[list[object]]:
    for name, leads in {"I and II": ("I", "II"), "All": TWELVE_LEADS}.items():
        change = partial(only_leads, leads)
        trials = by_folds(folds, PTBXL, change, change)
        yield [f"PTB-XL, {name}", len(trials), accuracy(trials), errors(trials)]


def usst() -> Split:
    manifest = Path(os.environ["ECGBIO_DATA"]) / "usst/manifest.csv"
    return split(ecgbio.entries(manifest), lambda entry: entry.attributes["condition"])


def other_devices() -> dict[str, Split]:
    ecgid = ecgbio.entries("ecgid")
    return {
        "USST, after exercise": usst(),
        "ECG-ID, cross-record": split(ecgid, record),
        "ECG-ID, cross-day": split(ecgid, day),
        "PTB, cross-record": split(ecgbio.entries("ptb"), record),
    }


def halves(data: str) -> Split:
    """Enrol 5 s of each person's first recording, and probe with its last 5 s."""

    def part(entry: Entry, last: bool) -> Recording:
        whole = entry.load()
        end = whole.seconds if last else whole.seconds - 5
        return whole.crop(end - 5, end)

    firsts = split(ecgbio.entries(data), record)[0]
    first, second = (
        [Entry(f"{data}/{e.key}/{last}", e.subject, partial(part, e, last)) for e in firsts]
        for last in (False, True)
    )
    return first, second


def false_match_rows(first: Method, shipped: Method, leads: Method) -> Iterator[list[object]]:
    sets = other_devices() | {n: halves(n) for n in ("ptb:healthy=true", "ludb", "nsrdb-1min")}
    for name, data in sets.items():
        new = shipped.trials(data)
        yield [
            name,
            false_matches(first.trials(data)),
            false_matches(new),
            false_matches(shipped.trials(data, without_unit)),
            false_matches(leads.trials(data)),
            false_matches(new, 0.001),
        ]


def group_rows(shipped: Method) -> Iterator[list[object]]:
    trials = shipped.trials(split(ecgbio.entries("ecgid"), record))
    headers = trials.entry.map(lambda entry: Path(entry.origin).read_text("latin-1"))
    age = headers.map(lambda header: int(re.findall(r"Age: (\d+)", header)[0]))
    female = headers.str.contains("female")
    for name, chosen in {
        "Female": female,
        "Male": ~female,
        "Under 25": age < 25,
        "25 to 44": age.between(25, 44),
        "45 and over": age >= 45,
    }.items():
        own = trials[chosen]
        yield [name, own.entry.map(lambda e: e.subject).nunique(), len(own), accuracy(own)]


def model_1_thresholds() -> dict[float, float]:
    """Calibrate model 1 on Heartprint, which it never saw."""
    pipeline, shapes, people, visits = Pipeline("embedding-1"), [], [], []
    for entry in ecgbio.entries(HEARTPRINT):
        try:
            shapes.append(pipeline.extract(entry.load())[0].values[0, :-2])
        except ecgbio.UnusableSignal:
            continue
        people.append(entry.subject)
        visits.append(f"{entry.subject} {entry.date}")
    numbers = [np.unique(names, return_inverse=True)[1] for names in (people, visits)]
    labels = ecgbio.Labels(*numbers, np.arange(len(people)), *np.zeros((2, len(people))))
    return thresholds([Impostors(impostor_scores(np.array(shapes), labels), len(set(people)))])


def print_folds(weights: Sequence[Path]) -> None:
    first, folds = Method(Pipeline("embedding-1")), [one_lead(file) for file in weights]
    table(["Heartprint, by folds", *HEADER], heartprint_rows(first, folds))
    both = [by_folds(methods, HEARTPRINT) for methods in ([first] * len(FOLDS), folds)]
    table(["Heartprint, FMR / FNMR", "Model 1", "Model 2"], threshold_rows(*both))
    each = [own.trials(split(unseen(HEARTPRINT, k), day)) for k, own in enumerate(folds)]
    table(["Fold", "At the 1% threshold"], enumerate(map(errors, each)))
    old = by_folds([first] * len(FOLDS), PTBXL)
    table(["By folds", *HEADER], [compared("PTB-XL, lead I", old, by_folds(folds, PTBXL))])
    header = ["embedding-leads, by folds", "Probes", "Rank-1 / EER", "At the 1% threshold"]
    table(header, lead_rows([all_leads(file) for file in weights]))


def print_shipped() -> None:
    specs = [Pipeline(name).spec for name in ("embedding-1", "embedding", "embedding-leads")]
    by_mean = (spec | {"classify": next(iter(spec["classify"]))} for spec in specs)
    first, shipped, leads = (Method(Pipeline(spec)) for spec in by_mean)
    rows = [compared(n, first.trials(d), shipped.trials(d)) for n, d in other_devices().items()]
    for name, change in {
        "USST, probes at 75 Hz": partial(at_rate, 75),
        "USST, probes through a narrow filter": through_narrow_filter,
    }.items():
        rows.append(compared(name, first.trials(usst(), change), shipped.trials(usst(), change)))
    table(["Shipped weights", *HEADER], rows)
    both = [own.trials(split(ecgbio.entries("ecgid"), record)) for own in (first, shipped)]
    table(["ECG-ID, FMR / FNMR", "Model 1", "Model 2"], threshold_rows(*both))
    trials = leads.trials(usst())
    header = ["embedding-leads", "Probes", "Rank-1 / EER", "At the 1% threshold"]
    table(header, [["USST, I and II", len(trials), accuracy(trials), errors(trials)]])
    header = ["FMR at the 1% threshold", "Model 1", "Model 2", "Without a unit", "All leads"]
    table([*header, "At the 0.1% threshold"], false_match_rows(first, shipped, leads))
    table(["ECG-ID", "People", "Probes", "Rank-1 / EER"], group_rows(shipped))
    table(
        ["False match rate", "Model 1", "Model 2"],
        (
            [rate, f"{score:.4f}", f"{shipped.thresholds[rate]:.4f}"]
            for rate, score in model_1_thresholds().items()
        ),
    )


def main() -> None:
    print_shipped()
    with tempfile.TemporaryDirectory() as folder:
        print_folds([train_fold(fold, Path(folder, str(fold))) for fold in FOLDS])
