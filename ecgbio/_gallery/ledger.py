"""The one sealed record that vouches for the rest of a gallery.

Each row is sealed with its number, its subject and its role, which stops changes to a
row. The ledger stops changes to the set of rows: it holds the sum of a keyed hash of each. An
enrolment adds to that sum without reading any other row. This is the additive multiset hash of
Clarke, Devadas, van Dijk, Gassend and Suh.
"""

import hashlib
import json
import os
import sqlite3
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ecgbio._gallery.database import get_meta, set_meta
from ecgbio._gallery.seal import Damaged, Seal


def new_revision() -> str:
    return os.urandom(16).hex()


class Update(NamedTuple):
    """An accepted probe that was added to a person.

    Attributes:
        subject: The person's name.
        number: The number of the new row.
        mark: The mark of the new row.
        dropped: The place, among the person's recordings, of the one that it replaced, if any.
    """

    subject: str
    number: int
    mark: int
    dropped: int | None


@dataclass
class Ledger:
    """What a gallery knows about its rows as a whole.

    Attributes:
        revision: A token that changes whenever the people do, except by an update. Derived data is
            sealed with it.
        tally: The sum of the rows' marks; see `Seal.row_mark`.
        widths: The number of features of each extractor, once somebody is enrolled.
        leads: The usual names of the leads that people were enrolled from, where known.
        files: The files that the pipeline's parameters name. Format 1 did not record them.
        n_recordings: How many rows there are. Formats before 3 did not count them.
        n_updates: How many accepted probes were added in this revision.
        updates: The last few of them, so that a reader can catch up without loading everybody.
    """

    revision: str = field(default_factory=new_revision)
    tally: int = 0
    widths: list[int] | None = None
    leads: list[str] = field(default_factory=list)
    files: list[dict[str, Any]] | None = None
    n_recordings: int = 0
    n_updates: int = 0
    updates: list[Update] = field(default_factory=list)

    def require_tally(self, tally: int) -> None:
        """Raise `Damaged` unless the rows that were read add up to what the ledger holds."""
        if tally != self.tally:
            raise Damaged("its recordings were added to, deleted or altered without its key")


def read_ledger(db: sqlite3.Connection, seal: Seal, about: str) -> Ledger:
    """Open the ledger. It opens only beside the description that it was written with."""
    if seal.file_format == 1:
        widths = get_meta(db, "widths", required=False)
        return Ledger(get_meta(db, "revision").hex(), widths=widths and json.loads(widths))
    opened = seal.open(get_meta(db, "ledger"), _label(about), "its description")
    ledger = Ledger(**json.loads(opened))
    ledger.updates = [Update(*values) for values in ledger.updates]  # JSON holds them as lists
    return ledger


def write_ledger(db: sqlite3.Connection, seal: Seal, about: str, ledger: Ledger) -> None:
    set_meta(db, ledger=seal.close(json.dumps(vars(ledger)).encode(), _label(about)))


def _label(about: str) -> str:
    return f"ledger {hashlib.sha256(about.encode()).hexdigest()}"
