"""Signal processing as stages."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecgbio import Array, Extractor, Features, Preprocessor, Recording, UnusableSignal
from ecgbio_plugins import Count, NotNegative, Positive
from ecgbio_plugins.signal import filters
from ecgbio_plugins.signal.detection import detect_beats, median, median_row

# A whole beat, from before its P wave to the end of its T wave at a resting heart rate.
_BEFORE_S, _AFTER_S = 0.25, 0.4
_FINE_HZ = 500  # The rate of the usual beat whose R peak is located.
_COARSE_HZ = 125  # Enough to tell an odd beat from the usual one.


class _Wave(NamedTuple):
    """A wave's start and end in seconds from R, and its weight in whether a lead is upright."""

    start_s: float
    end_s: float
    weight: float


_P_WAVE = _Wave(start_s=-0.24, end_s=-0.07, weight=0.2)
_QRS_WAVE = _Wave(start_s=-0.08, end_s=0.08, weight=0.45)
_T_WAVE = _Wave(start_s=0.11, end_s=0.4, weight=0.35)
_CLEARLY_INVERTED = -0.15  # On the scale of `_uprightness`.

_HALF_QRS_S = 0.06
_SMALLEST_R = 0.3  # An R wave below this share of the S wave is too small to mark.
_NEAR_S = 0.02  # How far a beat's own peak may be from where the usual beat puts it.
_MIN_BEATS_TO_TRIM = 6


@dataclass
class Bandpass(Preprocessor):
    """Zero-phase Butterworth filter. An edge of 0, null or over half the rate is left out.

    Args:
        low_hz: The lower edge, in Hz. Slower waves, such as baseline wander, are removed.
        high_hz: The upper edge, in Hz. Faster waves, such as muscle noise, are removed.
        order: The order of each edge in one direction. A higher one cuts more steeply, but rings.
    """

    low_hz: NotNegative = 1.0
    high_hz: Positive | None = 40.0
    order: Count = 4

    def __post_init__(self) -> None:
        if self.high_hz is not None and self.low_hz >= self.high_hz:
            raise ValueError(f"low_hz ({self.low_hz:g}) must be below high_hz ({self.high_hz:g})")

    def process(self, recording: Recording) -> Recording:
        if self.low_hz >= recording.fs / 2:
            raise UnusableSignal(f"at {recording.fs:g} Hz nothing is above {self.low_hz:g} Hz")
        x = filters.bandpass(recording.signals, recording.fs, self.low_hz, self.high_hz, self.order)
        return recording.replace(signals=x)


@dataclass
class Notch(Preprocessor):
    """Zero-phase notches, by default at both mains frequencies.

    Args:
        frequencies_hz: The frequencies to remove, in Hz. One above half the sampling rate is
            removed at its alias, unless that is under 35 Hz.
        quality: Each frequency divided by the width of its notch. A higher value removes less.
    """

    frequencies_hz: tuple[Positive, ...] = filters.MAINS_HZ
    quality: Positive = filters.NOTCH_QUALITY

    def process(self, recording: Recording) -> Recording:
        x = filters.notch(recording.signals, recording.fs, tuple(self.frequencies_hz), self.quality)
        return recording.replace(signals=x)


@dataclass
class Resample(Preprocessor):
    """Changes the sampling rate.

    Args:
        fs: The new rate, in Hz. Whatever lies above half of it is filtered out first.
    """

    fs: Positive = 250.0

    def process(self, recording: Recording) -> Recording:
        x = filters.resample(recording.signals, recording.fs, self.fs)
        return recording.replace(signals=x, fs=self.fs)


@dataclass
class Lead(Preprocessor):
    """Keeps one lead, counted from 1, so that branches can look at different leads.

    Args:
        number: The lead's place in the recording. A recording with fewer leads is unusable.
    """

    number: Count = 1

    def process(self, recording: Recording) -> Recording:
        if self.number > len(recording.leads):
            raise UnusableSignal(f"there is no lead {self.number}, only {len(recording.leads)}")
        index = self.number - 1
        return recording.replace(signals=recording.signals[index], leads=(recording.leads[index],))


