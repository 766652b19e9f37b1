"""Callers tell causes apart by the type of an error."""

import sqlite3
from contextlib import closing

import pytest

import ecgbio
from ecgbio import Gallery, UnknownSubject, UnusableGallery

pytestmark = pytest.mark.usefixtures("quick_keys")


@pytest.fixture
def path(tmp_path, simulate):
    Gallery(tmp_path / "g.db", key="secret").enroll("Ann", simulate())
    return tmp_path / "g.db"


@pytest.mark.parametrize(
    "ask",
    [
        lambda gallery, probe: gallery.verify("Bo", probe),
        lambda gallery, probe: gallery.monitor("Bo", probe),
        lambda gallery, probe: gallery.recordings("Bo"),
        lambda gallery, probe: gallery.remove("Bo"),
    ],
)
def test_an_unknown_name(path, simulate, ask):
    gallery = Gallery(path, key="secret")
    with pytest.raises(UnknownSubject):
        ask(gallery, simulate(0, 1))


def test_nobody_is_left_to_identify(path, simulate):
    gallery = Gallery(path, key="secret")
    gallery.remove("Ann")
    with pytest.raises(UnknownSubject):
        gallery.identify(simulate(0, 1))


@pytest.mark.parametrize("key", [None, "wrong"])
def test_a_missing_or_wrong_key(path, key):
    with pytest.raises(UnusableGallery):
        Gallery(path, key=key)


@pytest.mark.parametrize(
    "harm",
    [
        lambda path: path.unlink(),
        lambda path: path.write_bytes(path.read_bytes()[:5000]),
        lambda path: path.write_text("no gallery"),
    ],
)
def test_a_file_that_is_harmed_while_open(path, simulate, harm):
    gallery = Gallery(path, key="secret")
    harm(path)
    with pytest.raises(UnusableGallery):
        gallery.verify("Ann", simulate(0, 1))


def test_a_bad_request_is_no_fault_of_the_gallery(path, simulate):
    with pytest.raises(ecgbio.EcgbioError) as raised:
        Gallery(path, key="secret").verify("Ann", simulate(0, 1), fmr=2)
    assert type(raised.value) is ecgbio.EcgbioError


@pytest.mark.parametrize("key", [None, "secret"])
def test_a_check_finds_one_damaged_recording(tmp_path, simulate, key):
    gallery = Gallery(tmp_path / "g.db", key=key)
    gallery.enroll("Ann", simulate(0, 0), simulate(0, 1))
    gallery.check()
    with closing(sqlite3.connect(tmp_path / "g.db")) as db, db:
        [stored] = db.execute("SELECT features FROM enrolments WHERE id = 2").fetchone()
        damaged = stored[:-1] + bytes([stored[-1] ^ 1])
        db.execute("UPDATE enrolments SET features = ? WHERE id = 2", [damaged])
    with pytest.raises(UnusableGallery, match="is damaged"):
        gallery.check()
