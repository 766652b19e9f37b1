"""The audit's report.html: each finding with the beats, dates and attributes behind it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ecgbio._audit.findings import KINDS, Suspicion
from ecgbio._data.data_sets import DataSet
from ecgbio._data.source import Entry
from ecgbio._harness.running.census import Census
from ecgbio._report.page import environment
from ecgbio._types.errors import EcgbioError
from ecgbio._types.features import Array
from ecgbio._types.leads import lead_name
from ecgbio._types.recording import Recording

_FINDINGS_SHOWN, _VISITS_SHOWN = 100, 4  # of one kind, and of one side of a finding
_LEADS = ("I", "II", "V2", "V5")
_BAND_HZ, _BEAT_S, _STRIP_S, _FS = (0.7, 40), (0.25, 0.45), 4, 100
_WIDTH, _HEIGHT = 240, 70


@dataclass(frozen=True)
class _Picture:
    """One recording. `lines` holds each lead's name, its left edge and its SVG points."""

    entry: Entry
    lines: list[tuple[str, int, str]]


def render_page(
    findings: Sequence[Suspicion],
    census: Census,
    sets: Sequence[DataSet],
    pipeline: str,
    warnings: Sequence[str],
) -> str:
    """Return the page, which needs no network and runs no script."""

    @cache
    def picture(number: int, strip_s: float | None = None) -> _Picture:
        entry = census.entries[number]
        try:
            return _Picture(entry, _lines(entry.load(), census.peaks[number], strip_s))
        except (EcgbioError, OSError, ValueError):  # its caption is still shown
            return _Picture(entry, [])

    def by_visit(recordings: Sequence[int]) -> list[_Picture]:
        firsts = {census.entries[n].date or n: n for n in reversed(recordings)}
        return [picture(number) for number in sorted(firsts.values())[:_VISITS_SHOWN]]

    def sides(found: Suspicion) -> dict[str, list[_Picture]]:
        own, others = found.recordings, found.other_recordings
        if found.kind == "copy":
            start_s = float(np.nan_to_num(found.start_s))
            strips = [picture(own[0], max(start_s, 0)), picture(others[0], max(-start_s, 0))]
            return (
                {"Where they overlap": strips}
                if not np.isnan(found.start_s)
                else {"Both": by_visit(own) + by_visit(others)}
            )
        rest = [number for number in census.people[found.person] if number not in own]
        first = "This visit" if found.kind == "mislabelled" else "One name"
        return {
            first: by_visit(own),
            "The name's other visits": by_visit(rest),
            "The other name": by_visit(others),
        }

    def title(found: Suspicion) -> list[str]:
        return [
            census.entries[own[0]].subject
            for own in (found.recordings, found.other_recordings)
            if own
        ]

    by_kind = {kind: [found for found in findings if found.kind == kind] for kind in KINDS}
    shown = {
        kind: [(found, title(found), sides(found)) for found in own[:_FINDINGS_SHOWN]]
        for kind, own in by_kind.items()
    }
    values = {"sets": sets, "pipeline": pipeline, "warnings": warnings, "size": (_WIDTH, _HEIGHT)}
    return environment().get_template("audit.html").render(by_kind=by_kind, shown=shown, **values)


def _lines(
    recording: Recording, peaks_s: Array, strip_s: float | None
) -> list[tuple[str, int, str]]:
    """Draw the median beat of a few leads, or a strip of the first lead from this time on."""
    from scipy.signal import butter, sosfiltfilt

    if strip_s is not None:
        recording = recording.crop(strip_s, strip_s + _STRIP_S)
    names = list(map(lead_name, recording.leads))
    leads = [names.index(name) for name in _LEADS if name in names and strip_s is None] or [0]
    band = butter(
        2, np.minimum(_BAND_HZ, 0.45 * recording.fs), "band", fs=recording.fs, output="sos"
    )
    signals = sosfiltfilt(band, np.nan_to_num(recording.signals[leads]))
    if strip_s is None:
        marked = Recording(signals, recording.fs, peaks_s=peaks_s[:: len(peaks_s) // 100 + 1])
        waves = [
            np.median(marked.beats(*_BEAT_S, _FS, n).values, axis=0) for n in range(len(leads))
        ]
    else:
        waves = [
            np.interp(
                np.arange(0, _STRIP_S, 1 / _FS) * recording.fs, range(signals.shape[1]), signals[0]
            )
        ]
    low, span, width = np.min(waves), np.ptp(waves) or 1, _WIDTH // len(waves)
    lines = []
    for place, (lead, wave) in enumerate(zip(leads, waves, strict=True)):
        xs = np.linspace(place * width, (place + 0.95) * width, len(wave))
        ys = _HEIGHT - 2 - (wave - low) / span * (_HEIGHT - 4)
        points = " ".join(f"{x:.1f},{y:.0f}" for x, y in zip(xs, ys, strict=True))
        lines.append((recording.leads[lead], place * width, points))
    return lines
