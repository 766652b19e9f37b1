"""Running papers' own experiments, and setting their figures beside ours."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecgbio._plugins.discovery import catalog
from ecgbio._plugins.papers import Plot
from ecgbio._report.tables import Table, markdown
from ecgbio._types.errors import EcgbioError, describe, log

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
_DOTS_PER_INCH = 100


def reproduce(
    papers: Sequence[str] = (), *, out: str | os.PathLike[str] | None = None, seed: int = 0
) -> "pd.DataFrame":
    """Run papers' experiments under their own protocols.

    Args:
        papers: The papers' names. By default, all that are installed.
        out: A folder for reproduction.json, and for each paper's Markdown tables and plots.
        seed: The seed of every random choice.

    Returns:
        One row per `Finding`, with the paper's `name`. `attrs["errors"]` gives the reason for each
        paper that stopped early.
    """
    import pandas as pd

    from ecgbio._system.process import one_thread

    if isinstance(papers, str):
        papers = [papers]
    elif not papers:
        papers = sorted(catalog().names["paper"])
    loaded = {name.lower(): catalog().load("paper", name)() for name in papers}
    if out is not None:
        Path(out).mkdir(parents=True, exist_ok=True)
    rows: list[dict[str, Any]] = []
    plots: dict[str, Plot] = {}
    errors = {}
    for name, paper in loaded.items():
        log.info("reproducing %s", name)
        try:
            with one_thread():
                for result in paper.findings(seed):
                    if isinstance(result, Plot):
                        plots[f"{name}-{result.name}"] = result
                    else:
                        rows.append({"name": name, **asdict(result)})
        except Exception as error:
            errors[name] = describe(error)
            log.warning("%s stopped: %s", name, errors[name])
    if out is not None:
        _write_findings(Path(out), rows, errors, seed)
        _write_plots(Path(out), plots)
    if not rows and errors:
        raise EcgbioError(f"nothing was reproduced: {next(iter(errors.values()))}")
    frame = pd.DataFrame(rows)
    frame.attrs["errors"] = errors
    return frame


def tables_of(rows: Sequence[dict[str, Any]]) -> dict[str, list[Table]]:
    """Return each paper's tables: one for each body of data and unit."""
    tables_by_paper: dict[str, dict[tuple[str, str], Table]] = {}
    for row in rows:
        unit = row["unit"] if _is_given(row["unit"]) else "%"
        tables = tables_by_paper.setdefault(row["name"], {})
        if (row["data"], unit) not in tables:
            header = ["Experiment", "Measure", f"Paper {unit}", f"Ours {unit}"]
            tables[row["data"], unit] = Table(f"{row['name']}: {row['data']}", header, [])
        scale, our_format = (100, ".1f") if unit == "%" else (1, ".4g")
        paper = _cell(row, "paper", scale, ".5g")
        ours = _cell(row, "ours", scale, our_format)
        tables[row["data"], unit].rows.append([row["experiment"], row["measure"], paper, ours])
    return {name: list(tables.values()) for name, tables in tables_by_paper.items()}


def _is_given(value: object) -> bool:
    """A missing value is None in a `Finding`, and NaN once it has been in a data frame."""
    import pandas as pd

    return not pd.isna(value)


def _cell(row: Mapping[str, Any], whose: str, scale: float, number_format: str) -> str:
    """Write the figure of "paper" or of "ours", with its deviation if it has one."""
    values = [value for value in (row[whose], row[f"{whose}_deviation"]) if _is_given(value)]
    return " ± ".join(format(scale * value, number_format) for value in values)


def _write_findings(
    out: Path, rows: list[dict[str, Any]], errors: dict[str, str], seed: int
) -> None:
    from ecgbio._evaluation.score_files import file_stems
    from ecgbio._report.plots import plot_contingencies

    document = {"format": FORMAT, "seed": seed, "findings": rows, "errors": errors}
    (out / "reproduction.json").write_text(json.dumps(document, allow_nan=False) + "\n", "utf-8")
    tables = tables_of(rows)
    for name, stem in file_stems(list(tables)).items():
        (out / f"{stem}.md").write_text("\n".join(map(markdown, tables[name])), "utf-8")
        if matrices := [row for row in rows if row["name"] == name and row["contingency"]]:
            plot_contingencies(matrices, out / f"{stem}-contingency.png")


def _write_plots(out: Path, plots: Mapping[str, Plot]) -> None:
    from ecgbio._evaluation.score_files import file_stems

    for name, stem in file_stems(list(plots)).items():
        plots[name].figure.savefig(out / f"{stem}.png", dpi=_DOTS_PER_INCH)
