"""Settings of a whole process: its threads, its random numbers and its garbage collector."""

import atexit
import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

_ALLOCATIONS_PER_COLLECTION = 50_000


def collect_rarely() -> None:
    """Collect garbage rarely, since walking over the large libraries takes a second in all."""
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    atexit.register(gc.freeze)


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit the numerical libraries to one thread, and put their limits back afterwards."""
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


@contextmanager
def seeded_torch(seed: int) -> Iterator[None]:
    """Give torch, if it is installed, this seed and one thread. Both are put back afterwards."""
    if find_spec("torch") is None:
        yield
        return
    import torch

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)
