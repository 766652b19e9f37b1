import json
from contextlib import ExitStack

import numpy as np
import pytest

import ecgbio


def test_a_stream_decides_as_monitor_does(server, simulate):
    probe = simulate(3, 1)
    expected = list(ecgbio.Gallery(server.gallery).monitor("Ann", probe))
    with server.stream() as socket:
        socket.send(json.dumps({"token": server.token, "fs": 250, "unit": "mV"}))
        for chunk in np.split(probe.signal, [1, 500, 777, 3000]):
            socket.send(json.dumps({"samples": chunk.tolist()}))
        found = [json.loads(socket.recv(30)) for _ in expected]
    assert [answer["status"] for answer in found] == [decision.status for decision in expected]
    assert found[-1]["score"] == pytest.approx(expected[-1].score, abs=1e-5)


def test_streams_need_the_token_and_are_limited(server):
    def first_answer(socket, token):
        socket.send(json.dumps({"token": token, "fs": 250, "samples": [0] * 500}))
        return json.loads(socket.recv(30)).get("code")

    tokens = ["", "door-secret", *[server.token] * 33]
    with ExitStack() as stack:
        codes = [first_answer(stack.enter_context(server.stream()), token) for token in tokens]
    assert codes == [401, 403, *[None] * 32, 429]


def test_options_count_in_the_address_too(server, simulate):
    samples = simulate(3, 1).signal[:500].tolist()
    first = {"samples": samples, "sensor": "x"}
    answer = server.streamed(first, query="?fs=250&threshold=0.99&unit=mV")
    assert answer["threshold"] == 0.99
    assert answer["warnings"] == ["the unknown key 'sensor' in the JSON has no effect"]


def test_later_messages_may_repeat_the_options(server, simulate):
    samples = simulate(3, 1).signal[:500].tolist()
    answer = server.streamed({"fs": 250}, {"samples": samples, "fs": 250, "fmr": 0.01})
    assert (answer["time_s"], answer["warnings"]) == (2, [])


@pytest.mark.parametrize(
    ("query", "messages", "key"),
    [
        ("?fs=500", [{"fs": 250}], "`fs`"),
        ("", [{}], "`fs`"),
        ("?treshold=1", [{"fs": 250}], "`threshold`"),
        ("", [{"fs": 250}, {"samples": [0], "fs": 500}], "`fs`"),
        ("", [{"fs": 250}, {"samples": [0], "threshold": 0.99}], "`threshold`"),
    ],
)
def test_options_that_cannot_be_honoured_end_the_stream(server, query, messages, key):
    answer = server.streamed(*messages, query=query)
    assert answer["code"] == 400
    assert key in answer["error"]


def test_the_gates_doubts_come_with_the_decisions(server, simulate):
    with server.stream() as socket:
        first = {"token": server.token, "fs": 250, "unit": "V"}
        socket.send(json.dumps(first | {"samples": simulate(3, 1).signal.tolist()}))
        answers = [json.loads(socket.recv(30)) for _ in range(7)]
    [warning] = answers[-1]["warnings"]
    assert "check `unit`" in warning
