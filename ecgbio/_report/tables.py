"""Tables of plain text, and their Markdown and LaTeX forms."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ecgbio._evaluation.results import ranked

UNAVAILABLE = "n/a"


@dataclass
class Table:
    """Text only: each form escapes it in its own way."""

    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)


def percent(value: float | None, edges: list[float] | None = None) -> str:
    if value is None:
        return UNAVAILABLE
    return f"{100 * value:.1f}" + (f" ({100 * edges[0]:.1f}–{100 * edges[1]:.1f})" if edges else "")


def title_of(document: Mapping[str, Any]) -> str:
    data = document["data"] + (" (SIMULATED data)" if document["simulated"] else "")
    protocol = document["protocol"] + (" (optimistic)" if document["optimistic"] else "")
    seconds = f", {document['probe_seconds']:g} s probes" if document["probe_seconds"] else ""
    return f"{data}, {protocol}{seconds}"


def caveats(document: Mapping[str, Any]) -> list[str]:
    notes = []
    if document["simulated"]:
        notes.append("These people are simulated: the figures say nothing about real ones.")
    if document["optimistic"]:
        notes.append("Optimistic: enrolment and probes can come from one recording.")
    return notes


def ranking(document: Mapping[str, Any]) -> Table:
    results = ranked(document["results"])
    best = results[0]["pipeline"]
    verdicts: dict[str, dict[str, bool]] = {}
    for test in document["tests"]:
        if best in (test["a"], test["b"]):
            other = test["b"] if test["a"] == best else test["a"]
            verdicts.setdefault(other, {})[test["metric"]] = test["significant"]

    def versus(name: str) -> str:
        differs = [
            {"rank1": "rank-1", "eer": "EER"}[m] for m, s in verdicts.get(name, {}).items() if s
        ]
        return ", ".join(differs) or ("n.s." if name in verdicts else "")

    open_set = document["protocol"] == "open-set"
    rows = []
    for result in results:
        name = result["pipeline"]
        if result["error"]:
            rows.append([name, "failed"] + [""] * (4 + open_set))
            continue
        rates = [percent(result[m], result.get(f"{m}_ci")) for m in ("rank1", "eer")]
        rates += [percent(result["dir_at_fpir_10pct"])] * open_set
        counts = [f"{result['failed_to_acquire']}/{result['probes']}", str(result["gallery"])]
        rows.append([name, *rates, *counts, versus(name)])
    header = ["Pipeline", "Rank-1 %", "EER %", *["DIR %"] * open_set, "FTA", "People", "Differs"]
    notes = [
        *caveats(document),
        "In brackets: 95% intervals over people. FTA: probes that failed to be acquired.",
        *["DIR: identified correctly when 10% of strangers match somebody."] * open_set,
        *["Differs: where the gap to the first row is significant (Holm); n.s.: it is not."]
        * bool(verdicts),
        *(f"{r['pipeline']} failed: {r['error']}" for r in results if r["error"]),
    ]
    return Table(title_of(document), header, rows, notes)


def details(document: Mapping[str, Any]) -> Table:
    rates = {
        "Rank-1 by person": "rank1_by_person",
        "Rank-5": "rank5",
        "Rank-5 by person": "rank5_by_person",
        "Per beat or window": "row_rate",
        "FNMR at FMR 1%": "fnmr_at_fmr_1pct",
        "FNMR at FMR 0.1%": "fnmr_at_fmr_0.1pct",
    }
    if document["protocol"] == "open-set":
        rates["DIR at FPIR 1%"] = "dir_at_fpir_1pct"

    def number(value: float | None, digits: int) -> str:
        return UNAVAILABLE if value is None else f"{value:.{digits}f}"

    rows = [
        [
            r["pipeline"],
            *(percent(r[key]) for key in rates.values()),
            number(r["auc"], 3),
            number(r["d_prime"], 2),
            number(r["fit_s"], 2),
            number(r["probe_s"] and 1000 * r["probe_s"], 1),
        ]
        for r in ranked(document["results"])
        if not r["error"]
    ]
    notes = ["Rates are percentages. n/a: too few trials to resolve that rate."]
    return Table("All metrics", ["Pipeline", *rates, "AUC", "d′", "Fit s", "Probe ms"], rows, notes)


def markdown(table: Table) -> str:
    def escape(text: str) -> str:
        text = re.sub(r"([\\`*_\[\]|])", r"\\\1", " ".join(text.split()))
        return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")

    lines = ["| " + " | ".join(map(escape, row)) + " |" for row in [table.header, *table.rows]]
    lines.insert(1, "|" + "---|" * len(table.header))
    blocks = [f"**{escape(table.title)}**", "\n".join(lines), " ".join(map(escape, table.notes))]
    return "\n\n".join(filter(None, blocks)) + "\n"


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
    **{character: "\\" + character for character in "&%$#_{}"},
}


def latex(table: Table) -> str:
    def escape(text: str) -> str:
        return "".join(_LATEX.get(character, character) for character in " ".join(text.split()))

    header, *rows = [" & ".join(map(escape, row)) + r" \\" for row in [table.header, *table.rows]]
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{escape(' '.join([table.title + '.', *table.notes]))}}}",
        rf"\begin{{tabular}}{{l{'r' * (len(table.header) - 1)}}}",
        *[r"\hline", header, r"\hline", *rows, r"\hline"],
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"
