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
TO_TWELVE_LEADS[:6, :2] = list(LIMB_AXES.values())  # the six limb leads, from I and II
TO_TWELVE_LEADS[6:, 2:] = np.eye(6)  # the six chest leads, as they are

BEATS_PER_VIEW = (40, 10, 4)  # short views teach the networks about short, noisy probes
_MIN_BEATS = 4
_RECORDINGS_AT_ONCE = 4000  # whose views are in memory before they are written


@dataclass(frozen=True)
class Views:
    """The averaged beats of one recording, or of many.

    There is one lead, or the eight `INDEPENDENT_LEADS` with a common timing, so they can be mixed.
    For many recordings, each array has a further first axis, and may be `OnDisk`.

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

    @property
    def n_leads(self) -> int:
        """How many leads each beat has."""
        return int(self.whole.shape[-2])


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
            file.truncate(np.dtype(np.float32).itemsize * math.prod(self.shape))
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
    parts, parts_rr_s = [], []
    for half in np.array_split(np.arange(len(aligned_s)), 2):
        stretches = half[:longest], half[:middle], half[-shortest:]
        parts.append([averaged(stretch) for stretch in stretches])
        parts_rr_s.append([np.median(before_s[stretch]) for stretch in stretches])
    return Views(
        parts=np.array(parts, np.float32),
        parts_rr_s=np.array(parts_rr_s, np.float32),
        whole=np.array(averaged(slice(None)), np.float32),
        whole_rr_s=np.array(np.median(intervals_s), np.float32),
    )


@dataclass(frozen=True)
class Group:
    """The views and labels of all recordings that have the same number of leads."""

    views: Views
    labels: Labels

    @property
    def has_all_leads(self) -> bool:
        """Whether the recordings have the eight independent leads, and not one."""
        return self.views.n_leads > 1

    def of_people(self, chosen: Array) -> "Group":
        """Return the `whole` beats of the people in a mask, in memory and without their parts."""
        kept = chosen[self.labels.people]
        views = Views(
            parts=np.empty(0),
            parts_rr_s=np.empty(0),
            whole=self.views.whole[kept],
            whole_rr_s=self.views.whole_rr_s[kept],
        )
        return Group(views, self.labels[kept])


class _ViewFiles:
    """The views of all recordings with one number of leads, in a file for each field of `Views`."""

    def __init__(self, folder: Path, n_leads: int, n_written: int) -> None:
        beat_shape = n_leads, len(frontend.BEAT_TIMES)
        parts_shape = 2, len(BEATS_PER_VIEW)
        shapes = {
            "parts": parts_shape + beat_shape,
            "parts_rr_s": parts_shape,
            "whole": beat_shape,
            "whole_rr_s": (),
        }
        self._arrays = {
            field: OnDisk(folder / f"views-{n_leads}-{number}", (n_written, *shape))
            for number, (field, shape) in enumerate(shapes.items())
        }

    def extend(self, new_views: list[Views]) -> None:
        for field, array in self._arrays.items():
            array.extend([getattr(views, field) for views in new_views])

    def as_views(self) -> Views:
        return Views(**self._arrays)


def grouped(training: TrainingRecordings, folder: Path) -> list[Group]:
    """Write the usable recordings' views: first those with one lead, then those with all.

    What an interrupted run wrote into the folder is kept.
    """
    # The record holds the number of leads of each recording that is written, or 0 if unusable.
    record, draft = folder / "leads.npy", folder / "draft.npy"
    lead_counts = np.load(record).tolist() if record.exists() else []
    files_by_leads = {
        n_leads: _ViewFiles(folder, n_leads, n_written=lead_counts.count(n_leads))
        for n_leads in (1, len(INDEPENDENT_LEADS))
    }

    def show(done_in_batch: int, _: int) -> None:
        training.progress(len(lead_counts) + done_in_batch, len(training))

    for start in range(len(lead_counts), len(training.loaders), _RECORDINGS_AT_ONCE):
        loaders = training.loaders[start : start + _RECORDINGS_AT_ONCE]
        batch = replace(training, loaders=loaders, progress=show).map(views_of)
        for n_leads, files in files_by_leads.items():
            files.extend([views for views in batch if views and views.n_leads == n_leads])
        lead_counts += [views.n_leads if views else 0 for views in batch]
        np.save(draft, lead_counts)
        draft.replace(record)
    return [
        Group(files.as_views(), training.labels[np.equal(lead_counts, n_leads)])
        for n_leads, files in files_by_leads.items()
        if n_leads in lead_counts
    ]
