"""Training a pipeline once, to keep, with thresholds from people who are held out."""

import os
import shutil
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgbio._data.data_sets import Data, DataSet, open_data, several
from ecgbio._data.groups import category_warnings
from ecgbio._evaluation.metrics import rarest_rate, resolves, threshold_for
from ecgbio._harness.running.beat_times import shipped_gate
from ecgbio._harness.running.extracting import FeatureTable
from ecgbio._harness.running.people import Fingerprints
from ecgbio._harness.running.resources import resources_for
from ecgbio._harness.running.sameness_search import SamenessSearch
from ecgbio._pipeline.enrolment import Enrolment, Template
from ecgbio._pipeline.parser import SpecLike, load_spec
from ecgbio._pipeline.pipeline import Pipeline, spec_of
from ecgbio._pipeline.spec import NodeSpec, Spec, fits_rows
from ecgbio._pipeline.trained import require_savable, save_trained
from ecgbio._pipeline.training import train_spec
from ecgbio._pipeline.training_set import Example, examples_of, pass_through, warnings_for_training
from ecgbio._pipeline.tree import fitted
from ecgbio._plugins.stages import Extractor, overrides
from ecgbio._plugins.steps import Step
from ecgbio._plugins.weights import TrainingRecord, Weights
from ecgbio._report.wording import weights_text
from ecgbio._system.progress import Progress, progress_bar
from ecgbio._system.workers import local_workers
from ecgbio._types.errors import EcgbioError, listed, log
from ecgbio._types.features import Array

_WORKSPACE = ".unfinished-training"
_HELD_OUT_SHARE = 0.2
_FEWEST_HELD_OUT = 4  # of one data set
_MOST_HELD_OUT = 1000
_RATES = (0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001, 5e-4, 2e-4, 1e-4, 1e-5, 1e-6)
_USUAL_RATE = 0.01


class _HeldOut(NamedTuple):
    """A usable recording of somebody who is held out, with its features."""

    example: Example
    template: Template


def train(
    pipeline: SpecLike | Pipeline,
    data: Data | Sequence[Data],
    *,
    out: str | os.PathLike[str] | None = None,
    seed: int = 0,
    jobs: int = 1,
    device: str = "cpu",
    fs: float | None = None,
    lead: str | None = None,
    unit: str | None = None,
) -> Pipeline:
    """Train a pipeline on people who will be neither enrolled nor probed, and return it.

    A fifth of the people is held out to set thresholds, unless the pipeline's scores depend on who
    is enrolled.

    Args:
        pipeline: As for `Pipeline`. Each stage that can learn and has no weights is trained.
        data: One data set as for `entries`, or a list of them.
        out: A folder for `spec.yaml` and its weights. That path then serves as a pipeline's name.
        seed: The source of every random choice.
        jobs: How many processes may load recordings and train; -1 for one a core.
        device: Where networks are trained, as torch names it: "cpu", "cuda" or "mps".
        fs: The sampling rate in Hz, for entries that state none of their own.
        lead: The lead to read, by name or by number from 1.
        unit: "V", "mV" or "uV", for entries that state none of their own.

    Example:
        ecgbio.train("beat-wccn", "simulated:people=12,days=2,cohort=1", out="my-model")
        results = ecgbio.compare("my-model", "simulated:people=6,days=2,records=1")
    """
    if seed < 0:
        raise EcgbioError(f"the seed must be 0 or more, not {seed}")
    if jobs < 1 and jobs != -1:
        raise EcgbioError(f"--jobs must be 1 or more, or -1 for every core, not {jobs}")
    spec = spec_of(pipeline, seed)
    _require_trainable(spec)
    if out is not None:
        require_savable(spec, Path(out))
    sets = [_without_path(open_data(given, fs=fs, lead=lead, unit=unit)) for given in several(data)]
    examples = examples_of(_with_distinct_names(sets))
    for warning in [*category_warnings(sets), *warnings_for_training(sets, examples)]:
        log.warning("%s", warning)
    held: list[Example] = []
    if can_calibrate(spec):
        examples, held = hold_out(examples, seed)
        if not held:
            log.warning("there are too few people to hold some out, so no thresholds are set")
    jobs = (os.cpu_count() or 1) if jobs == -1 else jobs
    held = _without_copies(spec, examples, held, jobs)
    workspace = None if out is None else Path(out) / _WORKSPACE
    with progress_bar() as progress:
        spec = train_spec(
            spec,
            examples,
            seed=seed,
            jobs=jobs,
            device=device,
            progress=progress,
            workspace=workspace,
        )
        for weights in spec.root.learned_weights():
            log.info("the mixture's weights: %s", weights_text(weights))
        if held:
            spec = calibrated(spec, held, jobs, progress)
    if workspace is None:
        return Pipeline(spec)
    saved = save_trained(spec, workspace.parent)
    shutil.rmtree(workspace, ignore_errors=True)
    return Pipeline(load_spec(saved))


