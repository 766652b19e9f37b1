"""Long files: the quick parser reads what the careful one does, and chunks add up to the whole."""

import tracemalloc

import edfio
import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

import ecgbio
from ecgbio import EcgbioError
from ecgbio._data.reading import read_chunks
from ecgbio_plugins.readers import wav
from ecgbio_plugins.readers.clinical import edf
from ecgbio_plugins.readers.tables import clock, rows
from ecgbio_plugins.readers.tables import reader as table
from ecgbio_plugins.readers.tables.values import Parser
from ecgbio_plugins.readers.wfdb import records as wfdb_records

X = np.random.default_rng(0).integers(-900, 900, 400)
ODD_LINES = ["", "# note", "#{s}7", "{s}{s}", "nan{s}nan", "!", "oops", "t{s}ecg", '"', "Total{s}5"]


def outcome(path):
    try:
        recording = ecgbio.read(path, fs=250)
    except EcgbioError as error:
        return str(error)
    return recording.leads, np.nan_to_num(recording.signals, nan=9999).tolist()


@given(
    marks=st.sampled_from([",.", ";,", "\t.", " ."]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    stamp=st.sampled_from(["{t:.3f}", "2024-01-02T10:00:{t:06.3f}", "{n}", "label"]),
    value=st.sampled_from(["{}", "{}.25", '"{}.5"']),
    odd=st.dictionaries(st.integers(120, 400), st.sampled_from(ODD_LINES), max_size=2),
)
def test_quick_and_careful_parsing_agree(tmp_path_factory, marks, end, stamp, value, odd):
    separator, decimal = marks
    lines = [f"{stamp.format(n=n, t=n / 250)}{separator}{value.format(x)}" for n, x in enumerate(X)]
    for place, line in odd.items():
        lines.insert(place, line.format(s=separator))
    path = tmp_path_factory.getbasetemp() / "long.csv"
    path.write_bytes(end.join([f"t{separator}ecg", *lines]).replace(".", decimal).encode())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rows, "SAMPLE_ROWS", 100)
        careful = outcome(path)
        patch.setattr(table, "_QUICK_FROM_BYTES", 0)
        patch.setattr(rows, "BLOCK_CHARACTERS", 1500)
        assert outcome(path) == careful


def write_csv(path, samples):
    path.write_text(
        "t (ms),ecg\n" + "".join(f"{4 * n},{x}\n" for n, x in enumerate(samples.tolist()))
    )


def write_wfdb(path, samples):
    samples.tofile(path.with_suffix(".dat"))
    path.write_text("r 1 250 0\nr.dat 16 1 16 0 0 0 0 I\n")


def write_edf(path, samples):
    edfio.Edf(
        [edfio.EdfSignal(samples.astype(float), 250, physical_range=(-32768, 32767), label="ECG")]
    ).write(path)


def write_wav(path, samples):
    soundfile.write(path, samples.astype(np.float32), 250, "FLOAT")


@pytest.mark.parametrize(
    ("name", "write"),
    [("r.csv", write_csv), ("r.hea", write_wfdb), ("r.edf", write_edf), ("r.wav", write_wav)],
)
def test_a_stream_never_holds_the_whole_signal(tmp_path, monkeypatch, name, write):
    for module in (edf, wav, wfdb_records):
        monkeypatch.setattr(module, "CHUNK_SAMPLES", 20_000)
    monkeypatch.setattr(rows, "BLOCK_CHARACTERS", 100_000)
    monkeypatch.setattr(clock, "_LEARNING_ROWS", 20_000)
    monkeypatch.setattr(Parser, "careful", None)  # plain numbers must go the quick way
    samples = np.tile(X, 1500).astype("<i2")
    write(tmp_path / name, samples)
    np.testing.assert_array_equal(ecgbio.read(tmp_path / name).signal, samples)
    tracemalloc.start()
    done = 0
    for chunk in read_chunks(tmp_path / name, unit="uV"):
        assert (chunk.fs, chunk.unit) == (250, "uV")
        assert (chunk.signal == samples[done : done + len(chunk.signal)]).all()
        done += len(chunk.signal)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert done == len(samples)
    assert peak < 8 * len(samples)


def test_other_formats_come_as_one_chunk(tmp_path):
    np.save(tmp_path / "r.npy", X)
    [chunk] = read_chunks(tmp_path / "r.npy", fs=250)
    np.testing.assert_array_equal(chunk.signal, X)
    with pytest.raises(EcgbioError, match=r"r\.npy: .*--fs"):
        next(read_chunks(tmp_path / "r.npy"))
