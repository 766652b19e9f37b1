"""The parts of a spec that training writes: each step's weights, and the `training` key."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ecgbio._pipeline.sample_rows import gives_sample_output
from ecgbio._pipeline.spec import NodeSpec, Spec, Training
from ecgbio._plugins.parameters import BadParameter
from ecgbio._plugins.reserved import unqualified
from ecgbio._plugins.steps import TRAINED, Step
from ecgbio._plugins.weights import Weights, read_weights
from ecgbio._types.errors import EcgbioError, describe, log

Stored = Mapping[str, Weights]
"""Weights by checksum, which are used in place of the files that a spec names."""


def with_weights(step: Step, reference: Any, folder: Path, stored: Stored) -> Step:
    """Give a step the weights that its `trained` names: a file, or a file and its checksum."""
    reference = reference if isinstance(reference, Mapping) else {"file": reference}
    file, checksum = reference.get("file"), str(reference.get("checksum", ""))
    if checksum in stored:
        weights = stored[checksum]
    elif isinstance(file, str | Path):
        weights = read_weights(folder / file)
    else:
        raise BadParameter(
            f"{step.name}: `trained` names no file; save it with `ecgbio train --out DIR`",
            TRAINED,
        )
    where = weights.path or "the weights"
    if checksum and checksum != weights.checksum:
        raise BadParameter(f"{where} is not the file that this spec was trained with", TRAINED)
    if difference := _difference(weights.about["step"], step):
        raise BadParameter(f"{where} was trained with {difference}; train again", TRAINED)
    step = replace(step, trained=weights)
    if (version := str(step.build().version)) != weights.about["version"]:
        raise EcgbioError(
            f"{where} was trained with version {weights.about['version']} of {step.name}, and "
            f"this is version {version}; go back to that version, or train again"
        )
    return step


def record_of(step: Step) -> list[Any]:
    """Return a step's name and parameters for a weights file, without this machine's paths."""
    kept = {
        k: v for k, v in step.plain_parameters().items() if not isinstance(step.parameters[k], Path)
    }
    return [unqualified(step.name), kept]


def _difference(record: Sequence[Any], step: Step) -> str:
    """Say how a step differs from its record. A parameter that was added since does not count."""
    name, then = record
    if name != unqualified(step.name):
        return f"{name}, not {step.name}"
    now = step.plain_parameters()
    changed = [key for key in then if key in now and now[key] != then[key]]
    return ", ".join(f"{name}.{key} = {then[key]}, not {now[key]}" for key in changed)


def inputs_of_steps(node: NodeSpec, before: Sequence[Step]) -> Iterator[tuple[Step, list[Step]]]:
    """Yield each step that could be trained, with the steps whose output reaches it."""
    feeding = [*before, *node.preprocess]
    for branch in node.branches:
        yield from inputs_of_steps(branch, feeding)
    feeding += [step for branch in node.branches for step in branch.steps()]
    for step in filter(None, [node.extract, node.fuse, *node.project, node.classify]):
        yield step, list(feeding)
        feeding.append(step)


def _require_same_output(step: Step) -> None:
    """Refuse weights, a spec's or a plugin's own, if the code that runs them has changed."""
    about = step.weights.about if step.weights else {}
    if "sample" not in about or _difference(about["step"], step):
        return
    try:
        if gives_sample_output(step, about["sample"]):
            return
        change = "it gives other output for a test input"
    except Exception as error:
        change = describe(error)
    raise EcgbioError(
        f"the code of the {step.kind} {step.name} has changed since it was trained ({change}), so "
        "its weights and thresholds do not hold; put the code back as it was, or train again"
    )


def checked(spec: Spec) -> Spec:
    """Warn about edits made since training, and drop thresholds that they outdate."""
    for step in spec.steps():
        _require_same_output(step)
    for step, feeding in inputs_of_steps(spec.root, list(filter(None, [spec.gate]))):
        before = step.trained.about["before"] if step.trained else None
        if before is not None and (
            len(before) != len(feeding) or any(map(_difference, before, feeding))
        ):
            log.warning(
                "%s: the steps before %s are not those that it was trained behind (%s); "
                "its results may be poor until it is trained again",
                spec.name,
                step.name,
                ", ".join(name for name, _ in before),
            )
    if spec.training and spec.training.thresholds and spec.training.calibrated_for != spec.layout():
        log.warning("%s was edited after training, so its thresholds are not used", spec.name)
        return replace(spec, training=replace(spec.training, thresholds=(), calibrated_for=""))
    return spec


def parse_training(data: Any) -> Training:
    """Read the `training` key, or raise `ValueError`."""
    try:
        training = Training(**data)
        thresholds = tuple((float(rate), float(score)) for rate, score in training.thresholds)
        return replace(
            training,
            data=tuple(training.data),
            thresholds=thresholds,
            calibrated_for=str(training.calibrated_for),
        )
    except (TypeError, ValueError) as error:
        raise ValueError(
            "`training` is not as `ecgbio train` wrote it; restore or remove it"
        ) from error
