import math

import numpy as np
import pytest
import torch

import ecgbio
from ecgbio_deep import losses
from ecgbio_deep.augmentation import Augmentation
from ecgbio_deep.baselines import Cnn
from ecgbio_deep.examples import Examples
from ecgbio_deep.inputs import standardized
from ecgbio_deep.validation import separation


def examples(people, visits):
    """Each row's one sample is its index."""
    rows = np.arange(len(people))
    return Examples(rows.reshape(-1, 1, 1).astype(float), np.array(people), np.array(visits), rows)


@pytest.mark.parametrize("fs", [100, 360.5, 1000])
def test_windows_are_the_same_at_any_rate_and_avoid_damage(fs):
    times = np.arange(round(8 * fs)) / fs
    recording = ecgbio.Recording([times, -2 * times], fs, dropped=[(3.5, 5.9, "noise")])
    inputs, spans_s = Cnn(rows="windows", leads=2, fs=10).cut(recording)
    np.testing.assert_allclose(spans_s[:, 0], [0, 1, 5.9], atol=0.01)
    expected = spans_s[:, :1] + np.arange(20) / 10
    np.testing.assert_allclose(inputs, np.stack([expected, -2 * expected], axis=1), atol=1e-9)


def test_standardising_keeps_the_ratio_of_the_leads():
    rows = standardized(np.array([[[9, 11], [-7, 7]], [[3, 3], [0, 0]]], float))
    np.testing.assert_allclose(rows, [[[-0.2, 0.2], [-1.4, 1.4]], [[0, 0], [0, 0]]], rtol=1e-6)


def test_a_batch_pairs_two_visits_of_each_person():
    rows = examples([0, 0, 0, 0, 1, 1, 2, 2], [0, 0, 0, 1, 2, 3, 4, 4])
    first, second = rows.batch(60, np.random.default_rng(0)).reshape(-1, 2).T
    np.testing.assert_array_equal(rows.people[first], rows.people[second])
    assert np.bincount(rows.people[first]).tolist() == [10, 10, 10]
    np.testing.assert_array_equal(rows.visits[first] != rows.visits[second], rows.people[first] < 2)


def test_held_out_people_are_whole_and_leave_repeat_visits_to_learn_from():
    people = np.array([*range(20), 0, 1, 2, 3])
    kept, aside = examples(people, range(24)).split(0.25, np.random.default_rng(0))
    of_kept, of_aside = set(people[kept.recordings]), set(people[aside.recordings])
    assert (len(of_kept), len(of_aside), len(of_kept | of_aside)) == (15, 5, 20)
    assert len(of_aside & {0, 1, 2, 3}) == 2
    assert examples(people, range(24)).split(0.1, np.random.default_rng(0))[1] is None


def test_visit_changes_by_hand():
    changes = examples([0, 0, 0, 1], [0, 0, 1, 2]).visit_changes()
    assert changes.ravel().tolist() == [-0.75, 0.75]


def test_separation_by_hand():
    angles = np.radians([0, 0, 60, 180])
    embeddings = np.column_stack([np.cos(angles), np.sin(angles)])
    # The first two rows share a visit, so genuine cosines are 0.5. Impostors' are -1, -1 and -0.5.
    expected = (0.5 + 5 / 6) / math.sqrt(1 / 18 / 2)
    assert separation(embeddings, examples([0, 0, 0, 1], [0, 0, 1, 2])) == pytest.approx(expected)


def test_augmentation_changes_rows_by_its_strength_and_keeps_the_peak():
    beats = standardized(np.tile(np.exp(-(((np.arange(80) - 30) / 2) ** 2)), (200, 1, 1)))

    def changed(strength):
        return Augmentation(strength, 125, 0.24, beats[:0])(beats, np.random.default_rng(0))

    assert np.array_equal(changed(0), beats)
    assert 0.05 < np.std(changed(1) - beats) < 0.7 * np.std(changed(2) - beats)
    assert np.abs(changed(1).argmax(axis=2) - 30).max() <= 1


def test_real_changes_are_added_to_beats_only():
    rows = standardized(np.tile(np.sin(np.arange(80) / 9), (50, 1, 1)))
    zigzag = np.resize([1.0, -1.0], (1, 1, 80))
    for peak_s, added in [(0.24, True), (None, False)]:
        changed = Augmentation(1, 125, peak_s, zigzag)(rows, np.random.default_rng(0))
        assert (np.abs((changed * zigzag).mean(axis=2)).mean() > 0.05) == added


def test_the_angular_loss_by_hand():
    loss = losses.Angular(2, 2, margin=0.5)
    loss.centres.data = torch.tensor([[3.0, 0], [0, 2]])
    # The row is 45 degrees from both centres.
    genuine, impostor = 12 * math.cos(math.pi / 4 + 0.5), 12 * math.cos(math.pi / 4)
    found = loss(torch.tensor([[5.0, 5]]), torch.tensor([0]))
    assert found.item() == pytest.approx(math.log(1 + math.exp(impostor - genuine)), rel=1e-5)


def test_the_contrastive_loss_by_hand():
    # Each row's partner is at a right angle, one other row too, and the last is opposite.
    embeddings = torch.tensor([[1.0, 0], [0, 2], [-3, 0], [0, -4]])
    found = losses.Contrastive()(embeddings, torch.tensor([0, 0, 1, 1]))
    assert found.item() == pytest.approx(math.log(2 + math.exp(-12)), rel=1e-5)
