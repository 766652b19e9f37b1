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
from ecgbio_plugins.embedding.training.visits import first_places, visit_changes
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
    firsts = first_places(labels.people)
    unseen = firsts[~trained[firsts]]
    if len(unseen) < _FEWEST_HELD_OUT or USUAL_RATE not in model.thresholds:
        return None
    assert isinstance(model.head, Head)

    # These lists have an entry for each of the twelve leads.
    outputs = [
        outputs_of(model.ensemble, network_inputs(mix @ views.whole[:], views.whole_rr_s[:]))
        for mix in TO_TWELVE_LEADS
    ]
    plain_heads = [
        fit_head(in_lead[trained], labels[trained], model.head.spread, for_one_lead=False)
        for in_lead in outputs
    ]
    heads = [model.head, *plain_heads[1:]]
    shapes = [head.shapes(in_lead) for head, in_lead in zip(heads, outputs, strict=True)]
    changes = [visit_changes(in_lead[trained], labels[trained]).changes for in_lead in shapes]
    weights = _weights(changes)

    # Strangers are chosen on all leads at once, as those alike in lead I would flatter the rest.
    by_person = np.stack(shapes, axis=1)
    typical = most_typical(by_person[unseen].reshape(len(unseen), -1))
    chosen = unseen[typical[: max(len(typical) // 2, _FEWEST_HELD_OUT)]]

    # Healthy people on another device are closer to each other than these patients are, and only
    # lead I can show by how much. The model's head has learned from such people, so its factor is
    # too mild for the other leads. A plain head, fitted as theirs are, gives one that is too harsh,
    # as several leads are not recorded from fingers. They get the geometric mean of the two.
    mild = _closeness(shapes[0][chosen], model.thresholds[USUAL_RATE])
    closeness = np.full(len(shapes), mild)
    if threshold := _usual_threshold(plain_heads[0], healthy):
        harsh = _closeness(plain_heads[0].shapes(outputs[0][chosen]), threshold)
        closeness[1:] = np.sqrt(closeness[0] * harsh)
    scales = scales_of_lead_sets(by_person[chosen], weights, closeness)
    return LeadModel(plain_heads[1:], weights, scales, by_person[chosen[:_STRANGERS]])


def _usual_threshold(head: Head, healthy: Sequence[tuple[Array, Labels]]) -> float | None:
    """Return the threshold that the calibration sets need with this head, if they resolve it."""
    groups = []
    for outputs, labels in healthy:
        scores = impostor_scores(head.shapes(outputs), labels)
        groups.append(Impostors(scores, n_people=len(np.unique(labels.people))))
    return thresholds(groups).get(USUAL_RATE)


def _distances(shapes: Array) -> Array:
    """Return the cosine distance of each pair of shapes."""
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
        strangers: Their shapes in each lead, of shape (n_people, n_leads, 62).
        weights: How much each lead counts.
        closeness: The factor on the strangers' distances in each lead.
    """
    distances = np.array([_distances(in_lead) for in_lead in strangers.transpose(1, 0, 2)])
    distances *= closeness[:, None]
    n_leads = len(weights)
    set_numbers = np.arange(1, 2**n_leads)
    has_lead = (set_numbers[:, None] >> np.arange(n_leads)) & 1
    set_weights = has_lead * weights
    shares = (set_weights / set_weights.sum(axis=1, keepdims=True)).astype(np.float32)
    reached = np.array([np.quantile(of_set @ distances, _MATCHED_RATES) for of_set in shares])
    rare, usual = np.log(np.maximum(reached, 1e-6)).T
    # The first set is lead I alone. Each other is mapped to it by a line between the logarithms.
    powers = (usual[0] - rare[0] + 1e-6) / (usual - rare + 1e-6)
    gains = np.exp(rare[0] - powers * rare)
    of_no_leads = [1.0, 1.0]  # the row of set number 0, which changes nothing
    return np.vstack([of_no_leads, np.column_stack([gains, powers])])
