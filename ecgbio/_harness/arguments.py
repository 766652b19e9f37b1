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


@dataclass(frozen=True)
class Arguments:
    """The arguments of `compare` that can change a result. It describes each of them."""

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
        pipelines, train, by = given["pipelines"], given["train"], given["by"] or ()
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
        return cls(**{field.name: given[field.name] for field in fields(cls)} | settled)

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
        protocol = self.protocol
        return vars(self) | {
            "pipelines": pipelines,
            "like": _path_or_name(self.like, like),
            "baseline": _path_or_name(self.baseline, baseline),
            "data": [_written(data) for data in self.data],
            "protocol": _written(protocol)
            if isinstance(protocol, Stage)
            else find_protocol(protocol).name,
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
    changed = [
        f"{name}={value}"
        for name, (_, default) in parameters_of(type(given)).items()
        if isinstance(value := getattr(given, name, None), str | int | float | os.PathLike)
        and repr(value) != repr(default)
    ]
    return name_of(type(given)) + (":" + ",".join(changed) if changed else "")


def _word(value: Any) -> str:
    return f"[{','.join(map(_word, value))}]" if isinstance(value, list | tuple) else str(value)


def command_line(arguments: dict[str, Any]) -> str:
    """Return the command for what `Arguments.as_data` gave."""
    flags = dict(arguments)
    words = ["ecgbio", "compare", *flags.pop("pipelines")]
    flags = {"plugin": list(dict.fromkeys(catalog().files))} | flags
    if flags["score_files"] is False:
        flags["no_score_files"] = True
    flags["no_strangers"] = not flags.pop("strangers")
    for name, value in flags.items():
        flag = f"--{name.replace('_', '-')}"
        if value is None or value is False or (name, value) in (("seeds", 1), ("device", "cpu")):
            continue
        if value is True:
            words.append(flag)
        elif isinstance(value, dict):
            for key, values in value.items():
                words += [flag, f"{key}={','.join(map(_word, values))}"]
        else:
            for own in value if isinstance(value, list) else [value]:
                words += [flag, str(own)]
    return shlex.join([*words, "--out", "out"])
