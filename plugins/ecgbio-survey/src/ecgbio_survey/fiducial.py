"""Extractors that several of the fiducial methods share."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

import ecgbio
from ecgbio import Array
from ecgbio_survey.ranges import Count
from ecgbio_survey.waves import FS, Waves, locate_waves

Point = Literal["p_onset", "p", "p_end", "qrs_onset", "q", "r", "s", "qrs_end", "t", "t_end"]

_QRS_SAMPLES = 64  # for measures of its shape
_TINY = 1e-12  # keeps a flat wave from being divided by zero

# Framingham's formula: QT is this much longer for each second more between beats.
_QT_PER_RR = 0.154
_USUAL_QT_S = 0.4  # at one second between beats


@dataclass
class WaveMeasures(ecgbio.Extractor):
    """Times, heights and slopes between the fiducial points of each beat.

    The points are p_onset, p, p_end, qrs_onset, q, r, s, qrs_end, t and t_end. `qrs` must come
    first.

    Args:
        intervals: Pairs of points, for the time in seconds from one to the other.
        heights: Pairs of points, for how much higher the first is than the second.
        slopes: Pairs of points, for the rise per second from one to the other.
        qrs_shape: Measures of the whole QRS: the `area` of the triangle through Q, R and S, and
            Hjorth's `form_factor`, which is 1 for a sine wave and more for anything more complex.
        per_cycle: Whether times are shares of the time between beats, as if every cycle had been
            resampled to one length.
    """

    intervals: tuple[tuple[Point, Point], ...] = (("qrs_onset", "qrs_end"), ("qrs_onset", "t_end"))
    heights: tuple[tuple[Point, Point], ...] = ()
    slopes: tuple[tuple[Point, Point], ...] = ()
    qrs_shape: tuple[Literal["area", "form_factor"], ...] = ()
    per_cycle: bool = False

    def __post_init__(self) -> None:
        if not (self.intervals or self.heights or self.slopes or self.qrs_shape):
            raise ValueError(f"name something to measure between {', '.join(get_args(Point))}")

    def extract(self, recording: ecgbio.Recording) -> ecgbio.Features:
        waves = locate_waves(recording)
        unit_s = waves.rr_s if self.per_cycle else 1
        shapes = {"area": _triangle_area, "form_factor": _form_factor}
        columns = [waves.seconds(start, end) / unit_s for start, end in self.intervals]
        columns += [waves.height(first) - waves.height(second) for first, second in self.heights]
        columns += [_slope(waves, start, end) * unit_s for start, end in self.slopes]
        columns += [shapes[name](waves) for name in self.qrs_shape]
        return ecgbio.Features(np.column_stack(columns), waves.spans_s)


def _slope(waves: Waves, start: str, end: str) -> Array:
    """Return the rise per second. Points that coincide count as one sample apart."""
    rise = waves.height(end) - waves.height(start)
    seconds = waves.seconds(start, end)
    return rise / np.where(seconds != 0, seconds, 1 / FS)


def _triangle_area(waves: Waves) -> Array:
    """Return the area between Q, R and S: half the cross product of the two sides from Q."""
    rise_to_r = waves.height("r") - waves.height("q")
    rise_to_s = waves.height("s") - waves.height("q")
    return np.abs(waves.seconds("q", "r") * rise_to_s - waves.seconds("q", "s") * rise_to_r) / 2


def _form_factor(waves: Waves) -> Array:
    """Return Hjorth's form factor, from the spreads of the QRS and of its first two derivatives."""
    qrs = waves.stretched(waves.points["qrs_onset"], waves.points["qrs_end"], _QRS_SAMPLES)
    level = qrs.std(axis=1)
    slope = np.diff(qrs).std(axis=1)
    bend = np.diff(qrs, n=2).std(axis=1)
    return bend * level / (slope**2 + _TINY)


@dataclass
class StretchedWaves(ecgbio.Extractor):
    """The waves of each beat, each resampled to one length, so that the heart rate matters less.

    `qrs` must come first.

    Args:
        waves: Which to keep, in order. `p` runs up to the QRS, and `t` starts where that ends.
        samples: How many samples each wave gets.
        t_end: Where the T wave is cut off: where it is `measured` to end, which makes QT constant,
            or at the usual QT for this heart rate by the `framingham` formula.
        standardize: Whether each beat then gets a mean of 0 and a standard deviation of 1.
    """

    waves: tuple[Literal["p", "qrs", "t"], ...] = ("p", "qrs", "t")
    samples: Count = 48
    t_end: Literal["measured", "framingham"] = "measured"
    standardize: bool = False

    def __post_init__(self) -> None:
        if not self.waves:
            raise ValueError("waves must name at least one of p, qrs and t")

    def extract(self, recording: ecgbio.Recording) -> ecgbio.Features:
        waves = locate_waves(recording)
        points = waves.points
        t_end = points["t_end"]
        if self.t_end == "framingham":
            qt_s = _USUAL_QT_S - _QT_PER_RR * (1 - waves.rr_s)
            t_end = points["qrs_onset"] + FS * qt_s
        bounds = {
            "p": (points["p_onset"], points["qrs_onset"]),
            "qrs": (points["qrs_onset"], points["qrs_end"]),
            "t": (points["qrs_end"], t_end),
        }
        rows = np.hstack([waves.stretched(*bounds[name], self.samples) for name in self.waves])
        if self.standardize:
            rows -= rows.mean(axis=1, keepdims=True)
            rows /= rows.std(axis=1, keepdims=True) + _TINY
        return ecgbio.Features(rows, waves.spans_s)
