"""Local worker processes."""

import math
import signal
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from importlib import import_module

from joblib.externals.loky import ProcessPoolExecutor, process_executor

from ecgbio._system.process import collect_rarely

TASKS_AHEAD = 2
"""For each worker. With more than loky's queue holds, stopping the pool prints a traceback."""

_IDLE_TIMEOUT_S = 300  # so that workers do not outlive a run that was killed
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}


@contextmanager
def local_pool(size: int) -> Iterator[Executor]:
    """Start workers for one run. Reused ones would keep a plugin's code after an edit."""
    pool = ProcessPoolExecutor(size, timeout=_IDLE_TIMEOUT_S, initializer=_prepare, env=_ONE_THREAD)
    # A worker that timed out while another had a long task is replaced, harmlessly.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs", module="joblib")
    try:
        with _ignoring_interrupts():
            pool.submit(int)  # the workers start now, and import while the run is planned
        yield pool
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown(wait=False)  # they exit while the results are written


@contextmanager
def _ignoring_interrupts() -> Iterator[None]:
    """Processes started meanwhile inherit this, and leave Ctrl-C to their parent."""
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
    # loky takes a large import, such as torch's, for a leak, and starts that worker anew. It has no
    # public switch for this.
    process_executor._MEMORY_LEAK_CHECK_DELAY = math.inf
    collect_rarely()
    for module in ("ecgbio._harness.tasks", "scipy.signal"):
        import_module(module)
