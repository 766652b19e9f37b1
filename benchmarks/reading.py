"""Reading a long CSV beside pandas, and the memory that streaming an hour and a day takes."""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import edfio
import numpy as np
import soundfile

import ecgbio
from benchmarks.measuring import run, table

FS = 250
HOURS = (1, 24)

# Each program prints the CPU seconds of its reading alone, without its imports.
_TIMED = """
import sys, time, pandas, ecgbio
from ecgbio._data.reading import read_chunks
path, started = sys.argv[1], time.process_time()
{}
print(time.process_time() - started)
"""
_PANDAS = _TIMED.format("pandas.read_csv(path)")
_WHOLE = _TIMED.format("ecgbio.read(path)")
_STREAM = _TIMED.format("for chunk in read_chunks(path): pass")


def microvolts(hours: int) -> np.ndarray:
    """Return a simulated minute, repeated."""
    [entry] = ecgbio.entries(f"simulated:people=1,days=1,records=1,seconds=60,fs={FS}")
    return np.tile(np.round(1000 * entry.load().signal).astype(np.int16), 60 * hours)


def write_csv(path: Path, samples: np.ndarray) -> None:
    """Write seconds and millivolts. The texts are made once and reused, for speed."""
    cells = np.array([f"{value / 1000:.3f}\n" for value in range(-(2**15), 2**15)], object)
    fractions = np.array([f".{1000 * n // FS:03}," for n in range(FS)], object)
    with path.open("w") as file:
        file.write("time (s),ECG (mV)\n")
        for second, part in enumerate(samples.reshape(-1, FS)):
            file.write(str(second).join(["", *(fractions + cells[part.astype(int) + 2**15])]))


def write_wfdb(path: Path, samples: np.ndarray) -> None:
    samples.astype("<i2").tofile(path.with_suffix(".dat"))
    path.write_text(f"day 1 {FS} {len(samples)}\nday.dat 16 1000/mV 16 0 0 0 0 I\n")


def write_edf(path: Path, samples: np.ndarray) -> None:
    signal = edfio.EdfSignal(
        samples.astype(float),
        FS,
        physical_range=(-32768, 32767),
        label="ECG",
        physical_dimension="uV",
    )
    edfio.Edf([signal]).write(path)


def write_wav(path: Path, samples: np.ndarray) -> None:
    soundfile.write(path, samples, FS)


WRITERS: dict[str, Callable[[Path, np.ndarray], None]] = {
    "day.csv": write_csv,
    "day.hea": write_wfdb,
    "day.edf": write_edf,
    "day.wav": write_wav,
}


def main() -> None:
    speeds, peaks = [], {name: [name] for name in WRITERS}
    with tempfile.TemporaryDirectory() as folder:
        for hours in HOURS:
            samples = microvolts(hours)
            for name, write in WRITERS.items():
                write(Path(folder, name), samples)
                streamed = run(sys.executable, "-c", _STREAM, Path(folder, name))
                peaks[name].append(f"{streamed.peak_mb:.0f}")
            csv = Path(folder, "day.csv")
            ours, peer = (run(sys.executable, "-c", program, csv) for program in (_WHOLE, _PANDAS))
            ours_s, peer_s = float(ours.output), float(peer.output)
            figures = [f"{ours_s:.2f}", f"{peer_s:.2f}", f"{ours_s / peer_s:.2f}"]
            speeds.append([hours, *figures, f"{ours.peak_mb:.0f}", f"{peer.peak_mb:.0f}"])
    table(
        [f"Hours of CSV at {FS} Hz", "CPU s", "pandas CPU s", "Ratio", "Peak MB", "pandas MB"],
        speeds,
    )
    table(["Streaming", *(f"Peak MB, {hours} h" for hours in HOURS)], peaks.values())
