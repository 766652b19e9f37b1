"""Running tasks in this process or in local workers, with equal results.

The workers are joblib's (loky). The standard library's pool would run a user's script again in
every worker, unless the script guards its code with `if __name__ == "__main__"`.
"""

import pickle
import signal
import tempfile
import threading
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, wait
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from ecgbio._system.process import collect_rarely, one_thread
from ecgbio._types.errors import EcgbioError, describe

T = TypeVar("T")
Task = Callable[[], Any]
Results = Iterator[tuple[int, Any]]
"""Each task's place among the tasks, and its result, in the order that they finish."""

_TASKS_PER_BATCH = 50
_TASKS_AHEAD = 2  # for each worker; with more than loky's queue holds, stopping prints a traceback
_IDLE_TIMEOUT_S = 300  # so that workers do not outlive a run that was killed
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}


class Workers(ABC):
    """Runs tasks, each on one thread, so that sums round alike wherever it runs.

    Attributes:
        size: How many tasks can run at once.
        is_local: Whether they run on this machine.
    """

    size = 1
    is_local = True

    @abstractmethod
    def __call__(self, tasks: Iterable[Task]) -> Results:
        """Run tasks. Only a few are taken ahead, so a generator of large ones costs little."""

    @abstractmethod
    def sharing(self, prepare: Task, tasks: Iterable[Callable[[Any], Any]]) -> Results:
        """Run `prepare` once, send its result to each worker once, and call every task with it."""


class ThisProcess(Workers):
    """Runs each task when its result is asked for."""

    def __call__(self, tasks: Iterable[Task]) -> Results:
        return enumerate(map(run_task, tasks))

    def sharing(self, prepare: Task, tasks: Iterable[Callable[[Any], Any]]) -> Results:
        shared = run_task(prepare)
        return self(partial(task, shared) for task in tasks)


def run_task(task: Task) -> Any:
    """Run a task on one thread."""
    with one_thread():
        return task()


def as_given(value: Any) -> Any:
    """Return the argument. `partial(as_given, value)` is a task whose result is known."""
    return value


def packed(task: Callable[..., Any]) -> bytes:
    """Pickle a task. What a worker cannot import, such as a notebook's class, goes by value."""
    import cloudpickle

    try:
        return cloudpickle.dumps(task)
    except Exception as error:
        raise EcgbioError(
            f"a stage or an entry cannot be sent to another process ({describe(error)}); "
            "use --jobs 1 and no --scheduler"
        ) from error


def packed_result(prepare: Task) -> bytes:
    """Run a task, and pack one that only returns its result.

    A fitted stage may hold something that cannot be pickled, such as a lock. The task itself is
    then packed, so that whoever needs the result computes it again.
    """
    result = run_task(prepare)
    try:
        return packed(partial(as_given, result))
    except EcgbioError:
        return packed(prepare)


def run_packed(index: int, task: bytes, shared: bytes | None = None) -> tuple[int, Any]:
    """Run a packed task on a worker. `shared` is its argument, from `packed_result`."""
    if shared is None:
        return index, run_task(pickle.loads(task))
    argument = run_task(pickle.loads(shared))
    return index, run_task(partial(pickle.loads(task), argument))


class _Pool(Workers):
    """Runs tasks in other processes on this machine, which share a result through a file."""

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
        # A task is submitted only when its future is taken from this generator.
        futures = (
            self._executor.submit(_run, index, packed(task), shared)
            for index, task in enumerate(tasks)
        )
        try:
            pending = set(islice(futures, _TASKS_AHEAD * self.size))
            while pending:
                finished, pending = wait(pending, return_when=FIRST_COMPLETED)
                pending |= set(islice(futures, len(finished)))
                yield from (future.result() for future in finished)
        except BrokenExecutor as error:
            raise EcgbioError(
                "a worker died: a stage crashed it, or memory ran out; try --jobs 1"
            ) from error
        except (ImportError, pickle.PicklingError) as error:
            raise EcgbioError(f"a worker failed ({describe(error)}); try --jobs 1") from error


def _run(index: int, task: bytes, shared: Path | None) -> tuple[int, Any]:
    return run_packed(index, task, shared.read_bytes() if shared else None)


@contextmanager
def local_workers(jobs: int) -> Iterator[Workers]:
    """Start workers for one run, unless `jobs` is 1. Reused ones would keep code after an edit."""
    if jobs == 1:
        yield ThisProcess()
        return
    from joblib import cpu_count
    from joblib.externals.loky import ProcessPoolExecutor

    size = cpu_count() if jobs == -1 else jobs
    pool = ProcessPoolExecutor(
        size, timeout=_IDLE_TIMEOUT_S, initializer=_prepare_worker, env=_ONE_THREAD
    )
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
    """Ignore Ctrl-C, so that processes which start meanwhile leave it to their parent."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a replacement does not inherit this
    collect_rarely()
    for module in ("ecgbio._harness.running.extracting", "scipy.signal"):
        import_module(module)


def joined_in_order(results: Results, report: Callable[[int], None]) -> list[Any]:
    """Join the lists that tasks return into one list, in the order of the tasks.

    Args:
        results: What workers give for the tasks.
        report: Is called after each task, with the number that have finished.
    """
    lists_by_task = {}
    for index, values in results:
        lists_by_task[index] = values
        report(len(lists_by_task))
    return [value for index in sorted(lists_by_task) for value in lists_by_task[index]]


def in_order(
    tasks: Sequence[Callable[[], T]], jobs: int, progress: Callable[[int, int], None]
) -> list[T]:
    """Return the result of each of many small tasks. For a few, no process is started."""
    starts = range(0, len(tasks), _TASKS_PER_BATCH)
    batches = [tasks[start : start + _TASKS_PER_BATCH] for start in starts]

    def report(n_batches: int) -> None:
        progress(min(n_batches * _TASKS_PER_BATCH, len(tasks)), len(tasks))

    with local_workers(jobs if len(batches) > 1 else 1) as workers:
        return joined_in_order(workers(partial(_run_batch, batch) for batch in batches), report)


def _run_batch(batch: Sequence[Callable[[], T]]) -> list[T]:
    return [task() for task in batch]
