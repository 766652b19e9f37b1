"""Chan et al. 2008: the wavelet distance between averaged beats."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pywt

import ecgbio

_PUBLISHED_RANK1 = 0.891
_FS = 250
_BEFORE_S, _AFTER_S = 0.3, 0.5


def _mean_beat(recording: ecgbio.Recording) -> ecgbio.Array:
    return recording.beats(_BEFORE_S, _AFTER_S, _FS).values.mean(axis=0)


@dataclass
class ChanBeat(ecgbio.Extractor):
    """The recording's mean beat: 0.3 s before R to 0.5 s after it, at 250 Hz."""

    def extract(self, recording: ecgbio.Recording) -> ecgbio.Features:
        return ecgbio.Features([_mean_beat(recording)], [[0, recording.seconds]])


@dataclass
class WaveletDetails(ecgbio.Extractor):
    """The detail coefficients of the recording's mean beat.

    Args:
        wavelet: Its name in PyWavelets.
        levels: How many octaves of detail are kept, from 125 Hz down.
    """

    wavelet: str = "db3"
    levels: int = 5

    def extract(self, recording: ecgbio.Recording) -> ecgbio.Features:
        _, *details = pywt.wavedec(_mean_beat(recording), self.wavelet, level=self.levels)
        return ecgbio.Features([np.concatenate(details)], [[0, recording.seconds]])


@dataclass
class WaveletDistance(ecgbio.Classifier):
    """Minus the summed differences, each relative to the probe's coefficient.

    Args:
        floor: The least that a difference is divided by, as a share of the enrolled coefficients'
            root mean square. Smaller coefficients are mostly noise.

    Attributes:
        templates_: Each subject's mean row.
        floor_: That least divisor itself.
    """

    floor: float = 0.3

    def fit(self, values: ecgbio.Array, labels: ecgbio.Array) -> None:
        people = [values[labels == label] for label in np.unique(labels)]
        self.templates_ = np.array([rows.mean(axis=0) for rows in people])
        root_mean_square = float(np.sqrt(np.mean(values**2)))
        self.floor_ = (self.floor * root_mean_square) or 1.0

    def score(self, values: ecgbio.Array) -> ecgbio.Array:
        distances = []
        for row in values:
            weights = 1 / np.maximum(abs(row), self.floor_)
            distances.append(abs(self.templates_ - row) @ weights)
        return -np.array(distances)


class Chan(ecgbio.Paper):
    """Chan et al. 2008: the wavelet distance against two simpler measures."""

    def findings(self, seed: int) -> Iterator[ecgbio.Finding]:
        chan_spec = ecgbio.Pipeline("chan").spec

        def on_mean_beats(name: str, metric: str) -> dict[str, object]:
            classify = {"nearest": {"metric": metric}}
            return chan_spec | {"name": name, "extract": "chan-beat", "classify": classify}

        experiments = {
            "wavelet distance": chan_spec,
            # This is the Euclidean distance over the probe's own size, so both rank people alike.
            "percent residual difference": on_mean_beats("chan-prd", "euclidean"),
            "correlation coefficient": on_mean_beats("chan-ccorr", "correlation"),
        }
        results = ecgbio.compare(list(experiments.values()), "ecgid", "cross-record", seed=seed)
        rank1 = results.set_index("pipeline").rank1
        data = "ECG-ID (a stand-in), each person's first record against their others"
        for experiment, spec in experiments.items():
            published = _PUBLISHED_RANK1 if spec is chan_spec else None
            yield ecgbio.Finding(experiment, data, "rank-1", float(rank1[spec["name"]]), published)
