"""Large studies of simulated people, each with one short enrolment and one probe.

`embedding` runs on a two-worker Dask cluster, beside a bare matrix product.
"""

import os
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
import psutil

import ecgbio
from benchmarks.measuring import run, table

SMALL, LARGE = 3000, 30_000
_BARE_BLOCKS = (64, 256)  # probes in one product; the faster counts
_WATCH_EVERY_S = 0.5

# It runs as a process of its own, so that its memory is that of a coordinator alone.
# It prints the processor time that all processes spent on scores and metrics.
_COORDINATOR = """
import sys, tempfile, time
import psutil
import ecgbio
from ecgbio._harness.running import session

data, address, *pids = sys.argv[1:]
cluster_processes = [psutil.Process(int(pid)) for pid in pids]

def processor_s():
    of_cluster = [process.cpu_times() for process in cluster_processes]
    return time.process_time() + sum(times.user + times.system for times in of_cluster)

def timed_score(*arguments, usual=session.Session._score):
    started = processor_s()
    usual(*arguments)
    print(processor_s() - started)

session.Session._score = timed_score
with tempfile.TemporaryDirectory() as out:
    ecgbio.compare("embedding", data, scheduler=address, cache=False, out=out, score_files=False)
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
def watching(pids: list[int]) -> Iterator[dict[int, float]]:
    """Keep the peak MB of each process."""
    peaks = dict.fromkeys(pids, 0.0)
    stop = threading.Event()

    def watch() -> None:
        while not stop.wait(_WATCH_EVERY_S):
            for pid in pids:
                with suppress(psutil.Error):
                    peaks[pid] = max(peaks[pid], psutil.Process(pid).memory_info().rss / 1e6)

    thread = threading.Thread(target=watch)
    thread.start()
    try:
        yield peaks
    finally:
        stop.set()
        thread.join()


def on_cluster(people: int) -> dict[str, float]:
    """Run `embedding` on a new cluster, whose scheduler is this process."""
    from distributed import LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(host="127.0.0.1", local_directory=folder, **options) as cluster,
    ):
        workers = [nanny.pid for nanny in cluster.workers.values()]
        pids = [os.getpid(), *workers]
        arguments = [simulated(people), cluster.scheduler_address, *pids]
        with watching(pids) as peaks:
            done = run(sys.executable, "-c", _COORDINATOR, *arguments, TMPDIR=folder)
    return {
        "scoring_s": float(done.output),
        "seconds": done.seconds,
        "coordinator": done.peak_mb,
        "scheduler": peaks[os.getpid()],
        "worker": max(peaks[pid] for pid in workers),
    }


def main() -> None:
    sizes = SMALL, LARGE
    runs = [on_cluster(people) | {"bare": bare_product(people)} for people in sizes]
    lines = [
        ("Peak MB, coordinator", "coordinator", ".0f"),
        ("Peak MB, scheduler", "scheduler", ".0f"),
        ("Peak MB, a worker", "worker", ".0f"),
        ("Whole run, s", "seconds", ".0f"),
        ("Scores and metrics, processor s of all processes", "scoring_s", ".1f"),
        ("Bare product and row maxima, one thread, s", "bare", ".2f"),
    ]
    header = ["`embedding` on two Dask workers", *(f"{people:,} people" for people in sizes)]
    rows = [
        [label, *(format(measured[key], form) for measured in runs)] for label, key, form in lines
    ]
    table(header, rows)
