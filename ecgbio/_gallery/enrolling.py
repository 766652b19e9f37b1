"""Adding recordings to a gallery, and doubting those that are probably mistakes."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from ecgbio._data.names import composed
from ecgbio._evaluation.metrics import strangers_needed
from ecgbio._gallery.binding import Binding
from ecgbio._gallery.impostors import learns_from_background
from ecgbio._gallery.intake import warn_of_other_lead
from ecgbio._gallery.matcher import Matcher, is_personal
from ecgbio._gallery.mistakes import refuse_if
from ecgbio._gallery.packing import Note, pack, template_of, with_note
from ecgbio._gallery.thresholds import DEFAULT_FMR, Thresholds
from ecgbio._pipeline.enrolment import Template, check_widths
from ecgbio._types.errors import EcgbioError, log
from ecgbio._types.recording import Recording

_MOST_CHECKED = 2000  # recordings; each check loads them all
# An enrolment is doubted if a new name matches somebody as only this share of strangers would,
# or if a known name's recording scores worse than this share of strangers do.
_DOUBLE_FPIR, _STRANGER_FMR = 0.02, 0.2


def enroll(
    binding: Binding,
    pairs: Iterable[tuple[str, Recording | Template]],
    *,
    background: bool,
    strict: bool,
    keep_names: bool,
) -> None:
    """Store recordings in one transaction. The arguments are those of `Gallery.enroll_many`."""
    intake = binding.intake
    # Only packed features are kept, so that a million recordings fit in memory.
    records: list[tuple[str, bytes]] = []
    widths: set[tuple[int, ...]] = set()
    first_source_of_lead: dict[str, str] = {}
    for subject, recording in pairs:
        _require_printable(subject)
        template = intake.take(recording)
        widths.add(tuple(features.values.shape[1] for features in template))
        if template.lead:
            first_source_of_lead.setdefault(template.lead, template.source)
        note = Note(name=Path(template.source).name if keep_names else "")
        records.append((subject, with_note(note, pack(template))))
    if not records:
        raise EcgbioError("there is nothing to enrol; give at least one recording")
    for widths_of_extractor in zip(*widths, strict=True):
        check_widths(set(widths_of_extractor))

    files = binding.prepare_to_enrol()
    leads = list(first_source_of_lead)
    enrolled_leads = binding.store.ledger().leads or leads[:1]
    for lead, source in first_source_of_lead.items():
        warn_of_other_lead(lead, source, enrolled_leads)
    doubts = [] if background else _doubts(binding, records, strict=strict)
    refuse_if(strict, doubts)
    warnings = binding.store.add(
        records,
        background=background,
        widths=list(widths.pop()),
        leads=[] if background else leads,
        files=[vars(file) for file in files],
        strict=strict,
    )
    for warning in warnings + doubts:
        log.warning("%s: %s", binding.path, warning)
    if background:
        _warn_of_idle_background(binding)


def _require_printable(subject: str) -> None:
    if not isinstance(subject, str) or not subject.strip() or not subject.isprintable():
        raise EcgbioError(f"a subject's name must be printable text, not {subject!r}")


def _doubts(binding: Binding, records: Sequence[tuple[str, bytes]], *, strict: bool) -> list[str]:
    """Score one person's new recordings. Unless strict, do so only where that costs little."""
    if len({composed(subject) for subject, _ in records}) > 1:
        return []
    spec, size = binding.intake.spec, binding.store.size()
    if not (strict or (size <= _MOST_CHECKED and is_personal(spec) and spec.thresholds())):
        return []
    doubts = []
    for subject, data in records:
        with suppress(EcgbioError):  # nobody is enrolled, or nothing can be compared yet
            doubts.append(_doubt_about(subject, template_of(data), *binding.fitted()))
    return list(dict.fromkeys(filter(None, doubts)))


def _doubt_about(subject: str, new: Template, matcher: Matcher, thresholds: Thresholds) -> str:
    """Say why a recording may not belong under this name, or return ""."""
    if (column := matcher.find(subject)) is not None:
        if matcher.score(new, column) >= thresholds.at(_STRANGER_FMR).score:
            return ""
        return (
            f"a new recording of {subject!r} is no more like their others than a stranger's "
            "often is; check whose it is"
        )
    scores = matcher.scores(new)
    if scores.max() < thresholds.for_identifying(_DOUBLE_FPIR, DEFAULT_FMR).score:
        return ""
    known = matcher.subjects[int(scores.argmax())]
    return f"{subject!r} matches the enrolled {known!r}; check that they are two people"


def _warn_of_idle_background(binding: Binding) -> None:
    spec = binding.intake.spec
    has_fuser = any(step.kind == "fuser" for step in spec.steps())
    if learns_from_background(spec) or (has_fuser and not spec.root.joins_features):
        return
    n_enrolled, n_background = binding.store.count_people(strangers_needed(DEFAULT_FMR, 1))
    needed = strangers_needed(DEFAULT_FMR, max(n_enrolled, 1))
    if n_background < needed:
        log.warning(
            "%s: the background has no effect yet. %s does not learn from it, and a threshold "
            "for a false match rate of 1%% takes %d people, where it has %d; add more to it",
            binding.path,
            spec.name,
            needed,
            n_background,
        )
