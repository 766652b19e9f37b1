"""Averaged beats from different stretches of each person's recordings."""

from dataclasses import dataclass

import numpy as np

from ecgbio import Array, EcgbioError, Entry
from ecgbio_plugins.embedding import frontend
from ecgbio_plugins.signal.gate import Quality

_BEATS_PER_VIEW = (30, 30, 10, 4)  # short views teach the network about noisy short probes
_MIN_BEATS = 6
_LEADS = 2


@dataclass
class Person:
    """One lead of one person.

    Attributes:
        views: Shape (n_halves, 4, n_samples + 1). Each view is an averaged beat and its R-R
            interval; those of different halves share no beat.
        whole: The network's input for the first whole recording, shape (1, 128).
    """

    views: Array
    whole: Array


def views_of(entries: list[Entry], seed: list[int]) -> list[Person]:
    """Return a person's first leads, each standing for a person of its own."""
    rng, leads = np.random.default_rng(seed), dict[int, Person]()
    for entry in entries:
        try:
            loaded = entry.load()
        except EcgbioError:
            continue  # the caller reports how many people are left
        for lead, x in enumerate(loaded.signals[:_LEADS]):
            try:
                recording = Quality().process(loaded.replace(signals=x, leads=()))
            except EcgbioError:
                continue
            peaks = frontend.trusted_peaks(recording)
            if len(peaks) < _MIN_BEATS:
                continue
            signal = frontend.band_limit(recording.signal, recording.fs)
            views = np.array(
                [_views(*signal, half, rng) for half in np.array_split(peaks, 2)], np.float32
            )
            if lead in leads:
                leads[lead].views = np.concatenate([leads[lead].views, views])
            else:
                leads[lead] = Person(
                    views, frontend.network_input(*frontend.average_beat(*signal, peaks))
                )
    return list(leads.values())


def _views(y: Array, fs: float, peaks: Array, rng: np.random.Generator) -> list[Array]:
    views = []
    for count in _BEATS_PER_VIEW:
        start = rng.integers(max(len(peaks) - count, 0) + 1)
        beat, rr_s = frontend.average_beat(y, fs, peaks[start : start + count])
        views.append(np.append(beat / beat.std(), rr_s))
    return views
