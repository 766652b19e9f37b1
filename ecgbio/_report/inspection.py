"""A picture of a recording and its beats."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from ecgbio._types.errors import EcgbioError, UnusableSignal
from ecgbio._types.features import Array
from ecgbio._types.recording import Recording

_LONGEST_WHOLE_S = 45.0  # The beats of a longer recording would merge on the page.
_STRETCH_S = 10.0
_LETTERS = "ABC"
_OVERVIEW_POINTS = 600
_SHORTEST_STEP_S = 2  # Each point of the overview then holds a beat.
_SPIKE_FLANK_S = 0.5  # A spike's flanks reach a little beyond what is dropped.
_MAX_OVERLAID = 200
_BEFORE_S, _AFTER_S = 0.3, 0.5
_WIDTH_IN, _SHORT_HEIGHT_IN, _LONG_HEIGHT_IN = 14, 3.2, 8.5
_INK, _BLUE, _PALE = "#1c2430", "#0072b2", "#b9c2cd"
_WARM = ("tab:orange", "tab:red", "tab:purple", "tab:brown", "tab:olive", "tab:pink")


def plot_inspections(inspected: Sequence[tuple[Recording, Recording | str]], path: Path) -> None:
    """Draw each recording as read, with the gate's result or its reason for refusal."""
    heights = [
        _LONG_HEIGHT_IN if _is_long(recording) else _SHORT_HEIGHT_IN for recording, _ in inspected
    ]
    figure = Figure(figsize=(_WIDTH_IN, sum(heights)), layout="constrained")
    grid = figure.add_gridspec(len(inspected), 1, height_ratios=heights)
    for row, (recording, result) in enumerate(inspected):
        panel = figure.add_subfigure(grid[row])
        if isinstance(result, str):
            gated, verdict = None, f"unusable: {result}"
        else:
            gated, verdict = result, f"usable; {len(_peaks(result))} beats"
        title = f"{recording.name}: {verdict}"
        panel.suptitle(title, x=0.01, ha="left", fontsize=11, parse_math=False, wrap=True)
        if _is_long(recording):
            _draw_long(panel, recording, gated)
        else:
            _draw_short(panel, recording, gated)
    try:
        figure.savefig(path, dpi=100)
    except ValueError as error:
        raise EcgbioError(f"{path}: cannot save the plot: {error}") from error


def _is_long(recording: Recording) -> bool:
    return recording.seconds > _LONGEST_WHOLE_S


def _peaks(gated: Recording | None) -> Array:
    return np.empty(0) if gated is None or gated.peaks_s is None else gated.peaks_s


def _draw_short(panel: SubFigure, recording: Recording, gated: Recording | None) -> None:
    signal, beats = panel.subplots(1, 2, width_ratios=[4, 1])
    _draw_stretch(signal, recording, gated, 0, recording.seconds)
    signal.set_xlabel("Seconds")
    _add_legend(signal)
    _draw_beats(beats, gated)


def _draw_long(panel: SubFigure, recording: Recording, gated: Recording | None) -> None:
    """Draw the signal's range and the heart rate throughout, and a few stretches in full."""
    overview = [["range", "range"]] if gated is None else [["range", "beats"], ["rate", "beats"]]
    stretches = [[letter, letter] for letter in _LETTERS]
    layout: list[Any] = overview + stretches
    axes = panel.subplot_mosaic(layout, width_ratios=[4, 1])
    _draw_range(axes["range"], recording, gated)
    if gated is not None:
        axes["rate"].sharex(axes["range"])
        axes["range"].set_xlabel("")
        _draw_heart_rate(axes["rate"], gated)
        _draw_beats(axes["beats"], gated)
    for letter, start in zip(_LETTERS, _stretch_starts(recording, gated), strict=True):
        end = start + _STRETCH_S
        _draw_stretch(axes[letter], recording, gated, start, end)
        axes[letter].set_title(f"{letter}: {start:.0f} to {end:.0f} s", loc="left", fontsize=10)
        _mark_stretch(axes["range"], letter, minute=(start + end) / 2 / 60)
    axes[_LETTERS[-1]].set_xlabel("Seconds")


def _mark_stretch(axes: Axes, letter: str, minute: float) -> None:
    axes.axvline(minute, color=_INK, linewidth=0.8)
    transform = axes.get_xaxis_transform()
    axes.text(minute, 0.97, f" {letter}", transform=transform, va="top", weight="bold")


def _stretch_starts(recording: Recording, gated: Recording | None) -> Array:
    """Spread the stretches evenly, but move the nearest to where the longest dropped one begins."""
    latest_start = recording.seconds - _STRETCH_S
    starts = latest_start * (np.arange(len(_LETTERS)) + 0.5) / len(_LETTERS)
    if gated is not None and gated.dropped:
        lengths = [end - begin for begin, end, _ in gated.dropped]
        longest_begins, _, _ = gated.dropped[np.argmax(lengths)]
        start = np.clip(longest_begins - _STRETCH_S / 2, 0, latest_start)
        nearest = np.abs(starts - start).argmin()
        starts[nearest] = start
    return np.floor(starts)


