import sqlite3
from pathlib import PureWindowsPath

import pytest

from ecgbio._gallery.database import uri_of


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_uri_of_a_windows_share_has_no_host(tmp_path):
    assert uri_of(PureWindowsPath(r"\\nas\lab\a #1.db")) == "file:////nas/lab/a%20%231.db?mode=rw"
    assert uri_of(PureWindowsPath(r"C:\lab\a.db")) == "file:///C:/lab/a.db?mode=rw"
    # Here, two leading slashes lead to the root, so SQLite itself can judge the form.
    (tmp_path / "a.db").touch()
    sqlite3.connect(uri_of(PureWindowsPath(f"/{tmp_path}/a.db")), uri=True).close()