def _without_copies(
    spec: Spec, examples: Sequence[Example], held: Sequence[Example], jobs: int
) -> list[Example]:
    """Warn of copies between two names, and return the held-out recordings that are no copies."""
    gate = shipped_gate([spec])
    if gate is None:
        return list(held)
    all_examples = [*examples, *held]
    entries = [example.entry for example in all_examples]
    with local_workers(jobs) as workers, resources_for(workers, cache=False) as resources:
        table = FeatureTable(resources, Fingerprints(resources))
        copies = SamenessSearch([entries], table, resources).copies(gate)
    pairs = [(all_examples[copy.first], all_examples[copy.second]) for copy in copies]
    pairs = [(first, second) for first, second in pairs if first.person != second.person]
    if pairs:
        log.warning(
            "leakage: recordings under two names share their signal, so none of them sets a "
            "threshold: %s; `ecgbio audit` shows them",
            listed(f"{first.entry.key} and {second.entry.key}" for first, second in pairs),
        )
    copied = {id(example) for pair in pairs for example in pair}
    return [example for example in held if id(example) not in copied]


def _require_trainable(spec: Spec) -> None:
    if spec.trainable:
        return
    steps = spec.steps()
    if any(step.weights for step in steps):
        reason = "it is trained already; start from a spec whose stages have no weights"
    elif with_train_method := [step.stage for step in steps if hasattr(step.stage, "train")]:
        name = with_train_method[0].__name__
        reason = f"add ecgbio.Trainable to the base classes of {name}, so that its `train` runs"
    else:
        reason = "none of its stages learns from training people; try adding `project: [wccn]`"
    raise EcgbioError(f"there is nothing to train in {spec.name}: {reason}")


def _without_path(data: DataSet) -> DataSet:
    """Weights are passed on, so they name a folder or a manifest without saying where it was."""
    if data.namespace or not Path(data.name).exists():
        return data
    path = Path(data.name).absolute()
    return replace(data, name=path.name if path.is_dir() else f"{path.parent.name}/{path.name}")


def _with_distinct_names(sets: Sequence[DataSet]) -> list[DataSet]:
    """Number sets that share a name, as two lists of entries do, so that they stay two sets."""
    names = [data.name for data in sets]
    return [
        replace(data, name=f"{data.name}-{number}") if names.count(data.name) > 1 else data
        for number, data in enumerate(sets, 1)
    ]


def can_calibrate(spec: Spec) -> bool:
    """Tell whether thresholds are wanted, and would hold whoever is enrolled."""
    root = spec.root
    if _calibrates_itself(root):
        return False
    # Training freezes every step that feeds a trained one, so only later steps can still learn.
    steps = root.row_steps()
    if root.classify:
        steps = [*steps, root.classify]
    last_to_train = max((place for place, step in enumerate(steps) if step.untrained), default=None)
    only_the_extractor = root.extract is not None and last_to_train == 0
    if last_to_train is None or only_the_extractor:
        return not root.learns_from_enrolment()
    if any(step.kind != "classifier" and fits_rows(step) for step in steps[last_to_train:]):
        return False
    return not getattr(steps[-1].stage, "learns", True)


def _calibrates_itself(root: NodeSpec) -> bool:
    """Tell whether the extractor holds people out itself, and is all that is to be trained."""
    if not (root.extract and overrides(root.extract.stage, Extractor, "calibration")):
        return False
    is_alone = not root.project and root.classify is not None and not root.classify.untrained
    return is_alone and root.extract.untrained


def hold_out(examples: Sequence[Example], seed: int) -> tuple[list[Example], list[Example]]:
    """Split recordings into those to train on, and a fifth of each set's people or groups."""
    rng = np.random.default_rng(seed)
    held_groups: set[int] = set()
    for data in dict.fromkeys(example.data for example in examples):
        groups = list(dict.fromkeys(example.group for example in examples if example.data == data))
        n_held = min(max(round(_HELD_OUT_SHARE * len(groups)), _FEWEST_HELD_OUT), _MOST_HELD_OUT)
        if len(groups) > 2 * n_held:  # most of them must be left to train on
            held_groups |= {groups[place] for place in rng.permutation(len(groups))[:n_held]}
    to_train_on = [example for example in examples if example.group not in held_groups]
    held = [example for example in examples if example.group in held_groups]
    return to_train_on, held


