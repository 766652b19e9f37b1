"""Deciding whether a signal holds heartbeats, and which stretches of it to trust.

Heartbeats stand out from the signal between them, and resemble each other. Their timing is not
judged, so an irregular rhythm passes. Limits were chosen on the odd-numbered CinC 2017 records.
"""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from ecgbio import Array
from ecgbio_plugins.signal import damage
from ecgbio_plugins.signal.detection import median, pick_beats, place_on_peaks, steepness
from ecgbio_plugins.signal.faint import find_faint_beats
from ecgbio_plugins.signal.filters import MAINS_HZ, bandpass, block_means

MIN_FS = 50.0
_MIN_SECONDS = 2.5
_MIN_LEVELS = 8
_RIPPLE = 2e-5  # steepness below this share of the range is what filters leave of a slow wave
_CONTRAST = 3.2  # noise, hum and sines stay under 2.7
_FAINT_CONTRAST = 4.5
_ALIKE = 0.86
_CLEAN = 0.95
_CLEAN_RUN = 8
_UNLIKE = 0.6
_CHUNK_S = 600.0
_MARGIN_S = 10.0
_FLAT = "the signal is a flat line; check the electrodes"


@dataclass
class Assessment:
    """What `assess` found. `refusal` is the reason that the signal is unusable, if it is."""

    signal: Array
    peaks_s: Array = field(default_factory=lambda: np.empty(0))
    dropped: list[tuple[float, float, str]] = field(default_factory=list)
    refusal: str | None = None


def assess(x: Array, fs: float) -> Assessment:
    """Bridge damage, detect beats and judge a 1-D signal, ten minutes at a time."""
    if fs < MIN_FS:
        return Assessment(x, refusal=f"{fs:g} Hz is too slow for heartbeat shapes; check --fs")
    if len(x) < _MIN_SECONDS * fs:
        return Assessment(x, refusal=f"too few beats in {len(x) / fs:.1f} s; record at least 3 s")
    n_chunks = round(len(x) / fs / _CHUNK_S)
    if n_chunks <= 1:
        return _assess_chunk(x, fs)

    whole, peaks, refusals = Assessment(np.empty_like(x)), [], []
    edges = np.linspace(0, len(x), n_chunks + 1).astype(int)
    for start, stop in pairwise(edges):
        first = max(start - round(_MARGIN_S * fs), 0)
        part = _assess_chunk(x[first : stop + round(_MARGIN_S * fs)], fs)
        whole.signal[start:stop] = part.signal[start - first : stop - first]
        at = np.round(part.peaks_s * fs) + first
        peaks.append(at[(at >= start) & (at < stop)] / fs)
        refusals.append(part.refusal)
        for begin, end, why in [(0, np.inf, "no heartbeat")] if part.refusal else part.dropped:
            begin, end = max(begin + first / fs, start / fs), min(end + first / fs, stop / fs)
            if begin < end:
                whole.dropped.append((begin, end, why))
    whole.peaks_s = np.concatenate(peaks)
    whole.refusal = refusals[0] if all(refusals) else None
    return whole


def _assess_chunk(x: Array, fs: float) -> Assessment:
    if is_flat(x):
        return Assessment(x, refusal=_FLAT if np.isfinite(x).any() else "all samples are missing")
    found = {
        "missing samples": damage.runs(~np.isfinite(x)),
        "stuck or saturated": damage.stuck(x, fs),
    }
    dead = np.concatenate(list(found.values()))
    x = damage.bridge(x, dead)
    found["spike"] = damage.spikes(x, fs, dead)
    if len(found["spike"]):
        x = damage.bridge(x, np.concatenate([dead, found["spike"]]))
    envelope, rate, start_s = steepness(x, fs)
    at = pick_beats(envelope, rate)

    square = damage.square_edges(x, fs, at / rate + start_s)
    pulses = _around_runs(square, at / rate + start_s, at_least=3, margin_s=0.2)
    if len(pulses):
        found["calibration pulses"] = np.clip(np.round(pulses * fs).astype(int), 0, len(x))
        x = damage.bridge(x, np.concatenate(list(found.values())))
        envelope, rate, start_s = steepness(x, fs)
        at = pick_beats(envelope, rate)

    dropped = [(a / fs, b / fs, why) for why, spans in found.items() for a, b in spans.tolist()]
    times = at / rate + start_s
    alive = np.ones(len(at), bool)
    for begin, end, _ in dropped:
        if end - begin > 0.05:
            alive &= (times < begin - 0.05) | (times > end + 0.05)
    at = at[alive]
    result = Assessment(x, place_on_peaks(x, fs, times[alive]), dropped)
    if len(at) < 2 or envelope[at].mean() < _RIPPLE * np.ptp(x):
        result.peaks_s = np.empty(0)
        result.refusal = _why_no_beats(result, fs)
        return result

    contrast = _contrast(envelope, at, rate)
    likeness = _likeness(x, fs, result.peaks_s, contrast)
    clean = damage.runs((likeness > _CLEAN) & (contrast > _CONTRAST))
    has_clean_stretch = len(clean) and np.diff(clean).max() >= _CLEAN_RUN
    if not has_clean_stretch:
        if median(contrast) < _FAINT_CONTRAST and not len(pulses):
            faint = find_faint_beats(x, fs, result.peaks_s)
            if faint is not None:
                return Assessment(x, faint, sorted(dropped))
        if median(contrast) < _CONTRAST or (len(pulses) and len(at) < 4):
            result.refusal = _why_no_beats(result, fs)
        # A few beats make up their own usual beat, which flatters them.
        elif median(likeness) < (_ALIKE if len(at) > 5 else 0.9):
            result.refusal = "too noisy: the beats do not resemble each other"
        elif len(at) < (len(x) / fs - sum(end - begin for begin, end, _ in dropped)) / 4:
            result.refusal = f"too few beats: {len(at)} in {len(x) / fs:.0f} s"
    if result.refusal:
        return result
    noise = _around_runs(likeness < _UNLIKE, result.peaks_s, at_least=3, margin_s=0.1)
    dropped += [(max(a, 0.0), min(b, len(x) / fs), "noise") for a, b in noise.tolist()]
    dropped.sort()
    return result


