import json
import os
import re
import subprocess
import sys
from functools import cache

import jsonschema
import numpy as np
import pytest
import requests
from websockets.sync.client import connect

import ecgbio


class Server:
    """The real command, on a free port of loopback. Each answer is checked against its schema."""

    def __init__(self, folder, *flags, **environment):
        self.gallery, self.log = folder / "people.db", folder / "server.log"
        inherited = {k: v for k, v in os.environ.items() if not k.endswith(("_KEY", "_TOKEN"))}
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "ecgbio_server", self.gallery, "--port", "0", *flags],
                env=inherited | environment,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            )
        self.token = environment.get("ECGBIO_TOKEN") or self.process.stdout.readline().split()[-1]
        self.url = self.process.stdout.readline().split()[-1]
        self.schema = self.unchecked_call("GET", "/openapi.json").json()

    def unchecked_call(self, method, path, token=None, headers=(), **options):
        headers = {
            "Authorization": f"Bearer {self.token if token is None else token}",
            **dict(headers),
        }
        with requests.Session() as session:
            session.trust_env = False
            return session.request(method, self.url + path, headers=headers, timeout=60, **options)

    def call(self, method, path, token=None, **options):
        answer = self.unchecked_call(method, path, token, **options)
        route = re.sub("^/people/[^/]+", "/people/{name}", path.partition("?")[0])
        responses = self.schema["paths"][route][method.lower()]["responses"]
        described = responses[str(answer.status_code)]["content"]["application/json"]["schema"]
        jsonschema.validate(answer.json(), described | {"components": self.schema["components"]})
        return answer

    def post(self, path, recording, token=None, in_body=(), **params):
        body = {"samples": recording.signal.tolist(), "fs": recording.fs, "unit": recording.unit}
        return self.call("POST", path, token, json=body | dict(in_body), params=params)

    def upload(self, path, *files, **fields):
        return self.call("POST", path, files=[("file", file) for file in files], data=fields)

    def stream(self, query="", **options):
        address = f"{self.url.replace('http', 'ws')}/people/Ann/monitor{query}"
        return connect(address, proxy=None, **options)

    def streamed(self, *messages, query="", **options):
        """Send a stream's messages, of which the first gets the token, and return one answer."""
        first, *later = messages
        with self.stream(query, **options) as socket:
            for message in ({"token": self.token} | first, *later):
                socket.send(json.dumps(message))
            return json.loads(socket.recv(30))

    def people(self):
        return {row["subject"]: row["recordings"] for row in self.call("GET", "/people").json()}

    def kill(self):
        self.process.kill()
        self.process.communicate()


@pytest.fixture
def serve(tmp_path):
    started = []

    def start(*flags, **environment):
        started.append(Server(tmp_path, *flags, **environment))
        return started[-1]

    yield start
    for server in started:
        if server.process.returncode is None:
            server.kill()


@pytest.fixture(scope="module")
def server(tmp_path_factory, simulate):
    """A server with the simulated person 3 enrolled as Ann."""
    folder = tmp_path_factory.mktemp("server")
    started = Server(folder, ECGBIO_TOKEN="full-secret", ECGBIO_VERIFY_TOKEN="door-secret")
    try:
        assert started.post("/people/Ann/recordings", simulate(3, 0)).ok
        yield started
    finally:
        started.kill()


@pytest.fixture(scope="session")
def simulate():
    @cache
    def recording(person, day, take=0, seconds=15):
        options = f"people={person + 1},days={day + 1},records={take + 1},seconds={seconds}"
        return ecgbio.entries(f"simulated:{options}")[-1].load()

    return recording


@pytest.fixture(scope="session")
def fresh(simulate):
    """Return a recording of Ann that the server has not seen, however often it is asked."""
    rng = np.random.default_rng(0)

    def recording():
        signal = simulate(3, 1).signal
        return simulate(3, 1).replace(signals=signal + rng.normal(0, 0.01, len(signal)))

    return recording


@pytest.fixture
def as_file(tmp_path):
    def write(recording, name):
        rows = np.column_stack([np.arange(len(recording.signal)) / recording.fs, recording.signal])
        np.savetxt(tmp_path / name, rows, "%.6f", ",", header="time (s),ECG (mV)", comments="")
        return tmp_path / name

    return write
