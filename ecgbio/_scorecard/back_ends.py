"""The standard pipelines around a bare extractor, among which the scorecard chooses."""

from dataclasses import replace
from typing import Any

from ecgbio._pipeline.like import in_place
from ecgbio._pipeline.parser import load_spec
from ecgbio._pipeline.spec import Spec
from ecgbio._plugins.steps import Step

# One rate for all sets, since what is learned on one set must fit the rows of another.
_PREPROCESS = [
    {"bandpass": {"low_hz": 1, "high_hz": 40}},
    "notch",
    {"resample": {"fs": 250}},
    "qrs",
    "outliers",
]
_BACK_ENDS: dict[str, dict[str, Any]] = {
    "nearest by vote": {"classify": "nearest", "decide": "vote"},
    "cosine": {"classify": "cosine"},
    "wccn and cosine": {"project": ["wccn"], "classify": "cosine"},
}
UNTRAINED = "cosine"
"""The back end that is used if there are no training people to choose on."""


def with_back_ends(extractor: Step) -> dict[str, Spec]:
    """Return a pipeline for each back end, by its name. All of them extract the same rows."""
    specs = {}
    for name, keys in _BACK_ENDS.items():
        standard = load_spec({"preprocess": _PREPROCESS, "extract": "beat", **keys})
        description = f"The extractor {extractor.name}, with {name}."
        specs[name] = replace(in_place(extractor, standard), description=description)
    return specs
