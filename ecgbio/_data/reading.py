"""Reading a recording from a file, with whichever reader knows its content."""

import os
from pathlib import Path

from ecgbio._plugins.stages import Reader, readers
from ecgbio._types.errors import EcgbioError, UnusableSignal, describe, log
from ecgbio._types.recording import Recording

MAX_FILE_BYTES = 2 * 1024**3


def read(
    path: str | os.PathLike[str],
    *,
    fs: float | None = None,
    lead: str | None = None,
    unit: str | None = None,
    record: int | None = None,
) -> Recording:
    """Read a recording from a file.

    Args:
        path: The file. For WFDB, the record's name or any of its files.
        fs: The sampling rate in Hz. It overrides the file's.
        lead: A lead's name or its number from 1, or several with commas between.
        unit: "V", "mV" or "uV". It overrides the file's.
        record: Which recording, from 1, of a file that holds several.
    """
    file = Path(path)
    try:
        if fs is not None and not 0 < fs < float("inf"):
            raise EcgbioError(f"--fs must be a positive number of Hz, not {fs}")
        head = _head(file)
        reader = next((r for r in readers() if _accepts(r, file, head)), None)
        if reader is None:
            raise EcgbioError(_why_unread(file, head))
        recording = reader.read(file, fs, lead, record)
        if fs and abs(recording.fs / fs - 1) > 0.01:
            log.warning("%s: using --fs %g, although the file says %g Hz", path, fs, recording.fs)
        return recording.replace(fs=fs or recording.fs, unit=unit or recording.unit, name=str(path))
    except UnusableSignal:
        raise
    except (EcgbioError, OSError) as error:
        raise EcgbioError(f"{path}: {describe(error).removeprefix(f'{file}: ')}") from error
    except Exception as error:
        raise EcgbioError(f"{path}: the file is damaged ({describe(error)})") from error


def _accepts(reader: Reader, file: Path, head: bytes) -> bool:
    try:
        return reader.accepts(file, head)
    except Exception as error:  # one faulty reader must not keep the others from the file
        log.warning("leaving out a reader of %s: %s", type(reader).__module__, describe(error))
        return False


def _head(file: Path) -> bytes:
    if not file.is_file():
        return b""
    if file.stat().st_size > MAX_FILE_BYTES:
        raise EcgbioError(f"the file is over the limit of {MAX_FILE_BYTES >> 30} GiB; split it")
    with file.open("rb") as stream:
        return stream.read(4096)


def _why_unread(file: Path, head: bytes) -> str:
    if not file.exists():
        return "no such file; check the path"
    if not file.is_file():
        return "this is not a file; name a recording"
    if not head:
        return "the file is empty"
    return "no reader knows this kind of file; `ecgbio plugins show readers` lists those known"
