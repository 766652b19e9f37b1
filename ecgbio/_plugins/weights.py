"""What one stage learned in training, as a safetensors file. Nothing in the file can run.

The file's metadata has one key, "ecgbio", whose value is JSON: "format", "checksum", "about" (see
`Weights`), "data" (the sets trained on) and "state". The state is a tree of plain values, in which
["array", NAME] stands for a tensor. The tensors "seen.people" and "seen.fingerprints" say whom the
training saw.
"""

import hashlib
import json
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ecgbio._sameness.landmarks import LandmarkIndex
from ecgbio._system import codec
from ecgbio._system.hashing import digest
from ecgbio._types.errors import EcgbioError, describe
from ecgbio._types.features import Array

MARKS_KEPT = 8
"""How many of each lead's landmarks are kept. That many recognise half of it 19 times in 20."""

FORMAT = 2  # format 1 is the file of the first embedding, which that stage reads itself
_LENGTH_BYTES = 8  # a safetensors file starts with the length of its JSON header


def person_id(namespace: str, subject: str) -> int:
    """Return the number that stands for a subject of a data set (see `DataSet.namespace`)."""
    hashed = hashlib.sha256(f"{namespace}\0{subject}".encode()).digest()
    return int.from_bytes(hashed[:8]) >> 1  # 63 bits, to fit a signed 64-bit integer


def _shortened(landmarks: Iterable[int]) -> list[int]:
    """Return 32 bits of each landmark, in order. Zero is left free to mean none."""
    return sorted({mark >> 32 for mark in landmarks} - {0})


@dataclass(frozen=True, eq=False)
class TrainingRecord:
    """Who was trained or calibrated on. It holds hashes, and no name or sample.

    Attributes:
        data: The names of the data sets.
        people: The `person_id` of each person, shape (n_people,).
        fingerprints: The smallest landmarks, with a row for each lead of each recording, shape
            (n, MARKS_KEPT).
    """

    data: tuple[str, ...]
    people: Array
    fingerprints: Array

    @classmethod
    def of(
        cls, data: Iterable[str], people: Iterable[int], signals: Sequence[Iterable[int]]
    ) -> "TrainingRecord":
        """Make the record. `signals` holds the landmarks of each lead of each recording."""
        fingerprints = np.zeros((len(signals), MARKS_KEPT), np.uint32)
        for row, landmarks in zip(fingerprints, signals, strict=True):
            kept = _shortened(landmarks)[:MARKS_KEPT]
            row[: len(kept)] = kept
        distinct_data = tuple(dict.fromkeys(data))
        distinct_people = np.array(sorted(set(people)), np.int64)
        return cls(distinct_data, distinct_people, fingerprints)

    def has_person(self, person: int) -> bool:
        """Tell whether this `person_id` was seen."""
        return bool((self.people == person).any())

    def has_signal(self, landmarks: Iterable[int]) -> bool:
        """Tell whether a recording with these landmarks shares samples with one that was seen."""
        return bool(self._index.sharing(np.array(_shortened(landmarks), np.uint32)))

    @cached_property
    def _index(self) -> LandmarkIndex:
        return LandmarkIndex(list(self.fingerprints))


@dataclass(frozen=True, eq=False)
class Weights:
    """A checked weights file.

    Attributes:
        content: The whole file.
        checksum: A hash of everything else in it.
        about: "step", the stage and its parameters as a spec writes them; its "version";
            "before", the steps that fed it; "frozen", true if `fit` must not run again; and
            perhaps "sample", its output for a fixed input, and "modules", the attributes that
            stand for torch modules.
        seen: Whom the training saw.
        path: Where the file is, unless it is only in memory.
    """

    content: bytes = field(repr=False)
    checksum: str
    about: Mapping[str, Any]
    seen: TrainingRecord = field(repr=False)
    path: Path | None = None

    @classmethod
    def of(
        cls, state: Mapping[str, Any], about: Mapping[str, Any], seen: TrainingRecord
    ) -> "Weights":
        """Pack a stage's learned attributes, or raise `codec.Unstorable`."""
        from safetensors.numpy import save

        tensors = {"seen.people": seen.people, "seen.fingerprints": seen.fingerprints}
        encoded = {name: _encode(value, name, tensors) for name, value in state.items()}
        header = {"format": FORMAT, "about": about, "data": seen.data, "state": encoded}
        header["checksum"] = _checksum(header, tensors)
        return cls.parse(save(tensors, {"ecgbio": json.dumps(header)}))

    @classmethod
    def parse(cls, content: bytes, path: Path | None = None) -> "Weights":
        """Check the bytes of a file."""
        header, tensors = _contents(content, path)
        checksum = header.pop("checksum", "")
        if checksum != _checksum(header, tensors):
            raise EcgbioError(f"{path or 'the weights file'} is damaged; restore it or train again")
        seen = TrainingRecord(
            tuple(header["data"]), tensors["seen.people"], tensors["seen.fingerprints"]
        )
        return cls(content, checksum, header["about"], seen, path)

    def state(self) -> dict[str, Any]:
        """Return a copy of the learned attributes, which a stage is free to change."""
        header, tensors = _contents(self.content, self.path)

        def tensor_named(_tag: str, name: str) -> Array:
            return tensors[name]

        return {key: codec.decode(node, tensor_named) for key, node in header["state"].items()}


