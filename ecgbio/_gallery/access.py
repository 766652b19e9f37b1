"""Creating a gallery's file, and opening it with its key for one checked transaction."""

import json
import os
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ecgbio._gallery import database, sealing
from ecgbio._gallery.database import FORMAT, get_meta, set_meta
from ecgbio._gallery.ledger import Ledger, read_ledger, write_ledger
from ecgbio._gallery.migration import reseal_rows
from ecgbio._gallery.sealing import Damaged, Seal
from ecgbio._types.errors import EcgbioError

_KEY_CHECK = "key_check"


def create(
    path: Path,
    key: str | bytes | None,
    about: Mapping[str, Any],
    ledger: Ledger,
    held: Mapping[str, bytes],
) -> None:
    """Make an empty gallery that holds these files, each under its checksum."""
    salt, text = os.urandom(16), json.dumps(about)
    seal = Seal(_secret(key), salt, sealing.SCRYPT_COST, FORMAT)
    with database.new_database(path) as db:
        set_meta(db, about=text, salt=salt, encrypted=key is not None)
        _record_key(db, seal)
        write_ledger(db, seal, text, ledger)
        sealed = ((name, seal.close(content, f"file {name}")) for name, content in held.items())
        db.executemany("INSERT INTO files VALUES (?, ?)", sealed)


def _secret(key: str | bytes | None) -> bytes | None:
    return key.encode() if isinstance(key, str) else key


def _record_key(db: sqlite3.Connection, seal: Seal) -> None:
    set_meta(db, scrypt_cost=sealing.SCRYPT_COST, key_check=seal.close(b"", _KEY_CHECK))


@dataclass
class OpenGallery:
    """A gallery during one transaction."""

    db: sqlite3.Connection
    seal: Seal
    ledger: Ledger
    about: str

    def record_change(self) -> None:
        """Seal the ledger as it now is, and drop what was derived from the earlier rows."""
        write_ledger(self.db, self.seal, self.about, self.ledger)

    def rows(self) -> Iterator[tuple[int, str, str, bytes]]:
        """Yield each row's background flag, subject, label and sealed features, in that order.

        After the last row, they are checked against the ledger.
        """
        tally, previous = 0, (0, "", -1)
        for row in self.db.execute(
            "SELECT background, subject, id, features FROM enrolments "
            "WHERE background IN (0, 1) ORDER BY background, subject, id"
        ):
            background, subject, number, sealed = row
            if type(subject) is not str or type(number) is not int or row[:3] <= previous:
                raise Damaged("its list of recordings is damaged or was altered")
            previous, label = row[:3], self.seal.row_label(number, background, subject)
            tally += self.seal.row_mark(sealed, label)
            yield background, subject, label, sealed
        self.ledger.require_tally(tally)


class Access:
    """An existing file and its key.

    Attributes:
        database: The file.
        about: What it was made with, as vouched for by the ledger.
        encrypted: Whether it has a key.
        newest_format: The highest format that it was seen to have. It may never go back.
    """

    def __init__(self, path: Path, key: str | bytes | None) -> None:
        self._path, self._key = path, _secret(key)
        self.database = database.Database(path)
        self._seals: dict[tuple[int, int], Seal] = {}
        self.newest_format = 1
        with self.database.transaction(write=False) as db:
            self._about, self._salt = get_meta(db, "about"), get_meta(db, "salt")
            self.encrypted = bool(get_meta(db, "encrypted"))
            if self.encrypted and key is None:
                raise EcgbioError(
                    f"{path} is encrypted; give its key with --key-file or ECGBIO_KEY"
                )
            if key is not None and not self.encrypted:
                raise EcgbioError(
                    f"{path} is not encrypted; leave out the key, or make a new gallery"
                )
            try:
                seal = self._seal_of(db)
                try:
                    seal.open(get_meta(db, _KEY_CHECK), _KEY_CHECK, "its description")
                except Damaged:
                    if self.encrypted:
                        raise EcgbioError(f"{path}: wrong key") from None
                    raise
                read_ledger(db, seal, self._about)
                self.about: dict[str, Any] = json.loads(self._about)
            except (AttributeError, TypeError, ValueError) as error:  # a value of another type
                raise Damaged("its description is damaged") from error

    def _seal_of(self, db: sqlite3.Connection) -> Seal:
        """Return the seal of the file as it is now: another process may have upgraded it."""
        if get_meta(db, "salt") != self._salt:
            raise EcgbioError(f"{self._path} was replaced by another gallery; open it again")
        file_format, cost = database.format_of(db), get_meta(db, "scrypt_cost", required=False)
        if file_format < self.newest_format or (file_format == 1 and cost is not None):
            raise Damaged("it was altered to pass for an older format")
        self.newest_format = file_format
        return self._seal(file_format, sealing.FORMAT_1_SCRYPT_COST if file_format == 1 else cost)

    def _seal(self, file_format: int, cost: int) -> Seal:
        if cost not in sealing.SCRYPT_COSTS:
            raise Damaged(f"the cost of its key, {cost!r}, is out of bounds")
        if (file_format, cost) not in self._seals:
            self._seals[file_format, cost] = Seal(self._key, self._salt, cost, file_format)
        return self._seals[file_format, cost]

    @contextmanager
    def open(
        self, write: bool = False, wait_s: float = database.LOCK_WAIT_S
    ) -> Iterator[OpenGallery]:
        with self.database.transaction(write, wait_s) as db:
            seal = self._seal_of(db)
            yield OpenGallery(db, seal, read_ledger(db, seal, self._about), self._about)

    def upgrade(self, gallery: OpenGallery) -> None:
        """Bring a gallery that is open for writing to the current format, if need be."""
        if gallery.seal.file_format == 1:
            old, gallery.seal = gallery.seal, self._seal(FORMAT, sealing.SCRYPT_COST)
            gallery.ledger.tally = reseal_rows(gallery.db, old, gallery.seal)
            _record_key(gallery.db, gallery.seal)
            gallery.record_change()
