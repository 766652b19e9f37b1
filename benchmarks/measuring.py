"""Timing, peak memory and tables."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

ECGBIO = [sys.executable, "-m", "ecgbio"]


def side_by_side(*works: Callable[[], object], rounds: int, repeats: int = 1) -> list[float]:
    """Return each work's median seconds. They take turns, so a busy spell slows all alike."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(rounds + 1):
        for work, of_work in zip(works, times, strict=True):
            started = time.perf_counter()
            for _ in range(repeats):
                work()
            of_work.append((time.perf_counter() - started) / repeats)
    return [statistics.median(of_work[1:]) for of_work in times]


@dataclass
class Process:
    seconds: float
    peak_mb: float
    output: str


# Linux counts a parent's memory at the fork into its child's peak, so a small one launches it.
_LAUNCHER = """
import os, subprocess, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[2:]).pid, 0)
open(sys.argv[1], "w").write(f"{time.perf_counter() - started} {usage.ru_maxrss}")
sys.exit(os.waitstatus_to_exitcode(status))
"""


def run(*command: object, **environment: str) -> Process:
    """Run a command to its end."""
    with tempfile.NamedTemporaryFile("r") as report:
        launch = [sys.executable, "-Sc", _LAUNCHER, report.name, *map(str, command)]
        done = subprocess.run(launch, env=os.environ | environment, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"{command} failed:\n{done.stdout}{done.stderr}")
        seconds, peak = map(float, report.read().split())
    return Process(seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024), done.stdout)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print("| " + " | ".join(header) + " |\n|" + "---|" * len(header), flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
