"""The leaderboard page, made from the registry's results alone."""

from pathlib import Path

from ecgbio._harness.planning.protocols import OPTIMISTIC, PROTOCOLS
from ecgbio._registry.records import Run, all_ranked
from ecgbio._report.tables import Table, markdown, percent, training_data

Runs = dict[str, Run]
"""One pipeline's runs on one body of data, by protocol."""

_INTRODUCTION = """\
# Leaderboard

Which pipeline recognises people best? Rank-1 is the share of probes whose owner comes first. The
equal error rate (EER) is where as many impostors are accepted as genuine probes are rejected. Under
`open-set`, "found" is the share of genuine probes that are identified while 10% of strangers match
somebody. [Comparing](comparing.md) explains the protocols.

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
    """Return the page, with one table for each body of data that was tested."""
    tables: dict[tuple[str, int, int], dict[tuple[str, str], Runs]] = {}
    for ranked in all_ranked(registry):
        for run in ranked.runs:
            if not run.simulated:
                rows = tables.setdefault(run.test[:3], {})
                rows.setdefault((ranked.pipeline, ranked.package), {})[run.protocol] = run
    parts = [markdown(_table(_title(*test), rows)) for test, rows in sorted(tables.items())]
    return "\n".join([_INTRODUCTION, *parts])


def _title(data: str, folds: int, left_out: int) -> str:
    title = f"{data}, by {folds} folds" if folds else data
    return f"{title}, without {left_out} people seen in training" if left_out else title


def _table(title: str, pipelines: dict[tuple[str, str], Runs]) -> Table:
    everything = [run for runs in pipelines.values() for run in runs.values()]
    protocols = [p for p in PROTOCOLS if any(run.protocol == p for run in everything)]
    with_found = {run.protocol for run in everything if run.dir_at_fpir_10pct is not None}
    with_training = any(run.trained_on for run in everything)
    header, notes = ["Pipeline", "Package"], []
    for protocol in protocols:
        label = f"{protocol} (optimistic)" if protocol in OPTIMISTIC else protocol
        header += [f"{label} rank-1", "EER", *(["Found"] if protocol in with_found else [])]
        run = max((r for r in everything if r.protocol == protocol), key=lambda r: r.gallery)
        owners = f" of {run.people_probed} people" if run.people_probed else ""
        notes.append(f"{protocol}: {run.gallery} people in a gallery, {run.probes} probes{owners}.")

    def row(key: tuple[str, str]) -> list[str]:
        runs, cells = pipelines[key], list(key)
        for protocol in protocols:
            cells += _figures(runs.get(protocol))[: 3 if protocol in with_found else 2]
        trained_on = dict.fromkeys(name for run in runs.values() for name in run.trained_on)
        return [*cells, training_data(trained_on, everything[0].data)] if with_training else cells

    def order(key: tuple[str, str]) -> list[tuple[float, float]]:
        runs = [pipelines[key].get(protocol) for protocol in protocols]
        return [(-run.rank1, run.eer) if run else (1, 1) for run in runs]

    header += ["Trained on"] if with_training else []
    return Table(title, header, [row(key) for key in sorted(pipelines, key=order)], notes)


def _figures(run: Run | None) -> list[str]:
    if run is None:
        return ["", "", ""]
    with_intervals = run.protocol not in OPTIMISTIC
    return [
        percent(run.rank1, run.rank1_ci if with_intervals else None, run.rank1_sd),
        percent(run.eer, run.eer_ci if with_intervals else None, run.eer_sd),
        percent(run.dir_at_fpir_10pct),
    ]
