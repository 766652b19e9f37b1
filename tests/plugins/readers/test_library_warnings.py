import json
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import ecgbio
from ecgbio_plugins.readers.library_warnings import caught_warnings


def test_another_threads_warning_is_shown_and_not_caught():
    with pytest.warns(UserWarning, match="theirs") as shown, caught_warnings() as caught:
        other = threading.Thread(target=warnings.warn, args=["theirs"])
        other.start()
        other.join()
        warnings.warn("ours", stacklevel=1)
    assert [warning.text for warning in caught] == ["ours"]
    assert [str(warning.message) for warning in shown] == ["theirs"]


def test_files_read_in_threads_keep_their_warnings_apart(tmp_path, caplog):
    wave = np.round(100 * np.sin(np.arange(3000) / 9))
    raw = {"frequency": 300, "amplitudeResolution": 500, "samples": {"leadI": wave.tolist()}}
    for name, day in [("bad.json", "1961-13-45"), ("good.json", "2020-01-01T00:00:00Z")]:
        (tmp_path / name).write_text(json.dumps({"recordedAt": day, "data": {"raw": raw}}))
    pd.DataFrame({"ecg": wave[:300]}).to_excel(tmp_path / "sheet.xlsx", index=False)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda path: ecgbio.read(path, fs=300), sorted(tmp_path.iterdir()) * 30))
    assert len(caplog.messages) == 30
    assert all("bad.json" in text and "1961-13" not in text for text in caplog.messages)
