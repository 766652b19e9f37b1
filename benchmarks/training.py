"""How the default model's training grows with the data."""

import sys
import tempfile
from pathlib import Path

from benchmarks.measuring import run, table


def size_rows(folder):
    """Train with few steps, whose number does not change the memory."""
    spec = Path(folder) / "short.yaml"
    spec.write_text("extract: {new-embedding: {steps: 20}}\nclassify: cosine-size\n")
    for size in (1200, 16_000):
        data = f"simulated:people={size // 2},days=2,records=1,seconds=10,leads=12"
        out = f"{folder}/{size}"
        done = run(sys.executable, "-m", "ecgbio", "train", spec, "--data", data, "--out", out)
        yield [size, f"{1000 * done.seconds / size:.0f}", f"{done.peak_mb:.0f}"]


def main():
    with tempfile.TemporaryDirectory() as folder:
        table(["Twelve-lead recordings", "Time for each, ms", "Peak MB"], size_rows(folder))
