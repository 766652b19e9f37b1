"""From a signal with marked beats to the network's input: one clean, rate-corrected beat."""

import numpy as np

from ecgbio import Array, EcgbioError, Recording, UnusableSignal
from ecgbio_plugins.signal.detection import median
from ecgbio_plugins.signal.filters import MAINS_HZ, bandpass, resample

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

_REFERENCE_RR_S = 0.85
_QT_EXPONENT = 0.42  # between Fridericia's 1/3 and Bazett's 1/2
_PR_EXPONENT = 0.12
_QRS_EDGE_S = 0.05
_MAX_BEATS = 200
_SEARCH = 10  # samples either way
_QRS = slice(112 - 20, 112 + 21)
_LAGS = np.arange(2 * _SEARCH + 1)
_LAG_ROWS = np.arange(_QRS.stop - _QRS.start - 1)[:, None] + _LAGS
_BODY = slice(112 - 60, 112 + 105)


def band_limit(x: Array, fs: float) -> tuple[Array, float]:
    """Return the signal between 0.7 and 40 Hz without hum, at a rate fit for interpolation."""
    y = bandpass(x, fs, 0.7, 40.0, order=3, notch_hz=MAINS_HZ)
    if fs >= BEAT_HZ:
        return np.ascontiguousarray(y), fs
    return resample(y, fs, 4 * fs), 4 * fs


def average_beat(y: Array, fs: float, peaks_s: Array) -> tuple[Array, float]:
    """Return the usual beat of a band-limited signal at `BEAT_TIMES`, and its R-R interval."""
    if len(peaks_s) < 2:
        raise UnusableSignal("too few beats: fewer than 2 are undamaged")
    rr_s = median(np.diff(peaks_s))
    whole = peaks_s[(peaks_s > 0.25) & (peaks_s < len(y) / fs - 0.42)]
    peaks_s = whole if len(whole) else peaks_s
    peaks_s = peaks_s[:: len(peaks_s) // _MAX_BEATS + 1]

    peaks_s = _align(y, fs, peaks_s)
    beats = _cut(y, fs, peaks_s, BEAT_TIMES)
    beats -= beats[:, _BODY].mean(axis=1, keepdims=True)
    body = beats[:, _BODY]
    # Weighting by inverse error lets quiet beats count most; outliers get no weight.
    residuals = body - np.sort(body, axis=0)[len(body) // 2]
    error = np.einsum("ij,ij->i", residuals, residuals)
    usual = (
        np.sort(error)[len(error) // 2] + 1e-6 * np.einsum("ij,ij", body, body) / len(body) + 1e-300
    )
    weights = (error < 6 * usual) / (error + usual)
    beat = weights @ beats / weights.sum()

    # The centre of the QRS's steepness moves smoothly with its shape; the highest peak jumps.
    centre = 0.0
    steep = np.gradient(beat) ** 2
    for _ in range(3):
        near = steep * np.exp(-0.5 * ((BEAT_TIMES - centre) / 0.05) ** 2)
        centre = near @ BEAT_TIMES / (near.sum() + 1e-300)
    return np.interp(BEAT_TIMES + centre, BEAT_TIMES, beat), rr_s


def _cut(y: Array, fs: float, peaks_s: Array, times: Array) -> Array:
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
    usual = np.sort(slopes[:, _SEARCH:-_SEARCH], axis=0)
    usual = usual[(len(usual) - 1) // 2] + usual[len(usual) // 2]
    shifted = np.zeros((slopes.shape[1], 2 * _SEARCH + 1))
    shifted[_LAG_ROWS, _LAGS] = usual[:, None]
    match = slopes @ shifted
    best = match[:, 1:-1].argmax(axis=1) + 1
    left, top, right = (match[np.arange(len(best)), best + k] for k in (-1, 0, 1))
    vertex = np.clip(0.5 * (left - right) / np.minimum(left - 2 * top + right, -1e-300), -1, 1)
    return np.asarray(peaks_s + (best - _SEARCH + vertex) / BEAT_HZ)


def input_times(rr_s: Array) -> Array:
    """Return where to sample beats of these R-R intervals, shape (n, 128), to undo heart rate."""
    ratio = np.clip(rr_s, 0.35, 1.35)[:, None] / _REFERENCE_RR_S
    after = np.maximum(INPUT_TIMES - _QRS_EDGE_S, 0)
    before = np.minimum(INPUT_TIMES + _QRS_EDGE_S, 0)
    stretch = after * (ratio**_QT_EXPONENT - 1) + before * (ratio**_PR_EXPONENT - 1)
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