def _around_runs(flags: Array, times: Array, at_least: int, margin_s: float) -> Array:
    if not flags.any():
        return np.empty((0, 2))
    found = damage.runs(flags)
    found = found[found[:, 1] - found[:, 0] >= at_least]
    return np.column_stack([times[found[:, 0]] - margin_s, times[found[:, 1] - 1] + margin_s])


def is_flat(x: Array) -> bool:
    """Tell whether a signal takes only a few values, as a converter without input does."""
    start = np.sort(x[:200])
    if np.count_nonzero(start[1:] > start[:-1]) >= _MIN_LEVELS:
        return False
    return len(np.unique(x)) < _MIN_LEVELS


def _contrast(envelope: Array, at: Array, rate: float) -> Array:
    """How much steeper each beat is than the quiet third of the second around it."""
    half = round(0.5 * rate)
    around = envelope.take(at[:, None] + np.arange(-half, half, 2), mode="clip")
    return np.asarray(envelope[at] / (np.sort(around, axis=1)[:, half // 3] + 1e-300))


def _likeness(x: Array, fs: float, peaks_s: Array, contrast: Array) -> Array:
    """Correlate each beat with the usual beat, or with a second shape such as bigeminy's."""
    step = max(int(fs / 110), 1)
    y = bandpass(block_means(x, step), fs / step, 2.0, 30.0, 2, MAINS_HZ)
    at = ((peaks_s[:, None] + np.arange(-0.2, 0.3, 0.008)) * fs - (step - 1) / 2) / step
    beats = np.interp(at, np.arange(len(y)), y)
    beats -= beats.mean(axis=1, keepdims=True)
    beats /= np.linalg.norm(beats, axis=1, keepdims=True) + 1e-300

    def against(chosen: Array) -> Array:
        # The beat that agrees best with the rest picks the shape, so that two are never blended.
        group = beats[chosen]
        sample = group[:: len(group) // 64 + 1]
        agreement = sample @ group.T
        near = agreement[(np.maximum(agreement, 0) ** 4).sum(axis=1).argmax()] > _UNLIKE
        if near.sum() < min(3, len(group)):
            return np.zeros(len(beats))
        usual = group[near].mean(axis=0)
        return np.asarray(beats @ usual / (np.linalg.norm(usual) + 1e-300))

    likeness = against(contrast >= np.sort(contrast)[len(contrast) // 3])
    others = likeness < _ALIKE
    if others.sum() >= max(3, len(beats) / 4):
        second = against(others)
        if (second[others] > _CLEAN).sum() >= max(3, len(beats) / 5):
            likeness = np.maximum(likeness, second)
    return likeness


def _why_no_beats(result: Assessment, fs: float) -> str:
    x, seconds = result.signal, len(result.signal) / fs
    lost: dict[str, float] = {}
    for begin, end, why in result.dropped:
        lost[why] = lost.get(why, 0) + end - begin
    if sum(lost.values()) > seconds / 2:
        why = max(lost, key=lost.__getitem__)
        return _FLAT if why.startswith("stuck") else f"no heartbeat, mostly {why}"
    power = np.abs(np.fft.rfft((x - x.mean()) * np.hanning(len(x)))) ** 2
    hz = np.fft.rfftfreq(len(x), 1 / fs)
    top_hz = hz[power.argmax()]
    if power[hz < 0.6].sum() > 0.8 * power.sum():
        return "no heartbeat, only baseline drift"
    if power[np.abs(hz - top_hz) < 3 / seconds + 0.05].sum() > 0.8 * power.sum():
        kind = "mains hum" if min(abs(top_hz - 50), abs(top_hz - 60)) < 1 else "a sine wave"
        return f"no heartbeat, only {kind} at {top_hz:.1f} Hz"
    if len(result.peaks_s) < 2:
        return "too few beats: fewer than 2 were found"
    return "no heartbeat stands out from the noise"
