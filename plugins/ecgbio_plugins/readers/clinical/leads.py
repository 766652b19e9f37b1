"""Choosing among a clinical file's leads, which may differ in rate, start and length."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ecgbio import Array, EcgbioError, Recording
from ecgbio_plugins.readers.assembly import assemble, check_length, required_rate, unit_factor
from ecgbio_plugins.readers.channels import choose_leads, is_ecg, is_other_signal, usual_name

_ROUNDING_SAMPLES = 1.5  # two stretches that overlap by less only follow each other
_MAX_SPREAD = 100  # how many times longer a lead may get by the gaps between its stretches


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

    @property
    def end_s(self) -> float:
        return self.start_s + self.seconds


def from_leads(
    stretches: Sequence[Lead], fs: float | None, lead: str | None, *, is_all_ecg: bool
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
    channels = [replace(_joined(parts), name=name) for name, parts in by_name.items()]
    names = list(by_name)
    if lead is None:
        if is_all_ecg or not any(map(is_ecg, names)):
            names = [_as_ecg_name(name) for name in names]
        if places := _longest_ecgs(channels, names):
            channels = [channels[i] for i in places]
            names = [names[i] for i in places]
    places = choose_leads(names, lead, len(channels[0].samples), ordered=True)
    main = channels[places[0]]
    chosen = [channels[i] for i in places if _is_in_step(channels[i], main)]
    return assemble(
        [channel.samples for channel in chosen],
        required_rate(main.fs, fs),
        [channel.name for channel in chosen],
        [channel.unit for channel in chosen],
    )


def _as_ecg_name(name: str) -> str:
    """Make a name say ECG, unless it already says what the channel is."""
    return name if is_ecg(name) or is_other_signal(name) else f"ECG {name}"


def _longest_ecgs(channels: Sequence[Lead], names: Sequence[str]) -> list[int]:
    """Return the places of the ECG leads that are over half as long as the longest of them."""
    ecgs = [i for i, name in enumerate(names) if is_ecg(name) and not is_other_signal(name)]
    longest_s = max((channels[i].seconds for i in ecgs), default=0)
    return [i for i in ecgs if channels[i].seconds > longest_s / 2] or ecgs


def _is_in_step(channel: Lead, main: Lead) -> bool:
    return (channel.fs, channel.start_s) == (main.fs, main.start_s)


def _joined(stretches: list[Lead]) -> Lead:
    """Put stretches at their times, with missing samples between. Longer ones win an overlap."""
    kept = _without_overlaps(stretches)
    longest = kept[0]
    if len(kept) == 1:
        return longest
    start_s = min(stretch.start_s for stretch in kept)
    starts = [round((stretch.start_s - start_s) * stretch.fs) for stretch in kept]
    length = max(start + len(stretch.samples) for start, stretch in zip(starts, kept, strict=True))
    if length > _MAX_SPREAD * sum(len(stretch.samples) for stretch in kept):
        raise EcgbioError(f"the parts of lead {longest.name} lie far apart; export one of them")
    check_length(length)
    samples = np.full(length, np.nan)
    for start, stretch in zip(starts, kept, strict=True):
        factor = unit_factor(stretch.unit, longest.unit)
        samples[start : start + len(stretch.samples)] = stretch.samples * factor
    return replace(longest, samples=samples, start_s=start_s)


def _without_overlaps(stretches: list[Lead]) -> list[Lead]:
    """Return the longest stretch, followed by those of its rate that overlap no longer one."""
    longest, *others = sorted(stretches, key=lambda stretch: -stretch.seconds)
    kept = [longest]
    for other in others:
        overlap_s = max(_overlap_s(stretch, other) for stretch in kept)
        if other.fs == longest.fs and overlap_s * other.fs < _ROUNDING_SAMPLES:
            kept.append(other)
        elif other.seconds > longest.seconds / 2:  # a short one is a beat, or a printed excerpt
            logging.getLogger("ecgbio").warning(
                "the file holds lead %s more than once; reading the longest", longest.name
            )
    return kept


def _overlap_s(first: Lead, second: Lead) -> float:
    return min(first.end_s, second.end_s) - max(first.start_s, second.start_s)
