"""Recognise people by their ECG, and compare methods honestly.

Every name here is a promise. They are imported on first use, so that the command line starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ecgbio._data import Entry, entries
    from ecgbio._declaration import Plugin, hookimpl
    from ecgbio._discovery import register
    from ecgbio._errors import EcgbioError, UnusableSignal
    from ecgbio._features import Array, Features, Scores
    from ecgbio._gallery.decisions import Decision
    from ecgbio._gallery.gallery import Gallery
    from ecgbio._harness.compare import compare
    from ecgbio._harness.metrics import equal_error_rate
    from ecgbio._pipeline import Pipeline
    from ecgbio._read import read
    from ecgbio._recording import Recording
    from ecgbio._reproduce import Finding, Paper, reproduce
    from ecgbio._stages import (
        Branch,
        Calibration,
        Classifier,
        Extractor,
        Fuser,
        Preprocessor,
        Projection,
        Reader,
        Source,
    )
    from ecgbio._text import open_text

__version__ = "0.1.0"

__all__ = [
    "Array",
    "Branch",
    "Calibration",
    "Classifier",
    "Decision",
    "EcgbioError",
    "Entry",
    "Extractor",
    "Features",
    "Finding",
    "Fuser",
    "Gallery",
    "Paper",
    "Pipeline",
    "Plugin",
    "Preprocessor",
    "Projection",
    "Reader",
    "Recording",
    "Scores",
    "Source",
    "UnusableSignal",
    "compare",
    "entries",
    "equal_error_rate",
    "hookimpl",
    "open_text",
    "read",
    "register",
    "reproduce",
]

_HOMES = {
    "_data": "Entry entries",
    "_declaration": "Plugin hookimpl",
    "_discovery": "register",
    "_errors": "EcgbioError UnusableSignal",
    "_features": "Array Features Scores",
    "_gallery.decisions": "Decision",
    "_gallery.gallery": "Gallery",
    "_harness.compare": "compare",
    "_harness.metrics": "equal_error_rate",
    "_pipeline": "Pipeline",
    "_read": "read",
    "_recording": "Recording",
    "_reproduce": "Finding Paper reproduce",
    "_stages": (
        "Branch Calibration Classifier Extractor Fuser Preprocessor Projection Reader Source"
    ),
    "_text": "open_text",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(import_module(f"ecgbio.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module 'ecgbio' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
