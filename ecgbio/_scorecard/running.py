"""Running the tasks through the harness. One session serves them all, so they share their work."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ecgbio._data.data_sets import DataSet
from ecgbio._evaluation.results import ranked
from ecgbio._evaluation.rows import intervals, rates
from ecgbio._evaluation.significance import errors_by_person, hits_by_person
from ecgbio._harness.arguments import Arguments
from ecgbio._harness.compare import compare
from ecgbio._harness.design import design_on
from ecgbio._harness.leakage import people_seen
from ecgbio._harness.planning.trials import Trial
from ecgbio._harness.results import versions
from ecgbio._harness.running.people import PeopleUnderTest
from ecgbio._harness.running.session import Session
from ecgbio._harness.study import Study
from ecgbio._pipeline.spec import Spec
from ecgbio._plugins.parameters import leaves_of
from ecgbio._plugins.steps import Step
from ecgbio._plugins.weights import is_torch_module
from ecgbio._scorecard import back_ends
from ecgbio._scorecard.cards import Card, Figure, TaskResult
from ecgbio._scorecard.tasks import fingerprint_of, suite
from ecgbio._system.packages import files_in
from ecgbio._types.errors import by_topic, counted

_FOLDS = 2  # on which a back end is chosen; each trains a trainable extractor once more


@dataclass
class Entrant:
    """A pipeline that is being scored. Its fields are those of its `Card`."""

    spec: Spec
    back_end: str = ""
    tasks: dict[str, TaskResult] = field(default_factory=dict)
    unranked: dict[str, str] = field(default_factory=dict)

    def sets_needed(self, key: str) -> list[str]:
        """Return the keys of all the sets that it needs for the tasks of one set."""
        return [key, suite().train] if self.spec.trainable else [key]

    def card(self) -> Card:
        """Return its scorecard."""
        steps = self.spec.steps()
        trained_on = [name for seen in self.spec.seen() for name in seen.data]
        trained_on += [name for step in steps for name in step.build().trained_on]
        if self.spec.trainable:
            trained_on.append(suite().train)
        return Card(
            format=1,
            tasks_version=suite().version,
            pipeline=self.spec.name,
            spec=self.spec.as_data(),
            back_end=self.back_end,
            trained_on=list(dict.fromkeys(trained_on)),
            has_unknown_weights=any(map(_has_unknown_weights, steps)),
            versions=versions([self.spec]),
            tasks={name: self.tasks[name] for name in suite().tasks if name in self.tasks},
            unranked=self.unranked,
        )


def _has_unknown_weights(step: Step) -> bool:
    """Tell whether a stage reads a file or holds a network, and names no training data for it."""
    stage = step.build()
    if step.weights or stage.trained_on:
        return False
    texts = [str(value) for value in leaves_of(step.parameters) if isinstance(value, str | Path)]
    for text in texts:
        looks_like_path = Path(text).suffix or "/" in text
        if looks_like_path and any(files_in(text)):
            return True
    attributes = [*vars(stage).values(), *vars(step.stage).values()]
    return not step.trainable and any(map(is_torch_module, attributes))


class Runner:
    """Runs pipelines on the tasks.

    Args:
        session: What does the work, and keeps what tasks share.
        sets: The data sets that are here, by their keys in the file of tasks.
    """

    def __init__(self, session: Session, sets: Mapping[str, DataSet]) -> None:
        self._session, self._sets = session, sets

    def with_best_back_end(self, extractor: Step) -> Entrant:
        """Put a bare extractor into the standard pipeline that does best on the training people."""
        specs = back_ends.with_back_ends(extractor)
        if suite().train not in self._sets:
            name = back_ends.UNTRAINED
            return Entrant(specs[name], f"{name}, as there are no training people to choose on")
        candidates = [replace(spec, name=name) for name, spec in specs.items()]
        choosing = {"protocol": "cross-day", "folds": _FOLDS, "strangers": False}
        trials = self._trials(candidates, {"data": suite().train, **choosing})
        self._session.run(trials)
        results = ranked(_rates_of(trial) for trial in trials)
        best = results[0]["name"]
        figures = ", ".join(
            f"{result['name']} {100 * result['rank1']:.1f}%"
            for result in results
            if isinstance(result["rank1"], float)
        )
        if not figures:  # the tasks will say why it fails
            return Entrant(specs[best], f"{best}, as all failed on the training people")
        return Entrant(specs[best], f"{best}, by rank-1 on the training people ({figures})")

    def run(self, entrants: Sequence[Entrant], key: str) -> None:
        """Give the entrants their results on all tasks of one set. Its files are read once."""
        specs = [entrant.spec for entrant in entrants]
        trials = {
            name: self._trials(specs, suite().tasks[name].compare)
            for name in suite().tasks_by_set()[key]
        }
        self._session.run([trial for of_task in trials.values() for trial in of_task])
        data = self._sets[key]
        everybody = PeopleUnderTest(data, data.entries, self._session.fingerprints, {})
        for place, entrant in enumerate(entrants):
            needed = entrant.sets_needed(key)
            if differing := [other for other in needed if not self._is_genuine(other)]:
                reason = (
                    f"the recordings of {differing[0]} here are not those of the tasks; "
                    "remove the set's folder, and download it again"
                )
                entrant.unranked |= dict.fromkeys(trials, reason)
            elif seen := people_seen([entrant.spec], everybody):
                reason = f"it was trained on {counted(seen)} of {key}"
                entrant.unranked |= dict.fromkeys(trials, reason)
            else:
                entrant.tasks |= {name: _result(of_task[place]) for name, of_task in trials.items()}

    def _is_genuine(self, key: str) -> bool:
        """Tell whether the recordings of a set are those that the tasks were made with."""
        data = self._sets[key]
        signals = [signal.digest for signal in self._session.fingerprints.of(data.entries)]
        return fingerprint_of(data, signals) == suite().sets[key].fingerprint

    def _trials(self, specs: Sequence[Spec], given: Mapping[str, Any]) -> list[Trial]:
        """Plan what `compare` would run for these arguments: one trial for each pipeline."""
        data = self._sets[given["data"]]
        if "lead" in given:  # these entries keep their origins, so that one reading serves both
            entries = [replace(entry, lead=given["lead"]) for entry in data.entries]
            data = replace(data, entries=entries)
        must_train = any(spec.trainable for spec in specs) and "folds" not in given
        train = [suite().train] if must_train else []
        parameters = inspect.signature(compare).parameters
        defaults = {name: parameter.default for name, parameter in parameters.items()}
        arguments = Arguments.of({**defaults, **given, "pipelines": specs, "train": train})
        design = design_on(arguments, [data], [self._sets[key] for key in train])
        study = Study(design, data, self._session, names_are_true=True)
        return study.trials[arguments.seed]


def _rates_of(trial: Trial) -> dict[str, Any]:
    """Return a trial's name and rates, as `ranked` takes them. A failed one's rates are None."""
    result: dict[str, Any] = {"name": trial.variant.name, "rank1": None, "eer": None}
    if trial.tally:
        result |= rates(trial.tally)
    return result


def _result(trial: Trial) -> TaskResult:
    if trial.error or trial.tally is None:
        return TaskResult.failed(trial.error)
    tally, strangers = trial.tally, trial.strangers
    warnings = by_topic(trial.warnings) + list(dict.fromkeys(trial.fit_warnings))
    rank1 = _figure(rates(tally)["rank1"], intervals(tally).get("rank1"), hits_by_person(tally))
    if strangers and strangers.n_impostor:
        edges = intervals(strangers).get("eer")
        stranger_eer = _figure(strangers.eer, edges, errors_by_person(strangers))
    else:
        stranger_eer = Figure(value=1)
        reason = trial.stranger_error or "no stranger got a score"
        warnings.append(f"its EER counts as 100%, as it failed on half a gallery: {reason}")
    return TaskResult(
        rank1=rank1,
        stranger_eer=stranger_eer,
        probes=tally.per_person().astype(int).tolist(),
        failed_to_acquire=tally.n_failed,
        probe_ms=round(1000 * trial.probes_s / trial.n_probes, 3),
        template_values=trial.template_values,
        warnings=warnings,
    )


def _figure(value: Any, edges: list[float] | None, by_person: Any) -> Figure:
    return Figure(
        value=float(value),
        ci=None if edges is None else np.round(edges, 6).tolist(),
        by_person=(np.round(by_person, 3) + 0.0).tolist(),  # adding 0 turns -0.0 into 0.0
    )
