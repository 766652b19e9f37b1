import edfio
import numpy as np
import pytest
import wfdb
from scipy.io import savemat, wavfile

import ecgbio
from ecgbio import EcgbioError
from ecgbio_plugins.readers import wfdb_records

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
    with pytest.raises(EcgbioError, match="objects"):
        ecgbio.read(tmp_path / "r.npy", fs=250)


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(3 << 30)
    with pytest.raises(EcgbioError, match="limit of 2 GiB"):
        ecgbio.read(tmp_path / "huge.csv")
