import numpy as np
import pytest

import ecgbio
from ecgbio import Gallery
from tests.core.gallery.directions import at, pointing


def test_a_person_is_scored_by_their_mean_and_their_nearest_recording(tmp_path):
    gallery = Gallery(tmp_path / "g.db")
    gallery.enroll_many([("a", at(0)), ("b", at(180))])
    gallery.enroll_many([("a", at(40))])
    to_mean, to_nearest = 1 - np.cos(np.radians([30, 10]))
    expected = 1 - np.sqrt(to_mean * to_nearest)
    assert gallery.verify("a", at(50)).score == pytest.approx(expected, abs=1e-5)


def test_fifty_recordings_are_no_easier_to_impersonate_than_two():
    rng = np.random.default_rng(0)
    people, pipeline = rng.normal(size=(1040, 8)), ecgbio.Pipeline("embedding")

    def strangers_scores(n):
        templates = [
            pointing(person + 0.25 * rng.normal(size=8)) for person in people[:40] for _ in range(n)
        ]
        pipeline.fit(templates, [str(place // n) for place in range(len(templates))])
        return np.array([pipeline.score(pointing(person)).total for person in people[40:]])

    assert np.mean(strangers_scores(50) >= np.quantile(strangers_scores(2), 0.99)) <= 0.01
