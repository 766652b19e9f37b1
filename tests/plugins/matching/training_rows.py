"""Training a stage on rows that a test wrote down."""

import numpy as np

import ecgbio


def training(values, people, visits=None):
    """Each row is a recording and, unless `visits` says otherwise, a visit of its own."""
    rows = np.arange(len(values))
    visits = rows if visits is None else np.array(visits)
    labels = ecgbio.Labels(np.array(people), visits, rows, 0 * rows, np.nan * rows)
    return ecgbio.TrainingRows(np.array(values, float), labels)


def trained(stage, *arguments):
    stage.train(training(*arguments))
    return stage
