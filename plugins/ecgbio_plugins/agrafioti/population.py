"""The generic population that each person's LDA is trained against."""

import json
from pathlib import Path

import numpy as np
import safetensors.numpy

from ecgbio import Array
from ecgbio_plugins.matching.classes import class_means

# The "mean" of the people's means, and the covariances "within" and "between" people. It is a
# dictionary because weights files store it as one.
Statistics = dict[str, Array]

STATISTICS_FILE = Path(__file__).with_name("cinc2017.json")
STRANGERS_FILE = Path(__file__).with_name("cinc2017-strangers.safetensors")
MOST_STRANGERS = 1200  # enough for a false match rate of 0.1%


def population_statistics(values: Array, labels: Array) -> Statistics:
    """Return all that an LDA needs to know of a population: its mean and two covariances."""
    values = values.astype(float)
    means = class_means(values, labels)
    residuals = values - means[labels]
    offsets = means - means.mean(axis=0)
    return {
        "mean": means.mean(axis=0),
        "within": residuals.T @ residuals / max(len(values) - len(means), 1),
        "between": offsets.T @ offsets / len(means),
    }


def shipped_statistics() -> Statistics:
    """Return the statistics of the default `autocorrelation` on CinC 2017."""
    stored = json.loads(STATISTICS_FILE.read_bytes())
    return {key: np.array(stored[key]) for key in ("mean", "within", "between")}


def shipped_strangers() -> Array:
    """Return one window each of some of the same people, shape (n_people, n_features)."""
    return safetensors.numpy.load_file(STRANGERS_FILE)["rows"]


def spread_evenly(n_items: int, most: int) -> Array:
    """Return the indices of all items, or of `most` of them at even steps."""
    return np.linspace(0, n_items - 1, min(n_items, most)).round().astype(int)
