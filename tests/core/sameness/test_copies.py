"""Finding copies among made-up beat times and signals."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecgbio import Recording
from ecgbio._sameness import rhythm, waveform
from ecgbio._sameness.copies import Proof, families, proved
from ecgbio._sameness.landmarks import LandmarkIndex
from ecgbio._sameness.rhythm import Proposal


def beat_times(seed, n_beats=30, spread_s=0.05):
    return np.random.default_rng(seed).normal(0.8, spread_s, n_beats).cumsum()


def signal_with(peaks_s, noise_seed):
    times = np.arange(0, peaks_s[-1] + 1, 1 / 250)
    beats = np.exp(-(((times[:, None] - peaks_s) / 0.015) ** 2)).sum(axis=1)
    return Recording(beats + np.random.default_rng(noise_seed).normal(0, 0.03, len(times)), 250)


def test_an_excerpt_is_proposed_first_with_the_beats_that_belong_together():
    peaks_s = [*(beat_times(seed) for seed in range(50)), np.empty(0)]
    peaks_s.append(peaks_s[7][9:25] - 7 + np.random.default_rng(0).normal(0, 0.0005, 16))
    best, *others = rhythm.proposals(peaks_s)
    assert (best.first, best.second, best.first_beat - best.second_beat) == (7, 51, 9)
    assert all(other.evidence < best.evidence - 20 for other in others)


def test_a_steady_rhythm_is_no_evidence_but_is_proposed_if_it_looks_alike():
    peaks_s = [beat_times(seed, spread_s=0) for seed in range(40)]
    best, *_ = proposed = rhythm.proposals(peaks_s, alike=[(33, 21)])
    assert (best.first, best.second) == (21, 33)
    assert max(proposal.evidence for proposal in proposed) == pytest.approx(0, abs=0.01)


def test_only_shared_noise_proves_a_copy_and_says_where_it_starts():
    peaks_s = beat_times(0, spread_s=0)
    whole = waveform.Stretch(signal_with(peaks_s, noise_seed=1), peaks_s, 12)
    # The proposal is three beats off, as it may be with a steady rhythm.
    excerpt = waveform.Stretch(whole.recording.crop(4.4, 20), peaks_s[5:24] - 4.4, 10)
    correlation, start_s = waveform.aligned(whole, excerpt)
    assert (correlation > 0.9, start_s) == (True, pytest.approx(4.4))
    same_heart = waveform.Stretch(signal_with(peaks_s, noise_seed=2), peaks_s, 12)
    assert waveform.aligned(whole, same_heart).correlation < 0.3


def test_the_search_ends_after_a_round_without_a_copy():
    correlations = [0.9, 0.1, 0.1, 0.1, 0.1, 0.1, 0.9]
    evidence = [5, 5, 50, 5, 5, 5, 5]
    proposals = [Proposal(number, 9, 0, 0, evidence[number]) for number in range(7)]

    def align(tried):
        return [waveform.Alignment(correlations[proposal.first], 0) for proposal in tried]

    copies = proved(proposals, align, n_beats=1000, patience=2)
    assert [(copy.first, copy.proof) for copy in copies] == [(0, Proof.WAVEFORM), (2, Proof.RHYTHM)]
    assert len(proved(proposals, align, n_beats=1000, patience=4)) == 3


def test_copies_of_copies_are_one_family():
    assert families([(5, 9), (1, 2), (9, 3)]) == [[1, 2], [3, 5, 9]]


MARKS = st.lists(st.sampled_from([1, 2, 3, 4, 2**63, 2**63 + 1]))


@settings(derandomize=True, database=None)
@given(st.lists(MARKS), MARKS)
def test_two_different_landmarks_in_common_are_shared_samples(signals, marks):
    index = LandmarkIndex([np.array(signal, np.uint64) for signal in signals])
    expected = [place for place, signal in enumerate(signals) if len({*signal} & {*marks}) >= 2]
    assert index.sharing(np.array(marks, np.uint64)) == expected
