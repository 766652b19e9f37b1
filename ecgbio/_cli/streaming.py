"""Samples that arrive as text, one a line."""

import re
from collections.abc import Iterator
from typing import BinaryIO

from ecgbio._types.errors import EcgbioError
from ecgbio._types.recording import Recording

_CHUNK_S = 0.25
_MAX_LINE_BYTES = 4096
_MAX_HEADER_LINES = 100


def chunks(stream: BinaryIO, fs: float, unit: str | None) -> Iterator[Recording]:
    """Yield short recordings. Text is a header before the first number, and an error after it."""
    samples: list[float] = []
    started = False
    for number, line in enumerate(iter(lambda: stream.readline(_MAX_LINE_BYTES), b""), 1):
        text = line.decode("utf-8-sig", "replace").strip()
        if not text or text.startswith("#"):
            continue
        try:
            samples.append(float(re.sub(r"^([-+]?\d+),(\d+)$", r"\1.\2", text)))
            started = True
        except ValueError:
            if started or number > _MAX_HEADER_LINES or re.match(r"[-+]?\.?\d", text):
                raise EcgbioError(
                    f"line {number} is {text[:40]!r}; send one sample a line, or nan for a gap"
                ) from None
        if len(samples) >= _CHUNK_S * fs:
            yield Recording(samples, fs, unit=unit)  # type: ignore[arg-type]
            samples = []
    if samples:
        yield Recording(samples, fs, unit=unit)  # type: ignore[arg-type]
