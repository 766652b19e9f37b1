"""The true false match rate of a gallery's 1% threshold, against people it has never seen."""

import logging
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np

import ecgbio
from benchmarks.history import people_of, percent
from benchmarks.measuring import table

PIPELINES = ["embedding", "embedding-leads", "ac-lda", "template-logreg"]
SETS = [
    "heartprint:part=train",
    "ptbxl:part=train",
    "ecgid",
    "heartprint:part=test",
    "ptbxl:part=test",
    "mimic-iv-ecg",
]
DRAWS_BY_SIZE = {1: 60, 5: 20, 20: 10, 40: 6, 200: 8}
FEWER_DRAWS = {("embedding-leads", 200): 2, ("template-logreg", 200): 2}  # these are slow
N_BACKGROUND = 25
MOST_STRANGERS = 60
FEWEST_STRANGERS = 15
MOST_CLAIMED = 40  # of a gallery's people, since each needs a personal threshold


def trial(path, name, people, size, n_background, seed):
    """Make one gallery, and yield its outcomes with the common and with personal thresholds.

    An outcome is the share of strangers accepted, the share of the enrolled people's later
    recordings rejected, and whether the decisions warn. Nothing is yielded if the gallery refuses.
    """
    names = np.random.default_rng(seed).permutation(sorted(people)).tolist()
    enrolled, background = names[:size], names[size : size + n_background]
    strangers = names[size + n_background :][-MOST_STRANGERS:]
    recordings = {who: [features for day in people[who] for features in day] for who in names}
    gallery = ecgbio.Gallery(path, name)
    gallery.enroll_many((who, recordings[who][0]) for who in enrolled)
    if background:
        gallery.enroll_many(((who, recordings[who][0]) for who in background), background=True)
    scores = [
        dict(gallery.identify(recordings[who][-1], top=size, threshold=0).candidates)
        for who in strangers
    ]
    for personal in (False, True):
        accepted, rejected, warned = [], [], []
        for who in enrolled[:MOST_CLAIMED]:
            decision = gallery.verify(who, recordings[strangers[0]][-1], personal=personal)
            warned.append(bool(decision.warning))
            accepted += [stranger[who] >= decision.threshold for stranger in scores]
            if len(recordings[who]) > 1:
                rejected.append(not gallery.verify(who, recordings[who][-1], personal=personal))
        yield personal, (accepted, rejected, warned)


def cells(folder, name, people, size, n_background):
    """Return the mean rates of many galleries, with common and with personal thresholds."""
    if len(people) < size + n_background + FEWEST_STRANGERS:
        return ["", ""]
    outcomes = {False: [], True: []}
    for seed in range(FEWER_DRAWS.get((name, size), DRAWS_BY_SIZE[size])):
        path = Path(tempfile.mkdtemp(dir=folder)) / "people.db"
        with suppress(ecgbio.EcgbioError):
            for personal, outcome in trial(path, name, people, size, n_background, seed):
                outcomes[personal].append(outcome)
    return [summary(outcomes[personal]) for personal in (False, True)]


def summary(outcomes):
    if not outcomes:
        return "refuses"
    accepted, rejected, warned = (np.concatenate(flags) for flags in zip(*outcomes, strict=True))
    rates = f"{100 * accepted.mean():.2f} / {percent(rejected)}"
    return f"{rates}, warns" if warned.all() else rates


def rows(folder, name):
    for data in SETS:
        people = people_of(data, name)
        for size in DRAWS_BY_SIZE:
            alone = cells(folder, name, people, size, n_background=0)
            if any(alone):
                yield [data, str(size), *alone, *cells(folder, name, people, size, N_BACKGROUND)]


def main():
    logging.disable(logging.WARNING)
    header = ["Data", "People", "Common", "Personal", "Common, background", "Personal, background"]
    for name in PIPELINES:
        print(f"{name}: strangers accepted / genuine probes rejected, in percent\n")
        with tempfile.TemporaryDirectory() as folder:
            table(header, rows(folder, name))
