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
_MAX_OVERLAID = 200
_BEFORE_S, _AFTER_S = 0.3, 0.5
_WIDTH_IN, _SHORT_HEIGHT_IN, _LONG_HEIGHT_IN = 14, 3.2, 8.5
_INK, _BLUE, _PALE = "#1c2430", "#0072b2", "#b9c2cd"
_WARM = ("tab:orange", "tab:red", "tab:purple", "tab:brown", "tab:olive", "tab:pink")


def plot_inspections(inspected: Sequence[tuple[Recording, Recording | str]], path: Path) -> None:
    """Draw each recording as read, with the gate's result or its reason for refusal."""
    heights = [_LONG_HEIGHT_IN if _is_long(read) else _SHORT_HEIGHT_IN for read, _ in inspected]
    figure = Figure(figsize=(_WIDTH_IN, sum(heights)), layout="constrained")
    grid = figure.add_gridspec(len(inspected), 1, height_ratios=heights)
    for row, (recording, result) in enumerate(inspected):
        panel = figure.add_subfigure(grid[row])
        gated = None if isinstance(result, str) else result
        verdict = f"unusable: {result}" if gated is None else f"usable; {len(_peaks(gated))} beats"
        title = f"{recording.name}: {verdict}"
        panel.suptitle(title, x=0.01, ha="left", fontsize=11, parse_math=False, wrap=True)
        (_draw_long if _is_long(recording) else _draw_short)(panel, recording, gated)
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
    layout: list[Any] = [["range", "beats"], ["rate", "beats"], *([x, x] for x in _LETTERS)]
    if gated is None:
        layout = [["range", "range"], *layout[2:]]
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
        middle = (start + end) / 2 / 60
        axes["range"].axvline(middle, color=_INK, linewidth=0.8)
        place = axes["range"].get_xaxis_transform()
        axes["range"].text(middle, 0.97, f" {letter}", transform=place, va="top", weight="bold")
    axes[_LETTERS[-1]].set_xlabel("Seconds")


def _stretch_starts(recording: Recording, gated: Recording | None) -> Array:
    """Spread the stretches evenly, but move the nearest to where the longest dropped one begins."""
    last = recording.seconds - _STRETCH_S
    starts = last * (np.arange(len(_LETTERS)) + 0.5) / len(_LETTERS)
    if gated is not None and gated.dropped:
        begin, *_ = max(gated.dropped, key=lambda span: span[1] - span[0])
        start = np.clip(begin - _STRETCH_S / 2, 0, last)
        starts[np.abs(starts - start).argmin()] = start
    return np.floor(starts)


def _draw_stretch(
    axes: Axes, recording: Recording, gated: Recording | None, start_s: float, end_s: float
) -> None:
    x, fs, peaks = recording.signal, recording.fs, _peaks(gated)
    at = np.arange(round(start_s * fs), min(round(end_s * fs), len(x)))
    axes.plot(at / fs, x[at], color=_INK, linewidth=0.6)
    axes.set_xlim(start_s, end_s)
    if len(peaks := peaks[(peaks >= start_s) & (peaks <= end_s)]):
        heights = x.take(np.round(peaks * fs).astype(int), mode="clip")
        axes.plot(peaks, heights, "o", color=_BLUE, markersize=4, label="beat")
    _label_signal(axes, recording)
    if gated is not None and gated.dropped:
        _shade_dropped(axes, gated, unit_s=1)
        # A spike's flanks reach a little beyond what is dropped.
        around = np.clip(at[:, None] / fs + np.array([-0.5, 0.5]), 0, recording.seconds)
        _fit_height(axes, x[at], gated.trusts(around))


def _draw_range(axes: Axes, recording: Recording, gated: Recording | None) -> None:
    """Draw a band from the lowest to the highest value of every few seconds, and their mean."""
    x, fs = recording.signal, recording.fs
    step = max(len(x) // _OVERVIEW_POINTS, round(2 * fs), 1)  # Two seconds hold a beat.
    starts = np.arange(0, len(x), step)
    low, high = np.fmin.reduceat(x, starts), np.fmax.reduceat(x, starts)
    sizes = np.diff(starts, append=len(x))
    minutes = (starts + sizes / 2) / fs / 60
    axes.fill_between(minutes, low, high, color=_PALE, linewidth=0, label="lowest to highest")
    with np.errstate(invalid="ignore"):  # Infinite samples leave a gap, as missing ones do.
        axes.plot(minutes, np.add.reduceat(x, starts) / sizes, color=_INK, lw=0.6, label="mean")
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
    starts, ends = intervals[gated.trusts(intervals) & (np.diff(peaks) > 0)].T
    axes.plot(ends / 60, 60 / (ends - starts), ".", color=_BLUE, markersize=2, rasterized=True)
    axes.set(xlabel="Minutes", ylabel="Beats a minute")


def _label_signal(axes: Axes, recording: Recording) -> None:
    axes.set_ylabel(f"{recording.leads[0]}\n({recording.unit or 'unit unknown'})", parse_math=False)


def _shade_dropped(axes: Axes, gated: Recording, unit_s: float) -> None:
    for number, reason in enumerate(sorted({why for *_, why in gated.dropped})):
        spans = [(a / unit_s, (b - a) / unit_s) for a, b, why in gated.dropped if why == reason]
        axes.broken_barh(
            spans,
            (0, 1),
            transform=axes.get_xaxis_transform(),
            color=_WARM[number % len(_WARM)],
            alpha=0.3,
            label=f"dropped: {reason}",
        )


def _fit_height(axes: Axes, values: Array, is_trusted: Array) -> None:
    """Scale to the trusted values, if there are enough, so that a spike does not flatten them."""
    trusted = values[is_trusted & np.isfinite(values)]
    if len(trusted) > len(values) / 4 and (margin := 0.2 * np.ptp(trusted)):
        axes.set_ylim(trusted.min() - margin, trusted.max() + margin)


def _add_legend(axes: Axes) -> None:
    if axes.get_legend_handles_labels()[0]:
        corner: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderpad": 0}
        axes.legend(**corner, ncols=4, frameon=False, fontsize=9)


def _draw_beats(axes: Axes, gated: Recording | None) -> None:
    peaks = _peaks(gated)
    try:
        if gated is None or not len(peaks):
            raise UnusableSignal
        some = gated.replace(peaks_s=peaks[:: len(peaks) // _MAX_OVERLAID + 1])
        beats = some.beats(_BEFORE_S, _AFTER_S).values
    except UnusableSignal:
        axes.set_axis_off()
        return
    beats = beats - np.median(beats, axis=1, keepdims=True)
    times = np.linspace(-_BEFORE_S, _AFTER_S, beats.shape[1], endpoint=False)
    axes.plot(times, beats.T, color=_BLUE, alpha=0.25, linewidth=0.6)
    axes.plot(times, np.median(beats, axis=0), color=_INK)
    # Beats that an end or a dropped stretch cuts short are not overlaid.
    share = "All" if len(beats) == len(peaks) else f"{len(beats)} of the"
    axes.set_title(f"{share} {len(peaks)} beats, with median", fontsize=10)
    axes.set(xlabel="Seconds from R", yticks=[])
