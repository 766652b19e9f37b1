import os
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
import requests

import ecgbio


class Server:
    """The real command, on a free port of loopback."""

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

    def call(self, method, path, token=None, **options):
        headers = {"Authorization": f"Bearer {self.token if token is None else token}"}
        with requests.Session() as session:
            session.trust_env = False
            return session.request(method, self.url + path, headers=headers, timeout=60, **options)

    def post(self, path, recording, token=None, **params):
        body = {"samples": recording.signal.tolist(), "fs": recording.fs, "unit": recording.unit}
        return self.call("POST", path, token, json=body, params=params)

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
    def recording(person, day, take=0):
        options = f"people={person + 1},days={day + 1},records={take + 1}"
        return ecgbio.entries(f"simulated:{options}")[-1].load()

    return recording


@pytest.fixture
def as_file(tmp_path):
    def write(recording, name):
        rows = np.column_stack([np.arange(len(recording.signal)) / recording.fs, recording.signal])
        np.savetxt(tmp_path / name, rows, "%.6f", ",", header="time (s),ECG (mV)", comments="")
        return tmp_path / name

    return write
