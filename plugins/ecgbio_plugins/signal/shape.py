"""Telling an ECG's beat from the other waves that repeat with the heart or the breath.

A QRS is one brief deflection that comes back. A pulse or pressure wave is rounder, or jumps and
then decays. A ballistocardiogram swings to and fro. No measure depends on polarity or size.

The limits were chosen between the widest QRS of CinC 2017, PTB-XL and MIT-BIH on one side, and
real and simulated pulse, pressure and vibration waves on the other.
"""

import numpy as np

from ecgbio import Array
from ecgbio_plugins.signal.filters import typical_hz
from ecgbio_plugins.signal.likeness import BEAT_HZ, BEAT_TIMES, UsualBeat, cut_beats
from ecgbio_plugins.signal.refusals import OtherWave, Refusal

PULSE = Refusal(
    "not an ECG: the beats have no QRS, and look like a pulse wave (optical or pressure)",
    OtherWave.PULSE,
)
VIBRATION = Refusal(
    "not an ECG: the beats swing to and fro, like a ballistocardiogram or a pulse wave",
    OtherWave.VIBRATION,
)
BREATH_MARKS = Refusal(
    "not an ECG: the beats are ticks that point up and down, like a monitor's breath marks",
    OtherWave.BREATH_MARKS,
)

# The frequency of the slope around the main peak. It is about 16 Hz for a normal QRS.
_SHARP_HZ = 11.0
# A blunter beat must be compact: the more of its slope fits in a wide QRS, the blunter it may be.
_WIDE_QRS_S = 0.16
_COMPACTNESS, _BLUNTEST_HZ = (0.85, 1.0), (8.5, 5.0)
# A racing pulse is as brief as a wide QRS, so a fast rhythm gets less allowance.
_FAST_INTERVAL_S, _BLUNTEST_IF_FAST_HZ = 0.42, 9.0
# A blunt beat must also come back: it falls by this share of its swing on both sides of a peak.
_RETURN, _RETURN_S = 0.38, 0.064
_WANDER_HZ = 0.5
# In a sharp beat, the steepest slope one way is at least this share of the steepest the other way.
_BOTH_WAYS = 0.25

# The slope's frequency over the beat's own. It is 1 for a sine, and about 1.5 for an ECG.
_ONE_TONE = 1.1
_FEW_TONES = 1.3

# Ticks are sharper than an ectopic beat, and mirror each other at least this well.
_TICK_HZ, _MIRRORED = 17.0, -0.9


def _within(seconds: float) -> slice:
    """Return the samples of a usual beat that lie this near its main peak."""
    start, stop = np.searchsorted(BEAT_TIMES, [-seconds - 1e-9, seconds - 1e-9])
    return slice(start, stop)


_PEAK, _QRS, _SURROUNDINGS = _within(0.096), _within(0.12), _within(0.2)


def why_no_ecg(shapes: list[UsualBeat], x: Array, fs: float, peaks_s: Array) -> Refusal | None:
    """Say what the usual beats of a signal look like, if they are not an ECG's."""
    if len(shapes) == 2 and _are_breath_marks(*shapes):
        return BREATH_MARKS
    # A sharp QRS in either shape will do, as the commonest beat may be a wide, ectopic one.
    if not shapes or any(_has_sharp_qrs(usual.values) for usual in shapes):
        return None
    beat = shapes[0].values
    slope = np.diff(beat)
    if _swings(beat, slope):
        return VIBRATION
    bluntest_hz = float(np.interp(_compactness(slope), _COMPACTNESS, _BLUNTEST_HZ))
    if np.median(np.diff(peaks_s)) < _FAST_INTERVAL_S:
        bluntest_hz = _BLUNTEST_IF_FAST_HZ
    if typical_hz(slope[_QRS], BEAT_HZ) < bluntest_hz:
        return PULSE
    # The usual beat's high-pass makes any jump come back, so this look needs a lower one.
    unbent = cut_beats(x, fs, shapes[0].peaks_s, _WANDER_HZ).mean(axis=0)
    return None if _return_share(unbent) > _RETURN else PULSE


def _has_sharp_qrs(beat: Array) -> bool:
    slope = beat[1:] - beat[:-1]
    qrs = slope[_QRS]
    gentler, steeper = sorted([qrs.max(), -qrs.min()])
    is_sharp = typical_hz(qrs, BEAT_HZ) >= _SHARP_HZ and gentler > _BOTH_WAYS * steeper
    return bool(is_sharp) and not _swings(beat, slope)


def _are_breath_marks(one: UsualBeat, other: UsualBeat) -> bool:
    """Tell whether two shapes are sharp mirror images that take turns."""
    are_ticks = _is_tick(one.values) and _is_tick(other.values)
    # Swapping the electrodes halfway also mirrors the beats, but only once.
    take_turns = one.peaks_s[0] < other.peaks_s[-1] and other.peaks_s[0] < one.peaks_s[-1]
    return bool(are_ticks and take_turns and one.values @ other.values < _MIRRORED)


def _is_tick(beat: Array) -> bool:
    return bool(typical_hz(np.diff(beat)[_QRS], BEAT_HZ) > _TICK_HZ)


def _swings(beat: Array, slope: Array) -> bool:
    """Tell whether a beat swings to and fro: it is one tone, or a few that are spread out."""
    richness = typical_hz(slope, BEAT_HZ) / typical_hz(beat, BEAT_HZ)
    if richness >= _FEW_TONES:
        return False
    return bool(richness < _ONE_TONE or _compactness(slope) < _COMPACTNESS[0])


def _compactness(slope: Array) -> float:
    """Return the largest share of the slope's energy near the peak that a wide QRS could hold."""
    energy = slope[_SURROUNDINGS] ** 2
    sums = np.convolve(energy, np.ones(round(_WIDE_QRS_S * BEAT_HZ)), "valid")
    return float(sums.max() / (energy.sum() + 1e-300))


def _return_share(beat: Array) -> float:
    """Return the height of the tallest brief deflection, as a share of the beat's swing."""
    tops = np.arange(_PEAK.start, _PEAK.stop)
    lag = round(_RETURN_S * BEAT_HZ)
    rise, fall = beat[tops] - beat[tops - lag], beat[tops] - beat[tops + lag]
    comes_back = rise * fall > 0
    heights = np.where(comes_back, np.minimum(np.abs(rise), np.abs(fall)), 0)
    return float(heights.max() / (np.ptp(beat[_SURROUNDINGS]) + 1e-300))
