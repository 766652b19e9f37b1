"""Running papers' own experiments, and setting their figures beside ours."""

import json
import os
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecgbio._plugins.discovery import catalog
from ecgbio._types.errors import EcgbioError, describe, log

if TYPE_CHECKING:
    import pandas as pd

    from ecgbio._report.tables import Table

FORMAT = 1


def reproduce(
    papers: Sequence[str] = (), *, out: str | os.PathLike[str] | None = None, seed: int = 0
) -> "pd.DataFrame":
    """Run the named papers' experiments, or all.

    Returns one row per finding. `attrs["errors"]` gives the reason for each paper that stopped
    early. `out` receives reproduction.json, a Markdown table per paper and contingency matrices.
    """
    import pandas as pd

    from ecgbio._system.threads import one_thread

    names = [papers] if isinstance(papers, str) else papers or sorted(catalog().names["paper"])
    loaded = {name.lower(): catalog().load("paper", name)() for name in names}
    if out is not None:
        Path(out).mkdir(parents=True, exist_ok=True)
    rows: list[dict[str, Any]] = []
    errors = {}
    for name, paper in loaded.items():
        log.info("reproducing %s", name)
        try:
            with one_thread():
                for finding in paper.findings(seed):
                    rows.append({"name": name, **asdict(finding)})
        except Exception as error:
            errors[name] = describe(error)
            log.warning("%s stopped: %s", name, errors[name])
    if out is not None:
        _write(Path(out), rows, errors, seed)
    if not rows and errors:
        raise EcgbioError(f"nothing was reproduced: {next(iter(errors.values()))}")
    frame = pd.DataFrame(rows)
    frame.attrs["errors"] = errors
    return frame


def tables_of(rows: Sequence[dict[str, Any]]) -> dict[str, list["Table"]]:
    """Return each paper's tables: one for each body of data."""
    from ecgbio._report.tables import Table, percent

    tables: dict[str, dict[str, Table]] = {}
    for row in rows:
        empty = Table(
            f"{row['name']}: {row['data']}", ["Experiment", "Measure", "Paper %", "Ours %"], []
        )
        table = tables.setdefault(row["name"], {}).setdefault(row["data"], empty)
        given = row["paper"] is not None and row["paper"] == row["paper"]
        paper = f"{100 * row['paper']:.4g}" if given else ""
        table.rows.append([row["experiment"], row["measure"], paper, percent(row["ours"])])
    return {name: list(own.values()) for name, own in tables.items()}


def _write(out: Path, rows: list[dict[str, Any]], errors: dict[str, str], seed: int) -> None:
    from ecgbio._evaluation.score_files import file_stems
    from ecgbio._report.plots import plot_contingencies
    from ecgbio._report.tables import markdown

    document = {"format": FORMAT, "seed": seed, "findings": rows, "errors": errors}
    (out / "reproduction.json").write_text(json.dumps(document, allow_nan=False) + "\n", "utf-8")
    tables = tables_of(rows)
    for name, stem in file_stems(list(tables)).items():
        (out / f"{stem}.md").write_text("\n".join(map(markdown, tables[name])), "utf-8")
        if matrices := [row for row in rows if row["name"] == name and row["contingency"]]:
            plot_contingencies(matrices, out / f"{stem}-contingency.png")
