"""Large studies of simulated people, each with one short enrolment and one probe.

`embedding` runs on a two-worker Dask cluster, beside a bare matrix product. `beat-pca` runs beside
version 0.1, which is taken from git.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import ecgbio
from benchmarks.measuring import run, table

SMALL, LARGE, BEAT_PCA = 3000, 30_000, 10_000
RELEASE = "7041a5d"
_BARE_BLOCKS = (64, 256)  # probes in one product; the faster counts
_WATCH_EVERY_S = 0.5

# It runs as a process of its own, so that its memory is that of a coordinator alone.
_COORDINATOR = """
import json, os, pickle, signal, sys, tempfile, time
import psutil
import ecgbio
from ecgbio._harness import cluster
from ecgbio._harness.running import session

data, address, victim, *pids = sys.argv[1:]
cluster_processes = [psutil.Process(int(pid)) for pid in pids]
found = {"traffic": 0}

def clocks():
    alive = [process for process in cluster_processes if process.is_running()]
    return time.perf_counter(), time.process_time() + sum(sum(p.cpu_times()[:2]) for p in alive)

def submit(self, function, *arguments, usual=cluster._Cluster._submit):
    found["traffic"] += sum(len(own) for own in arguments if isinstance(own, bytes))
    return usual(self, function, *arguments)

def results(self, *arguments, usual=cluster._Cluster._results):
    for result in usual(self, *arguments):
        found["traffic"] += len(pickle.dumps(result))
        if "scoring" in found and int(victim) and not found.get("killed"):
            os.kill(int(victim), signal.SIGKILL)
            found["killed"] = True
        yield result

def score(*arguments, usual=session.Session._score):
    found["scoring"] = clocks()
    usual(*arguments)
    found["scoring"] = [now - then for now, then in zip(clocks(), found["scoring"])]

cluster._Cluster._submit, cluster._Cluster._results, session.Session._score = submit, results, score
with tempfile.TemporaryDirectory() as out:
    options = {"scheduler": address, "cache": False, "out": out, "score_files": False}
    [result] = ecgbio.compare("embedding", data, **options).attrs["results"]
print(json.dumps(found | {key: result[key] for key in ("rank1", "eer", "auc", "eer_error_bound")}))
"""
_ALONE = """
import json, os, sys, time
import ecgbio

