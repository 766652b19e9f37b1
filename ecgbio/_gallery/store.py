"""The gallery's SQLite file. Every change is one transaction."""

import contextlib
import json
import os
import sqlite3
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from ecgbio._gallery.packing import unpack
from ecgbio._gallery.sealing import Damaged, Seal
from ecgbio._pipeline.enrolment import Enrolment
from ecgbio._system import codec
from ecgbio._types.errors import EcgbioError, describe

FORMAT = 1
_APPLICATION_ID = int.from_bytes(b"ECGB")
_LOCK_WAIT_S = 120
_CLOCK_TICK_S = 2  # the coarsest of any file system
_SCHEMA = f"""
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT};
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


def create(path: Path, about: dict[str, Any], key: bytes | None) -> None:
    """Make an empty gallery, unless another process has just done so. It appears whole or not."""
    salt = os.urandom(16)
    meta = {
        "about": json.dumps(about),
        "salt": salt,
        "encrypted": key is not None,
        "key_check": Seal(key, salt).close(b"", "key_check"),
        "revision": os.urandom(16),
    }
    with _explained(path), closing(sqlite3.connect(":memory:")) as db:
        db.executescript(_SCHEMA)
        db.executemany("INSERT INTO meta VALUES (?, ?)", meta.items())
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


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except Damaged as error:
        raise EcgbioError(f"{path}: {error}; restore the gallery from a backup") from error
    except OSError as error:
        raise EcgbioError(
            f"{path}: {error.strerror or describe(error)}; nothing was changed"
        ) from error
    except sqlite3.Error as error:
        causes = {
            "NOTADB": "this is not an ecgbio gallery",
            "CORRUPT": "the gallery is truncated or damaged; restore it from a backup",
            "FULL": "the disk is full; free some space and try again",
            "IOERR": "the disk could not be written or read; check that it is not full",
            "BUSY": "another process keeps the gallery locked; try again",
            "READONLY": "the gallery or its folder is read-only",
            "CANTOPEN": "the file cannot be opened; check its permissions",
        }
        code = getattr(error, "sqlite_errorname", "_").split("_")[1]
        raise EcgbioError(
            f"{path}: {causes.get(code, f'the gallery is damaged ({error})')}"
        ) from error


class Store:
    """An existing gallery. No connection stays open, so threads and processes can share it."""

    def __init__(self, path: Path, key: bytes | None) -> None:
        self.path = path
        self._uri = f"{path.absolute().as_uri()}?mode=rw"
        self._salt: bytes | None = None
        self._settled: tuple[object, bytes] | None = None
        if not path.is_file():
            problem = (
                "this is not a file"
                if path.exists()
                else "no such gallery; `ecgbio enroll` makes one"
            )
            raise EcgbioError(f"{path}: {problem}")
        with self._transaction() as db:
            meta = dict(db.execute("SELECT name, value FROM meta"))
            try:
                self.about: dict[str, Any] = json.loads(meta["about"])
                self.encrypted, self._salt, check = (
                    bool(meta["encrypted"]),
                    meta["salt"],
                    meta["key_check"],
                )
            except (KeyError, ValueError) as error:
                raise Damaged("its description is damaged") from error
        if self.encrypted and key is None:
            raise EcgbioError(f"{path} is encrypted; give its key with --key-file or ECGBIO_KEY")
        if key is not None and not self.encrypted:
            raise EcgbioError(f"{path} is not encrypted; leave out the key, or make a new gallery")
        self._seal = Seal(key, meta["salt"])
        try:
            self._seal.open(check, "key_check")
        except Damaged:
            raise EcgbioError(f"{path}: wrong key") from None

    @contextmanager
    def _connection(self, wait_s: float = _LOCK_WAIT_S) -> Iterator[sqlite3.Connection]:
        with (
            _explained(self.path),
            closing(sqlite3.connect(self._uri, wait_s, isolation_level=None, uri=True)) as db,
        ):
            db.execute("PRAGMA trusted_schema = OFF")
            yield db

    @contextmanager
    def _transaction(
        self, write: bool = False, wait_s: float = _LOCK_WAIT_S
    ) -> Iterator[sqlite3.Connection]:
        with self._connection(wait_s) as db:
            if write:
                # A rollback journal, unlike a write-ahead log, leaves one file and no old pages.
                db.execute("PRAGMA synchronous = EXTRA")
                db.execute("PRAGMA secure_delete = ON")
            db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            self._check(db)
            yield db
            db.execute("COMMIT")  # on an error, closing the connection rolls back

    def _check(self, db: sqlite3.Connection) -> None:
        names = ("application_id", "user_version", "page_count", "page_size")
        application, version, pages, size = (db.execute(f"PRAGMA {n}").fetchone()[0] for n in names)
        if application != _APPLICATION_ID:
            empty = " (the file is empty)" if not self.path.stat().st_size else ""
            raise EcgbioError(f"{self.path}: this is not an ecgbio gallery{empty}")
        if version > FORMAT:
            raise EcgbioError(
                f"{self.path} has the newer format {version}, and this ecgbio reads up to "
                f"{FORMAT}; upgrade ecgbio"
            )
        if self.path.stat().st_size < pages * size:
            raise Damaged("the file is truncated")
        if self._salt is not None and _meta(db, "salt") != self._salt:
            raise EcgbioError(f"{self.path} was replaced by another gallery; open it again")

    def revision(self) -> bytes:
        """Return a token that changes whenever the people do."""
        with _explained(self.path):
            status = self.path.stat()
        stamp = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        if self._settled and self._settled[0] == stamp:
            return self._settled[1]
        # A file written just now could be written again without its times changing.
        old_enough = time.time() - status.st_ctime > _CLOCK_TICK_S
        with self._transaction() as db:
            revision = bytes(_meta(db, "revision"))
        self._settled = (stamp, revision) if old_enough else None
        return revision

    def counts(self, background: bool = False) -> dict[str, int]:
        query = "SELECT subject, count(*) FROM enrolments WHERE background = ? GROUP BY subject"
        with self._transaction() as db:
            return dict(db.execute(query + " ORDER BY subject", [background]))

    def load(self) -> tuple[bytes, Enrolment | None, Enrolment | None]:
        """Return the revision, the enrolled people and the background, as of one moment."""
        query = "SELECT subject, features FROM enrolments WHERE background = ? ORDER BY subject, id"
        with self._transaction() as db:
            enrolled, others = (
                unpack((name, self._seal.open(data, name)) for name, data in db.execute(query, [n]))
                for n in (0, 1)
            )
            return _meta(db, "revision"), enrolled, others

    def add(
        self, records: Sequence[tuple[str, bytes]], widths: list[int], background: bool
    ) -> None:
        insert = "INSERT INTO enrolments (background, subject, features) VALUES (?, ?, ?)"
        with self._transaction(write=True) as db:
            db.execute("INSERT OR IGNORE INTO meta VALUES ('widths', ?)", [json.dumps(widths)])
            if (stored := json.loads(_meta(db, "widths"))) != widths:
                raise EcgbioError(
                    f"{self.path} holds rows of {stored} features, and these have {widths}; "
                    "use recordings of the same rate, or a spec with `resample`"
                )
            db.executemany(insert, ((background, n, self._seal.close(d, n)) for n, d in records))
            _changed(db)

    def remove(self, subject: str) -> bool:
        """Erase a person, and tell whether there was one."""
        with self._transaction(write=True) as db:
            delete = "DELETE FROM enrolments WHERE background IN (0, 1) AND subject = ?"
            if found := bool(db.execute(delete, [subject]).rowcount):
                _changed(db)
                db.execute("INSERT OR IGNORE INTO meta VALUES ('rewrite_due', 1)")
            due = db.execute("SELECT 1 FROM meta WHERE name = 'rewrite_due'").fetchone()
        if due:
            # Rebalancing can leave copies of a row in the unused part of a page.
            try:
                with self._connection() as db:
                    db.execute("PRAGMA temp_store = MEMORY")
                    db.execute("VACUUM")
                    db.execute("DELETE FROM meta WHERE name = 'rewrite_due'")
            except EcgbioError as error:
                raise EcgbioError(
                    f"{error}. Traces may remain until `remove` is run again"
                ) from error
        return found

    def recall(self, name: str, revision: bytes) -> Any:
        """Return what `remember` stored for this revision, or None."""
        with self._transaction() as db:
            row = db.execute("SELECT value FROM derived WHERE name = ?", [name]).fetchone()
        with contextlib.suppress(Damaged):
            return row and codec.loads(self._seal.open(row[0], name + revision.hex()))
        return None

    def remember(self, name: str, revision: bytes, value: Any) -> None:
        """Store something computed from the enrolments, if possible. Any change deletes it."""
        with contextlib.suppress(EcgbioError, codec.Unstorable, OverflowError):
            sealed = self._seal.close(codec.dumps(value), name + revision.hex())
            with self._transaction(write=True, wait_s=1) as db:
                if _meta(db, "revision") == revision:
                    db.execute("INSERT OR REPLACE INTO derived VALUES (?, ?)", [name, sealed])


def _meta(db: sqlite3.Connection, name: str) -> Any:
    return db.execute("SELECT value FROM meta WHERE name = ?", [name]).fetchone()[0]


def _changed(db: sqlite3.Connection) -> None:
    db.execute("DELETE FROM derived")
    db.execute("UPDATE meta SET value = ? WHERE name = 'revision'", [os.urandom(16)])
