"""Running tasks in this process, in local workers or on a Dask cluster, with equal results."""

from collections.abc import Iterator
from contextlib import contextmanager

from ecgbio._harness.workers.tasks import ThisProcess, Workers
from ecgbio._types.errors import EcgbioError


@contextmanager
def workers(jobs: int, scheduler: str | None) -> Iterator[Workers]:
    """Start the workers that --jobs and --scheduler ask for, and stop them afterwards."""
    if jobs < 1 and jobs != -1:
        raise EcgbioError(f"--jobs must be 1 or more, or -1 for every core, not {jobs}")
    if scheduler is not None:
        from ecgbio._harness.workers.cluster import dask_cluster

        with dask_cluster(scheduler) as cluster:
            yield cluster
    elif jobs != 1:
        from ecgbio._harness.workers.pool import local_pool

        with local_pool(jobs) as pool:
            yield pool
    else:
        yield ThisProcess()
