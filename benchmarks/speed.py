"""Single operations beside their peers."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import biosppy
import neurokit2
import numpy as np
import sleepecg

import ecgbio
from benchmarks.measuring import ECGBIO, run, side_by_side, table
from benchmarks.signals import our_waves
from ecgbio_plugins.signal.detection import detect_beats


def row(work: str, peer: str, ours: float, theirs: float) -> list[str]:
    return [work, f"{1000 * ours:.1f}", peer, f"{1000 * theirs:.1f}", f"{theirs / ours:.1f}"]


def rows(folder: Path) -> Iterator[list[str]]:
    listed = ecgbio.entries("ecgid")
    gallery = ecgbio.Gallery(folder / "g.db")
    gallery.enroll_many((e.subject, e.load()) for e in listed if e.key.endswith("/rec_1"))
    probe = next(entry for entry in listed if entry.key == "Person_26/rec_2")
    x = np.array(probe.load().signal)
    times = side_by_side(
        lambda: gallery.identify(ecgbio.Recording(x, 500, unit="mV")),
        lambda: biosppy.signals.ecg.ecg(x, 500, show=False),
        rounds=15,
        repeats=20,
    )
    yield row("A 20 s signal to a decision among 90", "BioSPPy `ecg()`", *times)

    long = np.array(ecgbio.entries("mitdb")[0].load().signal)
    ours, *theirs = side_by_side(
        lambda: detect_beats(long, 360),
        lambda: sleepecg.detect_heartbeats(long, 360),
        lambda: neurokit2.ecg_peaks(neurokit2.ecg_clean(long, 360), 360),
        rounds=15,
    )
    for peer, time in zip(["SleepECG", "NeuroKit2"], theirs, strict=True):
        yield row("Beat detection, 30 min", peer, ours, time)

    marked, delineate = our_waves(probe.load())
    clean = neurokit2.ecg_clean(x, 500)
    peaks = np.round(marked.peaks_s * 500).astype(int)
    times = side_by_side(delineate, lambda: neurokit2.ecg_delineate(clean, peaks, 500), rounds=9)
    yield row("Delineation, 20 s", "NeuroKit2", *times)

    commands = {
        "ecgbio verify": ["verify", folder / "g.db", probe.subject, probe.origin],
        "ecgbio --help": ["--help"],
        "ecgbio plugins list": ["plugins", "list"],
    }
    whole = [
        [sys.executable, "-c", "import scipy.signal"],
        *(ECGBIO + c for c in commands.values()),
    ]
    peer, *times = np.median(
        [[run(*command).seconds for command in whole] for _ in range(9)], axis=0
    )
    for name, time in zip(commands, times, strict=True):
        yield row(f"`{name}`, whole process", "`import scipy.signal`", time, peer)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        table(["Work", "Ours, ms", "Peer", "Peer, ms", "Peer / ours"], rows(Path(folder)))
