"""The report's further tables."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ecgbio._evaluation.results import leading_eer
from ecgbio._evaluation.rows import SMALL_GROUP
from ecgbio._evaluation.tally import GAPS, Tally
from ecgbio._report.tables import (
    UNAVAILABLE,
    Table,
    label_of,
    leading_metrics,
    percent,
    weights_text,
)
from ecgbio._types.features import Array

Results = Sequence[Mapping[str, Any]]

_CONFUSIONS_SHOWN = 10
_PEOPLE_SHOWN = 5


def _number(value: float | None, digits: int, factor: float = 1) -> str:
    return UNAVAILABLE if value is None else f"{factor * value:.{digits}f}"


def _rates(result: Mapping[str, Any], keys: Iterable[str]) -> list[str]:
    return [percent(result.get(key), result.get(f"{key}_ci")) for key in keys]


def identification(results: Results) -> Table:
    rates = {
        "Rank-1 by person %": "rank1_by_person",
        "Rank-1 of acquired %": "rank1_acquired",
        "Rank-5 %": "rank5",
        "Rank-5 by person %": "rank5_by_person",
        "Per beat or window %": "row_rate",
    }
    notes = ["By person: every person counts once, however many probes they have."]
    if any(result["dir_at_fpir_1pct"] is not None for result in results):
        rates["DIR at FPIR 1%"] = "dir_at_fpir_1pct"
        notes.append("DIR at FPIR 1%: identified correctly when 1% of strangers match somebody.")
    rows = [
        [
            r["pipeline"],
            *_rates(r, rates.values()),
            _number(r["fit_s"], 2),
            _number(r["probe_s"], 1, 1000),
        ]
        for r in results
    ]
    return Table("Identification and speed", ["Pipeline", *rates, "Fit s", "Probe ms"], rows, notes)


def against_strangers(results: Results) -> list[Table]:
    """Return the figures against strangers beside those among the enrolled, if there are any."""
    rates = {
        "Stranger EER %": "stranger_eer",
        "Stranger FRR at FMR 1%": "stranger_frr_at_fmr_1pct",
        "Enrolled EER %": "eer",
        "Enrolled FRR at FMR 1%": "frr_at_fmr_1pct",
    }
    rows = [[result["pipeline"], *_rates(result, rates.values())] for result in results]
    note = (
        "A stranger is an impostor who is not enrolled, as a real one is. Each half of the people "
        "is enrolled alone, and meets the other half's probes. Enrolled impostors are easier to "
        "reject for a method that shares its score out among the gallery."
    )
    measured = any(result["stranger_eer"] is not None for result in results)
    table = Table("Verification against strangers", ["Pipeline", *rates], rows, [note])
    return [table] if measured else []


def _impostors(results: Results) -> tuple[str, str]:
    """Return the prefix of the keys to lead with at a threshold, and who their impostors are."""
    if leading_eer(results) == "stranger_eer":
        return "stranger_", "Every impostor is a stranger."
    return "", "The impostors are other enrolled people."


def verification(results: Results) -> Table:
    rates = {
        "FRR at FMR 1%": "frr_at_fmr_1pct",
        "FRR at FMR 0.1%": "frr_at_fmr_0.1pct",
        "FNMR at FMR 1%": "fnmr_acquired_at_fmr_1pct",
        "FNMR at FMR 0.1%": "fnmr_acquired_at_fmr_0.1pct",
        "EER of acquired %": "eer_acquired",
    }
    rows = [
        [r["pipeline"], *_rates(r, rates.values()), _number(r["auc"], 3), _number(r["d_prime"], 2)]
        for r in results
    ]
    notes = [
        "Rates are percentages. FMR, the false match rate, is the share of impostors accepted. "
        "FRR, the false rejection rate, counts recordings that could not be used as rejections; "
        "FNMR, the false non-match rate, leaves them out. n/a: too few trials to resolve that rate."
    ]
    return Table("Verification among the enrolled", ["Pipeline", *rates, "AUC", "d′"], rows, notes)


def by_gap(results: Results) -> list[Table]:
    """Return rank-1 and EER for each span of time since enrolment, if there are several."""
    spans = [{span["gap"]: span for span in result["by_gap"]} for result in results]
    labels = [label for label in GAPS if any(label in own for own in spans)]
    first = {label: next(own[label] for own in spans if label in own) for label in labels}
    sizes = "; ".join(f"{k}: {s['probes']} from {s['people_probed']}" for k, s in first.items())
    note = f"Probes and people: {sizes}. The spans hold different people, so compare with care."
    return [
        Table(
            f"{label_of(metric)} by time since enrolment",
            ["Pipeline", *labels],
            [
                [result["pipeline"], *(_rates(own.get(k, {}), [metric])[0] for k in labels)]
                for result, own in zip(results, spans, strict=True)
            ],
            [note],
        )
        for metric in leading_metrics(results)
        if len(labels) > 1
    ]


def by_seed(results: Results) -> list[Table]:
    runs = [{run["seed"]: run for run in result["runs"]} for result in results]
    if all(len(own) < 2 for own in runs):
        return []
    metrics = leading_metrics(results)
    seeds = sorted({seed for own in runs for seed in own})
    rows = [
        [r["pipeline"], *(" / ".join(_rates(own[s], metrics)) if s in own else "" for s in seeds)]
        for r, own in zip(results, runs, strict=True)
    ]
    note = "Intervals and tests speak of other people, with these seeds; not of other seeds."
    header = ["Pipeline", *(f"Seed {seed}" for seed in seeds)]
    return [Table(f"{' / '.join(map(label_of, metrics))} of each seed", header, rows, [note])]


def branch_weights(results: Results) -> list[Table]:
    """Return the weights that trained fusers chose, if there are any."""
    rows = [
        [result["pipeline"], str(own["seed"]), str(own["fold"]), weights_text(own["weights"])]
        for result in results
        for own in result.get("branch_weights", ())
    ]
    header = ["Pipeline", "Seed", "Fold", "Weights"]
    return [Table("Weights learned on training people", header, rows)] if rows else []


def by_group(results: Results) -> list[Table]:
    """Return a table for each column of --by."""
    prefix, impostors = _impostors(results)
    rates = {
        "FTA %": "fta",
        "FMR %": f"{prefix}fmr",
        "FNMR %": f"{prefix}fnmr",
        "Rank-1 %": "rank1",
    }
    rows: dict[str, list[list[str]]] = {}
    for result in results:
        for own in result.get("by_group", ()):
            name = own["group"] + " (small)" * own["small"]
            counts = str(own["people_probed"]), f"{own['failed_to_acquire']}/{own['probes']}"
            row = [result["pipeline"], name, *counts, *_rates(own, rates.values())]
            rows.setdefault(own["column"], []).append(row)
    note = (
        "All groups share one threshold, at which the pipeline's FMR over all probes is at most "
        f"1%. A group's FMR is that of its probes against people of any group. {impostors} "
        f"FTA: failures to acquire. Small: fewer than {SMALL_GROUP} people, too few to judge by."
    )
    return [
        Table(f"By {column}", ["Pipeline", column, "People", "FTA", *rates], own, [note])
        for column, own in rows.items()
    ]


def own_thresholds(results: Results) -> list[Table]:
    """Return what the thresholds that pipelines bring gave, if any brings one."""
    prefix, impostors = _impostors(results)
    keys = [f"{prefix}fmr", f"{prefix}fnmr"]
    rows = [
        [r["pipeline"], _number(own["threshold"], 3), *_rates(own, keys)]
        for r in results
        if (own := r.get("at_own_threshold"))
    ]
    note = (
        "These thresholds were set beforehand, on other people, for an FMR of 1%. "
        f"Every other operating point is chosen on the probes. {impostors}"
    )
    header = ["Pipeline", "Threshold", "FMR %", "FNMR %"]
    return [Table("At the pipeline's own 1% threshold", header, rows, [note])] if rows else []


def by_person(tallies: Mapping[str, Tally]) -> list[Table]:
    """Return how false rejections and false matches are spread, where some people stand out."""
    rejected, matched = [], []
    for name, tally in tallies.items():
        if decisions := tally.decisions.get("common"):
            counts = tally.per_person(decisions.rejected), tally.per_person()
            rejected += _spread(name, tally.people, *counts)
            if decisions.as_reference is not None:
                matched += _spread(name, tally.people, *decisions.as_reference)
            else:
                won = np.bincount(tally.rivals[tally.rivals >= 0], minlength=len(tally.people))
                others = len(tally.owners) - tally.per_person()
                matched += _spread(f"{name} (by rank)", tally.people, won, others)
    note = "Each fraction is how many of other people's probes matched that person."
    if any(row[0] not in tallies for row in matched):
        note += " By rank: a large study knows only how often a person came first for another."
    header = ["Pipeline", "People with errors", "Errors of the worst tenth %", "Worst first"]
    own = "Each fraction is how many of that person's probes were rejected or could not be used."
    tables = [
        Table("Hardest to recognise", header, rejected, [own]),
        Table("Most often matched by others", header, matched, [note]),
    ]
    return [table for table in tables if table.rows]


def _spread(name: str, people: Sequence[str], errors: Array, trials: Array) -> list[list[str]]:
    """Return a row on who has the errors, or none if no few people stand out from the rest."""
    shares = errors / np.maximum(trials, 1)
    order = [person for person in np.lexsort((-errors, -shares)) if trials[person]]
    # Whoever ties with the first person who is not shown would be picked only by their name.
    unshown = order[min(_PEOPLE_SHOWN, len(order) - 1)]
    worst = [
        person
        for person in order[:_PEOPLE_SHOWN]
        if (shares[person], errors[person]) != (shares[unshown], errors[unshown])
    ]
    if not worst:
        return []
    worst_tenth = order[: math.ceil(len(order) / 10)]
    row = [
        name,
        f"{np.count_nonzero(errors)}/{len(order)}",
        percent(errors[worst_tenth].sum() / errors.sum()),
        ", ".join(f"{people[i]} ({errors[i]:.0f}/{trials[i]:.0f})" for i in worst),
    ]
    return [row]


def most_confused(tallies: Iterable[Tally]) -> list[tuple[tuple[str, str], int]]:
    """Return the commonest pairs of a person and whom they were taken for, with their counts."""
    total: Counter[tuple[str, str]] = Counter()
    for tally in tallies:
        total.update(tally.confusions)
    return sorted(total.items(), key=lambda item: (-item[1], item[0]))[:_CONFUSIONS_SHOWN]


def confusions(tallies: Sequence[Tally]) -> Table:
    rows = [
        [*pair, str(count), str(sum(pair in tally.confusions for tally in tallies))]
        for pair, count in most_confused(tallies)
    ]
    header = ["Person", "Taken for", "Times", "Pipelines"]
    return Table("Who is confused with whom", header, rows, ["Times are summed over pipelines."])
