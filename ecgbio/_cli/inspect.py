"""The command that says what recordings hold."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import ecgbio
from ecgbio._cli import options as o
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
    more = len(problems) - _PROBLEMS_SHOWN
    return problems[:_PROBLEMS_SHOWN] + [f"and {more} more stretches"] * (more > 0)


def _report_no_ecg(file: str, reason: str, as_json: bool) -> int:
    """Report a file whose labels already say that it holds no ECG."""
    facts = dict.fromkeys(["fs", "seconds", "lead", "unit"])
    data = {"file": file, **facts, "usable": False, "problems": [reason], "beats": []}
    emit(as_json, data, f"{file}: UNUSABLE\n  {reason}")
    return UNUSABLE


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
    o.load_plugins(plugin)
    gate = make_step("preprocessor", DEFAULT_GATE, {}).build()
    drawn: list[tuple[Recording, Recording | str]] = []

    def one(file: str) -> int:
        try:
            recording = ecgbio.read(file, fs=fs, lead=lead, unit=unit, record=record)
        except UnusableSignal as error:
            return _report_no_ecg(file, str(error).removeprefix(f"{file}: "), as_json)
        try:
            gated = gate.process(recording)
            problems, beats = problems_of(gated), gated.peaks_s.round(4).tolist()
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
        emit(as_json, data, "\n  ".join([summary, *briefly(problems)]))
        return 0 if usable else UNUSABLE

    code = for_each(files, as_json, one)
    if plot and drawn:
        from ecgbio._report.inspection import plot_inspections

        plot.parent.mkdir(parents=True, exist_ok=True)
        plot_inspections(drawn, plot)
    elif plot:
        log.warning("%s was not written, as no ECG could be read", plot)
    finish(code)
