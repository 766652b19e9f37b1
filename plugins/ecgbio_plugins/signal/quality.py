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
from ecgbio_plugins.signal.refusals import Refusal

MIN_FS = 50.0
MIN_SECONDS = 2.5
_MIN_UPDATE_HZ = 45.0  # Just under `MIN_FS`, as a logger's timing wavers.
_MIN_LEVELS = 8
_GLANCE = 200  # In most signals, this many samples already show enough levels.
_RIPPLE = 2e-5  # Steepness below this share of the range is what filters leave of a slow wave.
_CONTRAST = 3.2  # Noise, hum and sines stay under 2.7.
_FAINT_CONTRAST = 4.5  # Below this, the beats are also sought by their whole shape.
_CLEAN_RUN = 8  # This many clean beats in a row make a signal usable, whatever the rest is like.
_FEW_BEATS, _ALIKE_IF_FEW = 5, 0.9  # A few beats make up their own usual beat, which flatters them.
_REPEATING_SHARE = 0.3  # A shape clearly repeats if this share of the beats is clean.
_FEWEST_BESIDE_PULSES = 4  # The beats that a signal with a train of calibration pulses needs.
_SHORTEST_RUN = 3  # This many square edges in a row are pulses, and as many odd beats are noise.
_PULSE_MARGIN_S, _NOISE_MARGIN_S = 0.2, 0.1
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
    dropped: damage.Dropped = field(default_factory=list)
    refusal: Refusal | None = None

    @property
    def is_other_wave(self) -> bool:
        """Whether the signal has beats, but not those of an ECG."""
        return self.refusal is not None and self.refusal.other_wave is not None


def assess(x: Array, fs: float) -> Assessment:
    """Bridge damage, detect beats and judge a 1-D signal, ten minutes at a time."""
    if fs < MIN_FS:
        refusal = Refusal(f"{fs:g} Hz is too slow for heartbeat shapes; check --fs")
        return Assessment(x, refusal=refusal)
    seconds = len(x) / fs
    if len(x) < MIN_SECONDS * fs:
        refusal = Refusal(f"too few beats in {seconds:.1f} s; record at least 3 s")
        return Assessment(x, refusal=refusal)
    n_chunks = round(seconds / _CHUNK_S)
    if n_chunks <= 1:
        return _assess_chunk(x, fs)
    return _assess_in_chunks(x, fs, n_chunks)


def _assess_in_chunks(x: Array, fs: float, n_chunks: int) -> Assessment:
    """Assess each chunk with a margin on both sides, and join what lies inside the chunks."""
    signal = np.empty_like(x)
    peaks_s, verdicts = [], []
    dropped: damage.Dropped = []
    margin = round(_MARGIN_S * fs)
    for start, stop in pairwise(np.linspace(0, len(x), n_chunks + 1).astype(int)):
        first = max(start - margin, 0)
        chunk = _assess_chunk(x[first : stop + margin], fs)
        signal[start:stop] = chunk.signal[start - first : stop - first]
        peaks = np.round(chunk.peaks_s * fs) + first
        peaks_s.append(peaks[(peaks >= start) & (peaks < stop)] / fs)
        verdicts.append(chunk.refusal)
        stretches = [(0, np.inf, damage.NO_HEARTBEAT)] if chunk.refusal else chunk.dropped
        for begin, end, kind in stretches:
            begin = max(begin + first / fs, start / fs)
            end = min(end + first / fs, stop / fs)
            if begin < end:
                dropped.append((begin, end, kind))
    return Assessment(signal, np.concatenate(peaks_s), dropped, _vote(verdicts))


def _vote(verdicts: list[Refusal | None]) -> Refusal | None:
    """Return the refusal of a whole signal, given each chunk's refusal or None if it passed."""
    n_passed = verdicts.count(None)
    # Over hours, some stretch of a pulse wave may pass by chance, so one chunk is not enough.
    other_waves = [refusal for refusal in verdicts if refusal and refusal.other_wave]
    if len(other_waves) > n_passed:
        return other_waves[0]
    return None if n_passed else verdicts[0]


