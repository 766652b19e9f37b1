"""A trained spec: keeping what a stage learned, checking it when it is loaded, and saving it."""

import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import yaml

from ecgbio._pipeline.sample_rows import gives_sample_output, sample_output
from ecgbio._pipeline.spec import NodeSpec, Spec, Training
from ecgbio._plugins.declaration import SPEC_FILE
from ecgbio._plugins.discovery import catalog, unqualified
from ecgbio._plugins.parameters import BadParameter
from ecgbio._plugins.steps import TRAINED, Step
from ecgbio._plugins.weights import Seen, Weights, is_torch_module, module_state, read_weights
from ecgbio._plugins.yaml_document import read_document
from ecgbio._system.codec import Unstorable
from ecgbio._system.hashing import digest
from ecgbio._types.errors import EcgbioError, describe, log

WeightsByChecksum = Mapping[str, Weights]
"""Weights by checksum, which are used in place of the files that a spec names."""

_CHECKSUM_IN_NAME = 8


def step_with_state(
    step: Step,
    stage: Any,
    as_built: Mapping[str, Any],
    feeding: Sequence[Step],
    seen: Seen,
    frozen: bool,
    width: int = 0,
) -> Step:
    """Save what a stage learned.

    Args:
        step: What the stage was built from.
        stage: The stage, after `train` or `fit`.
        as_built: Its attributes before that.
        feeding: The steps whose output reached it.
        seen: Whom it saw.
        frozen: Whether `fit` ran on the training people, and must not run again.
        width: How many features its rows had, unless it is an extractor or a fuser.
    """
    culprit = f"the {step.kind} {step.name}"
    state = _learned(step, stage, as_built, frozen)
    if not state and not frozen:
        log.warning("%s saved nothing: no attribute's name ends in an underscore", culprit)
    modules = {name: module_state(value) for name, value in state.items() if is_torch_module(value)}
    state |= modules
    if broken := [name for name, value in state.items() if _holds_nan(value)]:
        raise EcgbioError(
            f"{culprit} learned NaN in `{broken[0]}`; check its input, or lower its learning rate"
        )
    about = {
        "step": record_of(step),
        "version": str(stage.version),
        "before": [record_of(earlier) for earlier in feeding],
        "frozen": frozen,
    } | ({"modules": list(modules)} if modules else {})
    try:
        trained = replace(step, trained=Weights.of(state, about, seen))
    except Unstorable as error:
        remedy = "keep it as numpy arrays, or as a torch module in an attribute of its own"
        if not step.trainable:
            remedy = "move it behind the trained stage, or use one that keeps plain arrays"
        raise EcgbioError(f"{culprit} cannot be saved: {error}; {remedy}") from error
    if modules:
        trained.build()  # this fails if their layers cannot be made again
    if not frozen and (sample := sample_output(trained, width)):
        return replace(step, trained=Weights.of(state, about | {"sample": sample}, seen))
    return trained


def _learned(step: Step, stage: Any, as_built: Mapping[str, Any], frozen: bool) -> dict[str, Any]:
    state = {}
    for name, value in vars(stage).items():
        if step.trainable and isinstance(getattr(type(stage), name, None), cached_property):
            continue  # it is computed again from the rest
        untouched = name in as_built and as_built[name] is value
        if name.endswith("_") and not name.startswith("_"):
            state[name] = value
        elif frozen and not untouched:
            state[name] = value  # `fit` may use any name
        elif not untouched and not name.startswith("_"):
            raise EcgbioError(
                f"the {step.kind} {step.name} set `{name}` in `train`, which would not be saved; "
                f"call it `{name}_` to save it, or `_{name}` if it is not needed afterwards"
            )
    return state


def _holds_nan(value: Any) -> bool:
    if isinstance(value, dict | list | tuple):
        return any(map(_holds_nan, value.values() if isinstance(value, dict) else value))
    is_array = isinstance(value, np.ndarray) and value.dtype.kind == "f"
    return (is_array or isinstance(value, float | np.floating)) and bool(np.isnan(value).any())


def with_weights(step: Step, reference: Any, folder: Path, stored: WeightsByChecksum) -> Step:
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


def require_savable(spec: Spec, folder: Path) -> None:
    """Say before a long training why its result could not be written."""
    for step in spec.steps():
        if step.objects:
            raise EcgbioError(
                f"{spec.name} cannot be saved, because its {step.name} holds a Python object; "
                "give that stage plain parameters, such as the path of a file"
            )
    existing = next(path for path in [folder, *folder.absolute().parents] if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise EcgbioError(f"cannot write to {folder}; choose another --out")
    if (folder / SPEC_FILE).exists():
        earlier = read_document(folder / SPEC_FILE).data
        if not isinstance(earlier, dict) or "training" not in earlier:
            raise EcgbioError(
                f"{folder / SPEC_FILE} exists and was not written by training; choose another --out"
            )


def save_trained(spec: Spec, folder: Path) -> Path:
    """Write the spec with every file that it needs, and return its path.

    Files are named after their content and the spec is written last, so that an interruption leaves
    any earlier model in the folder whole. That model's weights are then removed.
    """
    files: dict[str, bytes] = {}

    def beside_spec(step: Step) -> Step:
        parameters = dict(step.parameters)
        for key, value in parameters.items():
            if isinstance(value, Path) and value.is_file():
                content = value.read_bytes()
                name = f"{value.stem}-{digest(content)[:_CHECKSUM_IN_NAME]}{value.suffix}"
                files[name], parameters[key] = content, Path(name)
        weights = step.trained
        if weights:
            name = f"{step.name}-{weights.checksum[:_CHECKSUM_IN_NAME]}.safetensors"
            files[name], weights = weights.content, replace(weights, path=Path(name))
        return replace(step, parameters=parameters, trained=weights)

    # Without a name of its own, the pipeline is called after its folder.
    data = replace(spec, name="").with_steps(beside_spec).as_data()
    packages = {catalog().find(step.kind, step.name).plugin.package for step in spec.steps()}
    if needed := sorted(packages - {"", "ecgbio"}):
        data = {"requires": needed} | data
    text = yaml.safe_dump(data, sort_keys=False, default_flow_style=None, allow_unicode=True)

    folder.mkdir(parents=True, exist_ok=True)
    earlier = (folder / SPEC_FILE).read_text("utf-8") if (folder / SPEC_FILE).exists() else ""
    for name, content in [*files.items(), (SPEC_FILE, text.encode())]:
        _write_whole(folder / name, content)
    for path in folder.glob(f"*-{'[0-9a-f]' * _CHECKSUM_IN_NAME}.safetensors"):
        if path.name in earlier and not _is_named_by_a_spec(path):
            path.unlink()
    return folder / SPEC_FILE


def _is_named_by_a_spec(weights: Path) -> bool:
    return any(weights.name.encode() in spec.read_bytes() for spec in weights.parent.glob("*.y*ml"))


def _write_whole(path: Path, content: bytes) -> None:
    with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=path.parent) as drafts:
        with (Path(drafts) / path.name).open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        (Path(drafts) / path.name).replace(path)


def portable(spec: Any) -> Any:
    """Return a spec whose weights are named without the folder that they were in."""
    if isinstance(spec, list):
        return [portable(item) for item in spec]
    if not isinstance(spec, dict):
        return spec
    if isinstance(weights := spec.get(TRAINED), dict) and "file" in weights:
        return spec | {TRAINED: weights | {"file": PurePath(weights["file"]).name}}
    return {key: portable(value) for key, value in spec.items()}
