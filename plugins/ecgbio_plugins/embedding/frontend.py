"""From a signal with marked beats to the network's input: one clean, rate-corrected beat."""

import numpy as np

from ecgbio import Array, EcgbioError, Recording, UnusableSignal
from ecgbio_plugins.signal.detection import median, median_row
from ecgbio_plugins.signal.filters import MAINS_HZ, bandpass, resample
from ecgbio_plugins.signal.gate import TO_MILLIVOLTS

BEAT_HZ = 250.0
BEAT_TIMES = np.arange(-112, 176) / BEAT_HZ
"""Times of an averaged beat's samples, in seconds from the middle of its QRS."""

INPUT_TIMES = np.concatenate(
    [
        np.linspace(-0.26, -0.07, 32, endpoint=False),
        np.linspace(-0.07, 0.09, 48, endpoint=False),
        np.linspace(0.09, 0.47, 48),
    ]
)
"""Where the network looks at a beat of the reference rate; densest over the QRS."""

REFERENCE_RR_S = 0.85
QT_EXPONENT = 0.42  # between Fridericia's 1/3 and Bazett's 1/2
CENTRE_WIDTH_S = 0.05  # about half a QRS
_PR_EXPONENT = 0.12
QRS_EDGE_S = 0.05
_MAX_BEATS = 200
_OUTLIER = 6  # times the median beat's squared error
_SEARCH = 10  # samples either way that alignment may shift a beat
_QRS = slice(112 - 20, 112 + 21)
_LAGS = np.arange(2 * _SEARCH + 1)
_LAG_ROWS = np.arange(_QRS.stop - _QRS.start - 1)[:, None] + _LAGS
_BODY = slice(112 - 60, 112 + 105)  # from before the P wave to after the T wave


def band_limit(x: Array, fs: float, upsample_first: bool = True) -> tuple[Array, float]:
    """Return the signal between 0.7 and 40 Hz without hum, at a rate fit for interpolation.

    Filters that are designed for a low rate shape the QRS differently, so a slow signal is
    upsampled before them. Model 1 was released with the other order, and must keep its rows.
    """
    if upsample_first and fs < BEAT_HZ:
        x, fs = resample(x, fs, 4 * fs), 4 * fs
    y = bandpass(x, fs, 0.7, 40.0, order=3, notch_hz=MAINS_HZ)
    if upsample_first or fs >= BEAT_HZ:
        return np.ascontiguousarray(y), fs
    return resample(y, fs, 4 * fs), 4 * fs


def average_beat(y: Array, fs: float, peaks_s: Array) -> tuple[Array, float]:
    """Return the usual beat of a band-limited signal at `BEAT_TIMES`, and its R-R interval."""
    beat = weighted_mean(cut_beats(y, fs, aligned_peaks(y, fs, peaks_s)))
    return np.interp(BEAT_TIMES + qrs_centre(beat), BEAT_TIMES, beat), median(np.diff(peaks_s))


