import pytest

from ecgbio._gallery import store


@pytest.fixture
def quick_keys(monkeypatch):
    """Give new galleries the cheapest key that is allowed."""
    monkeypatch.setattr(store, "SCRYPT_COST", min(store.SCRYPT_COSTS))
