"""The threshold of one decision, read from a fitted gallery's curve."""

import math
from functools import cached_property
from typing import NamedTuple

from ecgbio._evaluation.metrics import scores_needed, strangers_needed
from ecgbio._gallery.curve import Curve, StricterOf
from ecgbio._gallery.impostors import Impostors
from ecgbio._gallery.matcher import Matcher
from ecgbio._types.errors import EcgbioError

DEFAULT_FMR = 0.01
DEFAULT_FPIR = 0.05
_ANCHOR_FACTOR = 3  # of the false match rate, for an update against the recordings enrolled by hand
_SPREAD_FROM_RATE, _SPREAD_TO_RATE = 0.01, 0.5  # the lowest and the highest rate that `spread` uses


class NoCalibration(EcgbioError):
    """A gallery has too few strangers' scores even to guess the threshold of a rate."""


class Threshold(NamedTuple):
    """The lowest score that is accepted, and what is known of it.

    Attributes:
        score: The threshold itself.
        rate: The false match rate that it keeps, unless the user gave the threshold.
        curve: The curve that rates are read from, if there is one.
        source: The people on whom the curve was measured at this threshold.
        warning: Any doubt that it does what the user asked for.
    """

    score: float
    rate: float | None = None
    curve: Curve | None = None
    source: str | None = None
    warning: str | None = None

    def false_match_rate(self, score: float) -> float | None:
        """Return the rarest rate at which a score is accepted, as far as rates were measured."""
        if self.curve is None:
            return None
        rate = self.curve.rate_at(score)
        if self.rate is None:
            return rate
        # The decision settles the side, where rounding or a guessed threshold leaves it open.
        if score >= self.score:
            return min(rate, self.rate)
        return max(rate, math.nextafter(self.rate, 1))


class UpdateLimits(NamedTuple):
    """The scores that a probe needs to be added to a person.

    Attributes:
        as_they_are: Against the person with their earlier updates.
        as_enrolled: Against only the recordings that were enrolled by hand.
    """

    as_they_are: float
    as_enrolled: float


class _PersonalCurve(NamedTuple):
    """One person's curve, which holds for as long as they have this many updates."""

    curve: Curve
    n_updates: int


