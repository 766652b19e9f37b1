"""Averaged beats from different stretches of each training recording."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgbio import Array, Labels, Recording, UnusableSignal
from ecgbio_plugins.embedding import frontend
from ecgbio_plugins.embedding.limb_leads import LIMB_AXES
from ecgbio_plugins.readers.channels import TWELVE_LEADS, usual_name

INDEPENDENT_LEADS = ("I", "II", "V1", "V2", "V3", "V4", "V5", "V6")
TO_TWELVE_LEADS = np.zeros((len(TWELVE_LEADS), len(INDEPENDENT_LEADS)), np.float32)
"""Each standard lead as a sum of the independent ones."""
TO_TWELVE_LEADS[:6, :2] = list(LIMB_AXES.values())
TO_TWELVE_LEADS[6:, 2:] = np.eye(6)

BEATS_PER_VIEW = (40, 10, 4)  # short views teach the networks about short, noisy probes
_MIN_BEATS = 4


@dataclass(frozen=True)
class Views:
    """The averaged beats of one recording or, with a further first axis, of many.

    There is one lead, or the eight `INDEPENDENT_LEADS` with a common timing, so they can be mixed.

    Attributes:
        parts: For each half of the recording and each of `BEATS_PER_VIEW`, an averaged beat. Shape
            (2, 3, n_leads, 288). The halves share no beat.
        parts_rr_s: Their R-R intervals, shape (2, 3).
        whole: The average of all beats, shape (n_leads, 288).
        whole_rr_s: Its R-R interval.
    """

    parts: Array
    parts_rr_s: Array
    whole: Array
    whole_rr_s: Array


def views_of(recording: Recording) -> Views:
    """Average the beats of the first lead, and of the others if all twelve are known."""
    peaks_s = frontend.trusted_peaks(recording)
    names = [usual_name(name) for name in recording.leads]
    has_all = names[0] == "I" and set(INDEPENDENT_LEADS) <= set(names)
    places = [names.index(name) for name in INDEPENDENT_LEADS] if has_all else [0]
    signals, fs = frontend.band_limit(recording.signals[places], recording.fs)
    aligned_s = frontend.aligned_peaks(signals[0], fs, peaks_s)
    if len(aligned_s) < _MIN_BEATS:
        raise UnusableSignal(f"too few beats: training needs {_MIN_BEATS}")
    beats = np.array([frontend.cut_beats(y, fs, aligned_s) for y in signals])
    intervals_s = np.diff(peaks_s)
    before_s = np.interp(aligned_s, peaks_s[1:], intervals_s)

    def averaged(chosen: Array | slice) -> list[Array]:
        return [frontend.weighted_mean(lead[chosen]) for lead in beats]

    # The shortest view comes from the end of its half, so that it differs from the longer ones.
    longest, middle, shortest = BEATS_PER_VIEW
    halves = np.array_split(np.arange(len(aligned_s)), 2)
    stretches = [[half[:longest], half[:middle], half[-shortest:]] for half in halves]
    return Views(
        np.array([[averaged(stretch) for stretch in half] for half in stretches], np.float32),
        np.array([[np.median(before_s[s]) for s in half] for half in stretches], np.float32),
        np.array(averaged(slice(None)), np.float32),
        np.array(np.median(intervals_s), np.float32),
    )


@dataclass(frozen=True)
class Group:
    """The views and labels of all recordings that have the same number of leads."""

    views: Views
    labels: Labels

    @property
    def has_all_leads(self) -> bool:
        """Whether the recordings have the eight independent leads, and not one."""
        return bool(self.views.whole.shape[1] > 1)


def grouped(views: Sequence[Views | None], labels: Labels) -> list[Group]:
    """Stack the usable recordings: first those with one lead, then those with all."""
    groups = []
    for n_leads in (1, len(INDEPENDENT_LEADS)):
        own = {i: v for i, v in enumerate(views) if v is not None and len(v.whole) == n_leads}
        if own:
            fields = zip(*(vars(v).values() for v in own.values()), strict=True)
            groups.append(Group(Views(*map(np.array, fields)), labels[np.array(list(own))]))
    return groups
