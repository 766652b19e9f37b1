import os

import numpy as np
import pytest

from ecgbio._harness.caching.cache import Cache, size_limit
from ecgbio._system.hashing import digest


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """Four entries of about 10 kB, last used in the order of their numbers."""
    monkeypatch.setenv("ECGBIO_CACHE", str(tmp_path))
    cache = Cache(tmp_path)
    for number in range(4):
        cache.put(digest(number), np.zeros(1250))
        os.utime(next(tmp_path.glob(f"*/{digest(number)}")), (number, number))
    return cache


def test_the_entries_longest_unused_are_dropped_first(cache, monkeypatch):
    cache.get(digest(0))
    monkeypatch.setenv("ECGBIO_CACHE_LIMIT", "25 kB")
    cache.prune()
    assert [cache.get(digest(n)) is not None for n in range(4)] == [True, False, False, True]


def test_info_counts_and_clear_spares_other_files(cache, cli):
    (cache.folder / "ab").mkdir(exist_ok=True)
    (cache.folder / "ab/thesis.tex").write_text("mine")
    [facts] = cli("cache", "info", "--json").json
    assert (facts["entries"], facts["bytes"] // 10_000, facts["limit"]) == (4, 4, 5 * 10**9)
    assert "Removed 4 entries" in cli("cache", "clear").out
    assert [path.name for path in cache.folder.glob("*/*")] == ["thesis.tex"]


def test_a_bad_limit_is_named(cli, monkeypatch):
    monkeypatch.setenv("ECGBIO_CACHE_LIMIT", "1.5gb")
    assert size_limit() == 1_500_000_000
    monkeypatch.setenv("ECGBIO_CACHE_LIMIT", "plenty")
    assert "give a size such as 500MB" in cli("cache", "info").err
