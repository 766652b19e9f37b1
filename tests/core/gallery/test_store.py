import os
import pickle
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import pytest

from ecgbio import EcgbioError, Features, Gallery
from tests.core.gallery.directions import at, update

# Forks a writer for each name on its input, so that none has to import anything. A writer enrols
# three recordings at a time, and acknowledges each enrolment on standard output. Its lifetime
# starts after its `safe` enrolments, so that a busy machine cannot keep all from being done.
WRITERS = """
import os, signal, sys
import numpy as np
from ecgbio import Features, Gallery, Pipeline
pipeline = Pipeline({"gate": "none", "extract": "beat", "classify": "nearest"})
for line in sys.stdin:
    name, count, safe, lifetime = line.split()
    if not (pid := os.fork()):
        for n in range(int(count)):
            rows = (Features(np.random.default_rng().random((20, 200)), np.zeros((20, 2))),)
            if n == int(safe):  # the alarm kills as abruptly as SIGKILL does
                signal.setitimer(signal.ITIMER_REAL, float(lifetime))
            Gallery(sys.argv[1], pipeline).enroll_many([(f"{name}-{n}", rows)] * 3)
            os.write(1, f"{name}-{n}\\n".encode())
        os._exit(0)
    if float(lifetime):
        os.waitpid(pid, 0)
"""
NEAREST = {"gate": "none", "extract": "beat", "classify": "nearest"}
UPDATERS = """
import os, signal, sys
import numpy as np
from ecgbio import Features, Gallery
gallery = Gallery(sys.argv[1])
def update():
    rows = (Features(np.random.default_rng().random((1, 64), np.float32), [[0, 10]]),)
    if gallery.verify("a", rows, threshold=-99, update=True).updated:
        os.write(1, b"updated ")
update()
for lifetime in sys.stdin:
    if not (pid := os.fork()):
        signal.setitimer(signal.ITIMER_REAL, float(lifetime))
        while True:
            update()
    os.waitpid(pid, 0)
"""


def run_writers(path, lines, script=WRITERS):
    done = subprocess.run(
        [sys.executable, "-c", script, path],
        input="\n".join(lines),
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stderr == ""
    return set(done.stdout.split())


def intact(path):
    with closing(sqlite3.connect(path)) as db:
        return db.execute("PRAGMA integrity_check").fetchone() == ("ok",)


def vector(seed):
    return (Features(np.random.default_rng(seed).random((1, 64), np.float32), [[0, 10]]),)


def test_kills_lose_nothing_acknowledged_and_leave_nothing_half(tmp_path):
    lifetimes = np.random.default_rng(0).uniform(0.001, 0.03, 200)
    acknowledged = run_writers(
        tmp_path / "g.db", [f"w{n} 999 {int(n > 50)} {s}" for n, s in enumerate(lifetimes)]
    )
    stored = Gallery(tmp_path / "g.db").subjects()
    assert acknowledged
    assert acknowledged <= stored.keys()
    assert set(stored.values()) == {3}
    assert intact(tmp_path / "g.db")


def test_kills_during_updates_leave_the_gallery_whole(tmp_path):
    path, rng = tmp_path / "g.db", np.random.default_rng(0)
    Gallery(path, NEAREST).enroll_many([("a", vector(0))])
    lines = [str(seconds) for seconds in rng.uniform(0.005, 0.05, 40)]
    assert run_writers(path, lines, UPDATERS)
    assert 1 < Gallery(path).subjects()["a"] <= 11
    assert Gallery(path).verify("a", vector(0), threshold=0).score == pytest.approx(0, abs=1e-2)
    assert intact(path)


def test_four_writers_at_once_from_before_the_file_exists(tmp_path):
    acknowledged = run_writers(tmp_path / "g.db", [f"w{n} 25 0 0" for n in range(4)])
    assert len(acknowledged) == 100
    assert Gallery(tmp_path / "g.db").subjects() == dict.fromkeys(acknowledged, 3)


def test_a_full_disk_changes_nothing(tmp_path, monkeypatch):
    gallery = Gallery(tmp_path / "g.db")
    gallery.enroll_many([("a", vector(0))])
    before, connect = (tmp_path / "g.db").read_bytes(), sqlite3.connect

    def cramped(*arguments, **options):
        db = connect(*arguments, **options)
        db.execute(f"PRAGMA max_page_count = {len(before) // 4096 + 2}")
        return db

    monkeypatch.setattr(sqlite3, "connect", cramped)
    with pytest.raises(EcgbioError, match="disk is full"):
        gallery.enroll_many(("b", vector(n)) for n in range(200))
    assert (tmp_path / "g.db").read_bytes() == before


@pytest.mark.parametrize("limit", [1000, 30_000, 45_000])
def test_the_system_refusing_a_write_changes_nothing(tmp_path, limit):
    path = tmp_path / "g.db"
    Gallery(path).enroll_many([("a", vector(0))])
    script = (
        "import resource, sys, numpy as np, ecgbio; g = ecgbio.Gallery(sys.argv[1]); g.pipeline\n"
        f"resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit}))\n"
        "g.enroll_many([('b', (ecgbio.Features(np.ones((1, 64)), [[0, 1]]),))] * 300)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, path], capture_output=True, text=True, check=False
    )
    assert "not full" in done.stderr.splitlines()[-1]
    assert Gallery(path).subjects() == {"a": 1}
    assert intact(path)


def newer(data):
    return data[:60] + (4).to_bytes(4) + data[64:]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[: len(data) // 2], "truncated"),
        (lambda data: data[:-10], "truncated"),
        (lambda data: data[:50], "truncated|not an ecgbio gallery"),
        (lambda data: b"", "empty"),
        (lambda data: b"time,ecg\n" * 999, "not an ecgbio gallery"),
        (lambda data: pickle.dumps({}), "not an ecgbio gallery"),
        (lambda data: data[:68] + bytes(4) + data[72:], "not an ecgbio gallery"),
        (newer, "newer format 4"),
    ],
)
def test_a_bad_file_is_refused_and_left_as_it_is(tmp_path, damage, message):
    path = tmp_path / "g.db"
    Gallery(path).enroll_many([("a", vector(0))])
    path.write_bytes(damaged := damage(path.read_bytes()))
    with pytest.raises(EcgbioError, match=message):
        Gallery(path).enroll_many([("b", vector(1))])
    assert path.read_bytes() == damaged
    assert list(tmp_path.iterdir()) == [path]


