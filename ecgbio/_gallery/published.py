"""Telling whether a gallery was made with a published pipeline, which may have changed since."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from ecgbio._pipeline.parser import load_spec
from ecgbio._pipeline.spec import Spec
from ecgbio._plugins.discovery import catalog
from ecgbio._types.errors import EcgbioError

# Format 1 did not record where its spec came from. These are the hashes of the resolved specs that
# were published with that format, so the table never changes.
_PUBLISHED_WITH_FORMAT_1 = {
    "ac-dct": "15b8aed145cf",
    "ac-lda": "7a3da1eb2112",
    "beat-lda": "ac63e9984227",
    "beat-pca": "77f5e86ca8dd",
    "chan": "1c5bc6ddb95c",
    "coutinho": "f72cd045abb8",
    "embedding": "772bef7f7051",
    "fiducial": "5f50d36c9dbb",
    "fiducial-pca-concat": "d3a3eb5613b4",
    "fiducial-temporal": "499ea8639ec4",
    "ghofrani": "fb350d2dc8bb",
    "hierarchical": "ddf4438f8cf2",
    "hierarchical-gabpnn": "3ee58469b905",
    "hierarchical-nn-gabpnn": "5da4af620a0e",
    "odinaka": "bdaf558ffafc",
    "pattern-gabpnn": "8a0f8e9dd53a",
    "pattern-nn": "9864128f46d0",
    "rbp": "c66bcbe3a2e3",
    "shape-gabpnn": "52b9c430e6e3",
    "shape-nn": "bc4769d55aa9",
    "ste-ac-svm": "7f4205899286",
    "template-logreg": "eae1cdb848a6",
    "template-pca-logreg": "03e68be74a9e",
    "wuebbeler": "83b566820440",
    "ye": "a0f3ed327d93",
}


def is_published(spec: Spec) -> bool:
    """Tell whether a spec is what its name stands for among the installed plugins."""
    if spec.name not in catalog().names["pipeline"]:
        return False
    try:
        return load_spec(spec.name).identity() == spec.identity()
    except EcgbioError:  # the spec of that name cannot run here, so it is not this one
        return False


def was_published(about: Mapping[str, Any]) -> bool:
    """Tell whether a gallery's spec was what its name stood for when the gallery was made."""
    if "published" in about:
        return bool(about["published"])
    hashed = hashlib.sha256(json.dumps(about["spec"], sort_keys=True).encode()).hexdigest()
    return _PUBLISHED_WITH_FORMAT_1.get(about["spec"]["name"]) == hashed[:12]
