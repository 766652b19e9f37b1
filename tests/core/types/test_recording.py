import numpy as np
import pandas as pd
import pytest
import torch

from ecgbio import EcgbioError, Recording, UnusableSignal


def test_a_recording_cannot_be_changed_even_through_its_source():
    x = np.zeros(100)
    recording = Recording(x, 100)
    x[0] = 1
    assert recording.signal[0] == 0
    with pytest.raises(ValueError, match="read-only"):
        recording.signal[0] = 1


@pytest.mark.parametrize("fs", [0, -1, np.nan, np.inf, None, "500"])
def test_the_rate_must_be_a_positive_number(fs):
    with pytest.raises(EcgbioError, match="sampling rate"):
        Recording(np.zeros(100), fs)


def test_leads_in_columns_are_refused():
    with pytest.raises(EcgbioError, match="n_leads, n_samples"):
        Recording(np.zeros((1000, 2)), 100)


def test_beats_are_cut_between_samples_and_skip_edges_and_damage():
    ramp = np.arange(1000) / 100
    peaks = np.array([0.1, 2.003, 5, 9.9])
    recording = Recording(ramp, 100, peaks_s=peaks, dropped=((4.9, 5.5, "noise"),))
    beats = recording.beats(0.2, 0.3, fs=10)
    np.testing.assert_allclose(beats.values, [[1.803, 1.903, 2.003, 2.103, 2.203]])
    np.testing.assert_allclose(beats.spans_s, [[1.803, 2.303]])


def test_windows_fill_the_clean_stretches():
    recording = Recording(np.zeros(2000), 100, dropped=((6, 8, "noise"),))
    assert recording.windows(5).spans_s.tolist() == [[0, 5], [8, 13], [13, 18]]
    assert recording.windows(15, shortest_s=2).spans_s.tolist() == [[8, 20]]
    with pytest.raises(UnusableSignal, match="15 s"):
        recording.windows(15)


def test_a_recording_keeps_what_masks_frames_and_tensors_say():
    masked = np.ma.array([1, 2, 3], mask=[False, True, False])
    np.testing.assert_array_equal(Recording(masked, 250).signal, [1, np.nan, 3])
    assert Recording(torch.ones(3, requires_grad=True), 250).signal.tolist() == [1, 1, 1]
    table = pd.DataFrame({"II": [1, 2, 3], "I": [4, 5, 6]})
    assert Recording(table, 250).leads == ("II", "I")
    assert Recording(table, 250, leads=["I", "II"]).signals.tolist() == [[4, 5, 6], [1, 2, 3]]
