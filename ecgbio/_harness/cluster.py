"""Choosing a run's workers, and using a Dask cluster. Dask runs a lost worker's tasks again."""

import pickle
import platform
import re
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property, lru_cache
from itertools import islice
from typing import Any

from ecgbio._plugins.discovery import catalog
from ecgbio._system.packages import edited_modules, package_of, source_digest
from ecgbio._system.workers import (
    Results,
    Task,
    Workers,
    local_workers,
    packed,
    packed_result,
    run_packed,
)
from ecgbio._types.errors import EcgbioError, describe, log

_CONNECT_TIMEOUT_S = 15
_TASKS_AHEAD = 4  # for each worker: enough to hide the network's delay, and few, to bound memory
# A process has one set of torch's random numbers and of thread limits, which tasks would share.
_ONE_TASK_AT_A_TIME = threading.Lock()

Code = tuple[str, tuple[tuple[str, str | None], ...]]
"""A name for one run, and the `source_digest` of each package that it may use.

The name makes a worker check its code once in every run.
"""


class _Cluster(Workers):
    is_local = False

    def __init__(self, client: Any) -> None:
        self._client = client
        threads = client.nthreads().values()
        self.size = max(len(threads), 1)
        if max(threads, default=1) > 1:
            log.warning(
                "a worker runs one task at a time, so that results repeat; to use every core, "
                "start a worker for each, with --nthreads 1"
            )

    @cached_property
    def _code(self) -> Code:
        sent_by_value = {"__main__"}
        packages = {"ecgbio", *_plugin_packages()} - sent_by_value
        run_name = uuid.uuid4().hex
        return run_name, tuple((package, source_digest(package)) for package in packages)

    def __call__(self, tasks: Iterable[Task]) -> Results:
        return self._results(tasks, None)

    def sharing(self, prepare: Task, tasks: Iterable[Callable[[Any], Any]]) -> Results:
        # The result stays on the cluster, where each worker fetches it when it first needs it.
        return self._results(tasks, self._submit(_prepare, packed(prepare)))

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        import dask

        # Dask advises scattering large arguments, but scattered data dies with its worker.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 PB"}):
            return self._client.submit(_run, self._code, function, *arguments, pure=False)

    def _results(self, tasks: Iterable[Callable[..., Any]], shared: Any) -> Results:
        from distributed import as_completed

        # A task is submitted only when its future is taken from this generator.
        futures = (
            self._submit(run_packed, index, packed(task), shared)
            for index, task in enumerate(tasks)
        )
        self.size = max(len(self._client.nthreads()), 1)  # workers come and go
        first = list(islice(futures, _TASKS_AHEAD * self.size))
        pending = as_completed(first, loop=self._client.loop)
        del first  # the cluster keeps a result for as long as its future is held
        for future in pending:
            try:
                result = future.result()
            except EcgbioError:
                raise
            except Exception as error:
                raise EcgbioError(
                    f"the cluster failed ({describe(error)}); "
                    "its workers need the same packages and data paths as this machine"
                ) from error
            pending.update(list(islice(futures, 1)))  # the next task, if there is one
            yield result


def _plugin_packages() -> set[str]:
    """Return the top-level package of every plugin, without importing any."""
    packages = set()
    for of_kind in catalog().names.values():
        for declared in of_kind.values():
            if isinstance(declared.target, type):
                packages.add(package_of(declared.target))
            elif isinstance(declared.target, str):  # such as "package.module:Class"
                packages.add(re.split("[.:]", declared.target)[0])
    return packages


def _run(code: Code, function: Callable[..., Any], *arguments: Any) -> Any:
    with _ONE_TASK_AT_A_TIME:
        _require_same_code(code)
        return function(*arguments)


@lru_cache(maxsize=8)
def _require_same_code(code: Code) -> None:
    """Refuse to work with other code than the run's, which would also poison its cache."""
    _, digests = code
    differing = [name for name, wanted in digests if source_digest(name) not in (None, wanted)]
    if stale := differing or edited_modules():
        raise EcgbioError(
            f"a worker on {platform.node()} runs other code for {stale[0]} than this machine has; "
            "install the same on the workers, and restart them"
        )


def _prepare(task: bytes) -> bytes:
    return packed_result(pickle.loads(task))


@contextmanager
def dask_cluster(address: str) -> Iterator[Workers]:
    """Connect to a scheduler for one run."""
    try:
        from distributed import Client
    except ImportError:
        raise EcgbioError("--scheduler needs the dask extra: pip install 'ecgbio[dask]'") from None
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise EcgbioError(f"no Dask scheduler answers at {address}; check the address") from error
    with client:
        yield _Cluster(client)


@contextmanager
def workers(jobs: int, scheduler: str | None) -> Iterator[Workers]:
    """Start the workers that --jobs and --scheduler ask for, and stop them afterwards."""
    if jobs < 1 and jobs != -1:
        raise EcgbioError(f"--jobs must be 1 or more, or -1 for every core, not {jobs}")
    if jobs != 1 and scheduler is not None:
        log.warning("--jobs has no effect beside --scheduler, whose workers do the work")
    starting = local_workers(jobs) if scheduler is None else dask_cluster(scheduler)
    with starting as pool:
        yield pool
