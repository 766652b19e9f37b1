"""The simulated signals and rows that stages are checked on."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache

import numpy as np

from ecgbio._data.listing import entries
from ecgbio._pipeline.extraction import Extraction, Runner
from ecgbio._pipeline.parser import DEFAULT_GATE, load_spec
from ecgbio._pipeline.spec import Chain, Spec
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


def rows_of_extractor(chain: Chain) -> list[Array]:
    """Return each person's rows, half from each end of their recording."""
    runner, people = Runner(chain), []
    for recording in _cohort(250):
        middle = recording.seconds / 2
        halves = recording.crop(0, middle), recording.crop(middle, recording.seconds)
        rows = [Extraction(half).run(runner)[0].values for half in halves]
        people.append(np.vstack([np.resize(own, (_ROWS_EACH // 2, own.shape[1])) for own in rows]))
    return people


def _own_specs(step: Step) -> Iterator[Spec]:
    """Yield the specs of the plugin that a stage comes from."""
    for name in catalog().find(step.kind, step.name).plugin.provides.get("pipeline", []):
        with suppress(EcgbioError):  # it is reported as a failure of that spec
            yield load_spec(name)


def chain_before(classifier: Step) -> Chain | None:
    """Return the chain that feeds a classifier directly in one of its plugin's specs, if any."""
    for spec in _own_specs(classifier):
        root = spec.root
        is_direct = root.extract and not root.extract.untrained and not root.project
        if is_direct and root.classify and root.classify.stage is classifier.stage:
            return spec.chains()[0]
    return None


def steps_before(step: Step) -> list[Step]:
    """Return the steps that precede a stage in its plugin's first spec with it, or the usual."""
    for chain in (chain for spec in _own_specs(step) for chain in spec.chains()):
        for place, other in enumerate(chain):
            if other.stage is step.stage:
                return list(chain[:place])
    usual = [DEFAULT_GATE, "bandpass", "qrs"] if step.kind == "extractor" else [DEFAULT_GATE]
    return [make_step("preprocessor", name, {}) for name in usual]
