"""All shipped pipelines on ECG-ID: cold, with two workers, and cached."""

import tempfile
from statistics import median

from benchmarks.measuring import ECGBIO, Process, run, table

ROUNDS = 3


def one_round() -> dict[str, Process]:
    with tempfile.TemporaryDirectory() as folder:
        command = [*ECGBIO, "compare", "--data", "ecgid", "--out", f"{folder}/out"]
        return {
            name: run(*arguments, ECGBIO_CACHE=f"{folder}/{cache}", ECGBIO_DISABLE="survey")
            for name, arguments, cache in [
                ("Cold, one worker", command, 1),
                ("Cold, two workers", [*command, "--jobs", 2], 2),
                ("Cached", command, 1),
                ("`ecgbio demo`, cold", [*ECGBIO, "demo"], 3),
            ]
        }


def main() -> None:
    rounds = [one_round() for _ in range(ROUNDS)]
    rows = []
    for name in rounds[0]:
        ratios = [runs["Cold, one worker"].seconds / runs[name].seconds for runs in rounds]
        gain = f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"
        rows.append(
            [
                name,
                f"{median(runs[name].seconds for runs in rounds):.1f}",
                gain if name in ("Cold, two workers", "Cached") else "",
                f"{max(runs[name].peak_mb for runs in rounds):.0f}",
            ]
        )
    table(["Run", "Seconds", "Times faster (range)", "Peak MB of the largest process"], rows)
