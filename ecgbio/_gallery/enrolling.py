"""Adding recordings to a gallery, and doubting those that are probably mistakes."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from ecgbio._data.names import composed
from ecgbio._evaluation.metrics import strangers_needed
from ecgbio._gallery.binding import Binding
from ecgbio._gallery.database import BACKGROUND, ENROLLED
from ecgbio._gallery.impostors import learns_from_background
from ecgbio._gallery.intake import warn_of_other_lead
from ecgbio._gallery.matcher import Matcher, is_personal
from ecgbio._gallery.mistakes import refuse_if_strict
from ecgbio._gallery.packing import Note, StoredPeople, pack, template_of, with_note
from ecgbio._gallery.thresholds import DEFAULT_FMR, NoCalibration, Thresholds, UpdateLimits
from ecgbio._pipeline.enrolment import Enrolment, Template, check_widths
from ecgbio._pipeline.spec import Spec
from ecgbio._types.errors import EcgbioError, UnknownSubject, log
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
    skip_repeats: bool,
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

    doubts = [] if background else _doubts(binding, records, strict=strict)
    refuse_if_strict(doubts, strict=strict)
    files = binding.prepare_to_enrol()
    leads = list(first_source_of_lead)
    enrolled_leads = binding.store.ledger().leads or leads[:1]
    for lead, source in first_source_of_lead.items():
        warn_of_other_lead(lead, source, enrolled_leads)
    warnings = binding.store.add(
        records,
        background=background,
        widths=list(widths.pop()),
        leads=[] if background else leads,
        files=[vars(file) for file in files],
        strict=strict,
        skip_repeats=skip_repeats,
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
    spec = binding.intake.spec
    is_small = not binding.exists or binding.store.size() <= _MOST_CHECKED
    if not (strict or (is_small and is_personal(spec) and spec.thresholds())):
        return []
    subject, _ = records[0]
    templates = [template_of(data) for _, data in records]
    doubts: list[str] = []
    try:
        for doubt in _check_person(binding, subject, templates):
            if doubt not in doubts:
                doubts.append(doubt)
    except EcgbioError as error:
        if strict:
            cause = "it has too few people" if isinstance(error, NoCalibration) else error
            log.warning("%s cannot check whose recording this is: %s", binding.path, cause)
    return doubts


def _check_person(binding: Binding, subject: str, templates: list[Template]) -> Iterator[str]:
    """Yield the doubts that enrolling the first recording, and then the others, would bring."""
    matcher = thresholds = None
    if binding.exists:
        with suppress(UnknownSubject):  # nobody is enrolled yet
            matcher, thresholds = binding.fitted()
    if matcher and thresholds and (column := matcher.find(subject)) is not None:
        scores = [matcher.score(template, column) for template in templates]
        yield from _unlike_their_others(subject, scores, thresholds)
        return
    first, *others = templates
    if others:
        trial = _with_newcomer(binding.intake.spec, matcher, subject, first)
        scores = [trial.score(template, trial.column_of(subject)) for template in others]
        on_same_scale = thresholds if thresholds and trial.is_personal else Thresholds(trial)
        yield from _unlike_their_others(subject, scores, on_same_scale)
    if matcher and thresholds:  # last, since it takes a rarer rate than a small gallery may have
        yield from _matching_somebody(subject, templates, matcher, thresholds)


def _with_newcomer(spec: Spec, matcher: Matcher | None, subject: str, first: Template) -> Matcher:
    """Fit, in memory alone, on as many people as the score of a new person depends on."""
    if matcher is None or matcher.is_personal:
        enrolment = Enrolment.of([first], [subject])
    else:
        enrolment = matcher.enrolment_with(subject, [first])
    return Matcher(spec, StoredPeople(enrolment, matcher.background if matcher else None))


def _unlike_their_others(
    subject: str, scores: list[float], thresholds: Thresholds
) -> Iterator[str]:
    if min(scores) < thresholds.at(_STRANGER_FMR).score:
        yield (
            f"a new recording of {subject!r} is no more like their others than a stranger's "
            "often is; check whose it is"
        )


def _matching_somebody(
    subject: str, templates: list[Template], matcher: Matcher, thresholds: Thresholds
) -> Iterator[str]:
    for template in templates:
        scores = matcher.scores(template)
        if scores.max() >= thresholds.for_identifying(_DOUBLE_FPIR, most_fmr=DEFAULT_FMR).score:
            known = matcher.subjects[int(scores.argmax())]
            yield f"{subject!r} matches the enrolled {known!r}; check that they are two people"


def doubt_about_update(
    probe: Template, column: int, by_hand: list[Template], matcher: Matcher, limits: UpdateLimits
) -> str | None:
    """Say why an accepted probe should not be added to a person, if it should not.

    Args:
        probe: The probe.
        column: The person's place among the scores.
        by_hand: Their recordings that are no updates.
        matcher: The fitted gallery.
        limits: The scores that the probe needs.
    """
    if matcher.score(probe, column) < limits.as_they_are:
        return "the default false match rate would reject it; if it is theirs, enrol it"
    # Without this anchor, small steps could lead a person's recordings to anybody.
    has_updates = len(by_hand) < len(matcher.templates(column))
    if has_updates and matcher.score_if_enrolled_with(by_hand, probe, column) < limits.as_enrolled:
        return "it is too unlike what they were enrolled with; if it is theirs, enrol it"
    return None


def _warn_of_idle_background(binding: Binding) -> None:
    spec = binding.intake.spec
    has_fuser = any(step.kind == "fuser" for step in spec.steps())
    if learns_from_background(spec) or (has_fuser and not spec.root.joins_features):
        return
    most_needed = strangers_needed(DEFAULT_FMR, 1)
    n_enrolled = binding.store.count_people(ENROLLED, enough=most_needed)
    n_background = binding.store.count_people(BACKGROUND, enough=most_needed)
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
