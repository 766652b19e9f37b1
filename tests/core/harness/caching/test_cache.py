import importlib
import os
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ecgbio
from ecgbio._harness.caching.code import CodeDigests
from ecgbio._pipeline.parser import load_spec
from ecgbio._plugins.discovery import catalog, load_file

SMALL = "simulated:people=3,days=2,records=1"
PLUGIN = """
import os
from dataclasses import dataclass
from pathlib import Path
import ecgbio

LOG, FLAG = "s", "p"  # files that a stage names in full would be part of its key

def scaled(values):
    return values * 1

@dataclass
class Counted(ecgbio.Extractor):
    after_s: float = 0.3

    def extract(self, recording):
        with open("call" + LOG, "a") as log:
            if log.tell() == 4 and os.path.getsize("sto" + FLAG):
                raise KeyboardInterrupt
            log.write("x")
        beats = recording.beats(0.2, self.after_s)
        return beats.with_values(scaled(beats.values))
"""


@pytest.fixture
def calls(tmp_path, monkeypatch):
    """Return how many recordings were extracted since the last time."""
    log = tmp_path / "calls"
    log.touch()
    (tmp_path / "stop").touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))  # a plugin file adds its folder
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


def count_a_call():
    with Path("CALLS".lower()).open("a") as log:
        log.write("x")


def test_an_edit_in_a_notebook_counts(calls):
    cells = {"__name__": "__main__"}
    exec(re.sub(r" +with open.*?\"x\"\)", "        count()", PLUGIN, flags=re.S), cells)
    cells["count"] = count_a_call
    for edit, expected in [("", 6), ("", 0), ("def scaled(values): return values * 2", 6)]:
        exec(edit, cells)
        ecgbio.compare(cells["Counted"](), SMALL)
        assert calls() == expected


def test_an_interrupted_run_resumes(cli, calls):
    Path("stop").write_text("now")
    assert cli("compare", "counted", "--plugin", "idea.py", "--data", SMALL).code == 130
    assert calls() == 4
    Path("stop").write_text("")
    compare(cli)
    assert calls() == 2


def test_a_damaged_entry_is_only_a_miss(cli, calls):
    first = compare(cli)
    for path in Path(os.environ["ECGBIO_CACHE"]).glob("*/*"):
        path.write_bytes(path.read_bytes()[:-3] + b"bad")
    assert (compare(cli), calls()) == (first, 12)


def test_a_cached_run_writes_the_same_files(tmp_path, monkeypatch):
    monkeypatch.setenv("ECGBIO_CACHE", str(tmp_path / "cache"))

    def files(name, **options):
        out = tmp_path / name
        ecgbio.compare(["ac-dct", "fiducial"], "simulated:people=8,days=2", out=out, **options)
        return {path.name: path.read_bytes() for path in out.rglob("*.*")}

    first = files("cold")
    assert {"results.json", "report.html", "ac-dct.csv"} <= first.keys()
    assert files("cached") == first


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
        kept = [line for line in source if " log" not in line and "Interrupt" not in line]
        (tmp_path / "edited.py").write_text("\n".join(kept))
        stage = importlib.import_module("edited").Counted()
        ecgbio.compare(
            {"name": "mine", "extract": stage, "classify": "nearest"}, SMALL, out=tmp_path, jobs=2
        )
        found.append(pd.read_csv(tmp_path / "scores/mine.csv").score)
        del sys.modules["edited"]
    np.testing.assert_allclose(found[1], 22 * found[0])


def key_of(source, **parameters):
    """Return the cache key of a stage whose `extract` starts with this line."""
    text = PLUGIN.replace("        beats = rec", f"        {source}\n        beats = rec")
    Path("idea.py").write_text(text.replace("    after_s:", '    weights: str = ""\n    after_s:'))
    load_file(Path("idea.py"))
    for name in ("neighbour", "folder", "folder.inner"):
        sys.modules.pop(name, None)
    importlib.invalidate_caches()
    spec = {"extract": {"counted": parameters}, "classify": "nearest"}
    return CodeDigests().of_steps(load_spec(spec).steps())


@pytest.mark.parametrize(
    ("source", "parameters", "file"),
    [
        ("import neighbour", {}, "neighbour.py"),
        ("from folder import inner", {}, "folder/inner.py"),
        ("gain = open(self.weights).read()", {"weights": "gain.txt"}, "gain.txt"),
        ("gain = (Path(self.weights) / 'a').read_text()", {"weights": "folder"}, "folder/a"),
        ("gain = Path(__file__).with_name('gain.txt').read_text()", {}, "gain.txt"),
        ("import numpy; numpy.loadtxt('gain.txt')", {}, "gain.txt"),
    ],
)
def test_the_key_follows_known_modules_and_files(calls, source, parameters, file):
    Path("folder").mkdir()
    Path("folder/__init__.py").touch()
    Path(file).write_text("GAIN = 1")
    first = key_of(source, **parameters)
    assert key_of(source, **parameters) == first
    Path(file).write_text("GAIN = 22")
    assert key_of(source, **parameters) != first


@pytest.mark.parametrize(
    "source",
    [
        "import importlib; importlib.import_module('neigh' + self.weights)",
        "import numpy; numpy.load(self.weights + '.npy')",
        "gain = Path(os.environ['GAIN']).read_text()",
        "import a_module_that_appears_later",
        "import neighbour",
    ],
)
def test_no_key_repeats_when_a_dependency_is_unknown(calls, source, caplog):
    Path("neighbour.py").write_text("def gain(name): return open(name).read()")
    with caplog.at_level("INFO", "ecgbio"):
        assert key_of(source) != key_of(source)
    assert "counted is computed afresh in every run, because" in caplog.text


def test_an_edit_to_a_module_imported_in_a_method_changes_the_result(cli, calls):
    source = PLUGIN.replace(
        "    return values * 1", "    import helper\n    return helper.f(values)"
    )
    Path("idea.py").write_text(source)
    for body, rank1 in [("values", 1.0), ("0 * values + 1", 0.0)]:
        Path("helper.py").write_text(f"def f(values): return {body}")
        ran = cli("compare", "counted", "--plugin", "idea.py", "--data", SMALL, "--json")
        assert ran.json[0]["rank1"] == rank1
        del sys.modules["helper"]


@pytest.mark.parametrize("name", sorted(catalog().names["pipeline"]))
def test_every_installed_pipeline_can_be_cached(name):
    steps = load_spec(name).steps()
    assert CodeDigests().of_steps(steps) == CodeDigests().of_steps(steps)
