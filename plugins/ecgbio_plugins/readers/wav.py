"""WAV audio."""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ecgbio import EcgbioError, Reader, Recording, StreamingReader
from ecgbio_plugins.readers.assembly import (
    CHUNK_SAMPLES,
    assemble,
    check_length,
    join,
    require_first,
    standard_names,
)
from ecgbio_plugins.readers.channels import choose_leads
from ecgbio_plugins.readers.wfdb.header import header_of

# A recorder that writes to a pipe cannot go back to fill in the size. sox and arecord put about
# 2 GiB there, ffmpeg puts 4 GiB, and some put nothing.
_PLACEHOLDER_FROM = 0x7FFF0000
_NO_SIZE, _UNKNOWN_SIZE = b"data\0\0\0\0", b"data\xff\xff\xff\xff"
_HEADER_BYTES = 4096
_SIZE_FIELD = slice(4, 8)  # it counts the bytes that follow it
_SLACK_BYTES = 8  # a file may fall this far short of its stated size


@dataclass
class Wav(Reader, StreamingReader):
    """WAV audio, including what sox or arecord streamed and could not finish."""

    suffixes = (".wav",)

    def accepts(self, path: Path, head: bytes) -> bool:
        is_wav = head[:4] in (b"RIFF", b"RIFX", b"RF64") and head[8:12] == b"WAVE"
        return is_wav and not header_of(path)

    def read(self, path: Path, fs: float | None, lead: str | None, record: int | None) -> Recording:
        return join(self.stream(path, fs, lead, record))

    def stream(
        self, path: Path, fs: float | None, lead: str | None, record: int | None
    ) -> Iterator[Recording]:
        import soundfile

        require_first(record)
        with soundfile.SoundFile(_checked(path)) as sound:
            check_length(sound.frames)
            chosen: list[int] = []
            for block in sound.blocks(CHUNK_SAMPLES // sound.channels, always_2d=True):
                if not chosen:
                    names = standard_names(list(block.T))
                    chosen = choose_leads(names, lead, n_samples=0)
                leads = [names[i] for i in chosen]
                yield assemble(list(block.T[chosen]), sound.samplerate, leads, [None] * len(leads))


def _checked(path: Path) -> Path | io.BytesIO:
    """Return what to open, unless the file was cut short after it was finished."""
    with path.open("rb") as file:
        head = file.read(_HEADER_BYTES)
    promised = _SIZE_FIELD.stop + int.from_bytes(head[_SIZE_FIELD], "little")
    held = path.stat().st_size
    if head.startswith(b"RIFF") and held + _SLACK_BYTES < promised < _PLACEHOLDER_FROM:
        raise EcgbioError(f"the header promises {promised} bytes, but the file holds {held}")
    if _NO_SIZE in head and promised < held:
        return io.BytesIO(path.read_bytes().replace(_NO_SIZE, _UNKNOWN_SIZE, 1))
    return path
