"""The figures of the default model's card that the scorecard does not give."""

import logging
import os
from functools import partial
from pathlib import Path

import numpy as np
import scipy

import ecgbio
from benchmarks.measuring import table
from ecgbio import Pipeline
from ecgbio_plugins.embedding.training.thresholds import Impostors, impostor_scores, thresholds
from ecgbio_plugins.signal.filters import resample

HEARTPRINT = "heartprint:part=test"
MODELS = ["embedding", "embedding-1"]


def without_unit(recording):
    return recording.replace(unit=None)


def at_75_hz(recording):
    return recording.replace(signals=resample(recording.signals, recording.fs, 75), fs=75)


def through_narrow_filter(recording):
    """Imitate a wearable's analogue filter, which also shifts the waves against each other."""
    sections = scipy.signal.butter(2, (0.67, 25), "bandpass", fs=recording.fs, output="sos")
    signals = scipy.signal.sosfilt(sections, recording.signals - recording.signals[:, :1])
    return recording.replace(signals=signals)


def changed(entry, change):
    return ecgbio.Entry(entry.key, entry.subject, partial(load_with, entry, change), entry.date)


def load_with(entry, change):
    return change(entry.load())


def usstdb(change=None):
    """List USSTDB, whose probes are the recordings after exercise. Without it, list nothing."""
    manifest = Path(os.environ["ECGBIO_DATA"]) / "usst/manifest.csv"
    entries = ecgbio.entries(manifest) if manifest.exists() else []
    return [
        changed(entry, change) if change and entry.attributes["condition"] == "exercise" else entry
        for entry in entries
    ]


def results(pipelines, data, protocol="cross-record", **options):
    """Return each pipeline's result, in the order of the pipelines."""
    rows = ecgbio.compare(pipelines, data, protocol, **options).attrs["results"]
    return sorted(rows, key=lambda row: pipelines.index(row["spec"]["name"]))


def accuracy(result):
    return f"{100 * result['rank1']:.1f} / {100 * result['stranger_eer']:.1f}"


def errors(at_threshold):
    return f"{100 * at_threshold['stranger_fmr']:.2f} / {100 * at_threshold['stranger_fnmr']:.1f}"


def condition_rows():
    by_model = [result["by_gap"] for result in results(MODELS, HEARTPRINT, "cross-day")]
    for spans in zip(*by_model, strict=True):
        yield [f"Heartprint, {spans[0]['gap']}", spans[0]["probes"], *map(accuracy, spans)]
    for label, sweep in {"3 s": {"probe-seconds": [3]}, "noise at 0 dB": {"snr-db": [0]}}.items():
        rows = results(MODELS, HEARTPRINT, "cross-day", sweep=sweep)
        yield [f"Heartprint, {label}", rows[0]["probes"], *map(accuracy, rows)]
    changes = {"exercise": None, "75 Hz": at_75_hz, "a narrow filter": through_narrow_filter}
    for label, change in changes.items() if usstdb() else ():
        rows = results(MODELS, usstdb(change))
        yield [f"USSTDB, {label}", rows[0]["probes"], *map(accuracy, rows)]


def threshold_rows():
    for label, entries, protocol in [
        ("Heartprint", ecgbio.entries(HEARTPRINT), "cross-day"),
        ("ECG-ID", ecgbio.entries("ecgid"), "cross-record"),
        ("USSTDB", usstdb(), "cross-record"),
        ("PTB-XL", ecgbio.entries("ptbxl:part=test"), "cross-day"),
    ]:
        if entries:
            unitless = [changed(entry, without_unit) for entry in entries]
            rows = results(["embedding"], unitless, protocol)
            rows += results(["embedding", "embedding-leads", "embedding-1"], entries, protocol)
            yield [label, *(errors(row["at_own_threshold"]) for row in rows)]


def group_rows():
    [result] = results(["embedding"], "ecgid", by=["sex", "age"])
    for group in result["by_group"]:
        yield [
            group["group"],
            group["people_probed"],
            group["probes"],
            f"{100 * group['rank1']:.1f}",
        ]


def model_1_thresholds() -> dict[float, float]:
    """Calibrate model 1 on Heartprint, which it never saw."""
    pipeline, shapes, people, visits = Pipeline("embedding-1"), [], [], []
    for entry in ecgbio.entries("heartprint:part=train,sittings=true"):
        try:
            shapes.append(pipeline.extract(entry.load())[0].values[0, :-2])
        except ecgbio.UnusableSignal:
            continue
        people.append(entry.subject)
        visits.append(f"{entry.subject} {entry.date}")
    numbers = [np.unique(names, return_inverse=True)[1] for names in (people, visits)]
    labels = ecgbio.Labels(*numbers, np.arange(len(people)), *np.zeros((2, len(people))))
    return thresholds([Impostors(impostor_scores(np.array(shapes), labels), len(set(people)))])


def main():
    logging.disable(logging.WARNING)
    table(["Rank-1 / stranger EER", "Probes", *MODELS], condition_rows())
    header = [
        "FMR / FNMR at 1%",
        "embedding, no unit",
        "embedding",
        "embedding-leads",
        "embedding-1",
    ]
    table(header, threshold_rows())
    table(["ECG-ID", "People", "Probes", "Rank-1"], group_rows())
    rows = ([rate, f"{score:.4f}"] for rate, score in model_1_thresholds().items())
    table(["False match rate", "Model 1's threshold"], rows)
