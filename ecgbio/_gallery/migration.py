"""Turning a gallery of format 1 into format 2, inside the caller's transaction."""

import sqlite3

from ecgbio._data.names import plain_spelling
from ecgbio._gallery.database import ADDED_IN_FORMAT_2
from ecgbio._gallery.sealing import Damaged, Seal


def reseal_rows(db: sqlite3.Connection, old: Seal, new: Seal) -> int:
    """Add the new tables and columns, seal every row again, and return the rows' tally."""
    for statement in ADDED_IN_FORMAT_2:
        db.execute(statement)
    db.execute("DELETE FROM meta WHERE name IN ('revision', 'widths')")  # the ledger takes them
    rows = db.execute("SELECT id, background, subject FROM enrolments WHERE background IN (0, 1)")
    tally = 0
    for number, background, subject in rows.fetchall():
        [sealed] = db.execute("SELECT features FROM enrolments WHERE id = ?", [number]).fetchone()
        label, signature = new.row_label(number, background, subject), None
        try:
            features = old.open(sealed, old.row_label(number, background, subject), "a row")
            sealed, signature = new.close(features, label), new.signature(features)
        except Damaged:
            pass  # it stays damaged, and says so until its subject is removed
        db.execute(
            "UPDATE enrolments SET features = ?, spelling = ?, signature = ? WHERE id = ?",
            [sealed, plain_spelling(subject), signature, number],
        )
        tally += new.row_mark(sealed, label)
    return tally