@dataclass
class Qrs(Preprocessor):
    """Marks R peaks on the filtered signal, to a fraction of a sample.

    It starts from the gate's beats, or detects them.

    Args:
        upright: Turn the first lead over if its P, QRS and T waves are clearly inverted, as they
            are when the electrodes are swapped.
    """

    upright: bool = True

    def process(self, recording: Recording) -> Recording:
        x, fs = recording.signal, recording.fs
        peaks = detect_beats(x, fs) if recording.peaks_s is None else recording.peaks_s
        beats = recording.replace(peaks_s=peaks).beats(_BEFORE_S, _AFTER_S, _FINE_HZ)
        usual = median_row(beats.values)
        usual -= median(usual)
        times = np.arange(len(usual)) / _FINE_HZ - _BEFORE_S
        signals = recording.signals
        if self.upright and _uprightness(usual, times) < _CLEARLY_INVERTED:
            x, usual = -x, -usual
            signals = np.vstack([x, signals[1:]])
        qrs = np.where(np.abs(times) <= _HALF_QRS_S, usual, 0)
        # R is preferred to a deeper S, or two nearly equal waves would take turns.
        sign = 1 if qrs.max() > -_SMALLEST_R * qrs.min() else -1
        shift_s = times[(sign * qrs).argmax()]
        peaks = _vertices(sign * x, fs, peaks + shift_s)
        return recording.replace(signals=signals, peaks_s=peaks)


def _uprightness(beat: Array, times: Array) -> float:
    """Weigh the signs of P, QRS and T, from -1 to 1. Most leads have all three positive."""
    return sum(
        wave.weight * _balance(beat[(times >= wave.start_s) & (times < wave.end_s)])
        for wave in (_P_WAVE, _QRS_WAVE, _T_WAVE)
    )


def _balance(wave: Array) -> float:
    """Return 1 for a wave wholly above the line between its ends, down to -1 for one below it."""
    tilt = (wave[-1] - wave[0]) / (len(wave) - 1) * np.arange(len(wave))
    heights = wave - wave[0] - tilt
    top, bottom = heights.max(), heights.min()
    return float((top + bottom) / (top - bottom + 1e-300))


def _vertices(x: Array, fs: float, near_s: Array) -> Array:
    """Return the time of the top of a parabola through the highest sample near each time."""
    nearby = filters.indices_around(near_s, fs, round(_NEAR_S * fs))
    top = nearby[:, 0] + x.take(nearby, mode="clip").argmax(axis=1)
    left, middle, right = (x.take(top + offset, mode="clip") for offset in (-1, 0, 1))
    shift = 0.5 * (left - right) / np.minimum(left - 2 * middle + right, -1e-12)
    return (top + np.clip(shift, -0.5, 0.5)) / fs


@dataclass
class Outliers(Preprocessor):
    """Unmarks beats that are over `limit` times the usual distance from the median beat.

    Args:
        limit: The largest distance that is kept, as a multiple of the median distance. A lower
            value keeps fewer beats, but the nearest one always stays.
        ends: Also unmark the first and the last beat, unless there are fewer than six.
    """

    limit: Positive = 2.0
    ends: bool = False

    def process(self, recording: Recording) -> Recording:
        peaks_s = recording.peaks_s
        if self.ends and peaks_s is not None and len(peaks_s) >= _MIN_BEATS_TO_TRIM:
            recording = recording.replace(peaks_s=peaks_s[1:-1])
        beats = recording.beats(_BEFORE_S, _AFTER_S, _COARSE_HZ)
        distance = np.linalg.norm(beats.values - median_row(beats.values), axis=1)
        kept = distance <= max(self.limit * median(distance), distance.min())
        return recording.replace(peaks_s=beats.spans_s[kept, 0] + _BEFORE_S)


@dataclass
class Beat(Extractor):
    """The samples around each R peak, at `fs` whatever the recording's rate.

    Args:
        before_s: Seconds before the R peak. The P wave needs about 0.25.
        after_s: Seconds after the R peak. The T wave needs about 0.4.
        fs: Samples a second in each row, which has `(before_s + after_s) * fs` values.
    """

    before_s: Positive = 0.4
    after_s: Positive = 0.4
    fs: Positive = 250.0

    def extract(self, recording: Recording) -> Features:
        return recording.beats(self.before_s, self.after_s, self.fs)
