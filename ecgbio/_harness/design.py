"""Turning a comparison's arguments into pipelines, data sets and a protocol."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from ecgbio._data.data_sets import Data, DataSet, open_data
from ecgbio._data.source import Entry
from ecgbio._harness.arguments import Arguments
from ecgbio._harness.planning.conditions import Conditions
from ecgbio._harness.planning.protocols import NamedProtocol, find_protocol
from ecgbio._harness.planning.sweeps import Variant, named_apart, variants_of
from ecgbio._pipeline.like import bare_step, in_place, is_in_starter
from ecgbio._pipeline.parser import unpackaged_stages
from ecgbio._pipeline.pipeline import spec_of
from ecgbio._pipeline.spec import NeedsTraining, Spec
from ecgbio._plugins.discovery import catalog
from ecgbio._plugins.steps import Step
from ecgbio._types.errors import EcgbioError, listed, log, unknown

_RECORDINGS_SAMPLED = 5  # of each data set, to learn how many leads it has


@dataclass(frozen=True)
class Design:
    """What a comparison is made of.

    Attributes:
        arguments: The arguments that `compare` was given.
        protocol: The protocol that divides the recordings.
        names: The name of each pipeline.
        mixtures: For each branch that --branches adds, the name of its pipeline.
        variants: For each seed, the rows of the results.
        data: The data sets under test.
        train: The data sets of --train.
        background: The data set of --background, if any.
        like: The name of the pipeline that bare stages are put into, if any.
        baseline: The name of the pipeline or the row that the others are tested against, if any.
    """

    arguments: Arguments
    protocol: NamedProtocol
    names: Sequence[str]
    mixtures: dict[str, str]
    variants: dict[int, list[Variant]]
    data: Sequence[DataSet]
    train: Sequence[DataSet]
    background: DataSet | None
    like: str | None
    baseline: str | None

    @property
    def specs(self) -> list[Spec]:
        """Every pipeline that may be tested, before any training."""
        return [spec for variant in self.variants[self.arguments.seed] for spec in variant.specs]

    def paths(self) -> Iterator[Path]:
        """Yield the manifests, folders and recordings of all its data sets."""
        for data in [*self.data, *self.train, self.background]:
            if data:
                yield from data.paths()

    def repeating(self) -> dict[str, Any]:
        """Return the keyword arguments that repeat the run."""
        return self.arguments.as_data(self.names, self.like, self.baseline)


def design_of(arguments: Arguments) -> Design:
    """Load and check all that the arguments name."""
    find_protocol(arguments.protocol)  # a wrong name is refused before a large set is listed
    data = _open_sets(arguments.data, arguments)
    train = _open_sets(arguments.train, arguments)
    return design_on(arguments, data, train)


def design_on(arguments: Arguments, data: Sequence[DataSet], train: Sequence[DataSet]) -> Design:
    """Make the design for data sets that are open already. Designs that share one read it once."""
    protocol = find_protocol(arguments.protocol)
    background = None
    if arguments.background is not None:
        background = open_data(arguments.background, fs=arguments.fs, unit=arguments.unit)

    like = None if arguments.like is None else spec_of(arguments.like, arguments.seed)
    load = partial(_spec_of, like=like, seed=arguments.seed)
    pipelines = arguments.pipelines
    if not pipelines:
        pipelines = _all_that_run(data, load, with_training=arguments.trains)
    loaded = [load(pipeline) for pipeline in pipelines]
    specs, baseline = _with_baseline(loaded, arguments.baseline, load)
    names = [spec.name for spec in specs[: len(pipelines)]]  # without a baseline that was added
    if like is None:
        _explain_starter([*pipelines, arguments.baseline])
    else:
        _check_like(like, [*pipelines, arguments.baseline], arguments)

    usual = Conditions(probe_seconds=arguments.probe_seconds)
    row_specs, mixtures = _with_branches(specs) if arguments.branches else (specs, {})
    variants = _variants_by_seed(row_specs, usual, arguments)
    _warn_of_fixed_seeds(specs, arguments.seed)
    if baseline is not None:
        _check_baseline(baseline, variants[arguments.seed])
    design = Design(
        arguments=arguments,
        protocol=protocol,
        names=names,
        mixtures=mixtures,
        variants=variants,
        data=data,
        train=train,
        background=background,
        like=like.name if like else None,
        baseline=baseline,
    )
    _check_training(design)
    return design


def _with_branches(specs: Sequence[Spec]) -> tuple[list[Spec], dict[str, str]]:
    """Return the specs, each followed by its branches, and the name of each branch's mixture."""
    with_branches: list[Spec] = []
    mixtures: dict[str, str] = {}
    for spec in specs:
        branches = spec.branches_alone()
        with_branches += [spec, *branches]
        mixtures |= {branch.name: spec.name for branch in branches}
    if not mixtures:
        log.warning("--branches has no effect: none of these pipelines fuses scores")
    return with_branches, mixtures