class Thresholds:
    """Reads thresholds from a gallery's common curve, or from one person's.

    Wherever a method takes a `column`, it is the place of the person whose personal curve is
    wanted, or None for the common one.
    """

    def __init__(self, matcher: Matcher) -> None:
        self._matcher, self._impostors = matcher, Impostors(matcher)
        self._has_table = bool(matcher.spec.thresholds())
        self._personal: dict[int, _PersonalCurve] = {}

    def at(self, fmr: float, column: int | None = None) -> Threshold:
        """Return the threshold for a false match rate."""
        if not 0 < fmr < 1:
            raise EcgbioError(
                f"an error rate is a fraction between 0 and 1, such as 0.01, not {fmr}"
            )
        curve = self._curve(column)
        stretch = curve.stretch_of(fmr)
        if stretch is None:
            rarest = min((stretch.rarest for stretch in curve.stretches()), default=1)
            raise NoCalibration(
                f"{self._matcher.spec.name} has no calibration for a false match rate of "
                f"{fmr:.2g}: that takes {scores_needed(fmr)} impostor comparisons, and the gallery "
                f"allows {round(1 / rarest) - 1}. {self._remedy(fmr)}"
            )
        warning = None if curve.is_assured(fmr) else self._not_assured(fmr)
        return Threshold(stretch.threshold_at(fmr), fmr, curve, stretch.strangers.name, warning)

    def given(self, score: float, *, beside: str | None = None) -> Threshold:
        """Return the user's own threshold, with the common curve if that takes no further fit.

        Args:
            score: The threshold.
            beside: An option that the user gave too, and that the threshold overrules.
        """
        if not math.isfinite(score):
            raise EcgbioError(f"a threshold must be a finite number, not {score}")
        warning = None
        if beside:
            warning = f"`{beside}` has no effect beside `threshold`; give only one of them"
        if not (self._matcher.is_personal and self._has_table):
            return Threshold(score, warning=warning)
        curve = self._common
        stretch = curve.stretch_of(curve.rate_at(score))
        source = stretch.strangers.name if stretch else None
        return Threshold(score, curve=curve, source=source, warning=warning)

    def for_verifying(self, fmr: float, column: int | None, given: float | None) -> Threshold:
        """Return the threshold that the user gave, or else the one for their rate."""
        if given is None:
            return self.at(fmr, column)
        if fmr != DEFAULT_FMR:
            return self.given(given, beside="fmr")
        return self.given(given, beside=None if column is None else "personal")

    def for_identifying(self, fpir: float, most_fmr: float) -> Threshold:
        """Return the threshold that this share of strangers reaches with anybody at all.

        Args:
            fpir: The share.
            most_fmr: The highest false match rate to allow against any one person.
        """
        # A stranger has one chance of a false match with each enrolled person, so this solves
        # 1 - fpir = (1 - fmr) ** n_people.
        fmr = -math.expm1(math.log1p(-fpir) / len(self._matcher.subjects))
        return self.at(min(fmr, most_fmr))

    def for_updating(self, accepted_at: Threshold, column: int | None) -> UpdateLimits:
        """Return what an accepted probe needs to be stored.

        A stored probe is accepted ever after, at any rate. So a lenient rate or threshold, which is
        meant for one decision, never lowers these limits below those of the default rate.
        """
        rate = min(accepted_at.rate or DEFAULT_FMR, DEFAULT_FMR)
        try:
            as_they_are = self.at(rate, column).score
            as_enrolled = self.at(_ANCHOR_FACTOR * rate, column).score
        except NoCalibration:  # the user's own choice is then all that this gallery can go by
            return UpdateLimits(accepted_at.score, accepted_at.score)
        if accepted_at.rate is None:
            as_enrolled = max(as_enrolled, accepted_at.score)
        return UpdateLimits(as_they_are, as_enrolled)

    def spread(self, fmr: float, column: int | None = None) -> float:
        """Return how far the threshold falls from a rate of 1%, or a higher one, to ten times that.

        It is a unit in which the scores of any pipeline can be judged.
        """
        rate = max(fmr, _SPREAD_FROM_RATE)
        lenient_rate = max(min(10 * rate, _SPREAD_TO_RATE), rate)
        return self.at(rate, column).score - self.at(lenient_rate, column).score

    @cached_property
    def _common(self) -> Curve:
        return Curve(self._impostors.against_everybody())

    def _curve(self, column: int | None) -> Curve:
        if column is None:
            return self._common
        n_updates = self._matcher.n_updates_of(column)
        known = self._personal.get(column)
        if known is None or known.n_updates != n_updates:
            shipped = self._impostors.shipped_against_person(column)
            never_lenient = StricterOf(self._common, shipped)
            curve = Curve([*self._impostors.against_person(column), never_lenient])
            self._personal[column] = _PersonalCurve(curve, n_updates)
        return self._personal[column].curve

    def _not_assured(self, fmr: float) -> str:
        stretches = self._common.measured()
        assured = [stretch for stretch in stretches if stretch.strangers.assures(stretch.rarest)]
        cause = "the gallery has too few people to measure it"
        if assured:
            last = assured[-1]
            cause = f"{last.strangers.name} measure rates only down to {last.rarest:.2g}"
        return f"a false match rate of {fmr:.2g} is not assured: {cause}. {self._remedy(fmr)}"

    def _remedy(self, fmr: float) -> str:
        needed = strangers_needed(fmr, len(self._matcher.subjects))
        return (
            f"Add {needed:,} or more other people with "
            "`ecgbio enroll GALLERY --background DATA`, or give --threshold"
        )
