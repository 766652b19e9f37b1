"""A progress bar on standard error, shown only in a terminal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[str, int, int], None]
"""A function that is told a phase's name, how much of it is done, and its size."""


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Yield a function that moves the bar. The bar disappears afterwards."""
    from rich.console import Console
    from rich.progress import Progress as Bar

    console = Console(stderr=True)
    if not console.is_terminal:  # older versions of rich print an empty line for a disabled bar
        yield lambda phase, n_done, size: None
        return
    with Bar(console=console, transient=True) as bar:
        task = bar.add_task("")
        yield lambda phase, n_done, size: bar.update(
            task, description=phase, completed=n_done, total=size
        )
