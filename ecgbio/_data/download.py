"""Downloading a data set by its checksums, from a server that may be busy, slow or cut off."""

import datetime
import email.utils
import gzip
import hashlib
import shutil
import ssl
import threading
import time
import zlib
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from fnmatch import fnmatch
from pathlib import Path, PureWindowsPath
from typing import TypeVar
from urllib.parse import quote

import requests
import urllib3

from ecgbio._data.source import INCOMPLETE, Source
from ecgbio._system.progress import Progress
from ecgbio._types.errors import EcgbioError, log

TIMEOUT_S = 60.0
WAITS_S = (0.5, 1.0, 2.0, 4.0, 8.0)
"""The wait before each further attempt. An attempt that got part of a file starts the list anew."""

_LONGEST_WAIT_S = 600  # If the server asks for more, the user is told to come back.
_NOTICEABLE_WAIT_S = 5
_TEMPORARY_STATUSES = {408, 429, 500, 502, 503, 504}
_ABSENT_STATUSES = {403, 404}  # Object stores answer 403 for a file that does not exist.
_CHECKSUM_ATTEMPTS = 3
_BLOCK_BYTES = 8192
_FILES_AT_A_TIME = 4
_MAX_FAILURES = 4  # After this many files have failed, the server is taken to be down.
_SHA256_DIGITS = 64

_Result = TypeVar("_Result")


class NotOnServer(EcgbioError):
    """The server has no such file."""


class DownloadStopped(Exception):
    """The downloader was stopped."""


class Downloader:
    """Downloads with retries, from any number of threads. A server's pause holds for them all."""

    def __init__(self) -> None:
        self._sessions: dict[int, requests.Session] = {}
        self._stopped = threading.Event()
        self._paused_until = 0.0

    def stop(self) -> None:
        """Make every download and every wait end soon, with an error."""
        self._stopped.set()

    def close(self) -> None:
        """Close the connections."""
        for session in self._sessions.values():
            session.close()

    def text(self, url: str) -> str:
        """Return a small file's text."""

        def attempt() -> str:
            answer = self._session().get(url, timeout=TIMEOUT_S)
            answer.raise_for_status()
            return answer.text

        return self._with_retries(url, attempt)

    def save(self, url: str, path: Path, checksum: str) -> None:
        """Download a file, resuming an earlier try. It gets its name only if its SHA-256 fits."""
        path.parent.mkdir(parents=True, exist_ok=True)
        part = path.with_name(path.name + ".part")
        for _ in range(_CHECKSUM_ATTEMPTS):
            self._with_retries(url, lambda: self._append(url, part), lambda: _size(part))
            if has_checksum(part, checksum) or has_checksum(_decompressed(part), checksum):
                part.replace(path)
                return
            part.unlink(missing_ok=True)
        raise EcgbioError(f"{url} does not match its checksum; it was not kept")

    def _session(self) -> requests.Session:
        """Return this thread's session, as requests does not promise that one can be shared."""
        thread = threading.get_ident()
        if thread not in self._sessions:
            self._sessions[thread] = requests.Session()
        return self._sessions[thread]

    def _append(self, url: str, part: Path) -> None:
        """Add the rest to a partial file, or start it anew if the server cannot resume."""
        headers = {"Accept-Encoding": "identity"}
        if n_bytes_here := _size(part):
            headers["Range"] = f"bytes={n_bytes_here}-"
        with self._session().get(url, headers=headers, stream=True, timeout=TIMEOUT_S) as answer:
            if answer.status_code == requests.codes.range_not_satisfiable:
                return  # All of it is here already.
            answer.raise_for_status()
            is_resumed = answer.status_code == requests.codes.partial_content
            with part.open("ab" if is_resumed else "wb") as file:
                for block in _blocks_as_sent(answer):
                    file.write(block)
                    self._raise_if_stopped()

    def _with_retries(
        self, url: str, attempt: Callable[[], _Result], received: Callable[[], int] = lambda: 0
    ) -> _Result:
        """Repeat an attempt until it succeeds. `received` counts the bytes that are here."""
        waits, most_received = iter(WAITS_S), received()
        while True:
            while (pause_s := self._paused_until - time.monotonic()) > 0:
                self._wait(pause_s)
            self._raise_if_stopped()
            try:
                return attempt()
            except requests.RequestException as error:
                if received() > most_received:
                    waits, most_received = iter(WAITS_S), received()
                wait_s = next(waits, None)
                if wait_s is None or not _is_temporary(error):
                    raise _failure(url, error) from error
                self._pause_as_asked(url, error.response)
                self._wait(wait_s)

    def _pause_as_asked(self, url: str, answer: requests.Response | None) -> None:
        asked_s = 0.0 if answer is None else _seconds_to_wait(answer.headers.get("Retry-After", ""))
        if asked_s > _LONGEST_WAIT_S:
            self.stop()
            raise EcgbioError(f"the server of {url} asks to wait {asked_s / 60:.0f} minutes")
        now = time.monotonic()
        if asked_s > _NOTICEABLE_WAIT_S and self._paused_until < now:
            log.warning("the server is busy; waiting %.0f s, as it asks", asked_s)
        self._paused_until = max(self._paused_until, now + asked_s)

    def _wait(self, seconds: float) -> None:
        self._stopped.wait(seconds)
        self._raise_if_stopped()

    def _raise_if_stopped(self) -> None:
        if self._stopped.is_set():
            raise DownloadStopped


