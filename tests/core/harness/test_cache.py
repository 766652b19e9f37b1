import importlib
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ecgbio
from ecgbio._harness.code import CodeDigests
from ecgbio._pipeline.parser import load_spec

SMALL = "simulated:people=3,days=2,records=1"
PLUGIN = """
import os
from dataclasses import dataclass
from pathlib import Path
import ecgbio

def scaled(values):
    return values * 1

@dataclass
class Counted(ecgbio.Extractor):
    after_s: float = 0.3

    def extract(self, recording):
        log = Path(os.environ["CALLS"])
        if len(log.read_text()) == int(os.environ.get("STOP_AT", -1)):
            raise KeyboardInterrupt
        log.write_text(log.read_text() + "x")
        beats = recording.beats(0.2, self.after_s)
        return beats.with_values(scaled(beats.values))
"""


@pytest.fixture
def calls(tmp_path, monkeypatch):
    """Return how many recordings were extracted since the last time."""
    log = tmp_path / "calls"
    log.touch()
    monkeypatch.setenv("CALLS", str(log))
    monkeypatch.setenv("ECGBIO_CACHE", str(tmp_path / "cache"))
    (tmp_path / "idea.py").write_text(PLUGIN)

    def count():
        text = log.read_text()
        log.write_text("")
        return len(text)

    return count


def compare(cli, *more):
    assert cli("compare", "counted", "--plugin", "idea.py", "--data", SMALL, *more).code == 0
    return min(Path("out/scores").iterdir()).read_bytes()


def test_only_a_change_of_code_parameters_or_signal_extracts_again(cli, calls, tmp_path):
    first = compare(cli)
    assert calls() == 6
    assert (compare(cli), calls()) == (first, 0)
    (tmp_path / "idea.py").write_text(PLUGIN.replace("* 1", "* 2"))
    assert compare(cli) != first
    assert calls() == 6
    compare(cli, "--sweep", "counted.after_s=0.3,0.4")
    assert calls() == 6
    compare(cli, "--probe-seconds", 9)
    assert calls() == 3
    compare(cli, "--no-cache")
    assert calls() == 6


def test_an_edit_to_an_imported_neighbour_counts(cli, calls, tmp_path):
    (tmp_path / "idea.py").write_text(
        PLUGIN.replace("* 1", "* neighbour.GAIN") + "import neighbour\n"
    )
    scores = []
    for gain in ("1", "22"):
        (tmp_path / "neighbour.py").write_text(f"GAIN = {gain}")
        scores.append(compare(cli))
        del sys.modules["neighbour"]
    assert scores[0] != scores[1]


def test_an_edit_in_a_notebook_counts(calls):
    cells = {"__name__": "__main__"}
    exec(PLUGIN, cells)
    for edit, expected in [("", 6), ("", 0), ("def scaled(values): return values * 2", 6)]:
        exec(edit, cells)
        ecgbio.compare(cells["Counted"](), SMALL)
        assert calls() == expected


def test_an_interrupted_run_resumes(cli, calls, monkeypatch):
    monkeypatch.setenv("STOP_AT", "4")
    assert cli("compare", "counted", "--plugin", "idea.py", "--data", SMALL).code == 130
    assert calls() == 4
    compare(cli)
    assert calls() == 2


def test_a_damaged_entry_is_only_a_miss(cli, calls):
    first = compare(cli)
    for path in Path(os.environ["ECGBIO_CACHE"]).glob("*/*"):
        path.write_bytes(path.read_bytes()[:-3] + b"bad")
    assert (compare(cli), calls()) == (first, 12)


def test_a_cached_run_writes_the_same_files_and_intervals_follow_the_seed(tmp_path, monkeypatch):
    monkeypatch.setenv("ECGBIO_CACHE", str(tmp_path / "cache"))

    def files(name, **options):
        out = tmp_path / name
        ecgbio.compare(["ac-dct", "fiducial"], "simulated:people=8,days=2", out=out, **options)
        return {path.name: path.read_bytes() for path in out.rglob("*.*")}

    first = files("cold")
    assert len(first) == 6
    assert files("cached") == first
    assert files("other", seed=1)["results.md"] != first["results.md"]


def test_the_key_does_not_depend_on_what_is_imported(monkeypatch):
    steps = load_spec("embedding", 0).steps()
    before = CodeDigests().of_steps(steps)
    monkeypatch.setattr(ecgbio, "loaded_later", np, raising=False)
    assert CodeDigests().of_steps(steps) == before


def test_workers_see_an_edit_between_two_runs(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    found = []
    for gain in ("1", "22"):
        source = PLUGIN.replace("* 1", f"* {gain}").splitlines()
        kept = [line for line in source if "log" not in line and "Interrupt" not in line]
        (tmp_path / "edited.py").write_text("\n".join(kept))
        stage = importlib.import_module("edited").Counted()
        ecgbio.compare(
            {"name": "mine", "extract": stage, "classify": "nearest"}, SMALL, out=tmp_path, jobs=2
        )
        found.append(pd.read_csv(tmp_path / "scores/mine.csv").score)
        del sys.modules["edited"]
    np.testing.assert_allclose(found[1], 22 * found[0])