def _variants_by_seed(
    specs: Sequence[Spec], usual: Conditions, arguments: Arguments
) -> dict[int, list[Variant]]:
    variants = {}
    for run in range(arguments.seeds):
        seeded = [spec.with_steps(partial(Step.with_later_seed, places=run)) for spec in specs]
        seed = arguments.seed + run
        variants[seed] = variants_of(seeded, arguments.sweep, usual, tune=arguments.tune)
    return variants


def _warn_of_fixed_seeds(specs: Sequence[Spec], seed: int) -> None:
    if not seed:
        return
    for spec in specs:
        for step in spec.steps():
            if step.seed not in (None, seed):
                log.warning(
                    "%s has its own seed, %d, which --seed leaves alone", step.name, step.seed
                )


def _check_training(design: Design) -> None:
    """Refuse untrained pipelines without training people, and warn of an idle --train."""
    if not design.arguments.trains:
        for spec in design.specs:
            spec.require_trained()
        return
    is_used = design.arguments.tune or any(spec.trainable for spec in design.specs)
    if design.train and not is_used:
        log.warning("--train has no effect: none of these pipelines has a stage left to train")


def _spec_of(pipeline: Any, like: Spec | None, seed: int) -> Spec:
    if like and (step := bare_step(pipeline, seed)):
        return in_place(step, like)
    return spec_of(pipeline, seed)


def _explain_starter(pipelines: Sequence[Any]) -> None:
    """Say what surrounds each bare stage, since that can matter more than the stage itself."""
    for pipeline in filter(is_in_starter, pipelines):
        spec = spec_of(pipeline)
        log.info(
            "%s is one stage, and runs in the starter pipeline (%s); --like PIPELINE puts it "
            "into another",
            spec.name,
            ", ".join(step.name for step in spec.root.steps()),
        )


def _check_like(like: Spec, pipelines: Sequence[Any], arguments: Arguments) -> None:
    """Warn if --like takes no bare stage, and refuse one that would leave it untrained."""
    steps = [step for pipeline in pipelines if (step := bare_step(pipeline, arguments.seed))]
    if not steps:
        log.warning("--like has no effect: each of these is a whole pipeline, and not a bare stage")
    if arguments.trains:
        return
    for step in steps:
        try:
            in_place(step, like).require_trained()
        except NeedsTraining:
            raise NeedsTraining(
                f"{like.name} must be trained with {step.name} in it; add --train DATA or --folds K"
            ) from None


def _with_baseline(
    specs: list[Spec], baseline: Any, load: Callable[[Any], Spec]
) -> tuple[list[Spec], str | None]:
    """Name the specs apart, and return the baseline's name. One that is not among them is added."""
    named = named_apart(specs)
    if baseline is None:
        return named, None
    if isinstance(baseline, str) and not Path(baseline).exists():
        # A row's name starts with its pipeline's, as in pca[components=2] or mixture/branch.
        for spec in named:
            if baseline == spec.name or baseline.startswith((f"{spec.name}[", f"{spec.name}/")):
                return named, baseline
    try:
        wanted = load(baseline)
    except EcgbioError as error:
        names = listed(spec.name for spec in named)
        raise EcgbioError(f"--baseline is none of {names}: {error}") from error
    for spec, renamed in zip(specs, named, strict=True):
        if spec.name == wanted.name and spec.identity() == wanted.identity():
            return named, renamed.name
    named = named_apart([*specs, wanted])
    return named, named[-1].name


def _check_baseline(baseline: str, variants: Sequence[Variant]) -> None:
    names = [variant.name for variant in variants]
    rows = [variant.name for variant in variants if baseline in (variant.name, variant.spec.name)]
    if not rows:
        raise EcgbioError(f"--baseline: {unknown('row', baseline, names)}")
    if len(variants) == 1:
        log.warning("--baseline has no effect: there is no other row to test against it")
    elif rows == names:
        raise EcgbioError(f"every row is of {baseline}; give --baseline one, such as '{rows[0]}'")


def _open_sets(given: Sequence[Data], arguments: Arguments) -> list[DataSet]:
    """List data sets, and give each a name of its own."""
    sets: dict[str, DataSet] = {}
    for number, data in enumerate(given, 1):
        data_set = open_data(data, fs=arguments.fs, lead=arguments.lead, unit=arguments.unit)
        if data_set.name in sets:
            if isinstance(data, str | os.PathLike):
                raise EcgbioError(f"{data_set.name} is given twice; give each data set once")
            # These are lists of entries, or objects of one class.
            data_set = replace(data_set, name=f"{data_set.name}-{number}")
        sets[data_set.name] = data_set
    return list(sets.values())


def _all_that_run(
    sets: Sequence[DataSet], load: Callable[[Any], Spec], *, with_training: bool
) -> list[str]:
    """Name the installed pipelines that can run on any of the data, and say why the rest cannot."""
    n_leads = max(_n_leads(entry) for data in sets for entry in data.entries[:_RECORDINGS_SAMPLED])
    chosen, untrained = [], []
    for name in dict.fromkeys([*sorted(catalog().names["pipeline"]), *unpackaged_stages()]):
        try:
            spec = load(name)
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