def _draw_stretch(
    axes: Axes, recording: Recording, gated: Recording | None, start_s: float, end_s: float
) -> None:
    signal, fs = recording.signal, recording.fs
    samples = np.arange(round(start_s * fs), min(round(end_s * fs), len(signal)))
    times, values = samples / fs, signal[samples]
    axes.plot(times, values, color=_INK, linewidth=0.6)
    axes.set_xlim(start_s, end_s)
    peaks = _peaks(gated)
    peaks = peaks[(peaks >= start_s) & (peaks <= end_s)]
    if len(peaks):
        heights = signal.take(np.round(peaks * fs).astype(int), mode="clip")
        axes.plot(peaks, heights, "o", color=_BLUE, markersize=4, label="beat")
    _label_signal(axes, recording)
    if gated is not None and gated.dropped:
        _shade_dropped(axes, gated, unit_s=1)
        around = np.column_stack([times - _SPIKE_FLANK_S, times + _SPIKE_FLANK_S])
        _fit_height(axes, values, gated.trusts(np.clip(around, 0, recording.seconds)))


def _draw_range(axes: Axes, recording: Recording, gated: Recording | None) -> None:
    """Draw a band from the lowest to the highest value of every few seconds, and their mean."""
    signal, fs = recording.signal, recording.fs
    step = max(len(signal) // _OVERVIEW_POINTS, round(_SHORTEST_STEP_S * fs), 1)
    starts = np.arange(0, len(signal), step)
    low, high = np.fmin.reduceat(signal, starts), np.fmax.reduceat(signal, starts)
    sizes = np.diff(starts, append=len(signal))
    minutes = (starts + sizes / 2) / fs / 60
    axes.fill_between(minutes, low, high, color=_PALE, linewidth=0, label="lowest to highest")
    with np.errstate(invalid="ignore"):  # Infinite samples leave a gap, as missing ones do.
        means = np.add.reduceat(signal, starts) / sizes
        axes.plot(minutes, means, color=_INK, lw=0.6, label="mean")
    axes.set(xlabel="Minutes", xlim=(0, recording.seconds / 60))
    _label_signal(axes, recording)
    if gated is not None and gated.dropped:
        _shade_dropped(axes, gated, unit_s=60)
        trusted = gated.trusts(np.column_stack([starts, starts + sizes]) / fs)
        _fit_height(axes, np.append(low, high), np.tile(trusted, 2))
    _add_legend(axes)


def _draw_heart_rate(axes: Axes, gated: Recording) -> None:
    peaks = _peaks(gated)
    intervals = np.column_stack([peaks[:-1], peaks[1:]])
    is_usable = gated.trusts(intervals) & (np.diff(peaks) > 0)
    starts, ends = intervals[is_usable].T
    minutes, beats_per_minute = ends / 60, 60 / (ends - starts)
    axes.plot(minutes, beats_per_minute, ".", color=_BLUE, markersize=2, rasterized=True)
    axes.set(xlabel="Minutes", ylabel="Beats a minute")


def _label_signal(axes: Axes, recording: Recording) -> None:
    axes.set_ylabel(f"{recording.leads[0]}\n({recording.unit or 'unit unknown'})", parse_math=False)


def _shade_dropped(axes: Axes, gated: Recording, unit_s: float) -> None:
    """Shade the dropped stretches, in a colour for each reason. `unit_s` is the axis's unit."""
    spans_by_reason: dict[str, list[tuple[float, float]]] = {}
    for start, end, reason in gated.dropped:
        spans_by_reason.setdefault(reason, []).append((start / unit_s, (end - start) / unit_s))
    for number, reason in enumerate(sorted(spans_by_reason)):
        axes.broken_barh(
            spans_by_reason[reason],
            (0, 1),
            transform=axes.get_xaxis_transform(),
            color=_WARM[number % len(_WARM)],
            alpha=0.3,
            label=f"dropped: {reason}",
        )


def _fit_height(axes: Axes, values: Array, is_trusted: Array) -> None:
    """Scale to the trusted values, if there are enough, so that a spike does not flatten them."""
    trusted = values[is_trusted & np.isfinite(values)]
    if len(trusted) <= len(values) / 4:
        return
    margin = 0.2 * np.ptp(trusted)
    if margin:
        axes.set_ylim(trusted.min() - margin, trusted.max() + margin)


def _add_legend(axes: Axes) -> None:
    handles, _ = axes.get_legend_handles_labels()
    if handles:
        corner: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderpad": 0}
        axes.legend(**corner, ncols=4, frameon=False, fontsize=9)


def _beats_to_overlay(gated: Recording | None) -> Array | None:
    """Return at most `_MAX_OVERLAID` evenly chosen beats, or None if none can be cut out."""
    peaks = _peaks(gated)
    if gated is None or not len(peaks):
        return None
    every_nth = len(peaks) // _MAX_OVERLAID + 1
    try:
        return gated.replace(peaks_s=peaks[::every_nth]).beats(_BEFORE_S, _AFTER_S).values
    except UnusableSignal:
        return None


def _draw_beats(axes: Axes, gated: Recording | None) -> None:
    beats = _beats_to_overlay(gated)
    if beats is None:
        axes.set_axis_off()
        return
    beats = beats - np.median(beats, axis=1, keepdims=True)
    times = np.linspace(-_BEFORE_S, _AFTER_S, beats.shape[1], endpoint=False)
    axes.plot(times, beats.T, color=_BLUE, alpha=0.25, linewidth=0.6)
    axes.plot(times, np.median(beats, axis=0), color=_INK)
    # Beats that an end or a dropped stretch cuts short are not overlaid.
    n_peaks = len(_peaks(gated))
    share = "All" if len(beats) == n_peaks else f"{len(beats)} of the"
    axes.set_title(f"{share} {n_peaks} beats, with median", fontsize=10)
    axes.set(xlabel="Seconds from R", yticks=[])
