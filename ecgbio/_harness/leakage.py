"""Warnings about results that are too good for the wrong reason."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from ecgbio._harness.protocols import Split
from ecgbio._pipeline.spec import Spec

_SHARED = 2
_SHOWN = 5


def duplicates(split: Split, loaded: Mapping[Any, Any]) -> list[str]:
    """Name probes that share samples with a recording that is fitted on."""
    holders: dict[object, list[str]] = {}
    for item in split.reference + split.background:
        found = loaded[item.identity]
        for mark in [*found.landmarks, found.digest]:
            holders.setdefault(mark, []).append(item.key)
    pairs = []
    for probe in split.probes:
        found = loaded[probe.identity]
        marks = [*found.landmarks, *[found.digest] * _SHARED] if found.digest else []
        shared = Counter(key for mark in marks for key in holders.get(mark, ()))
        pairs += [f"{probe.key} and {key}" for key, n in sorted(shared.items()) if n >= _SHARED]
    if not pairs:
        return []
    more = f", and {len(pairs) - _SHOWN} more" if len(pairs) > _SHOWN else ""
    return [
        "leakage: a probe duplicates the signal of an enrolled or background recording: "
        f"{'; '.join(pairs[:_SHOWN])}{more}"
    ]


def own_training_set(spec: Spec, data_names: set[str]) -> list[str]:
    """Name pretrained stages that have seen this data."""
    return [
        f"leakage: {spec.name} uses {step.name}, which was trained on {name}, the data under test"
        for step in spec.steps()
        for name in step.build().trained_on
        if name in data_names
    ]
