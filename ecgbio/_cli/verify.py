"""The commands `verify`, `match`, `identify` and `monitor`."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import ecgbio
from ecgbio._cli import options as o
from ecgbio._cli.gallery import extracting_for, lines_of_stdin, open_gallery, read_file
from ecgbio._cli.output import REJECTED, UNUSABLE, emit, finish, for_each
from ecgbio._types.errors import UnusableSignal

if TYPE_CHECKING:
    from ecgbio import Decision


class Rule(StrEnum):
    evidence = "evidence"
    window = "window"


def _against(decision: "Decision") -> str:
    return f"score {decision.score:.4g}, threshold {decision.threshold:.4g}"


def _explained(decision: "Decision") -> str:
    if decision.false_match_rate is None:
        return _against(decision)
    rate = f"false match rate {decision.false_match_rate:.2g}"
    return f"{_against(decision)}; {rate}; calibrated on {decision.threshold_source}"


def _verdict(file: str, decision: "Decision") -> dict[str, Any]:
    keys = ["subject", "accepted", "score", "threshold", "false_match_rate", "threshold_source"]
    keys += [key for key in ("warning", "updated", "was_enrolled") if getattr(decision, key)]
    return {"file": file, **{key: getattr(decision, key) for key in keys}}


def verify(
    gallery: o.GalleryPath,
    subject: o.Subject,
    files: o.Files,
    fmr: o.Fmr = 0.01,
    personal: o.Personal = False,
    threshold: o.Threshold = None,
    update: Annotated[
        bool, Option("--update", help="Add an accepted recording to the person.")
    ] = False,
    fs: o.Fs = None,
    lead: o.Lead = None,
    unit: o.Unit = None,
    record: o.Record = None,
    key_file: o.KeyFile = None,
    plugin: o.Plugins = None,
    as_json: o.Json = False,
) -> None:
    """Decide whether recordings are one person's.

    \b
    Example:
      ecgbio verify people.db Ann friday.csv --fmr 0.001
    """
    opened = open_gallery(gallery, key_file, plugin)
    features_of = extracting_for(opened)

    def one(file: str) -> int:
        recording = read_file(file, fs, lead, unit, record)
        probe = features_of(recording, file)
        found = opened.verify(
            subject, probe, fmr=fmr, personal=personal, threshold=threshold, update=update
        )
        emit(
            as_json,
            _verdict(file, found),
            f"{file}: {found.status} as {subject} ({_explained(found)})"
            + ", and added" * found.updated,
        )
        return 0 if found.accepted else REJECTED

    finish(for_each(files, as_json, one))


def match(
    first: Annotated[str, Argument(metavar="FILE", help="A recording.")],
    second: Annotated[str, Argument(metavar="FILE", help="Another recording.")],
    pipeline: Annotated[str, Option(help="What compares them.")] = "embedding",
    fmr: o.Fmr = 0.01,
    personal: o.Personal = False,
    threshold: o.Threshold = None,
    fs: o.Fs = None,
    lead: o.Lead = None,
    unit: o.Unit = None,
    record: o.Record = None,
    plugin: o.Plugins = None,
    as_json: o.Json = False,
) -> None:
    """Decide whether two recordings are of one person, without a gallery.

    \b
    Example:
      ecgbio match monday.csv friday.csv
    """
    o.load_plugins(plugin)
    chosen, features = ecgbio.Pipeline(pipeline), []
    features_of = extracting_for(chosen)

    def one(file: str) -> int:
        features.append(features_of(read_file(file, fs, lead, unit, record), file))
        return 0

    if code := for_each([first, second], as_json, one):
        finish(code)
    found = ecgbio.match(
        features[0], features[1], pipeline=chosen, fmr=fmr, personal=personal, threshold=threshold
    )
    verdict = "one person" if found.accepted else "not shown to be one person"
    emit(as_json, _verdict(second, found), f"{first} and {second}: {verdict} ({_explained(found)})")
    finish(0 if found.accepted else REJECTED)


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
    """Find whose recordings are, if anybody's.

    \b
    Example:
      ecgbio identify people.db unknown.csv --top 3
    """
    opened = open_gallery(gallery, key_file, plugin)
    features_of = extracting_for(opened)

    def one(file: str) -> int:
        recording = read_file(file, fs, lead, unit, record)
        probe = features_of(recording, file)
        found = opened.identify(probe, top=top, fpir=fpir, threshold=threshold)
        candidates = [{"subject": name, "score": score} for name, score in found.candidates]
        lines = [f"{file}: {found.subject or 'nobody'} ({_explained(found)})"]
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
    rule: Annotated[
        Rule,
        Option(help="Weigh the evidence of recent windows, or judge each window alone."),
    ] = Rule.evidence,
    fs: o.Fs = None,
    lead: o.Lead = None,
    unit: o.Unit = None,
    record: o.Record = None,
    key_file: o.KeyFile = None,
    plugin: o.Plugins = None,
    as_json: o.Json = False,
) -> None:
    """Keep verifying a person, every two seconds.

    \b
    Example:
      ecgbio monitor people.db Ann night.edf
    """
    from ecgbio._data.reading import read_chunks

    opened = open_gallery(gallery, key_file, plugin)

    def one(file: str) -> int:
        if file != "-":
            signal = read_chunks(file, fs=fs, lead=lead, unit=unit, record=record)
        else:
            signal = lines_of_stdin(fs, lead, unit, record)
        rejected, last = False, None
        for last in opened.monitor(
            subject, signal, fmr=fmr, personal=personal, threshold=threshold, rule=rule.value
        ):
            extra = {"time_s": last.time_s, "status": last.status, "reason": last.reason}
            text = f"{last.time_s:6.0f} s  {last.status:8}  {last.reason or _against(last)}"
            emit(as_json, _verdict(file, last) | extra, text)
            rejected |= last.status == "rejected"
        if last is None:
            raise UnusableSignal("the signal ended before the first decision")
        return REJECTED if rejected else 0 if last.accepted else UNUSABLE

    finish(for_each([file], as_json, one))
