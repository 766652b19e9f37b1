import gzip
import json
import zipfile

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import ecgbio
from ecgbio import EcgbioError, UnusableSignal

X = np.round(np.random.default_rng(0).normal(0, 0.4, 1280), 3)
CSV = "time,ecg\n" + "".join(f"{n / 250},{x}\n" for n, x in enumerate(X))


def write_json(path, content):
    path.write_text(json.dumps(content, default=np.ndarray.tolist))


def write_mat(path, content):
    savemat(path, content, appendmat=False, do_compression=True)


def write_npz(path, content):
    with path.open("wb") as file:
        np.savez(file, **content)


def write_hdf5(path, content, **options):
    def fill(group, content):
        for name, value in content.items():
            if isinstance(value, dict):
                fill(group.create_group(name), value)
            elif isinstance(value, np.ndarray):
                group[name] = value
            else:
                group.attrs[name] = value

    with h5py.File(path, "w", **options) as file:
        fill(file, content)


def read(folder, write, content, **flags):
    write(folder / "file.bin", content)
    return ecgbio.read(folder / "file.bin", **flags)


def assert_is_the_ecg(recording, fs, unit=None):
    assert (recording.fs, recording.unit) == (fs, unit)
    np.testing.assert_array_equal(recording.signal, X)


@given(
    write=st.sampled_from([write_json, write_mat, write_npz, write_hdf5]),
    key=st.sampled_from(
        ["fs", "Fs", "sampling_rate", "SampleRate", "srate", "samplingFrequencyHz"]
    ),
    fs=st.sampled_from([128, 360.0, 512.5]),
    signals=st.sampled_from(
        [
            {"x": X},
            {"signal": X[:, None], "peaks": np.arange(9) * 100},
            {"ppg": -X, "ecg": X},
            {"data": np.array([-X, X]).T, "labels": ["Resp", "Lead II"]},
        ]
    ),
    nested=st.booleans(),
)
def test_the_ecg_and_its_rate_are_found(tmp_path_factory, write, key, fs, signals, nested):
    content = signals | {key: fs, "units": "mV", "age": 89, "heart_rate": 74, "name": "Jane Doe"}
    content = {"session": content} if nested and write is not write_npz else content
    recording = read(tmp_path_factory.getbasetemp(), write, content)
    assert_is_the_ecg(recording, fs, "mV")
    assert "Jane" not in repr(vars(recording))


@pytest.mark.parametrize("write", [write_json, write_mat, write_hdf5])
def test_each_sensor_has_its_own_rate(tmp_path, write):
    content = {"acc": {"data": -X, "fs": 52}, "ecg": {"data": X, "fs": 250}}
    assert_is_the_ecg(read(tmp_path, write, content), 250)
    del content["ecg"]["fs"]
    with pytest.raises(EcgbioError, match="does not state its sampling rate"):
        read(tmp_path, write, content)
    with pytest.raises(UnusableSignal, match="pulse wave"):
        read(tmp_path, write, {"ppg": {"data": X, "fs": 250}})


@pytest.mark.parametrize(
    "content",
    [
        {"t": np.arange(len(X)) / 250, "y": X},
        {"both": np.column_stack([np.arange(len(X)) / 250, X])},
        {"data": X, "isi": 4, "isi_units": "ms"},
    ],
)
def test_a_rate_from_times_or_an_interval(tmp_path, content):
    assert_is_the_ecg(read(tmp_path, write_mat, content), 250)


