"""Computes the files that ship with `personal-lda`, from CinC 2017.

Run `python -m ecgbio_plugins.agrafioti.shipping statistics`, or the same with `strangers`. Stored
galleries score against the statistics, so new ones need a new version of the stage.
"""

import argparse
import json
from collections.abc import Iterable

import numpy as np
import safetensors.numpy

import ecgbio
from ecgbio_plugins.agrafioti import population
from ecgbio_plugins.datasets.physionet import Cinc2017
from ecgbio_plugins.experiments import Excerpt, extracted, usable

_FORMAT = 1


def _windows(entries: Iterable[ecgbio.Entry]) -> list[ecgbio.Array]:
    """Return the rows of each usable recording, which stands for one person."""
    samples = extracted(ecgbio.Pipeline("ac-lda"), map(Excerpt.of, entries))
    return [sample.features.values for sample in usable(samples)]


def write_statistics() -> None:
    """Write the mean and covariances of all the recordings."""
    people = _windows(ecgbio.entries("cinc2017"))
    labels = np.repeat(np.arange(len(people)), [len(rows) for rows in people])
    statistics = population.population_statistics(np.vstack(people), labels)
    document = {"format": _FORMAT, "credit": Cinc2017.credit, "people": len(people)}
    document |= {key: value.tolist() for key, value in statistics.items()}
    population.STATISTICS_FILE.write_text(json.dumps(document) + "\n")


def write_strangers() -> None:
    """Write the middle window of some of the recordings."""
    entries = ecgbio.entries("cinc2017")
    chosen = population.spread_evenly(len(entries), population.MOST_STRANGERS)
    people = _windows(entries[index] for index in chosen)
    rows = np.array([windows[len(windows) // 2] for windows in people])
    metadata = {"format": str(_FORMAT), "credit": Cinc2017.credit}
    safetensors.numpy.save_file({"rows": rows}, population.STRANGERS_FILE, metadata)


if __name__ == "__main__":
    writers = {"statistics": write_statistics, "strangers": write_strangers}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", choices=writers)
    writers[parser.parse_args().file]()
