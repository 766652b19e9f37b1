import importlib
import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ecgbio
import ecgbio_plugins
from ecgbio._harness.caching.keys import CacheKeys, why_not_reused
from ecgbio._pipeline.parser import load_spec
from ecgbio._plugins.discovery import catalog, load_file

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
    version = "1"
    after_s: float = 0.3

    def extract(self, recording):
        with open("calls", "a") as log:
            if log.tell() == 4 and os.path.getsize("stop"):
                raise KeyboardInterrupt
            log.write("x")
        beats = recording.beats(0.2, self.after_s)
        return beats.with_values(scaled(beats.values))
"""
UNVERSIONED = PLUGIN.replace('version = "1"', "")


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
        UNVERSIONED.replace("* 1", "* neighbour.GAIN") + "import neighbour\n"
    )
    scores = []
    for gain in ("1", "22"):
        (tmp_path / "neighbour.py").write_text(f"GAIN = {gain}")
        scores.append(compare(cli))
        del sys.modules["neighbour"]
    assert scores[0] != scores[1]


def test_a_notebooks_stage_is_reused_only_while_it_has_the_same_version(calls, caplog):
    def run(source):
        cells = {"__name__": "__main__"}
        exec(source, cells)
        ecgbio.compare(cells["Counted"](), SMALL)
        return calls()

    second = PLUGIN.replace('"1"', '"2"')
    assert [run(source) for source in (PLUGIN, PLUGIN, second, second)] == [6, 0, 6, 0]
    assert "afresh" not in caplog.text
    assert [run(UNVERSIONED), run(UNVERSIONED)] == [6, 6]
    assert "counted is computed afresh in every run" in caplog.text
    assert 'set `version = "1"` in the class Counted' in caplog.text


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
    before = CacheKeys().of_steps(steps)
    monkeypatch.setattr(ecgbio, "loaded_later", np, raising=False)
    assert CacheKeys().of_steps(steps) == before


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


@pytest.mark.parametrize(("written", "file"), [("gain.txt", "gain.txt"), ("folder", "folder/a")])
def test_the_key_follows_the_files_that_parameters_name(calls, written, file):
    Path("idea.py").write_text(
        PLUGIN.replace("    after_s:", '    weights: str = ""\n    after_s:')
    )
    load_file(Path("idea.py"))
    steps = load_spec({"extract": {"counted": {"weights": written}}, "classify": "nearest"}).steps()
    Path("folder").mkdir()
    Path(file).write_text("1")
    first = CacheKeys().of_steps(steps)
    assert CacheKeys().of_steps(steps) == first
    Path(file).write_text("22")
    assert CacheKeys().of_steps(steps) != first


def test_weights_at_a_computed_path_never_meet_a_stale_result(cli, calls):
    Path("idea.py").write_text(UNVERSIONED.replace("* 1", "* float(open(f'run{1}').read())"))
    scores = []
    for gain in "12":
        Path("run1").write_text(gain)
        with warnings.catch_warnings(action="ignore", category=ResourceWarning):
            scores.append(compare(cli))
    assert scores[0] != scores[1]


def test_an_inherited_version_does_not_opt_in():
    class Mine(catalog().load("extractor", "embedding")):
        pass

    assert "not from an installed package" in why_not_reused(load_spec(Mine).root.extract)


def test_an_edit_to_a_shipped_plugin_in_a_live_process_does_not_poison_the_cache(tmp_path):
    shutil.copytree(Path(ecgbio_plugins.__file__).parent, tmp_path / "ecgbio_plugins")
    (tmp_path / "ecgbio_plugins/specs").mkdir(exist_ok=True)
    spec = {"preprocess": ["bandpass"], "extract": "ac-dct", "classify": "nearest"}
    run = f"print(ecgbio.compare({spec}, {SMALL!r}).rank1[0])\n"
    edit = (
        "path = pathlib.Path('ecgbio_plugins/wang/extractors.py')\n"
        "path.write_text(path.read_text().replace('[:, :kept]', '[:, :kept] * 0'))\n"
    )
    live, restarted = (
        subprocess.run(
            [sys.executable, "-c", "import ecgbio, pathlib\n" + script],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        for script in (run + edit + run, run)
    )
    assert "ecgbio_plugins.wang.extractors changed on disk" in live.stderr
    assert (live.stdout.split(), restarted.stdout.split()) == (["1.0", "1.0"], ["0.0"])


def test_an_edit_to_a_module_imported_in_a_method_changes_the_result(cli, calls):
    source = UNVERSIONED.replace(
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
    assert CacheKeys().of_steps(steps) == CacheKeys().of_steps(steps)
    assert not any(map(why_not_reused, steps))
