"""Settings for a process that is ours alone: a command or a worker, never a user's program."""

import atexit
import gc

_ALLOCATIONS_PER_COLLECTION = 50_000


def collect_rarely() -> None:
    """Spare the garbage collector its walks over the large libraries, a second's worth in all."""
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    atexit.register(gc.freeze)
