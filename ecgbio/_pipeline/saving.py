"""Writing a trained spec and its weights to a folder."""

import os
import tempfile
from dataclasses import replace
from pathlib import Path

import yaml

from ecgbio._pipeline.spec import Spec
from ecgbio._plugins.declaration import SPEC_FILE
from ecgbio._plugins.discovery import catalog
from ecgbio._plugins.document import read_document
from ecgbio._plugins.steps import Step
from ecgbio._system.hashing import digest
from ecgbio._types.errors import EcgbioError

_CHECKSUM_IN_NAME = 8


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
