"""`identify` on real people and among a million templates, and a day-long recording."""

import itertools
import resource
import sys
import tempfile
from pathlib import Path

import numpy as np
import wfdb

import ecgbio
from benchmarks.measuring import ECGBIO, run, side_by_side, table
from benchmarks.monitoring import enrolled, percent
from ecgbio_plugins.embedding.stages import with_size


def probe() -> ecgbio.Recording:
    return ecgbio.entries("simulated:seconds=20")[0].load()


def identify(path: str, size: int) -> None:
    """Run in a process of its own, whose peak memory is then the gallery's."""
    gallery, recording = ecgbio.Gallery(path), probe()
    assert gallery.identify(recording).candidates[0][0].startswith("real")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # before the peer's own matrix
    matrix = np.ones((size, gallery.pipeline.extract(recording)[0].values.shape[1]), np.float32)
    vector = matrix[0].copy()
    times = side_by_side(lambda: gallery.identify(recording), lambda: matrix @ vector, rounds=40)
    print(*times, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024))


def sizes(path: Path) -> None:
    gallery, recording = ecgbio.Gallery(path), probe()
    rng, names, span = np.random.default_rng(0), itertools.count(), np.array([[0, 20.0]])
    rows, size = [], 0
    for wanted in (1000, 100_000, 1_000_000):
        shapes = rng.standard_normal((wanted - size, 62), np.float32)
        values = with_size(shapes / np.linalg.norm(shapes, axis=1, keepdims=True), 0.1)
        gallery.enroll_many(
            (f"p{next(names):07}", (ecgbio.Features(v[None], span),)) for v in values
        )
        size = wanted
        [enrol] = side_by_side(
            lambda: ecgbio.Gallery(path).enroll(f"real{next(names)}", recording), rounds=15
        )
        script = f"import benchmarks.gallery as g; g.identify({str(path)!r}, {size})"
        ours, bare, peak_mb = map(float, run(sys.executable, "-c", script).output.split())
        times = [f"{1000 * seconds:.1f}" for seconds in (enrol, ours, bare)]
        rows.append([f"{size:,}", *times, f"{ours / bare:.1f}", f"{peak_mb:.0f}"])
    table(
        [
            "Templates",
            "Enrol one more, ms",
            "Identify, ms",
            "Bare product, ms",
            "Identify / product",
            "Peak MB",
        ],
        rows,
    )


def real_people(path: Path) -> None:
    gallery = ecgbio.Gallery(path)
    found = [(name, gallery.identify(probe).subject) for name, probe in enrolled("ecgid", gallery)]
    right, nobody = [name == match for name, match in found], [not match for _, match in found]
    table(["`identify` on ECG-ID: right, %", "Nobody, %"], [[percent(right), percent(nobody)]])


def long_recordings(folder: Path) -> None:
    minutes = np.round(1000 * ecgbio.entries("simulated:seconds=600")[0].load().signal).astype(
        np.int16
    )
    rows = []
    for hours in (6, 24):
        x = np.tile(minutes, 6 * hours)
        wfdb.wrsamp(
            "day",
            250,
            ["mV"],
            ["I"],
            d_signal=x[:, None],
            fmt=["16"],
            adc_gain=[1000],
            baseline=[0],
            write_dir=folder,
        )
        with (folder / "day.csv").open("w") as file:
            file.write("time (ms),ecg (uV)\n")
            for start in range(0, len(x), len(minutes)):
                file.writelines(f"{4 * n},{v}\n" for n, v in enumerate(minutes.tolist(), start))
        for name, kind in [("day.hea", "WFDB"), ("day.csv", "CSV with a clock")]:
            done = run(*ECGBIO, "inspect", folder / name)
            rows.append([kind, hours, f"{done.seconds:.1f}", f"{done.peak_mb:.0f}"])
    table(["`inspect` at 250 Hz", "Hours", "Seconds", "Peak MB"], sorted(rows))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        real_people(Path(folder, "ecgid.db"))
        sizes(Path(folder, "g.db"))
        long_recordings(Path(folder))
