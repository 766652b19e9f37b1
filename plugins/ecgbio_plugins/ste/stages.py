"""Segmentation by short-time energy and zero-crossing rate, and each segment's autocorrelation."""

from dataclasses import dataclass

import numpy as np
import scipy

from ecgbio import Array, EcgbioError, Extractor, Features, Preprocessor, Recording, UnusableSignal
from ecgbio_plugins import NotNegative, Positive, Share
from ecgbio_plugins.signal.autocorrelation import autocorrelation
from ecgbio_plugins.signal.damage import runs

_RANGE_BLOCK_S = 2.0


def find_segments(x: Array, fs: float, frame_s: float, threshold: float) -> Array:
    """Return the spans in seconds of runs of high energy and low crossing rate around a peak."""
    window = np.hamming(round(frame_s * fs) | 1)
    energy = scipy.ndimage.convolve1d(x * x, window**2)
    crossings = scipy.ndimage.convolve1d(
        np.diff(np.signbit(x), prepend=np.signbit(x[:1])).astype(float), window
    )
    # The range is that of a typical stretch, or one artefact would hide every beat.
    starts = np.arange(0, len(x), round(_RANGE_BLOCK_S * fs))
    top = np.median(np.maximum.reduceat(energy, starts))
    peaks, _ = scipy.signal.find_peaks(energy, prominence=(top - energy.min()) / 4)
    wanted = (energy > threshold * top) & (crossings < crossings.max())
    spans = runs(wanted)
    has_peak = np.searchsorted(peaks, spans[:, 1]) > np.searchsorted(peaks, spans[:, 0])
    return spans[has_peak] / fs


@dataclass
class SteSegments(Preprocessor):
    """Marks stretches whose energy is over `threshold` of a usual peak's, widened by `margin_s`."""

    frame_s: Positive = 0.1
    threshold: Share = 0.1
    margin_s: NotNegative = 0.3

    def process(self, recording: Recording) -> Recording:
        spans = find_segments(recording.signal, recording.fs, self.frame_s, self.threshold)
        spans = spans + np.array([-self.margin_s, self.margin_s])
        return recording.replace(segments_s=spans[recording.trusts(spans)])


@dataclass
class SegmentAutocorrelation(Extractor):
    """The first `lags_s` of each marked segment's autocorrelation. `resample` must come first."""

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
