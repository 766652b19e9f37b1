"""Deciding whether a signal holds heartbeats, and which stretches of it to trust.

Heartbeats stand out from the signal between them, resemble each other, and have a QRS. Their timing
is not judged, so an irregular rhythm passes. The limits here were chosen on the odd-numbered
CinC 2017 records.
"""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from ecgbio import Array
from ecgbio_plugins.signal import damage, refusals, shape
from ecgbio_plugins.signal.detection import median, place_on_peaks, steepness
from ecgbio_plugins.signal.faint import find_faint_beats
from ecgbio_plugins.signal.likeness import ALIKE, CLEAN, UNLIKE, compare_beats

MIN_FS = 50.0
MIN_SECONDS = 2.5
_MIN_UPDATE_HZ = 45.0  # Just under `MIN_FS`, as a logger's timing wavers.
_MIN_LEVELS = 8
_RIPPLE = 2e-5  # Steepness below this share of the range is what filters leave of a slow wave.
_CONTRAST = 3.2  # Noise, hum and sines stay under 2.7.
_FAINT_CONTRAST = 4.5  # Below this, the beats are also sought by their whole shape.
_CLEAN_RUN = 8  # This many clean beats in a row make a signal usable, whatever the rest is like.
_FEW_BEATS, _ALIKE_IF_FEW = 5, 0.9  # A few beats make up their own usual beat, which flatters them.
_REPEATING_SHARE = 0.3
_LONGEST_INTERVAL_S = 4.0  # On average.
_HARMLESS_DAMAGE_S = 0.05
_CHUNK_S, _MARGIN_S = 600.0, 10.0


@dataclass
class Assessment:
    """What `assess` found.

    Attributes:
        signal: The signal with its damage bridged.
        peaks_s: The times of the beats.
        dropped: The start, end and reason of each stretch that cannot be trusted.
        refusal: The reason that the signal is unusable, if it is.
    """

    signal: Array
    peaks_s: Array = field(default_factory=lambda: np.empty(0))
    dropped: list[tuple[float, float, str]] = field(default_factory=list)
    refusal: str | None = None

    @property
    def is_other_wave(self) -> bool:
        """Whether the signal has beats, but not those of an ECG."""
        return self.refusal in shape.OTHER_WAVES


def assess(x: Array, fs: float) -> Assessment:
    """Bridge damage, detect beats and judge a 1-D signal, ten minutes at a time."""
    if fs < MIN_FS:
        return Assessment(x, refusal=f"{fs:g} Hz is too slow for heartbeat shapes; check --fs")
    if len(x) < MIN_SECONDS * fs:
        return Assessment(x, refusal=f"too few beats in {len(x) / fs:.1f} s; record at least 3 s")
    n_chunks = round(len(x) / fs / _CHUNK_S)
    if n_chunks <= 1:
        return _assess_chunk(x, fs)

    whole, peaks, verdicts = Assessment(np.empty_like(x)), [], []
    edges = np.linspace(0, len(x), n_chunks + 1).astype(int)
    for start, stop in pairwise(edges):
        first = max(start - round(_MARGIN_S * fs), 0)
        part = _assess_chunk(x[first : stop + round(_MARGIN_S * fs)], fs)
        whole.signal[start:stop] = part.signal[start - first : stop - first]
        at = np.round(part.peaks_s * fs) + first
        peaks.append(at[(at >= start) & (at < stop)] / fs)
        verdicts.append(part.refusal)
        for begin, end, why in [(0, np.inf, "no heartbeat")] if part.refusal else part.dropped:
            begin, end = max(begin + first / fs, start / fs), min(end + first / fs, stop / fs)
            if begin < end:
                whole.dropped.append((begin, end, why))
    whole.peaks_s = np.concatenate(peaks)
    # Over hours, some stretch of a pulse wave may pass by chance, so the chunks vote.
    other_waves = [why for why in verdicts if why in shape.OTHER_WAVES]
    if len(other_waves) > verdicts.count(None):
        whole.refusal = other_waves[0]
    elif all(verdicts):
        whole.refusal = verdicts[0]
    return whole


def _assess_chunk(x: Array, fs: float) -> Assessment:
    result = _assess_as_given(x, fs)
    if len(result.peaks_s) < 2 or (
        result.refusal and refusals.mostly_damage(result.dropped, len(x) / fs)
    ):
        return result
    # The steps of a slow sensor that is read too often are as sharp as a QRS.
    if not result.refusal and (hz := damage.update_rate(x, fs)) < _MIN_UPDATE_HZ:
        result.refusal = f"the value changes only {hz:.0f} times a second: too slow for an ECG"
    # So are the jumps where a slow wave overflows its converter.
    elif (whole := damage.unwrapped(x)) is not None:
        again = _assess_as_given(whole, fs)
        if again.is_other_wave or not result.refusal:
            result.refusal = again.refusal
    return result


