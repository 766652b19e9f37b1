"""A gallery's file, tied to the one pipeline whose features it holds."""

from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from ecgbio._gallery import provenance
from ecgbio._gallery.intake import Intake
from ecgbio._gallery.ledger import Ledger
from ecgbio._gallery.matcher import Matcher
from ecgbio._gallery.named_files import NamedFile, named_files, require_unchanged
from ecgbio._gallery.store import Store
from ecgbio._gallery.thresholds import Thresholds
from ecgbio._pipeline.parser import DEFAULT_PIPELINE, load_spec
from ecgbio._pipeline.spec import Spec
from ecgbio._types.errors import EcgbioError, UnusableGallery


class Fit(NamedTuple):
    """A gallery's pipeline fitted on its people, and the thresholds that they give."""

    matcher: Matcher
    thresholds: Thresholds


class Binding:
    """Opens or creates the file, settles which pipeline it has, and keeps that pipeline fitted.

    Args:
        path: The file, which need not exist yet.
        key: The user's secret, if any.
        asked: The pipeline that the user named, if any.

    Attributes:
        keeps_earlier_pipeline: Whether the published pipeline that was asked for has changed since
            the gallery was made with it.
    """

    def __init__(self, path: Path, key: str | bytes | None, asked: Spec | None) -> None:
        self.path, self._key, self._asked = path, key, asked
        self.keeps_earlier_pipeline = False
        self._files_at_start: list[NamedFile] = []
        self._fit: Fit | None = None
        self._opened: Store | None = None
        self._stored_spec: Spec | None = None
        if path.exists():
            self._open()  # a bad file or key is reported at once

    @property
    def exists(self) -> bool:
        """Whether the file has been created."""
        return self._opened is not None or self.path.exists()

    @property
    def store(self) -> Store:
        """The file, which must exist by now."""
        return self._opened or self._open()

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

    def fitted(self) -> Fit:
        """Return the fit and the thresholds of the people as they are now."""
        ledger, spec = self.store.ledger(), self.intake.spec
        self._require_same_files(ledger)
        if self._fit is None or not self._fit.matcher.catch_up(ledger):
            self.forget_fit()  # this frees a large gallery before it is loaded again
            matcher = Matcher(spec, self.store)
            self._fit = Fit(matcher, Thresholds(matcher))
        return self._fit

    def forget_fit(self) -> None:
        """Drop the people from memory."""
        self._fit = None

    def prepare_to_enrol(self) -> list[NamedFile]:
        """Create the file if need be, and return the files that the pipeline's parameters name."""
        spec = self.intake.spec
        # A file that changed while features were extracted is a stage's output, not its weights.
        files = [file for file in named_files(spec) if file in self._files_at_start]
        if not self.exists:
            provenance.create_gallery(self.path, self._key, spec, files)
        self._require_same_files(self.store.ledger())
        if self._stored_spec and spec is not self._stored_spec:  # the file is new
            if self.keeps_earlier_pipeline:
                raise UnusableGallery(f"{self.path} was created meanwhile; open it again")
            if spec.training:  # from now on, its folder may be moved
                self.intake = Intake(self._stored_spec)
        return files

    def _open(self) -> Store:
        store = Store(self.path, self._key)
        store.warn_if_unprotected()
        if self._asked:
            self._stored_spec = provenance.reopen_spec(store)
            self._require_same_pipeline(self._asked, self._stored_spec, store)
        self._opened = store
        return store

    def _require_same_pipeline(self, asked: Spec, stored: Spec, store: Store) -> None:
        as_then = provenance.as_when_made(asked, store.about)
        if provenance.portable_identity(as_then) == provenance.portable_identity(stored):
            return
        both_published = provenance.was_published(store.about) and provenance.is_published(asked)
        if asked.name != stored.name or not both_published:
            raise EcgbioError(
                f"{self.path} was made with the pipeline {stored.name}, and {asked.name} as "
                "given differs from it; leave out --pipeline, or use a new gallery"
            )
        self.keeps_earlier_pipeline = True

    def _require_same_files(self, ledger: Ledger) -> None:
        for file in provenance.recorded_files(ledger):
            if not file.held:
                require_unchanged(file, self.path)
