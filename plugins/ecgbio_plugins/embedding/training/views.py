"""Averaged beats from different stretches of each training recording."""

import math
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ecgbio import Array, Labels, Recording, TrainingRecordings, UnusableSignal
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
_RECORDINGS_AT_ONCE = 4000  # whose views are in memory before they are written


@dataclass(frozen=True)
class Views:
    """The averaged beats of one recording or, with a further first axis and `OnDisk`, of many.

    There is one lead, or the eight `INDEPENDENT_LEADS` with a common timing, so they can be mixed.

    Attributes:
        parts: For each half of the recording and each of `BEATS_PER_VIEW`, an averaged beat. Shape
            (2, 3, n_leads, 288). The halves share no beat.
        parts_rr_s: Their R-R intervals, shape (2, 3).
        whole: The average of all beats, shape (n_leads, 288).
        whole_rr_s: Its R-R interval.
    """

    parts: "Array | OnDisk"
    parts_rr_s: "Array | OnDisk"
    whole: "Array | OnDisk"
    whole_rr_s: "Array | OnDisk"


@dataclass
class OnDisk:
    """An array of single precision in a file. Indexing it reads only the chosen part."""

    path: Path
    shape: tuple[int, ...]

    def __getitem__(self, chosen: Any) -> Array:
        # The file is mapped anew each time, so that the pages read do not pile up in memory.
        return np.array(np.memmap(self.path, np.float32, "r", shape=self.shape)[chosen])

    def extend(self, rows: list[Array]) -> None:
        """Add rows, in place of whatever an interrupted run left behind the known ones."""
        with self.path.open("ab") as file:
            file.truncate(4 * math.prod(self.shape))
            file.writelines(row.tobytes() for row in rows)
            file.flush()
            os.fsync(file.fileno())
        self.shape = (self.shape[0] + len(rows), *self.shape[1:])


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

    def of_people(self, chosen: Array) -> "Group":
        """Return the `whole` beats of the people in a mask, in memory and without their parts."""
        own, nothing = chosen[self.labels.people], np.empty(0)
        views = Views(nothing, nothing, self.views.whole[own], self.views.whole_rr_s[own])
        return Group(views, self.labels[own])


def grouped(training: TrainingRecordings, folder: Path) -> list[Group]:
    """Write the usable recordings' views: first those with one lead, then those with all.

    What an interrupted run wrote into the folder is kept.
    """
    record, each_half = folder / "leads.npy", (2, len(BEATS_PER_VIEW))
    leads = np.load(record).tolist() if record.exists() else []  # of each recording; 0 if unusable
    arrays = {}
    for n in (1, len(INDEPENDENT_LEADS)):
        beats = n, len(frontend.BEAT_TIMES)
        shapes = enumerate([each_half + beats, each_half, beats, ()])
        arrays[n] = [OnDisk(folder / f"views-{n}-{k}", (leads.count(n), *s)) for k, s in shapes]

    def show(done: int, _: int) -> None:
        training.progress(len(leads) + done, len(training))

    while loaders := training.loaders[len(leads) :][:_RECORDINGS_AT_ONCE]:
        views = replace(training, loaders=loaders, progress=show).map(views_of)
        for n, own in arrays.items():
            found = [list(vars(v).values()) for v in views if v and v.whole.shape[0] == n]
            for place, array in enumerate(own):
                array.extend([fields[place] for fields in found])
        leads += [v.whole.shape[0] if v else 0 for v in views]
        np.save(folder / "draft.npy", leads)
        (folder / "draft.npy").replace(record)
    return [
        Group(Views(*own), training.labels[np.equal(leads, n)])
        for n, own in arrays.items()
        if n in leads
    ]
