"""What all kinds of worker offer, and how a task travels to another process."""

import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from ecgbio._system.process import one_thread
from ecgbio._types.errors import EcgbioError, describe

Task = Callable[[], Any]
Results = Iterator[tuple[int, Any]]
"""Each task's place among the tasks, and its result, in the order that they finish."""


class Workers(ABC):
    """Runs tasks, each on one thread, so that sums round alike wherever it runs.

    Attributes:
        size: How many tasks can run at once.
        is_local: Whether they run on this machine.
    """

    size = 1
    is_local = True

    @abstractmethod
    def __call__(self, tasks: Iterable[Task]) -> Results:
        """Run tasks. Only a few are taken ahead, so a generator of large ones costs little."""

    @abstractmethod
    def sharing(self, prepare: Task, tasks: Iterable[Callable[[Any], Any]]) -> Results:
        """Run `prepare` once, send its result to each worker once, and call every task with it."""


class ThisProcess(Workers):
    """Runs each task when its result is asked for."""

    def __call__(self, tasks: Iterable[Task]) -> Results:
        return enumerate(map(run_task, tasks))

    def sharing(self, prepare: Task, tasks: Iterable[Callable[[Any], Any]]) -> Results:
        shared = run_task(prepare)
        return self(partial(task, shared) for task in tasks)


def run_task(task: Task) -> Any:
    with one_thread():
        return task()


def as_given(value: Any) -> Any:
    """Return the argument. `partial(as_given, value)` is a task whose result is known."""
    return value


def packed(task: Callable[..., Any]) -> bytes:
    """Pickle a task. What a worker cannot import, such as a notebook's class, goes by value."""
    import cloudpickle

    try:
        return cloudpickle.dumps(task)
    except Exception as error:
        raise EcgbioError(
            f"a stage or an entry cannot be sent to another process ({describe(error)}); "
            "use --jobs 1 and no --scheduler"
        ) from error


def packed_result(prepare: Task) -> bytes:
    """Run a task, and pack one that only returns its result.

    A fitted stage may hold something that cannot be pickled, such as a lock. The task itself is
    then packed, so that whoever needs the result computes it again.
    """
    result = run_task(prepare)
    try:
        return packed(partial(as_given, result))
    except EcgbioError:
        return packed(prepare)


def run_packed(index: int, task: bytes, shared: bytes | None = None) -> tuple[int, Any]:
    """Run a packed task on a worker. `shared` is its argument, from `packed_result`."""
    arguments = [] if shared is None else [run_task(pickle.loads(shared))]
    return index, run_task(partial(pickle.loads(task), *arguments))