def has_checksum(path: Path, checksum: str) -> bool:
    """Tell whether a file exists and has this SHA-256."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == checksum


def _blocks_as_sent(answer: requests.Response) -> Iterator[bytes]:
    """Yield an answer's bytes without unpacking them.

    A server may compress a file unasked. Its ranges then count the compressed bytes.
    """
    try:
        yield from answer.raw.stream(_BLOCK_BYTES, decode_content=False)
    except urllib3.exceptions.HTTPError as error:
        raise requests.ConnectionError(error) from error


def _decompressed(part: Path) -> Path:
    """Unpack a finished download in its place, if it came compressed."""
    draft = part.with_name(part.name + ".unpacked")
    try:
        with gzip.open(part) as packed, draft.open("wb") as file:
            shutil.copyfileobj(packed, file)
        draft.replace(part)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        draft.unlink()
    return part


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _is_temporary(error: requests.RequestException) -> bool:
    """Tell whether another attempt may succeed."""
    if isinstance(error, requests.HTTPError) and error.response is not None:
        return error.response.status_code in _TEMPORARY_STATUSES
    if isinstance(error, requests.exceptions.SSLError):
        return not _is_from_bad_certificate(error)
    broken = requests.ConnectionError, requests.Timeout, requests.exceptions.ChunkedEncodingError
    return isinstance(error, broken)


def _is_from_bad_certificate(error: BaseException) -> bool:
    """Tell whether the server's certificate failed its check, which is several errors deep."""
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, ssl.SSLCertVerificationError):
            return True
        cause = cause.__context__  # requests and urllib3 do not always set `__cause__`
    return False


def _failure(url: str, error: requests.RequestException) -> EcgbioError:
    if isinstance(error, requests.HTTPError) and error.response is not None:
        status = error.response.status_code
        kind = NotOnServer if status in _ABSENT_STATUSES else EcgbioError
        return kind(f"cannot download {url} (HTTP {status})")
    if isinstance(error, requests.Timeout):
        cause = "the server did not answer in time"
    elif isinstance(error, requests.exceptions.SSLError):
        cause = "no secure connection could be made"
    elif isinstance(error, ValueError):
        cause = "that is not a web address"
    else:
        cause = "the connection failed"
    return EcgbioError(f"cannot download {url} ({cause})")


