import numpy as np
import pytest

from ecgbio_plugins.signal.stages import Bandpass
from ecgbio_plugins.ste.stages import SteSegments, find_segments
from tests.plugins.papers.drawn_beats import DRAWN, T


def test_energy_segments_are_the_strong_bursts():
    x = np.sin(60 * T) * np.select(
        [abs(T % 1 - 0.3) < 0.1, abs(T % 1 - 0.8) < 0.1], [1, 0.35], 0.01
    )
    spans = find_segments(x + 0.02 * np.sin(900 * T), 500, 0.1, 0.1)
    np.testing.assert_allclose(spans, np.arange(10)[:, None] + [0.2, 0.4], atol=0.04)


@pytest.mark.parametrize("seed", range(3))
def test_a_burst_of_noise_is_no_segment(seed):
    is_noisy = abs(T % 2 - 1.02) < 0.08  # between every other pair of beats
    noise = np.random.default_rng(seed).normal(0, 0.6, len(T)) * is_noisy
    noisy = Bandpass().process(DRAWN.replace(signals=DRAWN.signal + 2 * noise))
    unfiltered = DRAWN.replace(signals=Bandpass().process(DRAWN).signal + noise)

    def holding(times, recording, limit):
        stage = SteSegments(margin_s=0, crossing_limit=limit)
        starts, ends = stage.process(recording).segments_s.T
        return sum(((starts < time) & (time < ends)).any() for time in times)

    bursts = np.arange(1.02, 10, 2)
    assert holding(bursts, unfiltered, "highest") >= 4
    assert holding(bursts, unfiltered, "quarter-range") == 0
    assert holding(DRAWN.peaks_s, unfiltered, "quarter-range") == 10
    assert holding(bursts, noisy, "quarter-range") < holding(bursts, noisy, "highest")
