"""Files of several recordings are never joined, and --record is never ignored."""

import json

import numpy as np
import pandas as pd
import pytest
import soundfile
import wfdb
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import ecgbio
from ecgbio import EcgbioError
from ecgbio._data.reading import read_chunks

WAVES = np.random.default_rng(0).integers(-999, 999, (3, 1200))
WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "tsv": lambda table, path: table.to_csv(path, sep="\t"),
    "csv.gz": lambda table, path: table.to_csv(path, index=False),
    "parquet": lambda table, path: table.to_parquet(path),
    "json": lambda table, path: table.to_json(path, orient="records"),
    "npz": lambda table, path: np.savez(path, **table.to_dict("list")),
}


def long_table(title, labels, *, restarts=True):
    times = np.arange(WAVES.size) % (1200 if restarts else WAVES.size) / 250
    return pd.DataFrame({title: np.repeat(labels, 1200), "time": times, "ecg": WAVES.ravel()})


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize(
    ("title", "labels", "restarts"),
    [("subject", ["b", "a", "c"], False), ("ecg_id", [7, 8, 9], True), ("ID", [3, 1, 2], True)],
)
def test_a_column_of_labels_divides_a_table(tmp_path, suffix, title, labels, restarts):
    WRITERS[suffix](
        long_table(title, labels, restarts=restarts), path := tmp_path / f"all.{suffix}"
    )
    with pytest.raises(EcgbioError, match=f"3 recordings, told apart by '{title}'.*--record"):
        ecgbio.read(path)
    for record, wave in enumerate(WAVES, 1):
        found = ecgbio.read(path, record=record)
        assert (found.fs, found.signals.tolist()) == (250, [wave.tolist()])
    assert next(read_chunks(path, record=2)).signal.tolist() == WAVES[1].tolist()
    with pytest.raises(EcgbioError, match="holds 3 recordings"):
        ecgbio.read(path, record=4)


@pytest.mark.parametrize("header", [True, False])
def test_a_count_that_starts_again_shows_labels_of_any_title(tmp_path, header):
    long_table("who", [5, 6, 7]).to_csv(tmp_path / "all.csv", index=False, header=header)
    assert ecgbio.read(tmp_path / "all.csv", record=3).signal.tolist() == WAVES[2].tolist()


@given(st.integers(0, 2**32 - 1))
def test_the_rows_of_several_people_may_come_in_any_order(tmp_path_factory, seed):
    owners = np.random.default_rng(seed).integers(0, 3, 600)
    path = tmp_path_factory.mktemp("mixed") / "all.csv"
    pd.DataFrame({"ecg": WAVES[0, :600], "Patient ID": owners}).to_csv(path, index=False)
    found = ecgbio.read(path, fs=250, record=1)
    assert found.signal.tolist() == WAVES[0, :600][owners == owners[0]].tolist()


def test_a_label_may_stand_only_in_its_first_row(tmp_path):
    table = long_table("person", ["a", "b", "c"])
    table.loc[table.time > 0, "person"] = ""
    (path := tmp_path / "all.csv").write_text(table.to_csv(index=False) + "Exported by,,x\n")
    assert ecgbio.read(path, record=3).signal.tolist() == WAVES[2].tolist()


def test_a_long_workbook_is_refused_with_the_remedy(tmp_path):
    long_table("subject", [1, 2, 3]).to_excel(tmp_path / "all.xlsx", index=False)
    with pytest.raises(EcgbioError, match=r"3 recordings.*as CSV"):
        ecgbio.read(tmp_path / "all.xlsx")


@pytest.mark.parametrize("suffix", ["csv", "parquet", "json"])
@pytest.mark.parametrize(
    ("title", "labels"), [("subject", ["a"] * 3), ("activity", ["rest", "run", "rest"])]
)
def test_one_recording_stays_whole(tmp_path, suffix, title, labels):
    WRITERS[suffix](long_table(title, labels, restarts=False), path := tmp_path / f"one.{suffix}")
    assert ecgbio.read(path, record=1).signal.tolist() == WAVES.ravel().tolist()


def test_a_coarse_signal_is_not_taken_for_labels(tmp_path):
    table = pd.DataFrame({"time": np.arange(1200) / 250, "channel": WAVES[0] % 5})
    for suffix in ("csv", "npz"):
        WRITERS[suffix](table, tmp_path / f"one.{suffix}")
        assert ecgbio.read(tmp_path / f"one.{suffix}").seconds == 4.8


def test_a_second_recording_of_a_file_of_one_is_refused(tmp_path):
    wave = WAVES[0] / 1000
    np.savetxt(tmp_path / "a.txt", wave)
    np.savetxt(tmp_path / "row.txt", wave[None], delimiter=",")
    np.save(tmp_path / "a.npy", wave)
    savemat(tmp_path / "a.mat", {"ecg": wave})
    soundfile.write(tmp_path / "a.wav", wave, 250)
    (tmp_path / "a.json").write_text(json.dumps({"ecg": wave.tolist()}))
    wfdb.wrsamp("b", 250, ["mV"], ["I"], wave[:, None], fmt=["16"], write_dir=str(tmp_path))
    for path in tmp_path.iterdir():
        assert ecgbio.read(path, fs=250, record=1).seconds == 4.8
        with pytest.raises(EcgbioError, match="no recording 2"):
            ecgbio.read(path, fs=250, record=2)
        with pytest.raises(EcgbioError, match="no recording 2"):
            next(read_chunks(path, fs=250, record=2))
        with pytest.raises(EcgbioError, match="counts from 1"):
            ecgbio.read(path, fs=250, record=0)


def test_no_sample_file_ignores_a_recording_that_it_lacks(exports):
    paths = [path for path in exports.rglob("*") if path.is_file()]
    assert len(paths) > 100
    for path in paths:
        with pytest.raises(EcgbioError):
            ecgbio.read(path, fs=250, record=999)


def test_the_long_table_of_a_fitbit_study(exports):
    found = ecgbio.read(exports / "reports-0.3/long-table.csv", fs=250, record=2)
    table = pd.read_csv(exports / "reports-0.3/long-table.csv")
    assert found.signal.tolist() == table.WaveformSample[5000:].tolist()
