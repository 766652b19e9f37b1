import importlib
import os
import signal
import socket
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

import ecgbio
from ecgbio._harness import cluster
from ecgbio._harness.running import scoring
from ecgbio._system.packages import source_digest

PIPELINES = ["embedding", "hierarchical", "shape-gabpnn", "ste-ac-svm", "template-logreg"]
ENDS_THE_RUN = """
import os, signal, time, ecgbio

class Ending(ecgbio.Extractor):
    version = "1"

    def extract(self, recording):
        open("once", "x").close()
        {}
"""
NETWORK = """
from torch import nn
from ecgbio_deep import Network

class Tiny(Network):
    def module(self, n_leads, n_samples):
        return nn.Sequential(nn.Flatten(), nn.Dropout(0.5), nn.LazyLinear(8))
"""
# A shell's background job, as CI can be, starts with Ctrl-C ignored.
WITH_CTRL_C = """
import signal, ecgbio._cli
signal.signal(signal.SIGINT, signal.default_int_handler)
ecgbio._cli.main()
"""


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.slow
def test_scores_are_identical_on_any_workers_even_if_one_is_killed(tmp_path, monkeypatch):
    from distributed import LocalCluster

    # Each gallery's probes then make two tasks, so its fitted pipeline has to travel.
    monkeypatch.setattr(scoring, "_SCORES_PER_TASK", 24)
    monkeypatch.setattr("ecgbio._report.page.render_report", lambda *arguments, **more: {})

    @dataclass
    class Fatal(ecgbio.Preprocessor):
        """Kills the first process that finds the fuse."""

        fuse: str

        def process(self, recording):
            try:
                Path(self.fuse).unlink()
            except FileNotFoundError:
                return recording
            return os.kill(os.getpid(), signal.SIGKILL)

    fuse = tmp_path / "fuse"
    fatal = {
        "name": "fatal",
        "preprocess": [Fatal(str(fuse))],
        "extract": "beat",
        "classify": "nearest",
    }

    def scores(name, **options):
        ecgbio.compare(
            [*PIPELINES, "beat-wccn", fatal],
            "simulated:people=8,days=2",
            out=tmp_path / name,
            folds=2,
            cache=False,
            **options,
        )
        files = (tmp_path / name).glob("s*/*.csv")  # those against strangers too
        return {(path.parent.name, path.name): path.read_bytes() for path in files}

    expected = scores("one")
    assert len(expected) == 14
    assert scores("two", jobs=2) == expected
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        local_directory=tmp_path,
    ) as local:
        fuse.touch()
        assert scores("dask", scheduler=local.scheduler_address) == expected
    assert not fuse.exists()


@pytest.mark.filterwarnings("ignore")
def test_a_scheduler_that_does_not_answer_is_named(cli, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        ran = cli("compare", "ac-dct", "--scheduler", f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert ran.code == 2
    assert "no Dask scheduler answers" in ran.err


@pytest.mark.parametrize(
    ("ending", "code", "message"),
    [
        ("os.killpg(0, signal.SIGINT); time.sleep(60)", 130, ""),
        ("os.kill(os.getpid(), signal.SIGKILL)", 2, "error: a worker died"),
    ],
)
def test_an_interrupt_or_a_dead_worker_ends_the_run_cleanly(tmp_path, ending, code, message):
    (tmp_path / "idea.py").write_text(ENDS_THE_RUN.format(ending))
    command = ["compare", "ending", "--plugin", "idea.py", "--jobs", "2"]
    done = subprocess.run(
        [sys.executable, "-c", WITH_CTRL_C, *command],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        start_new_session=True,
    )
    _note_of_the_starter, _, last_words = done.stderr.partition("\n")
    assert (done.returncode, last_words.partition(": a stage")[0].strip()) == (code, message)
    assert list((tmp_path / "out").iterdir()) == []


@pytest.mark.filterwarnings("ignore")
def test_a_worker_with_threads_repeats_its_networks_and_refuses_edited_code(tmp_path, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "deployed.py").write_text(NETWORK)
    network = importlib.import_module("deployed").Tiny

    def separations(**options):
        spec = {"preprocess": ["bandpass", "qrs"], "extract": network, "classify": "cosine"}
        data = "simulated:people=8,days=2,records=1"
        return ecgbio.compare(spec, data, folds=4, cache=False, **options).d_prime[0]

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with LocalCluster(n_workers=1, threads_per_worker=2, **options) as local:
        assert separations(scheduler=local.scheduler_address) == separations() > 0
        (tmp_path / "deployed.py").write_text(NETWORK.replace("0.5", "0.1"))
        with pytest.raises(ecgbio.EcgbioError, match="runs other code for deployed"):
            separations(scheduler=local.scheduler_address)


def test_a_worker_with_other_files_is_refused(monkeypatch):
    monkeypatch.setattr(cluster, "edited_modules", list)
    cluster._require_same_code(("run", (("ecgbio", source_digest("ecgbio")), ("absent", "x"))))
    with pytest.raises(ecgbio.EcgbioError, match="runs other code for ecgbio_plugins"):
        cluster._require_same_code(("run", (("ecgbio_plugins", "another hash"),)))
