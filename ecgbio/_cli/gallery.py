"""The commands `enroll` and `gallery`."""

import sys
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import ecgbio
from ecgbio._cli import options
from ecgbio._cli.inspect import briefly, problems_of
from ecgbio._cli.output import attempt, finish, say, say_json, show_table
from ecgbio._report.tables import Table
from ecgbio._types.errors import EcgbioError, UnusableGallery, UnusableSignal, log

if TYPE_CHECKING:
    from ecgbio import Entry, Gallery, Pipeline, Recording
    from ecgbio._gallery.store import Store
    from ecgbio._pipeline.enrolment import Template

_MAX_FS = 1e6


def open_gallery(path: Path, key_file: Path | None, plugin: list[Path] | None = None) -> "Gallery":
    options.load_plugins(plugin)
    return ecgbio.Gallery(_existing(path), key=options.key_from(key_file))


def _open_file(path: Path, key_file: Path | None) -> "Store":
    """Open a gallery without its pipeline, whose plugins may be missing."""
    from ecgbio._gallery.store import Store

    return Store(_existing(path), options.key_from(key_file))


def _existing(path: Path) -> Path:
    if not path.exists():
        raise UnusableGallery(
            f"{path}: no such gallery; check the path, or make one with `ecgbio enroll`"
        )
    return path


def lines_of_stdin(
    fs: float | None, lead: str | None, unit: str | None, record: int | None
) -> Iterator["Recording"]:
    """Return the samples on standard input, one a line, in short chunks."""
    from ecgbio._data.reading import read_lines

    if fs is None or not 0 < fs < _MAX_FS:
        raise EcgbioError("samples on standard input need their rate in Hz; give --fs")
    if record not in (None, 1):
        raise EcgbioError(f"standard input is one recording, so it has no --record {record}")
    if lead not in (None, "1"):
        log.warning("--lead %s has no effect on standard input, which has one signal", lead)
    return read_lines(sys.stdin.buffer, fs, unit)


def read_file(
    file: str, fs: float | None, lead: str | None, unit: str | None, record: int | None
) -> "Recording":
    """Read a file, or all of standard input if it is `-`."""
    if file != "-":
        return ecgbio.read(file, fs=fs, lead=lead, unit=unit, record=record)
    import numpy as np

    if not (chunks := list(lines_of_stdin(fs, lead, unit, record))):
        raise UnusableSignal("standard input holds no samples")
    return chunks[0].replace(signals=np.concatenate([chunk.signal for chunk in chunks]))


def extracting_for(target: "Gallery | Pipeline") -> Callable[["Recording", str], "Template"]:
    """Return a function that extracts a file's features, and warns of what the gate drops."""
    from ecgbio._gallery.intake import Intake
    from ecgbio._pipeline.pipeline import spec_of

    @cache
    def intake() -> Intake:
        pipeline = target.pipeline if isinstance(target, ecgbio.Gallery) else target
        return Intake(spec_of(pipeline))

    def features_of(recording: "Recording", file: str) -> "Template":
        def warn(gated: "Recording") -> None:
            for problem in briefly(problems_of(gated)):
                log.warning("%s: %s", file, problem)

        return intake().take(recording.replace(name=file), warn)

    return features_of


def enroll(
    gallery: options.GalleryPath,
    subject: Annotated[
        str | None, Argument(metavar="[SUBJECT]", help="A new or known person.")
    ] = None,
    files: Annotated[
        list[str] | None,
        Argument(metavar="[FILE]...", help="Their recordings, or - for standard input."),
    ] = None,
    *,
    data: Annotated[str | None, Option(help="Enrol a whole set, folder or manifest.")] = None,
    background: Annotated[str | None, Option(help="Add other people, to set thresholds.")] = None,
    pipeline: Annotated[str | None, Option(help="For a new gallery; by default embedding.")] = None,
    strict: Annotated[
        bool, Option("--strict", help="Refuse what is probably a mistake, and not only warn.")
    ] = False,
    keep_names: Annotated[
        bool, Option("--keep-names", help="Store each file's name, for `gallery list`.")
    ] = False,
    fs: options.Fs = None,
    lead: options.Lead = None,
    unit: options.Unit = None,
    record: options.Record = None,
    key_file: options.KeyFile = None,
    plugin: options.Plugins = None,
    as_json: options.Json = False,
) -> None:
    """Add recordings to a gallery, which is created if need be.

    \b
    Example:
      ecgbio enroll people.db Ann monday.csv tuesday.csv
    """
    has_subject, has_files = subject is not None, bool(files)
    if has_subject != has_files or not (files or data or background):
        raise EcgbioError("give a SUBJECT and one or more FILEs, or --data, or --background")
    if record is not None and not files:
        log.warning("--record has no effect on a data set; give its manifest a column `record`")
    options.load_plugins(plugin)
    opened = ecgbio.Gallery(gallery, pipeline, key=options.key_from(key_file))
    entries = [
        ecgbio.Entry(file, str(subject), partial(read_file, file, fs, lead, unit, record))
        for file in files or ()
    ]
    if data:
        entries += ecgbio.entries(data, fs=fs, lead=lead, unit=unit)
    others = ecgbio.entries(background, fs=fs, lead=lead, unit=unit) if background else []
    enroll_all = partial(_enroll, opened, strict=strict, keep_names=keep_names, as_json=as_json)
    code = enroll_all(entries, background=False)
    background_code = enroll_all(others, background=True)
    finish(max(code, background_code))


