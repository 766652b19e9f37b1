"""A gallery's recordings during one transaction: the rows of a table, and their ledger."""

import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ecgbio._data.names import as_known, plain_spelling
from ecgbio._gallery.database import ADDED_IN_FORMAT_2, ENROLLED
from ecgbio._gallery.ledger import Ledger, Update, new_revision, write_ledger
from ecgbio._gallery.packing import Note, with_note, without_note
from ecgbio._gallery.seal import Damaged, Seal
from ecgbio._types.errors import EcgbioError

MOST_UPDATES = 10
"""How many accepted probes are kept for one person."""
_UPDATES_IN_LEDGER = 32


class Row(NamedTuple):
    """One stored recording: its number, its mark, its note and its packed features."""

    number: int
    mark: int
    note: Note
    packed: bytes


@dataclass
class OpenGallery:
    """A gallery during one transaction."""

    db: sqlite3.Connection
    seal: Seal
    ledger: Ledger
    about: str

    def record_change(self) -> None:
        """Seal the ledger as it now is, and drop what was derived from the earlier rows."""
        self.ledger.revision = new_revision()
        self.ledger.n_updates = 0
        self.ledger.updates = []
        write_ledger(self.db, self.seal, self.about, self.ledger)
        self.db.execute("DELETE FROM derived")

    def next_number(self) -> int:
        return int(self.db.execute("SELECT coalesce(max(id), 0) + 1 FROM enrolments").fetchone()[0])

    def insert(self, number: int, role: int, subject: str, data: bytes) -> int:
        """Add a row, and return its mark."""
        label = self.seal.row_label(number, role, subject)
        sealed = self.seal.close(data, label)
        mark = self.seal.row_mark(sealed, label)
        self.ledger.tally += mark
        self.ledger.n_recordings += 1
        _, packed = without_note(data)
        self.db.execute(
            "INSERT INTO enrolments (id, background, subject, features, spelling, signature) "
            "VALUES (?, ?, ?, ?, ?, ?)",
            [number, role, subject, sealed, plain_spelling(subject), self.seal.signature(packed)],
        )
        return mark

    def delete(self, row: Row) -> None:
        self.db.execute("DELETE FROM enrolments WHERE id = ?", [row.number])
        self.ledger.tally -= row.mark
        self.ledger.n_recordings -= 1

    def rows_of(self, subject: str) -> list[Row]:
        """Return one enrolled person's rows, oldest first. The tally is not checked."""
        query = (
            "SELECT id, features FROM enrolments WHERE background = 0 AND subject = ? ORDER BY id"
        )
        rows = []
        for number, sealed in self.db.execute(query, [subject]):
            label = self.seal.row_label(number, ENROLLED, subject)
            note, packed = without_note(self._opened(sealed, label, subject))
            rows.append(Row(number, self.seal.row_mark(sealed, label), note, packed))
        return rows

    def rows(self) -> Iterator[tuple[int, str, str, bytes]]:
        """Yield each row's role, subject, label and sealed features, in that order.

        After the last row, they are checked against the ledger. They are plain tuples, since a
        gallery may have a million.
        """
        tally = 0
        previous_key = (ENROLLED, "", -1)
        for role, subject, number, sealed in self.db.execute(
            "SELECT background, subject, id, features FROM enrolments "
            "WHERE background IN (0, 1) ORDER BY background, subject, id"
        ):
            key = role, subject, number
            # The order comes from an index, which can be damaged apart from the table.
            if type(subject) is not str or type(number) is not int or key <= previous_key:
                raise Damaged("its list of recordings is damaged or was altered")
            previous_key = key
            label = self.seal.row_label(number, role, subject)
            tally += self.seal.row_mark(sealed, label)
            yield role, subject, label, sealed
        self.ledger.require_tally(tally)

    def opened_rows(self) -> Iterator[tuple[int, str, bytes]]:
        """Yield each row's role, subject and stored recording."""
        for role, subject, label, sealed in self.rows():
            yield role, subject, self._opened(sealed, label, subject)

    def _opened(self, sealed: bytes, label: str, subject: str) -> bytes:
        return self.seal.open(sealed, label, f"the stored data of {subject!r}")

    def holds(self, role: int, subject: str, data: bytes) -> bool:
        """Tell whether a person was enrolled with this recording. An update does not count."""
        query = (
            "SELECT id, features FROM enrolments INDEXED BY by_signature "
            "WHERE signature = ? AND background = ? AND subject = ?"
        )
        _, packed = without_note(data)
        wanted = [self.seal.signature(packed), role, subject]
        for number, sealed in self.db.execute(query, wanted).fetchall():
            label = self.seal.row_label(number, role, subject)
            note, stored = without_note(self._opened(sealed, label, subject))
            if stored == packed and not note.is_update:
                return True
        return False

    def name_for(self, subject: str) -> str:
        """Return the name under which to store a person: as it was composed when first given."""
        if subject.isascii():
            return subject
        query = "SELECT DISTINCT subject FROM enrolments WHERE spelling = ?"
        alike = [name for [name] in self.db.execute(query, [plain_spelling(subject)])]
        return as_known(subject, alike)

    def count_rows(self) -> int:
        return int(self.db.execute("SELECT count(*) FROM enrolments").fetchone()[0])

    def add_update(self, subject: str, packed: bytes, *, keeps_fit: bool) -> None:
        """Add an accepted probe, and drop the person's oldest one if they have too many.

        Args:
            subject: An enrolled person.
            packed: The probe's features.
            keeps_fit: Whether what was derived from the people still holds.
        """
        rows, number = self.rows_of(subject), self.next_number()
        earlier = [place for place, row in enumerate(rows) if row.note.is_update]
        dropped = earlier[0] if len(earlier) >= MOST_UPDATES else None
        if dropped is not None:
            self.delete(rows[dropped])
        mark = self.insert(number, ENROLLED, subject, with_note(Note(is_update=True), packed))
        if not keeps_fit:
            self.record_change()
            return
        self.ledger.n_updates += 1
        self.ledger.updates.append(Update(subject, number, mark, dropped))
        del self.ledger.updates[:-_UPDATES_IN_LEDGER]
        write_ledger(self.db, self.seal, self.about, self.ledger)

    def erase(self, subject: str, recording: int | None) -> bool:
        """Delete a person, or their recording of this number, and tell whether they were there."""
        names = "SELECT DISTINCT subject FROM enrolments WHERE typeof(subject) = 'text'"
        subject = as_known(subject, [name for [name] in self.db.execute(names)])
        # Every row is checked, or one of theirs could be hidden now and put back later.
        marks = [
            self.seal.row_mark(sealed, label)
            for _, name, label, sealed in self.rows()
            if name == subject
        ]
        if not marks:
            return False
        if recording is None:
            delete = "DELETE FROM enrolments WHERE background IN (0, 1) AND subject = ?"
            self.db.execute(delete, [subject])
            self.ledger.tally -= sum(marks)
            self.ledger.n_recordings -= len(marks)
        else:
            self.delete(_removable(self.rows_of(subject), recording, subject))
        if not self.db.execute("SELECT 1 FROM enrolments WHERE background = 0").fetchone():
            self.ledger.leads = []
        return True