def calibrated(spec: Spec, held: Sequence[Example], jobs: int, progress: Progress) -> Spec:
    """Give a trained spec the thresholds of whichever data set has the most alike strangers."""
    assert spec.training is not None
    outcomes = pass_through(held, spec.chains(), spec.leads, jobs, partial(progress, "Calibrating"))
    usable = []
    landmarks: list[Iterable[int]] = []
    for example, outcome in zip(held, outcomes, strict=True):
        if not outcome.problem:
            usable.append(_HeldOut(example, tuple(outcome.features)))
            landmarks += outcome.landmarks
    people_held = {recording.example.person for recording in usable}
    thresholds, rarest = _measured_thresholds(spec, usable)
    if thresholds and rarest > _USUAL_RATE:
        log.warning(
            "the thresholds rest on only %d held-out people, too few to assure a false match rate "
            "of 1%%; train on 100 or more people, or give the gallery a background",
            len(people_held),
        )

    # Held-out people shaped the thresholds, so they count as seen.
    also_seen = TrainingRecord.of([], people_held, landmarks)
    spec = spec.with_steps(partial(_having_seen, also_seen))
    assert spec.training is not None
    training = replace(
        spec.training,
        people=spec.training.people + len(people_held),
        held_out=len(people_held),
        thresholds=_never_lower_when_rarer(thresholds),
        calibrated_for=spec.layout(),
    )
    return replace(spec, training=training)


def _measured_thresholds(spec: Spec, held: Sequence[_HeldOut]) -> tuple[dict[float, float], float]:
    """Return each rate's highest threshold in any data set, and the rarest rate that is assured."""
    thresholds: dict[float, float] = {}
    rarest_of_all = 1.0
    for _, of_set in groupby(held, key=lambda recording: recording.example.data):
        recordings = list(of_set)
        n_groups = len({recording.example.group for recording in recordings})
        rarest = rarest_rate(n_groups, n_groups - 1)
        rarest_of_all = min(rarest_of_all, rarest)
        if n_groups == 1:  # nobody is an impostor
            continue
        for scores in _impostor_scores(spec, recordings):
            for rate, threshold in _thresholds_from(scores, rarest).items():
                thresholds[rate] = max(thresholds.get(rate, -np.inf), threshold)
    return thresholds, rarest_of_all


def _thresholds_from(impostor_scores: Array, rarest: float) -> dict[float, float]:
    """Return the threshold of each rate that these scores measure, or allow a guess at."""
    thresholds = {}
    for rate in _RATES:
        if rate >= rarest:
            thresholds[rate] = threshold_for(impostor_scores, rate)
        elif rate >= _USUAL_RATE or resolves(len(impostor_scores), rate):
            # The best guess at a rate that was not measured. A gallery warns of it.
            thresholds[rate] = float(np.nextafter(impostor_scores.max(), np.inf))
    return thresholds


def _never_lower_when_rarer(thresholds: dict[float, float]) -> tuple[tuple[float, float], ...]:
    """Return each rate with its threshold, the rarest first.

    A set that is too small for a rare rate must not leave that rate's threshold the lower one.
    """
    return tuple(
        (rate, max(thresholds[commoner] for commoner in thresholds if commoner >= rate))
        for rate in sorted(thresholds)
    )


def _impostor_scores(spec: Spec, held: Sequence[_HeldOut]) -> list[Array]:
    """Score everybody against other groups, enrolled with one recording and then with all.

    Either can be the harder case: more recordings give a stranger more to resemble.
    """
    people = [str(example.person) for example, _ in held]
    templates = [template for _, template in held]
    group_of = {str(example.person): example.group for example, _ in held}
    # In reverse, a person's first recording is the one that stays in the dictionary.
    first_template_of = dict(zip(reversed(people), reversed(templates), strict=True))
    with_one = Enrolment.of(list(first_template_of.values()), list(first_template_of))
    with_all = Enrolment.of(templates, people)
    scores_by_enrolment = []
    for enrolment in (with_one, with_all):
        tree = fitted(spec, enrolment, None)
        groups = np.array([group_of[person] for person in enrolment.subjects])
        scores = [tree.score(template).total[groups != example.group] for example, template in held]
        scores_by_enrolment.append(np.concatenate(scores))
    return scores_by_enrolment


def _having_seen(also: TrainingRecord, step: Step) -> Step:
    """Return a step whose weights record these people and signals too."""
    weights = step.trained
    if weights is None or weights.path is not None:  # only the weights of this training
        return step
    seen = TrainingRecord(
        weights.seen.data,
        np.union1d(weights.seen.people, also.people),
        np.vstack([weights.seen.fingerprints, also.fingerprints]),
    )
    return replace(step, trained=Weights.of(weights.state(), weights.about, seen))
