import http.client
import json
import mimetypes
import os
import re
import shutil
import signal
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from websockets.exceptions import InvalidStatus

import ecgbio
from ecgbio_server.page_routes import page_file

MANUAL = (Path(__file__).parents[1] / "README.md").read_text("utf-8")


@pytest.mark.parametrize("command", ["verify", "identify"])
def test_a_decision_is_the_commands(server, simulate, as_file, command):
    file = as_file(simulate(3, 1, take=command == "verify"), "probe.csv")
    name, route = (["Ann"], "/people/Ann/verify") if command == "verify" else ([], "/identify")
    words = [sys.executable, "-m", "ecgbio", command, server.gallery, *name, file.name, "--json"]
    printed = subprocess.run(words, capture_output=True, cwd=file.parent, check=True).stdout
    answer = server.upload(route, (file.name, file.read_bytes())).json()
    assert answer == json.loads(printed) | {"warnings": []}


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
    assert found == {"file": "", "subject": "Ann", "accepted": True, "warnings": []}
    assert all(
        server.unchecked_call("GET", route, "").ok for route in ("/", "/health", "/openapi.json")
    )
    assert "secret" not in server.log.read_text()


def test_five_failures_delay_that_name_alone(server, simulate):
    server.post("/people/a%2Fb/recordings", simulate(0, 0))
    found = [server.post("/people/a%2Fb/verify", simulate(1, day)) for day in range(6)]
    assert [answer.status_code for answer in found] == [200] * 5 + [429]
    assert not any(answer.json().get("accepted") for answer in found)
    assert 0 < int(found[-1].headers["Retry-After"]) <= 5
    assert server.post("/people/Ann/verify", simulate(3, 0, 2), update=True).json()["updated"]
    assert server.call("DELETE", "/people/a%2Fb").json() == {"removed": "a/b"}


def test_a_recording_serves_once_even_if_it_is_rescaled(server, simulate):
    probe = simulate(3, 0, 3)
    again = [probe, probe, probe.replace(signals=2 * probe.signals), simulate(3, 0)]
    statuses = [server.post("/people/Ann/verify", sent).status_code for sent in again]
    assert statuses == [200, 409, 409, 409]


def test_clients_at_once_lose_nothing(server, simulate):
    def client(number):
        first, second = simulate(10 + number, 0), simulate(10 + number, 0, 1)
        answers = [server.post(f"/people/c{number}/recordings", first)]
        answers.append(server.post(f"/people/c{number}/verify", second))
        answers += [server.call("DELETE", f"/people/c{number}")] if number % 2 else []
        return {answer.status_code for answer in answers}

    with ThreadPoolExecutor(8) as pool:
        assert set().union(*pool.map(client, range(8))) == {200}
    listed = server.people()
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


def test_errors_give_a_cause_and_name_nobody(server, simulate):
    probe, flat = simulate(3, 2), ecgbio.Recording(np.zeros(5000), 250)
    answers = [
        (404, server.post("/people/Anne/verify", probe)),
        (404, server.call("DELETE", "/people/Anne")),
        (422, server.post("/people/x/recordings", flat)),
        (400, server.post("/identify", probe, top=0)),
        (400, server.call("POST", "/identify", data=b"{")),
        (400, server.call("POST", "/identify", json=[1, 2])),
        (400, server.call("POST", "/identify", json={"samples": [1]})),
        (400, server.call("POST", "/identify", json={"fs": 250})),
        (422, server.call("POST", "/identify", json={"samples": [], "fs": 250})),
        (400, server.call("POST", "/identify", json={"samples": [1], "fs": 250, "unit": "m"})),
        (400, server.upload("/identify", ("a.pdf", b"%PDF-1.4"))),
        (400, server.upload("/identify", ("over the limit.csv", b""))),
    ]
    for status, answer in answers:
        assert answer.status_code == status, answer.text
        assert not re.search("Ann|ecgbio-upload|--", answer.json()["error"])


@pytest.mark.parametrize("name", ["%00", "J%F6rg", "J%EF%BF%BDrg", "%2E", "%2E%2E", "Ann%0A"])
def test_a_name_that_would_get_lost_is_refused(server, simulate, name):
    # The requests library would resolve the dots, as a browser does.
    body = json.dumps({"samples": simulate(0, 0).signal.tolist(), "fs": 250})
    with closing(http.client.HTTPConnection(server.url.removeprefix("http://"))) as link:
        link.request(
            "POST", f"/people/{name}/recordings", body, {"Authorization": "Bearer full-secret"}
        )
        assert link.getresponse().status in (400, 404)
    assert not {"J\ufffdrg", ".", "..", "Ann\n"} & set(server.people())


