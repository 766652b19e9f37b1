"""`monitor`: its two rules on real wearers, swaps and impostors, and its memory on long files."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import ecgbio
from benchmarks.measuring import ECGBIO, run, table
from ecgbio._gallery.monitoring import STEP_S

NOTICE_S = 10
RULES = ("evidence", "window")
SIGNAL_FS = 250


def enrolled(data: str, gallery: ecgbio.Gallery) -> list[tuple[str, ecgbio.Recording]]:
    """Enrol each person's first usable recording, and return their others."""
    known, probes = set(), []
    for entry in ecgbio.entries(data):
        if entry.subject in known:
            probes.append((entry.subject, entry.load()))
            continue
        try:
            gallery.enroll(entry.subject, entry.load())
            known.add(entry.subject)
        except ecgbio.UnusableSignal:
            pass
    return probes


def percent(happened: object, digits: int = 1) -> str:
    return f"{100 * np.mean(happened):.{digits}f}"


def rates(data: str, folder: Path) -> Iterator[list[str]]:
    """Each probe is worn by its owner and then swapped for another's, and also by an impostor."""
    gallery = ecgbio.Gallery(folder / f"{data}.db")
    probes = enrolled(data, gallery)
    for rule in RULES:
        rng, wearer, noticed, impostor, turned_away = np.random.default_rng(0), [], [], [], []
        for subject, worn in probes:
            others = [probe for probe in probes if probe[0] != subject]
            other_subject, other = others[rng.integers(len(others))]
            swapped = list(gallery.monitor(subject, [worn, other.crop(0, NOTICE_S)], rule=rule))
            # The first window is too short for any decision.
            wearer += [d.status for d in swapped if STEP_S < d.time_s <= worn.seconds]
            noticed.append(any(d.status == "rejected" for d in swapped if d.time_s > worn.seconds))
            claimed = list(gallery.monitor(other_subject, worn, rule=rule))
            impostor += [d.accepted for d in claimed if d.time_s > STEP_S]
            turned_away.append(any(d.status == "rejected" for d in claimed if d.time_s <= NOTICE_S))
        shares = [percent(np.array(wearer) == s) for s in ("accepted", "waiting", "rejected")]
        yield [data, rule, *shares, percent(noticed), percent(impostor, 2), percent(turned_away)]


def memory(folder: Path) -> Iterator[list[object]]:
    minutes = ecgbio.entries(f"simulated:seconds=600,fs={SIGNAL_FS}")[0].load()
    ecgbio.Gallery(folder / "long.db").enroll("a", minutes.crop(0, 30))
    text = "".join(f"{value:.3f}\n" for value in minutes.signal)
    for hours in (1, 24):
        with (folder / "long.csv").open("w") as file:
            file.writelines([text] * 6 * hours)
        flags = "--fs", SIGNAL_FS, "--unit", "mV", "--threshold", -1  # so that it exits with 0
        done = run(*ECGBIO, "monitor", folder / "long.db", "a", folder / "long.csv", *flags)
        yield [hours, len(done.output.splitlines()), f"{done.seconds:.0f}", f"{done.peak_mb:.0f}"]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        header = ["Data", "Rule", "Wearer accepted, %", "Waiting, %", "Rejected, %"]
        header += ["Swaps rejected in 10 s, %", "Impostor accepted, %", "Rejected in 10 s, %"]
        table(
            header,
            (row for data in ("ecgid", "heartprint:part=train") for row in rates(data, Path(name))),
        )
        table(["Hours of CSV", "Decisions", "Seconds", "Peak MB"], memory(Path(name)))
