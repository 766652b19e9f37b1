"""Error curves and thresholds.

A score at or above a threshold is a match. NaN is a comparison that could not be made: a miss and
a false rejection if genuine, and no trial at all if not.
"""

import math
from bisect import bisect_left

import numpy as np
from numpy.typing import ArrayLike

from ecgbio._types.array_likes import as_floats
from ecgbio._types.errors import EcgbioError, log
from ecgbio._types.features import Array

_ROUNDING = 1e-9  # so that 100 x 0.29 counts as 29
_RATE_TOLERANCE = 1e-12  # a rate that exceeds a limit only by rounding still keeps it
_RAREST_SEARCHED = 1e-18  # the length of a `range` must fit in 64 bits


def corner_counts(scores: Array, thresholds: Array) -> Array:
    """Count the scores above, then those at or above, each threshold, from the highest down.

    With the genuine scores as thresholds, these are all the corners of the ROC curve.
    """
    ordered = np.sort(scores[~np.isnan(scores)])
    below = np.empty(2 * len(thresholds), int)
    below[::2] = ordered.searchsorted(thresholds, "right")[::-1]
    below[1::2] = ordered.searchsorted(thresholds, "left")[::-1]
    return len(ordered) - below


def curve(
    genuine_counts: Array, n_genuine: int, impostor_counts: Array, n_impostor: float
) -> tuple[Array, Array]:
    """Return the false match and false rejection rates, from accepting nothing to accepting all."""
    fmr = np.concatenate([[0], impostor_counts / n_impostor, [1]])
    accepted = np.concatenate([[0], genuine_counts / n_genuine])
    return fmr, 1 - np.append(accepted, accepted[-1])


def crossing(fmr: Array, frr: Array) -> float:
    """Return where a curve, with straight lines between its corners, has equal rates."""
    gap = fmr - frr
    # Only the edge of a confidence band can miss the diagonal.
    if gap[0] >= 0:
        return float(fmr[0])
    if gap[-1] < 0:
        return float(frr[-1])
    after = np.argmax(gap >= 0)
    before = after - 1
    share_of_step = gap[before] / (gap[before] - gap[after])
    return float(fmr[before] + (fmr[after] - fmr[before]) * share_of_step)


def frr_at(fmr: Array, frr: Array, rate: float) -> float:
    """Return the lowest false rejection rate at no more than this false match rate."""
    return float(frr[fmr <= rate + _RATE_TOLERANCE].min(initial=1))


def equal_error_rate(genuine: ArrayLike, impostor: ArrayLike) -> float:
    """Return the rate at which false matches and false rejections are equally common.

    The ROC curve is drawn with straight lines between its corners. A NaN or a masked score stands
    for a comparison that could not be made, and a warning says how many there were.

    Args:
        genuine: Scores of people against themselves. A NaN counts as a rejection.
        impostor: Scores of people against others. A NaN is left out.
    """
    genuine = as_floats(genuine, "genuine").ravel()
    impostor = as_floats(impostor, "impostor").ravel()
    n_impostor = np.count_nonzero(~np.isnan(impostor))
    if not len(genuine) or not n_impostor:
        raise EcgbioError("an equal error rate needs both genuine and impostor scores")
    if np.isnan(genuine).any() or n_impostor < len(impostor):
        log.warning(
            "the equal error rate was given NaN: %d of %d genuine scores count as rejections, "
            "and %d of %d impostor scores are left out",
            np.isnan(genuine).sum(),
            len(genuine),
            len(impostor) - n_impostor,
            len(impostor),
        )
    return eer_of(genuine, impostor, int(n_impostor))


def eer_of(genuine: Array, impostor: Array, n_impostor: int) -> float:
    """Return the equal error rate of scores, of whose impostor ones `n_impostor` are not NaN."""
    thresholds = np.unique(genuine[~np.isnan(genuine)])
    accepted = corner_counts(genuine, thresholds)
    matched = corner_counts(impostor, thresholds)
    fmr, frr = curve(accepted, len(genuine), matched, n_impostor)
    return crossing(fmr, frr)


def scores_needed(rate: float) -> int:
    """Return the fewest impostor scores from which `threshold_for` can keep this rate."""
    return max(math.ceil((1 - _ROUNDING) / rate) - 1, 1)


def resolves(n_scores: int, rate: float) -> bool:
    """Tell whether this many impostor scores give a threshold that keeps the rate."""
    return rate > 0 and n_scores >= scores_needed(rate)


def rarest_rate(n_strangers: int, n_enrolled: int) -> float:
    """Return the rarest false match rate that comparisons between these people can measure.

    A rate of 1 in N takes N - 1 independent comparisons. Those of one stranger are not independent,
    however many recordings there are. So each stranger counts once for each enrolled person, but
    at most a quarter as often as there are strangers. A rate of 1% then takes 99 strangers against
    one person, and 20 against five or more.

    Args:
        n_strangers: How many people played the impostors.
        n_enrolled: How many people each of them was compared with.
    """
    comparisons_per_stranger = min(n_enrolled, math.ceil(n_strangers / 4))
    return 1 / (1 + n_strangers * comparisons_per_stranger)


def strangers_needed(rate: float, n_enrolled: int) -> int:
    """Return the fewest strangers who measure a rate against this many people."""

    def are_enough(n_strangers: int) -> bool:
        return rarest_rate(n_strangers, n_enrolled) <= rate

    most = scores_needed(max(rate, _RAREST_SEARCHED))
    return bisect_left(range(most + 1), x=True, key=are_enough)


def threshold_for(impostor: Array, rate: float) -> float:
    """Return the lowest threshold that new impostors are expected to reach at most at this rate.

    A new score is equally likely to fall in each of the N + 1 gaps between N known ones, so it
    beats the k-th highest with probability k / (N + 1). With fewer than `scores_needed`, only an
    infinite threshold keeps the rate.
    """
    if not resolves(len(impostor), rate):
        return math.inf
    k = int(np.clip((len(impostor) + 1) * rate + _ROUNDING, 1, len(impostor)))
    return just_above(impostor, k)


def just_above(scores: Array, k: int) -> float:
    """Return the lowest threshold that the k-th highest score does not reach."""
    kth_highest = np.partition(scores.astype(float), -k)[-k]
    return float(np.nextafter(kth_highest, np.inf))


def errors_allowed(n_trials: int, rate: float) -> int:
    """Return the most errors in this many trials that are no more than the rate."""
    return int(n_trials * rate + _ROUNDING)
