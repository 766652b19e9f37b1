"""The course of a training: who is held out, the networks, their head and the thresholds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ecgbio import Array, EcgbioError, Labels, TrainingRecordings
from ecgbio_plugins.embedding.model import Model
from ecgbio_plugins.embedding.network import Ensemble
from ecgbio_plugins.embedding.training.augment import another_day
from ecgbio_plugins.embedding.training.batches import network_inputs, outputs_of
from ecgbio_plugins.embedding.training.lead_model import fit_lead_model
from ecgbio_plugins.embedding.training.members import train_ensemble
from ecgbio_plugins.embedding.training.pairs import Pairs
from ecgbio_plugins.embedding.training.thresholds import (
    Impostors,
    impostor_scores,
    most_typical,
    thresholds,
)
from ecgbio_plugins.embedding.training.views import Group, grouped
from ecgbio_plugins.embedding.training.visits import real_changes, with_several_visits
from ecgbio_plugins.embedding.training.whitening import fit_head

_MIN_PEOPLE = 10
_PEOPLE_PER_BATCH = 192
_HELD_OUT_SHARE, _MOST_HELD_OUT = 0.2, 500  # of each data set
_MOST_FITTED = 14_000  # recordings
_FOLDS, _SHUFFLES = 5, 5
_STRANGERS = 1100  # enough to set one subject's own threshold at 0.1%
_USUAL_SPREAD, _SPREAD_RANGE = 0.3, (0.1, 0.6)
# Programs have a threshold of 0.87 written in. Model 1 accepts 1 to 3% of healthy strangers there.
_ANCHOR_RATE, _ANCHOR_SCORE = 0.03, 0.87


@dataclass(frozen=True)
class Roles:
    """What each person is used for. Each is a mask over the people.

    Attributes:
        held_out: Those who only set thresholds.
        calibrating: Those of the calibration sets. Their changes between visits are lent to others,
            and they shape the head, so their scores come from heads fitted without them.
    """

    held_out: Array
    calibrating: Array

    @property
    def taught(self) -> Array:
        """Those whom the networks learn to tell apart."""
        return np.asarray(~self.held_out & ~self.calibrating)


def train_model(
    training: TrainingRecordings, steps: int, calibration_sets: int, seed: int, folder: Path
) -> Model:
    """Train a model, with work files in `folder`. `NewEmbedding` explains the other parameters."""
    groups = grouped(training, folder)
    rng = np.random.default_rng(seed)
    roles = _roles(training.labels, calibration_sets, rng)
    people = {int(p) for g in groups for p in g.labels.people if not roles.calibrating[p]}
    if len(people) < _MIN_PEOPLE:
        raise EcgbioError(
            f"it needs at least {_MIN_PEOPLE} usable people outside the calibration sets, and has "
            f"{len(people)}; add data before the sets that calibrate, which come last"
        )
    pairs = Pairs(groups, roles.taught, _PEOPLE_PER_BATCH)
    # The networks learn from everybody. All else is fitted on a sample, if there are very many.
    share = _MOST_FITTED / len(training)
    fitted = roles.held_out | roles.calibrating
    fitted |= np.random.default_rng(seed).random(len(fitted)) < share
    groups = [group.of_people(fitted) for group in groups if fitted[group.labels.people].any()]
    real = real_changes(groups, ~roles.held_out, rng)
    ensemble = train_ensemble(
        lambda change: another_day(*pairs.draw(rng), real, change, rng),
        rng,
        steps,
        seed,
        training,
        folder,
    )
    return _finished(ensemble, groups, roles, training.labels, seed)


def _roles(labels: Labels, calibration_sets: int, rng: np.random.Generator) -> Roles:
    n_people, first_calibrating = labels.people.max() + 1, labels.sets.max() + 1 - calibration_sets
    held_out, calibrating, repeats = np.zeros((3, n_people), bool)
    calibrating[labels.people[labels.sets >= first_calibrating]] = True
    repeats[labels.people[with_several_visits(labels)]] = True
    for number in range(first_calibrating):
        people = rng.permutation(np.unique(labels.people[labels.sets == number]))
        # People with several visits teach the most, so they are the last to be held out.
        people = people[np.argsort(repeats[people], kind="stable")]
        held_out[people[: min(round(_HELD_OUT_SHARE * len(people)), _MOST_HELD_OUT)]] = True
    held_groups = labels.groups[held_out[labels.people]]
    held_out[labels.people[np.isin(labels.groups, held_groups)]] = True
    return Roles(held_out & ~calibrating, calibrating)


def _finished(
    ensemble: Ensemble, groups: Sequence[Group], roles: Roles, everybody: Labels, seed: int
) -> Model:
    """Give trained networks their head, thresholds and leads."""
    inputs = [network_inputs(g.views.whole[:, 0], g.views.whole_rr_s[:]) for g in groups]
    joined = outputs_of(ensemble, np.vstack(inputs))
    labels = everybody[np.concatenate([group.labels.recordings for group in groups])]

    spread = _USUAL_SPREAD
    model = _calibrated(ensemble, joined, labels, roles, spread, seed)
    if min(table := model.thresholds, default=1) <= _ANCHOR_RATE:
        reached = np.interp(np.log(_ANCHOR_RATE), np.log(list(table)), list(table.values()))
        spread *= (1 - _ANCHOR_SCORE) / (1 - float(reached))
        spread = float(np.clip(spread, *_SPREAD_RANGE))
        model = _calibrated(ensemble, joined, labels, roles, spread, seed)
    if not groups[-1].has_all_leads:
        return model
    sets = [labels.sets == n for n in np.unique(labels.sets[roles.calibrating[labels.people]])]
    healthy = [(joined[own], labels[own]) for own in sets]
    return replace(model, leads=fit_lead_model(model, groups[-1], roles.held_out, healthy))


def _calibrated(
    ensemble: Ensemble, joined: Array, labels: Labels, roles: Roles, spread: float, seed: int
) -> Model:
    """Return the model with a head of this spread, its thresholds, and the strangers to ship."""
    fitting = ~roles.held_out[labels.people]
    head = fit_head(joined[fitting], labels[fitting], spread)

    firsts = np.unique(labels.people, return_index=True)[1]
    held = firsts[~fitting[firsts]]
    held = held[most_typical(head.shapes(joined[held]))] if len(held) else held
    typical = held[: (len(held) + 1) // 2]
    groups = []
    if len(typical):
        scores = impostor_scores(head.shapes(joined[typical]), labels[typical])
        groups.append(Impostors(scores, len(typical)))
    calibrating = roles.calibrating[labels.people]
    for number in np.unique(labels.sets[calibrating]):
        unrelated = np.unique(labels.groups[labels.sets == number])
        scores = _scores_by_folds(joined[fitting], labels[fitting], unrelated, spread, seed)
        groups.append(Impostors(scores, len(unrelated)))

    strangers = np.concatenate([np.flatnonzero(calibrating), held])[:_STRANGERS]
    rarest = min((rate for group in groups for rate in group.levels()), default=1.0)
    shapes = head.shapes(joined[strangers])
    return Model(ensemble, head, thresholds(groups), shapes, rarest_measured=rarest)


def _scores_by_folds(
    joined: Array, labels: Labels, groups: Array, spread: float, seed: int
) -> Array:
    """Return impostor scores among some `Labels.groups`, from heads that saw neither side."""
    rng, scores = np.random.default_rng(seed), []
    for _ in range(_SHUFFLES):
        for fold in filter(len, np.array_split(rng.permutation(groups), _FOLDS)):
            unseen = np.isin(labels.groups, fold)
            head = fit_head(joined[~unseen], labels[~unseen], spread)
            scores.append(impostor_scores(head.shapes(joined[unseen]), labels[unseen]))
    return np.concatenate(scores)
