"""inspect, enroll, verify, identify, monitor and gallery."""

import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import ecgbio
from ecgbio._cli import options as o
from ecgbio._cli.output import REJECTED, UNUSABLE, emit, finish, for_each, say, show_table
from ecgbio._errors import EcgbioError, UnusableSignal, log

if TYPE_CHECKING:
    from ecgbio import Decision, Gallery, Recording

_MAX_PLOTS = 20
_PROBLEMS_SHOWN = 8


def _problems(gated: "Recording") -> list[str]:
    return [f"dropped {start:.2f} to {end:.2f} s: {why}" for start, end, why in gated.dropped]


def _briefly(problems: list[str]) -> list[str]:
    more = len(problems) - _PROBLEMS_SHOWN
    return problems[:_PROBLEMS_SHOWN] + [f"and {more} more stretches"] * (more > 0)


def inspect(
    files: o.Files,
    plot: Annotated[
        Path | None, Option(metavar="PNG", help="Draw the signal and its beats.")
    ] = None,
    fs: o.Fs = None,
    lead: o.Lead = None,
    unit: o.Unit = None,
    record: o.Record = None,
    plugin: o.Plugins = None,
    as_json: o.Json = False,
) -> None:
    """Say what recordings hold, and whether they are usable."""
    from ecgbio._spec.parser import DEFAULT_GATE
    from ecgbio._spec.steps import make_step

    if plot and len(files) > _MAX_PLOTS:
        raise EcgbioError(f"--plot draws at most {_MAX_PLOTS} files, not {len(files)}")
    o.load_plugins(plugin)
    gate = make_step("preprocessor", DEFAULT_GATE, {}).build()
    drawn: list[tuple[Recording, Recording | str]] = []

    def one(file: str) -> int:
        recording = ecgbio.read(file, fs=fs, lead=lead, unit=unit, record=record)
        try:
            gated = gate.process(recording)
            problems, beats = _problems(gated), gated.peaks_s.round(4).tolist()
        except UnusableSignal as error:
            gated, problems, beats = str(error), [str(error)], []
        usable = not isinstance(gated, str)
        drawn.extend([(recording, gated)] if plot else [])
        name = recording.leads[0] or None
        facts = {
            "fs": recording.fs,
            "seconds": recording.seconds,
            "lead": name,
            "unit": recording.unit,
        }
        summary = (
            f"{file}: {'usable' if usable else 'UNUSABLE'}; {recording.seconds:.1f} s at "
            f"{recording.fs:g} Hz, lead {name or 'unnamed'}, unit {recording.unit or 'unknown'}, "
            f"{len(beats)} beats"
        )
        data = {"file": file, **facts, "usable": usable, "problems": problems, "beats": beats}
        emit(as_json, data, "\n  ".join([summary, *_briefly(problems)]))
        return 0 if usable else UNUSABLE

    code = for_each(files, as_json, one)
    if plot and drawn:
        from ecgbio._report.plots import plot_inspections

        plot.parent.mkdir(parents=True, exist_ok=True)
        plot_inspections(drawn, plot)
    finish(code)


def _open(path: Path, key_file: Path | None, plugin: list[Path] | None = None) -> "Gallery":
    o.load_plugins(plugin)
    if not path.exists():
        raise EcgbioError(
            f"{path}: no such gallery; check the path, or make one with `ecgbio enroll`"
        )
    return ecgbio.Gallery(path, key=o.key_from(key_file))


def _read_for(gallery: "Gallery", file: str, **flags: Any) -> "Recording":
    """Read a file, and warn about the stretches that the gallery's pipeline will drop."""
    recording = ecgbio.read(file, **flags)
    if gate := gallery.pipeline._spec.gate:
        for problem in _briefly(_problems(gate.build().process(recording))):
            log.warning("%s: %s", file, problem)
    return recording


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
    """Add recordings to a gallery, which is created if need be."""
    if (subject is not None) != bool(files) or not (files or data or background):
        raise EcgbioError("give a SUBJECT and one or more FILEs, or --data, or --background")
    o.load_plugins(plugin)
    target = ecgbio.Gallery(gallery, pipeline, key=o.key_from(key_file))
    flags: dict[str, Any] = {"fs": fs, "lead": lead, "unit": unit}
    own = [
        ecgbio.Entry(file, str(subject), partial(_read_for, target, file, record=record, **flags))
        for file in files or ()
    ]
    own += ecgbio.entries(data, **flags) if data else []
    others = ecgbio.entries(background, **flags) if background else []
    finish(max(_enroll(target, own, False, as_json), _enroll(target, others, True, as_json)))


def _enroll(
    gallery: "Gallery", listed: list["ecgbio.Entry"], background: bool, as_json: bool
) -> int:
    pipeline, waiting, done = gallery.pipeline, iter(listed), []

    def one(file: str) -> int:
        entry = next(waiting)
        done.append((entry, pipeline.extract(entry.load())))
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


def _against(decision: "Decision") -> str:
    return f"score {decision.score:.4g}, threshold {decision.threshold:.4g}"


