"""Large studies of simulated people, each with one short enrolment and one probe.

`embedding` runs on a two-worker Dask cluster, beside a bare matrix product.
"""

import json
import os
import sys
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

SMALL, LARGE = 3000, 30_000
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
    found["traffic"] += sum(len(sent) for sent in arguments if isinstance(sent, bytes))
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


def on_cluster(people: int, *, kill: bool = False) -> dict[str, Any]:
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


def main() -> None:
    sizes = SMALL, LARGE
    runs = [on_cluster(people) | {"bare": bare_product(people)} for people in sizes]
    lines = {
        "Peak MB, coordinator": lambda measured: f"{measured['coordinator']:.0f}",
        "Peak MB, scheduler": lambda measured: f"{measured['scheduler']:.0f}",
        "Peak MB, a worker": lambda measured: f"{measured['worker']:.0f}",
        "Temporary disk, MB": lambda measured: f"{measured['disk']:.0f}",
        "Coordinator's traffic, MB": lambda measured: f"{measured['traffic'] / 1e6:.0f}",
        "Whole run, s": lambda measured: f"{measured['seconds']:.0f}",
        "Scores and metrics, s": lambda measured: f"{measured['scoring'][0]:.1f}",
        "The same, processor s of all processes": lambda measured: f"{measured['scoring'][1]:.1f}",
        "Bare product and row maxima, one thread, s": lambda measured: f"{measured['bare']:.2f}",
        "Times the bare product, elapsed": lambda measured: (
            f"{measured['scoring'][0] / measured['bare']:.1f}"
        ),
        "Times the bare product, processor": lambda measured: (
            f"{measured['scoring'][1] / measured['bare']:.1f}"
        ),
        "Rank-1 %": lambda measured: f"{100 * measured['rank1']:.2f}",
        "EER %": lambda measured: (
            f"{100 * measured['eer']:.2f} ± {100 * measured['eer_error_bound']:.2f}"
        ),
    }
    header = ["`embedding` on two Dask workers", *(f"{people:,} people" for people in sizes)]
    table(header, ([name, *map(cell, runs)] for name, cell in lines.items()))
    killed = on_cluster(sizes[0], kill=True)
    same = killed["killed"] and all(killed[key] == runs[0][key] for key in ("rank1", "eer", "auc"))
    print(f"A worker killed while scoring {sizes[0]:,} people changed", end=" ")
    print("nothing.\n" if same else "THE RESULT.\n")
