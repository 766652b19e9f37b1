"""Workers on this machine.

They are joblib's (loky). The standard library's pool would run a user's script again in every
worker, unless the script guards its code with `if __name__ == "__main__"`.
"""

import pickle
import signal
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, wait
from contextlib import contextmanager
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any

from joblib import cpu_count
from joblib.externals.loky import ProcessPoolExecutor

from ecgbio._harness.workers.tasks import Results, Task, Workers, packed, packed_result, run_packed
from ecgbio._system.process import collect_rarely
from ecgbio._types.errors import EcgbioError, describe

_TASKS_AHEAD = 2  # for each worker; with more than loky's queue holds, stopping prints a traceback
_IDLE_TIMEOUT_S = 300  # so that workers do not outlive a run that was killed
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}


class _Pool(Workers):
    def __init__(self, executor: Executor, size: int) -> None:
        self._executor, self.size = executor, size

    def __call__(self, tasks: Iterable[Task]) -> Results:
        return self._results(tasks, None)

    def sharing(self, prepare: Task, tasks: Iterable[Callable[[Any], Any]]) -> Results:
        with tempfile.TemporaryDirectory() as folder:
            shared = Path(folder) / "shared"
            shared.write_bytes(packed_result(prepare))
            yield from self._results(tasks, shared)

    def _results(self, tasks: Iterable[Callable[..., Any]], shared: Path | None) -> Results:
        futures = (self._executor.submit(_run, i, packed(t), shared) for i, t in enumerate(tasks))
        try:
            pending = set(islice(futures, _TASKS_AHEAD * self.size))
            while pending:
                done, pending = wait(pending, return_when=FIRST_COMPLETED)
                pending |= set(islice(futures, len(done)))
                yield from (future.result() for future in done)
        except BrokenExecutor as error:
            raise EcgbioError(
                "a worker died: a stage crashed it, or memory ran out; try --jobs 1"
            ) from error
        except (ImportError, pickle.PicklingError) as error:
            raise EcgbioError(f"a worker failed ({describe(error)}); try --jobs 1") from error


def _run(index: int, task: bytes, shared: Path | None) -> tuple[int, Any]:
    return run_packed(index, task, shared.read_bytes() if shared else None)


@contextmanager
def local_pool(jobs: int) -> Iterator[Workers]:
    """Start workers for one run. Reused ones would keep a plugin's code after an edit."""
    size = cpu_count() if jobs == -1 else jobs
    pool = ProcessPoolExecutor(size, timeout=_IDLE_TIMEOUT_S, initializer=_prepare, env=_ONE_THREAD)
    # loky replaces a worker that was idle for long, or that grew much, as by importing torch.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs", module="joblib")
    try:
        with _ignoring_interrupts():
            pool.submit(int)  # the workers start now, and import while the run is planned
        yield _Pool(pool, size)
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown(wait=False)  # they exit while the results are written


@contextmanager
def _ignoring_interrupts() -> Iterator[None]:
    """Processes that start meanwhile inherit this, and leave Ctrl-C to their parent."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _prepare() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a replacement does not inherit this
    collect_rarely()
    for module in ("ecgbio._harness.running.extracting", "scipy.signal"):
        import_module(module)
