"""Made-up features of the default pipeline, whose scores follow from their angles."""

import numpy as np

from ecgbio import Features


def pointing(direction):
    """Return features of the default pipeline, whose scores are the directions' cosines."""
    values = np.zeros((1, 64), np.float32)
    values[0, : len(direction)] = direction / np.linalg.norm(direction)
    return (Features(values, [[0, 10]]),)


def at(degrees):
    return pointing([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])


def update(gallery, degrees):
    return gallery.verify("a", at(degrees), update=True)
