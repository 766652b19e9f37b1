import io
import sys
import tracemalloc

import numpy as np
import pytest

import ecgbio
from ecgbio import EcgbioError, Gallery, Recording
from ecgbio._gallery.monitoring import Evidence, windows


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


def statuses_of(*scores):
    evidence = Evidence(threshold=0.9, spread=0.1)
    return "".join(evidence.weigh(score)[0][0] for score in scores)


def test_evidence_by_hand():
    """Each letter starts a status: accepted, waiting or rejected."""
    assert statuses_of(0.91, 0.92, 0.89, 0.91) == "aaaa"  # one weak window
    assert statuses_of(0.97, 0.97, 0.88, 0.88, 0.89, 0.96) == "aarrra"  # a swap, and back
    assert statuses_of(*[0.79] * 5) == "wwwrr"
    assert statuses_of(0.4, 0.4, 0.95) == "rra"
    assert statuses_of(*[0.885] * 28) == "w" * 26 + "rr"  # a near miss is never accepted


def test_earlier_scores_do_not_vouch_for_whoever_follows_a_lost_signal():
    evidence = Evidence(threshold=0.9, spread=0.1)
    assert [evidence.weigh(0.915)[0] for _ in range(5)] == ["accepted"] * 5
    evidence.interrupt()
    assert evidence.weigh(0.89) == ("waiting", 0.89)


def test_the_window_rule_is_verify_on_each_window(gallery, simulate, cli, as_file):
    signal = simulate(0, 1)
    alone = [gallery.verify("a", window).score for t, window in windows([signal]) if t > 2]
    for options in ({"rule": "window"}, {"threshold": 0.5}):
        assert [d.score for d in gallery.monitor("a", signal, **options)][1:] == alone
    assert [d.score for d in gallery.monitor("a", signal)][1:] != alone
    ran = cli("monitor", "g.db", "a", as_file(signal, "a.csv"), "--rule", "window", "--json")
    assert [line["score"] for line in ran.json][1:] == pytest.approx(alone, abs=1e-3)
    with pytest.raises(ecgbio.EcgbioError, match="did you mean 'window'"):
        gallery.monitor("a", signal, rule="windows")


def test_a_file_is_judged_before_its_end_is_read(gallery, simulate, cli, tmp_path):
    class Endless(ecgbio.Reader, ecgbio.StreamingReader):
        def accepts(self, path, head):
            return path.suffix == ".endless"

        def read(self, path, fs, lead, record):
            raise MemoryError

        def stream(self, path, fs, lead, record):
            yield simulate(0, 1)
            raise ecgbio.EcgbioError("the end is damaged")

    ecgbio.register(Endless)
    (tmp_path / "a.endless").touch()
    ran = cli("monitor", "g.db", "a", "a.endless")
    assert (ran.code, ran.out.count("accepted")) == (2, 6)
    assert "the end is damaged" in ran.err


def test_standard_input_gives_what_the_file_gives(gallery, simulate, cli, as_file, monkeypatch):
    from_file = cli("monitor", "g.db", "a", as_file(simulate(0, 1), "a.csv"), "--json")
    text = "ecg\n" + "".join(f"{value:.6f}\r\n" for value in simulate(0, 1).signal)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    streamed = cli("monitor", "g.db", "a", "-", "--fs", 250, "--unit", "mV", "--json")
    assert streamed.code == from_file.code == 0
    assert len(streamed.json) == 7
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
    for (subject, genuine), (_, impostor) in zip(seconds, seconds[7:] + seconds[:7], strict=True):
        decisions = gallery.monitor(subject, [genuine.crop(9, 20), impostor.crop(0, 10)])
        noticed.append(any(d.status == "rejected" for d in decisions if d.time_s > 11))
    assert np.mean(noticed) >= 0.95


def test_monitor_explains_bare_arrays(gallery):
    with pytest.raises(EcgbioError, match=r"ecgbio.Recording\(samples, fs\)"):
        list(gallery.monitor("a", [np.zeros(500)]))
