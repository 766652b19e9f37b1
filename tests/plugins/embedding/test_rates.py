import numpy as np
from scipy.signal import resample_poly

import ecgbio
from tests.real_data import reference_entries


def test_a_signal_at_100_hz_scores_as_it_does_at_its_own_rate(ludb):
    pipeline, scores = ecgbio.Pipeline(), []
    for entry in reference_entries("ludb")[:10]:
        whole = entry.load()
        slow = ecgbio.Recording(resample_poly(whole.signal - whole.signal.mean(), 1, 5), 100)
        scores.append(pipeline.fit([whole], ["a"]).score(slow).total[0])
    assert np.median(scores) > 0.998
