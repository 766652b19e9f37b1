"""The two kinds of work that a comparison sends to its workers."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np

from ecgbio._data.fingerprints import landmarks
from ecgbio._harness.cache import Cache, signal_digest
from ecgbio._harness.protocols import Item
from ecgbio._pipeline.enrolment import Enrolment, Template
from ecgbio._pipeline.extraction import Extraction, Runner
from ecgbio._pipeline.fitting import fitted
from ecgbio._pipeline.spec import Chain, Spec
from ecgbio._system.hashing import digest
from ecgbio._types.errors import UnusableSignal, describe
from ecgbio._types.features import Features


@dataclass
class Loaded:
    """What came of one item. Each chain's key is in one of the three mappings."""

    unreadable: str = ""
    digest: str = ""
    n_leads: int = 0
    landmarks: set[int] = field(default_factory=set)
    features: dict[str, tuple[Features, float]] = field(default_factory=dict)
    unusable: dict[str, str] = field(default_factory=dict)
    crashed: dict[str, str] = field(default_factory=dict)


def extract(items: Sequence[Item], chains: Mapping[str, Chain], cache: Cache) -> list[Loaded]:
    """Load items and run every chain on them."""
    results = []
    runners: dict[str, Runner] = {}
    for entry, parts in groupby(items, lambda item: item.entry):
        try:
            whole = entry.load()
        except Exception as error:
            results += [Loaded(unreadable=describe(error)) for _ in parts]
            continue
        for item in parts:
            recording = item.cut(whole)
            loaded = Loaded(
                "", signal_digest(recording), len(recording.leads), landmarks(recording)
            )
            extraction = Extraction(recording)
            for key, chain in chains.items():
                stored = cache.get(digest(key, loaded.digest))
                if stored is None:
                    try:
                        if key not in runners:
                            runners[key] = Runner(chain)
                        features, seconds = extraction.run(runners[key])
                        stored = features.values, features.spans_s, seconds
                    except UnusableSignal as error:
                        stored = str(error)
                    except (Exception, SystemExit) as error:
                        loaded.crashed[key] = f"{describe(error)}, on {item.key}"
                        continue
                    cache.put(digest(key, loaded.digest), stored)
                if isinstance(stored, str):
                    loaded.unusable[key] = stored
                else:
                    loaded.features[key] = Features(*stored[:2]), stored[2]
            results.append(loaded)
    return results


def score(
    spec: Spec,
    enrolment: Enrolment,
    background: Enrolment | None,
    subjects: Sequence[str],
    probes: Sequence[Template | None],
) -> dict[str, Any]:
    """Fit a pipeline and score probes, whose subjects it is not told.

    Returns:
        "scores", shape (n_probes, len(subjects)), NaN where either side was not acquired;
        "winners", for each probe the column that each of its rows puts first, or -1 for a tie;
        "refused", the reason for each probe that a fitted stage found unusable; "fit_s" and
        "score_s". Or else only "error".
    """
    place = {subject: column for column, subject in enumerate(subjects)}
    columns = np.array([place[subject] for subject in enrolment.subjects])
    scores = np.full((len(probes), len(subjects)), np.nan)
    winners = [np.empty(0, int)] * len(probes)
    refused = {}
    try:
        started = time.perf_counter()
        tree = fitted(spec, enrolment, background)
        fit_s = time.perf_counter() - started
        for index, probe in enumerate(probes):
            if probe is None:
                continue
            try:
                found = tree.score(probe)
            except UnusableSignal as error:
                refused[index] = str(error)
                continue
            scores[index, columns] = found.total
            alone = (found.values == found.values.max(axis=1, keepdims=True)).sum(axis=1) == 1
            winners[index] = np.where(alone, columns[found.values.argmax(axis=1)], -1)
    except (Exception, SystemExit) as error:
        return {"error": describe(error)}
    score_s = time.perf_counter() - started - fit_s
    return {
        "scores": scores,
        "winners": winners,
        "refused": refused,
        "fit_s": fit_s,
        "score_s": score_s,
    }