def _enroll(
    gallery: "Gallery",
    entries: list["Entry"],
    *,
    background: bool,
    strict: bool,
    keep_names: bool,
    as_json: bool,
) -> int:
    """Store the entries that are usable, report the others, and return the highest exit code."""
    gallery.pipeline  # noqa: B018 - a pipeline that cannot be opened is no fault of each file
    features_of = extracting_for(gallery)
    usable: list[tuple[Entry, Template]] = []

    def extract(entry: "Entry") -> int:
        usable.append((entry, features_of(entry.load(), entry.key)))
        return 0

    codes = [attempt(entry.key, partial(extract, entry), as_json=as_json) for entry in entries]
    if usable:
        gallery.enroll_many(
            ((entry.subject, features) for entry, features in usable),
            background=background,
            strict=strict,
            keep_names=keep_names,
        )
        # Only now, with everything on disk, is anything acknowledged.
        _acknowledge([entry for entry, _ in usable], background=background, as_json=as_json)
    return max(codes, default=0)


def _acknowledge(stored: list["Entry"], *, background: bool, as_json: bool) -> None:
    if as_json:
        for entry in stored:
            say_json({"file": entry.key, "subject": entry.subject, "enrolled": not background})
    people = {entry.subject for entry in stored}
    if len(people) > 1 and not background:
        log.info("to check that each name is one person, run `ecgbio audit --data` on this data")
    if not as_json:
        action = "added as background" if background else "enrolled"
        who = f"{len(people)} people" if len(people) > 1 else stored[0].subject
        noun = "recordings" if len(stored) > 1 else "recording"
        say(f"{action}: {who}, {len(stored)} {noun}")


def gallery_list(
    gallery: options.GalleryPath,
    subject: Annotated[
        str | None, Argument(metavar="[SUBJECT]", help="List this person's recordings.")
    ] = None,
    *,
    key_file: options.KeyFile = None,
    as_json: options.Json = False,
) -> None:
    """List the enrolled people, or one person's recordings.

    \b
    Example:
      ecgbio gallery list people.db
    """
    if subject is None:
        _list_people(gallery, key_file, as_json=as_json)
    else:
        _list_recordings(open_gallery(gallery, key_file), subject, as_json=as_json)


def _list_people(path: Path, key_file: Path | None, *, as_json: bool) -> None:
    store = _open_file(path, key_file)
    store.warn_if_unprotected()
    counts, background = store.counts()
    if as_json:
        for subject, count in counts.items():
            say_json({"subject": subject, "recordings": count})
        return
    title = (
        f"{path}: pipeline {store.about['spec']['name']}, {len(counts)} enrolled, "
        f"{len(background)} in the background"
    )
    if store.encrypted:
        title += ", encrypted"
    rows = [[subject, str(count)] for subject, count in counts.items()]
    show_table(Table(title, ["Subject", "Recordings"], rows))


def _list_recordings(gallery: "Gallery", subject: str, *, as_json: bool) -> None:
    recordings = gallery.recordings(subject)
    if as_json:
        for recording in recordings:
            say_json(recording)
        return
    rows = []
    for recording in recordings:
        added_by = "update" if recording["is_update"] else "enrolment"
        rows.append([str(recording["number"]), added_by, str(recording["name"])])
    show_table(Table(subject, ["Recording", "Added by", "File"], rows))


def gallery_remove(
    gallery: options.GalleryPath,
    subject: options.Subject,
    recording: Annotated[
        int | None, Option(help="Erase only the recording of this number in `gallery list`.")
    ] = None,
    key_file: options.KeyFile = None,
) -> None:
    """Erase a person, or one of their recordings, from the file.

    \b
    Example:
      ecgbio gallery remove people.db Ann
    """
    open_gallery(gallery, key_file).remove(subject, recording=recording)
    removed = f"{subject}, recording {recording}" if recording else subject
    say(f"removed: {removed}")


def gallery_upgrade(gallery: options.GalleryPath, key_file: options.KeyFile = None) -> None:
    """Bring an older gallery to the current format, as any enrolment or removal also does.

    Its people, pipeline and scores stay as they are. Older versions of ecgbio cannot open it
    afterwards.

    \b
    Example:
      ecgbio gallery upgrade people.db --key-file secret.txt
    """
    upgraded = _open_file(gallery, key_file).upgrade()
    say(f"upgraded: {gallery}" if upgraded else f"{gallery} already has the current format")
