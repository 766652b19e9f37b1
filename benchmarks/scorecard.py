"""The scorecard with a cold cache, beside the work that it cannot do without.

Run as a program, this module only reads the tasks' recordings and extracts `embedding`'s features.
"""

import os
import re
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from statistics import median

import numpy as np

import ecgbio
from benchmarks.measuring import ECGBIO, run, table

ROUNDS = int(os.environ.get("ROUNDS", 3))
README = Path(__file__).parents[1] / "README.md"
PROBE_SECONDS, NOISE_DB = 5, 5  # as in the tasks five-seconds and noise


def read_and_extract() -> None:
    """Extract each distinct signal of the tasks once."""
    pipeline = ecgbio.Pipeline("embedding")
    for data in ("ecgid", "heartprint:part=test", "ptbxl:part=test", "mimic-iv-ecg:part=test"):
        first_days: dict[str, object] = {}
        for entry in sorted(ecgbio.entries(data), key=lambda entry: str(entry.date)):
            recordings = [entry.load()]
            is_probe = first_days.setdefault(entry.subject, entry.date) != entry.date
            if is_probe and data.startswith("heartprint"):
                recordings += _degraded(recordings[0])
            for recording in recordings:
                with suppress(ecgbio.UnusableSignal):
                    pipeline.extract(recording)


def _degraded(recording: ecgbio.Recording) -> list[ecgbio.Recording]:
    signal, fs = recording.signal, recording.fs
    noise = np.random.default_rng(0).normal(0, signal.std() / 10 ** (NOISE_DB / 20), len(signal))
    return [
        ecgbio.Recording(signal[: int(PROBE_SECONDS * fs)], fs),
        ecgbio.Recording(signal + noise, fs),
    ]


def one_round() -> dict[str, float]:
    """Return the seconds of each run."""
    with tempfile.TemporaryDirectory() as folder:
        idea = Path(folder, "idea.py")
        idea.write_text(re.findall(r"```python\n(.*?)```", README.read_text("utf-8"), re.S)[0])
        scorecard = [*ECGBIO, "scorecard", "--out", f"{folder}/out"]
        commands: dict[str, list[object]] = {
            "slopes": [*scorecard, "slopes", "--plugin", idea],
            "beat-wccn": [*scorecard, "beat-wccn"],
            "embedding": [*scorecard, "embedding"],
            "reading and extracting": [sys.executable, "-m", "benchmarks.scorecard"],
        }
        return {
            name: run(*command, ECGBIO_CACHE=f"{folder}/{name}").seconds
            for name, command in commands.items()
        }


def main() -> None:
    rounds = [one_round() for _ in range(ROUNDS)]
    rows = [
        [
            name,
            f"{median(seconds[name] for seconds in rounds):.1f}",
            peer,
            f"{median(seconds[peer] for seconds in rounds):.1f}",
            f"{median(seconds[name] / seconds[peer] for seconds in rounds):.2f}",
        ]
        for name, peer in [("slopes", "beat-wccn"), ("embedding", "reading and extracting")]
    ]
    table(["Scorecard of", "Seconds", "Peer", "Peer, seconds", "Ours / peer"], rows)


if __name__ == "__main__":
    read_and_extract()
