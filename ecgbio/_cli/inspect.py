"""The command that says what recordings hold."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import ecgbio
from ecgbio._cli import options
from ecgbio._cli.output import UNUSABLE, emit, finish, for_each
from ecgbio._types.errors import EcgbioError, UnusableSignal, log

if TYPE_CHECKING:
    from ecgbio import Recording

_MAX_PLOTS = 20
_PROBLEMS_SHOWN = 8


def problems_of(gated: "Recording") -> list[str]:
    """Describe each stretch that the gate dropped."""
    return [f"dropped {start:.2f} to {end:.2f} s: {why}" for start, end, why in gated.dropped]


def briefly(problems: list[str]) -> list[str]:
    """Cut a long list of problems short, and say how many are left out."""
    n_left_out = len(problems) - _PROBLEMS_SHOWN
    if n_left_out <= 0:
        return problems
    return [*problems[:_PROBLEMS_SHOWN], f"and {n_left_out} more stretches"]


def _report_no_ecg(file: str, reason: str, *, as_json: bool) -> int:
    """Report a file whose labels already say that it holds no ECG, and return the exit code."""
    facts = dict.fromkeys(["fs", "seconds", "lead", "unit"])
    data = {"file": file, **facts, "usable": False, "problems": [reason], "beats": []}
    emit(data, f"{file}: UNUSABLE\n  {reason}", as_json=as_json)
    return UNUSABLE


def _report(file: str, recording: "Recording", gated: "Recording | str", *, as_json: bool) -> int:
    """Report a recording, and return the exit code.

    Args:
        file: Where it came from.
        recording: The recording as it was read.
        gated: The recording after the gate, or the reason why the gate refused it.
        as_json: Whether to print JSON instead of text.
    """
    is_usable = not isinstance(gated, str)
    if isinstance(gated, str):
        problems, beats = [gated], []
    else:
        assert gated.peaks_s is not None  # the gate marks them
        problems = problems_of(gated)
        beats = gated.peaks_s.round(4).tolist()
    lead = recording.leads[0] or None
    data = {
        "file": file,
        "fs": recording.fs,
        "seconds": recording.seconds,
        "lead": lead,
        "unit": recording.unit,
        "usable": is_usable,
        "problems": problems,
        "beats": beats,
    }
    summary = (
        f"{file}: {'usable' if is_usable else 'UNUSABLE'}; {recording.seconds:.1f} s at "
        f"{recording.fs:g} Hz, lead {lead or 'unnamed'}, unit {recording.unit or 'unknown'}, "
        f"{len(beats)} beats"
    )
    emit(data, "\n  ".join([summary, *briefly(problems)]), as_json=as_json)
    return 0 if is_usable else UNUSABLE


def inspect(
    files: options.Files,
    *,
    plot: Annotated[
        Path | None, Option(metavar="PNG", help="Draw the signal and its beats.")
    ] = None,
    fs: options.Fs = None,
    lead: options.Lead = None,
    unit: options.Unit = None,
    record: options.Record = None,
    plugin: options.Plugins = None,
    as_json: options.Json = False,
) -> None:
    """Say what recordings hold, and whether they are usable.

    The exit code is 3 if any is unusable. A long recording is plotted as an overview with three
    enlarged stretches.

    \b
    Example:
      ecgbio inspect watch.csv --plot watch.png
    """
    from ecgbio._pipeline.parser import DEFAULT_GATE
    from ecgbio._plugins.steps import make_step

    if plot and len(files) > _MAX_PLOTS:
        raise EcgbioError(f"--plot draws at most {_MAX_PLOTS} files, not {len(files)}")
    options.load_plugins(plugin)
    gate = make_step("preprocessor", DEFAULT_GATE, {}).build()
    drawn: list[tuple[Recording, Recording | str]] = []

    def inspect_file(file: str) -> int:
        try:
            recording = ecgbio.read(file, fs=fs, lead=lead, unit=unit, record=record)
        except UnusableSignal as error:
            return _report_no_ecg(file, str(error).removeprefix(f"{file}: "), as_json=as_json)
        try:
            gated = gate.process(recording)
        except UnusableSignal as error:
            gated = str(error)
        if plot:
            drawn.append((recording, gated))
        return _report(file, recording, gated, as_json=as_json)

    code = for_each(files, inspect_file, as_json=as_json)
    if plot and drawn:
        from ecgbio._report.inspection import plot_inspections

        plot.parent.mkdir(parents=True, exist_ok=True)
        plot_inspections(drawn, plot)
    elif plot:
        log.warning("%s was not written, as no ECG could be read", plot)
    finish(code)
