"""Wübbeler et al. 2007: the QRS's heart vector in the frontal plane."""

from dataclasses import dataclass

import numpy as np

import ecgbio

_FS = 500
_TIME_SCALE_S = 0.01  # about an R wave's width; it puts the derivatives on the vector's scale


@dataclass
class HeartVector(ecgbio.Extractor):
    """The median heart vector around R, with its first and second derivatives.

    The first two leads must be I and II. Lead III is their difference, and adds nothing.

    Args:
        width_s: The length in seconds of the stretch that is centred on R.
    """

    width_s: float = 0.1

    def extract(self, recording: ecgbio.Recording) -> ecgbio.Features:
        lead_i = self._median_beat(recording, lead=0)
        lead_ii = self._median_beat(recording, lead=1)
        # Lead I is horizontal, and lead II points 60° below it.
        vertical = (2 * lead_ii - lead_i) / np.sqrt(3)
        vector = np.array([lead_i, vertical])
        velocity = np.gradient(vector, axis=1) * _FS * _TIME_SCALE_S
        acceleration = np.gradient(velocity, axis=1) * _FS * _TIME_SCALE_S
        row = np.ravel([vector, velocity, acceleration])
        return ecgbio.Features([row], [[0, recording.seconds]])

    def _median_beat(self, recording: ecgbio.Recording, lead: int) -> ecgbio.Array:
        half_s = self.width_s / 2
        return np.median(recording.beats(half_s, half_s, _FS, lead).values, axis=0)
