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


@dataclass
class Table:
    """Text only: each form escapes it in its own way."""

    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)


def percent(
    value: float | None, edges: list[float] | None = None, deviation: float | None = None
) -> str:
    if value is None:
        return UNAVAILABLE
    text = f"{100 * value:.1f}" + ("" if deviation is None else f" ± {100 * deviation:.1f}")
    return text + (f" ({100 * edges[0]:.1f}–{100 * edges[1]:.1f})" if edges else "")


def label_of(metric: str) -> str:
    """Return the heading of a column or an axis that shows one of `METRICS`."""
    name = METRICS[metric]
    return f"{name[0].upper()}{name[1:]} %"


def leading_metrics(results: Iterable[Mapping[str, Any]]) -> list[str]:
    """Return the keys of the two figures that tables, charts and verdicts lead with."""
    return ["rank1", leading_eer(results)]


def title_of(document: Mapping[str, Any]) -> str:
    sets = document.get("sets", [document])
    data = " and ".join(own["data"] + " (SIMULATED data)" * own["simulated"] for own in sets)
    protocol = document["protocol"] + (" (optimistic)" if document["optimistic"] else "")
    parts, arguments = [data, protocol], document.get("arguments", {})
    if document["probe_seconds"]:
        parts.append(f"{document['probe_seconds']:g} s probes")
    if arguments.get("folds"):
        parts.append(f"{arguments['folds']} folds")
    for key, role in [("enroll_where", "enrolled"), ("probe_where", "probed")]:
        for column, values in (arguments.get(key) or {}).items():
            parts.append(f"{role} where {column}={'/'.join(values)}")
    return ", ".join(parts)


def caveats(document: Mapping[str, Any]) -> list[str]:
    notes, sets = [], document.get("sets", [document])
    if simulated := [own["data"] for own in sets if own["simulated"]]:
        names = " and ".join(simulated)
        who = "These people" if len(simulated) == len(sets) else f"The people of {names}"
        notes.append(f"{who} are simulated: the figures say nothing about real ones.")
    if document["optimistic"]:
        notes.append("Optimistic: enrolment and probes can come from one recording.")
    if n_left_out := sum(len(own.get("left_out", ())) for own in sets):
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
    return baseline_rows(document["results"], document.get("baseline")) or [results[0]["pipeline"]]


def _verdicts(document: Mapping[str, Any]) -> dict[str, str]:
    """Say how each row differs from the `references`, where a test shows it."""
    judges, metrics = references(document), leading_metrics(document["results"])
    found: dict[str, list[str]] = {}
    for test in document["tests"]:
        if (test["a"] in judges or test["b"] in judges) and test["metric"] in metrics:
            other, sign = (test["b"], -1) if test["a"] in judges else (test["a"], 1)
            words = found.setdefault(other, [])
            if test["significant"]:
                better = (sign * test["difference"] > 0) == (test["metric"] == "rank1")
                words.append(f"{'better' if better else 'worse'} {METRICS[test['metric']]}")
    verdicts = {
        name: ", ".join(dict.fromkeys(words)) or "no clear difference"
        for name, words in found.items()
    }
    untested = {r["pipeline"]: "not tested" for r in document["results"] if found}
    return untested | verdicts | dict.fromkeys(judges, "")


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
    if result.get("chosen_on") == "probes":
        return "chosen on the probes"
    values = ", ".join(f"{key}={value}" for key, value in result.get("tuned", {}).items())
    return values and f"tuned on training people: {values}"


def ranking(document: Mapping[str, Any]) -> Table:
    """Return the main table, of one data set or of several. A column with no text is left out."""
    if "sets" in document:
        return _across_sets(document)
    results = shown(document["results"])
    finished = [result for result in results if not result["error"]]
    verdicts = _verdicts(document)
    against = f"Against {document.get('baseline') or 'the first'}"
    open_set = any(result["dir_at_fpir_10pct"] is not None for result in finished)
    open_set |= document["protocol"] == "open-set"
    columns: dict[str, Callable[[Mapping[str, Any]], str]] = {
        "Rank-1 %": lambda r: _rate(r, "rank1"),
        **_eer_columns(finished),
        "DIR %": lambda r: _rate(r, "dir_at_fpir_10pct") * open_set,
        "FTA": lambda r: f"{r['failed_to_acquire']}/{r['probes']}",
        "Enrolled": lambda r: str(r.get("people_enrolled", r["gallery"]) or ""),
        "Probed": lambda r: str(r.get("people_probed") or ""),
        against: lambda r: verdicts.get(r["pipeline"], ""),
        "Trained on": partial(_trained_on, document),
        "Parameters": _choice,
    }
    header = [name for name, text in columns.items() if any(map(text, finished))] or ["Rank-1 %"]
    rows = [
        [r["pipeline"], "failed", *[""] * (len(header) - 1)]
        if r["error"]
        else [r["pipeline"], *(columns[name](r) for name in header)]
        for r in results
    ]
    explained = {
        "Rank-1 %": "In brackets: 95% intervals.",
        "EER %": "EER: equal error rate.",
        "Stranger EER %": "EER: equal error rate, with strangers or enrolled people as impostors.",
        "DIR %": "DIR: identified correctly when 10% of strangers match somebody.",
        "FTA": "FTA: probes that failed to be acquired; they count as errors.",
        "Probed": "Intervals rest on the enrolled people who were probed.",
        against: "Differences are named if significant at 5% after Holm's correction.",
    }
    key = " ".join(text for name, text in explained.items() if name in header and finished)
    notes = [*caveats(document), key, *_repeats(document), *_design_notes(results)]
    return Table(title_of(document), ["Pipeline", *header], rows, list(filter(None, notes)))


