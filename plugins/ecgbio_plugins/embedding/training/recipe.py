"""The course of a training: who is held out, the networks, their head and the thresholds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ecgbio import Array, EcgbioError, Labels, TrainingRecordings
from ecgbio_plugins.embedding.model import Model
from ecgbio_plugins.embedding.network import Ensemble
from ecgbio_plugins.embedding.training.augment import Change, another_day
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
from ecgbio_plugins.embedding.training.visits import first_places, real_changes, with_several_visits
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
    _require_enough_people(groups, roles)
    # The networks learn from everybody. All else is fitted on a sample, if there are very many.
    pairs = Pairs(groups, roles.taught, _PEOPLE_PER_BATCH)
    sample = _sample(groups, roles, _MOST_FITTED / len(training), seed)
    real = real_changes(sample, ~roles.held_out, rng)

    def next_batch(change: Change) -> Array:
        beats, rr_s, between_visits = pairs.draw(rng)
        return another_day(beats, rr_s, between_visits, real, change, rng)

    ensemble = train_ensemble(next_batch, rng, steps, seed, training, folder)
    return _finished(ensemble, sample, roles, training.labels, seed)


def _require_enough_people(groups: Sequence[Group], roles: Roles) -> None:
    usable = np.zeros_like(roles.calibrating)
    for group in groups:
        usable[group.labels.people] = True
    n_people = np.count_nonzero(usable & ~roles.calibrating)
    if n_people < _MIN_PEOPLE:
        raise EcgbioError(
            f"it needs at least {_MIN_PEOPLE} usable people outside the calibration sets, and has "
            f"{n_people}; add data before the sets that calibrate, which come last"
        )


def _sample(groups: Sequence[Group], roles: Roles, share: float, seed: int) -> list[Group]:
    """Keep this share of the taught people, and everybody who is held out or calibrates."""
    kept = roles.held_out | roles.calibrating
    kept |= np.random.default_rng(seed).random(len(kept)) < share
    return [group.of_people(kept) for group in groups if kept[group.labels.people].any()]


def _roles(labels: Labels, calibration_sets: int, rng: np.random.Generator) -> Roles:
    """Let the last data sets calibrate, and hold out some people of each other set."""
    n_people, n_sets = labels.people.max() + 1, labels.sets.max() + 1
    first_calibrating = n_sets - calibration_sets
    held_out, calibrating, repeats = np.zeros((3, n_people), bool)
    calibrating[labels.people[labels.sets >= first_calibrating]] = True
    repeats[labels.people[with_several_visits(labels)]] = True
    for number in range(first_calibrating):
        people = rng.permutation(np.unique(labels.people[labels.sets == number]))
        # People with several visits teach the most, so they are the last to be held out.
        people = people[np.argsort(repeats[people], kind="stable")]
        n_held_out = min(round(_HELD_OUT_SHARE * len(people)), _MOST_HELD_OUT)
        held_out[people[:n_held_out]] = True
    # Whoever shares one of `Labels.groups` with a held-out person is held out too.
    held_groups = labels.groups[held_out[labels.people]]
    held_out[labels.people[np.isin(labels.groups, held_groups)]] = True
    return Roles(held_out & ~calibrating, calibrating)


def _finished(
    ensemble: Ensemble, groups: Sequence[Group], roles: Roles, everybody: Labels, seed: int
) -> Model:
    """Give trained networks their head, thresholds and leads."""
    first_leads = [
        network_inputs(group.views.whole[:, 0], group.views.whole_rr_s[:]) for group in groups
    ]
    joined = outputs_of(ensemble, np.vstack(first_leads))
    labels = everybody[np.concatenate([group.labels.recordings for group in groups])]

    model = _calibrated(ensemble, joined, labels, roles, _USUAL_SPREAD, seed)
    if any(rate <= _ANCHOR_RATE for rate in model.thresholds):
        spread = _anchored_spread(model.thresholds)
        model = _calibrated(ensemble, joined, labels, roles, spread, seed)
    if not groups[-1].has_all_leads:
        return model
    healthy = []
    for number in np.unique(labels.sets[roles.calibrating[labels.people]]):
        in_set = labels.sets == number
        healthy.append((joined[in_set], labels[in_set]))
    return replace(model, leads=fit_lead_model(model, groups[-1], roles.held_out, healthy))


def _anchored_spread(table: Mapping[float, float]) -> float:
    """Return the spread that gives the anchor's rate its score, from the usual spread's table."""
    rates, scores = list(table), list(table.values())
    reached = float(np.interp(np.log(_ANCHOR_RATE), np.log(rates), scores))
    factor = (1 - _ANCHOR_SCORE) / (1 - reached)  # distances grow in proportion to the spread
    return float(np.clip(_USUAL_SPREAD * factor, *_SPREAD_RANGE))


def _calibrated(
    ensemble: Ensemble, joined: Array, labels: Labels, roles: Roles, spread: float, seed: int
) -> Model:
    """Return the model with a head of this spread, its thresholds, and the strangers to ship."""
    fitting = ~roles.held_out[labels.people]
    head = fit_head(joined[fitting], labels[fitting], spread)

    # Each held-out person gives one recording, and the more typical half of them set thresholds.
    firsts = first_places(labels.people)
    held = firsts[~fitting[firsts]]
    impostors = []
    if len(held):
        held = held[most_typical(head.shapes(joined[held]))]
        typical = held[: (len(held) + 1) // 2]
        scores = impostor_scores(head.shapes(joined[typical]), labels[typical])
        impostors.append(Impostors(scores, len(typical)))
    calibrating = roles.calibrating[labels.people]
    for number in np.unique(labels.sets[calibrating]):
        unrelated = np.unique(labels.groups[labels.sets == number])
        scores = _scores_by_folds(joined[fitting], labels[fitting], unrelated, spread, seed)
        impostors.append(Impostors(scores, len(unrelated)))

    strangers = np.concatenate([np.flatnonzero(calibrating), held])[:_STRANGERS]
    rarest = min((rate for group in impostors for rate in group.levels()), default=1.0)
    shapes = head.shapes(joined[strangers])
    return Model(ensemble, head, thresholds(impostors), shapes, rarest_measured=rarest)


def _scores_by_folds(
    joined: Array, labels: Labels, groups: Array, spread: float, seed: int
) -> Array:
    """Return impostor scores among some `Labels.groups`, from heads that saw neither side."""
    rng = np.random.default_rng(seed)
    scores = []
    for _ in range(_SHUFFLES):
        for fold in filter(len, np.array_split(rng.permutation(groups), _FOLDS)):
            unseen = np.isin(labels.groups, fold)
            head = fit_head(joined[~unseen], labels[~unseen], spread)
            scores.append(impostor_scores(head.shapes(joined[unseen]), labels[unseen]))
    return np.concatenate(scores)