def _assess_as_given(x: Array, fs: float) -> Assessment:
    if is_flat(x):
        reason = refusals.FLAT if np.isfinite(x).any() else "all samples are missing"
        return Assessment(x, refusal=reason)
    found = {
        "missing samples": damage.runs(~np.isfinite(x)),
        "stuck or saturated": damage.stuck(x, fs),
    }
    dead = np.concatenate(list(found.values()))
    x = damage.bridge(x, dead)
    found["spike"] = damage.spikes(x, fs, dead)
    if len(found["spike"]):
        x = damage.bridge(x, np.concatenate([dead, found["spike"]]))
    envelope, rate, at, times = steepness(x, fs)

    pulses = _around_runs(damage.square_edges(x, fs, times), times, at_least=3, margin_s=0.2)
    if len(pulses):
        found["calibration pulses"] = np.clip(np.round(pulses * fs).astype(int), 0, len(x))
        x = damage.bridge(x, np.concatenate(list(found.values())))
        envelope, rate, at, times = steepness(x, fs)
    elif len(lone := damage.lone_pulses(x, fs)):
        found["calibration pulses"] = lone
        x = damage.bridge(x, np.concatenate(list(found.values())))
        envelope, rate, at, times = steepness(x, fs)

    dropped = [(a / fs, b / fs, why) for why, spans in found.items() for a, b in spans.tolist()]
    alive = np.ones(len(at), bool)
    for begin, end, _ in dropped:
        if end - begin > _HARMLESS_DAMAGE_S:
            alive &= (times < begin - _HARMLESS_DAMAGE_S) | (times > end + _HARMLESS_DAMAGE_S)
    at = at[alive]
    if len(at) < 2 or envelope[at].mean() < _RIPPLE * np.ptp(x):
        reason = _instead_of_beats(x, fs, dropped) or "too few beats: fewer than 2 were found"
        return Assessment(x, dropped=dropped, refusal=reason)
    result = Assessment(x, place_on_peaks(x, fs, times[alive]), dropped)
    return _judge_beats(result, fs, _contrast(envelope, at, rate), bool(len(pulses)))


def _judge_beats(found: Assessment, fs: float, contrast: Array, has_pulses: bool) -> Assessment:
    """Refuse the beats that were found, find better ones, or drop the runs of noise among them."""
    x, count, seconds = found.signal, len(found.peaks_s), len(found.signal) / fs
    likeness, shapes = compare_beats(x, fs, found.peaks_s, contrast)
    found.refusal = other_wave = shape.why_no_ecg(shapes, x, fs, found.peaks_s)
    clean = damage.runs((likeness > CLEAN) & (contrast > _CONTRAST))
    if not len(clean) or np.diff(clean).max() < _CLEAN_RUN:
        if median(contrast) < _FAINT_CONTRAST and not has_pulses:
            faint = find_faint_beats(x, fs, found.peaks_s)
            if faint is not None:
                _, shapes = compare_beats(x, fs, faint, np.ones(len(faint)))
                refusal = shape.why_no_ecg(shapes, x, fs, faint)
                return Assessment(x, faint, sorted(found.dropped), refusal)
        are_alike = median(likeness) >= (ALIKE if count > _FEW_BEATS else _ALIKE_IF_FEW)
        # Noise has blunt shapes too, so a wave is named only if its shape clearly repeats.
        if not are_alike and np.mean(likeness > CLEAN) < _REPEATING_SHARE:
            other_wave = None
        undamaged_s = seconds - sum(end - begin for begin, end, _ in found.dropped)
        # A filter's start and end on a smooth wave can pass for a few unlike beats.
        is_sparse = count < undamaged_s / _LONGEST_INTERVAL_S
        if (
            median(contrast) < _CONTRAST
            or (has_pulses and count < 4)
            or (is_sparse and not are_alike)
        ):
            found.refusal = (
                _instead_of_beats(x, fs, found.dropped)
                or other_wave
                or "no heartbeat stands out from the noise"
            )
        elif not are_alike:
            found.refusal = other_wave or "too noisy: the beats do not resemble each other"
        elif is_sparse:
            found.refusal = f"too few beats: {count} in {seconds:.0f} s"
    if not found.refusal:
        noise = _around_runs(likeness < UNLIKE, found.peaks_s, at_least=3, margin_s=0.1)
        found.dropped += [(max(a, 0.0), min(b, seconds), "noise") for a, b in noise.tolist()]
        found.dropped.sort()
    return found


def _instead_of_beats(x: Array, fs: float, dropped: list[tuple[float, float, str]]) -> str | None:
    return refusals.mostly_damage(dropped, len(x) / fs) or refusals.mostly_one_tone(x, fs)


def _around_runs(flags: Array, times: Array, at_least: int, margin_s: float) -> Array:
    """Return the start and end time of each long enough run of flagged beats."""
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
