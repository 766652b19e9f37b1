"""Downloading a data set: checksummed, and resumable within a file."""

import hashlib
from fnmatch import fnmatch
from pathlib import Path, PureWindowsPath
from urllib.parse import quote

import requests

from ecgbio._data.source import Source
from ecgbio._system.progress import Progress
from ecgbio._types.errors import EcgbioError

_TIMEOUT_S = 60
_ATTEMPTS = 3


def fetch(source: type[Source], root: Path, url: str, progress: Progress) -> int:
    """Download whatever is missing or damaged, and return how many files that was."""
    folder, url = root / source.folder, url.rstrip("/")
    fetched = 0
    try:
        with requests.Session() as session:
            listing = session.get(f"{url}/{source.checksums}", timeout=_TIMEOUT_S)
            listing.raise_for_status()
            wanted = _wanted(listing.text, source.fetched)
            for done, (name, checksum) in enumerate(wanted.items()):
                progress(source.folder, done, len(wanted))
                if not _matches(folder / name, checksum):
                    _download(session, f"{url}/{quote(name)}", folder / name, checksum)
                    fetched += 1
    except requests.RequestException as error:
        answer = error.response
        cause = type(error).__name__ if answer is None else f"HTTP {answer.status_code}"
        raise EcgbioError(
            f"cannot download from {url} ({cause}); run it again to resume"
        ) from error
    return fetched


def _wanted(listing: str, patterns: tuple[str, ...]) -> dict[str, str]:
    wanted = {}
    for line in listing.splitlines():
        checksum, _, name = line.strip().partition(" ")
        name = name.lstrip(" *").removeprefix("./")
        # Windows' rules catch both kinds of slash, and drive letters.
        if PureWindowsPath(name).anchor or ".." in PureWindowsPath(name).parts:
            raise EcgbioError(f"the server lists {name!r}, which is outside the data set's folder")
        if len(checksum) == 64 and any(fnmatch(name, pattern) for pattern in patterns):
            wanted[name] = checksum.lower()
    if not wanted:
        raise EcgbioError("the server's list of checksums names no recordings; check the address")
    return wanted


def _matches(path: Path, checksum: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == checksum


def _download(session: requests.Session, url: str, path: Path, checksum: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(path.name + ".part")
    for attempt in range(1, _ATTEMPTS + 1):
        have = partial.stat().st_size if partial.exists() else 0
        headers = {"Accept-Encoding": "identity", **({"Range": f"bytes={have}-"} if have else {})}
        try:
            with session.get(url, headers=headers, stream=True, timeout=_TIMEOUT_S) as answer:
                if answer.status_code != requests.codes.range_not_satisfiable:
                    answer.raise_for_status()
                    resumed = answer.status_code == requests.codes.partial_content
                    with partial.open("ab" if resumed else "wb") as file:
                        file.writelines(answer.iter_content(8192))
        except (requests.ConnectionError, requests.exceptions.ChunkedEncodingError):
            if attempt == _ATTEMPTS:
                raise
            continue
        if _matches(partial, checksum):
            partial.replace(path)
            return
        partial.unlink(missing_ok=True)
    raise EcgbioError(f"{url} does not match its checksum; it was not kept")
