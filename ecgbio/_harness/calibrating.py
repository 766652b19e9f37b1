"""Thresholds for a trained pipeline, from people who were held out of its training."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby

import numpy as np

from ecgbio._evaluation.metrics import rarest_rate, resolves, threshold_for
from ecgbio._pipeline.enrolment import Enrolment, Template
from ecgbio._pipeline.fitting import fitted
from ecgbio._pipeline.spec import Spec, fits_rows
from ecgbio._pipeline.training_set import Example, pass_through
from ecgbio._plugins.seen import Seen
from ecgbio._plugins.stages import Extractor, overrides
from ecgbio._plugins.steps import Step
from ecgbio._plugins.weights import Weights
from ecgbio._system.progress import Progress
from ecgbio._types.errors import log
from ecgbio._types.features import Array

_HELD_OUT_SHARE = 0.2
_FEWEST_HELD_OUT = 4  # of one data set
_MOST_HELD_OUT = 1000
_RATES = (0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001, 5e-4, 2e-4, 1e-4, 1e-5, 1e-6)
_USUAL_RATE = 0.01


def can_calibrate(spec: Spec) -> bool:
    """Tell whether thresholds are wanted, and would hold whoever is enrolled."""
    root = spec.root
    if root.extract and overrides(root.extract.stage, Extractor, "calibration"):
        alone = not root.project and root.classify is not None and not root.classify.untrained
        if alone and root.extract.untrained:
            return False  # it holds people out itself
    # Training freezes every step that feeds a trained one, so only later steps can still learn.
    own = [*root.row_steps(), *filter(None, [root.classify])]
    last = max((place for place, step in enumerate(own) if step.untrained), default=None)
    if last is None or (last == 0 and root.extract):
        return not root.learns_from_enrolment()
    still_fitted = [step for step in own[last:] if step.kind != "classifier" and fits_rows(step)]
    return not still_fitted and not getattr(own[-1].stage, "learns", True)


def hold_out(examples: Sequence[Example], seed: int) -> tuple[list[Example], list[Example]]:
    """Split recordings by person into those to train on, and a fifth of each set to hold out."""
    rng = np.random.default_rng(seed)
    held: set[int] = set()
    for data in dict.fromkeys(example.data for example in examples):
        people = list(dict.fromkeys(e.person for e in examples if e.data == data))
        size = min(max(round(_HELD_OUT_SHARE * len(people)), _FEWEST_HELD_OUT), _MOST_HELD_OUT)
        if len(people) > 2 * size:
            held |= {people[place] for place in rng.permutation(len(people))[:size]}
    return [e for e in examples if e.person not in held], [e for e in examples if e.person in held]


def calibrated(spec: Spec, held: Sequence[Example], jobs: int, progress: Progress) -> Spec:
    """Give a trained spec the thresholds of whichever data set has the most alike strangers."""
    assert spec.training is not None
    passed = pass_through(held, spec.chains(), spec.leads, jobs, partial(progress, "Calibrating"))
    usable = [(e, found) for e, found in zip(held, passed, strict=True) if not found.problem]
    table: dict[float, float] = {}
    rarest_of_all = 1.0
    for _, group in groupby(usable, lambda pair: pair[0].data):
        people, templates = zip(
            *((str(e.person), tuple(p.features)) for e, p in group), strict=True
        )
        rarest = rarest_rate(len(set(people)), len(set(people)) - 1)
        rarest_of_all = min(rarest_of_all, rarest)
        for scores in _impostor_scores(spec, templates, people) if len(set(people)) > 1 else ():
            for rate in _RATES:
                if rate >= rarest:
                    threshold = threshold_for(scores, rate)
                elif rate >= _USUAL_RATE or resolves(len(scores), rate):
                    # The best guess at a rate that was not measured. A gallery warns of it.
                    threshold = float(np.nextafter(scores.max(), np.inf))
                else:
                    continue
                table[rate] = max(table.get(rate, -np.inf), threshold)
    people_held = {example.person for example, _ in usable}
    if table and rarest_of_all > _USUAL_RATE:
        log.warning(
            "the thresholds rest on only %d held-out people, too few to assure a false match rate "
            "of 1%%; train on 100 or more people, or give the gallery a background",
            len(people_held),
        )
    # A set that is too small for a rare rate must not leave that rate's threshold the lower one.
    thresholds = [(r, max(table[usual] for usual in table if usual >= r)) for r in sorted(table)]

    # Held-out people shaped the thresholds, so they count as seen.
    also = Seen.of([], people_held, [lead for _, found in usable for lead in found.landmarks])
    spec = spec.with_steps(partial(_having_seen, also))
    assert spec.training is not None
    training = replace(
        spec.training,
        people=spec.training.people + len(people_held),
        held_out=len(people_held),
        thresholds=tuple(thresholds),
        calibrated_for=spec.layout(),
    )
    return replace(spec, training=training)


def _impostor_scores(
    spec: Spec, templates: Sequence[Template], people: Sequence[str]
) -> list[Array]:
    """Score everybody against the others, enrolled with one recording and then with all of them.

    Either can be the harder case: more recordings give a stranger more to resemble.
    """
    firsts = dict(zip(reversed(people), reversed(templates), strict=True))
    found = []
    for enrolment in (
        Enrolment.of(list(firsts.values()), list(firsts)),
        Enrolment.of(templates, people),
    ):
        root, enrolled = fitted(spec, enrolment, None), np.array(enrolment.subjects)
        pairs = zip(templates, people, strict=True)
        found.append(np.concatenate([root.score(t).total[enrolled != who] for t, who in pairs]))
    return found


def _having_seen(also: Seen, step: Step) -> Step:
    weights = step.trained
    if weights is None or weights.path is not None:  # only the weights of this training
        return step
    seen = Seen(
        weights.seen.data,
        np.union1d(weights.seen.people, also.people),
        np.vstack([weights.seen.fingerprints, also.fingerprints]),
    )
    return replace(step, trained=Weights.of(weights.state(), weights.about, seen))
