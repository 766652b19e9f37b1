import edfio
import numpy as np
import pytest
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat, wavfile

import ecgbio
from ecgbio import EcgbioError
from ecgbio_plugins.readers.clinical import edf
from ecgbio_plugins.readers.wfdb import records as wfdb_records

X = np.random.default_rng(0).integers(-2000, 2000, 2500)


def write_wfdb(folder, fmt="16"):
    signals = np.column_stack([-X, X])
    wfdb.wrsamp(
        "r",
        250,
        ["mV"] * 2,
        ["V5", "MLII"],
        d_signal=signals,
        fmt=[fmt] * 2,
        adc_gain=[1, 1],
        baseline=[0, 0],
        write_dir=folder,
    )
    return folder / "r.dat"


def write_edf(folder, signal=edfio.EdfSignal, file=edfio.Edf):
    ecg = signal(X.astype(float), 250, label="ECG", physical_dimension="uV")
    file([signal(np.arange(10.0), 1, label="Marker"), ecg]).write(folder / "r.bin")
    return folder / "r.bin"


def write_wav(folder):
    wavfile.write(folder / "r.bin", 250, X.astype(np.float32))
    return folder / "r.bin"


def write_npy(folder):
    np.save(folder / "r.npy", X[:, None])
    return folder / "r.npy"


def write_mat(folder):
    savemat(folder / "r.mat", {"val": (2 * X[None] + 7).astype(np.int16)}, format="4")
    (folder / "r.info").write_text(
        "Sampling frequency: 250 Hz\nRow\tSignal\tGain\tBase\tUnits\n1\tECG1\t2\t7\tmV\n"
    )
    return folder / "r.mat"


def write_bdf(folder):
    return write_edf(folder, edfio.BdfSignal, edfio.Bdf)


def write_flac(folder):
    return write_wfdb(folder, "516")


WRITERS = [write_wfdb, write_edf, write_bdf, write_wav, write_npy, write_mat]


@pytest.mark.parametrize("write", [*WRITERS, write_flac])
def test_formats_are_known_by_their_content(tmp_path, write):
    recording = ecgbio.read(write(tmp_path), fs=250 if write is write_npy else None)
    assert recording.fs == 250
    np.testing.assert_allclose(recording.signal, X, atol=0.05)


@pytest.mark.parametrize("write", [write_wfdb, write_wav, write_npy, write_mat])
def test_a_truncated_file_is_refused(tmp_path, write):
    path = write(tmp_path)
    path.write_bytes(path.read_bytes()[:-2000])
    with pytest.raises(EcgbioError, match="promises"):
        ecgbio.read(path, fs=250)


@pytest.mark.parametrize("fmt", ["16", "212", "516"])
def test_a_header_that_promises_the_world_is_refused(tmp_path, fmt):
    header = write_wfdb(tmp_path, fmt).with_suffix(".hea")
    header.write_text(header.read_text().replace("2500", "900000000000", 1))
    with pytest.raises(EcgbioError, match=r"promises 900000000000 samples, but r\.dat holds 2500"):
        ecgbio.read(header)


def test_a_header_without_a_rate_is_not_given_one(tmp_path):
    header = write_wfdb(tmp_path).with_suffix(".hea")
    header.write_text(header.read_text().replace(" 250 2500", "", 1))
    with pytest.raises(EcgbioError, match="--fs"):
        ecgbio.read(header)


@pytest.mark.parametrize("fmt", ["212", "516"])
def test_a_long_record_is_read_in_pieces(tmp_path, monkeypatch, fmt):
    monkeypatch.setattr(wfdb_records, "_CHUNK_SAMPLES", 666)
    np.testing.assert_array_equal(ecgbio.read(write_wfdb(tmp_path, fmt)).signals, [X, -X])


def test_an_array_of_objects_is_never_unpickled(tmp_path):
    np.save(tmp_path / "r.npy", np.array([{}], object))
    with pytest.raises(EcgbioError, match="holds objects"):
        ecgbio.read(tmp_path / "r.npy", fs=250)


