import io
import sys
import tracemalloc

import numpy as np
import pytest

import ecgbio
from ecgbio import Gallery, Recording
from ecgbio._gallery.monitoring import windows


@pytest.fixture
def gallery(tmp_path, simulate):
    gallery = Gallery(tmp_path / "g.db")
    gallery.enroll("a", simulate())
    return gallery


@pytest.mark.parametrize("gap", [0.0, np.nan, "noise"])
def test_tells_a_lost_signal_from_another_person(gallery, simulate, gap):
    lost = np.random.default_rng(0).normal(0, 0.2, 3000) if gap == "noise" else np.full(3000, gap)
    x = np.concatenate([simulate(0, 1, 16).signal, lost, simulate(1, 0, 16).signal])
    statuses = {d.time_s: d.status for d in gallery.monitor("a", Recording(x, 250, unit="mV"))}
    assert list(statuses) == list(range(2, 45, 2))
    assert statuses[2] == "waiting"
    assert {statuses[t] for t in range(4, 17, 2)} == {"accepted"}
    assert {statuses[t] for t in range(20, 29, 2)} == {"lost"}
    assert {statuses[t] for t in range(36, 45, 2)} == {"rejected"}


def test_standard_input_gives_what_the_file_gives(gallery, simulate, cli, as_file, monkeypatch):
    from_file = cli("monitor", "g.db", "a", as_file(simulate(0, 1), "a.csv"), "--json")
    text = "ecg\n" + "".join(f"{value:.6f}\r\n" for value in simulate(0, 1).signal)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    streamed = cli("monitor", "g.db", "a", "-", "--fs", 250, "--unit", "mV", "--json")
    assert streamed.code == from_file.code == 0
    assert [line["score"] for line in streamed.json] == [line["score"] for line in from_file.json]
    assert "--fs" in cli("monitor", "g.db", "a", "-").err


def test_an_hour_of_chunks_is_not_kept():
    chunks = (Recording(np.zeros(333), 512.5) for _ in range(5541))
    tracemalloc.start()
    sizes = [len(window.signal) for _, window in windows(chunks)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (len(sizes), max(sizes)) == (1800, 4100)
    assert peak < 333 * 5541 * 8 / 20


def test_notices_another_person_on_ecgid_within_ten_seconds(ecgid_gallery):
    gallery = Gallery(ecgid_gallery)
    seconds = [(e.subject, e.load()) for e in ecgbio.entries("ecgid") if e.key.endswith("/rec_2")]
    noticed = []
    for (subject, own), (_, other) in zip(seconds, seconds[7:] + seconds[:7], strict=True):
        decisions = gallery.monitor(subject, [own.crop(9, 20), other.crop(0, 10)])
        noticed.append(any(d.status == "rejected" for d in decisions if d.time_s > 11))
    assert np.mean(noticed) >= 0.95
