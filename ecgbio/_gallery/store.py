"""Reading and changing what a gallery's file holds. Every change is one transaction."""

import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ecgbio._data.names import plain_spelling
from ecgbio._gallery import database, doubts
from ecgbio._gallery.access import Access
from ecgbio._gallery.database import FORMAT, get_meta, set_meta
from ecgbio._gallery.ledger import Ledger
from ecgbio._gallery.packing import unpack
from ecgbio._gallery.sealing import Damaged
from ecgbio._pipeline.enrolment import Enrolment
from ecgbio._system import codec
from ecgbio._types.errors import EcgbioError, log

_CLOCK_TICK_S = 2  # the coarsest of any file system


class Store:
    """An existing gallery.

    Attributes:
        path: Its file.
        about: What it was made with; see `provenance.create_gallery`.
        encrypted: Whether it has a key.
    """

    def __init__(self, path: Path, key: str | bytes | None) -> None:
        self.path, self._access = path, Access(path, key)
        self.about, self.encrypted = self._access.about, self._access.encrypted
        self._settled: tuple[object, Ledger] | None = None

    def warn_if_unprotected(self) -> None:
        """Tell the owner of an encrypted gallery of format 1 what it lacks."""
        if self.encrypted and self._access.newest_format == 1:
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
        if self._settled and self._settled[0] == stamp:
            return self._settled[1]
        # A file written just now could be written again without its times changing.
        old_enough = time.time() - status.st_ctime > _CLOCK_TICK_S
        with self._access.open() as gallery:
            self._settled = (stamp, gallery.ledger) if old_enough else None
            return gallery.ledger

    def counts(self) -> tuple[dict[str, int], dict[str, int]]:
        """Return how many recordings each enrolled person has, and each background person."""
        counts: tuple[dict[str, int], dict[str, int]] = {}, {}
        with self._access.open() as gallery:
            for background, subject, *_ in gallery.rows():
                counts[background][subject] = counts[background].get(subject, 0) + 1
        return counts

    def load(self) -> tuple[str, Enrolment | None, Enrolment | None]:
        """Return the revision, the enrolled people and the background, as of one moment."""
        with self._access.open() as gallery:
            opened = (
                (background, name, gallery.seal.open(data, label, f"the stored data of {name!r}"))
                for background, name, label, data in gallery.rows()
            )
            return gallery.ledger.revision, *unpack(opened)

    def held_file(self, checksum: str) -> bytes:
        """Return a file of the pipeline that the gallery holds."""
        with self._access.open() as gallery:
            query = "SELECT content FROM files WHERE checksum = ?"
            row = gallery.db.execute(query, [checksum]).fetchone()
            return gallery.seal.open(row and row[0], f"file {checksum}", "its copy of the weights")

    def add(
        self,
        records: Sequence[tuple[str, bytes]],
        background: bool,
        widths: list[int],
        leads: Iterable[str],
        files: list[dict[str, Any]],
    ) -> list[str]:
        """Add packed recordings, and return warnings about their names and content.

        Args:
            records: Pairs of subject and packed features.
            background: Whether they are of background people.
            widths: The number of features of each extractor.
            leads: The usual names of their leads.
            files: What the pipeline's parameters name, to be recorded if nothing is yet.
        """
        with self._access.open(write=True) as gallery:
            self._access.upgrade(gallery)
            db, seal, ledger = gallery.db, gallery.seal, gallery.ledger
            if ledger.widths not in (None, widths):
                raise EcgbioError(
                    f"{self.path} holds rows of {ledger.widths} features, and these have {widths}; "
                    "use recordings of the same rate, or a spec with `resample`"
                )
            [first] = db.execute("SELECT coalesce(max(id), 0) + 1 FROM enrolments").fetchone()
            for number, (subject, features) in enumerate(records, first):
                label = seal.row_label(number, int(background), subject)
                sealed = seal.close(features, label)
                ledger.tally += seal.row_mark(sealed, label)
                hints = plain_spelling(subject), seal.signature(features)
                db.execute(
                    "INSERT INTO enrolments VALUES (?, ?, ?, ?, ?, ?)",
                    [number, int(background), subject, sealed, *hints],
                )
            ledger.widths, ledger.leads = widths, sorted({*ledger.leads, *leads})
            ledger.files = files if ledger.files is None else ledger.files
            gallery.record_change()
            return doubts.about_rows(db, first)

    def count_people(self, enough: int) -> list[int]:
        """Count the enrolled people and the background people, each as far as `enough`."""
        people = "SELECT DISTINCT subject FROM enrolments WHERE background = ? LIMIT ?"
        with self._access.open() as gallery:
            return [len(gallery.db.execute(people, [side, enough]).fetchall()) for side in (0, 1)]

    def remove(self, subject: str) -> bool:
        """Erase a person, and tell whether there was one."""
        with self._access.open(write=True) as gallery:
            db, seal = gallery.db, gallery.seal
            # Every row is checked, or one of theirs could be hidden now and put back later.
            marks = [seal.row_mark(d, label) for _, n, label, d in gallery.rows() if n == subject]
            if marks:
                delete = "DELETE FROM enrolments WHERE background IN (0, 1) AND subject = ?"
                db.execute(delete, [subject])
                gallery.ledger.tally -= sum(marks)
                if not db.execute("SELECT 1 FROM enrolments WHERE background = 0").fetchone():
                    gallery.ledger.leads = []
                self._access.upgrade(gallery)
                gallery.record_change()
                set_meta(db, rewrite_due=1)
            due = get_meta(db, "rewrite_due", required=False)
        if due:
            self._rewrite()
        return bool(marks)

    def _rewrite(self) -> None:
        """Rebuild the file, since SQLite can leave copies of a row in the unused part of a page."""
        try:
            with self._access.database.connection(write=True) as db:
                db.execute("PRAGMA temp_store = MEMORY")
                db.execute("VACUUM")
                db.execute("DELETE FROM meta WHERE name = 'rewrite_due'")
        except EcgbioError as error:
            raise EcgbioError(f"{error}. Traces may remain until `remove` is run again") from error

    def upgrade(self) -> bool:
        """Bring the file to the current format, and tell whether it had an older one."""
        if self._access.newest_format == FORMAT:
            return False
        with self._access.open(write=True) as gallery:
            self._access.upgrade(gallery)
        return True

    def recall(self, name: str, revision: str) -> Any:
        """Return what `remember` stored for this revision, or None."""
        with self._access.open() as gallery:
            row = gallery.db.execute("SELECT value FROM derived WHERE name = ?", [name]).fetchone()
        with suppress(Damaged):
            return row and codec.loads(gallery.seal.open(row[0], name + revision, name))
        return None

    def remember(self, name: str, revision: str, value: Any) -> None:
        """Store something computed from the enrolments, if possible. Any change deletes it."""
        with suppress(EcgbioError, codec.Unstorable, OverflowError):
            data = codec.dumps(value)
            with self._access.open(write=True, wait_s=1) as gallery:
                if gallery.ledger.revision == revision:
                    sealed = gallery.seal.close(data, name + revision)
                    insert = "INSERT OR REPLACE INTO derived VALUES (?, ?)"
                    gallery.db.execute(insert, [name, sealed])