assert ecgbio.__file__.startswith(os.environ.get("RELEASE", "")), "the release was not imported"
result = ecgbio.compare("beat-pca", sys.argv[1], cache=False).iloc[0]
print(json.dumps({"cpu": time.process_time(), "rank1": result.rank1, "eer": result.eer}))
"""


def simulated(people: int, seconds: int = 5) -> str:
    """Name a cohort. `embedding` makes one row of any length, so short recordings will do."""
    return f"simulated:people={people},days=2,records=1,seconds={seconds}"


def bare_product(people: int) -> float:
    """Return the processor seconds of a blocked product of embeddings and its row maxima."""
    from threadpoolctl import threadpool_limits

    [template] = ecgbio.Pipeline().extract(ecgbio.entries(simulated(1))[0].load())
    shape = 2, people, template.values.shape[1]
    enrolled, probes = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    times = []
    with threadpool_limits(1):
        for block in _BARE_BLOCKS:
            started = time.thread_time()
            for start in range(0, people, block):
                (probes[start : start + block] @ enrolled.T).max(axis=1)
            times.append(time.thread_time() - started)
    return min(times)


@contextmanager
def watching(pids: list[int], folder: Path) -> Iterator[Counter[Any]]:
    """Keep the peak MB of each process, and under "disk" that of a folder."""
    peaks: Counter[Any] = Counter()
    stop = threading.Event()

    def watch() -> None:
        while not stop.wait(_WATCH_EVERY_S):
            for pid in pids:
                with suppress(psutil.Error):
                    peaks[pid] = max(peaks[pid], psutil.Process(pid).memory_info().rss / 1e6)
            with suppress(OSError):  # a file went away meanwhile
                size = sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
                peaks["disk"] = max(peaks["disk"], size / 1e6)

    thread = threading.Thread(target=watch)
    thread.start()
    try:
        yield peaks
    finally:
        stop.set()
        thread.join()


def on_cluster(people: int, kill: bool = False) -> dict[str, Any]:
    """Run `embedding` on a new cluster, whose scheduler is this process."""
    from distributed import LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(host="127.0.0.1", local_directory=folder, **options) as cluster,
    ):
        workers = [nanny.pid for nanny in cluster.workers.values()]
        pids = [os.getpid(), *workers]
        arguments = [simulated(people), cluster.scheduler_address, workers[0] if kill else 0, *pids]
        with watching(pids, Path(folder)) as peaks:
            done = run(sys.executable, "-c", _COORDINATOR, *arguments, TMPDIR=folder)
    return json.loads(done.output) | {
        "seconds": done.seconds,
        "coordinator": done.peak_mb,
        "scheduler": peaks[os.getpid()],
        "worker": max(peaks[pid] for pid in workers),
        "disk": peaks["disk"],
    }


def embedding_table(sizes: tuple[int, ...] = (SMALL, LARGE)) -> None:
    runs = [on_cluster(people) | {"bare": bare_product(people)} for people in sizes]
    lines = {
        "Peak MB, coordinator": lambda own: f"{own['coordinator']:.0f}",
        "Peak MB, scheduler": lambda own: f"{own['scheduler']:.0f}",
        "Peak MB, a worker": lambda own: f"{own['worker']:.0f}",
        "Temporary disk, MB": lambda own: f"{own['disk']:.0f}",
        "Coordinator's traffic, MB": lambda own: f"{own['traffic'] / 1e6:.0f}",
        "Whole run, s": lambda own: f"{own['seconds']:.0f}",
        "Scores and metrics, s": lambda own: f"{own['scoring'][0]:.1f}",
        "The same, processor s of all processes": lambda own: f"{own['scoring'][1]:.1f}",
        "Bare product and row maxima, one thread, s": lambda own: f"{own['bare']:.2f}",
        "Times the bare product, elapsed": lambda own: f"{own['scoring'][0] / own['bare']:.1f}",
        "Times the bare product, processor": lambda own: f"{own['scoring'][1] / own['bare']:.1f}",
        "Rank-1 %": lambda own: f"{100 * own['rank1']:.2f}",
        "EER %": lambda own: f"{100 * own['eer']:.2f} ± {100 * own['eer_error_bound']:.2f}",
    }
    header = ["`embedding` on two Dask workers", *(f"{people:,} people" for people in sizes)]
    table(header, ([name, *map(cell, runs)] for name, cell in lines.items()))
    killed = on_cluster(sizes[0], kill=True)
    same = killed["killed"] and all(killed[key] == runs[0][key] for key in ("rank1", "eer", "auc"))
    print(f"A worker killed while scoring {sizes[0]:,} people changed", end=" ")
    print("nothing.\n" if same else "THE RESULT.\n")


def beat_pca_rows(people: int) -> Iterator[list[str]]:
    archive = subprocess.run(["git", "archive", RELEASE], capture_output=True)
    with tempfile.TemporaryDirectory() as folder:
        versions = {"Now": {}}
        if archive.returncode == 0:  # a shallow clone does not have it
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
                files.extractall(folder, filter="data")
            path = f"{folder}{os.pathsep}{folder}/plugins"
            versions["First release"] = {"PYTHONPATH": path, "RELEASE": folder}
        for name, environment in versions.items():
            done = run(sys.executable, "-Pc", _ALONE, simulated(people, 10), **environment)
            found = json.loads(done.output)
            costs = [f"{value:.0f}" for value in (done.seconds, found["cpu"], done.peak_mb)]
            yield [name, *costs, *(f"{100 * found[key]:.2f}" for key in ("rank1", "eer"))]


def beat_pca_table(people: int = BEAT_PCA) -> None:
    costs = ["Whole run, s", "Processor s", "Peak MB", "Rank-1 %", "EER %"]
    table([f"`beat-pca`, {people:,} people, one process", *costs], beat_pca_rows(people))


def main() -> None:
    embedding_table()
    beat_pca_table()
