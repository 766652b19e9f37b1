"""The commands `enroll` and `gallery`."""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import ecgbio
from ecgbio._cli import options as o
from ecgbio._cli.inspect import briefly, problems_of
from ecgbio._cli.output import emit, finish, for_each, say, show_table
from ecgbio._types.errors import EcgbioError, log

if TYPE_CHECKING:
    from ecgbio import Gallery, Recording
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
        raise EcgbioError(
            f"{path}: no such gallery; check the path, or make one with `ecgbio enroll`"
        )
    return path


def extracting_for(gallery: "Gallery") -> Callable[["Recording", str], "Template"]:
    """Return a function that extracts a file's features, and warns of what the gate drops."""
    from ecgbio._gallery.intake import Intake
    from ecgbio._pipeline.pipeline import spec_of

    intake = cache(lambda: Intake(spec_of(gallery.pipeline)))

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
        list[str] | None, Argument(metavar="[FILE]...", help="Their recordings.")
    ] = None,
    data: Annotated[str | None, Option(help="Enrol a whole set, folder or manifest.")] = None,
    background: Annotated[str | None, Option(help="Add other people, to set thresholds.")] = None,
    pipeline: Annotated[str | None, Option(help="For a new gallery; by default embedding.")] = None,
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
    o.load_plugins(plugin)
    target = ecgbio.Gallery(gallery, pipeline, key=o.key_from(key_file))
    flags: dict[str, Any] = {"fs": fs, "lead": lead, "unit": unit}
    own = [
        ecgbio.Entry(file, str(subject), partial(ecgbio.read, file, record=record, **flags))
        for file in files or ()
    ]
    own += ecgbio.entries(data, **flags) if data else []
    others = ecgbio.entries(background, **flags) if background else []
    finish(max(_enroll(target, own, False, as_json), _enroll(target, others, True, as_json)))


def _enroll(
    gallery: "Gallery", listed: list["ecgbio.Entry"], background: bool, as_json: bool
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
            ((entry.subject, features) for entry, features in done), background=background
        )
        # Only now, with everything on disk, is anything acknowledged.
        for entry, _ in done if as_json else ():
            emit(
                True, {"file": entry.key, "subject": entry.subject, "enrolled": not background}, ""
            )
        people = {entry.subject for entry, _ in done}
        who = f"{len(people)} people" if len(people) > 1 else people.pop()
        if not as_json:
            count = f"{len(done)} recording{'s' * (len(done) > 1)}"
            say(f"{'added as background' if background else 'enrolled'}: {who}, {count}")
    return code


def gallery_list(
    gallery: o.GalleryPath, key_file: o.KeyFile = None, as_json: o.Json = False
) -> None:
    """List the enrolled people.

    \b
    Example:
      ecgbio gallery list people.db
    """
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


def gallery_remove(gallery: o.GalleryPath, subject: o.Subject, key_file: o.KeyFile = None) -> None:
    """Erase a person from the file.

    \b
    Example:
      ecgbio gallery remove people.db Ann
    """
    open_gallery(gallery, key_file).remove(subject)
    say(f"removed: {subject}")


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