@given(st.sampled_from([125, 128, 200, 512]), st.sampled_from([8, 16]), st.booleans())
@settings(max_examples=12)
def test_packets_among_other_sensors(tmp_path_factory, fs, size, as_lines):
    packets = []
    for n in range(0, len(X), size):
        packets.append({"ecg": {"Timestamp": 70 + 1000 * n // fs, "Samples": X[n : n + size]}})
        packets.append({"acc": {"Timestamp": n, "ArrayAcc": [{"x": n % 5, "y": 1, "z": 9.8}]}})

    def write_lines(path, content):
        path.write_text("\n".join(json.dumps(p, default=np.ndarray.tolist) for p in packets))

    write = write_lines if as_lines else write_json
    assert_is_the_ecg(read(tmp_path_factory.getbasetemp(), write, {"data": packets}), fs)


def test_a_list_of_recordings_needs_a_choice_and_a_list_of_leads_does_not(tmp_path):
    readings = [{"waveformSamples": s * X, "samplingFrequencyHz": 250 + s} for s in (-1, 1)]
    with pytest.raises(EcgbioError, match=r"2 recordings.*--record"):
        read(tmp_path, write_json, {"ecgReadings": readings})
    assert_is_the_ecg(read(tmp_path, write_json, {"ecgReadings": readings}, record=2), 251)
    leads = [{"name": "v1", "samples": -X}, {"name": "Lead I", "samples": X}]
    recording = read(tmp_path, write_json, {"fs": 500, "leads": leads})
    assert_is_the_ecg(recording, 500)
    assert recording.leads == ("I", "V1")


def test_json_may_be_the_header_of_a_table(tmp_path):
    (tmp_path / "r.txt").write_text('{"sampling rate": 250}\n' + "\n".join(map(str, X)))
    assert_is_the_ecg(ecgbio.read(tmp_path / "r.txt"), 250)


JSON_KEYS = st.sampled_from(["ecg", "fs", "time", "data", "unit", "labels", "name"])
JSON_LEAVES = st.sampled_from(
    [None, True, 0, 250, -1.5, "mV", "I", "10:00:00", [3, 1, 2], [1, 2, 3]]
)


@given(
    st.recursive(
        JSON_LEAVES,
        lambda inner: (
            st.lists(inner, max_size=3)
            | inner.map(lambda item: [item] * 16)
            | st.dictionaries(JSON_KEYS, inner, max_size=4)
        ),
        max_leaves=8,
    )
)
@settings(max_examples=150)
def test_any_json_reads_or_gives_a_planned_error(tmp_path_factory, content):
    try:
        assert read(tmp_path_factory.getbasetemp(), write_json, {"data": content}, fs=250).fs == 250
    except EcgbioError as error:
        assert "damaged" not in str(error)


def test_twelve_unnamed_leads_are_named_only_in_the_standard_order(tmp_path):
    i, ii, *chest = np.random.default_rng(1).normal(size=(8, 500))
    leads = np.array([i, ii, ii - i, -(i + ii) / 2, i - ii / 2, ii - i / 2, *chest])
    assert read(tmp_path, write_npz, {"x": leads, "fs": 500}).leads[3:7] == (
        "aVR",
        "aVL",
        "aVF",
        "V1",
    )
    with pytest.raises(EcgbioError, match="--lead"):
        read(tmp_path, write_npz, {"x": leads[[0, 1, 2, 4, 3, *range(5, 12)]], "fs": 500})


def test_matlab_version_7_3(tmp_path):
    def text(group, name, letters):
        group[name] = np.array([[ord(letter)] for letter in letters], np.uint16)
        group[name].attrs["MATLAB_class"] = np.bytes_("char")
        return group[name].ref

    with h5py.File(tmp_path / "r.mat", "w", userblock_size=512) as file:
        file["rec/data"], file["rec/Fs"] = np.array([-X, X]), [[360.0]]
        text(file, "rec/units", "mV")
        names = [[text(file, f"#refs#/{name}", name)] for name in ("Resp", "ECG")]
        file["rec/labels"] = np.array(names, h5py.ref_dtype)
        file["rec/labels"].attrs["MATLAB_class"] = np.bytes_("cell")
    with (tmp_path / "r.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_is_the_ecg(ecgbio.read(tmp_path / "r.mat"), 360, "mV")


def test_labchart_lays_its_channels_end_to_end(tmp_path):
    ends = len(X) * np.array([[1, 3], [2, 4]])
    content = {"data": np.r_[-X, 2 * X, -X, X], "datastart": ends - len(X) + 1, "dataend": ends}
    content |= {"titles": ["Pulse", "ECG"], "samplerate": [[100, 100], [200, 400]]}
    content |= {"unittext": ["V"], "unittextmap": np.ones((2, 2))}
    assert_is_the_ecg(read(tmp_path, write_mat, content, record=2), 400, "V")


def test_hdf5_never_reads_another_file(tmp_path):
    X.tofile(tmp_path / "other")
    with h5py.File(tmp_path / "r.h5", "w") as file:
        file.create_dataset("ecg", X.shape, float, external=[(tmp_path / "other", 0, X.nbytes)])
    with pytest.raises(EcgbioError, match="holds no recording"):
        ecgbio.read(tmp_path / "r.h5", fs=250)


def write_zip(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def write_gzip(path, content):
    path.write_bytes(gzip.compress(content, 6))


@pytest.mark.parametrize(
    "members",
    [
        {"a/r.csv": CSV, "a/README.txt": "1", "__MACOSX/a/._r.csv": "x", "a/r.pdf": "%PDF"},
        {"../../r.csv": CSV},
        {"r.json": json.dumps({"fs": 250, "ecg": X.tolist()})},
        {
            "r.hea": "r 1 250 1280\ns.dat 16 1000/NU 16 0 0 0 0 I",
            "s.dat": np.round(1000 * X).astype("<i2").tobytes(),
        },
    ],
)
def test_a_zip_with_one_recording(tmp_path, members):
    assert_is_the_ecg(read(tmp_path, write_zip, members), 250)


def test_a_zip_with_several_lists_them(tmp_path):
    members = {"b.csv": CSV, "a.csv": "oops"}
    with pytest.raises(EcgbioError, match=r"--record: 1 a\.csv, 2 b\.csv"):
        read(tmp_path, write_zip, members)
    with pytest.raises(EcgbioError, match=r"file\.bin: a\.csv: "):
        read(tmp_path, write_zip, members, record=1)
    assert_is_the_ecg(read(tmp_path, write_zip, members, record=2), 250)


def write_empty_hdf5(path, size):
    with h5py.File(path, "w") as file:
        file.create_dataset("ecg", (size,), float, chunks=True)


@pytest.mark.parametrize(
    ("write", "content"),
    [
        (write_gzip, lambda: b"0\n" * 26_000_000),
        (write_zip, lambda: {"r.csv": b"0\n" * 26_000_000}),
        (write_mat, lambda: {"s": {"ecg": np.zeros(6_500_000)}}),
        (write_empty_hdf5, lambda: 10**12),
    ],
)
def test_the_unpacked_size_is_limited(tmp_path, write, content):
    with pytest.raises(EcgbioError, match="unpacked, the file is over the limit"):
        read(tmp_path, write, content(), fs=250)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"%PDF-1.4\n1 0 obj\n" + b"1 2 3\n" * 99, "this is a PDF"),
        (b"ALIVE\0\0\0\4\0\0\0info" + bytes(range(200)), "Kardia ATC.*cut short"),
        (b'<?xml version="1.0"?>\n<HealthData/>', "XML, but not"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(200)), "a picture"),
        (gzip.compress(CSV.encode())[:-99], "cut short"),
        (gzip.compress(gzip.compress(CSV.encode())), "another archive"),
        (b"PK\3\4" + bytes(range(200)), "cut short"),
        (b'{"ecg": [1, 2,', "JSON is broken"),
        (b"\x89HDF\r\n\x1a\n" + bytes(range(200)), "damaged"),
        (b"MATLAB 5.0" + bytes(range(200)), "damaged|promises|limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_read_is_named_without_an_exception(tmp_path, content, message):
    with pytest.raises(EcgbioError, match=message) as raised:
        read(tmp_path, lambda path, content: path.write_bytes(content), content)
    assert "Error" not in str(raised.value).removeprefix(str(tmp_path))
