"""Fitting what several leads need: a head and a weight for each, and a scale for each set."""

from collections.abc import Sequence

import numpy as np

from ecgbio import Array, Labels
from ecgbio_plugins.embedding.heads import Head
from ecgbio_plugins.embedding.model import LeadModel, Model
from ecgbio_plugins.embedding.training.batches import network_inputs, outputs_of
from ecgbio_plugins.embedding.training.thresholds import (
    USUAL_RATE,
    Impostors,
    impostor_scores,
    most_typical,
    thresholds,
)
from ecgbio_plugins.embedding.training.views import TO_TWELVE_LEADS, Group
from ecgbio_plugins.embedding.training.visits import visit_changes
from ecgbio_plugins.embedding.training.whitening import fit_head

_FEWEST_HELD_OUT = 100
_STRANGERS = 128  # enough to set one subject's own threshold at 1%
_MATCHED_RATES = (0.002, 0.05)  # at which strangers get lead I's scores on any set of leads
_FEWEST_CHANGES = 30


def fit_lead_model(
    model: Model, group: Group, held_out: Array, healthy: Sequence[tuple[Array, Labels]]
) -> LeadModel | None:
    """Fit on twelve-lead recordings, or return None if too few of their people are held out.

    Args:
        model: The trained model. Lead I keeps its head and its thresholds.
        group: The recordings.
        held_out: Which people the networks have not seen, a mask.
        healthy: The ensemble's outputs for each calibration set, with their labels.
    """
    labels, views = group.labels, group.views
    trained = ~held_out[labels.people]
    firsts = np.unique(labels.people, return_index=True)[1]
    unseen = firsts[~trained[firsts]]
    if len(unseen) < _FEWEST_HELD_OUT or USUAL_RATE not in model.thresholds:
        return None
    assert isinstance(model.head, Head)
    inputs = (network_inputs(mix @ views.whole[:], views.whole_rr_s[:]) for mix in TO_TWELVE_LEADS)
    joined = [outputs_of(model.ensemble, rows) for rows in inputs]
    spread = model.head.spread
    plain, *heads = (fit_head(own[trained], labels[trained], spread, False) for own in joined)
    shapes = [head.shapes(own) for head, own in zip([model.head, *heads], joined, strict=True)]
    weights = _weights([visit_changes(own[trained], labels[trained])[1] for own in shapes])

    # Strangers are chosen on all leads at once, as those alike in lead I would flatter the rest.
    by_person = np.stack(shapes, axis=1)
    typical = most_typical(by_person[unseen].reshape(len(unseen), -1))
    chosen = unseen[typical[: max(len(typical) // 2, _FEWEST_HELD_OUT)]]

    # Healthy people on another device are closer to each other than these patients are, and only
    # lead I can show by how much. Its own head has learned from such people, so its factor is too
    # mild for the other leads. A head that is fitted as theirs gives one that is too harsh, as
    # several leads are not recorded from fingers. They get the geometric mean of the two.
    closeness = np.full(len(shapes), _closeness(shapes[0][chosen], model.thresholds[USUAL_RATE]))
    groups = [
        Impostors(impostor_scores(plain.shapes(outputs), own), len(np.unique(own.people)))
        for outputs, own in healthy
    ]
    if threshold := thresholds(groups).get(USUAL_RATE):
        harsh = _closeness(plain.shapes(joined[0][chosen]), threshold)
        closeness[1:] = np.sqrt(closeness[0] * harsh)
    scales = scales_of_lead_sets(by_person[chosen], weights, closeness)
    return LeadModel(heads, weights, scales, by_person[chosen[:_STRANGERS]])


def _distances(shapes: Array) -> Array:
    return np.asarray(1 - (shapes @ shapes.T)[np.triu_indices(len(shapes), 1)])


def _closeness(shapes: Array, threshold: float) -> float:
    """Return the factor on these people's distances that makes them need `threshold`, at most 1."""
    return min((1 - threshold) / float(np.quantile(_distances(shapes), USUAL_RATE)), 1.0)


def _weights(changes_by_lead: list[Array]) -> Array:
    """Let a lead count less, the more it changes between visits."""
    weights = np.ones(len(changes_by_lead), np.float32)
    if len(changes_by_lead[0]) >= _FEWEST_CHANGES:
        weights /= [np.mean((changes**2).sum(axis=1)) + 1e-12 for changes in changes_by_lead]
    return np.asarray(weights / weights[0])


def scales_of_lead_sets(strangers: Array, weights: Array, closeness: Array) -> Array:
    """Return `LeadModel.scales`.

    Args:
        strangers: Shapes, (n_people, n_leads, 62).
        weights: How much each lead counts.
        closeness: The factor on the strangers' distances in each lead.
    """
    distances = np.array([_distances(own) for own in strangers.transpose(1, 0, 2)])
    distances *= closeness[:, None]
    n_leads = len(weights)
    shared = ((np.arange(1, 2**n_leads)[:, None] >> np.arange(n_leads)) & 1) * weights
    shares = (shared / shared.sum(axis=1, keepdims=True)).astype(np.float32)
    reached = np.array([np.quantile(own @ distances, _MATCHED_RATES) for own in shares])
    rare, usual = np.log(np.maximum(reached, 1e-6)).T
    # The first set is lead I alone. Each other is mapped to it by a line between the logarithms.
    powers = (usual[0] - rare[0] + 1e-6) / (usual - rare + 1e-6)
    gains = np.exp(rare[0] - powers * rare)
    return np.vstack([[1.0, 1.0], np.column_stack([gains, powers])])
