"""Turning a comparison's result into a record that can be ranked beside others."""

import json
from collections.abc import Mapping
from pathlib import Path, PurePath
from typing import Any

from ecgbio._evaluation.results import has_leaked
from ecgbio._harness.planning.protocols import PROTOCOLS
from ecgbio._pipeline.parser import load_spec
from ecgbio._plugins.discovery import catalog
from ecgbio._plugins.steps import TRAINED
from ecgbio._registry.records import FORMAT, Ranked, Run, validated
from ecgbio._types.errors import EcgbioError

_DECIMALS = 6


def record_of(
    document: Mapping[str, Any], result: Mapping[str, Any], package: str, origin: Path
) -> Ranked:
    """Return the record of one result, or say why it cannot be ranked."""
    arguments = document.get("arguments", {})  # older results do not have them
    _require_plain(document, result, arguments, origin)
    if has_leaked(document, result):
        raise EcgbioError(
            f"{origin}: {result['pipeline']} was trained on people of {document['data']}; "
            "compare it on other data, or with --leave-out-seen"
        )
    train = arguments.get("train", [])
    train = train if train and load_spec(result["spec"]).trainable else []
    own_data = [name for name in train if name.partition(":")[0] not in catalog().names["source"]]
    if own_data:
        raise EcgbioError(
            f"{origin} was trained on {own_data[0]}, so nobody else could repeat it; train with "
            "`ecgbio train`, and ship the result in the plugin's specs folder"
        )
    run = {key: value for key, value in {**document, **result}.items() if key in Run.model_fields}
    run |= {
        "train": train,
        "folds": arguments.get("folds"),
        "left_out": len(document.get("left_out", ())),
    }
    run = json.loads(json.dumps(run), parse_float=lambda text: round(float(text), _DECIMALS))
    data = {"format": FORMAT, "pipeline": result["pipeline"], "package": package}
    return validated(Ranked, data | {"spec": portable(result["spec"]), "runs": [run]}, origin)


def _require_plain(
    document: Mapping[str, Any],
    result: Mapping[str, Any],
    arguments: Mapping[str, Any],
    origin: Path,
) -> None:
    conditions = {
        "--sweep": result["swept"] or arguments.get("tune"),
        "--probe-seconds": document["probe_seconds"],
        "--background": document["background"],
        "--enroll-where": arguments.get("enroll_where"),
        "--probe-where": arguments.get("probe_where"),
        **{f"--{flag}": value for flag, value in document["reading"].items()},
    }
    if used := [flag for flag, value in conditions.items() if value]:
        remedy = f"compare without {' or '.join(used)}"
    elif document["data"] not in catalog().names["source"] and not document["simulated"]:
        remedy = "compare on a whole named data set, such as ecgid"
    elif document["protocol"] not in PROTOCOLS:
        remedy = f"use one of the protocols {', '.join(PROTOCOLS)}"
    else:
        return
    raise EcgbioError(f"{origin} cannot be ranked beside others; {remedy}")


def portable(spec: Any) -> Any:
    """Return a spec whose weights are named without the folder that they were in."""
    if isinstance(spec, list):
        return [portable(item) for item in spec]
    if not isinstance(spec, dict):
        return spec
    if isinstance(weights := spec.get(TRAINED), dict) and "file" in weights:
        return spec | {TRAINED: weights | {"file": PurePath(weights["file"]).name}}
    return {key: portable(value) for key, value in spec.items()}
