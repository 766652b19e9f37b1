"""The commands `enroll` and `gallery`."""

import sys
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import ecgbio
from ecgbio._cli import options as o
from ecgbio._cli.inspect import briefly, problems_of
from ecgbio._cli.output import emit, finish, for_each, say, show_table
from ecgbio._types.errors import EcgbioError, UnusableGallery, UnusableSignal, log

if TYPE_CHECKING:
    from ecgbio import Gallery, Pipeline, Recording
    from ecgbio._gallery.store import Store
    from ecgbio._pipeline.enrolment import Template


def open_gallery(path: Path, key_file: Path | None, plugin: list[Path] | None = None) -> "Gallery":
    o.load_plugins(plugin)
    return ecgbio.Gallery(_existing(path), key=o.key_from(key_file))


def _open_file(path: Path, key_file: Path | None) -> "Store":
    """Open a gallery without its pipeline, whose plugins may be missing."""
    from ecgbio._gallery.store import Store

    return Store(_existing(path), o.key_from(key_file))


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

    if fs is None or not 0 < fs < 1e6:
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


def extracting_for(user: "Gallery | Pipeline") -> Callable[["Recording", str], "Template"]:
    """Return a function that extracts a file's features, and warns of what the gate drops."""
    from ecgbio._gallery.intake import Intake
    from ecgbio._pipeline.pipeline import spec_of

    intake = cache(
        lambda: Intake(spec_of(user.pipeline if isinstance(user, ecgbio.Gallery) else user))
    )

    def features_of(recording: "Recording", file: str) -> "Template":
        def warn(gated: "Recording") -> None:
            for problem in briefly(problems_of(gated)):
                log.warning("%s: %s", file, problem)

        return intake().take(recording.replace(name=file), warn)

    return features_of


def enroll(
    gallery: o.GalleryPath,
    subject: Annotated[
        str | None, Argument(metavar="[SUBJECT]", help="A new or known person.")
    ] = None,
    files: Annotated[
        list[str] | None,
        Argument(metavar="[FILE]...", help="Their recordings, or - for standard input."),
    ] = None,
    data: Annotated[str | None, Option(help="Enrol a whole set, folder or manifest.")] = None,
    background: Annotated[str | None, Option(help="Add other people, to set thresholds.")] = None,
    pipeline: Annotated[str | None, Option(help="For a new gallery; by default embedding.")] = None,
    strict: Annotated[
        bool, Option("--strict", help="Refuse what is probably a mistake, and not only warn.")
    ] = False,
    keep_names: Annotated[
        bool, Option("--keep-names", help="Store each file's name, for `gallery list`.")
    ] = False,
    fs: o.Fs = None,
    lead: o.Lead = None,
    unit: o.Unit = None,
    record: o.Record = None,
    key_file: o.KeyFile = None,
    plugin: o.Plugins = None,
    as_json: o.Json = False,
) -> None:
    """Add recordings to a gallery, which is created if need be.

    \b
    Example:
      ecgbio enroll people.db Ann monday.csv tuesday.csv
    """
    if (subject is not None) != bool(files) or not (files or data or background):
        raise EcgbioError("give a SUBJECT and one or more FILEs, or --data, or --background")
    if record is not None and not files:
        log.warning("--record has no effect on a data set; give its manifest a column `record`")
    o.load_plugins(plugin)
    target = ecgbio.Gallery(gallery, pipeline, key=o.key_from(key_file))
    flags: dict[str, Any] = {"fs": fs, "lead": lead, "unit": unit}
    own = [
        ecgbio.Entry(file, str(subject), partial(read_file, file, record=record, **flags))
        for file in files or ()
    ]
    own += ecgbio.entries(data, **flags) if data else []
    others = ecgbio.entries(background, **flags) if background else []
    enroll_all = partial(_enroll, target, as_json=as_json, strict=strict, keep_names=keep_names)
    finish(max(enroll_all(own, False), enroll_all(others, True)))


def _enroll(
    gallery: "Gallery",
    listed: list["ecgbio.Entry"],
    background: bool,
    as_json: bool,
    **choices: bool,
) -> int:
    gallery.pipeline  # noqa: B018 - a pipeline that cannot be opened is no fault of each file
    waiting, done, features_of = iter(listed), [], extracting_for(gallery)

    def one(file: str) -> int:
        entry = next(waiting)
        done.append((entry, features_of(entry.load(), file)))
        return 0

    code = for_each([entry.key for entry in listed], as_json, one)
    if done:
        gallery.enroll_many(
            ((entry.subject, features) for entry, features in done),
            background=background,
            **choices,
        )
        # Only now, with everything on disk, is anything acknowledged.
        for entry, _ in done if as_json else ():
            emit(
                True, {"file": entry.key, "subject": entry.subject, "enrolled": not background}, ""
            )
        people = {entry.subject for entry, _ in done}
        if len(people) > 1 and not background:
            log.info(
                "to check that each name is one person, run `ecgbio audit --data` on this data"
            )
        who = f"{len(people)} people" if len(people) > 1 else people.pop()
        if not as_json:
            count = f"{len(done)} recording{'s' * (len(done) > 1)}"
            say(f"{'added as background' if background else 'enrolled'}: {who}, {count}")
    return code


def gallery_list(
    gallery: o.GalleryPath,
    subject: Annotated[
        str | None, Argument(metavar="[SUBJECT]", help="List this person's recordings.")
    ] = None,
    key_file: o.KeyFile = None,
    as_json: o.Json = False,
) -> None:
    """List the enrolled people, or one person's recordings.

    \b
    Example:
      ecgbio gallery list people.db
    """
    if subject is not None:
        listed = open_gallery(gallery, key_file).recordings(subject)
        for own in listed if as_json else ():
            emit(True, own, "")
        if not as_json:
            rows = (
                [str(r["number"]), "update" if r["is_update"] else "enrolment", str(r["name"])]
                for r in listed
            )
            show_table(["Recording", "Added by", "File"], rows, subject)
        return
    store = _open_file(gallery, key_file)
    store.warn_if_unprotected()
    counts, background = store.counts()
    for subject, count in counts.items() if as_json else ():
        emit(True, {"subject": subject, "recordings": count}, "")
    if not as_json:
        title = (
            f"{gallery}: pipeline {store.about['spec']['name']}, {len(counts)} enrolled, "
            f"{len(background)} in the background"
        ) + ", encrypted" * store.encrypted
        show_table(["Subject", "Recordings"], ([name, str(n)] for name, n in counts.items()), title)


def gallery_remove(
    gallery: o.GalleryPath,
    subject: o.Subject,
    recording: Annotated[
        int | None, Option(help="Erase only the recording of this number in `gallery list`.")
    ] = None,
    key_file: o.KeyFile = None,
) -> None:
    """Erase a person, or one of their recordings, from the file.

    \b
    Example:
      ecgbio gallery remove people.db Ann
    """
    open_gallery(gallery, key_file).remove(subject, recording=recording)
    say(f"removed: {subject}" + (f", recording {recording}" if recording else ""))


def gallery_upgrade(gallery: o.GalleryPath, key_file: o.KeyFile = None) -> None:
    """Bring an older gallery to the current format, as any enrolment or removal also does.

    Its people, pipeline and scores stay as they are. Older versions of ecgbio cannot open it
    afterwards.

    \b
    Example:
      ecgbio gallery upgrade people.db --key-file secret.txt
    """
    upgraded = _open_file(gallery, key_file).upgrade()
    say(f"upgraded: {gallery}" if upgraded else f"{gallery} already has the current format")
