"""Version 0.1's pipelines on ECG-ID: cold, with two workers, and cached.

If RELEASE_PYTHON names the Python of an environment with version 0.1, its cold run is timed
in the same rounds.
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
COLD = "Cold, one worker"


def one_round() -> dict[str, Process]:
    with tempfile.TemporaryDirectory() as folder:
        words = ["compare", *PIPELINES.split(), "--data", "ecgid", "--out", f"{folder}/out"]
        runs = [
            (COLD, [*ECGBIO, *words], "first"),
            ("Cold, two workers", [*ECGBIO, *words, "--jobs", 2], "second"),
            ("Cached", [*ECGBIO, *words], "first"),
            ("`ecgbio demo`, cold", [*ECGBIO, "demo"], "third"),
        ]
        if release := os.environ.get("RELEASE_PYTHON"):
            # -P keeps this checkout off its path.
            runs.append(("Version 0.1, cold", [release, "-Pm", "ecgbio", *words], "fourth"))
        return {
            name: run(*command, ECGBIO_CACHE=f"{folder}/{cache}") for name, command, cache in runs
        }


def main() -> None:
    rounds = [one_round() for _ in range(ROUNDS)]
    rows = [
        [
            name,
            f"{median(runs[name].seconds for runs in rounds):.1f}",
            f"{median(runs[COLD].seconds / runs[name].seconds for runs in rounds):.2f}",
            f"{max(runs[name].peak_mb for runs in rounds):.0f}",
        ]
        for name in rounds[0]
    ]
    table(["Run", "Seconds", "Times faster than cold", "Peak MB of the largest process"], rows)
