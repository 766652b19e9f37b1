"""How well the audit finds planted faults, how often it errs on clean sets, and what it costs."""

import datetime
import logging
import sys
import time
from dataclasses import replace
from functools import cache, partial

import numpy as np

import ecgbio
from benchmarks.measuring import run, side_by_side, table
from ecgbio._system.process import one_thread
from ecgbio_plugins.embedding.leads import CosineLeads

FAULTS = 10  # of each kind, in one draw
FIRST = 20  # suspects of each kind, which a person would review
DRAWS_BY_SIZE = {40: 10, 100: 10, 1000: 5}


def planted(entries, rng, n_people=None, n_faults=FAULTS):
    """Give some people's later days a new name, and file one day of others under a wrong name.

    Returns:
        The entries, the keys of each misfiled visit, and each pair of names of one person.
    """
    days = {}
    for entry in entries:
        days.setdefault(entry.subject, {}).setdefault(entry.date, []).append(entry)
    people = [str(name) for name in rng.permutation(sorted(days))]
    returning = [name for name in people if len(days[name]) > 1][: 2 * n_faults]
    hosts = [name for name in people if name not in returning]
    if n_people is not None:
        hosts = hosts[: n_people - len(returning)]
    names, misfiled, doubles = {}, [], []
    for name in returning[:n_faults]:
        their_days = list(days[name].values())
        later = their_days[len(their_days) // 2 :]
        names |= {entry.key: f"{name}-again" for day in later for entry in day}
        doubles.append({name, f"{name}-again"})
    for name, host in zip(returning[n_faults:], hosts, strict=False):
        day = list(days[name].values())[rng.integers(len(days[name]))]
        names |= {entry.key: host for entry in day}
        misfiled.append({entry.key for entry in day})
    kept = {*returning, *hosts}
    changed = [
        replace(e, subject=names.get(e.key, e.subject)) for e in entries if e.subject in kept
    ]
    return changed, misfiled, doubles


def judged(findings, misfiled, doubles):
    """Count the faults among the first suspects, the confident findings, and the false of those."""
    wrong = findings[findings.kind == "mislabelled"]
    double = findings[findings.kind == "same-person"]
    suspected_visits = [set(text.split(";")) for text in wrong.recordings]
    suspected_pairs = [set(pair) for pair in zip(double.subject, double.other_subject, strict=True)]
    is_planted = [any(keys & visit for visit in misfiled) for keys in suspected_visits]
    is_planted += [pair in doubles for pair in suspected_pairs]
    is_confident = np.array([*wrong.confident, *double.confident])
    return (
        sum(any(keys & visit for keys in suspected_visits[:FIRST]) for visit in misfiled),
        sum(pair in suspected_pairs[:FIRST] for pair in doubles),
        is_confident.sum(),
        (is_confident & ~np.array(is_planted)).sum(),
    )


def without_findings(entries):
    """Leave out the names in a set's own confident findings, which may well be true."""
    found = ecgbio.audit(entries).query("confident and subject != other_subject")
    return [
        entry for entry in entries if entry.subject not in {*found.subject, *found.other_subject}
    ]


def planted_rows():
    """Yield a row for each data set and number of people. None stands for the whole set."""
    for data, sizes, draws_of_whole in [
        ("mimic-iv-ecg", [None], 10),
        ("heartprint:part=test", [40, None], 10),
        ("ptbxl:part=test", [100, None], 10),
        ("heartprint:part=train", [40, None], 10),
        ("ptbxl:part=train", [100, 1000, None], 3),
    ]:
        whole = ecgbio.entries(data)
        clean = without_findings(whole)
        tests = [("cleaned", clean, size) for size in sizes]
        if len(clean) < len(whole):
            tests.insert(0, ("as it is", whole, None))
        for label, entries, size in tests:
            counts = []
            for seed in range(DRAWS_BY_SIZE.get(size, draws_of_whole)):
                changed, misfiled, doubles = planted(entries, np.random.default_rng(seed), size)
                counts.append(judged(ecgbio.audit(changed), misfiled, doubles))
            wrong, double, confident, false = np.mean(counts, axis=0)
            people = size or len({entry.subject for entry in entries})
            share = f"{100 * false / confident:.0f}"
            yield [
                data,
                label,
                people,
                len(counts),
                f"{wrong:.1f}",
                f"{double:.1f}",
                f"{confident:.1f}",
                share,
            ]


@cache
def clean_people(data):
    """Return each person's recordings, under names that no other set has."""
    entries = ecgbio.entries(data)
    if data == "ptbxl:part=train":
        entries = without_findings(entries)
    people = {}
    for entry in entries:
        renamed = replace(entry, key=f"{data}/{entry.key}", subject=f"{data}/{entry.subject}")
        people.setdefault(entry.subject, []).append(renamed)
    return list(people.values())


def drawn(data, n_people, rng):
    people = clean_people(data)
    return [people[place] for place in rng.permutation(len(people))[:n_people]]


def classmates(data, n_people, rng):
    """Give everybody one sex and age, and visits within the same few days."""
    people = []
    for person in drawn(data, n_people, rng):
        dates = list(dict.fromkeys(entry.date for entry in person))
        days = [datetime.date(2020, 1, 1) + datetime.timedelta(dates.index(e.date)) for e in person]
        attributes = {"sex": "female", "age": "20"}
        pairs = zip(person, days, strict=True)
        people.append([replace(entry, date=day, attributes=attributes) for entry, day in pairs])
    return people


def mixed_leads(data, n_people, rng, share):
    people = drawn(data, n_people, rng)
    n_single = round(share * n_people)
    single = [[replace(entry, lead="I") for entry in person] for person in people[:n_single]]
    return single + people[n_single:]


def mixed_devices(n_people, rng):
    sets = [PATIENTS, THUMBS, "ecgid", "mimic-iv-ecg"]
    return [person for data in sets for person in drawn(data, n_people // len(sets), rng)]


def with_copies(data, n_people, rng):
    people = drawn(data, n_people, rng)
    original = replace(people[0][0], origin=people[0][0].load())
    copies = [replace(original, key=f"copy{n}", subject=f"copy{n}") for n in range(40)]
    return [*people, copies]


PATIENTS, THUMBS = "ptbxl:part=test", "heartprint:part=test"
CLEAN_SETS = [
    ("PTB-XL", partial(drawn, PATIENTS), [20, 100], 40),
    ("Heartprint", partial(drawn, THUMBS), [20, 50], 40),
    ("ECG-ID", partial(drawn, "ecgid"), [20, 50], 40),
    ("PTB-XL, as classmates", partial(classmates, PATIENTS), [20, 100], 40),
    ("PTB-XL, a tenth with lead I alone", partial(mixed_leads, PATIENTS, share=0.1), [20, 100], 40),
    ("Four devices", mixed_devices, [20, 100], 40),
    ("PTB-XL, with 40 copies", partial(with_copies, PATIENTS), [20, 100], 20),
    ("PTB-XL's training people", partial(drawn, "ptbxl:part=train"), [1000], 10),
]


def false_alarm_rows():
    for label, draw, sizes, n_draws in CLEAN_SETS:
        for size in sizes:
            n_false = 0
            for seed in range(n_draws):
                people = draw(size, np.random.default_rng(seed))
                found = ecgbio.audit([entry for person in people for entry in person])
                names = found.subject + found.other_subject
                is_planted = (found.kind == "copy") & names.str.contains("copy")
                n_false += bool((found.confident & ~is_planted).any())
            yield [label, size, n_draws, n_false]


_LARGE = """
import time, ecgbio
from ecgbio._harness.running import sameness_search
rank = sameness_search.rank_everybody
def timed(*arguments):
    started = time.process_time()
    found = rank(*arguments)
    print(time.process_time() - started)
    return found
sameness_search.rank_everybody = timed
found = ecgbio.audit("simulated:people=50000,days=2,records=1,seconds=10", cache=False)
print(found.confident.sum())
"""


def large_rows():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(100_000, 768)).astype(np.float32)
    rows[:, 63::64] = 0.1  # every lead's size is known
    classifier, probes = CosineLeads(), rows[:64]
    classifier.fit(rows, np.arange(len(rows)))
    with one_thread():
        ours, bare = side_by_side(
            lambda: classifier.score(probes), lambda: probes @ rows.T, rounds=5
        )
        started = time.process_time()
        rows[:1000] @ rows.T
        whole_product = 100 * (time.process_time() - started)
    yield ["`cosine-leads` on twelve leads, over a bare product", f"{ours / bare:.1f}"]
    done = run(sys.executable, "-c", _LARGE)
    *seconds_by_ranking, confident = done.output.split()
    scores_s = sum(map(float, seconds_by_ranking))
    yield ["The audit of 100,000 simulated recordings, in one process", f"{done.seconds:.0f} s"]
    yield ["Its peak memory", f"{done.peak_mb:.0f} MB"]
    yield ["Its scores and ranking, over a bare product", f"{scores_s / whole_product:.1f}"]
    yield ["Its confident findings, where none is true", confident]


def main():
    logging.disable(logging.WARNING)
    header = [
        "Data",
        "Set",
        "People",
        "Draws",
        "Wrong names",
        "Double names",
        "Confident",
        "False %",
    ]
    table(header, planted_rows())
    table(["Clean set", "People", "Draws", "With a confident finding"], false_alarm_rows())
    table(["Measure", "Value"], large_rows())