def test_a_flipped_bit_is_noticed(tmp_path, simulate):
    path, stored = tmp_path / "g.db", vector(0)[0].values.tobytes()
    Gallery(path).enroll_many([("a", vector(0))])
    path.write_bytes(path.read_bytes().replace(stored, bytes([stored[0] ^ 1]) + stored[1:]))
    with pytest.raises(EcgbioError, match="'a' is damaged"):
        Gallery(path).identify(simulate())


def test_encryption(tmp_path, simulate, cli, quick_keys):
    path = tmp_path / "g.db"
    Gallery(path, key="secret").enroll("a", simulate())
    before = path.read_bytes()
    assert (
        Gallery(path, key="secret").pipeline.extract(simulate())[0].values.tobytes()[:16]
        not in before
    )
    for key, message in [(None, "is encrypted"), ("Secret", "wrong key")]:
        with pytest.raises(EcgbioError, match=message):
            Gallery(path, key=key).enroll("b", simulate(1))
    assert path.read_bytes() == before
    assert Gallery(path, key="secret").verify("a", simulate(0, 1))
    (tmp_path / "key").write_text("secret\n")
    assert "encrypted" in cli("gallery", "list", path, "--key-file", "key").out


def test_a_new_key_is_costly_and_writes_reach_the_disk_itself(tmp_path, monkeypatch):
    connect, statements = sqlite3.connect, []

    def traced(database, **options):  # Python 3.13 deprecates further positional arguments
        db = connect(database, **options)
        db.set_trace_callback(statements.append)
        return db

    monkeypatch.setattr(sqlite3, "connect", traced)
    Gallery(tmp_path / "g.db").enroll_many([("a", vector(0))])
    assert statements.index("PRAGMA fullfsync = ON") < statements.index("BEGIN IMMEDIATE")
    with closing(connect(tmp_path / "g.db")) as db:
        assert ("scrypt_cost", 2**17) in db.execute("SELECT * FROM meta").fetchall()


def test_the_file_is_private_and_names_no_source(tmp_path, simulate):
    before = os.umask(0)
    try:
        Gallery(tmp_path / "g.db").enroll("a", simulate().replace(name="born-1961.csv"))
    finally:
        os.umask(before)
    assert (tmp_path / "g.db").stat().st_mode & 0o777 == 0o600
    assert b"born-1961" not in (tmp_path / "g.db").read_bytes()
    assert simulate().signal[:4].tobytes() not in (tmp_path / "g.db").read_bytes()


def test_remove_leaves_no_bytes_not_even_in_a_stored_fit(tmp_path, simulate):
    path = tmp_path / "g.db"
    gallery = Gallery(path, {"extract": "embedding", "classify": "svm"})
    for n in np.random.default_rng(0).permutation(60):
        gallery.enroll_many([(f"person-{n:02}", vector(n))])
    gallery.identify(simulate(), threshold=0)
    for n in range(0, 60, 7):
        traces = [
            f"person-{n:02}".encode(),
            *(vector(n)[0].values[0, :4].astype(t).tobytes() for t in "fd"),
        ]
        assert n or all(trace in path.read_bytes() for trace in traces)
        gallery.remove(f"person-{n:02}")
        assert not any(trace in path.read_bytes() for trace in traces)
    assert list(tmp_path.iterdir()) == [path]
    assert len(gallery.subjects()) == 51


def test_a_change_by_another_process_is_seen_after_a_quiet_spell(tmp_path, simulate, monkeypatch):
    gallery = Gallery(tmp_path / "g.db")
    gallery.enroll("a", simulate())
    later = time.time() + 60
    monkeypatch.setattr(time, "time", lambda: later)
    assert gallery.identify(simulate(1)).subject is None
    Gallery(tmp_path / "g.db").enroll("b", simulate(1))
    assert gallery.identify(simulate(1)).subject == "b"


def test_a_full_disk_leaves_an_update_out_whole(gallery, monkeypatch):
    connect = sqlite3.connect

    def full(*arguments, **options):
        db = connect(*arguments, **options)
        db.execute("PRAGMA max_page_count = 1")
        return db

    added = 0
    with monkeypatch.context() as patch, pytest.raises(EcgbioError, match="disk is full"):
        patch.setattr(sqlite3, "connect", full)
        for degrees in range(1, 11):
            added += update(gallery, degrees).updated
            added += gallery.verify("b", at(180 + degrees), update=True).updated
    assert sum(gallery.subjects().values()) == 2 + added
