import gzip

import pytest

import ecgbio
from ecgbio import EcgbioError, InputTooLarge


@pytest.mark.parametrize("n_lines", [200_000, 600_000])
def test_a_file_over_the_limit_before_or_after_unpacking(tmp_path, monkeypatch, n_lines):
    monkeypatch.setenv("ECGBIO_READ_LIMIT_MB", "1")
    (tmp_path / "long.csv.gz").write_bytes(gzip.compress(b"1\n" * n_lines))
    with pytest.raises(InputTooLarge, match=r"long\.csv\.gz"):
        ecgbio.read(tmp_path / "long.csv.gz", fs=250)


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(3 << 30)
    with pytest.raises(EcgbioError, match="limit of 2 GiB"):
        ecgbio.read(tmp_path / "huge.csv")
