"""One stage with its checked parameters, from which any number of instances can be built."""

import copy
import difflib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ecgbio._plugins.discovery import OUR_MODULES, catalog, kind_of, name_of
from ecgbio._plugins.parameters import (
    checked_parameters,
    holds_the_same,
    is_plain,
    parameters_of,
    state_digest,
    unheeded_defaults,
)
from ecgbio._plugins.stages import Extractor, overrides
from ecgbio._plugins.training import Pretrained, Trainable
from ecgbio._plugins.weights import Weights, read_weights, restored_module
from ecgbio._system.hashing import digest
from ecgbio._system.packages import package_of
from ecgbio._types.errors import EcgbioError, describe, log

TRAINED = "trained"
"""The key, beside a stage's parameters, that names its weights file."""
GIVEN_OBJECT = "given as an object"
"""The key that marks a stage which its parameters do not describe."""


class MissingExtra(EcgbioError):
    """A stage said, by raising ImportError when built, that an optional package is absent."""


@dataclass(frozen=True)
class Step:
    """A stage's class and every one of its parameters.

    Attributes:
        kind: The kind of stage, such as "extractor" or "classifier".
        name: What specs call it.
        stage: Its class.
        parameters: The value of each parameter, given or default.
        trained: What it learned, if the spec names weights or it has just been trained.
        instance: The object that the user gave, if that holds more than its parameters say.
    """

    kind: str
    name: str
    stage: type
    parameters: Mapping[str, Any]
    trained: Weights | None = None
    instance: Any = field(default=None, repr=False)

    def build(self) -> Any:
        """Return an instance. If it can learn, it shares nothing with any other instance."""
        stage = self._untrained()
        if self.weights:
            vars(stage).update(self.weights.state())
            for name in self.weights.about.get("modules", ()):
                vars(stage)[name] = restored_module(stage, name, vars(stage)[name])
        return stage

    def _untrained(self) -> Any:
        if self.instance is not None:
            return self._unshared(self.instance, "the object that was given")
        arguments = {
            key: self._unshared(value, f"its `{key}`") for key, value in self.parameters.items()
        }
        return self.stage(**arguments)

    def _can_learn(self) -> bool:
        if self.trainable:
            return True
        if self.kind == "extractor":
            return overrides(self.stage, Extractor, "fit")
        return self.kind not in ("source", "preprocessor")

    def _unshared(self, value: Any, what: str) -> Any:
        """Return a copy of a value if the stage could change it by learning, or else the value."""
        if not self._can_learn():
            return value
        try:
            return copy.deepcopy(value)
        except Exception as error:
            raise EcgbioError(
                f"{what} cannot be copied ({error}), so one fit could learn from another's data; "
                "let the stage create it in `fit`, or give it a `__deepcopy__`"
            ) from error

    @property
    def is_ours(self) -> bool:
        """Whether the stage's class is the core's, or that of a plugin of this project."""
        return package_of(self.stage) in OUR_MODULES

    @property
    def trainable(self) -> bool:
        """Whether the stage has a `train` for ecgbio to call."""
        return issubclass(self.stage, Trainable)

    @cached_property
    def weights(self) -> Weights | None:
        """What it learned in training: the spec's weights, or else those that ship with it."""
        if self.trained or not issubclass(self.stage, Pretrained):
            return self.trained
        shipped = self._untrained().shipped_weights
        return read_weights(Path(shipped)) if shipped else None

    @property
    def trained_checksum(self) -> str | None:
        """The checksum of the weights in `trained`, if there are any."""
        return self.trained.checksum if self.trained else None

    @property
    def untrained(self) -> bool:
        """Whether training would teach it something."""
        return self.trainable and self.weights is None

    @property
    def frozen(self) -> bool:
        """Whether it was fitted on training people for a later stage, and must stay as it is."""
        return bool(self.trained and self.trained.about["frozen"])

    @cached_property
    def objects(self) -> dict[str, Any]:
        """The parameters, or the instance, that a spec file cannot hold. Defaults do not count."""
        if self.instance is not None:
            return {GIVEN_OBJECT: self.instance}
        return {
            key: value
            for key, value in self.parameters.items()
            if not is_plain(value)
            and state_digest(value) != state_digest(parameters_of(self.stage)[key].default)
        }

    @cached_property
    def identity(self) -> str:
        """A hash that is equal for steps that behave alike, wherever their weights are kept."""
        objects = [state_digest(value) for value in self.objects.values()]
        described = json.dumps(self.plain_parameters(), sort_keys=True)
        return digest(self.kind, self.name, described, objects, self.trained_checksum)

    def plain_parameters(self) -> dict[str, Any]:
        """Return the parameters as JSON holds them. An object that is the default is left out."""
        written = {
            key: value
            for key, value in self.parameters.items()
            if is_plain(value) or key in self.objects
        }
        return dict(json.loads(json.dumps(written, default=_jsonable)))

    def portable_parameters(self) -> dict[str, Any]:
        """Return the `plain_parameters` without paths, which differ from machine to machine."""
        return {
            key: value
            for key, value in self.plain_parameters().items()
            if not isinstance(self.parameters[key], Path)
        }

    def as_data(self) -> Any:
        """Return the step as a spec would write it."""
        data = self.plain_parameters()
        if self.instance is not None:
            data[GIVEN_OBJECT] = True
        if self.trained:
            file = {"file": str(self.trained.path)} if self.trained.path else {}
            data[TRAINED] = file | {"checksum": self.trained.checksum}
        return {self.name: data} if data else self.name

    @property
    def seed(self) -> int | None:
        """The seed of the random choices that it has still to make, if it takes one."""
        seed = self.parameters.get("seed")
        return seed if isinstance(seed, int) and not self.trained else None

    def with_later_seed(self, places: int) -> "Step":
        """Return the step with its seed moved on, for another run of the same study."""
        if self.seed is None or not places:
            return self
        seed = self.seed + places
        instance = copy.copy(self.instance)
        if instance is not None:
            object.__setattr__(instance, "seed", seed)  # the class may be frozen
        return replace(self, parameters={**self.parameters, "seed": seed}, instance=instance)

    def with_parameter(self, key: str, value: Any) -> "Step":
        """Return the step with one parameter changed, as for a sweep."""
        if self.trained or self.instance is not None:
            how = "trained" if self.trained else "built by your program"
            raise EcgbioError(
                f"{self.name}.{key} cannot be changed, because this {self.name} was {how} with "
                "its present parameters; start from a spec that names the stage alone"
            )
        return make_step(self.kind, self.name, {**self.parameters, key: value})


