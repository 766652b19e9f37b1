"""Downloading a data set, a few files at a time, by the server's lists of checksums."""

from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from fnmatch import fnmatch
from pathlib import Path, PureWindowsPath
from urllib.parse import quote

from ecgbio._data.downloading import Downloader, NotOnServer, Stopped, has_checksum
from ecgbio._data.source import INCOMPLETE, Source
from ecgbio._system.progress import Progress
from ecgbio._types.errors import EcgbioError

_AT_A_TIME = 4
_MAX_FAILURES = 4  # After this many files have failed, the server is taken to be down.
_SHA256_DIGITS = 64


def fetch(source: type[Source], root: Path, url: str, progress: Progress) -> int:
    """Download whatever is missing or damaged, and return how many files that was.

    From the first missing file until the last has arrived, the folder is marked as incomplete.
    """
    folder, url = root / source.folder, url.rstrip("/")
    with closing(Downloader()) as downloader:
        wanted = _wanted(source, url, downloader)
        missing = {}
        for done, (name, checksum) in enumerate(wanted.items()):
            progress(f"checking {source.folder}", done, len(wanted))
            if not has_checksum(folder / name, checksum):
                missing[name] = checksum
        if missing:
            folder.mkdir(parents=True, exist_ok=True)
            (folder / INCOMPLETE).touch()
            _download(missing, url, folder, downloader, progress)
    if (folder / INCOMPLETE).exists():  # A whole set may be on a read-only disk.
        (folder / INCOMPLETE).unlink()
    return len(missing)


def _download(
    missing: dict[str, str], url: str, folder: Path, downloader: Downloader, progress: Progress
) -> None:
    failures, arrived = [], 0
    pool = ThreadPoolExecutor(_AT_A_TIME)
    try:
        jobs = [
            pool.submit(downloader.save, f"{url}/{quote(name)}", folder / name, checksum)
            for name, checksum in missing.items()
        ]
        for job in as_completed(jobs):
            progress(folder.name, arrived, len(missing))
            try:
                job.result()
                arrived += 1
            except Stopped:
                continue
            except EcgbioError as error:
                failures.append(error)
                if len(failures) == _MAX_FAILURES:
                    break
    finally:
        downloader.stop()
        pool.shutdown(cancel_futures=True)
    if failures:
        left = sum(job.cancelled() or job.exception() is not None for job in jobs)
        raise EcgbioError(
            f"{failures[0]}; the set still lacks {left} of its files, so run it again to resume"
        ) from failures[0]


def _wanted(source: type[Source], url: str, downloader: Downloader) -> dict[str, str]:
    """Return the checksum of each file that the set needs, by its path below `url`."""
    lists = [source.checksums] if isinstance(source.checksums, str) else source.checksums
    listed: dict[str, str] = {}
    absent = []
    for path in lists:
        try:
            listed |= _parse(downloader.text(f"{url}/{path}"), path)
        except NotOnServer as error:
            absent.append(error)
        except EcgbioError as error:
            raise EcgbioError(f"{error}; check the address, or run it again to resume") from error
    if len(absent) == len(lists):
        raise EcgbioError(f"{absent[0]}; check the address") from absent[0]
    wanted = {
        name: checksum
        for name, checksum in listed.items()
        if any(fnmatch(name, pattern) for pattern in source.fetched)
    }
    if not wanted:
        raise EcgbioError("the server's list of checksums names no recordings; check the address")
    return wanted


def _parse(text: str, path: str) -> dict[str, str]:
    """Read the output of `sha256sum`. A SHA256SUMS file in a subfolder describes that subfolder."""
    subfolder, _, file = path.rpartition("/")
    prefix = f"{subfolder}/" if subfolder and file.startswith("SHA256SUMS") else ""
    listed = {}
    for line in text.splitlines():
        checksum, _, name = line.strip().partition(" ")
        name = name.lstrip(" *").removeprefix("./")
        # Windows' rules catch both kinds of slash, and drive letters.
        if PureWindowsPath(name).anchor or ".." in PureWindowsPath(name).parts:
            raise EcgbioError(f"the server lists {name!r}, which is outside the data set's folder")
        if len(checksum) == _SHA256_DIGITS and name:
            listed[prefix + name.removeprefix(prefix)] = checksum.lower()
    # A list cannot hold its own checksum, though a careless one names itself.
    listed.pop(path, None)
    return listed
