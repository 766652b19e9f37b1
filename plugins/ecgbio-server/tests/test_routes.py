import gzip
import io
import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from websockets.sync.client import connect

import ecgbio

MANUAL = (Path(__file__).parents[1] / "README.md").read_text("utf-8")


def upload(server, path, *files):
    return server.call("POST", path, files=[("file", own) for own in files])


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def stream(server, name="Ann"):
    return connect(f"{server.url.replace('http', 'ws')}/people/{name}/monitor", proxy=None)


@pytest.mark.parametrize("command", ["verify", "identify"])
def test_a_decision_is_the_commands(server, simulate, as_file, command):
    file = as_file(simulate(3, 1, take=command == "verify"), "probe.csv")
    name, route = (["Ann"], "/people/Ann/verify") if command == "verify" else ([], "/identify")
    words = [sys.executable, "-m", "ecgbio", command, server.gallery, *name, file.name, "--json"]
    printed = subprocess.run(words, capture_output=True, cwd=file.parent, check=True).stdout
    assert upload(server, route, (file.name, file.read_bytes())).json() == json.loads(printed)


def test_each_token_may_do_only_its_own(server, simulate):
    probe = simulate(3, 0, 1)
    for route in ("/people/Ann/recordings", "/identify", "/inspect"):
        codes = [server.post(route, probe, token).status_code for token in ("", "x", "door-secret")]
        assert codes == [401, 401, 403]
    for method, route in [("GET", "/people"), ("DELETE", "/people/Ann")]:
        assert server.call(method, route, "door-secret").status_code == 403
    for looser in ({"fmr": 0.5}, {"threshold": 0}, {"personal": True}, {"update": True}):
        assert server.post("/people/Ann/verify", probe, "door-secret", **looser).status_code == 403
    found = server.post("/people/Ann/verify", probe, "door-secret", fmr=0.005).json()
    assert found == {"file": "", "subject": "Ann", "accepted": True}
    assert all(server.call("GET", route, "").ok for route in ("/", "/health", "/openapi.json"))
    assert "secret" not in server.log.read_text()


def test_five_failures_delay_that_name_alone(server, simulate):
    server.post("/people/a%2Fb/recordings", simulate(0, 0))
    found = [server.post("/people/a%2Fb/verify", simulate(1, day)) for day in range(6)]
    assert [own.status_code for own in found] == [200] * 5 + [429]
    assert not any(own.json().get("accepted") for own in found)
    assert 0 < int(found[-1].headers["Retry-After"]) <= 5
    assert server.post("/people/Ann/verify", simulate(3, 0, 2), update=True).json()["updated"]
    assert server.call("DELETE", "/people/a%2Fb").json() == {"removed": "a/b"}


def test_a_recording_serves_once_even_if_it_is_rescaled(server, simulate):
    probe = simulate(3, 0, 3)
    again = [probe, probe, probe.replace(signals=2 * probe.signals), simulate(3, 0)]
    assert [server.post("/people/Ann/verify", own).status_code for own in again] == [200] + [
        409
    ] * 3


def test_errors_give_a_cause_and_name_nobody(server, simulate):
    probe, flat = simulate(3, 2), ecgbio.Recording(np.zeros(5000), 250)
    answers = [
        server.post("/people/Anne/verify", probe),
        server.call("DELETE", "/people/Anne"),
        server.post("/people/x/recordings", flat),
        server.post("/identify", probe, fpri=0.1),
        server.post("/identify", probe, top=0),
        server.post("/people/%00/recordings", probe),
        server.call("POST", "/identify", data=b"{"),
        server.call("POST", "/identify", json={"samples": [], "fs": 250}),
        server.call("POST", "/identify", json={"samples": [1], "fs": 250, "unit": "m"}),
        upload(server, "/identify", ("a.pdf", b"%PDF-1.4")),
    ]
    assert [own.status_code for own in answers] == [
        404,
        404,
        422,
        400,
        400,
        400,
        400,
        422,
        400,
        400,
    ]
    assert not any(re.search("Ann|ecgbio-upload", own.json()["error"]) for own in answers)


def test_input_past_a_limit_gets_413(server):
    zeros = b"0\n" * 51_000_000
    answers = [
        upload(server, "/inspect", ("a.csv", bytes(21_000_000))),
        server.call("POST", "/inspect", data=(bytes(1_000_000) for _ in range(21))),
        upload(server, "/inspect", ("a.csv.gz", gzip.compress(zeros, 1))),
        upload(server, "/inspect", ("a.zip", zipped({"a.csv": zeros}))),
        server.post("/inspect", ecgbio.Recording(np.ones(601 * 20), 20)),
    ]
    assert [own.status_code for own in answers] == [413] * 5


