"""The tables of the report that follow its ranking.

A function that returns a list of tables returns an empty one if there is nothing to show.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ecgbio._evaluation.results import leading_eer
from ecgbio._evaluation.rows import SMALL_GROUP
from ecgbio._evaluation.summaries import NO_RIVAL
from ecgbio._evaluation.tally import GAPS, Tally
from ecgbio._report.tables import UNAVAILABLE, Table, percent
from ecgbio._report.wording import label_of, leading_metrics, weights_text
from ecgbio._types.features import Array

Results = Sequence[Mapping[str, Any]]

_CONFUSIONS_SHOWN = 10
_PEOPLE_SHOWN = 5


def _number(value: float | None, digits: int, factor: float = 1) -> str:
    return UNAVAILABLE if value is None else f"{factor * value:.{digits}f}"


def _rate(figures: Mapping[str, Any], key: str) -> str:
    return percent(figures.get(key), figures.get(f"{key}_ci"))


def _rates(figures: Mapping[str, Any], keys: Iterable[str]) -> list[str]:
    return [_rate(figures, key) for key in keys]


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
            result["pipeline"],
            *_rates(result, rates.values()),
            _number(result["fit_s"], digits=2),
            _number(result["probe_s"], digits=1, factor=1000),
        ]
        for result in results
    ]
    return Table("Identification and speed", ["Pipeline", *rates, "Fit s", "Probe ms"], rows, notes)


def against_strangers(results: Results) -> list[Table]:
    """Return the figures against strangers beside those among the enrolled, if there are any."""
    if all(result["stranger_eer"] is None for result in results):
        return []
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
    return [Table("Verification against strangers", ["Pipeline", *rates], rows, [note])]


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
        [
            result["pipeline"],
            *_rates(result, rates.values()),
            _number(result["auc"], digits=3),
            _number(result["d_prime"], digits=2),
        ]
        for result in results
    ]
    notes = [
        "Rates are percentages. FMR, the false match rate, is the share of impostors accepted. "
        "FRR, the false rejection rate, counts recordings that could not be used as rejections; "
        "FNMR, the false non-match rate, leaves them out. n/a: too few trials to resolve that rate."
    ]
    return Table("Verification among the enrolled", ["Pipeline", *rates, "AUC", "d′"], rows, notes)


def by_gap(results: Results) -> list[Table]:
    """Return rank-1 and EER for each span of time since enrolment, if there are several."""
    spans_by_result = [{span["gap"]: span for span in result["by_gap"]} for result in results]
    labels = [label for label in GAPS if any(label in spans for spans in spans_by_result)]
    if len(labels) < 2:
        return []
    sizes = []
    for label in labels:
        span = next(spans[label] for spans in spans_by_result if label in spans)
        sizes.append(f"{label}: {span['probes']} from {span['people_probed']}")
    note = (
        f"Probes and people: {'; '.join(sizes)}. "
        "The spans hold different people, so compare with care."
    )

    tables = []
    for metric in leading_metrics(results):
        rows = []
        for result, spans in zip(results, spans_by_result, strict=True):
            cells = [_rate(spans.get(label, {}), metric) for label in labels]
            rows.append([result["pipeline"], *cells])
        title = f"{label_of(metric)} by time since enrolment"
        tables.append(Table(title, ["Pipeline", *labels], rows, [note]))
    return tables


def by_seed(results: Results) -> list[Table]:
    """Return rank-1 and EER for each seed, if any pipeline ran with several."""
    runs_by_result = [{run["seed"]: run for run in result["runs"]} for result in results]
    if all(len(runs) < 2 for runs in runs_by_result):
        return []
    metrics = leading_metrics(results)
    seeds = sorted({seed for runs in runs_by_result for seed in runs})
    rows = []
    for result, runs in zip(results, runs_by_result, strict=True):
        cells = [" / ".join(_rates(runs[seed], metrics)) if seed in runs else "" for seed in seeds]
        rows.append([result["pipeline"], *cells])
    title = f"{' / '.join(map(label_of, metrics))} of each seed"
    header = ["Pipeline", *(f"Seed {seed}" for seed in seeds)]
    note = "Intervals and tests speak of other people, with these seeds; not of other seeds."
    return [Table(title, header, rows, [note])]


def branch_weights(results: Results) -> list[Table]:
    """Return the weights that trained fusers chose, if there are any."""
    rows = [
        [result["pipeline"], str(fit["seed"]), str(fit["fold"]), weights_text(fit["weights"])]
        for result in results
        for fit in result.get("branch_weights", ())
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
    rows_by_column: dict[str, list[list[str]]] = {}
    for result in results:
        for group in result.get("by_group", ()):
            row = [
                result["pipeline"],
                f"{group['group']} (small)" if group["small"] else group["group"],
                str(group["people_probed"]),
                f"{group['failed_to_acquire']}/{group['probes']}",
                *_rates(group, rates.values()),
            ]
            rows_by_column.setdefault(group["column"], []).append(row)
    note = (
        "All groups share one threshold, at which the pipeline's FMR over all probes is at most "
        f"1%. A group's FMR is that of its probes against people of any group. {impostors} "
        f"FTA: failures to acquire. Small: fewer than {SMALL_GROUP} people, too few to judge by."
    )
    return [
        Table(f"By {column}", ["Pipeline", column, "People", "FTA", *rates], rows, [note])
        for column, rows in rows_by_column.items()
    ]


def pipeline_thresholds(results: Results) -> list[Table]:
    """Return what the thresholds that pipelines bring gave, if any brings one."""
    prefix, impostors = _impostors(results)
    keys = [f"{prefix}fmr", f"{prefix}fnmr"]
    rows = []
    for result in results:
        if figures := result.get("at_own_threshold"):
            threshold = _number(figures["threshold"], digits=3)
            rows.append([result["pipeline"], threshold, *_rates(figures, keys)])
    note = (
        "These thresholds were set beforehand, on other people, for an FMR of 1%. "
        f"Every other operating point is chosen on the probes. {impostors}"
    )
    header = ["Pipeline", "Threshold", "FMR %", "FNMR %"]
    return [Table("At the pipeline's own 1% threshold", header, rows, [note])] if rows else []


def by_person(tallies: Mapping[str, Tally]) -> list[Table]:
    """Return how false rejections and false matches are spread, where some people stand out."""
    rejection_rows, match_rows = [], []
    has_rows_by_rank = False
    for name, tally in tallies.items():
        decisions = tally.decisions.get("common")
        if decisions is None:
            continue
        rejections = tally.per_person(decisions.rejected)
        rejection_rows += _spread(name, tally.people, rejections, tally.per_person())
        if decisions.as_reference is not None:
            matches, comparisons = decisions.as_reference
            match_rows += _spread(name, tally.people, matches, comparisons)
        elif rows := _spread_by_rank(name, tally):
            match_rows += rows
            has_rows_by_rank = True

    rejection_note = (
        "Each fraction is how many of that person's probes were rejected or could not be used."
    )
    match_note = "Each fraction is how many of other people's probes matched that person."
    if has_rows_by_rank:
        match_note += (
            " By rank: a large study knows only how often a person came first for another."
        )
    header = ["Pipeline", "People with errors", "Errors of the worst tenth %", "Worst first"]
    tables = [
        Table("Hardest to recognise", header, rejection_rows, [rejection_note]),
        Table("Most often matched by others", header, match_rows, [match_note]),
    ]
    return [table for table in tables if table.rows]


def _spread_by_rank(name: str, tally: Tally) -> list[list[str]]:
    """Return the `_spread` of how often each person came first for somebody else's probe."""
    winners = tally.rivals[tally.rivals != NO_RIVAL]
    wins = np.bincount(winners, minlength=len(tally.people))
    probes_of_others = len(tally.owners) - tally.per_person()
    return _spread(f"{name} (by rank)", tally.people, wins, probes_of_others)


