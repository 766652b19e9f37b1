"""The main table of a run: the pipelines in order, each with a verdict against the baseline."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import PurePath
from typing import Any

from ecgbio._evaluation.pairs import baseline_rows
from ecgbio._evaluation.results import TRAINED_ON_TESTED, leading_eer, ranked, shown, split
from ecgbio._report.tables import Table, percent
from ecgbio._report.wording import METRICS, caveats, leading_metrics, title_of, training_data

_LONGEST_WHOLE_PATH = 16  # letters in a column's header, about the width of its figures


@dataclass(frozen=True)
class _Column:
    """A column of the ranking.

    Attributes:
        heading: What stands above it.
        text_of: Returns the text of a result in this column.
        explanation: What the notes say about it, if it is shown.
        is_free_text: Whether its text may be too long for a printed page.
    """

    heading: str
    text_of: Callable[[Mapping[str, Any]], str]
    explanation: str = ""
    is_free_text: bool = False


def ranking(document: Mapping[str, Any]) -> Table:
    """Return the main table, of one data set or of several. A column with no text is left out."""
    if "sets" in document:
        return _across_sets(document)
    results = shown(document["results"])
    finished = [result for result in results if not result["error"]]
    columns = [
        column for column in _columns(document, finished) if any(map(column.text_of, finished))
    ]
    headings = [column.heading for column in columns]
    if not headings:  # every pipeline failed, and saying so takes a column
        headings = ["Rank-1 %"]

    rows = []
    for result in results:
        if result["error"]:
            cells = ["failed"] + [""] * (len(headings) - 1)
        else:
            cells = [column.text_of(result) for column in columns]
        rows.append([result["pipeline"], *cells])

    notes = caveats(document)
    if finished:
        notes.append(" ".join(column.explanation for column in columns if column.explanation))
    notes += _repeats(document) + _design_notes(results)
    # The pipelines' names take the first place.
    free_text = [place for place, column in enumerate(columns, start=1) if column.is_free_text]
    return Table(title_of(document), ["Pipeline", *headings], rows, notes, free_text)


def _columns(document: Mapping[str, Any], finished: Sequence[Mapping[str, Any]]) -> list[_Column]:
    """Return the columns that the ranking of one data set may have."""
    verdicts = _verdicts(document)
    rates = [
        _Column("Rank-1 %", partial(_rate, metric="rank1"), "In brackets: 95% intervals."),
        *_eer_columns(finished),
    ]
    has_open_set_rate = any(result["dir_at_fpir_10pct"] is not None for result in finished)
    if has_open_set_rate or document["protocol"] == "open-set":
        explanation = "DIR: identified correctly when 10% of strangers match somebody."
        rates.append(_Column("DIR %", partial(_rate, metric="dir_at_fpir_10pct"), explanation))
    return [
        *rates,
        _Column(
            "FTA",
            lambda result: f"{result['failed_to_acquire']}/{result['probes']}",
            "FTA: probes that failed to be acquired; they count as errors.",
        ),
        _Column(
            "Enrolled", lambda result: str(result.get("people_enrolled", result["gallery"]) or "")
        ),
        _Column(
            "Probed",
            lambda result: str(result.get("people_probed") or ""),
            "Intervals rest on the enrolled people who were probed.",
        ),
        _Column(
            verdict_heading(document),
            lambda result: verdicts.get(result["pipeline"], ""),
            "Differences are named if significant at 5% after Holm's correction.",
        ),
        _Column("Trained on", partial(_trained_on, document), is_free_text=True),
        _Column("Parameters", _choice, is_free_text=True),
    ]


def _eer_columns(finished: Sequence[Mapping[str, Any]]) -> list[_Column]:
    """Return the ranking's columns of equal error rates. The one to judge by has its interval."""
    if all(result.get("stranger_eer") is None for result in finished):
        return [_Column("EER %", partial(_rate, metric="eer"), "EER: equal error rate.")]
    strangers_lead = leading_eer(finished) == "stranger_eer"

    def enrolled_eer(result: Mapping[str, Any]) -> str:
        return percent(result["eer"]) if strangers_lead else _rate(result, "eer")

    explanation = "EER: equal error rate, with strangers or enrolled people as impostors."
    return [
        _Column("Stranger EER %", partial(_rate, metric="stranger_eer"), explanation),
        _Column("Enrolled EER %", enrolled_eer),
    ]


def _rate(result: Mapping[str, Any], metric: str) -> str:
    return percent(result.get(metric), result.get(f"{metric}_ci"), result.get(f"{metric}_sd"))


def references(document: Mapping[str, Any]) -> list[str]:
    """Return the rows that the others are judged against: the baseline's, or else the first."""
    results = shown(document["results"])
    if rows := baseline_rows(document["results"], document.get("baseline")):
        return rows
    return [results[0]["pipeline"]]


def verdict_heading(document: Mapping[str, Any]) -> str:
    """Return the heading of the column that says how each row differs from the `references`."""
    return f"Against {document.get('baseline') or 'the first'}"


def lead_of_first(test: Mapping[str, Any]) -> float:
    """Return by how much a test's "a" is better than its "b". A lower error rate is better."""
    return test["difference"] if test["metric"] == "rank1" else -test["difference"]


def _verdicts(document: Mapping[str, Any]) -> dict[str, str]:
    """Say how each row differs from the `references`, where a test shows it."""
    reference_rows = references(document)
    differences = _significant_differences(document, reference_rows)
    verdicts = {}
    if differences:
        verdicts = {result["pipeline"]: "not tested" for result in document["results"]}
    for name, phrases in differences.items():
        verdicts[name] = ", ".join(dict.fromkeys(phrases)) if phrases else "no clear difference"
    return verdicts | dict.fromkeys(reference_rows, "")


