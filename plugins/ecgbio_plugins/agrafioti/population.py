"""Computes the shipped population: `python -m ecgbio_plugins.agrafioti.population`."""

import json

import numpy as np

import ecgbio
from ecgbio_plugins.agrafioti.stages import SHIPPED, population_statistics
from ecgbio_plugins.datasets.physionet import Cinc2017
from ecgbio_plugins.experiments import extracted


def main() -> None:
    pipeline = ecgbio.Pipeline("ac-lda")
    people = [
        rows.values
        for entry in ecgbio.entries("cinc2017")
        for _, (rows,) in extracted(pipeline, [(entry.subject, entry.load())])
    ]
    labels = np.repeat(np.arange(len(people)), [len(rows) for rows in people])
    statistics = population_statistics(np.vstack(people), labels)
    document = {"format": 1, "credit": Cinc2017.credit, "people": len(people)}
    SHIPPED.write_text(json.dumps(document | {k: v.tolist() for k, v in statistics.items()}) + "\n")


if __name__ == "__main__":
    main()
