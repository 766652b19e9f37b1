"""The leaderboard page, made from the registry's results alone."""

from itertools import compress
from pathlib import Path

from ecgbio._harness.planning.protocols import OPTIMISTIC, PROTOCOLS
from ecgbio._registry.records import Run, all_ranked
from ecgbio._report.tables import Table, markdown, percent, training_data

Runs = dict[tuple[str, str], Run]
"""The runs of one test, by pipeline and package."""

_INTRODUCTION = """\
# Leaderboard

Which pipeline recognises people best? Rank-1 is the share of probes whose owner comes first. The
equal error rate (EER) is where as many impostors are accepted as genuine probes are rejected. Under
`open-set`, "found" is the share of genuine probes that are identified while 10% of strangers match
somebody. [Comparing](comparing.md) explains the protocols. The first, `cross-day`, is the closest
to real use.

Figures are percentages, with 95% intervals over people in brackets. A gap smaller than those
intervals may well be chance: `ecgbio compare` gives paired tests. Optimistic protocols enrol and
probe from one recording, and are shown only to say how much that flatters a method.

A genetic search amplifies rounding, so on another processor it acts as with another seed. Such
methods are given as the mean ± the standard deviation over several seeds. A network that is trained
for its row varies in the same way, but is given for one seed.

A trained pipeline is ranked only on people whom it did not see, so it is absent from a data set
that it was shipped with. In a table by folds each gallery holds one fold, which is an easier test
than the whole set. Results on simulated people are never shown.

`ecgbio registry add` writes this page from the registry's results, which hold each run's spec,
seed, versions and data fingerprint. `make leaderboard` repeats the runs of the shipped pipelines.
"""


def page_path(registry: Path) -> Path:
    """The page is among the docs in a checkout, and inside any other copy of the registry."""
    in_docs = registry.absolute().parent / "docs" / "leaderboard.md"
    return in_docs if in_docs.exists() else registry / "leaderboard.md"


def render_leaderboard(registry: Path) -> str:
    """Return the page, with a table for each protocol and each body of data that it was run on."""
    tests: dict[tuple[str, int, int, str], Runs] = {}
    for ranked in all_ranked(registry):
        for run in ranked.runs:
            if not run.simulated:
                tests.setdefault(run.test, {})[ranked.pipeline, ranked.package] = run
    parts = [_INTRODUCTION]
    for protocol in sorted(PROTOCOLS, key=lambda name: (name != "cross-day", name in OPTIMISTIC)):
        tables = [_table(tests[test]) for test in sorted(tests) if test[-1] == protocol]
        heading = f"## {protocol}{' (optimistic)' * (protocol in OPTIMISTIC)}\n"
        parts += [heading, *map(markdown, tables)] if tables else []
    return "\n".join(parts)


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
