"""The audit's report.html: each finding with the beats, dates and attributes behind it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ecgbio._audit.checks import Check
from ecgbio._audit.findings import COPY, MISLABELLED, Suspicion
from ecgbio._data.data_sets import DataSet
from ecgbio._data.source import Entry
from ecgbio._harness.running.sameness_search import SamenessSearch
from ecgbio._report.page import environment
from ecgbio._types.errors import EcgbioError
from ecgbio._types.features import Array
from ecgbio._types.leads import lead_name
from ecgbio._types.recording import Recording

_FINDINGS_SHOWN, _VISITS_SHOWN = 100, 4  # of one kind, and of one side of a finding
_LEADS = ("I", "II", "V2", "V5")
_BAND_HZ = (0.7, 40)
_BEAT_S = (0.25, 0.45)  # before and after the R peak
_STRIP_S = 4  # of two copies, where they overlap
_FS = 100
_BEATS_AVERAGED = 100
_WIDTH, _HEIGHT, _MARGIN = 240, 70, 2


class _Line(NamedTuple):
    """One lead in a picture: its name, its left edge and its SVG points."""

    lead: str
    left: int
    points: str


class _Picture(NamedTuple):
    """One recording, with no lines if it could not be drawn."""

    entry: Entry
    lines: Sequence[_Line]


class _Article(NamedTuple):
    """One finding, its one or two names, and its pictures under their headings."""

    finding: Suspicion
    names: Sequence[str]
    pictures: Mapping[str, Sequence[_Picture]]


class _Section(NamedTuple):
    """One kind of finding. `n_confident` counts those that are not shown too."""

    check: Check
    n_confident: int
    confident: Sequence[_Article]
    doubtful: Sequence[_Article]


def render_page(
    findings: Sequence[Suspicion],
    checks: Mapping[str, Check],
    illustrator: "Illustrator",
    *,
    failures: Mapping[str, str],
    sets: Sequence[DataSet],
    pipeline: str,
    warnings: Sequence[str],
) -> str:
    """Return the page, which needs no network and runs no script."""
    sections = {}
    for kind, check in checks.items():
        of_kind = [finding for finding in findings if finding.kind == kind]
        confident = [finding for finding in of_kind if finding.confident]
        doubtful = [finding for finding in of_kind if not finding.confident and finding.score > 0]
        sections[kind] = _Section(
            check,
            len(confident),
            [illustrator.article(finding) for finding in confident[:_FINDINGS_SHOWN]],
            [illustrator.article(finding) for finding in doubtful],
        )
    template = environment().get_template("audit.html")
    return template.render(
        sections=sections,
        failures=failures,
        sets=sets,
        pipeline=pipeline,
        warnings=warnings,
        size=(_WIDTH, _HEIGHT),
    )


class Illustrator:
    """Draws the recordings of findings. `peaks_s` holds the times of each recording's beats."""

    def __init__(self, search: SamenessSearch, peaks_s: Sequence[Array]) -> None:
        self._search, self._peaks_s = search, peaks_s
        self._beats: dict[int, _Picture] = {}

    def article(self, finding: Suspicion) -> _Article:
        sides = filter(None, [finding.recordings, finding.other_recordings])
        names = [self._search.entries[recordings[0]].subject for recordings in sides]
        return _Article(finding, names, self._pictures(finding))

    def _pictures(self, finding: Suspicion) -> dict[str, list[_Picture]]:
        ours, theirs = finding.recordings, finding.other_recordings
        if finding.kind == COPY and finding.start_s is not None:
            our_strip = self._picture(ours[0], strip_from_s=max(finding.start_s, 0))
            their_strip = self._picture(theirs[0], strip_from_s=max(-finding.start_s, 0))
            return {"Where they overlap": [our_strip, their_strip]}
        if finding.kind == COPY:
            return {"Both": self._by_visit(ours) + self._by_visit(theirs)}
        rest = [number for number in self._search.people[finding.person] if number not in ours]
        return {
            "This visit" if finding.kind == MISLABELLED else "One name": self._by_visit(ours),
            "The name's other visits": self._by_visit(rest),
            "The other name": self._by_visit(theirs),
        }

    def _by_visit(self, recordings: Sequence[int]) -> list[_Picture]:
        """Draw the first recording of each of the first few visits."""
        firsts = [visit[0] for visit in self._search.visits_of(recordings)[:_VISITS_SHOWN]]
        for number in firsts:
            if number not in self._beats:
                self._beats[number] = self._picture(number)
        return [self._beats[number] for number in firsts]

    def _picture(self, number: int, strip_from_s: float | None = None) -> _Picture:
        entry = self._search.entries[number]
        try:
            if strip_from_s is None:
                waves = _median_beats(entry.load(), self._peaks_s[number])
            else:
                waves = _strip(entry.load().crop(strip_from_s, strip_from_s + _STRIP_S))
        except (EcgbioError, OSError, ValueError):  # its caption is still shown
            return _Picture(entry, [])
        return _Picture(entry, _lines(waves))


def _filtered(signals: Array, fs: float) -> Array:
    from scipy.signal import butter, sosfiltfilt

    band = butter(2, np.minimum(_BAND_HZ, 0.45 * fs), "band", fs=fs, output="sos")
    return sosfiltfilt(band, np.nan_to_num(signals))


def _median_beats(recording: Recording, peaks_s: Array) -> dict[str, Array]:
    """Return the median beat of a few standard leads, or else of the first, by the lead's name."""
    names = list(map(lead_name, recording.leads))
    leads = [names.index(name) for name in _LEADS if name in names] or [0]
    some_peaks_s = peaks_s[:: len(peaks_s) // _BEATS_AVERAGED + 1]
    waves = {}
    for lead in leads:
        signal = _filtered(recording.signals[lead], recording.fs)
        beats = Recording(signal, recording.fs, peaks_s=some_peaks_s).beats(*_BEAT_S, _FS)
        waves[recording.leads[lead]] = np.median(beats.values, axis=0)
    return waves


def _strip(recording: Recording) -> dict[str, Array]:
    signal = _filtered(recording.signal, recording.fs)
    positions = np.arange(0, _STRIP_S, 1 / _FS) * recording.fs
    return {recording.leads[0]: np.interp(positions, range(len(signal)), signal)}


def _lines(waves: Mapping[str, Array]) -> list[_Line]:
    """Set waves of one length side by side, on one scale."""
    values = np.array(list(waves.values()))
    low, span = values.min(), np.ptp(values) or 1
    width = _WIDTH // len(waves)
    lines = []
    for place, (lead, wave) in enumerate(waves.items()):
        left = place * width
        xs = np.linspace(left, left + 0.95 * width, len(wave))
        ys = _HEIGHT - _MARGIN - (wave - low) / span * (_HEIGHT - 2 * _MARGIN)
        points = " ".join(f"{x:.1f},{y:.0f}" for x, y in zip(xs, ys, strict=True))
        lines.append(_Line(lead, left, points))
    return lines
