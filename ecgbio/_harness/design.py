"""Turning a comparison's arguments into pipelines, data sets and a protocol."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ecgbio._data.data_sets import Data, DataSet, open_data
from ecgbio._data.source import Entry
from ecgbio._harness.arguments import Arguments
from ecgbio._harness.planning.conditions import Conditions
from ecgbio._harness.planning.protocols import NamedProtocol, find_protocol
from ecgbio._harness.planning.sweeps import Variant, named_apart, variants_of
from ecgbio._pipeline.parser import load_spec, unpackaged_stages
from ecgbio._pipeline.pipeline import spec_of
from ecgbio._pipeline.spec import NeedsTraining, Spec
from ecgbio._plugins.discovery import catalog
from ecgbio._plugins.steps import Step
from ecgbio._types.errors import EcgbioError, log

_RECORDINGS_SAMPLED = 5


@dataclass(frozen=True)
class Design:
    """What a comparison is made of.

    Attributes:
        arguments: Those of `compare`.
        protocol: What divides the recordings.
        names: The name of each pipeline.
        mixtures: For each branch that --branches adds, the name of its pipeline.
        variants: For each seed, the rows of the results.
        data: The data sets under test.
        train: Those of --train.
        background: That of --background, if any.
    """

    arguments: Arguments
    protocol: NamedProtocol
    names: Sequence[str]
    mixtures: dict[str, str]
    variants: dict[int, list[Variant]]
    data: Sequence[DataSet]
    train: Sequence[DataSet]
    background: DataSet | None

    @property
    def specs(self) -> list[Spec]:
        """Every pipeline that may be tested, before any training."""
        return [spec for variant in self.variants[self.arguments.seed] for spec in variant.specs]

    def repeating(self) -> dict[str, Any]:
        """Return the keyword arguments that repeat the run."""
        return self.arguments.as_data(self.names)


def design_of(arguments: Arguments) -> Design:
    """Load and check all that the arguments name."""
    protocol = find_protocol(arguments.protocol)
    data, train = _opened(arguments.data, arguments), _opened(arguments.train, arguments)
    background = None
    if arguments.background is not None:
        background = open_data(arguments.background, fs=arguments.fs, unit=arguments.unit)

    pipelines = arguments.pipelines or _all_that_run(data, arguments.trains)
    usual, variants = Conditions(probe_seconds=arguments.probe_seconds), {}
    given = named_apart([spec_of(pipeline, arguments.seed) for pipeline in pipelines])
    specs: list[Spec] = []
    mixtures: dict[str, str] = {}
    for spec in given:
        branches = spec.branches_alone() if arguments.branches else []
        specs += [spec, *branches]
        mixtures |= {branch.name: spec.name for branch in branches}
    if arguments.branches and not mixtures:
        log.warning("--branches has no effect: none of these pipelines fuses scores")
    for run in range(arguments.seeds):
        seeded = [spec.with_steps(partial(Step.with_later_seed, places=run)) for spec in specs]
        variants[arguments.seed + run] = variants_of(seeded, arguments.sweep, usual, arguments.tune)
    for step in (step for spec in given for step in spec.steps()):
        if arguments.seed and step.seed not in (None, arguments.seed):
            log.warning("%s has its own seed, %d, which --seed leaves alone", step.name, step.seed)
    names = [spec.name for spec in given]
    design = Design(arguments, protocol, names, mixtures, variants, data, train, background)

    if not arguments.trains:
        for spec in design.specs:
            spec.require_trained()
    elif train and not arguments.tune and not any(spec.trainable for spec in design.specs):
        log.warning("--train has no effect: none of these pipelines has a stage left to train")
    return design


def _opened(given: Sequence[Data], arguments: Arguments) -> list[DataSet]:
    """List data sets, and give each a name of its own."""
    sets: dict[str, DataSet] = {}
    for number, own in enumerate(given, 1):
        data = open_data(own, fs=arguments.fs, lead=arguments.lead, unit=arguments.unit)
        if data.name in sets and isinstance(own, str | os.PathLike):
            raise EcgbioError(f"{data.name} is given twice; give each data set once")
        if data.name in sets:  # lists of entries, or objects of one class
            data = replace(data, name=f"{data.name}-{number}")
        sets[data.name] = data
    return list(sets.values())


def _all_that_run(sets: Sequence[DataSet], with_training: bool) -> list[str]:
    """Name the installed pipelines that can run on any of the data, and say why the rest cannot."""
    n_leads = max(_n_leads(entry) for data in sets for entry in data.entries[:_RECORDINGS_SAMPLED])
    chosen, untrained = [], []
    for name in dict.fromkeys([*sorted(catalog().names["pipeline"]), *unpackaged_stages()]):
        try:
            spec = load_spec(name)
            if spec.leads > n_leads:
                raise EcgbioError(f"it needs {spec.leads} leads")
            if not with_training:
                spec.require_trained()
            chosen.append(name)
        except NeedsTraining:
            untrained.append(name)
        except EcgbioError as error:
            log.warning("leaving out %s: %s", name, error.__cause__ or error)
    if untrained:
        log.warning(
            "leaving out what must be trained first: %s; add --train DATA or --folds K",
            ", ".join(untrained),
        )
    if not chosen:
        raise EcgbioError("no installed pipeline can run on this data; name one")
    return chosen


def _n_leads(entry: Entry) -> int:
    try:
        return len(entry.load().leads)
    except (EcgbioError, OSError):
        return 1  # it is reported with the other failures to acquire
