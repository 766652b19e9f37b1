"""Never regenerate the fixtures: they stand for what users have stored."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from ecgbio import EcgbioError, Gallery

pytestmark = pytest.mark.usefixtures("quick_keys")

FIXTURES = Path(__file__).parents[2] / "fixtures"
EXPECTED = {
    **{f"1-{k}": v for k, v in json.loads((FIXTURES / "gallery-1.json").read_text()).items()},
    "1-background": json.loads((FIXTURES / "gallery-1-background.json").read_text()),
    **{f"2-{k}": v for k, v in json.loads((FIXTURES / "gallery-2.json").read_text()).items()},
    "3-updated": json.loads((FIXTURES / "gallery-3-updated.json").read_text()),
    "2-sum": json.loads((FIXTURES / "gallery-2-sum.json").read_text()),
}
FORMAT_1 = [name for name in EXPECTED if name.startswith("1-")]


@pytest.fixture
def stored(tmp_path):
    def copy(name):
        path = Path(shutil.copy(FIXTURES / f"gallery-{name}.db", tmp_path))
        return path, EXPECTED[name]["key"]

    return copy


@pytest.fixture
def is_whole(simulate):
    def check(gallery, name):
        scores = dict(gallery.identify(simulate(1, 1), threshold=0).candidates)
        same_people = gallery.subjects() == EXPECTED[name]["subjects"]
        return same_people and scores == pytest.approx(EXPECTED[name]["scores"], abs=1e-3)

    return check


def sql(path, statement):
    with closing(sqlite3.connect(path)) as db, db:
        return db.execute(statement).fetchall()


@pytest.mark.parametrize("name", EXPECTED)
def test_a_read_only_gallery_opens_whole_and_scores_as_it_did(name, stored, is_whole, monkeypatch):
    (path, key), connect = stored(name), sqlite3.connect
    # Permissions would not stop a test that runs as root.
    monkeypatch.setattr(
        sqlite3, "connect", lambda name, **options: connect(name.replace("=rw", "=ro"), **options)
    )
    assert is_whole(Gallery(path, key=key), name)
    with pytest.raises(EcgbioError, match="read-only"):
        Gallery(path, key=key).remove(min(EXPECTED[name]["subjects"]))
    assert path.read_bytes() == (FIXTURES / path.name).read_bytes()


@pytest.mark.parametrize("name", FORMAT_1)
def test_the_first_enrolment_upgrades_format_1(name, stored, is_whole, simulate):
    path, key = stored(name)
    running = Gallery(path, key=key)
    assert is_whole(running, name)
    assert sql(path, "PRAGMA user_version") == [(1,)]
    Gallery(path, key=key).enroll("new", simulate(5))
    assert sql(path, "PRAGMA user_version") == [(3,)]
    assert running.identify(simulate(5), threshold=0).subject == "new"
    running.remove("new")
    assert is_whole(Gallery(path, key=key), name)


def test_an_upgrade_brings_the_protection_of_format_2(stored, is_whole, cli, monkeypatch):
    path, key = stored("1-background")
    monkeypatch.setenv("ECGBIO_KEY", key)
    assert "run `ecgbio gallery upgrade`" in cli("gallery", "list", path).err
    assert "upgraded" in cli("gallery", "upgrade", path).out
    assert "already" in cli("gallery", "upgrade", path).out
    listed = cli("gallery", "list", path)
    assert ("2 in the background" in listed.out, listed.err) == (True, "")
    assert is_whole(Gallery(path, key=key), "1-background")
    sql(path, "UPDATE enrolments SET background = 0")
    with pytest.raises(EcgbioError, match="altered"):
        is_whole(Gallery(path, key=key), "1-background")


def test_a_person_who_is_removed_from_format_1_cannot_be_put_back(stored):
    path, key = stored("1-background")
    Gallery(path, key=key).remove("bob")
    assert Gallery(path, key=key).subjects() == {"ann": 2}
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("ATTACH ? AS old", [str(shutil.copy(FIXTURES / path.name, path.with_name("o")))])
        db.execute("INSERT INTO enrolments SELECT *, '', 0 FROM old.enrolments WHERE id = 3")
    with pytest.raises(EcgbioError, match="without its key"):
        Gallery(path, key=key).subjects()


def test_an_upgrade_that_fails_leaves_format_1_whole(stored, is_whole, simulate):
    path, key = stored("1-background")
    gallery, [features] = (
        Gallery(path, key=key),
        Gallery(path, key=key).pipeline.extract(simulate()),
    )
    with pytest.raises(EcgbioError, match="holds rows of"):
        gallery.enroll_many([("new", (features.with_values(features.values[:, :9]),))])
    assert path.read_bytes() == (FIXTURES / path.name).read_bytes()
    assert is_whole(gallery, "1-background")


def test_a_sum_from_release_2_opens_by_the_spec_that_made_it(stored, is_whole):
    path, _ = stored("2-sum")
    spec = {"name": "mix", "fuse": "sum", "branches": ["beat-pca", "ac-dct"]}
    assert is_whole(Gallery(path, spec), "2-sum")


@pytest.mark.parametrize("name", ["1-embedding", "2-plain", "2-trained"])
def test_an_update_upgrades_an_older_gallery(name, stored, simulate):
    path, key = stored(name)
    gallery, who = Gallery(path, key=key), min(EXPECTED[name]["subjects"])
    assert gallery.verify(who, simulate(0, 0, seconds=12), update=True).updated
    assert sql(path, "PRAGMA user_version") == [(3,)]
    assert Gallery(path, key=key).subjects()[who] == EXPECTED[name]["subjects"][who] + 1
