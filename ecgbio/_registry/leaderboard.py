"""The leaderboard page, made from the registry's results alone."""

from pathlib import Path

from ecgbio._harness.protocols import OPTIMISTIC, PROTOCOLS
from ecgbio._registry.records import Run, all_ranked
from ecgbio._report.tables import Table, markdown, percent

_INTRODUCTION = """\
# Leaderboard

`ecgbio registry add` writes this page from the registry's results, which hold each run's spec,
seed, versions and data fingerprint. `make leaderboard` repeats the runs of the shipped pipelines.

Figures are percentages, with 95% intervals over people in brackets. A gap smaller than those
intervals may well be chance: `ecgbio compare` gives paired tests. Optimistic protocols enrol and
probe from one recording, and are shown only to say how much that flatters a method.
"""


def page_path(registry: Path) -> Path:
    """The page is among the docs in a checkout, and inside any other copy of the registry."""
    in_docs = registry.absolute().parent / "docs" / "leaderboard.md"
    return in_docs if in_docs.exists() else registry / "leaderboard.md"


def render_leaderboard(registry: Path) -> str:
    by_data: dict[str, dict[tuple[str, str], dict[str, Run]]] = {}
    for ranked in all_ranked(registry):
        for run in ranked.runs:
            data = run.data + (" (SIMULATED data)" if run.simulated else "")
            by_data.setdefault(data, {}).setdefault((ranked.pipeline, ranked.package), {})[
                run.protocol
            ] = run
    tables = [markdown(_table(data, pipelines)) for data, pipelines in sorted(by_data.items())]
    return "\n".join([_INTRODUCTION, *tables])


def _table(data: str, pipelines: dict[tuple[str, str], dict[str, Run]]) -> Table:
    protocols = [p for p in PROTOCOLS if any(p in runs for runs in pipelines.values())]
    header, notes = ["Pipeline", "Package"], []
    for protocol in protocols:
        label = f"{protocol} (optimistic)" if protocol in OPTIMISTIC else protocol
        header += [f"{label} rank-1", "EER"]
        runs = [own[protocol] for own in pipelines.values() if protocol in own]
        notes.append(
            f"{protocol}: {max(run.gallery for run in runs)} people, {runs[0].probes} probes."
        )

    def cells(run: Run | None) -> list[str]:
        if run is None:
            return ["", ""]
        wide = run.protocol not in OPTIMISTIC
        return [
            percent(run.rank1, run.rank1_ci if wide else None),
            percent(run.eer, run.eer_ci if wide else None),
        ]

    def order(key: tuple[str, str]) -> list[tuple[float, float]]:
        runs = [pipelines[key].get(protocol) for protocol in protocols]
        return [(-run.rank1, run.eer) if run else (1, 1) for run in runs]

    rows = [
        [*key, *(cell for protocol in protocols for cell in cells(pipelines[key].get(protocol)))]
        for key in sorted(pipelines, key=order)
    ]
    return Table(data, header, rows, notes)
