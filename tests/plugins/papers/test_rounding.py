"""Processors round differently, so no method may rest on the last digits of its features."""

from functools import cache

import numpy as np
import pytest

import ecgbio
from ecgbio._pipeline.parser import load_spec
from ecgbio._plugins.discovery import catalog

pytestmark = pytest.mark.slow

# A genetic search amplifies rounding, so `test_real_results.py` judges it by several seeds.
METHODS = [
    name
    for name in sorted(catalog().names["pipeline"])
    if "gabpnn" not in name and not load_spec(name).trainable
]


@cache
def recordings(take, leads):
    """Return one recording of each of 30 people. ECG-ID's second channel is a filtered copy."""
    listed = ecgbio.entries("ecgid", lead="1,2" if leads > 1 else None)
    return [entry.load() for entry in listed if entry.key.endswith(f"rec_{take}")][2:32]


def disturbed(template, rng):
    def noisy(values):
        last_digits = 4 * np.finfo(values.dtype).eps * rng.uniform(-1, 1, values.shape)
        return (values * (1 + last_digits)).astype(values.dtype)

    return tuple(features.with_values(noisy(features.values)) for features in template)


@pytest.mark.parametrize("name", METHODS)
def test_ranks_do_not_depend_on_the_last_digits_of_features(ecgid, name):
    pipeline = ecgbio.Pipeline(name)
    leads = pipeline.spec.get("leads", 1)
    enrolled, probes = ([pipeline.extract(r) for r in recordings(n, leads)] for n in (1, 2))

    def scores(change):
        pipeline.fit([change(template) for template in enrolled], [f"{n:02}" for n in range(30)])
        return np.array([pipeline.score(change(template)).total for template in probes])

    def ranks(scores):
        return (scores >= np.diag(scores)[:, None]).sum(axis=1).tolist()

    expected, rng = scores(lambda template: template), np.random.default_rng(0)
    for _ in range(2):
        found = scores(lambda template: disturbed(template, rng))
        assert ranks(found) == ranks(expected)
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-4 * expected.std())
