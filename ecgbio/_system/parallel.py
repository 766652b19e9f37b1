"""Running many small tasks in a few processes."""

import warnings
from collections.abc import Callable, Sequence
from itertools import chain
from typing import TypeVar

T = TypeVar("T")

_TASKS_PER_BATCH = 50


def in_order(
    tasks: Sequence[Callable[[], T]], jobs: int, progress: Callable[[int, int], None]
) -> list[T]:
    """Return each task's result. With one job, or few tasks, no process is started."""
    batches = [tasks[i : i + _TASKS_PER_BATCH] for i in range(0, len(tasks), _TASKS_PER_BATCH)]
    results: list[T] = []
    with warnings.catch_warnings():
        # joblib takes a large import, such as torch's, for a leak, and replaces that worker.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs", module="joblib")
        if jobs == 1 or len(batches) < 2:
            finished = map(_run_batch, batches)
        else:
            from joblib import Parallel, delayed

            finished = Parallel(jobs, return_as="generator")(map(delayed(_run_batch), batches))
        for result in chain.from_iterable(finished):
            results.append(result)
            progress(len(results), len(tasks))
    return results


def _run_batch(batch: Sequence[Callable[[], T]]) -> list[T]:
    return [task() for task in batch]
