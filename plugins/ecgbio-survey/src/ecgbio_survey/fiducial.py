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
_TINY = 1e-12

# Framingham's formula: QT is this much longer for each second more between beats.
_QT_PER_RR = 0.154
_USUAL_QT_S = 0.4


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
        columns = [
            *(waves.seconds(a, b) / unit_s for a, b in self.intervals),
            *(waves.height(a) - waves.height(b) for a, b in self.heights),
            *(_slope(waves, a, b) * unit_s for a, b in self.slopes),
            *(shapes[name](waves) for name in self.qrs_shape),
        ]
        return ecgbio.Features(np.column_stack(columns), waves.spans_s)


def _slope(waves: Waves, start: str, end: str) -> Array:
    seconds = waves.seconds(start, end)
    return (waves.height(end) - waves.height(start)) / np.where(seconds, seconds, 1 / FS)


def _triangle_area(waves: Waves) -> Array:
    to_r, to_s = (waves.height(point) - waves.height("q") for point in "rs")
    return np.abs(waves.seconds("q", "r") * to_s - waves.seconds("q", "s") * to_r) / 2


def _form_factor(waves: Waves) -> Array:
    qrs = waves.stretched(waves.points["qrs_onset"], waves.points["qrs_end"], _QRS_SAMPLES)
    level, slope, bend = (np.diff(qrs, order).std(axis=1) for order in range(3))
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
        onset, end, t_end = (waves.points[name] for name in ("qrs_onset", "qrs_end", "t_end"))
        if self.t_end == "framingham":
            t_end = onset + FS * (_USUAL_QT_S - _QT_PER_RR * (1 - waves.rr_s))
        bounds = {"p": (waves.points["p_onset"], onset), "qrs": (onset, end), "t": (end, t_end)}
        rows = np.hstack([waves.stretched(*bounds[name], self.samples) for name in self.waves])
        if self.standardize:
            rows -= rows.mean(axis=1, keepdims=True)
            rows /= rows.std(axis=1, keepdims=True) + _TINY
        return ecgbio.Features(rows, waves.spans_s)
