"""The files of a scorecard's folder: one page, its figure, its tables and the results."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import yaml

from ecgbio._data.data_sets import source_for
from ecgbio._evaluation.score_files import file_stems
from ecgbio._report.page import environment
from ecgbio._report.tables import latex, markdown
from ecgbio._scorecard import tables
from ecgbio._scorecard.cards import CARDS_FILE, Card, CardsFile, Figure, as_json
from ecgbio._scorecard.standings import Standings
from ecgbio._scorecard.tasks import OVERALL

PAGE_FILE = "scorecard.html"
_FOOTER_LETTERS = 175  # in one line below the figure


@dataclass(frozen=True)
class _Line:
    """One pipeline in a panel of the figure. `is_new` marks those of this run."""

    place: int
    name: str
    rank1: Figure
    is_new: bool


@dataclass(frozen=True)
class _Panel:
    """One task in the figure. `field` is the rank-1 of every ranked pipeline."""

    task: str
    lines: Sequence[_Line]
    field: Sequence[float]


def spec_file(stem: str) -> str:
    """Name the file that holds a bare extractor's whole pipeline."""
    return f"scorecard-{stem}.yaml"


def write(out: Path, cards: Sequence[Card], standings: Standings) -> None:
    """Write all files for these new scorecards. `standings` holds them and the published ones."""
    warnings = tables.warnings(cards)
    caveats = tables.caveats(standings)
    notes = [*(f"Warning: {text.rstrip('.')}." for text in warnings), *caveats]
    by_pipeline = [tables.of_pipeline(card, standings) for card in cards]
    templates = environment()
    suite = standings.suite
    panels = [_panel(task, cards, standings) for task in [OVERALL, *suite.tasks]]
    panels = [panel for panel in panels if any(line.is_new for line in panel.lines)]
    figure = templates.get_template("scorecard.svg")
    footer = [line for note in notes for line in textwrap.wrap(note, _FOOTER_LETTERS)]
    page = templates.get_template("scorecard.html").render(
        cards=cards,
        suite=suite,
        warnings=warnings,
        notes=caveats,
        by_pipeline=by_pipeline,
        figure=figure.render(panels=panels, footer=[]) if panels else "",
        ranking=tables.ranking(standings, _with_best_few(cards, OVERALL, standings)),
        credits=dict.fromkeys(source_for(key).credit for key in suite.sets),
        caveats=[],
        grey="#b4bbc3",
    )
    for table in by_pipeline:
        table.notes += notes
    files = {
        CARDS_FILE: as_json(CardsFile(format=1, cards=list(cards))),
        PAGE_FILE: page,
        "scorecard.svg": figure.render(panels=panels, footer=footer),
        "scorecard.md": "\n".join(map(markdown, by_pipeline)),
        "scorecard.tex": "\n".join(map(latex, by_pipeline)),
    }
    stems = file_stems([card.pipeline for card in cards])
    for card, stem in zip(cards, stems.values(), strict=True):
        if card.back_end:
            spec = yaml.safe_dump(card.spec, sort_keys=False, default_flow_style=None)
            files[spec_file(stem)] = spec
    for name, text in files.items():
        (out / name).write_text(text, "utf-8")


def _with_best_few(cards: Sequence[Card], task: str, standings: Standings) -> list[Card]:
    """Return these pipelines and the best few others, in the order of a task's ranking."""
    names = {card.pipeline for card in cards}
    ranking = standings.ranking(task)
    others = [card.pipeline for card in ranking if card.pipeline not in names]
    names.update(others[: tables.BEST_FEW])
    unranked = [card for card in cards if standings.value(card, task) is None]
    return [card for card in ranking if card.pipeline in names] + unranked


def _panel(task: str, cards: Sequence[Card], standings: Standings) -> _Panel:
    new = {card.pipeline for card in cards}
    lines = [
        _Line(standings.number(card, task), card.pipeline, figure, card.pipeline in new)
        for card in _with_best_few(cards, task, standings)
        if (figure := standings.figure(card, task))
    ]
    field = [standings.value(card, task) or 0 for card in standings.ranking(task)]
    return _Panel(task, lines, field)