def is_torch_module(value: Any) -> bool:
    """Tell whether a value is a `torch.nn.Module`, without importing torch."""
    return isinstance(value, getattr(sys.modules.get("torch.nn"), "Module", ()))


def module_state(module: Any) -> dict[str, Any]:
    """Return a module's `state_dict` as arrays. The module is left as a restored one will be."""
    import torch

    def plain(value: Any) -> Any:
        if not isinstance(value, torch.Tensor):
            return value
        if value.dtype == torch.bfloat16:  # numpy has no such type
            value = value.float()
        return value.numpy()

    state = module.cpu().eval().state_dict()
    return {key: plain(value) for key, value in state.items()}


def restored_module(stage: Any, attribute: str, state: Mapping[str, Any]) -> Any:
    """Undo `module_state`. The stage's `make_net` gives the layers of `net_`, and so on."""
    maker = f"make_{attribute.removesuffix('_')}"
    if not hasattr(stage, maker):
        raise EcgbioError(
            f"only the weights of the torch module `{attribute}` are saved, so "
            f"{type(stage).__name__} needs a method `{maker}(self)` that returns its layers anew"
        )
    import torch

    tensors = {
        key: torch.tensor(value) if isinstance(value, np.ndarray) else value
        for key, value in state.items()
    }
    try:
        with torch.random.fork_rng(devices=[]):  # new layers draw random weights
            module = getattr(stage, maker)()
        module.load_state_dict(tensors)
    except Exception as error:
        raise EcgbioError(
            f"{type(stage).__name__}.{maker} must return the module that `{attribute}` was "
            f"trained as; correct it, or train again ({' '.join(describe(error).split())})"
        ) from error
    return module.eval()


def read_weights(path: str | os.PathLike[str]) -> Weights:
    """Read and check a weights file. The result's `state()` gives what the stage learned.

    Args:
        path: A `.safetensors` file that `ecgbio train` wrote.
    """
    path = Path(path)
    if not path.is_file():
        raise EcgbioError(f"{path}: no such weights file; keep a spec and its weights together")
    status = path.stat()
    return _read(path.absolute(), status.st_ctime_ns, status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=8)
def _read(path: Path, *stamp: int) -> Weights:
    """Read a file once. The stamp is only part of the cache's key, so that a change is noticed."""
    return Weights.parse(path.read_bytes(), path)


def _contents(content: bytes, path: Path | None) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return a file's "ecgbio" metadata and its tensors, if it is of the present format."""
    from safetensors import SafetensorError
    from safetensors.numpy import load

    try:
        tensors = load(content)
        # `load` does not return the metadata.
        json_length = int.from_bytes(content[:_LENGTH_BYTES], "little")
        metadata = json.loads(content[_LENGTH_BYTES : _LENGTH_BYTES + json_length])
        header = json.loads(metadata["__metadata__"]["ecgbio"])
        # These comparisons fail if the format is no number.
        is_newer = header["format"] > FORMAT
        is_older = header["format"] < FORMAT
    except (SafetensorError, KeyError, TypeError, ValueError) as error:
        raise EcgbioError(f"{path} is damaged, or was not written by `ecgbio train`") from error
    if is_newer:
        raise EcgbioError(f"{path} has the newer format {header['format']}; upgrade ecgbio")
    if is_older:
        raise EcgbioError(f"{path} was not written by `ecgbio train`; give it as `weights`")
    return header, tensors


def _checksum(header: Mapping[str, Any], tensors: Mapping[str, Array]) -> str:
    arrays = [
        (name, tensor.dtype.str, tensor.shape, digest(tensor.tobytes()))
        for name, tensor in tensors.items()
    ]
    return digest(json.dumps(header, sort_keys=True), sorted(arrays))


def _encode(value: Any, attribute: str, tensors: dict[str, Array]) -> Any:
    """Return an attribute's value as plain data, and add the arrays in it to `tensors`."""

    def encode_special(part: Any) -> Any:
        if isinstance(part, np.ndarray) and part.dtype.kind in "biuf":  # booleans and real numbers
            name = f"{attribute}.{len(tensors)}"
            tensors[name] = np.array(part, order="C")
            return ["array", name]
        if isinstance(part, np.generic):
            return codec.encode(part.item(), encode_special)
        if isinstance(part, int | float | str):
            return part
        for container in (dict, list, tuple):  # a subclass, as torch's state_dict is
            if isinstance(part, container):
                return codec.encode(container(part), encode_special)
        raise codec.Unstorable(f"`{attribute}` holds a {type(part).__name__}")

    return codec.encode(value, encode_special)
