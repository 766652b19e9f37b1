"""Running tasks in this process, in local workers or on a Dask cluster, with equal results."""

import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from itertools import islice
from typing import Any

from ecgbio._errors import EcgbioError, describe
from ecgbio._threads import one_thread

Task = Callable[[], Any]
Run = Callable[[Iterable[Task]], Iterator[tuple[int, Any]]]
"""Yields each task's place and result, as it finishes."""

_CONNECT_TIMEOUT_S = 15


def _sealed(task: Task) -> bytes:
    """Pickle by value what a worker cannot import, such as a notebook's class."""
    import cloudpickle

    return cloudpickle.dumps(task)


def _run_sealed(index: int, sealed: bytes) -> tuple[int, Any]:
    task = pickle.loads(sealed)
    with one_thread():
        return index, task()


def _run_here(tasks: Iterable[Task]) -> Iterator[tuple[int, Any]]:
    for index, task in enumerate(tasks):
        with one_thread():
            result = task()
        yield index, result


@contextmanager
def workers(jobs: int, scheduler: str | None) -> Iterator[Run]:
    if jobs < 1 and jobs != -1:
        raise EcgbioError(f"--jobs must be 1 or more, or -1 for every core, not {jobs}")
    if scheduler is not None:
        with _dask(scheduler) as run:
            yield run
    elif jobs == 1:
        yield _run_here
    else:
        yield lambda tasks: _run_locally(jobs, tasks)


def _run_locally(jobs: int, tasks: Iterable[Task]) -> Iterator[tuple[int, Any]]:
    from joblib import Parallel, delayed

    pool = Parallel(jobs, return_as="generator_unordered", batch_size=1)
    # joblib takes a large import, such as torch's, for a leak. It replaces that worker, harmlessly.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs", module="joblib")
    try:
        yield from pool(delayed(_run_sealed)(i, _sealed(task)) for i, task in enumerate(tasks))
    except (BrokenExecutor, ImportError, pickle.PicklingError) as error:
        raise EcgbioError(f"a worker failed ({describe(error)}); try --jobs 1") from error


@contextmanager
def _dask(address: str) -> Iterator[Run]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise EcgbioError("--scheduler needs the dask extra: pip install 'ecgbio[dask]'") from None
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise EcgbioError(f"no Dask scheduler answers at {address}; check the address") from error

    def run(tasks: Iterable[Task]) -> Iterator[tuple[int, Any]]:
        # Dask reruns a lost worker's tasks. Only a few are sent ahead, to bound memory.
        futures = (
            client.submit(_run_sealed, index, _sealed(task), pure=False)
            for index, task in enumerate(tasks)
        )
        ahead = 4 * max(sum(client.nthreads().values()), 1)
        pending = as_completed(list(islice(futures, ahead)), loop=client.loop)
        for future in pending:
            try:
                result = future.result()
            except Exception as error:
                raise EcgbioError(
                    f"the cluster failed ({describe(error)}); "
                    "its workers need the same packages and data paths as this machine"
                ) from error
            yield result
            pending.update(list(islice(futures, 1)))

    with client:
        yield run