def _assess_chunk(x: Array, fs: float) -> Assessment:
    """Assess a signal, and then make sure that its beats are not the work of the converter."""
    assessment = _assess_as_given(x, fs)
    if len(assessment.peaks_s) < 2:
        return assessment
    if assessment.refusal and refusals.mostly_damage(assessment.dropped, len(x) / fs):
        return assessment

    # The steps of a slow sensor that is read too often are as sharp as a QRS.
    if not assessment.refusal:
        hz = damage.update_rate(x, fs)
        if hz < _MIN_UPDATE_HZ:
            message = f"the value changes only {hz:.0f} times a second: too slow for an ECG"
            assessment.refusal = Refusal(message)
            return assessment
    # So are the jumps where a slow wave overflows its converter.
    unwrapped = damage.unwrapped(x)
    if unwrapped is not None:
        without_jumps = _assess_as_given(unwrapped, fs)
        if without_jumps.is_other_wave or not assessment.refusal:
            assessment.refusal = without_jumps.refusal
    return assessment


def _assess_as_given(x: Array, fs: float) -> Assessment:
    if is_flat(x):
        refusal = refusals.FLAT if np.isfinite(x).any() else Refusal("all samples are missing")
        return Assessment(x, refusal=refusal)
    x, spans_by_kind = _bridge_faults(x, fs)
    steep = steepness(x, fs)

    pulses = _pulse_trains(x, fs, steep.times_s)
    has_pulse_train = len(pulses) > 0
    if not has_pulse_train:
        pulses = damage.lone_pulses(x, fs)
    if len(pulses):
        spans_by_kind[damage.CALIBRATION_PULSES] = pulses
        x = damage.bridge(x, np.concatenate(list(spans_by_kind.values())))
        steep = steepness(x, fs)

    dropped: damage.Dropped = []
    for kind, spans in spans_by_kind.items():
        dropped += [(start / fs, stop / fs, kind) for start, stop in spans.tolist()]
    undamaged = _clear_of_damage(steep.times_s, dropped)
    beats = steep.beats[undamaged]
    if len(beats) < 2 or steep.envelope[beats].mean() < _RIPPLE * np.ptp(x):
        too_few = Refusal("too few beats: fewer than 2 were found")
        return Assessment(x, dropped=dropped, refusal=_instead_of_beats(x, fs, dropped) or too_few)
    assessment = Assessment(x, place_on_peaks(x, fs, steep.times_s[undamaged]), dropped)
    contrast = _contrast(steep.envelope, beats, steep.rate)
    return _judge_beats(assessment, fs, contrast, has_pulse_train=has_pulse_train)


def _bridge_faults(x: Array, fs: float) -> tuple[Array, dict[str, Array]]:
    """Bridge missing samples, stuck ones and spikes. Return the signal, and each kind's spans."""
    missing, stuck = damage.runs(~np.isfinite(x)), damage.stuck(x, fs)
    dead = np.concatenate([missing, stuck])
    x = damage.bridge(x, dead)
    spikes = damage.spikes(x, fs, dead)
    if len(spikes):
        x = damage.bridge(x, np.concatenate([dead, spikes]))
    return x, {damage.MISSING: missing, damage.STUCK: stuck, damage.SPIKE: spikes}


def _pulse_trains(x: Array, fs: float, times_s: Array) -> Array:
    """Return the spans, in samples, where the beats at these times are calibration pulses."""
    spans_s = _around_runs(damage.square_edges(x, fs, times_s), times_s, _PULSE_MARGIN_S)
    if not len(spans_s):
        return spans_s
    return np.clip(np.round(spans_s * fs).astype(int), 0, len(x))


def _clear_of_damage(times_s: Array, dropped: damage.Dropped) -> Array:
    """Tell for each time whether it lies away from every dropped stretch that could do harm."""
    clear = np.ones(len(times_s), bool)
    for begin, end, _ in dropped:
        if end - begin > _HARMLESS_DAMAGE_S:
            clear &= (times_s < begin - _HARMLESS_DAMAGE_S) | (times_s > end + _HARMLESS_DAMAGE_S)
    return clear


def _judge_beats(
    assessment: Assessment, fs: float, contrast: Array, *, has_pulse_train: bool
) -> Assessment:
    """Refuse the beats that were found, find better ones, or drop the runs of noise among them."""
    x, peaks_s = assessment.signal, assessment.peaks_s
    likeness, shapes = compare_beats(x, fs, peaks_s, contrast)
    refusal = shape.why_no_ecg(shapes, x, fs, peaks_s)
    if not _has_clean_run(likeness, contrast):
        if median(contrast) < _FAINT_CONTRAST and not has_pulse_train:
            with_faint_beats = _assess_faint_beats(assessment, fs)
            if with_faint_beats is not None:
                return with_faint_beats
        refusal = _judge_unclean_beats(
            assessment, fs, likeness, contrast, other_wave=refusal, has_pulse_train=has_pulse_train
        )
    if refusal:
        return Assessment(x, peaks_s, assessment.dropped, refusal)
    seconds = len(x) / fs
    noise_s = _around_runs(likeness < UNLIKE, peaks_s, _NOISE_MARGIN_S).tolist()
    noise = [(max(begin, 0.0), min(end, seconds), damage.NOISE) for begin, end in noise_s]
    return Assessment(x, peaks_s, sorted(assessment.dropped + noise))


