"""Workers on a Dask cluster. Dask runs the tasks of a lost worker again."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from ecgbio._harness.workers.tasks import Results, Task, Workers, packed, packed_result, run_packed
from ecgbio._types.errors import EcgbioError, describe

_CONNECT_TIMEOUT_S = 15
_TASKS_AHEAD = 4  # for each thread: enough to hide the network's delay, and few, to bound memory


class _Cluster(Workers):
    is_local = False

    def __init__(self, client: Any) -> None:
        self._client = client
        self.size = max(sum(client.nthreads().values()), 1)

    def __call__(self, tasks: Iterable[Task]) -> Results:
        return self._results(tasks, None)

    def sharing(self, prepare: Task, tasks: Iterable[Callable[[Any], Any]]) -> Results:
        # The result stays on the cluster, where each worker fetches it when it first needs it.
        return self._results(tasks, self._submit(_prepare, packed(prepare)))

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        import dask

        # Dask advises scattering large arguments, but scattered data dies with its worker.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 PB"}):
            return self._client.submit(function, *arguments, pure=False)

    def _results(self, tasks: Iterable[Callable[..., Any]], shared: Any) -> Results:
        from distributed import as_completed

        futures = (self._submit(run_packed, i, packed(t), shared) for i, t in enumerate(tasks))
        self.size = max(sum(self._client.nthreads().values()), 1)  # workers come and go
        first = list(islice(futures, _TASKS_AHEAD * self.size))
        pending = as_completed(first, loop=self._client.loop)
        del first  # the cluster keeps a result for as long as its future is held
        for future in pending:
            try:
                result = future.result()
            except Exception as error:
                raise EcgbioError(
                    f"the cluster failed ({describe(error)}); "
                    "its workers need the same packages and data paths as this machine"
                ) from error
            pending.update(list(islice(futures, 1)))
            yield result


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
