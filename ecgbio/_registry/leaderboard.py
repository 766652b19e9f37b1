"""The leaderboard page, made from the registry's results alone."""

from collections.abc import Sequence
from itertools import compress
from pathlib import Path

from ecgbio._harness.planning.protocols import OPTIMISTIC, PROTOCOLS
from ecgbio._registry.records import PipelineRuns, Run, Setting, all_pipeline_runs
from ecgbio._report.tables import Table, escaped, markdown, percent
from ecgbio._report.wording import training_data
from ecgbio._scorecard import tables
from ecgbio._scorecard.cards import cards_in
from ecgbio._scorecard.standings import Standings
from ecgbio._scorecard.tasks import OVERALL, suite

Runs = dict[tuple[str, str], Run]
"""The runs of one setting, by pipeline and package."""

_PICTURE = "leaderboard.svg"
_INTRODUCTION = """\
# Leaderboard

Which pipeline recognises people best? This is the [scorecard](scorecard.md) of every published one.
That page explains the tasks, the figures and how to get your method's place.
"""
_COLUMNS = """\
Rank-1 and the EER against strangers are means over the tasks, with 95% intervals over people. Each
task's column holds its rank-1, in percent. "Tied places" are the neighbours that a paired test
cannot tell apart from a row. On the site, a click on a heading sorts the table.

A pipeline is ranked only on people whom it was not trained on, also where "Trained on" names a
task's data set. A probe that it refuses, or a task on which it fails, counts as an error. Times are
from each publisher's machine, so read them only roughly. A pipeline that makes random choices is
given for one seed.
"""
_OTHER_COMPARISONS = """\
## Pipelines without a scorecard

These were published with single comparisons, which [Comparing](comparing.md) explains. Figures are
percentages, with 95% intervals over people, and the EER is among the enrolled. With several seeds,
a figure is the mean ± the standard deviation. "Found" is the share of genuine probes that are
identified while 10% of strangers match somebody. Optimistic protocols enrol and probe from one
recording. In a table by folds each gallery holds one fold, which is easier than the whole set.
"""


def page_path(registry: Path) -> Path:
    """Return the page's path: among the docs in a checkout, or else inside the registry."""
    in_docs = registry.absolute().parent / "docs" / "leaderboard.md"
    return in_docs if in_docs.exists() else registry / "leaderboard.md"


def write_leaderboard(registry: Path) -> list[Path]:
    """Write the page and its picture, and return their paths."""
    from ecgbio._registry.picture import accuracy_against_time  # it imports matplotlib

    page = page_path(registry)
    files = {page: render_leaderboard(registry)}
    standings = _standings(registry)
    if standings.ranking(OVERALL):
        files[page.with_name(_PICTURE)] = accuracy_against_time(standings)
    for path, text in files.items():
        path.write_text(text, "utf-8")
    return list(files)


def _standings(registry: Path) -> Standings:
    return Standings(suite(), cards_in(registry, suite().version))


def render_leaderboard(registry: Path) -> str:
    """Return the page: the scorecards, and then the comparisons of pipelines that have none."""
    standings = _standings(registry)
    scored = {card.pipeline for card in standings.cards}
    others = [ranked for ranked in all_pipeline_runs(registry) if ranked.pipeline not in scored]
    return "\n".join([_INTRODUCTION, *_scorecards(standings), *_comparisons(others)])


def _scorecards(standings: Standings) -> list[str]:
    if not standings.cards:
        return []
    ranking = standings.ranking(OVERALL)
    cards = [*ranking, *(card for card in standings.cards if card.unranked)]
    table = tables.ranking(standings, cards)
    table.header.append("Package")
    for row, card in zip(table.rows, cards, strict=True):
        row.append(card.package)
    parts = ["\n\n".join(tables.caveats(standings)) + "\n", markdown(table), _COLUMNS]
    if ranking:
        parts.append(f"![Overall rank-1 against the time for a probe]({_PICTURE})\n")
    if warnings := tables.warnings(cards):
        lines = "".join(f"- {escaped(warning.rstrip('.'))}.\n" for warning in warnings)
        parts.append(f"## What qualifies a row\n\n{lines}")
    return parts


def _comparisons(records: Sequence[PipelineRuns]) -> list[str]:
    """Return a table for each protocol and each body of data that it was run on."""
    by_setting: dict[Setting, Runs] = {}
    for ranked in records:
        for run in ranked.runs:
            if not run.simulated:
                runs = by_setting.setdefault(run.setting, {})
                runs[ranked.pipeline, ranked.package] = run
    if not by_setting:
        return []
    parts = [_OTHER_COMPARISONS]
    # Cross-day comes first, and the optimistic protocols last.
    for protocol in sorted(PROTOCOLS, key=lambda name: (name != "cross-day", name in OPTIMISTIC)):
        settings = sorted(setting for setting in by_setting if setting.protocol == protocol)
        if settings:
            heading = f"{protocol} (optimistic)" if protocol in OPTIMISTIC else protocol
            parts.append(f"### {heading}\n")
            parts += [markdown(_table(by_setting[setting])) for setting in settings]
    return parts


def _table(runs: Runs) -> Table:
    largest = max(runs.values(), key=lambda run: run.gallery)
    people_probed = f" of {largest.people_probed} people" if largest.people_probed else ""
    note = f"{largest.gallery} people in a gallery, {largest.probes} probes{people_probed}."
    best_first = sorted(runs, key=lambda key: (-runs[key].rank1, runs[key].eer))
    header = ["Pipeline", "Package", "Rank-1", "EER", "Found", "Trained on"]
    rows = [
        [pipeline, package, *_cells(runs[pipeline, package])] for pipeline, package in best_first
    ]
    # A column that is empty in every row is left out.
    is_filled = [any(column) for column in zip(*rows, strict=True)]
    header = list(compress(header, is_filled))
    rows = [list(compress(row, is_filled)) for row in rows]
    return Table(_title(largest), header, rows, [note])


def _title(run: Run) -> str:
    title = run.data
    if run.folds:
        title += f", by {run.folds} folds"
    if run.left_out:
        title += f", without {run.left_out} people seen in training"
    return title


def _cells(run: Run) -> list[str]:
    with_intervals = run.protocol not in OPTIMISTIC
    return [
        percent(run.rank1, run.rank1_ci if with_intervals else None, run.rank1_sd),
        percent(run.eer, run.eer_ci if with_intervals else None, run.eer_sd),
        "" if run.dir_at_fpir_10pct is None else percent(run.dir_at_fpir_10pct),
        training_data(run.trained_on, run.data),
    ]