def _spread(name: str, people: Sequence[str], errors: Array, trials: Array) -> list[list[str]]:
    """Return a row on who has the errors, or none if no few people stand out from the rest."""
    shares = errors / np.maximum(trials, 1)
    worst_first = np.lexsort((-errors, -shares))  # by share, and then by number
    order = [person for person in worst_first if trials[person]]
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
    fractions = [
        f"{people[person]} ({errors[person]:.0f}/{trials[person]:.0f})" for person in worst
    ]
    row = [
        name,
        f"{np.count_nonzero(errors)}/{len(order)}",
        percent(errors[worst_tenth].sum() / errors.sum()),
        ", ".join(fractions),
    ]
    return [row]


def most_confused(tallies: Iterable[Tally]) -> list[tuple[tuple[str, str], int]]:
    """Return the commonest pairs of a person and whom they were taken for, with their counts."""
    counts: Counter[tuple[str, str]] = Counter()
    for tally in tallies:
        counts.update(tally.confusions)
    pairs = sorted(counts, key=lambda pair: (-counts[pair], pair))
    return [(pair, counts[pair]) for pair in pairs[:_CONFUSIONS_SHOWN]]


def confusions(tallies: Sequence[Tally]) -> Table:
    rows = []
    for pair, count in most_confused(tallies):
        n_pipelines = sum(pair in tally.confusions for tally in tallies)
        rows.append([*pair, str(count), str(n_pipelines)])
    header = ["Person", "Taken for", "Times", "Pipelines"]
    return Table("Who is confused with whom", header, rows, ["Times are summed over pipelines."])