def _has_clean_run(likeness: Array, contrast: Array) -> bool:
    runs = damage.runs((likeness > CLEAN) & (contrast > _CONTRAST))
    return len(runs) > 0 and np.diff(runs).max() >= _CLEAN_RUN


def _assess_faint_beats(assessment: Assessment, fs: float) -> Assessment | None:
    """Look for the beats by their whole shape and judge those, or return None if none is found."""
    x = assessment.signal
    peaks_s = find_faint_beats(x, fs, assessment.peaks_s)
    if peaks_s is None:
        return None
    _, shapes = compare_beats(x, fs, peaks_s, contrast=np.ones(len(peaks_s)))
    refusal = shape.why_no_ecg(shapes, x, fs, peaks_s)
    return Assessment(x, peaks_s, sorted(assessment.dropped), refusal)


def _judge_unclean_beats(
    assessment: Assessment,
    fs: float,
    likeness: Array,
    contrast: Array,
    *,
    other_wave: Refusal | None,
    has_pulse_train: bool,
) -> Refusal | None:
    """Return the reason to refuse beats among which there is no clean run, if there is one.

    Args:
        assessment: The signal, its beats and its damage.
        fs: The sampling rate, in Hz.
        likeness: Each beat's correlation with the usual beat.
        contrast: How well each beat stands out.
        other_wave: The refusal that the usual beat's shape gives, if it is not an ECG's.
        has_pulse_train: Whether a train of calibration pulses was bridged.
    """
    x, n_beats = assessment.signal, len(assessment.peaks_s)
    are_alike = median(likeness) >= (ALIKE if n_beats > _FEW_BEATS else _ALIKE_IF_FEW)
    # Noise has blunt shapes too, so a wave is named only if its shape clearly repeats.
    if not are_alike and np.mean(likeness > CLEAN) < _REPEATING_SHARE:
        other_wave = None
    seconds = len(x) / fs
    undamaged_s = seconds - sum(end - begin for begin, end, _ in assessment.dropped)
    is_sparse = n_beats < undamaged_s / _LONGEST_INTERVAL_S

    is_noise = median(contrast) < _CONTRAST
    is_only_pulses = has_pulse_train and n_beats < _FEWEST_BESIDE_PULSES
    # A filter's start and end on a smooth wave can pass for a few unlike beats.
    is_filter_ringing = is_sparse and not are_alike
    if is_noise or is_only_pulses or is_filter_ringing:
        named = _instead_of_beats(x, fs, assessment.dropped) or other_wave
        return named or Refusal("no heartbeat stands out from the noise")
    if not are_alike:
        return other_wave or Refusal("too noisy: the beats do not resemble each other")
    if is_sparse:
        return Refusal(f"too few beats: {n_beats} in {seconds:.0f} s")
    return other_wave


def _instead_of_beats(x: Array, fs: float, dropped: damage.Dropped) -> Refusal | None:
    return refusals.mostly_damage(dropped, len(x) / fs) or refusals.mostly_one_tone(x, fs)


def _around_runs(flags: Array, times: Array, margin_s: float) -> Array:
    """Return the start and end time of each long enough run of flagged beats."""
    if not flags.any():
        return np.empty((0, 2))
    starts, stops = damage.runs(flags).T
    is_long = stops - starts >= _SHORTEST_RUN
    firsts, lasts = starts[is_long], stops[is_long] - 1
    return np.column_stack([times[firsts] - margin_s, times[lasts] + margin_s])


def is_flat(x: Array) -> bool:
    """Tell whether a signal takes only a few values, as a converter without input does."""
    start = np.sort(x[:_GLANCE])
    if np.count_nonzero(start[1:] > start[:-1]) >= _MIN_LEVELS:
        return False
    return len(np.unique(x)) < _MIN_LEVELS


def _contrast(envelope: Array, beats: Array, rate: float) -> Array:
    """Return how much steeper each beat is than the quiet third of the second around it."""
    half_second = round(0.5 * rate)
    offsets = np.arange(-half_second, half_second, 2)  # every other sample is enough
    around = envelope.take(beats[:, None] + offsets, mode="clip")
    quiet = np.sort(around, axis=1)[:, len(offsets) // 3]
    return np.asarray(envelope[beats] / (quiet + 1e-300))