def _seconds_to_wait(retry_after: str) -> float:
    """Read a Retry-After header, which holds seconds or a date. Anything else counts as 0."""
    if retry_after.strip().isdecimal():
        return float(retry_after)
    try:
        moment = email.utils.parsedate_to_datetime(retry_after)
    except ValueError:
        return 0.0
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=datetime.UTC)
    return moment.timestamp() - time.time()


def fetch(
    source: type[Source],
    root: Path,
    url: str,
    progress: Progress,
    only: Collection[str] | None = None,
) -> int:
    """Download whatever is missing or damaged, and return how many files that was.

    A set that can be fetched whole is marked as incomplete from the first missing file until it
    has all its files.

    Args:
        source: The data set.
        root: The folder that holds the named sets.
        url: The set's folder on a server.
        progress: A function that is told how many files are done.
        only: The names of the files to get, if not all of the set's.
    """
    folder = root / source.folder
    mark = folder / INCOMPLETE
    url = url.rstrip("/")
    with closing(Downloader()) as downloader:
        whole_set = _checksums_of(source, url, downloader)
        if absent := set(only or ()) - whole_set.keys():
            raise EcgbioError(f"{url} does not list {min(absent)}; check the address")
        wanted = whole_set if only is None else {name: whole_set[name] for name in only}
        missing = {}
        for n_checked, (name, checksum) in enumerate(wanted.items()):
            progress(f"checking {source.folder}", n_checked, len(wanted))
            if not has_checksum(folder / name, checksum):
                missing[name] = checksum
        if missing:
            folder.mkdir(parents=True, exist_ok=True)
            if source.url:
                mark.touch()
            _download(missing, url, folder, downloader, progress)
    # A whole set may be on a read-only disk, so the mark is removed only if it is there.
    if mark.exists() and all((folder / name).is_file() for name in whole_set):
        mark.unlink()
    return len(missing)


def _download(
    missing: dict[str, str], url: str, folder: Path, downloader: Downloader, progress: Progress
) -> None:
    """Download files by their names and checksums, several at a time."""
    failures = []
    n_arrived = 0
    pool = ThreadPoolExecutor(_FILES_AT_A_TIME)
    try:
        jobs = [
            pool.submit(downloader.save, f"{url}/{quote(name)}", folder / name, checksum)
            for name, checksum in missing.items()
        ]
        for job in as_completed(jobs):
            progress(folder.name, n_arrived, len(missing))
            try:
                job.result()
                n_arrived += 1
            except DownloadStopped:
                continue
            except EcgbioError as error:
                failures.append(error)
                if len(failures) == _MAX_FAILURES:
                    break
    finally:
        downloader.stop()
        pool.shutdown(cancel_futures=True)
    if failures:
        n_lacking = sum(job.cancelled() or job.exception() is not None for job in jobs)
        raise EcgbioError(
            f"{failures[0]}; the set still lacks {n_lacking} of its files, "
            "so run it again to resume"
        ) from failures[0]


def _checksums_of(source: type[Source], url: str, downloader: Downloader) -> dict[str, str]:
    """Return the checksum of each file that the set needs, by its path below `url`."""
    list_paths = [source.checksums] if isinstance(source.checksums, str) else source.checksums
    listed: dict[str, str] = {}
    not_on_server = []
    for path in list_paths:
        try:
            listed |= _parse_checksums(downloader.text(f"{url}/{path}"), path)
        except NotOnServer as error:
            not_on_server.append(error)
        except EcgbioError as error:
            raise EcgbioError(f"{error}; check the address, or run it again to resume") from error
    if len(not_on_server) == len(list_paths):
        raise EcgbioError(f"{not_on_server[0]}; check the address") from not_on_server[0]
    wanted = {
        name: checksum
        for name, checksum in listed.items()
        if any(fnmatch(name, pattern) for pattern in source.fetched)
    }
    if not wanted:
        raise EcgbioError("the server's list of checksums names no recordings; check the address")
    return wanted


def _parse_checksums(text: str, path: str) -> dict[str, str]:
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
