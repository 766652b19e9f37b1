"""Running tasks in this process, in local workers or on a Dask cluster, with equal results."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from contextlib import contextmanager
from itertools import islice
from typing import Any

from ecgbio._system.threads import one_thread
from ecgbio._types.errors import EcgbioError, describe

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
    if scheduler is None and jobs == 1:
        yield _run_here
    else:
        with _local(jobs) if scheduler is None else _dask(scheduler) as run:
            yield run


@contextmanager
def _local(jobs: int) -> Iterator[Run]:
    from joblib import cpu_count

    from ecgbio._harness.pool import TASKS_AHEAD, local_pool

    def run(tasks: Iterable[Task]) -> Iterator[tuple[int, Any]]:
        futures = (pool.submit(_run_sealed, i, _sealed(task)) for i, task in enumerate(tasks))
        try:
            pending = set(islice(futures, TASKS_AHEAD * size))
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

    size = cpu_count() if jobs == -1 else jobs
    with local_pool(size) as pool:
        yield run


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
