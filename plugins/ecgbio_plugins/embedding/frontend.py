"""From a signal with marked beats to the network's input: one clean, rate-corrected beat."""

from typing import NamedTuple

import numpy as np

from ecgbio import Array, EcgbioError, Recording, UnusableSignal
from ecgbio_plugins.signal.detection import median, median_row
from ecgbio_plugins.signal.filters import MAINS_HZ, bandpass, resample
from ecgbio_plugins.signal.gate import TO_MILLIVOLTS

BEAT_HZ = 250.0
_SAMPLES_BEFORE, _SAMPLES_AFTER = 112, 176
BEAT_TIMES = np.arange(-_SAMPLES_BEFORE, _SAMPLES_AFTER) / BEAT_HZ
"""Times of an averaged beat's samples, in seconds from the middle of its QRS."""

INPUT_TIMES = np.concatenate(
    [
        np.linspace(-0.26, -0.07, 32, endpoint=False),
        np.linspace(-0.07, 0.09, 48, endpoint=False),
        np.linspace(0.09, 0.47, 48),
    ]
)
"""Where the network looks at a beat of the reference rate; densest over the QRS."""

_BAND_HZ = (0.7, 40.0)
_UPSAMPLING = 4  # for a signal slower than `BEAT_HZ`

REFERENCE_RR_S = 0.85
_PLAUSIBLE_RR_S = (0.35, 1.35)  # beyond these, a beat is stretched no further
QT_EXPONENT = 0.42  # between Fridericia's 1/3 and Bazett's 1/2
_PR_EXPONENT = 0.12
QRS_EDGE_S = 0.05
CENTRE_WIDTH_S = 0.05  # about half a QRS
CENTRE_ROUNDS = 3

# Around a beat's peak: what must lie inside the recording, and what no dropped stretch may touch.
_WHOLE_BEFORE_S, _WHOLE_AFTER_S = 0.25, 0.42
_TRUSTED_SPAN_S = (-0.25, 0.4)
_MAX_BEATS = 200
_OUTLIER = 6  # times the median beat's squared error

# Parts of `BEAT_TIMES`. The body runs from before the P wave to after the T wave.
_QRS = slice(_SAMPLES_BEFORE - 20, _SAMPLES_BEFORE + 21)
_BODY = slice(_SAMPLES_BEFORE - 60, _SAMPLES_BEFORE + 105)
_BASELINE_INPUTS = slice(0, 36)  # the part of `INPUT_TIMES` before the QRS

_SEARCH = 10  # samples either way that alignment may shift a beat
_LAGS = np.arange(2 * _SEARCH + 1)
_N_QRS_SLOPES = _QRS.stop - _QRS.start - 1
_LAG_ROWS = np.arange(_N_QRS_SLOPES)[:, None] + _LAGS  # where each slope lands at each lag


class Measurement(NamedTuple):
    """What the embedding needs of one lead.

    Attributes:
        beat: The `network_input` of its usual beat, shape (1, 128).
        log_millivolts: The `log_size` of that beat in mV, or None if the unit is unknown.
    """

    beat: Array
    log_millivolts: float | None


def band_limit(x: Array, fs: float, *, upsample_first: bool = True) -> tuple[Array, float]:
    """Return the signal between 0.7 and 40 Hz without hum, at a rate fit for interpolation.

    Filters that are designed for a low rate shape the QRS differently, so a slow signal is
    upsampled before them. Model 1 was released with the other order, and must keep its rows.
    """
    if fs >= BEAT_HZ:
        return np.ascontiguousarray(_filtered(x, fs)), fs
    new_fs = _UPSAMPLING * fs
    if upsample_first:
        return np.ascontiguousarray(_filtered(resample(x, fs, new_fs), new_fs)), new_fs
    return resample(_filtered(x, fs), fs, new_fs), new_fs


def _filtered(x: Array, fs: float) -> Array:
    return bandpass(x, fs, *_BAND_HZ, order=3, notch_hz=MAINS_HZ)


def average_beat(y: Array, fs: float, peaks_s: Array) -> tuple[Array, float]:
    """Return the usual beat of a band-limited signal at `BEAT_TIMES`, and its R-R interval."""
    beat = weighted_mean(cut_beats(y, fs, aligned_peaks(y, fs, peaks_s)))
    centred = np.interp(BEAT_TIMES + qrs_centre(beat), BEAT_TIMES, beat)
    return centred, median(np.diff(peaks_s))


