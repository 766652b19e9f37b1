import gzip
import io
import json
import zipfile

import numpy as np
import pytest
from scipy.io import savemat

import ecgbio


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def test_input_past_a_limit_gets_413(server):
    zeros = b"0\n" * 51_000_000
    answers = [
        server.upload("/inspect", ("a.csv", bytes(21_000_000))),
        server.call("POST", "/inspect", data=(bytes(1_000_000) for _ in range(21))),
        server.upload("/inspect", ("a.csv.gz", gzip.compress(zeros, 1))),
        server.upload("/inspect", ("a.zip", zipped({"a.csv": zeros}))),
        server.post("/inspect", ecgbio.Recording(np.ones(601 * 20), 20)),
    ]
    assert [answer.status_code for answer in answers] == [413] * 5


def test_an_upload_reads_its_own_files_and_no_others(server, tmp_path):
    samples = np.arange(2500, dtype="<i2").tobytes()
    (tmp_path / "x.dat").write_bytes(samples)

    def header(file):
        return f"r 1 250 2500\n{file} 16 200/mV 16 0 0 0 0 I\n"

    answer = server.upload("/inspect", ("r.hea", header("x.dat")), ("x.dat", samples))
    assert answer.json()["samples"][200] == 1
    for file in (tmp_path / "x.dat", f"{'../' * 9}{tmp_path}/x.dat"):
        for sent in [("r.hea", header(file)), ("r.zip", zipped({"r.hea": header(file)}))]:
            assert "x.dat is missing" in server.upload("/inspect", sent).json()["error"]
    server.upload("/inspect", (str(tmp_path / "x.dat"), b"other"))
    assert (tmp_path / "x.dat").read_bytes() == samples


def as_text(recording):
    return "\n".join(f"{value:.4f}" for value in recording.signal)


def as_wfdb(recording, name):
    samples = np.round(recording.signal * 200).astype("<i2")
    header = f"{name} 1 250 {len(samples)}\n{name}-I.dat 16 200/mV 16 0 0 0 0 I\n"
    return (f"{name}-I.dat", samples.tobytes()), (f"{name}.hea", header)


def test_every_recording_of_an_upload_is_enrolled(server, simulate):
    sidecar = json.dumps({"SamplingFrequency": 250, "Columns": ["ECG"]})
    as_json = json.dumps({"fs": 250, "samples": simulate(7, 4).signal.tolist()})
    answer = server.upload(
        "/people/many/recordings",
        *as_wfdb(simulate(7, 0), "a"),
        *as_wfdb(simulate(7, 1), "b"),
        ("b.atr", b"\0\0"),
        ("ecg.tsv", as_text(simulate(7, 2))),
        ("ecg.tsv", as_text(simulate(7, 3))),
        ("ecg.json", sidecar),
        ("other.json", as_json),
    ).json()
    assert answer["files"] == ["a.hea", "b.hea", "ecg.tsv", "ecg.tsv", "other.json"]
    assert "b.atr was not read, since no header names it" in answer["warnings"]
    assert server.people()["many"] == 5


def test_physiobanks_export_is_one_recording_in_two_files(server):
    savemat(content := io.BytesIO(), {"val": np.full((1, 500), 200, np.int16)})
    info = (
        "Sampling frequency: 128 Hz  Sampling interval: 0.0078125 sec\n"
        "Row\tSignal\tGain\tBase\tUnits\n1\tECG1\t200\t0\tmV\n"
    )
    answer = server.upload("/inspect", ("r.info", info), ("r.mat", content.getvalue())).json()
    assert (answer["fs"], answer["samples"][0], answer["warnings"]) == (128, 1, [])


@pytest.mark.parametrize(("content", "status"), [("0\n" * 5000, 422), ("%PDF", 400)])
def test_one_bad_file_stops_the_whole_enrolment(server, simulate, content, status):
    files = ("good.txt", as_text(simulate(8, 0))), ("bad.txt", content)
    answer = server.upload("/people/half/recordings", *files, fs=250)
    assert (answer.status_code, answer.json()["error"][:8]) == (status, "bad.txt:")
    assert "half" not in server.people()


@pytest.mark.parametrize("route", ["/people/Ann/verify", "/identify"])
def test_a_decision_takes_one_recording(server, fresh, route):
    files = ("a.txt", as_text(fresh())), ("b.txt", as_text(fresh()))
    assert server.upload(route, *files, fs=250).status_code == 400
    assert server.upload(route, files[0], fs=250).json()["accepted"]
    shown = server.upload("/inspect", *files, fs=250).json()
    assert shown["warnings"] == ["only a.txt is shown, of 2 recordings"]


def test_a_retried_enrolment_is_stored_once_even_after_a_restart(serve, simulate):
    first, second = [(f"{day}.txt", as_text(simulate(3, day))) for day in (0, 1)]
    server = serve()
    assert server.upload("/people/Ann/recordings", first, fs=250).json()["warnings"] == []
    server.kill()
    server = serve()
    answer = server.upload("/people/Ann/recordings", first, second, second, fs=250).json()
    assert answer["enrolled"]
    assert "not stored twice" in answer["warnings"][0]
    assert server.people() == {"Ann": 2}


PART = b'--b\r\nContent-Disposition: form-data; name="file"; filename="a.txt"\r\n\r\n1\n2\r\n'


@pytest.mark.parametrize(
    "body",
    [
        b"",
        b"no form --b--",
        PART + PART,
        b"--b\r\nno header\r\n\r\n\r\n--b--",
        b"--b\r\nA: b\r\n\r\n\r\n--b--",
        PART.replace(b'; filename="a.txt"', b"") + b"--b--",
        PART + PART.replace(b'"file"', b'"more"') + b"--b--",
    ],
)
def test_a_malformed_form_gets_400(server, body):
    headers = {"Content-Type": "multipart/form-data; boundary=b"}
    assert server.call("POST", "/inspect?fs=250", data=body, headers=headers).status_code == 400
