"""The simulated signals and rows that stages are checked on."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ecgbio._data.listing import entries
from ecgbio._pipeline.parser import DEFAULT_GATE, load_spec
from ecgbio._plugins.discovery import catalog
from ecgbio._plugins.steps import Step, make_step
from ecgbio._types.errors import EcgbioError
from ecgbio._types.features import Array
from ecgbio._types.recording import Recording

N_PEOPLE = 4
_ROWS_EACH, _FEATURES = 12, 8
_NOISE = 0.05  # small beside the differences between people, so that any classifier can succeed


@cache
def _cohort(fs: float) -> list[Recording]:
    listed = entries(f"simulated:people={N_PEOPLE},days=1,records=1,seconds=16,leads=2,fs={fs}")
    return [entry.load() for entry in listed]


def recordings(preprocessors: Sequence[Step], fs: float) -> list[Recording]:
    """Return one preprocessed recording of each of a few people."""
    found = _cohort(fs)
    for step in preprocessors:
        found = list(map(step.build().process, found))
    return found


def rows_of_people(seed: int, n_people: int = N_PEOPLE) -> list[Array]:
    """Return each person's rows, which are positive and lie close together."""
    rng = np.random.default_rng(seed)
    shape = _ROWS_EACH, _FEATURES
    return [rng.random(_FEATURES) + _NOISE * rng.random(shape) for _ in range(n_people)]


def steps_before(step: Step) -> list[Step]:
    """Return the steps that precede a stage in its plugin's first spec with it, or the usual."""
    for name in catalog().find(step.kind, step.name).plugin.provides.get("pipeline", []):
        try:
            chains = load_spec(name).chains()
        except EcgbioError:
            continue  # reported as a failure of that spec
        for chain in chains:
            for place, other in enumerate(chain):
                if other.stage is step.stage:
                    return list(chain[:place])
    usual = [DEFAULT_GATE, "bandpass", "qrs"] if step.kind == "extractor" else [DEFAULT_GATE]
    return [make_step("preprocessor", name, {}) for name in usual]
