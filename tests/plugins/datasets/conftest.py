import pytest


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("ECGBIO_DATA", str(tmp_path))
    return tmp_path
