"""A picture of a recording and its beats."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecgbio._types.errors import EcgbioError, UnusableSignal
from ecgbio._types.recording import Recording

_MAX_POINTS = 40_000
_MAX_BEATS = 200
_BEFORE_S, _AFTER_S = 0.3, 0.5


def plot_inspections(inspected: Sequence[tuple[Recording, Recording | str]], path: Path) -> None:
    """Draw a row for each recording as read, with the gate's result or its reason for refusal."""
    figure = Figure(figsize=(14, 3.2 * len(inspected)), layout="constrained")
    rows = figure.subplots(len(inspected), 2, width_ratios=[4, 1], squeeze=False)
    for (left, right), (recording, gated) in zip(rows, inspected, strict=True):
        _draw_signal(left, recording, gated)
        _draw_beats(right, gated)
    try:
        figure.savefig(path, dpi=100)
    except ValueError as error:
        raise EcgbioError(f"{path}: cannot save the plot: {error}") from error


def _draw_signal(axes: Axes, recording: Recording, gated: Recording | str) -> None:
    x, step = recording.signal, len(recording.signal) // _MAX_POINTS + 1
    starts = np.arange(0, len(x), step)
    # Each stretch's extremes keep every peak visible in a long recording.
    extremes = np.column_stack([f.reduceat(x, starts) for f in (np.fmin, np.fmax)]).ravel()
    axes.plot(np.repeat(starts, 2) / recording.fs, extremes, color="#1c2430", linewidth=0.6)
    verdict = f"unusable: {gated}" if isinstance(gated, str) else "usable"
    axes.set_title(f"{recording.name}: {verdict}", loc="left", fontsize=10, parse_math=False)
    axes.set_ylabel(f"{recording.leads[0]} ({recording.unit or 'unit unknown'})", parse_math=False)
    axes.set(xlabel="Seconds", xlim=(0, recording.seconds))
    if isinstance(gated, str):
        return
    if gated.peaks_s is not None:
        peaks = gated.peaks_s[:: len(gated.peaks_s) // 5000 + 1]
        heights = x.take(np.round(peaks * recording.fs).astype(int), mode="clip")
        axes.plot(peaks, heights, "o", color="#0072b2", markersize=4, label="beat")
    for number, reason in enumerate(sorted({why for *_, why in gated.dropped})):
        spans = [(start, end - start) for start, end, why in gated.dropped if why == reason]
        style: dict[str, Any] = {
            "color": f"C{number + 1}",
            "alpha": 0.3,
            "label": f"dropped: {reason}",
        }
        axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), **style)
    if gated.dropped:
        trusted = extremes[
            np.repeat(gated.trusts(np.column_stack([starts, starts + step]) / recording.fs), 2)
        ]
        low, high = np.nanquantile(trusted if len(trusted) else extremes, [0.002, 0.998])
        axes.set_ylim(low - 0.2 * (high - low), high + 0.2 * (high - low))
    if gated.peaks_s is not None or gated.dropped:
        axes.legend(
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=6,
            frameon=False,
            borderpad=0,
            fontsize=9,
        )


def _draw_beats(axes: Axes, gated: Recording | str) -> None:
    try:
        if isinstance(gated, str) or gated.peaks_s is None:
            raise UnusableSignal
        some = gated.replace(peaks_s=gated.peaks_s[:: len(gated.peaks_s) // _MAX_BEATS + 1])
        beats = some.beats(_BEFORE_S, _AFTER_S).values
    except UnusableSignal:
        axes.set_axis_off()
        return
    beats = beats - np.median(beats, axis=1, keepdims=True)
    times = np.linspace(-_BEFORE_S, _AFTER_S, beats.shape[1], endpoint=False)
    axes.plot(times, beats.T, color="#0072b2", alpha=0.25, linewidth=0.6)
    axes.plot(times, np.median(beats, axis=0), color="#1c2430")
    axes.set_title(f"{len(beats)} beats and their median", fontsize=10)
    axes.set(xlabel="Seconds from R", yticks=[])
