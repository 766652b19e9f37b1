"""Version 0.1's pipelines on ECG-ID: cold, with two workers, cached, and without strangers.

If RELEASE_PYTHON names the Python of an environment with an earlier release, its cold runs are
timed in the same rounds.
"""

import os
import tempfile
from statistics import median

from benchmarks.measuring import ECGBIO, Process, run, table

ROUNDS = int(os.environ.get("ROUNDS", 3))
PIPELINES = (
    "ac-dct ac-lda beat-lda beat-pca embedding fiducial fiducial-pca-concat fiducial-temporal "
    "hierarchical hierarchical-gabpnn hierarchical-nn-gabpnn pattern-gabpnn pattern-nn rbp "
    "shape-gabpnn shape-nn ste-ac-svm template-logreg template-pca-logreg"
)
COLD, DEFAULT = "Cold, one worker", "`embedding` alone, cold"


def one_round() -> dict[tuple[str, str], Process]:
    """Return each run, by its name and the name of the run that it is compared with."""
    with tempfile.TemporaryDirectory() as folder:
        options = ["--data", "ecgid", "--out", f"{folder}/out"]
        every, default = (
            ["compare", *PIPELINES.split(), *options],
            ["compare", "embedding", *options],
        )
        runs = [
            (COLD, COLD, [*ECGBIO, *every]),
            ("Cold, two workers", COLD, [*ECGBIO, *every, "--jobs", 2]),
            ("Cached", COLD, [*ECGBIO, *every]),
            ("Cold, `--no-strangers`", COLD, [*ECGBIO, *every, "--no-strangers"]),
            (DEFAULT, DEFAULT, [*ECGBIO, *default]),
            ("The same, `--no-strangers`", DEFAULT, [*ECGBIO, *default, "--no-strangers"]),
            ("`ecgbio demo`, cold", DEFAULT, [*ECGBIO, "demo"]),
        ]
        if python := os.environ.get("RELEASE_PYTHON"):
            release = [python, "-Pm", "ecgbio"]  # -P keeps this checkout off its path
            runs.append(("The release, cold", COLD, [*release, *every]))
            runs.append(("The release's `embedding`, cold", DEFAULT, [*release, *default]))
        done = {}
        for number, (name, peer, command) in enumerate(runs):
            cache = 0 if name == "Cached" else number
            done[name, peer] = run(*command, ECGBIO_CACHE=f"{folder}/{cache}")
        return done


def main() -> None:
    rounds = [one_round() for _ in range(ROUNDS)]
    rows = [
        [
            name,
            f"{median(runs[name, peer].seconds for runs in rounds):.1f}",
            f"{median(runs[peer, peer].seconds / runs[name, peer].seconds for runs in rounds):.2f}",
            f"{max(runs[name, peer].peak_mb for runs in rounds):.0f}",
        ]
        for name, peer in rounds[0]
    ]
    table(["Run", "Seconds", "Times faster than cold", "Peak MB of the largest process"], rows)