@given(
    name=st.sampled_from(["r", "r.mat", "folder/r", "2006/100"]),
    count=st.sampled_from(["2500", "0"]),
    when=st.sampled_from(["", "10:00:00 2006", "05-May-2020 09:49:17", "25:61:00 00/00/0000"]),
    folder=st.sampled_from(["", "folder/", "..\\data\\"]),
    unit=st.sampled_from([("uV", "ascii"), ("µV", "utf-8"), ("μV", "utf-8"), ("µV", "latin-1")]),
    fmt=st.sampled_from(["16", "212", "516"]),
)
@settings(max_examples=40)
def test_wfdb_headers_as_they_are_published(tmp_path_factory, name, count, when, folder, unit, fmt):
    header = write_wfdb(tmp_path_factory.mktemp("record"), fmt).with_suffix(".hea")
    signals = [folder + line.replace("mV", unit[0]) for line in header.read_text().splitlines()[1:]]
    header.write_text("\n".join([f"{name} 2 250 {count} {when}", *signals]), unit[1])
    recording = ecgbio.read(header)
    assert (recording.fs, recording.unit, recording.leads) == (250, "uV", ("MLII", "V5"))
    np.testing.assert_array_equal(recording.signals, [X, -X])


def test_microvolts_in_the_segments_of_a_record(tmp_path):
    segment = write_wfdb(tmp_path, "212").with_suffix(".hea")
    segment.write_text(segment.read_text().replace("mV", "µV"), "utf-8")
    (tmp_path / "all.hea").write_text("all/2 2 250 5000\nr 2500\nr 2500\n")
    recording = ecgbio.read(tmp_path / "all")
    assert (recording.unit, recording.signal.tolist()) == ("uV", [*X, *X])


@pytest.mark.parametrize("write", [write_edf, write_bdf])
def test_an_edf_cut_short_is_read_as_far_as_it_is_whole(tmp_path, caplog, write):
    path = write(tmp_path)
    path.write_bytes(path.read_bytes()[:-99])
    np.testing.assert_allclose(ecgbio.read(path).signal, X[:2250], atol=0.05)
    assert "promises 10 data records; reading the 9" in caplog.text


@given(st.lists(st.sampled_from([0, 0, 1, 7]), min_size=9, max_size=9), st.integers(200, 2000))
@settings(max_examples=20)
def test_pauses_in_an_edf_become_missing_samples(tmp_path_factory, pauses, chunk):
    ecg = edfio.EdfSignal(
        X.astype(float), 250, physical_range=(-32768, 32767), label="EEG EKG1-REF"
    )
    content = edfio.Edf([ecg], annotations=[edfio.EdfAnnotation(0, None, "room")]).to_bytes()
    header, records = content[:768].replace(b"EDF+C", b"EDF+D"), content[768:]
    size, onsets = len(records) // 10, np.arange(10) + np.cumsum([3, *pauses])
    expected = np.full((onsets[-1] - 2, 250), np.nan)
    expected[onsets - 3] = X.reshape(10, 250)
    path = tmp_path_factory.getbasetemp() / "paused.edf"
    with path.open("wb") as file:
        file.write(header)
        for n, onset in enumerate(onsets):
            file.write((records[n * size :][:500] + b"+%d\x14\x14" % onset).ljust(size, b"\0"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(edf, "CHUNK_SAMPLES", chunk)
        np.testing.assert_array_equal(ecgbio.read(path).signal, expected.ravel())


@pytest.mark.parametrize(
    ("riff", "data"),
    [(0x7FFFF024, 0x7FFFF000), (0x80000024, 0x80000000), (2**32 - 1, 2**32 - 1), (36, 0), (0, 0)],
    ids=["sox", "arecord", "ffmpeg", "unfinished", "blank"],
)
def test_a_streamed_wav_has_no_true_size(tmp_path, riff, data):
    wavfile.write(tmp_path / "r.wav", 250, X.astype(np.int16))
    content = bytearray((tmp_path / "r.wav").read_bytes())
    content[4:8], content[40:44] = riff.to_bytes(4, "little"), data.to_bytes(4, "little")
    (tmp_path / "r.wav").write_bytes(content)
    np.testing.assert_array_equal(ecgbio.read(tmp_path / "r.wav").signal * 2**15, X)
