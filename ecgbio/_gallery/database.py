"""The SQLite file under a gallery: making it, connecting to it, and explaining its failures."""

import os
import re
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path, PurePath
from typing import Any
from weakref import WeakSet

from ecgbio._gallery.seal import Damaged
from ecgbio._types.errors import UnusableGallery, describe

FORMAT = 3
"""Format 3 has the tables and keys of format 2. Its rows may hold notes, and its ledger updates."""
LOCK_WAIT_S = 120
_APPLICATION_ID = int.from_bytes(b"ECGB")

ENROLLED, BACKGROUND = 0, 1
"""The two roles of a person, as the column `background` holds them."""

_TABLES = f"""
PRAGMA application_id = {_APPLICATION_ID};
CREATE TABLE meta (name TEXT PRIMARY KEY, value NOT NULL);
CREATE TABLE enrolments (
    id INTEGER PRIMARY KEY,
    background INTEGER NOT NULL,
    subject TEXT NOT NULL,
    features BLOB NOT NULL
);
CREATE INDEX by_subject ON enrolments (background, subject);
CREATE TABLE derived (name TEXT PRIMARY KEY, value BLOB NOT NULL);
"""
# `spelling` and `signature` serve only to warn of names and recordings that were seen before.
ADDED_IN_FORMAT_2 = (
    "ALTER TABLE enrolments ADD COLUMN spelling TEXT",
    "ALTER TABLE enrolments ADD COLUMN signature INTEGER",
    "CREATE INDEX by_spelling ON enrolments (spelling)",
    "CREATE INDEX by_signature ON enrolments (signature)",
    "CREATE TABLE files (checksum TEXT PRIMARY KEY, content BLOB NOT NULL)",
)

_CAUSES = {
    "NOTADB": "this is not an ecgbio gallery",
    "CORRUPT": "the gallery is truncated or damaged; restore it from a backup",
    "FULL": "the disk is full; free some space and try again",
    "IOERR": "the disk could not be written or read; check that it is not full",
    "BUSY": "another process keeps the gallery locked; try again",
    "READONLY": "the gallery or its folder is read-only",
    "CANTOPEN": "the file cannot be opened; check its permissions",
}


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn a failure of the file or of SQLite into an error that names the cause."""
    try:
        yield
    except Damaged as error:
        raise UnusableGallery(f"{path}: {error}; restore the gallery from a backup") from error
    except OSError as error:
        cause = error.strerror or describe(error)
        raise UnusableGallery(f"{path}: {cause}; nothing was changed") from error
    except sqlite3.Error as error:
        # A name such as SQLITE_IOERR_WRITE gives the kind of failure, and then its detail.
        name = getattr(error, "sqlite_errorname", "").removeprefix("SQLITE_")
        code, _, _ = name.partition("_")
        cause = _CAUSES.get(code, f"the gallery is damaged ({error})")
        raise UnusableGallery(f"{path}: {cause}") from error


@contextmanager
def new_database(path: Path) -> Iterator[sqlite3.Connection]:
    """Yield empty tables to fill. The file then appears whole, unless another process was first."""
    with explained(path), closing(sqlite3.connect(":memory:")) as db:
        db.executescript(_TABLES + ";".join(ADDED_IN_FORMAT_2))
        mark_as_current(db)
        yield db
        db.commit()
        path.parent.mkdir(parents=True, exist_ok=True)
        handle, name = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")  # mode 0600
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(db.serialize())
                file.flush()
                os.fsync(handle)
            try:
                os.link(name, path)
            except OSError:  # it exists by now, or the file system has no hard links
                if not path.exists():
                    Path(name).replace(path)
        finally:
            Path(name).unlink(missing_ok=True)


class _Connection(sqlite3.Connection):
    """Closes its cursors too. One that an error left half read would keep the file locked."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._cursors: WeakSet[sqlite3.Cursor] = WeakSet()

    def execute(self, sql: str, parameters: Any = (), /) -> sqlite3.Cursor:
        cursor = super().execute(sql, parameters)
        self._cursors.add(cursor)
        return cursor

    def close(self) -> None:
        for cursor in list(self._cursors):
            cursor.close()
        super().close()


class Database:
    """An existing file. No connection stays open, so threads and processes can share it."""

    def __init__(self, path: Path) -> None:
        if not path.exists():
            raise UnusableGallery(f"{path}: no such gallery; `ecgbio enroll` makes one")
        if not path.is_file():
            raise UnusableGallery(f"{path}: this is not a file")
        self.path = path
        self._uri = uri_of(path.absolute())

    @contextmanager
    def connection(
        self, *, write: bool, wait_s: float = LOCK_WAIT_S
    ) -> Iterator[sqlite3.Connection]:
        with (
            explained(self.path),
            closing(
                sqlite3.connect(
                    self._uri, timeout=wait_s, isolation_level=None, uri=True, factory=_Connection
                )
            ) as db,
        ):
            db.execute("PRAGMA trusted_schema = OFF")
            if write:
                # A rollback journal, unlike a write-ahead log, leaves one file and no old pages.
                db.execute("PRAGMA synchronous = EXTRA")
                db.execute("PRAGMA secure_delete = ON")
                # On macOS, a plain fsync leaves the data in the drive's own cache.
                db.execute("PRAGMA fullfsync = ON")
            yield db

    @contextmanager
    def transaction(
        self, *, write: bool, wait_s: float = LOCK_WAIT_S
    ) -> Iterator[sqlite3.Connection]:
        with self.connection(write=write, wait_s=wait_s) as db:
            db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            self._check(db)
            yield db
            db.execute("COMMIT")  # on an error, closing the connection rolls back

    def _check(self, db: sqlite3.Connection) -> None:
        application = _pragma(db, "application_id")  # from this first read on, the file is locked
        size = self.path.stat().st_size
        if application != _APPLICATION_ID:
            empty = "" if size else " (the file is empty)"
            raise UnusableGallery(f"{self.path}: this is not an ecgbio gallery{empty}")
        if format_of(db) > FORMAT:
            raise UnusableGallery(
                f"{self.path} has the newer format {format_of(db)}, and this ecgbio reads up to "
                f"{FORMAT}; upgrade ecgbio"
            )
        if size < _pragma(db, "page_count") * _pragma(db, "page_size"):
            raise Damaged("the file is truncated")


def uri_of(path: PurePath) -> str:
    """Return the URI that opens a file and never creates one. SQLite allows it no host."""
    # The server of a Windows share moves into the path: file:////server/share/people.db
    return re.sub("^file://(?!/)", "file:////", path.as_uri()) + "?mode=rw"


def mark_as_current(db: sqlite3.Connection) -> None:
    db.execute(f"PRAGMA user_version = {FORMAT}")


def format_of(db: sqlite3.Connection) -> int:
    return _pragma(db, "user_version")


def _pragma(db: sqlite3.Connection, name: str) -> int:
    return db.execute(f"PRAGMA {name}").fetchone()[0]


def get_meta(db: sqlite3.Connection, name: str, *, required: bool = True) -> Any:
    row = db.execute("SELECT value FROM meta WHERE name = ?", [name]).fetchone()
    if row is None and required:
        raise Damaged("its description is damaged")
    return row[0] if row else None


def set_meta(db: sqlite3.Connection, **values: object) -> None:
    db.executemany("INSERT OR REPLACE INTO meta VALUES (?, ?)", values.items())
