import os
from pathlib import Path

import pytest

import ecgbio
from ecgbio_survey.chan import Chan

ECGID = Path(os.environ.get("ECGBIO_DATA") or "$ECGBIO_DATA", "ecgiddb")
pytestmark = pytest.mark.skipif(
    not any(ECGID.glob("*")) or (ECGID / ".incomplete").exists(),
    reason=f"needs ecgid in {ECGID}; with ECGBIO_DATA set, run `ecgbio data fetch ecgid`",
)

RANK1 = {
    "chiu": 0.81,
    "coutinho": 0.51,
    "fatemian": 0.64,
    "kim": 0.40,
    "kyoso": 0.41,
    "li": 0.86,
    "palaniappan": 0.74,
    "saechia": 0.81,
    "shen": 0.85,
    "tawfik": 0.80,
    "venkatesh": 0.75,
    "zhang": 0.71,
}


@pytest.fixture(autouse=True)
def private_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("ECGBIO_CACHE", str(tmp_path))


@pytest.mark.slow
def test_rank1_on_ecgid_stays_within_two_points():
    results = ecgbio.compare(list(RANK1), "ecgid", "cross-record", cache=False)
    assert dict(zip(results.pipeline, results.rank1, strict=True)) == pytest.approx(RANK1, abs=0.02)


@pytest.mark.slow
def test_chans_three_measures():
    found = {finding.experiment: (finding.ours, finding.paper) for finding in Chan().findings(0)}
    assert found == {
        "wavelet distance": (pytest.approx(0.73, abs=0.02), 0.891),
        "percent residual difference": (pytest.approx(0.75, abs=0.02), None),
        "correlation coefficient": (pytest.approx(0.79, abs=0.02), None),
    }