def _jsonable(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def make_step(
    kind: str, name: str, given: Mapping[str, Any], seed: int = 0, folder: Path = Path()
) -> Step:
    """Check a stage's name and parameters. Paths are taken relative to `folder`."""
    stage = catalog().load(kind, name)
    if GIVEN_OBJECT in given:
        raise EcgbioError(f"this {name} was a Python object, which no spec holds; pass the object")
    parameters = checked_parameters(stage, name, given, seed, folder)
    step = Step(kind, name.strip().lower(), stage, parameters)
    _try_building(step)
    return step


def step_of_instance(instance: object, kind: str | None = None) -> Step:
    """Return the step for an object. If it holds more than its parameters, it is used as given."""
    stage = type(instance)
    name = name_of(stage)
    kind = kind or str(kind_of(stage))
    known = parameters_of(stage)
    for key, in_class in unheeded_defaults(stage).items():
        inherited = known[key].default
        if getattr(instance, key) == inherited:
            log.warning(
                f"this {stage.__name__} has {key}={inherited!r}, and not the {in_class!r} of its "
                f"class; annotate `{key}` with its type, and write `@dataclass` above the class"
            )
    given = {key: getattr(instance, key) for key in known if hasattr(instance, key)}
    if given.keys() == known.keys():
        step = make_step(kind, name, given)
        if holds_the_same(instance, step.build()):
            return step
    else:  # its constructor does not keep its arguments under their names
        step = Step(kind, name, catalog().load(kind, name), given)
    step = replace(step, instance=instance)
    _try_building(step)
    return step


def _try_building(step: Step) -> None:
    """Build the stage once, so that a mistake shows now and under the stage's name."""
    if missing := sorted(getattr(step.stage, "__abstractmethods__", ())):
        similar = difflib.get_close_matches(missing[0], vars(step.stage), n=1)
        hint = f"; is `{similar[0]}` misspelt?" if similar else ""
        raise EcgbioError(f"{step.name}: {step.stage.__name__} needs a method `{missing[0]}`{hint}")
    try:
        step.build()
    except ImportError as error:
        raise MissingExtra(f"{step.name}: {error}") from error
    except (ValueError, TypeError, EcgbioError) as error:
        raise EcgbioError(f"{step.name}: {error}") from error
    except Exception as error:
        raise EcgbioError(f"{step.name}: {describe(error)}") from error
