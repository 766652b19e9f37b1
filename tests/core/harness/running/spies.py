"""Made-up people whose samples say who they are, and stages that note whom they see."""

import datetime
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

import ecgbio

WIDTH = 8
PER_PERSON = 1000


def signal(person, day):
    """Each sample says whose it is: its value, divided by PER_PERSON and rounded."""
    noise = np.random.default_rng([person, day]).normal(size=1040)
    return ecgbio.Recording(PER_PERSON * person + noise, 100)


def cohort(people, load=signal, name="p{}".format, days=3):
    return [
        ecgbio.Entry(
            f"{name(person)}/{day}",
            name(person),
            partial(load, person, day),
            datetime.date(2020, 1, 1 + day),
        )
        for person in people
        for day in range(days)
    ]


def whose(values):
    return set(np.round(np.ravel(values) / PER_PERSON).astype(int).tolist())


class Log:
    """What the stages below saw. A class, since a copy of a stage must write to the same place."""

    events: ClassVar[list] = []


@dataclass
class Windows(ecgbio.Extractor):
    def extract(self, recording):
        return recording.windows(WIDTH / 100, 1.0)


@dataclass
class TrainedWindows(Windows, ecgbio.Trainable):
    def train(self, training):
        self.people_ = sorted(whose(np.concatenate([recording.signal for recording in training])))
        Log.events.append(("train", set(self.people_)))


@dataclass
class Spy(ecgbio.Classifier, ecgbio.Trainable):
    knob: int = 0

    def train(self, training):
        self.people_ = sorted(whose(training.values))
        Log.events.append(("train", set(self.people_)))

    def fit_background(self, values, labels):
        Log.events.append(("background", whose(values)))

    def fit(self, values, labels):
        self.means_ = np.array([values[labels == label].mean() for label in np.unique(labels)])
        self.enrolled_ = whose(values)
        Log.events.append(("fit", whose(values)))

    def score(self, values):
        assert not set(self.people_) & (whose(values) | self.enrolled_), "trained on the tested"
        Log.events.append(("score", whose(values)))
        return -abs(values.mean(axis=1)[:, None] - self.means_)


SPY = {"name": "spy", "gate": "none", "extract": TrainedWindows, "classify": Spy}


def people_in(events, kinds=("train", "background", "fit", "score")):
    return set().union(*(people for kind, people in events if kind in kinds))


def visit(person, day):
    """Half of the features tell who it is, and the others change wildly from day to day."""
    identity = np.random.default_rng(person).normal(size=WIDTH)
    change = np.random.default_rng([person, day]).normal(size=WIDTH) * np.repeat([0.05, 5], 4)
    return ecgbio.Recording(identity + change, 100)


PLAIN = {"name": "plain", "gate": "none", "extract": Windows, "classify": "nearest"}
TESTED, TRAINING = cohort(range(40), visit), cohort(range(100, 140), visit)
