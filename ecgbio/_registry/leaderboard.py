"""The leaderboard page, made from the registry's results alone."""

from collections.abc import Sequence
from itertools import compress
from pathlib import Path

from ecgbio._harness.planning.protocols import OPTIMISTIC, PROTOCOLS
from ecgbio._registry.records import Ranked, Run, all_ranked
from ecgbio._report.tables import Table, escaped, markdown, percent, training_data
from ecgbio._scorecard import tables
from ecgbio._scorecard.cards import cards_in
from ecgbio._scorecard.standings import Standings
from ecgbio._scorecard.tasks import OVERALL, suite

Runs = dict[tuple[str, str], Run]
"""The runs of one test, by pipeline and package."""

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
    """The page is among the docs in a checkout, and inside any other copy of the registry."""
    in_docs = registry.absolute().parent / "docs" / "leaderboard.md"
    return in_docs if in_docs.exists() else registry / "leaderboard.md"


def write_leaderboard(registry: Path) -> list[Path]:
    """Write the page and its picture, and return their paths."""
    from ecgbio._registry.picture import accuracy_against_time  # it imports matplotlib

    page = page_path(registry)
    files = {page: render_leaderboard(registry)}
    if (standings := _standings(registry)).ranking(OVERALL):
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
    others = [ranked for ranked in all_ranked(registry) if ranked.pipeline not in scored]
    return "\n".join([_INTRODUCTION, *_scorecards(standings), *_comparisons(others)])


def _scorecards(standings: Standings) -> list[str]:
    if not standings.cards:
        return []
    ranking = standings.ranking(OVERALL)
    cards = [*ranking, *(card for card in standings.cards if card.unranked)]
    table = tables.ranking(standings, cards)
    packages = ["Package", *(card.package for card in cards)]
    for row, package in zip([table.header, *table.rows], packages, strict=True):
        row.append(package)
    parts = ["\n\n".join(tables.caveats(standings)) + "\n", markdown(table), _COLUMNS]
    if ranking:
        parts.append(f"![Overall rank-1 against the time for a probe]({_PICTURE})\n")
    if warnings := tables.warnings(cards):
        lines = "".join(f"- {escaped(warning.rstrip('.'))}.\n" for warning in warnings)
        parts.append(f"## What qualifies a row\n\n{lines}")
    return parts


def _comparisons(records: Sequence[Ranked]) -> list[str]:
    """Return a table for each protocol and each body of data that it was run on."""
    tests: dict[tuple[str, int, int, str], Runs] = {}
    for ranked in records:
        for run in ranked.runs:
            if not run.simulated:
                tests.setdefault(run.test, {})[ranked.pipeline, ranked.package] = run
    parts = [_OTHER_COMPARISONS] if tests else []
    for protocol in sorted(PROTOCOLS, key=lambda name: (name != "cross-day", name in OPTIMISTIC)):
        if found := [_table(tests[test]) for test in sorted(tests) if test[-1] == protocol]:
            name = f"{protocol} (optimistic)" if protocol in OPTIMISTIC else protocol
            parts += [f"### {name}\n", *map(markdown, found)]
    return parts


def _table(runs: Runs) -> Table:
    largest = max(runs.values(), key=lambda run: run.gallery)
    title = largest.data + f", by {largest.folds} folds" * bool(largest.folds)
    title += f", without {largest.left_out} people seen in training" * bool(largest.left_out)
    owners = f" of {largest.people_probed} people" if largest.people_probed else ""
    note = f"{largest.gallery} people in a gallery, {largest.probes} probes{owners}."
    keys = sorted(runs, key=lambda key: (-runs[key].rank1, runs[key].eer))
    header = ["Pipeline", "Package", "Rank-1", "EER", "Found", "Trained on"]
    rows = [[*key, *_cells(runs[key])] for key in keys]
    filled = [any(column) for column in zip(*rows, strict=True)]
    header, *rows = [list(compress(row, filled)) for row in [header, *rows]]
    return Table(title, header, rows, [note])


def _cells(run: Run) -> list[str]:
    with_intervals = run.protocol not in OPTIMISTIC
    return [
        percent(run.rank1, run.rank1_ci if with_intervals else None, run.rank1_sd),
        percent(run.eer, run.eer_ci if with_intervals else None, run.eer_sd),
        "" if run.dir_at_fpir_10pct is None else percent(run.dir_at_fpir_10pct),
        training_data(run.trained_on, run.data),
    ]
