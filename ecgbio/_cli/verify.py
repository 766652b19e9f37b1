"""The commands `verify`, `match`, `identify` and `monitor`."""

from collections.abc import Iterable
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import ecgbio
from ecgbio._cli import options
from ecgbio._cli.gallery import extracting_for, lines_of_stdin, open_gallery, read_file
from ecgbio._cli.output import REJECTED, UNUSABLE, attempt, emit, finish, for_each
from ecgbio._types.errors import UnusableSignal

if TYPE_CHECKING:
    from ecgbio import Decision


class Rule(StrEnum):
    evidence = "evidence"
    window = "window"


def _score_and_threshold(decision: "Decision") -> str:
    return f"score {decision.score:.4g}, threshold {decision.threshold:.4g}"


def _explained(decision: "Decision") -> str:
    if decision.false_match_rate is None:
        return _score_and_threshold(decision)
    rate = f"false match rate {decision.false_match_rate:.2g}"
    return f"{_score_and_threshold(decision)}; {rate}; calibrated on {decision.threshold_source}"


def _json_of(file: str, decision: "Decision") -> dict[str, Any]:
    data = {
        "file": file,
        "subject": decision.subject,
        "accepted": decision.accepted,
        "score": decision.score,
        "threshold": decision.threshold,
        "false_match_rate": decision.false_match_rate,
        "threshold_source": decision.threshold_source,
    }
    only_if_set = {
        "warning": decision.warning,
        "updated": decision.updated,
        "was_enrolled": decision.was_enrolled,
    }
    return data | {key: value for key, value in only_if_set.items() if value}


def verify(
    gallery: options.GalleryPath,
    subject: options.Subject,
    files: options.Files,
    *,
    fmr: options.Fmr = 0.01,
    personal: options.Personal = False,
    threshold: options.Threshold = None,
    update: Annotated[
        bool, Option("--update", help="Add an accepted recording to the person.")
    ] = False,
    fs: options.Fs = None,
    lead: options.Lead = None,
    unit: options.Unit = None,
    record: options.Record = None,
    key_file: options.KeyFile = None,
    plugin: options.Plugins = None,
    as_json: options.Json = False,
) -> None:
    """Decide whether recordings are one person's.

    \b
    Example:
      ecgbio verify people.db Ann friday.csv --fmr 0.001
    """
    opened = open_gallery(gallery, key_file, plugin)
    features_of = extracting_for(opened)

    def verify_file(file: str) -> int:
        recording = read_file(file, fs, lead, unit, record)
        probe = features_of(recording, file)
        decision = opened.verify(
            subject, probe, fmr=fmr, personal=personal, threshold=threshold, update=update
        )
        text = f"{file}: {decision.status} as {subject} ({_explained(decision)})"
        if decision.updated:
            text += ", and added"
        emit(_json_of(file, decision), text, as_json=as_json)
        return 0 if decision.accepted else REJECTED

    finish(for_each(files, verify_file, as_json=as_json))


def match(
    first: Annotated[str, Argument(metavar="FILE", help="A recording.")],
    second: Annotated[str, Argument(metavar="FILE", help="Another recording.")],
    *,
    pipeline: Annotated[str, Option(help="What compares them.")] = "embedding",
    fmr: options.Fmr = 0.01,
    personal: options.Personal = False,
    threshold: options.Threshold = None,
    fs: options.Fs = None,
    lead: options.Lead = None,
    unit: options.Unit = None,
    record: options.Record = None,
    plugin: options.Plugins = None,
    as_json: options.Json = False,
) -> None:
    """Decide whether two recordings are of one person, without a gallery.

    \b
    Example:
      ecgbio match monday.csv friday.csv
    """
    options.load_plugins(plugin)
    chosen = ecgbio.Pipeline(pipeline)
    features_of = extracting_for(chosen)
    templates = []

    def extract_file(file: str) -> int:
        recording = read_file(file, fs, lead, unit, record)
        templates.append(features_of(recording, file))
        return 0

    if code := for_each([first, second], extract_file, as_json=as_json):
        finish(code)
    reference, probe = templates
    decision = ecgbio.match(
        reference, probe, pipeline=chosen, fmr=fmr, personal=personal, threshold=threshold
    )
    verdict = "one person" if decision.accepted else "not shown to be one person"
    text = f"{first} and {second}: {verdict} ({_explained(decision)})"
    emit(_json_of(second, decision), text, as_json=as_json)
    finish(0 if decision.accepted else REJECTED)


