"""Changes to an encrypted gallery by somebody who does not have its key."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from ecgbio import EcgbioError, Features, Gallery
from tests.core.gallery.directions import at, update

pytestmark = pytest.mark.usefixtures("quick_keys")

SPEC = {"gate": "none", "extract": "beat", "project": ["scale"], "classify": "nearest"}
PEOPLE = {"ann": [0, 1], "bob": [2], "eve": [3, 4]}


def row(seed):
    return (Features(np.random.default_rng(seed).random((1, 8)), [[0, 1]]),)


def run_sql(path, script):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)


@pytest.fixture
def path(tmp_path):
    """A gallery from which eve was removed, beside old.db, a copy from before that."""
    gallery = Gallery(tmp_path / "g.db", SPEC, key="secret")
    gallery.enroll_many((name, row(seed)) for name, seeds in PEOPLE.items() for seed in seeds)
    gallery.enroll_many([("stranger", row(9))], background=True)
    gallery.identify(row(0), threshold=0)
    shutil.copy(tmp_path / "g.db", tmp_path / "old.db")
    gallery.remove("eve")
    gallery.identify(row(0), threshold=0)
    return tmp_path / "g.db"


def from_old(table, where="1"):
    return f"INSERT OR REPLACE INTO {table} SELECT * FROM old.{table} WHERE {where};"


CHANGES = {
    "background to enrolled": "UPDATE enrolments SET background = 0",
    "enrolled to background": "UPDATE enrolments SET background = 1 WHERE subject = 'bob'",
    "hidden by its flag": "UPDATE enrolments SET background = 2 WHERE subject = 'bob'",
    "removed rows put back": from_old("enrolments", "subject = 'eve'"),
    "one row for another": "DELETE FROM enrolments WHERE id = 2;"
    + from_old("enrolments", "id = 4"),
    "deleted": "DELETE FROM enrolments WHERE id = 2",
    "background deleted": "DELETE FROM enrolments WHERE background",
    "renamed": "UPDATE enrolments SET subject = 'ann' WHERE subject = 'bob'",
    "renumbered": "UPDATE enrolments SET id = 99 WHERE id = 1",
    "swapped": "UPDATE enrolments SET features = "
    "(SELECT features FROM old.enrolments AS o WHERE o.id = 3 - enrolments.id) WHERE id < 3",
    "duplicated": "INSERT INTO enrolments (background, subject, features) "
    "SELECT background, subject, features FROM enrolments WHERE id = 1",
    "text for features": "UPDATE enrolments SET features = 'text' WHERE id = 1",
    "spec": "UPDATE meta SET value = replace(value, 'euclidean', 'cosine') WHERE name = 'about'",
    "older ledger": from_old("meta"),
    "no ledger": "DELETE FROM meta WHERE name = 'ledger'",
    "older format": "PRAGMA user_version = 1",
    "disguised as older": "PRAGMA user_version = 1; INSERT INTO meta VALUES ('revision', x'00');"
    "DELETE FROM meta WHERE name IN ('ledger', 'scrypt_cost')",
    "marked as plain": "UPDATE meta SET value = 0 WHERE name = 'encrypted'",
    "huge key cost": "UPDATE meta SET value = 1 << 40 WHERE name = 'scrypt_cost'",
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_without_the_key_stops_every_decision(path, change):
    running = Gallery(path, key="secret")
    run_sql(path, f"ATTACH '{path.with_name('old.db')}' AS old; {CHANGES[change]}")
    with pytest.raises(EcgbioError, match=r"altered|damaged|wrong key|not encrypted|bounds"):
        Gallery(path, key="secret").identify(row(3), threshold=-1)
    if change not in ("spec", "marked as plain"):  # it read these two when it was opened
        with pytest.raises(EcgbioError, match="restore the gallery"):
            running.identify(row(3), threshold=-1)


def test_an_enrolment_does_not_bless_an_earlier_change(path):
    run_sql(path, CHANGES["deleted"])
    Gallery(path, key="secret").enroll_many([("new", row(7))])
    with pytest.raises(EcgbioError, match="without its key"):
        Gallery(path, key="secret").subjects()


def test_a_row_cannot_be_hidden_from_a_removal(path):
    run_sql(path, "UPDATE enrolments SET subject = 'hidden' WHERE id = 1")
    before = path.read_bytes()
    with pytest.raises(EcgbioError, match="without its key"):
        Gallery(path, key="secret").remove("ann")
    assert path.read_bytes() == before


def test_an_older_fit_that_is_put_back_is_not_used(path):
    expected = Gallery(path, key="secret").identify(row(5), threshold=0).candidates
    run_sql(path, f"ATTACH '{path.with_name('old.db')}' AS old; {from_old('derived')}")
    assert Gallery(path, key="secret").identify(row(5), threshold=0).candidates == expected


def test_removing_a_person_whose_data_is_damaged_mends_the_gallery(path):
    with closing(sqlite3.connect(path)) as db, db:
        [sealed] = db.execute("SELECT features FROM enrolments WHERE id = 3").fetchone()
        db.execute("UPDATE enrolments SET features = ? WHERE id = 3", [sealed[:-1]])
    gallery = Gallery(path, key="secret")
    with pytest.raises(EcgbioError, match="'bob' is damaged"):
        gallery.identify(row(0), threshold=-1)
    gallery.remove("bob")
    assert gallery.identify(row(0), threshold=-1).subject == "ann"


def test_an_enrolment_takes_as_many_steps_in_a_large_gallery(path, monkeypatch):
    gallery, connect, steps = Gallery(path, key="secret"), sqlite3.connect, []

    def counted(*arguments, **options):
        db = connect(*arguments, **options)
        db.set_progress_handler(lambda: steps.append(1), 10)
        return db

    def steps_to_enrol(name):
        with monkeypatch.context() as patch:
            patch.setattr(sqlite3, "connect", counted)
            steps.clear()
            gallery.enroll_many([(name, row(len(name) + 5000))])
        return len(steps)

    small = steps_to_enrol("one")
    gallery.enroll_many((f"p{n}", row(n + 10)) for n in range(2000))
    assert 0 < steps_to_enrol("another") < 1.5 * small


@pytest.mark.parametrize(
    "attack",
    [
        "DELETE FROM enrolments WHERE id = 3",
        "UPDATE enrolments SET subject = 'b' WHERE id = 3",
        "UPDATE enrolments SET features = (SELECT features FROM enrolments WHERE id = 1)",
    ],
)
def test_an_update_cannot_be_altered_without_the_key(gallery, tmp_path, attack):
    update(gallery, 20)
    with closing(sqlite3.connect(tmp_path / "g.db")) as db, db:
        db.execute(attack)
    with pytest.raises(EcgbioError, match="altered"):
        gallery.verify("a", at(5))
