"""A trained spec: keeping what a stage learned, checking it when it is loaded, and saving it."""

import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import yaml

from ecgbio._pipeline.sample_rows import gives_sample_output, sample_output
from ecgbio._pipeline.spec import NodeSpec, Spec, Training
from ecgbio._plugins.declaration import SPEC_FILE
from ecgbio._plugins.discovery import catalog, unqualified
from ecgbio._plugins.parameters import BadParameter, is_cached_property
from ecgbio._plugins.steps import TRAINED, Step
from ecgbio._plugins.weights import (
    TrainingRecord,
    Weights,
    is_torch_module,
    module_state,
    read_weights,
)
from ecgbio._plugins.yaml_document import read_document
from ecgbio._system.codec import Unstorable
from ecgbio._system.hashing import digest
from ecgbio._types.errors import EcgbioError, describe, log

WeightsByChecksum = Mapping[str, Weights]
"""Weights by checksum, which are used in place of the files that a spec names."""

_CHECKSUM_IN_NAME = 8  # how many hexadecimal digits of it a saved file's name has


def step_with_state(
    step: Step,
    stage: Any,
    as_built: Mapping[str, Any],
    feeding: Sequence[Step],
    seen: TrainingRecord,
    *,
    frozen: bool,
    width: int = 0,
) -> Step:
    """Return the step with weights that hold what its stage learned.

    Args:
        step: What the stage was built from.
        stage: The stage, after `train` or `fit`.
        as_built: Its attributes before that.
        feeding: The steps whose output reached it.
        seen: The people and recordings that it learned from.
        frozen: Whether `fit` ran on the training people, and must not run again.
        width: How many features its rows had, unless it is an extractor or a fuser.
    """
    culprit = f"the {step.kind} {step.name}"
    state = _learned_attributes(step, stage, as_built, frozen=frozen)
    if not state and not frozen:
        log.warning("%s saved nothing: no attribute's name ends in an underscore", culprit)
    modules = {name: module_state(value) for name, value in state.items() if is_torch_module(value)}
    state |= modules
    if broken := [name for name, value in state.items() if _holds_nan(value)]:
        raise EcgbioError(
            f"{culprit} learned NaN in `{broken[0]}`; check its input, or lower its learning rate"
        )
    about: dict[str, Any] = {
        "step": record_of(step),
        "version": str(stage.version),
        "before": [record_of(earlier) for earlier in feeding],
        "frozen": frozen,
    }
    if modules:
        about["modules"] = list(modules)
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


def _learned_attributes(
    step: Step, stage: Any, as_built: Mapping[str, Any], *, frozen: bool
) -> dict[str, Any]:
    """Return the attributes to save, and refuse one that `train` set and that would be lost."""
    state = {}
    for name, value in vars(stage).items():
        if step.trainable and is_cached_property(stage, name):
            continue  # it is computed again from the rest
        is_private = name.startswith("_")
        was_set = name not in as_built or as_built[name] is not value
        if name.endswith("_") and not is_private:
            state[name] = value
        elif was_set and frozen:
            state[name] = value  # `fit` may use any name
        elif was_set and not is_private:
            raise EcgbioError(
                f"the {step.kind} {step.name} set `{name}` in `train`, which would not be saved; "
                f"call it `{name}_` to save it, or `_{name}` if it is not needed afterwards"
            )
    return state


def _holds_nan(value: Any) -> bool:
    if isinstance(value, dict):
        return any(map(_holds_nan, value.values()))
    if isinstance(value, list | tuple):
        return any(map(_holds_nan, value))
    is_float_array = isinstance(value, np.ndarray) and value.dtype.kind == "f"
    if is_float_array or isinstance(value, float | np.floating):
        return bool(np.isnan(value).any())
    return False


def with_weights(step: Step, reference: Any, folder: Path, stored: WeightsByChecksum) -> Step:
    """Give a step the weights that its `trained` names: a file, or a file and its checksum."""
    if not isinstance(reference, Mapping):
        reference = {"file": reference}
    file = reference.get("file")
    checksum = str(reference.get("checksum", ""))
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
    return [unqualified(step.name), step.portable_parameters()]


