"""The embedding on several leads: a gate, an extractor and a classifier."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ecgbio import (
    Array,
    Calibration,
    EcgbioError,
    Extractor,
    Features,
    Preprocessor,
    Pretrained,
    Recording,
    UnusableSignal,
)
from ecgbio_plugins.embedding import frontend
from ecgbio_plugins.embedding.cosine_size import SHAPE_COLUMNS, CosineSize, with_size
from ecgbio_plugins.embedding.history import ByHistory
from ecgbio_plugins.embedding.limb_leads import LIMB_AXES, limb_leads
from ecgbio_plugins.embedding.model import LeadModel, Model, load_model, seen_file, shipped_file
from ecgbio_plugins.readers.channels import TWELVE_LEADS, usual_name
from ecgbio_plugins.signal.gate import Quality, refuse_other_heart_signal
from ecgbio_plugins.signal.quality import assess

log = logging.getLogger("ecgbio")

_LEAD_WIDTH = 64
_LEAD_BITS = 1 << np.arange(len(TWELVE_LEADS))  # a set of leads is numbered by the sum of these
_NO_SHARED_LEAD = -1.0  # below every score of a real comparison


def _named_leads(recording: Recording) -> list[tuple[str, Array]]:
    """Return the standard leads with their usual names, or else the first lead as lead I."""
    names = map(usual_name, recording.leads)
    named = [(name, x) for name, x in zip(names, recording.signals, strict=True) if name]
    if named:
        return named
    refuse_other_heart_signal(recording.leads[0])
    return [("I", recording.signal)]


def _marked(x: Array, fs: float, unit: str | None) -> Recording:
    """Judge, repair and mark one lead as `quality` does, without its warnings about small leads."""
    assessment = assess(x, fs)
    if assessment.refusal:
        raise UnusableSignal(assessment.refusal.message)
    dropped = tuple(assessment.dropped)
    return Recording(assessment.signal, fs, unit=unit, peaks_s=assessment.peaks_s, dropped=dropped)


def _no_usable_lead(reasons: dict[str, str]) -> UnusableSignal:
    """Return the error for a recording, given the reason that each of its leads was refused."""
    name, reason = next(iter(reasons.items()))
    if len(reasons) > 1:
        reason += f" (in lead {name}, and no other lead is usable either)"
    return UnusableSignal(reason)


@dataclass
class QualityAnyLead(Preprocessor):
    """Passes a recording if any of its standard leads passes `quality`, and marks that one's beats.

    The samples are left as they are, for an extractor that judges each lead by itself.
    """

    @cached_property
    def _gate(self) -> Quality:
        return Quality()

    def process(self, recording: Recording) -> Recording:
        if set(map(str.upper, recording.leads)) == {"PCG"}:
            return self._gate.process(recording)  # which refuses a heart sound
        reasons = {}
        for name, x in _named_leads(recording):
            try:
                marked = self._gate.process(recording.replace(signals=x, leads=(name,)))
            except UnusableSignal as error:
                reasons[name] = str(error)
            else:
                return recording.replace(peaks_s=marked.peaks_s, dropped=marked.dropped)
        raise _no_usable_lead(reasons)


def _measure_leads(recording: Recording) -> dict[str, frontend.Measurement]:
    """Measure each usable lead, whether recorded or derived, and return them by name."""
    measurements: dict[str, frontend.Measurement] = {}
    usable_limbs: dict[str, Array] = {}
    reasons: dict[str, str] = {}

    def measure_new(leads: Iterable[tuple[str, Array]]) -> None:
        for name, x in leads:
            if name in measurements:
                continue
            try:
                measurements[name] = frontend.measure(_marked(x, recording.fs, recording.unit))
            except UnusableSignal as error:
                reasons[name] = str(error)
            else:
                if name in LIMB_AXES:
                    usable_limbs[name] = x

    measure_new(_named_leads(recording))
    if len(usable_limbs) >= 2:
        measure_new(limb_leads(usable_limbs).items())
    if not measurements:
        raise _no_usable_lead(reasons)
    return measurements


def _load(weights: Path | None) -> tuple[Model, LeadModel]:
    model = load_model(Path(weights or shipped_file(2)))
    if model.leads is None:
        raise EcgbioError(
            f"{weights} knows only one lead; train it with twelve-lead recordings, such as ptbxl"
        )
    return model, model.leads


@dataclass
class EmbeddingLeads(Extractor, Pretrained):
    """Model 2 on each of the twelve standard leads: 64 numbers a lead, all 0 if it is unusable.

    Leads are known by name, however a file spells it. Any two usable limb leads give the other
    four. If no lead has a standard name, the first is taken for lead I.

    Args:
        weights: A file that `new-embedding` was trained to, to use instead of model 2.
    """

    matches_leads: ClassVar[bool] = True

    weights: Path | None = None

    def __post_init__(self) -> None:
        if self.weights is not None:
            _load(self.weights)

    @cached_property
    def _models(self) -> tuple[Model, LeadModel]:
        return _load(self.weights)

    @property
    def shipped_weights(self) -> Path:
        return self.weights or seen_file(2)

    @property
    def version(self) -> str:
        model, _ = self._models
        return model.digest

    @property
    def trained_on(self) -> Sequence[str]:
        model, _ = self._models
        return model.trained_on

    @property
    def calibration(self) -> Calibration:
        model, leads = self._models
        # Each stranger has every lead, so that any enrolled person shares one with them.
        strangers = np.zeros((len(leads.strangers), len(TWELVE_LEADS), _LEAD_WIDTH), np.float32)
        strangers[:, :, SHAPE_COLUMNS] = leads.strangers
        rows = strangers.reshape(len(strangers), -1)
        return Calibration("cosine-leads", dict(model.thresholds), rows, model.rarest_measured)

    def extract(self, recording: Recording) -> Features:
        model, leads = self._models
        measurements = _measure_leads(recording)
        beats = np.vstack([measurement.beat for measurement in measurements.values()])
        heads = [model.head, *leads.heads]
        row = np.zeros((len(TWELVE_LEADS), _LEAD_WIDTH), np.float32)
        for name, outputs in zip(measurements, model.ensemble.joined(beats), strict=True):
            place = TWELVE_LEADS.index(name)
            shape = heads[place].shapes(outputs[None])
            row[place] = with_size(shape, measurements[name].log_millivolts)
        return Features(row.reshape(1, -1), [[0, recording.seconds]])


def _by_lead(values: Array) -> Array:
    """Return rows of `embedding-leads` with the shape (n_rows, 12, 64)."""
    if values.shape[1] != len(TWELVE_LEADS) * _LEAD_WIDTH:
        raise EcgbioError("cosine-leads needs the rows of embedding-leads, without a projection")
    return values.reshape(len(values), len(TWELVE_LEADS), _LEAD_WIDTH)


def _listed(present: ArrayLike) -> str:
    return ", ".join(TWELVE_LEADS[place] for place in np.flatnonzero(present))


@dataclass
class CosineLeads(ByHistory):
    """`cosine-size` on each lead that a probe and a subject share, combined into one score.

    Whichever leads are shared, strangers reach a score about as often as on lead I alone, so one
    threshold serves them all. A subject who shares no lead with the probe scores -1.

    Args:
        weights: The same file as the extractor's `weights`, if it has one.
        history: Whether a subject's nearest recording counts too, and not only their mean.

    Attributes:
        classifiers_: A fitted `cosine-size` for each lead that anybody has, by its place.
        present_: Which leads each subject has, shape (n_subjects, 12).
    """

    weights: Path | None = None
    history: bool = False

    @cached_property
    def _leads(self) -> LeadModel:
        _, leads = _load(self.weights)
        return leads

    def _fit_means(self, values: Array, labels: Array) -> None:
        rows = _by_lead(values)
        self._has_warned = False
        self.present_ = np.zeros((labels.max() + 1, len(TWELVE_LEADS)), bool)
        np.logical_or.at(self.present_, labels, rows.any(axis=2))
        self.classifiers_ = {}
        for lead in np.flatnonzero(self.present_.any(axis=0)).tolist():
            self.classifiers_[lead] = CosineSize()
            self.classifiers_[lead].fit(np.ascontiguousarray(rows[:, lead]), labels)

    def _score_means(self, values: Array) -> Array:
        rows = _by_lead(values)
        lead_sets = rows.any(axis=2) @ _LEAD_BITS
        scores = np.empty((len(rows), len(self.present_)), np.float32)
        for lead_set in np.unique(lead_sets):
            scores[lead_sets == lead_set] = self._score_alike(rows[lead_sets == lead_set])
        return scores

    def _score_alike(self, rows: Array) -> Array:
        """Score rows that all have the same leads."""
        probed = rows[0].any(axis=1)
        shared = self.present_ & probed
        if not shared.any():
            raise UnusableSignal(
                f"no lead is shared: the probe has {_listed(probed)}, and the enrolment has "
                f"{_listed(self.present_.any(axis=0))}; record one of the enrolled leads"
            )
        comparable = shared.any(axis=1)
        self._warn_of_incomparable(comparable, probed)
        distances = self._mean_distances(rows, shared)
        gains, powers = np.ascontiguousarray(self._leads.scales[shared @ _LEAD_BITS].T)
        scaled = gains * distances**powers
        # Very distant people keep their order, and stay above those who share no lead.
        scores = 1 - scaled
        scores /= np.maximum(scaled, 1, out=scaled)
        scores[:, ~comparable] = _NO_SHARED_LEAD
        return scores

    def _warn_of_incomparable(self, comparable: Array, probed: Array) -> None:
        """Warn, once for each fit, if some people share no lead with a probe."""
        # The labels after the subjects' are those of single rows. A fit that an earlier release
        # stored has none of them, and lacks this attribute.
        n_subjects = getattr(self, "_n_subjects", len(comparable))
        n_incomparable = np.count_nonzero(~comparable[:n_subjects])
        if n_incomparable and not self._has_warned:
            self._has_warned = True
            log.warning(
                "%d of the enrolled people share no lead with the probe, which has %s, so they "
                "cannot match it; enrol them with one of its leads",
                n_incomparable,
                _listed(probed),
            )

    def _mean_distances(self, rows: Array, shared: Array) -> Array:
        """Return each row's distance to each label: a weighted mean over their `shared` leads."""
        weights = shared * self._leads.weights
        distances = np.zeros((len(rows), len(weights)), np.float32)
        for lead in np.flatnonzero(shared.any(axis=0)).tolist():
            scores = self.classifiers_[lead].score(rows[:, lead])
            in_lead = np.subtract(1, scores, out=scores)
            in_lead *= np.ascontiguousarray(weights[:, lead])
            distances += in_lead
        np.maximum(distances, 0, out=distances)
        distances /= np.maximum(weights.sum(axis=1), 1e-30)
        return distances