def _removable(rows: list[Row], number: int, subject: str) -> Row:
    """Return a person's recording by its number from 1, if one enrolled by hand would remain."""
    if not 1 <= number <= len(rows):
        raise EcgbioError(
            f"{subject!r} has no recording {number}, but {len(rows)}; see `ecgbio gallery list`"
        )
    if all(row.note.is_update for place, row in enumerate(rows, 1) if place != number):
        raise EcgbioError(
            f"that is the only recording of {subject!r} that was enrolled by hand; enrol another "
            "first, or remove the whole person"
        )
    return rows[number - 1]


def reseal_rows(db: sqlite3.Connection, old: Seal, new: Seal) -> int:
    """Turn format 1 into format 2: add tables, seal every row again, and return their tally."""
    for statement in ADDED_IN_FORMAT_2:
        db.execute(statement)
    db.execute("DELETE FROM meta WHERE name IN ('revision', 'widths')")  # the ledger takes them
    rows = db.execute("SELECT id, background, subject FROM enrolments WHERE background IN (0, 1)")
    tally = 0
    for number, role, subject in rows.fetchall():
        [sealed] = db.execute("SELECT features FROM enrolments WHERE id = ?", [number]).fetchone()
        label = new.row_label(number, role, subject)
        signature = None
        try:
            features = old.open(sealed, old.row_label(number, role, subject), "a row")
            sealed, signature = new.close(features, label), new.signature(features)
        except Damaged:
            pass  # it stays damaged, and says so until its subject is removed
        db.execute(
            "UPDATE enrolments SET features = ?, spelling = ?, signature = ? WHERE id = ?",
            [sealed, plain_spelling(subject), signature, number],
        )
        tally += new.row_mark(sealed, label)
    return tally
