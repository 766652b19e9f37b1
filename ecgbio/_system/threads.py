"""Keeping numerical libraries to one thread, so that sums round the same way everywhere."""

import os
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def one_thread() -> Iterator[None]:
    import scipy.linalg  # noqa: F401 - its own copy of BLAS can be limited only once it is loaded
    from threadpoolctl import threadpool_limits

    before = os.environ.get("OMP_NUM_THREADS")
    os.environ["OMP_NUM_THREADS"] = "1"  # for libraries that a stage imports later
    try:
        with threadpool_limits(1):
            yield
    finally:
        if before is None:
            os.environ.pop("OMP_NUM_THREADS", None)
        else:
            os.environ["OMP_NUM_THREADS"] = before
