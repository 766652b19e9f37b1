"""Segmentation by short-time energy and zero-crossing rate, and each segment's autocorrelation."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from ecgbio import Array, EcgbioError, Extractor, Features, Preprocessor, Recording, UnusableSignal
from ecgbio_plugins import NotNegative, Positive, Share
from ecgbio_plugins.signal.autocorrelation import autocorrelation
from ecgbio_plugins.signal.damage import runs

CrossingLimit = Literal["highest", "quarter-range"]

_STANDS_OUT = 1 / 4  # of the range: the paper's "selective point", for energy and for crossings
_RANGE_BLOCK_S = 2.0  # long enough to hold a beat


def find_segments(
    x: Array, fs: float, frame_s: float, threshold: float, crossing_limit: CrossingLimit = "highest"
) -> Array:
    """Return the spans in seconds of runs of high energy and low crossing rate around a peak."""
    window = np.hamming(round(frame_s * fs) | 1)  # odd, so that it has a centre
    energy = scipy.ndimage.convolve1d(x * x, window**2)
    changes_sign = np.diff(np.signbit(x), prepend=np.signbit(x[:1]))
    crossings = scipy.ndimage.convolve1d(changes_sign.astype(float), window)
    # The range is that of a typical stretch, or one artefact would hide every beat.
    starts = np.arange(0, len(x), round(_RANGE_BLOCK_S * fs))
    top = np.median(np.maximum.reduceat(energy, starts))
    peaks, _ = scipy.signal.find_peaks(energy, prominence=_STANDS_OUT * (top - energy.min()))
    loud = energy > threshold * top
    spans = runs(loud & (crossings < crossings.max()) if crossing_limit == "highest" else loud)
    spans = spans[_holds(spans, peaks)]
    if crossing_limit == "quarter-range" and len(spans):
        # The rate of noise dips here and there, so a burst is judged by its fastest frame.
        fastest = np.array([crossings[start:stop].max() for start, stop in spans])
        spans = spans[fastest <= np.median(fastest) + _STANDS_OUT * np.ptp(crossings)]
    return spans / fs


def _holds(spans: Array, samples: Array) -> Array:
    """Tell for each span whether any of the sorted samples lies in it."""
    return np.searchsorted(samples, spans[:, 1]) > np.searchsorted(samples, spans[:, 0])


@dataclass
class SteSegments(Preprocessor):
    """Marks bursts of high short-time energy and low zero-crossing rate, such as beats.

    Args:
        frame_s: The length in seconds of the Hamming window over which both are measured.
        threshold: The least energy of a burst's frames, as a share of a usual peak's energy.
        margin_s: Seconds added on each side of a burst. Neighbouring segments may then overlap.
        crossing_limit: With "quarter-range", a burst is noise if its crossing rate rises above
            that of a usual burst by a quarter of the rate's range. "highest" leaves out only the
            frames with the recording's very highest rate, and so keeps nearly every burst.
    """

    frame_s: Positive = 0.1
    threshold: Share = 0.1
    margin_s: NotNegative = 0.3
    crossing_limit: CrossingLimit = "highest"

    def process(self, recording: Recording) -> Recording:
        spans = find_segments(
            recording.signal, recording.fs, self.frame_s, self.threshold, self.crossing_limit
        )
        spans = spans + np.array([-self.margin_s, self.margin_s])
        return recording.replace(segments_s=spans[recording.trusts(spans)])


@dataclass
class SegmentAutocorrelation(Extractor):
    """The normalised autocorrelation of each marked segment, without lag 0.

    `resample` and `ste-segments` must come first.

    Args:
        lags_s: The longest lag in seconds. A row has one value for each sample of it.
    """

    lags_s: Positive = 0.2

    def extract(self, recording: Recording) -> Features:
        if recording.segments_s is None:
            raise EcgbioError(
                "no segments are marked; add `ste-segments` to the spec's preprocess list"
            )
        if not len(recording.segments_s):
            raise UnusableSignal("no segment stands out by its energy")
        bounds = np.round(recording.segments_s * recording.fs).astype(int)
        rows = np.zeros((len(bounds), np.diff(bounds).max()))
        for row, (start, stop) in zip(rows, bounds, strict=True):
            row[: stop - start] = recording.signal[start:stop] - recording.signal[start:stop].mean()
        lags = max(round(self.lags_s * recording.fs), 2)
        return Features(autocorrelation(rows, lags)[:, 1:], recording.segments_s)
