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
        half = self.width_s / 2
        one, two = (
            np.median(recording.beats(half, half, _FS, lead).values, axis=0) for lead in (0, 1)
        )
        vector = np.array([one, (2 * two - one) / np.sqrt(3)])
        velocity = np.gradient(vector, axis=1) * _FS * _TIME_SCALE_S
        acceleration = np.gradient(velocity, axis=1) * _FS * _TIME_SCALE_S
        return ecgbio.Features(
            [np.ravel([vector, velocity, acceleration])], [[0, recording.seconds]]
        )