def identify(
    gallery: options.GalleryPath,
    files: options.Files,
    *,
    top: Annotated[int, Option(min=1, help="How many candidates to list.")] = 5,
    fpir: Annotated[
        float | None,
        Option(help="The share of strangers that may match anybody; by default 0.05 at most."),
    ] = None,
    threshold: options.Threshold = None,
    fs: options.Fs = None,
    lead: options.Lead = None,
    unit: options.Unit = None,
    record: options.Record = None,
    key_file: options.KeyFile = None,
    plugin: options.Plugins = None,
    as_json: options.Json = False,
) -> None:
    """Find whose recordings are, if anybody's.

    \b
    Example:
      ecgbio identify people.db unknown.csv --top 3
    """
    opened = open_gallery(gallery, key_file, plugin)
    features_of = extracting_for(opened)

    def identify_file(file: str) -> int:
        recording = read_file(file, fs, lead, unit, record)
        probe = features_of(recording, file)
        decision = opened.identify(probe, top=top, fpir=fpir, threshold=threshold)
        candidates = [{"subject": name, "score": score} for name, score in decision.candidates]
        lines = [f"{file}: {decision.subject or 'nobody'} ({_explained(decision)})"]
        lines += [f"  {score:8.4g}  {name}" for name, score in decision.candidates]
        data = _json_of(file, decision) | {"candidates": candidates}
        emit(data, "\n".join(lines), as_json=as_json)
        return 0 if decision.accepted else REJECTED

    finish(for_each(files, identify_file, as_json=as_json))


def monitor(
    gallery: options.GalleryPath,
    subject: options.Subject,
    file: Annotated[
        str,
        Argument(
            metavar="FILE|-", help="A recording, or - for one sample a line on standard input."
        ),
    ],
    *,
    fmr: options.Fmr = 0.01,
    personal: options.Personal = False,
    threshold: options.Threshold = None,
    rule: Annotated[
        Rule,
        Option(help="Weigh the evidence of recent windows, or judge each window alone."),
    ] = Rule.evidence,
    fs: options.Fs = None,
    lead: options.Lead = None,
    unit: options.Unit = None,
    record: options.Record = None,
    key_file: options.KeyFile = None,
    plugin: options.Plugins = None,
    as_json: options.Json = False,
) -> None:
    """Keep verifying a person, every two seconds.

    \b
    Example:
      ecgbio monitor people.db Ann night.edf
    """
    from ecgbio._data.reading import read_chunks

    opened = open_gallery(gallery, key_file, plugin)

    def monitor_file() -> int:
        if file == "-":
            signal = lines_of_stdin(fs, lead, unit, record)
        else:
            signal = read_chunks(file, fs=fs, lead=lead, unit=unit, record=record)
        decisions = opened.monitor(
            subject, signal, fmr=fmr, personal=personal, threshold=threshold, rule=rule.value
        )
        return _follow(file, decisions, as_json=as_json)

    finish(attempt(file, monitor_file, as_json=as_json))


def _follow(file: str, decisions: Iterable["Decision"], *, as_json: bool) -> int:
    """Print each decision as it comes, and return the exit code of the whole signal."""
    was_rejected = False
    last = None
    for decision in decisions:
        extra = {"time_s": decision.time_s, "status": decision.status, "reason": decision.reason}
        detail = decision.reason or _score_and_threshold(decision)
        text = f"{decision.time_s:6.0f} s  {decision.status:8}  {detail}"
        emit(_json_of(file, decision) | extra, text, as_json=as_json)
        if decision.status == "rejected":
            was_rejected = True
        last = decision
    if last is None:
        raise UnusableSignal("the signal ended before the first decision")
    if was_rejected:
        return REJECTED
    return 0 if last.accepted else UNUSABLE
