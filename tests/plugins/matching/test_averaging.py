import numpy as np
import pytest

import ecgbio
from ecgbio_plugins.matching.averaging import AveragedBeat


def test_the_averaged_beat_is_the_same_at_any_heart_rate_size_and_offset():
    def beating(rr_s, size):
        times, peaks = np.arange(5000) / 500, np.arange(1, 9, rr_s)
        after_r = times[:, None] - peaks
        t_wave = ((after_r - 0.05) / (rr_s / 0.85) ** 0.33 - 0.2) / 0.04
        signal = (np.exp(-((after_r / 0.01) ** 2)) + 0.4 * np.exp(-(t_wave**2))).sum(axis=1)
        return ecgbio.Recording(size * (signal + 1), 500, peaks_s=peaks)

    def cosine(stage):
        return np.vdot(
            stage.extract(beating(0.55, 1)).values, stage.extract(beating(1.1, 7)).values
        )

    assert cosine(AveragedBeat()) == pytest.approx(1, abs=1e-3)
    assert cosine(AveragedBeat(qt_exponent=0)) < 0.8