def test_an_upload_reads_its_own_files_and_no_others(server, tmp_path):
    samples = np.arange(2500, dtype="<i2").tobytes()
    (tmp_path / "x.dat").write_bytes(samples)

    def header(file):
        return f"r 1 250 2500\n{file} 16 200/mV 16 0 0 0 0 I\n"

    own = upload(server, "/inspect", ("r.hea", header("x.dat")), ("x.dat", samples))
    assert own.json()["samples"][200] == 1
    for file in (tmp_path / "x.dat", f"{'../' * 9}{tmp_path}/x.dat"):
        for sent in [("r.hea", header(file)), ("r.zip", zipped({"r.hea": header(file)}))]:
            assert "x.dat is missing" in upload(server, "/inspect", sent).json()["error"]
    upload(server, "/inspect", (str(tmp_path / "x.dat"), b"other"))
    assert (tmp_path / "x.dat").read_bytes() == samples


def test_a_stream_decides_as_monitor_does(server, simulate):
    probe = simulate(3, 1)
    expected = list(ecgbio.Gallery(server.gallery).monitor("Ann", probe))
    with stream(server) as socket:
        socket.send(json.dumps({"token": server.token, "fs": 250, "unit": "mV"}))
        for chunk in np.split(probe.signal, [1, 500, 777, 3000]):
            socket.send(json.dumps({"samples": chunk.tolist()}))
        found = [json.loads(socket.recv(30)) for _ in expected]
    assert [own["status"] for own in found] == [own.status for own in expected]
    assert found[-1]["score"] == pytest.approx(expected[-1].score, abs=1e-5)


def test_streams_need_the_token_and_are_limited(server):
    def first_answer(socket, token):
        socket.send(json.dumps({"token": token, "fs": 250, "samples": [0] * 500}))
        return json.loads(socket.recv(30)).get("code")

    tokens = ["", "door-secret", *[server.token] * 33]
    with ExitStack() as stack:
        codes = [first_answer(stack.enter_context(stream(server)), token) for token in tokens]
    assert codes == [401, 403, *[None] * 32, 429]


def test_clients_at_once_lose_nothing(server, simulate):
    def client(number):
        first, second = simulate(10 + number, 0), simulate(10 + number, 0, 1)
        answers = [server.post(f"/people/c{number}/recordings", first)]
        answers.append(server.post(f"/people/c{number}/verify", second))
        answers += [server.call("DELETE", f"/people/c{number}")] if number % 2 else []
        return {own.status_code for own in answers}

    with ThreadPoolExecutor(8) as pool:
        assert set().union(*pool.map(client, range(8))) == {200}
    listed = {own["subject"] for own in server.call("GET", "/people").json()}
    assert {name for name in listed if name[0] == "c"} == {"c0", "c2", "c4", "c6"}


def test_an_encrypted_gallery_survives_a_kill_and_is_shared(serve, simulate):
    first = serve("--pipeline", "beat-pca", ECGBIO_KEY="key")
    assert first.call("GET", "/people").json() == []
    assert first.post("/people/a/verify", simulate(3, 0)).status_code == 404
    assert first.post("/people/a/recordings", simulate(3, 0)).json()["enrolled"]
    first.kill()
    second = serve(ECGBIO_KEY="key")
    assert second.token != first.token
    assert second.post("/people/a/verify", simulate(3, 0), threshold=-9).status_code == 409
    ecgbio.Gallery(second.gallery, key="key").enroll("b", simulate(1, 0))
    assert second.post("/identify", simulate(1, 0, 1), threshold=-1e9).json()["subject"] == "b"


@pytest.mark.skipif(
    not (shutil.which("curl") and shutil.which("node")), reason="needs curl and node"
)
def test_the_manuals_examples_run(serve, simulate, as_file, tmp_path):
    server = serve()
    as_file(simulate(3, 0), "monday.csv"), as_file(simulate(3, 1), "friday.csv")
    blocks = dict(re.findall(r"```(bash|js)\n(.*?)```", MANUAL, re.S))
    environment = os.environ | {"URL": server.url, "ECGBIO_TOKEN": server.token, "no_proxy": "*"}

    def run(*command):
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    assert '"accepted":true' in run("bash", "-ec", blocks["bash"])
    given = json.dumps([server.url, server.token, simulate(3, 0, 1).signal.tolist()])
    (tmp_path / "call.mjs").write_text(f"const [url, token, samples] = {given};\n{blocks['js']}")
    assert "true" in run("node", "call.mjs")
