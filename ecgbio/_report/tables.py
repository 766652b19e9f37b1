"""Tables of plain text, and their Markdown and LaTeX forms."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

UNAVAILABLE = "n/a"


@dataclass
class Table:
    """A table of plain text, which each form escapes in its own way.

    Attributes:
        title: What the table shows.
        header: The heading of each column.
        rows: The cells of each row.
        notes: The sentences that stand below it.
        free_text: The places of the columns whose text may be too long for a printed page.
    """

    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)
    free_text: Sequence[int] = ()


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
    pipelines_by_note: dict[str, list[str]] = {}
    for place in table.free_text:
        for row in table.rows:
            if row[place]:
                note = f"{table.header[place]} {row[place]}"
                pipelines_by_note.setdefault(note, []).append(row[0])
    notes = [f"{note} ({', '.join(names)})." for note, names in pipelines_by_note.items()]

    def remaining(row: Sequence[str]) -> list[str]:
        return [text for place, text in enumerate(row) if place not in table.free_text]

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