def _verdict(file: str, decision: "Decision") -> dict[str, Any]:
    keys = ("subject", "accepted", "score", "threshold")
    return {"file": file, **{key: getattr(decision, key) for key in keys}}


def verify(
    gallery: o.GalleryPath,
    subject: o.Subject,
    files: o.Files,
    fmr: o.Fmr = 0.01,
    personal: o.Personal = False,
    threshold: o.Threshold = None,
    fs: o.Fs = None,
    lead: o.Lead = None,
    unit: o.Unit = None,
    record: o.Record = None,
    key_file: o.KeyFile = None,
    plugin: o.Plugins = None,
    as_json: o.Json = False,
) -> None:
    """Decide whether recordings are one person's."""
    opened = _open(gallery, key_file, plugin)

    def one(file: str) -> int:
        recording = _read_for(opened, file, fs=fs, lead=lead, unit=unit, record=record)
        found = opened.verify(subject, recording, fmr=fmr, personal=personal, threshold=threshold)
        emit(
            as_json,
            _verdict(file, found),
            f"{file}: {found.status} as {subject} ({_against(found)})",
        )
        return 0 if found.accepted else REJECTED

    finish(for_each(files, as_json, one))


def identify(
    gallery: o.GalleryPath,
    files: o.Files,
    top: Annotated[int, Option(min=1, help="How many candidates to list.")] = 5,
    fpir: Annotated[
        float | None,
        Option(help="The share of strangers that may match anybody; by default 0.05 at most."),
    ] = None,
    threshold: o.Threshold = None,
    fs: o.Fs = None,
    lead: o.Lead = None,
    unit: o.Unit = None,
    record: o.Record = None,
    key_file: o.KeyFile = None,
    plugin: o.Plugins = None,
    as_json: o.Json = False,
) -> None:
    """Find whose recordings are, if anybody's."""
    opened = _open(gallery, key_file, plugin)

    def one(file: str) -> int:
        recording = _read_for(opened, file, fs=fs, lead=lead, unit=unit, record=record)
        found = opened.identify(recording, top=top, fpir=fpir, threshold=threshold)
        candidates = [{"subject": name, "score": score} for name, score in found.candidates]
        lines = [f"{file}: {found.subject or 'nobody'} ({_against(found)})"]
        lines += [f"  {score:8.4g}  {name}" for name, score in found.candidates]
        emit(as_json, _verdict(file, found) | {"candidates": candidates}, "\n".join(lines))
        return 0 if found.accepted else REJECTED

    finish(for_each(files, as_json, one))


def monitor(
    gallery: o.GalleryPath,
    subject: o.Subject,
    file: Annotated[
        str,
        Argument(
            metavar="FILE|-", help="A recording, or - for one sample a line on standard input."
        ),
    ],
    fmr: o.Fmr = 0.01,
    personal: o.Personal = False,
    threshold: o.Threshold = None,
    fs: o.Fs = None,
    lead: o.Lead = None,
    unit: o.Unit = None,
    record: o.Record = None,
    key_file: o.KeyFile = None,
    plugin: o.Plugins = None,
    as_json: o.Json = False,
) -> None:
    """Keep verifying a person, every two seconds."""
    from ecgbio._cli.streaming import chunks

    opened = _open(gallery, key_file, plugin)

    def one(file: str) -> int:
        signal: Any
        if file != "-":
            signal = ecgbio.read(file, fs=fs, lead=lead, unit=unit, record=record)
        elif fs is None or not 0 < fs < 1e6:
            raise EcgbioError("samples on standard input need their rate in Hz; give --fs")
        else:
            signal = chunks(sys.stdin.buffer, fs, unit)
        rejected, last = False, None
        for last in opened.monitor(
            subject, signal, fmr=fmr, personal=personal, threshold=threshold
        ):
            extra = {"time_s": last.time_s, "status": last.status, "reason": last.reason}
            text = f"{last.time_s:6.0f} s  {last.status:8}  {last.reason or _against(last)}"
            emit(as_json, _verdict(file, last) | extra, text)
            rejected |= last.status == "rejected"
        if last is None:
            raise UnusableSignal("the signal ended before the first decision")
        return REJECTED if rejected else 0 if last.accepted else UNUSABLE

    finish(for_each([file], as_json, one))


def gallery_list(
    gallery: o.GalleryPath, key_file: o.KeyFile = None, as_json: o.Json = False
) -> None:
    """List the enrolled people."""
    opened = _open(gallery, key_file)
    counts, store = opened.subjects(), opened._store
    for subject, count in counts.items() if as_json else ():
        emit(True, {"subject": subject, "recordings": count}, "")
    if not as_json:
        title = (
            f"{gallery}: pipeline {store.about['spec']['name']}, {len(counts)} enrolled, "
            f"{len(store.counts(background=True))} in the background"
        ) + ", encrypted" * (store.encrypted)
        show_table(["Subject", "Recordings"], ([name, str(n)] for name, n in counts.items()), title)


def gallery_remove(gallery: o.GalleryPath, subject: o.Subject, key_file: o.KeyFile = None) -> None:
    """Erase a person from the file."""
    _open(gallery, key_file).remove(subject)
    say(f"removed: {subject}")