def test_a_name_with_a_line_break_erases_nobody(server):
    assert not server.call("DELETE", "/people/Ann%0A").ok
    assert "Ann" in server.people()


def test_warnings_reach_only_the_client_that_caused_them(server, fresh):
    def verify(unit):
        return server.post("/people/Ann/verify", fresh().replace(unit=unit), threshold=-1).json()

    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(verify, ["mV", "V"] * 6))
    assert [len(answer["warnings"]) for answer in answers] == [0, 1] * 6
    assert "check `unit`" in answers[1]["warnings"][0]


def test_a_doubtful_threshold_is_warned_of_every_time(server, fresh):
    for _ in range(2):
        answer = server.post("/people/Ann/verify", fresh(), fmr=0.02, threshold=-1).json()
        assert answer["warnings"] == [answer["warning"]]


def test_a_wrong_rate_and_dropped_stretches_are_warned_of(server, simulate, as_file):
    samples = simulate(5, 0, seconds=40).signal.copy()
    samples[1500:1800] = np.nan
    file = as_file(ecgbio.Recording(samples, 250), "gap.csv")
    answer = server.upload("/people/gap/recordings", (file.name, file.read_bytes()), fs=280).json()
    assert "gap.csv: using `fs` 280, although the file says 250 Hz" in answer["warnings"]
    assert any(text.startswith("gap.csv: dropped") for text in answer["warnings"])
    slow = server.post("/people/slow/recordings", simulate(6, 0).replace(fs=85)).json()
    assert "check `fs`" in " ".join([*slow["warnings"], slow.get("error", "")])


def test_health_follows_the_gallerys_file(serve, simulate):
    server = serve()

    def health():
        status = server.call("GET", "/health").status_code
        assert server.unchecked_call("HEAD", "/health").status_code == status
        return status

    assert health() == 200
    server.post("/people/Ann/recordings", simulate(3, 0))
    whole = server.gallery.read_bytes()
    assert health() == 200
    with closing(sqlite3.connect(server.gallery)) as db, db:
        db.execute("UPDATE enrolments SET features = zeroblob(length(features))")
    assert health() == 503
    assert not re.search("Ann|people.db", server.call("GET", "/health").text)
    server.gallery.unlink()
    assert health() == 503
    assert server.call("GET", "/people").status_code == 503
    assert server.post("/people/Ann/verify", simulate(3, 1)).status_code == 503
    assert server.post("/people/Bo/recordings", simulate(1, 0)).status_code == 503
    server.gallery.write_bytes(whole)
    assert health() == 200


def test_only_allowed_origins_may_call(server, serve):
    def is_allowed(asked, origin):
        headers = {
            "Origin": origin,
            "Access-Control-Request-Method": "DELETE",
            "Access-Control-Request-Headers": "authorization",
        }
        answer = asked.unchecked_call("OPTIONS", "/people/Ann", headers=headers)
        return answer.headers.get("Access-Control-Allow-Origin") == origin

    def may_stream(asked, origin):
        try:
            return bool(asked.streamed({}, origin=origin))
        except InvalidStatus:
            return False

    allowing = serve("--allow-origin", "HTTPS://a.example:443/", "--allow-origin", "http://b:3000")
    origins = ["https://a.example", "http://b:3000", "http://b:3001", "null"]
    for check in (is_allowed, may_stream):
        assert [check(allowing, origin) for origin in origins] == [True, True, False, False]
        assert not check(server, "https://a.example")
    assert may_stream(server, server.url)


def test_an_origin_needs_its_scheme(tmp_path):
    command = [sys.executable, "-m", "ecgbio_server", tmp_path / "g.db", "--port", "0"]
    ended = subprocess.run([*command, "--allow-origin", "b:3000"], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr[:28]) == (2, "error: 'b:3000' is no origin")


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_ends_it_quietly_during_a_stream(serve):
    # A program that runs in the background ignores the signal, and so would the server.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    server = serve()
    signal.signal(signal.SIGINT, before)
    with server.stream():
        server.process.send_signal(signal.SIGINT)
        server.process.communicate(timeout=30)
    assert (server.process.returncode, server.log.read_text()) == (0, "")


def test_scripts_get_their_type_whatever_the_system_says(monkeypatch):
    mimetypes.init()
    monkeypatch.setitem(mimetypes.types_map, ".js", "text/plain")
    assert page_file("app.js").media_type == "text/javascript"
