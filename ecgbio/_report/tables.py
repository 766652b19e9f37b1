"""Tables of plain text, and their Markdown and LaTeX forms."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import PurePath
from typing import Any

from ecgbio._evaluation.pairs import baseline_rows
from ecgbio._evaluation.results import TRAINED_ON_TESTED, leading_eer, ranked, shown, split

UNAVAILABLE = "n/a"
METRICS = {"rank1": "rank-1", "eer": "EER", "stranger_eer": "stranger EER"}
_LONGEST_WHOLE_PATH = 16  # letters in a column's header, about the width of its figures

_Column = Callable[[Mapping[str, Any]], str]
"""Returns the text of a result in one column."""


@dataclass
class Table:
    """A table of plain text, which each form escapes in its own way."""

    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)


def percent(
    value: float | None, edges: list[float] | None = None, deviation: float | None = None
) -> str:
    """Write a rate in percent, with its standard deviation and its interval if it has them."""
    if value is None:
        return UNAVAILABLE
    text = f"{100 * value:.1f}"
    if deviation is not None:
        text += f" ± {100 * deviation:.1f}"
    if edges:
        text += f" ({100 * edges[0]:.1f}–{100 * edges[1]:.1f})"
    return text


def label_of(metric: str) -> str:
    """Return the heading of a column or an axis that shows one of `METRICS`."""
    name = METRICS[metric]
    return f"{name[0].upper()}{name[1:]} %"


def leading_metrics(results: Iterable[Mapping[str, Any]]) -> list[str]:
    """Return the keys of the two figures that tables, charts and verdicts lead with."""
    return ["rank1", leading_eer(results)]


def title_of(document: Mapping[str, Any]) -> str:
    """Name a run's data and protocol, and the options that narrow them."""
    data = " and ".join(_data_title(data_set) for data_set in document.get("sets", [document]))
    protocol = document["protocol"]
    if document["optimistic"]:
        protocol += " (optimistic)"
    parts = [data, protocol]
    arguments = document.get("arguments", {})
    if document["probe_seconds"]:
        parts.append(f"{document['probe_seconds']:g} s probes")
    if arguments.get("folds"):
        parts.append(f"{arguments['folds']} folds")
    for key, role in [("enroll_where", "enrolled"), ("probe_where", "probed")]:
        for column, values in (arguments.get(key) or {}).items():
            parts.append(f"{role} where {column}={'/'.join(values)}")
    return ", ".join(parts)


def _data_title(data_set: Mapping[str, Any]) -> str:
    return f"{data_set['data']} (SIMULATED data)" if data_set["simulated"] else data_set["data"]


def caveats(document: Mapping[str, Any]) -> list[str]:
    """Return what a reader must know before trusting a run's figures."""
    notes = []
    sets = document.get("sets", [document])
    if simulated := [data_set["data"] for data_set in sets if data_set["simulated"]]:
        names = " and ".join(simulated)
        who = "These people" if len(simulated) == len(sets) else f"The people of {names}"
        notes.append(f"{who} are simulated: the figures say nothing about real ones.")
    if document["optimistic"]:
        notes.append("Optimistic: enrolment and probes can come from one recording.")
    if n_left_out := sum(len(data_set.get("left_out", ())) for data_set in sets):
        notes.append(
            f"{n_left_out} people whom a pipeline saw in training are left out of all rows."
        )
    if any(result.get("chosen_on") == "probes" for result in document["results"]):
        notes.append(
            "The best value of a swept parameter is chosen on the probes, so its figures are "
            "optimistic. --tune chooses on training people instead."
        )
    return notes


def warnings_of(document: Mapping[str, Any]) -> list[str]:
    """Return a run's warnings as sentences, for every place that shows its figures."""
    return [f"Warning: {warning.rstrip('.')}." for warning in document["warnings"]]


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


def weights_text(weights: Mapping[str, float]) -> str:
    """Give each branch's learned weight, or say that the fuser fell back to one of them."""
    used = [name for name, weight in weights.items() if weight]
    if len(used) == 1:
        return f"fell back to {used[0]} alone, as mixing did not clearly help in training"
    return ", ".join(f"{name} {weight:.2f}" for name, weight in weights.items())


def _trained_on(document: Mapping[str, Any], result: Mapping[str, Any]) -> str:
    if result.get(TRAINED_ON_TESTED):
        return ", ".join(result.get("trained_on", ())) + ", WITH TESTED PEOPLE"
    return training_data(result.get("trained_on", ()), document["data"])


def training_data(names: Iterable[str], tested: str) -> str:
    """Name the data of a training that saw no tested person."""
    source, _, options = tested.partition(":")

    def is_tested_set(name: str) -> bool:
        return name == tested or ("part=" in options and name.partition(":")[0] == source)

    return ", ".join(f"other people of {name}" if is_tested_set(name) else name for name in names)


def _choice(result: Mapping[str, Any]) -> str:
    """Say how a row's parameters were chosen, if they were."""
    if result.get("chosen_on") == "probes":
        return "chosen on the probes"
    values = ", ".join(f"{key}={value}" for key, value in result.get("tuned", {}).items())
    return f"tuned on training people: {values}" if values else ""


