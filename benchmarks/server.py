"""The server on loopback: its cost over a call in Python, many clients at once, and streams."""

import http.client
import json
import logging
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import psutil
from websockets.sync.client import connect

import ecgbio
from benchmarks.measuring import side_by_side, table

PEOPLE, CLIENTS, SECONDS = 10_000, 32, 60


@contextmanager
def serving(gallery):
    command = [sys.executable, "-m", "ecgbio_server", gallery, "--port", "0"]
    environment = os.environ | {"ECGBIO_TOKEN": "benchmark", "OMP_NUM_THREADS": "1"}
    with subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as process:
        try:
            yield process.stdout.readline().split("//")[-1].strip(), psutil.Process(process.pid)
        finally:
            process.kill()


def call(connection, method, path, body=None):
    connection.request(method, path, body, {"Authorization": "Bearer benchmark"})
    response = connection.getresponse()
    return response.status, response.read()


def as_json(recording, rng):
    """Add a little noise, since the server takes no recording twice."""
    samples = (recording.signal + rng.normal(0, 0.01, len(recording.signal))).round(3)
    return json.dumps({"samples": samples.tolist(), "fs": recording.fs, "unit": "mV"}).encode()


def single_rows(path, recording):
    rng, gallery = np.random.default_rng(0), ecgbio.Gallery(path)
    rows = rng.normal(size=(PEOPLE - 1, 1, 64)).astype(np.float32)
    rows[:, :, -2:] = 0
    gallery.enroll_many((f"p{n}", (ecgbio.Features(row, [[0, 20]]),)) for n, row in enumerate(rows))
    gallery.enroll("me", recording.crop(0, 15))
    bodies = iter([as_json(recording, rng) for _ in range(110)])
    with serving(path) as (address, server), closing(http.client.HTTPConnection(address)) as link:

        def over_http():
            status, answer = call(link, "POST", "/people/me/verify", next(bodies))
            assert status == 200, answer

        ours, plain = side_by_side(over_http, lambda: gallery.verify("me", recording), rounds=100)
        yield [
            "A verification of 20 s among 10,000 people, over the call in Python",
            f"{ours / plain:.1f}",
        ]

        before = sum(server.cpu_times()[:2])
        with connect(f"ws://{address}/people/me/monitor", proxy=None) as socket:
            socket.send(json.dumps({"token": "benchmark", "fs": recording.fs, "unit": "mV"}))
            for place, chunk in enumerate(np.split(np.tile(recording.signal, 10), 1000), 1):
                socket.send(json.dumps({"samples": chunk.round(3).tolist()}))
                if place % 10 == 0:
                    socket.recv(30)
        busy_s = sum(server.cpu_times()[:2]) - before
        yield ["Live streams that one core keeps up with", f"{200 / busy_s:.0f}"]


def crowd_rows(path, recordings):
    with serving(path) as (address, server):
        end, memory = time.monotonic() + SECONDS, []

        def client(number):
            rng, answers = np.random.default_rng(number), []
            with closing(http.client.HTTPConnection(address)) as link:
                for turn in range(100_000):
                    person, done = f"/people/c{number}-{turn}", time.monotonic() > end
                    steps = [("POST", "/recordings"), ("POST", "/verify"), ("DELETE", "")]
                    for method, route in steps[: 2 if done else 3]:  # the last person stays
                        body = as_json(recordings[number], rng) if route else None
                        started = time.perf_counter()
                        status, _ = call(link, method, person + route, body)
                        answers.append((status, time.perf_counter() - started))
                    memory.append(server.memory_info().rss / 1e6)
                    if done:
                        break
            return f"c{number}-{turn}", answers

        with ThreadPoolExecutor(CLIENTS) as pool:
            kept, answers = zip(*pool.map(client, range(CLIENTS)), strict=True)
        seconds = time.monotonic() - end + SECONDS
    statuses, waits = np.concatenate(answers).T
    yield [
        "Requests a second from 32 clients who enrol, verify and erase",
        f"{len(waits) / seconds:.0f}",
    ]
    yield ["Their 99th percentile", f"{np.quantile(waits, 0.99):.2f} s"]
    yield ["Answers other than 200", np.count_nonzero(statuses != 200)]
    yield ["People lost or left over", len(set(kept) ^ set(ecgbio.Gallery(path).subjects()))]
    yield [
        "Memory after a quarter of the minute, and at its end",
        f"{memory[len(memory) // 4]:.0f} and {memory[-1]:.0f} MB",
    ]


def main():
    logging.disable(logging.WARNING)
    entries = ecgbio.entries(f"simulated:people={CLIENTS},days=1,records=1,seconds=20")
    recordings = [entry.load() for entry in entries]
    with tempfile.TemporaryDirectory() as folder:
        rows = [
            *single_rows(Path(folder, "a.db"), recordings[0]),
            *crowd_rows(Path(folder, "b.db"), recordings),
        ]
    table(["Measure", "Value"], rows)
