"""One row for a whole recording, for the stages that compare visits."""

from dataclasses import dataclass

import numpy as np

from ecgbio import Extractor, Features, Recording
from ecgbio_plugins import NotNegative, Positive
from ecgbio_plugins.matching.classes import to_unit_length

_REFERENCE_RR_S = 0.85  # about 70 beats a minute
_PLAUSIBLE_RR_S = (0.35, 1.35)  # beyond these, a beat is stretched no further
_QRS_END_S = 0.05  # after R; the QRS itself does not change with heart rate


@dataclass
class AveragedBeat(Extractor):
    """The recording's mean beat, corrected for heart rate, without its offset and size.

    Args:
        before_s: Seconds before the R peak.
        after_s: Seconds after the R peak, at 70 beats a minute.
        fs: The rate in Hz at which the beat is sampled, whatever the recording's.
        qt_exponent: The T wave is taken to move with this power of the R-R interval. Fridericia's
            is 1/3 and Bazett's 1/2; 0 corrects nothing.
    """

    before_s: Positive = 0.2
    after_s: Positive = 0.35
    fs: Positive = 250.0
    qt_exponent: NotNegative = 0.33

    def extract(self, recording: Recording) -> Features:
        size = round((self.before_s + self.after_s) * self.fs)
        times = np.arange(size) / self.fs - self.before_s
        stretch = (_rr_s(recording) / _REFERENCE_RR_S) ** self.qt_exponent
        times += np.maximum(times - _QRS_END_S, 0) * (stretch - 1)

        after_s = times[-1] + 2 / self.fs  # with samples to spare for interpolating the last time
        beats = recording.beats(self.before_s, after_s, self.fs)
        mean = beats.values.mean(axis=0)
        times_of_mean = np.arange(len(mean)) / self.fs - self.before_s
        beat = np.interp(times, times_of_mean, mean)
        span = beats.spans_s[0, 0], beats.spans_s[-1, 1]
        return Features(to_unit_length(beat[None] - beat.mean()), [span])


def _rr_s(recording: Recording) -> float:
    """Return the usual R-R interval. The median passes over gaps left by unmarked beats."""
    if recording.peaks_s is None or len(recording.peaks_s) < 2:
        return _REFERENCE_RR_S
    return float(np.clip(np.median(np.diff(recording.peaks_s)), *_PLAUSIBLE_RR_S))