def _eer_columns(
    finished: Sequence[Mapping[str, Any]],
) -> dict[str, Callable[[Mapping[str, Any]], str]]:
    """Return the ranking's columns of equal error rates. The one to judge by has its interval."""
    if all(result.get("stranger_eer") is None for result in finished):
        return {"EER %": lambda r: _rate(r, "eer")}
    strangers_lead = leading_eer(finished) == "stranger_eer"
    return {
        "Stranger EER %": lambda r: _rate(r, "stranger_eer"),
        "Enrolled EER %": lambda r: percent(r["eer"]) if strangers_lead else _rate(r, "eer"),
    }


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
    if seeds := sorted({r["seeds"] for r in results if r.get("seeds", 1) > 1}):
        notes.append(f"Means ± the standard deviation over {'/'.join(map(str, seeds))} seeds.")
    if same := [r["pipeline"] for r in results if r.get("rank1_sd") == r.get("eer_sd") == 0]:
        notes.append(f"Every seed gave the same figures for {', '.join(same)}.")
    if sizes := [r["gallery"] for r in results if (r.get("people_enrolled") or 0) > r["gallery"]]:
        notes.append(
            f"Folds are pooled; a probe meets only its own fold's {min(sizes)} or more people."
        )
    if bound := max(r.get("eer_error_bound") or 0 for r in results):
        notes.append(f"At this size the EER is approximate, to within {100 * bound:.2g} points.")
    return notes + [f"{r['pipeline']} failed: {r['error']}" for r in results if r["error"]]


def _path_end(name: str, names: Sequence[str]) -> str:
    """Return as few of a long path's last parts as tell it from the other names."""
    parts = PurePath(name).parts if len(name) > _LONGEST_WHOLE_PATH else ()
    others = [PurePath(other).parts for other in names if other != name]
    for size in range(1, len(parts)):
        if all(other[-size:] != parts[-size:] for other in others):
            return "/".join(parts[-size:])
    return name


def _across_sets(document: Mapping[str, Any]) -> Table:
    names = [own["data"] for own in document["sets"]]
    results = {(result["pipeline"], result["data"]): result for result in document["results"]}

    def cell(pipeline: str, data: str, metric: str) -> str:
        result = results.get((pipeline, data))
        return (
            "not run" if result is None else "failed" if result["error"] else _rate(result, metric)
        )

    metrics = leading_metrics(document["results"])
    columns = [(data, metric) for metric in metrics for data in names]
    header = ["Pipeline", "Mean rank"]
    header += [f"{_path_end(data, names)} {METRICS[metric]} %" for data, metric in columns]
    rows = [
        [row["pipeline"], f"{row['mean_rank']:.1f}", *(cell(row["pipeline"], *c) for c in columns)]
        for row in document["overall"]
    ]
    notes = [
        *caveats(document),
        "Mean rank: the mean place by rank-1, where a pipeline that failed or did not run is last. "
        "In brackets: 95% intervals. EER: equal error rate.",
    ]
    for own in split(document):
        if not (best := ranked(own["results"])[0])["error"]:
            enrolled, probed = best["people_enrolled"], best["people_probed"]
            notes.append(f"{own['data']}: {enrolled} people enrolled, {probed} probed.")
        notes += [f"{own['data']}: {note}" for note in _design_notes(own["results"])]
        for result in own["results"]:
            if trained_on := _trained_on(own, result):
                notes.append(f"{own['data']}: {result['pipeline']} was trained on {trained_on}.")
    for (name, data), result in results.items():
        if result["tuned"]:
            notes.append(f"{data}: {name} was {_choice(result)}.")
    return Table(title_of(document), header, rows, list(dict.fromkeys(notes)))


def escaped(text: str) -> str:
    """Return a text as one line of Markdown in which no character has a special meaning."""
    text = re.sub(r"([\\`*_\[\]|])", r"\\\1", " ".join(text.split()))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def markdown(table: Table) -> str:
    lines = ["| " + " | ".join(map(escaped, row)) + " |" for row in [table.header, *table.rows]]
    lines.insert(1, "|" + "---|" * len(table.header))
    blocks = [f"**{escaped(table.title)}**", "\n".join(lines), " ".join(map(escaped, table.notes))]
    return "\n\n".join(filter(None, blocks)) + "\n"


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
    moved = [place for place, name in enumerate(table.header) if name in _FREE_TEXT]
    names: dict[str, list[str]] = {}
    for place in moved:
        for row in table.rows:
            if row[place]:
                names.setdefault(f"{table.header[place]} {row[place]}", []).append(row[0])
    notes = [f"{text} ({', '.join(own)})." for text, own in names.items()]
    header, *rows = [
        [text for place, text in enumerate(row) if place not in moved]
        for row in [table.header, *table.rows]
    ]
    return Table(table.title, header, rows, [*table.notes, *notes])


def latex(table: Table) -> str:
    def escape(text: str) -> str:
        return re.sub("--|.", lambda part: _LATEX.get(part[0], part[0]), " ".join(text.split()))

    table = _narrowed(table)
    header, *rows = [" & ".join(map(escape, row)) + r" \\" for row in [table.header, *table.rows]]
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{escape(' '.join([table.title + '.', *table.notes]))}}}",
        r"\footnotesize\setlength{\tabcolsep}{3pt}",
        rf"\begin{{tabular}}{{l{'r' * (len(table.header) - 1)}}}",
        *[r"\hline", header, r"\hline", *rows, r"\hline"],
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"
