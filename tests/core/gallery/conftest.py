import pytest

from ecgbio import Gallery
from ecgbio._gallery import store
from tests.core.gallery.directions import at


@pytest.fixture
def quick_keys(monkeypatch):
    """Give new galleries the cheapest key that is allowed."""
    monkeypatch.setattr(store, "SCRYPT_COST", min(store.SCRYPT_COSTS))


@pytest.fixture
def gallery(tmp_path, quick_keys):
    """An encrypted gallery, with a at 0 degrees and b at 180."""
    gallery = Gallery(tmp_path / "g.db", key="secret")
    gallery.enroll_many([("a", at(0)), ("b", at(180))])
    return gallery
