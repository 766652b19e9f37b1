"""A gallery's file: creating it, opening it with its key, and changing it in transactions."""

import json
import os
import sqlite3
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from ecgbio._gallery import database
from ecgbio._gallery.database import BACKGROUND, ENROLLED, FORMAT, get_meta, set_meta
from ecgbio._gallery.ledger import Ledger, read_ledger, write_ledger
from ecgbio._gallery.mistakes import about_rows, refuse_if_strict
from ecgbio._gallery.packing import StoredPeople, unpack
from ecgbio._gallery.rows import OpenGallery, Row, reseal_rows
from ecgbio._gallery.seal import FORMAT_1_SCRYPT_COST, SCRYPT_COST, SCRYPT_COSTS, Damaged, Seal
from ecgbio._system import codec
from ecgbio._types.errors import EcgbioError, UnusableGallery, listed, log

_CLOCK_TICK_S = 2  # the coarsest of any file system

_KEY_CHECK = "key_check"


class RecordingCounts(NamedTuple):
    """How many recordings each person has, by their name."""

    enrolled: dict[str, int]
    background: dict[str, int]


class _Settled(NamedTuple):
    """A ledger that holds for as long as its file has this number, size and times."""

    stamp: tuple[int, ...]
    ledger: Ledger


class Store:
    """An existing gallery and its key.

    Attributes:
        path: Its file.
        about: What it was made with; see `provenance.create_gallery`.
        encrypted: Whether it has a key.
    """

    def __init__(self, path: Path, key: str | bytes | None) -> None:
        self.path, self._key = path, _secret(key)
        self._database = database.Database(path)
        self._seals: dict[tuple[int, int], Seal] = {}
        self._newest_format = 1  # the highest that the file was seen to have; it may never go back
        self._settled: _Settled | None = None
        with self._database.transaction(write=False) as db:
            self._about, self._salt = get_meta(db, "about"), get_meta(db, "salt")
            self.encrypted = bool(get_meta(db, "encrypted"))
            if self.encrypted and key is None:
                raise UnusableGallery(
                    f"{path} is encrypted; give its key with --key-file or ECGBIO_KEY"
                )
            if key is not None and not self.encrypted:
                raise UnusableGallery(
                    f"{path} is not encrypted; leave out the key, or make a new gallery"
                )
            try:
                seal = self._seal_of(db)
                try:
                    seal.open(get_meta(db, _KEY_CHECK), _KEY_CHECK, "its description")
                except Damaged:
                    if self.encrypted:
                        raise UnusableGallery(f"{path}: wrong key") from None
                    raise
                read_ledger(db, seal, self._about)
                self.about: dict[str, Any] = json.loads(self._about)
            except (AttributeError, TypeError, ValueError) as error:  # a value of another type
                raise Damaged("its description is damaged") from error

    def _seal_of(self, db: sqlite3.Connection) -> Seal:
        """Return the seal of the file as it is now: another process may have upgraded it."""
        if get_meta(db, "salt") != self._salt:
            raise UnusableGallery(f"{self.path} was replaced by another gallery; open it again")
        file_format = database.format_of(db)
        cost = get_meta(db, "scrypt_cost", required=False)
        if file_format < self._newest_format or (file_format == 1 and cost is not None):
            raise Damaged("it was altered to pass for an older format")
        self._newest_format = file_format
        return self._seal(file_format, FORMAT_1_SCRYPT_COST if file_format == 1 else cost)

    def _seal(self, file_format: int, cost: int) -> Seal:
        if cost not in SCRYPT_COSTS:
            raise Damaged(f"the cost of its key, {cost!r}, is out of bounds")
        file_format = min(file_format, 2)  # later formats seal in the same way
        if (file_format, cost) not in self._seals:
            self._seals[file_format, cost] = Seal(self._key, self._salt, cost, file_format)
        return self._seals[file_format, cost]

    @contextmanager
    def _open(
        self, *, write: bool = False, wait_s: float = database.LOCK_WAIT_S
    ) -> Iterator[OpenGallery]:
        with self._database.transaction(write=write, wait_s=wait_s) as db:
            seal = self._seal_of(db)
            yield OpenGallery(db, seal, read_ledger(db, seal, self._about), self._about)

    def _upgrade(self, gallery: OpenGallery) -> None:
        """Bring a gallery that is open for writing to the current format, if need be."""
        if gallery.seal.file_format == 1:
            old, gallery.seal = gallery.seal, self._seal(FORMAT, SCRYPT_COST)
            gallery.ledger.tally = reseal_rows(gallery.db, old, gallery.seal)
            _record_key(gallery.db, gallery.seal)
        if database.format_of(gallery.db) < FORMAT:
            database.mark_as_current(gallery.db)
            gallery.ledger.n_recordings = gallery.count_rows()
            gallery.record_change()

    def warn_if_unprotected(self) -> None:
        """Tell the owner of an encrypted gallery of format 1 what it lacks."""
        if self.encrypted and self._newest_format == 1:
            log.warning(
                "%s has format 1, in which rows can be moved or put back without the key; "
                "run `ecgbio gallery upgrade` on it",
                self.path,
            )

    def ledger(self) -> Ledger:
        """Return the current ledger. A file that has not changed is not read again."""
        with database.explained(self.path):
            status = self.path.stat()
        stamp = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        if self._settled and self._settled.stamp == stamp:
            return self._settled.ledger
        # A file written just now could be written again without its times changing.
        old_enough = time.time() - status.st_ctime > _CLOCK_TICK_S
        with self._open() as gallery:
            self._settled = _Settled(stamp, gallery.ledger) if old_enough else None
            return gallery.ledger

    def size(self) -> int:
        """Return the number of recordings."""
        with self._open() as gallery:
            return gallery.ledger.n_recordings or gallery.count_rows()

    def counts(self) -> RecordingCounts:
        """Return how many recordings each enrolled person has, and each background person."""
        by_role: dict[int, Counter[str]] = {ENROLLED: Counter(), BACKGROUND: Counter()}
        with self._open() as gallery:
            for role, subject, *_ in gallery.rows():
                by_role[role][subject] += 1
        return RecordingCounts(dict(by_role[ENROLLED]), dict(by_role[BACKGROUND]))

    def load(self) -> tuple[Ledger, StoredPeople]:
        """Return the ledger and the people, as of one moment."""
        with self._open() as gallery:
            return gallery.ledger, unpack(gallery.opened_rows())

    def check(self) -> None:
        """Open every row, which raises an error at the first that is damaged."""
        with self._open() as gallery:
            for _ in gallery.opened_rows():
                pass

    def rows_of(self, subject: str) -> list[Row]:
        """Return an enrolled person's recordings, oldest first."""
        with self._open() as gallery:
            return gallery.rows_of(subject)

    def held_file(self, checksum: str) -> bytes:
        """Return a file of the pipeline that the gallery holds."""
        with self._open() as gallery:
            query = "SELECT content FROM files WHERE checksum = ?"
            row = gallery.db.execute(query, [checksum]).fetchone()
            return gallery.seal.open(
                row[0] if row else None, f"file {checksum}", "its copy of the weights"
            )

    def add(
        self,
        records: Sequence[tuple[str, bytes]],
        *,
        background: bool,
        widths: list[int],
        leads: Iterable[str],
        files: list[dict[str, Any]],
        strict: bool,
        skip_repeats: bool,
    ) -> list[str]:
        """Add packed recordings, and return warnings about their names and content.

        Args:
            records: Pairs of subject and packed features.
            background: Whether they are of background people.
            widths: The number of features of each extractor.
            leads: The usual names of their leads.
            files: What the pipeline's parameters name, to be recorded if nothing is yet.
            strict: Whether a warning refuses them all.
            skip_repeats: Whether to leave out a recording that its person already has.
        """
        with self._open(write=True) as gallery:
            self._upgrade(gallery)
            ledger = gallery.ledger
            if ledger.widths not in (None, widths):
                raise EcgbioError(
                    f"{self.path} holds rows of {ledger.widths} features, and these have {widths}; "
                    "use recordings of the same rate, or a spec with `resample`"
                )
            role = BACKGROUND if background else ENROLLED
            first = gallery.next_number()
            number, repeating = first, set()
            for subject, features in records:
                name = gallery.name_for(subject)
                if skip_repeats and gallery.holds(role, name, features):
                    repeating.add(name)
                else:
                    gallery.insert(number, role, name, features)
                    number += 1
            if number > first:
                ledger.widths, ledger.leads = widths, sorted({*ledger.leads, *leads})
                ledger.files = files if ledger.files is None else ledger.files
                gallery.record_change()
            warnings = about_rows(gallery.db, first)
            refuse_if_strict(warnings, strict=strict)
            if repeating:
                warnings.append(
                    f"a recording of {listed(map(repr, sorted(repeating)))} was enrolled "
                    "already, and is not stored twice"
                )
            return warnings

    def update(self, subject: str, packed: bytes, *, keeps_fit: bool) -> bool:
        """Do as `OpenGallery.add_update`. Return False if the person was removed meanwhile."""
        with self._open(write=True) as gallery:
            if not gallery.rows_of(subject):
                return False
            self._upgrade(gallery)
            gallery.add_update(subject, packed, keeps_fit=keeps_fit)
            return True

    def count_people(self, role: int, enough: int) -> int:
        """Count the enrolled people or the background people, as far as `enough`."""
        people = "SELECT DISTINCT subject FROM enrolments WHERE background = ? LIMIT ?"
        with self._open() as gallery:
            return len(gallery.db.execute(people, [role, enough]).fetchall())

    def remove(self, subject: str, recording: int | None = None) -> bool:
        """Erase a person, or their recording of this number, and tell whether there was one."""
        with self._open(write=True) as gallery:
            was_there = gallery.erase(subject, recording)
            if was_there:
                self._upgrade(gallery)
                gallery.record_change()
                set_meta(gallery.db, rewrite_due=1)
            is_rewrite_due = get_meta(gallery.db, "rewrite_due", required=False)
        if is_rewrite_due:
            self._rewrite()
        return was_there

    def _rewrite(self) -> None:
        """Rebuild the file, since SQLite can leave copies of a row in the unused part of a page."""
        try:
            with self._database.connection(write=True) as db:
                db.execute("PRAGMA temp_store = MEMORY")
                db.execute("VACUUM")
                db.execute("DELETE FROM meta WHERE name = 'rewrite_due'")
        except EcgbioError as error:
            raise UnusableGallery(
                f"{error}. Traces may remain until `remove` is run again"
            ) from error

    def upgrade(self) -> bool:
        """Bring the file to the current format, and tell whether it had an older one."""
        if self._newest_format == FORMAT:
            return False
        with self._open(write=True) as gallery:
            self._upgrade(gallery)
        return True

    def recall(self, name: str, revision: str) -> Any:
        """Return what `remember` stored for this revision, or None."""
        with self._open() as gallery:
            row = gallery.db.execute("SELECT value FROM derived WHERE name = ?", [name]).fetchone()
        if row:
            with suppress(Damaged):
                return codec.loads(gallery.seal.open(row[0], name + revision, name))
        return None

    def remember(self, name: str, revision: str, value: Any) -> None:
        """Store something computed from the enrolments, if possible. Any change deletes it."""
        with suppress(EcgbioError, codec.Unstorable, OverflowError):
            data = codec.dumps(value)
            with self._open(write=True, wait_s=1) as gallery:
                if gallery.ledger.revision == revision:
                    sealed = gallery.seal.close(data, name + revision)
                    insert = "INSERT OR REPLACE INTO derived VALUES (?, ?)"
                    gallery.db.execute(insert, [name, sealed])


def create(
    path: Path,
    key: str | bytes | None,
    about: Mapping[str, Any],
    ledger: Ledger,
    held: Mapping[str, bytes],
) -> None:
    """Make an empty gallery that holds these files, each under its checksum."""
    salt, text = os.urandom(16), json.dumps(about)
    seal = Seal(_secret(key), salt, SCRYPT_COST, FORMAT)
    with database.new_database(path) as db:
        set_meta(db, about=text, salt=salt, encrypted=key is not None)
        _record_key(db, seal)
        write_ledger(db, seal, text, ledger)
        sealed = ((name, seal.close(content, f"file {name}")) for name, content in held.items())
        db.executemany("INSERT INTO files VALUES (?, ?)", sealed)


def _secret(key: str | bytes | None) -> bytes | None:
    return key.encode() if isinstance(key, str) else key


def _record_key(db: sqlite3.Connection, seal: Seal) -> None:
    set_meta(db, scrypt_cost=SCRYPT_COST, key_check=seal.close(b"", _KEY_CHECK))
