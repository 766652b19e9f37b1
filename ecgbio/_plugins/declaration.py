"""What a plugin package declares. Nothing heavy is imported, so that listing plugins is fast."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import pluggy

API_VERSION = 1
GROUP = "ecgbio"
KINDS = {
    "source": "Source",
    "reader": "Reader",
    "preprocessor": "Preprocessor",
    "extractor": "Extractor",
    "projection": "Projection",
    "classifier": "Classifier",
    "fuser": "Fuser",
    "paper": "Paper",
    "protocol": "Protocol",
}

SPEC_FILE = "spec.yaml"
"""What `ecgbio train` calls the spec that it writes."""

hookimpl = pluggy.HookimplMarker(GROUP)
"""Marks a package's `ecgbio_plugin` function, which returns its `Plugin`."""


@dataclass(frozen=True, kw_only=True)
class Plugin:
    """What a package offers. Each stage is given as `"name": "module:Class"`.

    Args:
        api: The version of the plugin interface that the package was written for: 1.
        sources: Data sets, which subclass `Source`.
        readers: File formats, which subclass `Reader`.
        preprocessors: Subclasses of `Preprocessor`.
        extractors: Subclasses of `Extractor`.
        projections: Subclasses of `Projection`.
        classifiers: Subclasses of `Classifier`.
        fusers: Subclasses of `Fuser`.
        papers: Experiments for `ecgbio reproduce`, which subclass `Paper`.
        protocols: Ways to split data for a comparison, which subclass `Protocol`.
        specs: YAML files. Each is a pipeline with its file's name, or with its folder's name if
            it is the `spec.yaml` that `ecgbio train` wrote.
    """

    api: int
    sources: Mapping[str, str] = field(default_factory=dict)
    readers: Mapping[str, str] = field(default_factory=dict)
    preprocessors: Mapping[str, str] = field(default_factory=dict)
    extractors: Mapping[str, str] = field(default_factory=dict)
    projections: Mapping[str, str] = field(default_factory=dict)
    classifiers: Mapping[str, str] = field(default_factory=dict)
    fusers: Mapping[str, str] = field(default_factory=dict)
    papers: Mapping[str, str] = field(default_factory=dict)
    protocols: Mapping[str, str] = field(default_factory=dict)
    specs: Iterable[Path] = ()


class Hooks:
    """The one hook that pluggy looks for in a plugin's module."""

    @pluggy.HookspecMarker(GROUP)
    def ecgbio_plugin(self) -> Plugin:
        """Declare the package's stages and specs."""
        raise NotImplementedError


def pipeline_name(spec: Path) -> str:
    """Return the name of a spec's file, or of its folder if `ecgbio train` wrote that."""
    is_trained = spec.name == SPEC_FILE and any(spec.parent.glob("*.safetensors"))
    if is_trained and spec.parent.name != "specs":
        return spec.absolute().parent.name
    return spec.stem