def aligned_peaks(y: Array, fs: float, peaks_s: Array) -> Array:
    """Choose up to 200 whole beats, and return their times to a fraction of a sample."""
    if len(peaks_s) < 2:
        raise UnusableSignal("too few beats: fewer than 2 are undamaged")
    is_whole = (peaks_s > _WHOLE_BEFORE_S) & (peaks_s < len(y) / fs - _WHOLE_AFTER_S)
    if is_whole.any():
        peaks_s = peaks_s[is_whole]
    stride = len(peaks_s) // _MAX_BEATS + 1
    return _align(y, fs, peaks_s[::stride])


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
    # The floor matters where the beats are copies of each other, and have no error.
    floor = 1e-6 * np.einsum("ij,ij", body, body) / len(body)
    usual = np.sort(error)[len(error) // 2] + floor + 1e-300
    weights = np.where(error < _OUTLIER * usual, 1 / (error + usual), 0)
    return np.asarray(weights @ beats / weights.sum())


def qrs_centre(beat: Array) -> float:
    """Return the time of the centre of a beat's steepness.

    That moves smoothly with the shape of the QRS, whereas the highest peak jumps from R to S.
    """
    centre = 0.0
    steep = np.gradient(beat) ** 2
    for _ in range(CENTRE_ROUNDS):
        near = steep * np.exp(-0.5 * ((BEAT_TIMES - centre) / CENTRE_WIDTH_S) ** 2)
        centre = near @ BEAT_TIMES / (near.sum() + 1e-300)
    return centre


def _cut(y: Array, fs: float, peaks_s: Array, times: Array) -> Array:
    """Interpolate linearly at `times` around each peak. It works in place, for speed."""
    places = (peaks_s * fs)[:, None] + times * fs
    np.maximum(places, 0, out=places)
    np.minimum(places, len(y) - 1.001, out=places)  # so that each has a sample to its right
    left = places.astype(int)
    fractions = np.subtract(places, left, out=places)
    before = y.take(left)
    rises = np.multiply(fractions, y[1:].take(left) - before, out=fractions)
    return np.add(rises, before, out=rises)


def _align(y: Array, fs: float, peaks_s: Array) -> Array:
    """Shift each beat, by a fraction of a sample, to where its QRS best matches the usual one."""
    wide = _cut(y, fs, peaks_s, BEAT_TIMES[_QRS.start - _SEARCH : _QRS.stop + _SEARCH])
    slopes = np.diff(wide, axis=1)
    usual = median_row(slopes[:, _SEARCH:-_SEARCH])
    # Each column holds the usual QRS at one lag, so one product correlates all beats at all lags.
    shifted = np.zeros((slopes.shape[1], len(_LAGS)))
    shifted[_LAG_ROWS, _LAGS] = usual[:, None]
    match = slopes @ shifted
    best = match[:, 1:-1].argmax(axis=1) + 1  # among the lags that have two neighbours
    left, top, right = (match[np.arange(len(best)), best + offset] for offset in (-1, 0, 1))
    # A parabola through the best lag and its neighbours gives the fraction of a sample.
    vertex = np.clip(0.5 * (left - right) / np.minimum(left - 2 * top + right, -1e-300), -1, 1)
    return np.asarray(peaks_s + (best - _SEARCH + vertex) / BEAT_HZ)


def input_times(rr_s: Array) -> Array:
    """Return where to sample beats of these R-R intervals, shape (n, 128), to undo heart rate."""
    ratio = np.clip(rr_s, *_PLAUSIBLE_RR_S)[:, None] / REFERENCE_RR_S
    after = np.maximum(INPUT_TIMES - QRS_EDGE_S, 0)
    before = np.minimum(INPUT_TIMES + QRS_EDGE_S, 0)
    stretch = after * (ratio**QT_EXPONENT - 1) + before * (ratio**_PR_EXPONENT - 1)
    return np.asarray(INPUT_TIMES + stretch)


def _upright_template() -> Array:
    """Return what counts in favour of "upright": a positive R, and less strongly P and T."""

    def wave(centre_s: float, width_s: float) -> Array:
        return np.exp(-0.5 * ((INPUT_TIMES - centre_s) / width_s) ** 2)

    p_wave = 0.9 * wave(centre_s=-0.14, width_s=0.025)
    r_wave = wave(centre_s=-0.005, width_s=0.012)
    t_wave = 0.7 * wave(centre_s=0.25, width_s=0.04)
    template = p_wave + r_wave + t_wave
    return template - np.mean(template)


_UPRIGHT = _upright_template()


def standardize(rows: Array) -> Array:
    """Remove offset, gain and polarity from rows sampled at `input_times`."""
    rows = rows - rows[:, _BASELINE_INPUTS].mean(axis=1, keepdims=True)
    sizes = np.sqrt((rows**2).mean(axis=1)) + 1e-300
    signs = np.where(rows @ _UPRIGHT < 0, -1, 1)
    return np.asarray(rows * (signs / sizes)[:, None], np.float32)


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
    spans = np.clip(recording.peaks_s[:, None] + np.array(_TRUSTED_SPAN_S), 0, recording.seconds)
    return recording.peaks_s[recording.trusts(spans)]


def measure(recording: Recording, *, upsample_first: bool = True) -> Measurement:
    """Measure the usual beat of the first lead. `band_limit` explains `upsample_first`."""
    y, fs = band_limit(recording.signal, recording.fs, upsample_first=upsample_first)
    beat, rr_s = average_beat(y, fs, trusted_peaks(recording))
    size = log_size(beat * TO_MILLIVOLTS[recording.unit]) if recording.unit else None
    return Measurement(network_input(beat, rr_s), size)
