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
    signal: Array,
    fs: float,
    frame_s: float,
    threshold: float,
    crossing_limit: CrossingLimit = "highest",
) -> Array:
    """Return the spans in seconds of runs of high energy and low crossing rate around a peak."""
    window = np.hamming(round(frame_s * fs) | 1)  # odd, so that it has a centre
    energy = scipy.ndimage.convolve1d(signal * signal, window**2)
    changes_sign = np.diff(np.signbit(signal), prepend=np.signbit(signal[:1]))
    crossings = scipy.ndimage.convolve1d(changes_sign.astype(float), window)

    usual_peak = _usual_peak(energy, fs)
    peaks, _ = scipy.signal.find_peaks(energy, prominence=_STANDS_OUT * (usual_peak - energy.min()))
    in_burst = energy > threshold * usual_peak
    if crossing_limit == "highest":
        in_burst &= crossings < crossings.max()
    spans = runs(in_burst)
    spans = spans[_holds(spans, peaks)]
    if crossing_limit == "quarter-range" and len(spans):
        spans = _without_noise(spans, crossings)
    return spans / fs


def _usual_peak(energy: Array, fs: float) -> float:
    """Return the highest energy of a typical stretch, so that one artefact hides no beats."""
    block_starts = np.arange(0, len(energy), round(_RANGE_BLOCK_S * fs))
    return np.median(np.maximum.reduceat(energy, block_starts))


def _without_noise(spans: Array, crossings: Array) -> Array:
    """Leave out the bursts whose crossing rate stands out from that of a usual burst."""
    # The rate of noise dips here and there, so a burst is judged by its fastest frame.
    fastest = np.array([crossings[start:stop].max() for start, stop in spans])
    return spans[fastest <= np.median(fastest) + _STANDS_OUT * np.ptp(crossings)]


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
        longest = np.diff(bounds).max()
        rows = np.zeros((len(bounds), longest))  # zeros after a segment add nothing to any lag
        for row, (start, stop) in zip(rows, bounds, strict=True):
            segment = recording.signal[start:stop]
            row[: stop - start] = segment - segment.mean()
        n_lags = max(round(self.lags_s * recording.fs), 2)  # one must be left after lag 0
        return Features(autocorrelation(rows, n_lags)[:, 1:], recording.segments_s)
