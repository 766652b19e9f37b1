"""A gallery's file and its pipeline, kept in step: creating, adding, and the current fit."""

from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

from ecgbio._evaluation.metrics import strangers_needed
from ecgbio._gallery import provenance
from ecgbio._gallery.intake import Intake, Taken
from ecgbio._gallery.ledger import Ledger
from ecgbio._gallery.matcher import Matcher
from ecgbio._gallery.named_files import NamedFile, named_files, require_unchanged
from ecgbio._gallery.packing import pack
from ecgbio._gallery.published import is_published, was_published
from ecgbio._gallery.store import Store
from ecgbio._gallery.thresholds import Thresholds, learns_from_background
from ecgbio._pipeline.enrolment import check_widths
from ecgbio._pipeline.parser import DEFAULT_PIPELINE, load_spec
from ecgbio._pipeline.spec import Spec
from ecgbio._types.errors import EcgbioError, log

_USUAL_RATE = 0.01


class Holding:
    """The state behind a `Gallery`. The file need not exist until something is added.

    Attributes:
        path: The file.
        keeps_earlier_pipeline: Whether the pipeline that was asked for has changed since the
            gallery was made with it.
    """

    def __init__(self, path: Path, key: str | bytes | None, asked: Spec | None) -> None:
        self.path, self._key, self._asked = path, key, asked
        self.keeps_earlier_pipeline = False
        self._files_at_start: list[NamedFile] = []
        self._fit: tuple[Matcher, Thresholds] | None = None
        self._store: Store | None = None
        self._stored_spec: Spec | None = None
        if path.exists():
            self._open()  # a bad file or key is reported at once

    @property
    def store(self) -> Store:
        """The file, which must exist by now."""
        return self._store or self._open()

    def _open(self) -> Store:
        store = Store(self.path, self._key)
        store.warn_if_unprotected()
        if self._asked:
            self._stored_spec = provenance.reopen_spec(store)
            self._require_same_pipeline(self._asked, self._stored_spec, store)
        self._store = store
        return store

    def _require_same_pipeline(self, asked: Spec, own: Spec, store: Store) -> None:
        if provenance.portable_identity(asked) == provenance.portable_identity(own):
            return
        if asked.name != own.name or not (was_published(store.about) and is_published(asked)):
            raise EcgbioError(
                f"{self.path} was made with the pipeline {own.name}, and {asked.name} as "
                "given differs from it; leave out --pipeline, or use a new gallery"
            )
        self.keeps_earlier_pipeline = True

    @cached_property
    def intake(self) -> Intake:
        """What makes templates: by the gallery's pipeline, or by the one that it will have."""
        if self.path.exists():
            store = self.store
            spec = self._stored_spec or provenance.reopen_spec(store)
        else:
            spec = self._asked = self._asked or load_spec(DEFAULT_PIPELINE)
            provenance.require_storable(spec)
        self._files_at_start = named_files(spec)
        return Intake(spec)

    def add(self, recordings: Iterable[tuple[str, Taken]], background: bool) -> None:
        """Store pairs of subject and template in one transaction, making the file if need be."""
        spec, records, widths = self.intake.spec, [], set()
        leads: dict[str, str] = {}
        for subject, taken in recordings:
            widths.add(tuple(features.values.shape[1] for features in taken))
            leads.setdefault(taken.lead, taken.source)
            records.append((subject, pack(taken)))
        if not records:
            raise EcgbioError("there is nothing to enrol; give at least one recording")
        for column in zip(*widths, strict=True):
            check_widths(set(column))
        leads.pop("", None)

        # A file that changed while features were extracted is a stage's output, not its weights.
        files = [file for file in named_files(spec) if file in self._files_at_start]
        if self._store is None and not self.path.exists():
            provenance.create_gallery(self.path, self._key, spec, files)
        self._require_same_files(self.store.ledger())
        if self._stored_spec and spec is not self._stored_spec:  # the file is new
            if self.keeps_earlier_pipeline:
                raise EcgbioError(f"{self.path} was created meanwhile; open it again")
            if spec.training:  # from now on, its folder may be moved
                self.intake = Intake(self._stored_spec)
        known = self.store.ledger().leads or list(leads)[:1]
        for lead, source in leads.items():
            _warn_of_other_lead(lead, source, known)
        recorded = [] if background else list(leads), [vars(file) for file in files]
        for warning in self.store.add(records, background, list(widths.pop()), *recorded):
            log.warning("%s: %s", self.path, warning)
        if background:
            self._warn_of_idle_background(spec)

    def remove(self, subject: str) -> bool:
        """Erase a person, also from this process's fit, and tell whether there was one."""
        self._fit = None
        return self.store.remove(subject)

    def fitted(self) -> tuple[Matcher, Thresholds]:
        """Return the fit and the thresholds of the people as they are now."""
        ledger, spec = self.store.ledger(), self.intake.spec
        self._require_same_files(ledger)
        if self._fit is None or self._fit[0].revision != ledger.revision:
            self._fit = None  # free a large gallery before loading it again
            matcher = Matcher(spec, self.store)
            self._fit = matcher, Thresholds(matcher)
        return self._fit

    def _require_same_files(self, ledger: Ledger) -> None:
        for file in provenance.recorded_files(ledger):
            if not file.held:
                require_unchanged(file, self.path)

    def warn_of_other_lead(self, lead: str, source: str) -> None:
        """Warn if a probe's lead is known, and nobody was enrolled from it."""
        if lead:
            _warn_of_other_lead(lead, source, self.store.ledger().leads)

    def _warn_of_idle_background(self, spec: Spec) -> None:
        fuses_scores = any(step.kind == "fuser" for step in spec.steps())
        if learns_from_background(spec) or (fuses_scores and not spec.root.joins_features):
            return
        enrolled, others = self.store.count_people(strangers_needed(_USUAL_RATE, 1))
        if others < (needed := strangers_needed(_USUAL_RATE, max(enrolled, 1))):
            log.warning(
                "%s: the background has no effect yet. %s does not learn from it, and a threshold "
                "for a false match rate of 1%% takes %d people, where it has %d; add more to it",
                self.path,
                spec.name,
                needed,
                others,
            )


def _warn_of_other_lead(lead: str, source: str, enrolled: list[str]) -> None:
    if enrolled and lead not in enrolled:
        log.warning(
            "%s is of lead %s, but the gallery was enrolled from lead %s. A heart looks different "
            "in each lead, so they will rarely match; choose the same lead with --lead",
            source or "this recording",
            lead,
            " and ".join(enrolled),
        )
