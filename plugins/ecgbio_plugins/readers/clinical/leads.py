"""Choosing among a clinical file's leads, which may differ in rate, start and length."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ecgbio import Array, EcgbioError, Recording
from ecgbio_plugins.readers.assembly import assemble, check_length, required_rate, unit_factor
from ecgbio_plugins.readers.channels import choose_leads, is_ecg, is_other_signal, usual_name


@dataclass
class Lead:
    """A stretch of one channel. `fs` is 0 if the file states no rate."""

    name: str
    samples: Array
    fs: float
    unit: str | None
    start_s: float = 0.0

    @property
    def seconds(self) -> float:
        return len(self.samples) / (self.fs or 1)


def from_leads(
    stretches: Sequence[Lead], fs: float | None, lead: str | None, is_all_ecg: bool
) -> Recording:
    """Join the stretches of each lead. Unasked, choose among the longest ECG leads.

    Args:
        stretches: Everything that the file holds.
        fs: The user's rate.
        lead: The user's --lead.
        is_all_ecg: Whether the format is for ECGs only, so that any name is a lead's.
    """
    by_name: dict[str, list[Lead]] = {}
    for stretch in stretches:
        by_name.setdefault(usual_name(stretch.name) or stretch.name, []).append(stretch)
    leads = [replace(_joined(own), name=name) for name, own in by_name.items()]
    names = [found.name for found in leads]
    if lead is None:
        if is_all_ecg or not any(map(is_ecg, names)):
            names = [n if is_ecg(n) or is_other_signal(n) else f"ECG {n}" for n in names]
        ecg = [i for i, name in enumerate(names) if is_ecg(name) and not is_other_signal(name)]
        if ecg:
            longest_s = max(leads[i].seconds for i in ecg)
            ecg = [i for i in ecg if leads[i].seconds > longest_s / 2] or ecg
            leads, names = [leads[i] for i in ecg], [names[i] for i in ecg]
    chosen = [leads[i] for i in choose_leads(names, lead, len(leads[0].samples), ordered=True)]
    first = chosen[0]
    chosen = [c for c in chosen if (c.fs, c.start_s) == (first.fs, first.start_s)]
    return assemble(
        [c.samples for c in chosen],
        required_rate(first.fs, fs),
        [c.name for c in chosen],
        [c.unit for c in chosen],
    )


def _joined(stretches: list[Lead]) -> Lead:
    """Put stretches at their times, with missing samples between. Longer ones win an overlap."""
    longest, *others = sorted(stretches, key=lambda stretch: -stretch.seconds)
    kept = [longest]
    for other in others:
        overlap_s = max(
            min(k.start_s + k.seconds, other.start_s + other.seconds)
            - max(k.start_s, other.start_s)
            for k in kept
        )
        if other.fs == longest.fs and overlap_s * other.fs < 1.5:
            kept.append(other)
        elif other.seconds > longest.seconds / 2:  # a short one is a beat, or a printed excerpt
            logging.getLogger("ecgbio").warning(
                "the file holds lead %s more than once; reading the longest", longest.name
            )
    if len(kept) == 1:
        return longest
    start_s = min(k.start_s for k in kept)
    places = [round((k.start_s - start_s) * k.fs) for k in kept]
    length = max(at + len(k.samples) for at, k in zip(places, kept, strict=True))
    if length > 100 * sum(len(k.samples) for k in kept):
        raise EcgbioError(f"the parts of lead {longest.name} lie far apart; export one of them")
    check_length(length)
    samples = np.full(length, np.nan)
    for at, k in zip(places, kept, strict=True):
        samples[at : at + len(k.samples)] = k.samples * unit_factor(k.unit, longest.unit)
    return replace(longest, samples=samples, start_s=start_s)