def ranking(document: Mapping[str, Any]) -> Table:
    """Return the main table, of one data set or of several. A column with no text is left out."""
    if "sets" in document:
        return _across_sets(document)
    results = shown(document["results"])
    finished = [result for result in results if not result["error"]]
    columns = _ranking_columns(document, finished)
    header = [heading for heading, text_of in columns.items() if any(map(text_of, finished))]
    if not header:  # every pipeline failed, and saying so takes a column
        header = ["Rank-1 %"]

    rows = []
    for result in results:
        if result["error"]:
            cells = ["failed"] + [""] * (len(header) - 1)
        else:
            cells = [columns[heading](result) for heading in header]
        rows.append([result["pipeline"], *cells])

    notes = caveats(document)
    if finished:
        notes.append(_explanation(document, header))
    notes += _repeats(document) + _design_notes(results)
    return Table(title_of(document), ["Pipeline", *header], rows, notes)


def _ranking_columns(
    document: Mapping[str, Any], finished: Sequence[Mapping[str, Any]]
) -> dict[str, _Column]:
    """Return the columns that the ranking of one data set may have, by their headings."""
    verdicts = _verdicts(document)
    columns: dict[str, _Column] = {"Rank-1 %": partial(_rate, metric="rank1")}
    columns |= _eer_columns(finished)
    has_open_set_rate = any(result["dir_at_fpir_10pct"] is not None for result in finished)
    if has_open_set_rate or document["protocol"] == "open-set":
        columns["DIR %"] = partial(_rate, metric="dir_at_fpir_10pct")
    return columns | {
        "FTA": lambda result: f"{result['failed_to_acquire']}/{result['probes']}",
        "Enrolled": lambda result: str(result.get("people_enrolled", result["gallery"]) or ""),
        "Probed": lambda result: str(result.get("people_probed") or ""),
        verdict_heading(document): lambda result: verdicts.get(result["pipeline"], ""),
        "Trained on": partial(_trained_on, document),
        "Parameters": _choice,
    }


def _explanation(document: Mapping[str, Any], header: Sequence[str]) -> str:
    """Explain those columns of the ranking that it has."""
    against = verdict_heading(document)
    explanations = {
        "Rank-1 %": "In brackets: 95% intervals.",
        "EER %": "EER: equal error rate.",
        "Stranger EER %": "EER: equal error rate, with strangers or enrolled people as impostors.",
        "DIR %": "DIR: identified correctly when 10% of strangers match somebody.",
        "FTA": "FTA: probes that failed to be acquired; they count as errors.",
        "Probed": "Intervals rest on the enrolled people who were probed.",
        against: "Differences are named if significant at 5% after Holm's correction.",
    }
    return " ".join(text for heading, text in explanations.items() if heading in header)


def _eer_columns(finished: Sequence[Mapping[str, Any]]) -> dict[str, _Column]:
    """Return the ranking's columns of equal error rates. The one to judge by has its interval."""
    if all(result.get("stranger_eer") is None for result in finished):
        return {"EER %": partial(_rate, metric="eer")}
    strangers_lead = leading_eer(finished) == "stranger_eer"

    def enrolled_eer(result: Mapping[str, Any]) -> str:
        return percent(result["eer"]) if strangers_lead else _rate(result, "eer")

    return {"Stranger EER %": partial(_rate, metric="stranger_eer"), "Enrolled EER %": enrolled_eer}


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


def escaped(text: str) -> str:
    """Return a text as one line of Markdown in which no character has a special meaning."""
    text = re.sub(r"([\\`*_\[\]|])", r"\\\1", " ".join(text.split()))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def markdown(table: Table) -> str:
    def line(row: Sequence[str]) -> str:
        return "| " + " | ".join(map(escaped, row)) + " |"

    rule = "|" + "---|" * len(table.header)
    lines = [line(table.header), rule, *map(line, table.rows)]
    blocks = [f"**{escaped(table.title)}**", "\n".join(lines)]
    if notes := " ".join(map(escaped, table.notes)):
        blocks.append(notes)
    return "\n\n".join(blocks) + "\n"


_FREE_TEXT = ("Trained on", "Parameters")
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "–": "--",
    "--": "-{}-",  # two hyphens, as in a flag, would be joined into a dash
    "±": r"$\pm$",
    **{character: "\\" + character for character in "&%$#_{}"},
}


def _narrowed(table: Table) -> Table:
    """Move the columns of free text into the notes, since they would run off a printed page."""
    moved = [place for place, heading in enumerate(table.header) if heading in _FREE_TEXT]
    pipelines_by_note: dict[str, list[str]] = {}
    for place in moved:
        for row in table.rows:
            if row[place]:
                note = f"{table.header[place]} {row[place]}"
                pipelines_by_note.setdefault(note, []).append(row[0])
    notes = [f"{note} ({', '.join(names)})." for note, names in pipelines_by_note.items()]

    def remaining(row: Sequence[str]) -> list[str]:
        return [text for place, text in enumerate(row) if place not in moved]

    rows = [remaining(row) for row in table.rows]
    return Table(table.title, remaining(table.header), rows, [*table.notes, *notes])


def _latex_text(text: str) -> str:
    one_line = " ".join(text.split())
    return re.sub("--|.", lambda match: _LATEX.get(match[0], match[0]), one_line)


def _latex_row(row: Sequence[str]) -> str:
    return " & ".join(map(_latex_text, row)) + r" \\"


def latex(table: Table) -> str:
    table = _narrowed(table)
    caption = _latex_text(" ".join([table.title + ".", *table.notes]))
    alignment = "l" + "r" * (len(table.header) - 1)
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{caption}}}",
        r"\footnotesize\setlength{\tabcolsep}{3pt}",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        _latex_row(table.header),
        r"\hline",
        *map(_latex_row, table.rows),
        r"\hline",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"
