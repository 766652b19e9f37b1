import numpy as np
import pytest

from ecgbio import Features, Gallery
from ecgbio_plugins.embedding.cosine_size import with_size


def people(rng, count, likeness):
    """Return templates whose cosines with each other are about `likeness`."""
    rows = np.zeros((count, 62))
    rows[:, 1:21] = rng.normal(size=(count, 20))
    rows *= np.sqrt(1 - likeness) / np.linalg.norm(rows, axis=1, keepdims=True)
    rows[:, 0] = np.sqrt(likeness)
    return [(Features(row[None], [[0, 10]]),) for row in with_size(rows, None)]


def gallery_of(path, templates):
    gallery = Gallery(path)
    gallery.enroll_many((f"p{number}", own) for number, own in enumerate(templates))
    return gallery


@pytest.mark.parametrize("likeness", [0.76, 0.86])
def test_identify_keeps_its_rate_in_groups_less_and_more_alike_than_usual(likeness, tmp_path):
    rng, matched = np.random.default_rng(0), []
    for number in range(8):
        gallery = gallery_of(tmp_path / f"{number}.db", people(rng, 100, likeness))
        matched += [gallery.identify(own).accepted for own in people(rng, 200, likeness)]
    assert 0.02 < np.mean(matched) < 0.07


def test_one_person_under_many_names_does_not_lock_everybody_out(tmp_path):
    templates = people(np.random.default_rng(0), 50, 0.8)
    gallery = gallery_of(tmp_path / "g.db", templates + templates[:5])
    assert gallery.identify(templates[9]).threshold < 0.97
