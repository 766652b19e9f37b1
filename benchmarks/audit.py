"""How well the audit finds planted faults in real data, and what 100,000 recordings cost."""

import logging
import sys
import time
from dataclasses import replace

import numpy as np

import ecgbio
from benchmarks.measuring import run, side_by_side, table
from ecgbio._system.process import one_thread
from ecgbio_plugins.embedding.leads import CosineLeads

FAULTS, FIRST = 10, 20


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
    hosts = [name for name in people if name not in returning][
        : (n_people or 10**9) - len(returning)
    ]
    names, misfiled, doubles = {}, [], []
    for name in returning[:n_faults]:
        later = list(days[name].values())[len(days[name]) // 2 :]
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
    wrong, double = (findings[findings.kind == kind] for kind in ("mislabelled", "same-person"))
    keys = [set(text.split(";")) for text in wrong.recordings]
    pairs = [set(pair) for pair in zip(double.subject, double.other_subject, strict=True)]
    is_true = [any(own & visit for visit in misfiled) for own in keys] + [
        p in doubles for p in pairs
    ]
    confident = np.array([*wrong.confident, *double.confident])
    return (
        sum(any(own & visit for own in keys[:FIRST]) for visit in misfiled),
        sum(pair in pairs[:FIRST] for pair in doubles),
        confident.sum(),
        (confident & ~np.array(is_true)).sum(),
    )


def without_own_findings(entries):
    """Leave out the names in a set's own confident findings, which may well be true."""
    found = ecgbio.audit(entries, jobs=2).query("confident and subject != other_subject")
    return [
        entry for entry in entries if entry.subject not in {*found.subject, *found.other_subject}
    ]


def planted_rows():
    for data, sizes, draws in [
        ("mimic-iv-ecg", [None], 10),
        ("heartprint:part=train", [40, None], 10),
        ("ptbxl:part=train", [100, 1000, None], 3),
    ]:
        whole = ecgbio.entries(data)
        clean = without_own_findings(whole)
        tests = [("as it is", whole, None)] * (len(clean) < len(whole))
        for label, entries, size in tests + [("cleaned", clean, size) for size in sizes]:
            counts = []
            for seed in range(draws if size is None else 10 if size < 500 else 5):
                changed, misfiled, doubles = planted(entries, np.random.default_rng(seed), size)
                counts.append(judged(ecgbio.audit(changed, jobs=2), misfiled, doubles))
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


_LARGE = """
import time, ecgbio
from ecgbio._harness.running import matches
rank = matches._rank
def timed(*arguments):
    started = time.perf_counter()
    found = rank(*arguments)
    print(time.perf_counter() - started)
    return found
matches._rank = timed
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
        started = time.perf_counter()
        rows[:1000] @ rows.T
        whole_product = 100 * (time.perf_counter() - started)
    yield ["`cosine-leads` on twelve leads, over a bare product", f"{ours / bare:.1f}"]
    done = run(sys.executable, "-c", _LARGE)
    scores_s, confident = done.output.split()
    yield ["The audit of 100,000 simulated recordings, in one process", f"{done.seconds:.0f} s"]
    yield ["Its peak memory", f"{done.peak_mb:.0f} MB"]
    yield ["Its scores and ranking, over a bare product", f"{float(scores_s) / whole_product:.1f}"]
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
    table(["Measure", "Value"], large_rows())
