"""A trained embedding, and the two formats of its weights file.

Format 2 is any file of `ecgbio train` whose stage kept `Model.as_state()` in `model_`. Format 1,
which model 1 has, is a safetensors file whose metadata key "ecgbio" holds JSON with "format",
"members", "thresholds" and "trained_on". Its tensors are the ensemble's, "reduction" and
"strangers".
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError
from safetensors.numpy import load

import ecgbio
from ecgbio import Array, EcgbioError
from ecgbio_plugins.embedding.heads import Head, PlainHead
from ecgbio_plugins.embedding.network import Ensemble

LAYOUT = 1
"""The version of what `Model.as_state` holds."""
_RAREST_MEASURED = 0.001  # of the shipped models, and of any file that does not say
_LENGTH_BYTES = 8  # a safetensors file starts with the length of its JSON header


@dataclass(frozen=True)
class LeadModel:
    """What a model needs to compare several leads. Leads are in the order of `TWELVE_LEADS`.

    Attributes:
        heads: A head for each lead but lead I, which uses `Model.head`.
        weights: How much each lead counts, shape (12,).
        scales: The gain and the power that put a mean distance on lead I's scale, shape (4096, 2).
            A set of leads has the row whose number has their bits set, with lead I the lowest.
        strangers: The shapes of held-out people in every lead, shape (n, 12, 62).
    """

    heads: Sequence[Head]
    weights: Array
    scales: Array
    strangers: Array


@dataclass(frozen=True)
class Model:
    """The networks, and all that turns their outputs into decisions.

    Attributes:
        ensemble: The networks.
        head: Turns their outputs into shapes.
        thresholds: The score at each false match rate. It is empty if too few people were held out.
        strangers: The shapes of people whom the networks were not taught to tell apart.
        leads: None unless the training had enough recordings with all twelve leads.
        trained_on: The names of the data sets, if the model came from a file.
        digest: A hash of that file.
        rarest_measured: The thresholds of rarer rates are extrapolated.
    """

    ensemble: Ensemble
    head: Head | PlainHead
    thresholds: Mapping[float, float]
    strangers: Array
    leads: LeadModel | None = None
    trained_on: Sequence[str] = ()
    digest: str = ""
    rarest_measured: float = _RAREST_MEASURED

    def embed(self, rows: Array) -> Array:
        """Return shapes, (n, 62), for beats from `frontend.network_input`."""
        return self.head.shapes(self.ensemble.joined(rows))

    def as_state(self) -> dict[str, Any]:
        """Return the model as plain values and half-precision arrays, which ecgbio can save."""
        leads = None
        if self.leads is not None:
            leads = vars(self.leads) | {"heads": [vars(head) for head in self.leads.heads]}
        state = {
            "layout": LAYOUT,
            "ensemble": asdict(self.ensemble),
            "head": vars(self.head),
            "thresholds": self.thresholds,
            "strangers": self.strangers,
            "leads": leads,
            "rarest_measured": self.rarest_measured,
        }
        return dict(_with_precision(state, np.float16))

    @classmethod
    def of_state(
        cls, state: Mapping[str, Any], trained_on: Sequence[str] = (), digest: str = ""
    ) -> "Model":
        """Rebuild a model from `as_state`."""
        if state["layout"] > LAYOUT:
            raise EcgbioError("these weights are of a newer embedding; upgrade ecgbio")
        state = _with_precision(state, np.float32)
        leads = None
        if state["leads"]:
            heads = [Head(**head) for head in state["leads"]["heads"]]
            leads = LeadModel(**state["leads"] | {"heads": heads})
        return cls(
            ensemble=Ensemble(**state["ensemble"]),
            head=Head(**state["head"]),
            thresholds=state["thresholds"],
            strangers=state["strangers"],
            leads=leads,
            trained_on=trained_on,
            digest=digest,
            rarest_measured=state.get("rarest_measured", _RAREST_MEASURED),
        )


def _with_precision(value: Any, dtype: type) -> Any:
    """Return a copy of nested plain values, in which every array has this type."""
    if isinstance(value, Mapping):
        return {key: _with_precision(item, dtype) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_with_precision(item, dtype) for item in value]
    return value.astype(dtype) if isinstance(value, np.ndarray) else value


def shipped_file(number: int) -> Path:
    """Return where the weights of a shipped model are."""
    return Path(__file__).with_name(f"model-{number}.safetensors")


def seen_file(number: int) -> Path:
    """Return the record of whom a shipped model was trained on."""
    return Path(__file__).with_name(f"model-{number}-seen.safetensors")


def load_model(path: Path) -> Model:
    """Read a weights file of either format. It is read again only after it changed."""
    if not path.is_file():
        raise EcgbioError(f"{path}: no such weights file")
    status = path.stat()
    return _load(path, status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=4)
def _load(path: Path, *stamp: int) -> Model:
    """Read a weights file. The `stamp` only keeps a changed file from being found in the cache."""
    content = path.read_bytes()
    digest = hashlib.sha256(content).hexdigest()[:12]
    try:
        about = _metadata(content)
        if about["format"] > 1:
            weights = ecgbio.read_weights(path)
            return Model.of_state(weights.state()["model_"], weights.seen.data, digest)
        return _of_format_1(content, about, digest)
    except (SafetensorError, KeyError, TypeError, ValueError) as error:
        raise EcgbioError(f"{path} is not a weights file of the embedding") from error


def _metadata(content: bytes) -> Any:
    """Return ecgbio's part of a safetensors file's header, which `load` does not return."""
    length = int.from_bytes(content[:_LENGTH_BYTES], "little")
    header = json.loads(content[_LENGTH_BYTES : _LENGTH_BYTES + length])
    return json.loads(header["__metadata__"]["ecgbio"])


def _of_format_1(content: bytes, about: Mapping[str, Any], digest: str) -> Model:
    tensors = _with_precision(load(content), np.float32)
    return Model(
        ensemble=Ensemble(about["members"], tensors),
        head=PlainHead(tensors["reduction"]),
        thresholds=dict(about["thresholds"]),
        strangers=tensors["strangers"],
        trained_on=tuple(about["trained_on"]),
        digest=digest,
    )
