"""The interface of a reader that can give a long file piece by piece."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path

from ecgbio._types.recording import Recording


class StreamingReader(ABC):
    """A mix-in for a `Reader` that can go through a file without holding all of it.

    `ecgbio monitor` then needs the same memory however long the file is. Without the mix-in, the
    file is read whole.
    """

    @abstractmethod
    def stream(
        self, path: Path, fs: float | None, lead: str | None, record: int | None
    ) -> Iterator[Recording]:
        """Yield consecutive chunks of any length, all with the same rate, leads and unit.

        Args:
            path: A file that the reader accepts.
            fs: The user's sampling rate in Hz, which serves if the file states none.
            lead: The user's choice of lead, by name or by number from 1.
            record: The user's choice, from 1, in a file that holds several recordings.
        """
