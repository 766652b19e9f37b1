"""A comparison's arguments: checking them together, and writing them down to repeat the run."""

import os
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from ecgbio._data.data_sets import Data, GivenEntries, data_name, several, short_name_of
from ecgbio._harness.planning.conditions import KINDS
from ecgbio._harness.planning.protocols import ProtocolLike, find_protocol
from ecgbio._harness.planning.selection import Allowed, as_allowed
from ecgbio._harness.planning.sweeps import Sweep, checked_sweep
from ecgbio._plugins.discovery import catalog, name_of
from ecgbio._plugins.parameters import parameters_of
from ecgbio._plugins.stages import Stage
from ecgbio._types.errors import EcgbioError, log

_DEFAULTS_LEFT_UNSAID = {"seeds": 1, "device": "cpu"}  # in the command that repeats a run


@dataclass(frozen=True)
class Arguments:
    """The arguments of `compare` that can change a result. See `compare` for their meanings."""

    pipelines: Sequence[Any]
    data: Sequence[Data]
    protocol: ProtocolLike
    seed: int
    seeds: int
    train: Sequence[Data]
    folds: int | None
    leave_out_seen: bool
    audit: bool
    sweep: Sweep
    tune: bool
    branches: bool
    strangers: bool
    like: Any
    baseline: Any
    by: Sequence[str]
    enroll_where: Allowed
    probe_where: Allowed
    probe_seconds: float | None
    background: Data | None
    device: str
    fs: float | None
    lead: str | None
    unit: str | None
    score_files: bool | None
    show_beats: bool

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Arguments":
        """Take what `compare` was given, and bring each argument with several forms into one."""
        pipelines, train = given["pipelines"], given["train"]
        by = given["by"] or ()
        columns = [by] if isinstance(by, str) else by
        settled: dict[str, Any] = {
            "pipelines": list(pipelines) if isinstance(pipelines, list | tuple) else [pipelines],
            "data": several(given["data"]),
            "train": [] if train is None else several(train),
            "sweep": checked_sweep(given["sweep"] or {}),
            "by": list(dict.fromkeys(str(column).lower() for column in columns)),
            "enroll_where": as_allowed(given["enroll_where"]),
            "probe_where": as_allowed(given["probe_where"]),
        }
        as_given = {field.name: given[field.name] for field in fields(cls)}
        return cls(**(as_given | settled))

    def __post_init__(self) -> None:
        if self.seed < 0:
            raise EcgbioError(f"the seed must be 0 or more, not {self.seed}")
        if self.seeds < 1:
            raise EcgbioError(f"--seeds must be 1 or more, not {self.seeds}")
        if self.folds is not None and self.folds < 2:
            raise EcgbioError(f"--folds must be 2 or more, not {self.folds}")
        if not self.data:
            raise EcgbioError("the list of data is empty; give at least one data set or entry")
        if self.tune and not self.trains:
            raise EcgbioError(
                "--tune chooses on training people, and there are none; "
                "add --train DATA or --folds K"
            )
        if self.tune and self.sweep.keys() <= KINDS.keys():
            raise EcgbioError(
                "--tune needs values to choose among; add --sweep STAGE.PARAMETER=A,B"
            )
        if self.audit and not self.trains:
            log.warning("--audit has no effect without --train or --folds; see `ecgbio audit`")
        if self.probe_seconds is not None and "probe-seconds" in self.sweep:
            log.warning("--probe-seconds has no effect beside a sweep of probe-seconds")

    @property
    def trains(self) -> bool:
        """Whether there are training people."""
        return bool(self.train or self.folds)

    def as_data(
        self, spec_names: Sequence[str], like: str | None, baseline: str | None
    ) -> dict[str, Any]:
        """Return the keyword arguments that repeat the run. An object is written as its name."""
        pipelines = [
            _path_or_name(given, name)
            for given, name in zip(self.pipelines or spec_names, spec_names, strict=True)
        ]
        if isinstance(self.protocol, Stage):
            protocol = _written(self.protocol)
        else:
            protocol = find_protocol(self.protocol).name
        return vars(self) | {
            "pipelines": pipelines,
            "like": _path_or_name(self.like, like),
            "baseline": _path_or_name(self.baseline, baseline),
            "data": [_written(data) for data in self.data],
            "protocol": protocol,
            "train": [_written(data) for data in self.train],
            "background": None if self.background is None else _written(self.background),
        }


def _path_or_name(pipeline: Any, name: str | None) -> str | None:
    return os.fspath(pipeline) if isinstance(pipeline, str | os.PathLike) else name


def _written(given: Any) -> str:
    """Return data or a protocol as the command line takes it."""
    short_name, given = short_name_of(given)
    if short_name:
        return f"{short_name}={_written(given)}"
    if isinstance(given, GivenEntries) or not isinstance(given, Stage):
        return data_name(given)
    name = name_of(type(given))
    settings = _changed_settings(given)
    return f"{name}:{','.join(settings)}" if settings else name


def _changed_settings(stage: Stage) -> list[str]:
    """Return "PARAMETER=VALUE" for each plain parameter that differs from its default."""
    settings = []
    for parameter, (_, default) in parameters_of(type(stage)).items():
        value = getattr(stage, parameter, None)
        if isinstance(value, str | int | float | os.PathLike) and repr(value) != repr(default):
            settings.append(f"{parameter}={value}")
    return settings


def _word(value: Any) -> str:
    """Write a value as the command line takes it, with a list as in "[1,2]"."""
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_word, value))}]"
    return str(value)


def command_line(arguments: dict[str, Any]) -> str:
    """Return the command for what `Arguments.as_data` gave."""
    options = {"plugin": list(dict.fromkeys(catalog().files)), **arguments}
    words = ["ecgbio", "compare", *options.pop("pipelines")]
    options["no_score_files"] = options["score_files"] is False
    options["no_strangers"] = not options.pop("strangers")
    for name, value in options.items():
        if (name, value) not in _DEFAULTS_LEFT_UNSAID.items():
            words += _option_words(f"--{name.replace('_', '-')}", value)
    return shlex.join([*words, "--out", "out"])


def _option_words(flag: str, value: Any) -> list[str]:
    """Return the words that give an option its value. A list or a mapping repeats the flag."""
    if value is None or value is False:
        return []
    if value is True:
        return [flag]
    if isinstance(value, dict):
        texts = [f"{key}={','.join(map(_word, values))}" for key, values in value.items()]
    elif isinstance(value, list):
        texts = list(map(str, value))
    else:
        texts = [str(value)]
    return [word for text in texts for word in (flag, text)]
