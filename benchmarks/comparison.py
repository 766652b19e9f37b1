"""All shipped pipelines on ECG-ID: cold, with two workers, and cached."""

import tempfile

from benchmarks.measuring import ECGBIO, run, table


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = [*ECGBIO, "compare", "--data", "ecgid", "--out", f"{folder}/out"]
        runs = {
            name: run(*arguments, ECGBIO_CACHE=f"{folder}/{cache}", ECGBIO_DISABLE="survey")
            for name, arguments, cache in [
                ("Cold, one worker", command, 1),
                ("Cold, two workers", [*command, "--jobs", 2], 2),
                ("Cached", command, 1),
                ("`ecgbio demo`, cold", [*ECGBIO, "demo"], 3),
            ]
        }
    cold = runs["Cold, one worker"].seconds
    table(
        ["Run", "Seconds", "Cold / this", "Peak MB of the largest process"],
        (
            [
                name,
                f"{own.seconds:.1f}",
                "" if "demo" in name else f"{cold / own.seconds:.2f}",
                f"{own.peak_mb:.0f}",
            ]
            for name, own in runs.items()
        ),
    )