def _difference(record: Sequence[Any], step: Step) -> str:
    """Say how a step differs from its `record_of`, or return "" if it does not.

    A parameter that was added since does not count.
    """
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
    feeding += node.branch_steps()
    for step in node.steps_after_preprocessing():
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


def _warn_if_fed_otherwise(step: Step, feeding: Sequence[Step], pipeline: str) -> None:
    """Warn if a step was trained behind other steps than those that feed it now."""
    if not step.trained:
        return
    records = step.trained.about["before"]
    if len(records) != len(feeding) or any(map(_difference, records, feeding)):
        log.warning(
            "%s: the steps before %s are not those that it was trained behind (%s); "
            "its results may be poor until it is trained again",
            pipeline,
            step.name,
            ", ".join(name for name, _ in records),
        )


def checked(spec: Spec) -> Spec:
    """Warn about edits made since training, and drop thresholds that they outdate."""
    for step in spec.steps():
        _require_same_output(step)
    for step, feeding in inputs_of_steps(spec.root, spec.gate_chain()):
        _warn_if_fed_otherwise(step, feeding, spec.name)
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
    nearest_existing = next(path for path in [folder, *folder.absolute().parents] if path.exists())
    if not nearest_existing.is_dir() or not os.access(nearest_existing, os.W_OK):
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
    # Without a name of its own, the pipeline is called after its folder.
    unnamed = replace(spec, name="")
    data = unnamed.with_steps(lambda step: _with_files_beside_spec(step, files)).as_data()
    packages = {catalog().find(step.kind, step.name).plugin.package for step in spec.steps()}
    if needed := sorted(packages - {"", "ecgbio"}):
        data = {"requires": needed} | data
    text = yaml.safe_dump(data, sort_keys=False, default_flow_style=None, allow_unicode=True)

    folder.mkdir(parents=True, exist_ok=True)
    spec_path = folder / SPEC_FILE
    earlier_text = spec_path.read_text("utf-8") if spec_path.exists() else ""
    for name, content in files.items():
        _write_whole(folder / name, content)
    _write_whole(spec_path, text.encode())
    _remove_earlier_weights(folder, earlier_text)
    return spec_path


def _with_files_beside_spec(step: Step, files: dict[str, bytes]) -> Step:
    """Point a step at copies of its files in the spec's folder, and add those to `files`."""
    parameters = dict(step.parameters)
    for key, value in step.parameters.items():
        if isinstance(value, Path) and value.is_file():
            content = value.read_bytes()
            name = f"{value.stem}-{digest(content)[:_CHECKSUM_IN_NAME]}{value.suffix}"
            files[name] = content
            parameters[key] = Path(name)
    weights = step.trained
    if weights:
        name = f"{step.name}-{weights.checksum[:_CHECKSUM_IN_NAME]}.safetensors"
        files[name] = weights.content
        weights = replace(weights, path=Path(name))
    return replace(step, parameters=parameters, trained=weights)


def _remove_earlier_weights(folder: Path, earlier_text: str) -> None:
    """Remove the weights that the overwritten spec named, unless a spec there still needs them."""
    any_checksum = "[0-9a-f]" * _CHECKSUM_IN_NAME
    for path in folder.glob(f"*-{any_checksum}.safetensors"):
        if path.name in earlier_text and not _is_named_by_a_spec(path):
            path.unlink()


def _is_named_by_a_spec(weights: Path) -> bool:
    return any(weights.name.encode() in spec.read_bytes() for spec in weights.parent.glob("*.y*ml"))


def _write_whole(path: Path, content: bytes) -> None:
    """Write a file so that an interruption never leaves a part of it under its name."""
    with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=path.parent) as drafts:
        draft = Path(drafts) / path.name
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)


def portable(spec: Any) -> Any:
    """Return a spec whose weights are named without the folder that they were in."""
    if isinstance(spec, list):
        return [portable(element) for element in spec]
    if not isinstance(spec, dict):
        return spec
    weights = spec.get(TRAINED)
    if isinstance(weights, dict) and "file" in weights:
        without_folder = weights | {"file": PurePath(weights["file"]).name}
        return spec | {TRAINED: without_folder}
    return {key: portable(value) for key, value in spec.items()}