def aligned_peaks(y: Array, fs: float, peaks_s: Array) -> Array:
    """Choose up to 200 whole beats, and return their times to a fraction of a sample."""
    if len(peaks_s) < 2:
        raise UnusableSignal("too few beats: fewer than 2 are undamaged")
    whole = peaks_s[(peaks_s > 0.25) & (peaks_s < len(y) / fs - 0.42)]
    peaks_s = whole if len(whole) else peaks_s
    return _align(y, fs, peaks_s[:: len(peaks_s) // _MAX_BEATS + 1])


def cut_beats(y: Array, fs: float, peaks_s: Array) -> Array:
    """Return each beat at `BEAT_TIMES` without its offset, shape (n_beats, 288)."""
    beats = _cut(y, fs, peaks_s, BEAT_TIMES)
    beats -= beats[:, _BODY].mean(axis=1, keepdims=True)
    return beats


def weighted_mean(beats: Array) -> Array:
    """Average beats by inverse error, so that quiet ones count most and outliers not at all."""
    body = beats[:, _BODY]
    residuals = body - np.sort(body, axis=0)[len(body) // 2]
    error = np.einsum("ij,ij->i", residuals, residuals)
    usual = (
        np.sort(error)[len(error) // 2] + 1e-6 * np.einsum("ij,ij", body, body) / len(body) + 1e-300
    )
    weights = (error < _OUTLIER * usual) / (error + usual)
    return np.asarray(weights @ beats / weights.sum())


def qrs_centre(beat: Array) -> float:
    """Return the time of the centre of a beat's steepness.

    That moves smoothly with the shape of the QRS, whereas the highest peak jumps from R to S.
    """
    centre = 0.0
    steep = np.gradient(beat) ** 2
    for _ in range(3):
        near = steep * np.exp(-0.5 * ((BEAT_TIMES - centre) / CENTRE_WIDTH_S) ** 2)
        centre = near @ BEAT_TIMES / (near.sum() + 1e-300)
    return centre


def _cut(y: Array, fs: float, peaks_s: Array, times: Array) -> Array:
    """Interpolate linearly at `times` around each peak. It works in place, for speed."""
    at = (peaks_s * fs)[:, None] + times * fs
    np.minimum(np.maximum(at, 0, out=at), len(y) - 1.001, out=at)
    left = at.astype(int)
    at -= left
    before = y.take(left)
    at *= y[1:].take(left) - before
    at += before
    return at


def _align(y: Array, fs: float, peaks_s: Array) -> Array:
    """Shift each beat, by a fraction of a sample, to where its QRS best matches the usual one."""
    wide = _cut(y, fs, peaks_s, BEAT_TIMES[_QRS.start - _SEARCH : _QRS.stop + _SEARCH])
    slopes = np.diff(wide, axis=1)
    usual = median_row(slopes[:, _SEARCH:-_SEARCH])
    # Each column holds the usual QRS at one lag, so one product correlates all beats at all lags.
    shifted = np.zeros((slopes.shape[1], 2 * _SEARCH + 1))
    shifted[_LAG_ROWS, _LAGS] = usual[:, None]
    match = slopes @ shifted
    best = match[:, 1:-1].argmax(axis=1) + 1
    left, top, right = (match[np.arange(len(best)), best + k] for k in (-1, 0, 1))
    # A parabola through the best lag and its neighbours gives the fraction of a sample.
    vertex = np.clip(0.5 * (left - right) / np.minimum(left - 2 * top + right, -1e-300), -1, 1)
    return np.asarray(peaks_s + (best - _SEARCH + vertex) / BEAT_HZ)


def input_times(rr_s: Array) -> Array:
    """Return where to sample beats of these R-R intervals, shape (n, 128), to undo heart rate."""
    ratio = np.clip(rr_s, 0.35, 1.35)[:, None] / REFERENCE_RR_S
    after = np.maximum(INPUT_TIMES - QRS_EDGE_S, 0)
    before = np.minimum(INPUT_TIMES + QRS_EDGE_S, 0)
    stretch = after * (ratio**QT_EXPONENT - 1) + before * (ratio**_PR_EXPONENT - 1)
    return np.asarray(INPUT_TIMES + stretch)


# Counts in favour of "upright": a positive R, and less strongly a positive P and T.
_UPRIGHT: Array = np.zeros(len(INPUT_TIMES)) + sum(
    weight * np.exp(-0.5 * ((INPUT_TIMES - centre) / width) ** 2)
    for weight, centre, width in [(0.9, -0.14, 0.025), (1.0, -0.005, 0.012), (0.7, 0.25, 0.04)]
)
_UPRIGHT = _UPRIGHT - np.mean(_UPRIGHT)


def standardize(rows: Array) -> Array:
    """Remove offset, gain and polarity from rows sampled at `input_times`."""
    rows = rows - rows[:, :36].mean(axis=1, keepdims=True)
    size = np.sqrt((rows**2).mean(axis=1)) + 1e-300
    return np.asarray(rows * (np.where(rows @ _UPRIGHT < 0, -1, 1) / size)[:, None], np.float32)


def network_input(beat: Array, rr_s: float) -> Array:
    """Return one averaged beat as the network reads it, shape (1, 128)."""
    return standardize(np.interp(input_times(np.array([rr_s])), BEAT_TIMES, beat))


def log_size(beat: Array) -> float:
    """Return the logarithm of an averaged beat's QRS swing."""
    return float(np.log(np.ptp(beat[_QRS]) + 1e-300))


def trusted_peaks(recording: Recording) -> Array:
    """Return the marked beats that no dropped stretch touches."""
    if recording.peaks_s is None:
        raise EcgbioError("no beats are marked; keep the spec's gate, or add `qrs` to preprocess")
    spans = np.clip(recording.peaks_s[:, None] + np.array([-0.25, 0.4]), 0, recording.seconds)
    return recording.peaks_s[recording.trusts(spans)]


def measure(recording: Recording, upsample_first: bool = True) -> tuple[Array, float | None]:
    """Return the first lead's `network_input`, and its `log_size` in mV if the unit is known."""
    y, fs = band_limit(recording.signal, recording.fs, upsample_first)
    beat, rr_s = average_beat(y, fs, trusted_peaks(recording))
    size = log_size(beat * TO_MILLIVOLTS[recording.unit]) if recording.unit else None
    return network_input(beat, rr_s), size
