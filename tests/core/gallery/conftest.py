import pytest

from ecgbio._gallery import sealing


@pytest.fixture
def quick_keys(monkeypatch):
    """Give new galleries the cheapest key that is allowed."""
    monkeypatch.setattr(sealing, "SCRYPT_COST", min(sealing.SCRYPT_COSTS))
