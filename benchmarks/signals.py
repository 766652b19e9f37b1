"""The accuracy of beat detection, delineation and the quality gate, against annotations."""

import contextlib
import csv
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

import neurokit2
import numpy as np
import sleepecg
import wfdb
from wfdb.processing import compare_annotations

import ecgbio
from benchmarks.measuring import table
from ecgbio_plugins.signal.detection import detect_beats
from ecgbio_plugins.signal.gate import Quality
from ecgbio_plugins.signal.stages import Bandpass, Qrs
from ecgbio_plugins.wang.delineation import POINTS, delineate
from tests.plugins.signal.other_waves import SHAPES, other_wave

# Each point's wave, its place beside the wave's mark in LUDB, and NeuroKit2's name for it.
_WAVES = {
    "p_onset": ("p", -1, "P_Onsets"),
    "p": ("p", 0, "P_Peaks"),
    "p_end": ("p", 1, "P_Offsets"),
    "t_onset": ("t", -1, "T_Onsets"),
    "t": ("t", 0, "T_Peaks"),
    "t_end": ("t", 1, "T_Offsets"),
}


def detection() -> None:
    detectors = {
        "ecgbio": lambda x: np.round(360 * detect_beats(x, 360)).astype(int),
        "SleepECG": lambda x: sleepecg.detect_heartbeats(x, 360),
        "NeuroKit2": lambda x: neurokit2.ecg_peaks(neurokit2.ecg_clean(x, 360), 360)[1][
            "ECG_R_Peaks"
        ],
    }
    counts = dict.fromkeys(detectors, np.zeros(3, int))
    for entry in ecgbio.entries("mitdb"):
        notes = wfdb.rdann(str(entry.origin).removesuffix(".hea"), "atr")
        truth = notes.sample[np.isin(notes.symbol, list("NLRBAaJSVrFejnE/fQ?"))]
        for name, detect in detectors.items():
            match = compare_annotations(truth, detect(np.array(entry.load().signal)), 54)
            counts[name] = counts[name] + np.array([match.tp, match.fp, match.fn])
    table(
        ["Detector", "F1", "False beats", "Missed beats"],
        (
            [name, f"{2 * tp / (2 * tp + fp + fn):.4f}", fp, fn]
            for name, (tp, fp, fn) in counts.items()
        ),
    )


def our_waves(recording: ecgbio.Recording) -> tuple[ecgbio.Recording, Callable[[], np.ndarray]]:
    marked = Qrs().process(Bandpass().process(Quality().process(recording)))
    return marked, lambda: delineate(marked)[1]


def _both(recording: ecgbio.Recording) -> list[dict[str, np.ndarray]]:
    ours, theirs = {}, {}
    with contextlib.suppress(ecgbio.UnusableSignal):
        ours = dict(zip(POINTS, our_waves(recording)[1]().T, strict=True))
    with contextlib.suppress(Exception):  # a record that it fails on counts as missed, as for us
        clean = neurokit2.ecg_clean(np.array(recording.signal), 500)
        waves = neurokit2.ecg_delineate(clean, neurokit2.ecg_peaks(clean, 500)[1], 500)[1]
        theirs = {
            point: np.array(waves[f"ECG_{name}"], float) / 500
            for point, (*_, name) in _WAVES.items()
        }
    return [ours, theirs]


def delineation() -> None:
    errors = defaultdict(list)
    for entry in ecgbio.entries("ludb"):
        for lead in ("i", "ii"):
            notes = wfdb.rdann(str(entry.origin).removesuffix(".hea"), lead)
            symbols = np.array([*notes.symbol, ""])
            for who, found in enumerate(_both(ecgbio.read(entry.origin, lead=lead))):
                for point, (wave, side, _) in _WAVES.items():
                    at = np.flatnonzero(symbols == wave) + side
                    truth = notes.sample[at[symbols[at] == {-1: "(", 0: wave, 1: ")"}[side]]] / 500
                    gaps = (
                        np.nan_to_num(found.get(point, np.array([99.0])), nan=99)[:, None] - truth
                    )
                    errors[point, who] += list(
                        gaps[abs(gaps).argmin(axis=0), np.arange(len(truth))]
                    )

    def cells(point: str, who: int) -> list[str]:
        ms = 1000 * np.array(errors[point, who])
        near = ms[abs(ms) <= 150]
        return [f"{100 * np.mean(abs(ms) <= 40):.1f}", f"{near.mean():+.0f} ± {near.std():.0f}"]

    header = [
        "Point",
        "Ours within 40 ms, %",
        "Error, ms",
        "NeuroKit2 within 40 ms, %",
        "Error, ms",
    ]
    table(
        header,
        (
            [point.capitalize().replace("_", " "), *cells(point, 0), *cells(point, 1)]
            for point in _WAVES
        ),
    )


def _is_usable(recording: ecgbio.Recording) -> bool:
    try:
        Quality().process(recording)
    except ecgbio.UnusableSignal:
        return False
    return True


def _cinc2017_groups() -> Iterator[tuple[ecgbio.Entry, list[str]]]:
    names = {"N": "normal", "A": "atrial fibrillation", "O": "other rhythm", "~": "too noisy"}
    listed = ecgbio.entries("cinc2017")
    reference = Path(listed[0].origin).with_name("REFERENCE.csv")
    labels = dict(csv.reader(reference.read_text().splitlines()))
    for entry in listed:
        yield entry, [f"CinC 2017, {names[labels[entry.subject]]}"]


def _ptbxl_groups() -> Iterator[tuple[ecgbio.Entry, list[str]]]:
    listed = ecgbio.entries("ptbxl:part=train")
    folder = Path(ecgbio.entries("ptbxl")[0].origin).parents[2]
    with (folder / "ptbxl_database.csv").open() as file:
        rows = list(csv.DictReader(file))
    codes = {row[name]: row["scp_codes"] for row in rows for name in ("filename_lr", "filename_hr")}
    for entry in listed:
        groups = [f"PTB-XL, {100 if entry.key.endswith('_lr') else 500} Hz"]
        if any(code in codes[entry.key] for code in ("CLBBB", "CRBBB")):
            groups.append("PTB-XL, complete bundle branch block")
        if "PACE" in codes[entry.key]:
            groups.append("PTB-XL, paced")
        yield entry, groups


def gate() -> None:
    plain = {"ECG-ID": "ecgid", "Heartprint": "heartprint:part=train"}
    grouped = [(entry, [name]) for name, data in plain.items() for entry in ecgbio.entries(data)]
    usable = defaultdict(list)
    for entry, groups in [*grouped, *_cinc2017_groups(), *_ptbxl_groups()]:
        verdict = _is_usable(entry.load())
        for group in groups:
            usable[group].append(verdict)
    table(
        ["Recordings", "Count", "Usable %"],
        ([k, len(v), f"{100 * np.mean(v):.1f}"] for k, v in sorted(usable.items())),
    )


def other_waves() -> None:
    def refused(shape: Callable, seed: int) -> bool:
        fs = (100, 250, 500)[seed % 3]
        return not _is_usable(ecgbio.Recording((-1) ** seed * other_wave(shape, seed, fs), fs))

    seeds = range(2000, 2100)  # The gate's limits were chosen on others.
    table(
        ["Simulated wave", "Refused of 100"],
        ([shape.__name__, sum(refused(shape, seed) for seed in seeds)] for shape in SHAPES),
    )


def main() -> None:
    detection()
    delineation()
    gate()
    other_waves()