def _significant_differences(
    document: Mapping[str, Any], reference_rows: Sequence[str]
) -> dict[str, list[str]]:
    """Return phrases such as "better EER" for each row that was tested against a reference."""
    metrics = leading_metrics(document["results"])
    differences: dict[str, list[str]] = {}
    for test in document["tests"]:
        if test["metric"] not in metrics:
            continue
        if test["a"] in reference_rows:
            name, lead = test["b"], -lead_of_first(test)
        elif test["b"] in reference_rows:
            name, lead = test["a"], lead_of_first(test)
        else:
            continue
        phrases = differences.setdefault(name, [])
        if test["significant"]:
            direction = "better" if lead > 0 else "worse"
            phrases.append(f"{direction} {METRICS[test['metric']]}")
    return differences


def _trained_on(document: Mapping[str, Any], result: Mapping[str, Any]) -> str:
    if result.get(TRAINED_ON_TESTED):
        return ", ".join(result.get("trained_on", ())) + ", WITH TESTED PEOPLE"
    return training_data(result.get("trained_on", ()), document["data"])


def _choice(result: Mapping[str, Any]) -> str:
    """Say how a row's parameters were chosen, if they were."""
    if result.get("chosen_on") == "probes":
        return "chosen on the probes"
    values = ", ".join(f"{key}={value}" for key, value in result.get("tuned", {}).items())
    return f"tuned on training people: {values}" if values else ""


def _repeats(document: Mapping[str, Any]) -> list[str]:
    """Name the rows that a table leaves out, because they repeat another's scores."""
    repeats: dict[str, list[str]] = {}
    for result in document["results"]:
        if first := result.get("same_as"):
            repeats.setdefault(first, []).append(result["pipeline"])
    return [
        f"The row {first} also stands for {', '.join(names)}, whose scores are identical."
        for first, names in repeats.items()
    ]


def _design_notes(results: Sequence[Mapping[str, Any]]) -> list[str]:
    """Say how the rows were pooled, and which failed."""
    notes = []
    seed_counts = {result["seeds"] for result in results if result.get("seeds", 1) > 1}
    if seed_counts:
        counts = "/".join(map(str, sorted(seed_counts)))
        notes.append(f"Means ± the standard deviation over {counts} seeds.")

    unvarying = [
        result["pipeline"]
        for result in results
        if result.get("rank1_sd") == 0 and result.get("eer_sd") == 0
    ]
    if unvarying:
        notes.append(f"Every seed gave the same figures for {', '.join(unvarying)}.")

    fold_sizes = [
        result["gallery"]
        for result in results
        if (result.get("people_enrolled") or 0) > result["gallery"]
    ]
    if fold_sizes:
        notes.append(
            f"Folds are pooled; a probe meets only its own fold's {min(fold_sizes)} or more people."
        )

    bound = max(result.get("eer_error_bound") or 0 for result in results)
    if bound:
        notes.append(f"At this size the EER is approximate, to within {100 * bound:.2g} points.")
    for result in results:
        if result["error"]:
            notes.append(f"{result['pipeline']} failed: {result['error']}")
    return notes


def _path_end(name: str, names: Sequence[str]) -> str:
    """Return as few of a long path's last parts as tell it from the other names."""
    if len(name) <= _LONGEST_WHOLE_PATH:
        return name
    parts = PurePath(name).parts
    others = [PurePath(other).parts for other in names if other != name]
    for size in range(1, len(parts)):
        if all(other[-size:] != parts[-size:] for other in others):
            return "/".join(parts[-size:])
    return name


def _across_sets(document: Mapping[str, Any]) -> Table:
    """Return the ranking over several data sets, with a column for each metric and data set."""
    names = [data_set["data"] for data_set in document["sets"]]
    results = {(result["pipeline"], result["data"]): result for result in document["results"]}
    metrics = leading_metrics(document["results"])
    columns = [(data, metric) for metric in metrics for data in names]
    header = ["Pipeline", "Mean rank"]
    header += [f"{_path_end(data, names)} {METRICS[metric]} %" for data, metric in columns]

    rows = []
    for overall in document["overall"]:
        pipeline = overall["pipeline"]
        cells = [_outcome(results.get((pipeline, data)), metric) for data, metric in columns]
        rows.append([pipeline, f"{overall['mean_rank']:.1f}", *cells])

    notes = [
        *caveats(document),
        "Mean rank: the mean place by rank-1, where a pipeline that failed or did not run is last. "
        "In brackets: 95% intervals. EER: equal error rate.",
    ]
    for data_set in split(document):
        notes += [f"{data_set['data']}: {note}" for note in _notes_of_set(data_set)]
    for (pipeline, data), result in results.items():
        if result["tuned"]:
            notes.append(f"{data}: {pipeline} was {_choice(result)}.")
    return Table(title_of(document), header, rows, list(dict.fromkeys(notes)))


def _outcome(result: Mapping[str, Any] | None, metric: str) -> str:
    if result is None:
        return "not run"
    if result["error"]:
        return "failed"
    return _rate(result, metric)


def _notes_of_set(data_set: Mapping[str, Any]) -> list[str]:
    """Say what the ranking over several data sets has no column for."""
    notes = []
    best = ranked(data_set["results"])[0]
    if not best["error"]:
        notes.append(f"{best['people_enrolled']} people enrolled, {best['people_probed']} probed.")
    notes += _design_notes(data_set["results"])
    for result in data_set["results"]:
        if trained_on := _trained_on(data_set, result):
            notes.append(f"{result['pipeline']} was trained on {trained_on}.")
    return notes
