"""What a gallery gains from its own people: history, updates and doubts."""

import logging
import tempfile
from contextlib import suppress
from functools import cache
from itertools import groupby
from pathlib import Path

import numpy as np

import ecgbio
from benchmarks.measuring import table

SETS = [
    ("heartprint:part=train", "embedding"),
    ("ecgid", "embedding"),
    ("mimic-iv-ecg", "embedding"),
    ("mimic-iv-ecg", "embedding-leads"),
]
DRAWS = 20


@cache
def people_of(data, name):
    """Return each person's usable features, as a list of days."""
    pipeline, people = ecgbio.Pipeline(name), {}
    for (subject, _), entries in groupby(ecgbio.entries(data), lambda e: (e.subject, e.date)):
        day = []
        for entry in entries:
            with suppress(ecgbio.UnusableSignal):
                day.append(pipeline.extract(entry.load()))
        if day:
            people.setdefault(subject, []).append(day)
    return people


def first_days(folder, name, people):
    gallery = ecgbio.Gallery(Path(tempfile.mkdtemp(dir=folder)) / "people.db", name)
    gallery.enroll_many((who, first) for who, days in people.items() for first in days[0])
    return gallery


def percent(flags):
    return f"{100 * np.mean(flags):.3g}" if len(flags) else ""


def false_matches(gallery, strangers):
    """Return the share of the enrolled whom each stranger's last recording matches at 1%."""
    names = list(gallery.subjects())
    limit = gallery.verify(names[0], next(iter(strangers.values()))[0][0]).threshold
    shares = []
    for who, days in strangers.items():
        found = gallery.identify(days[-1][-1], top=len(names), threshold=limit).candidates
        shares.append(np.mean([score >= limit for name, score in found if name != who]))
    return shares


def follow_up_rows():
    for data, name in SETS:
        spec = ecgbio.Pipeline(name).spec
        by_mean = spec | {"name": "mean", "classify": next(iter(spec["classify"]))}
        found = ecgbio.compare([by_mean, name], data, "follow-up").set_index("pipeline")
        yield [data, name, *(f"{100 * found.rank1[row]:.1f}" for row in ("mean", name))]


def update_rows(folder):
    for data, name in SETS:
        people, row = people_of(data, name), [data, name]
        for update in (False, True):
            gallery, rejected = first_days(folder, name, people), []
            for day in range(1, max(map(len, people.values()))):
                for who, days in people.items():
                    # A day is judged before any of it is added.
                    probes = days[day] if day < len(days) else []
                    rejected += [not gallery.verify(who, probe) for probe in probes if day > 1]
                    for probe in probes if update else ():
                        gallery.verify(who, probe, update=True)
            row += [percent(rejected), percent(false_matches(gallery, people))]
        yield row


def doubt_rows(folder):
    """Enrol 40 people, and then some more recordings, rightly or wrongly."""
    for data, name in SETS:
        people = people_of(data, name)
        doubted = {key: [] for key in ("new", "again", "own", "stranger")}
        for seed in range(DRAWS):
            names = np.random.default_rng(seed).permutation(sorted(people)).tolist()
            gallery = first_days(folder, name, {who: people[who] for who in names[:40]})
            returning = [who for who in names[:40] if len(people[who]) > 1][:3]
            for known, other in zip(returning, names[40:], strict=False):
                later, foreign = people[known][1][0], people[other][0][0]
                cases = [(other, foreign), ("again", later), (known, later), (known, foreign)]
                for found, case in zip(doubted.values(), cases, strict=True):
                    found.append(is_refused(gallery, *case))
        yield [data, name, *map(percent, doubted.values())]


def is_refused(gallery, subject, recording):
    """Try a strict enrolment, and take it back."""
    before = gallery.subjects().get(subject)
    try:
        gallery.enroll_many([(subject, recording)], strict=True)
    except ecgbio.EcgbioError:
        return True
    gallery.remove(subject, recording=before and before + 1)
    return False


def main():
    logging.disable(logging.WARNING)
    start = ["Data", "Pipeline"]
    with tempfile.TemporaryDirectory() as folder:
        table([*start, "FNMR %", "FMR %", "FNMR %, updated", "FMR %, updated"], update_rows(folder))
        doubts = ["New person", "Same person, new name", "Own recording", "Stranger's recording"]
        table([*start, *doubts], doubt_rows(folder))
    table([*start, "Rank-1 %, mean", "Rank-1 %, history"], follow_up_rows())
