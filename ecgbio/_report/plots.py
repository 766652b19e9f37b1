"""Pictures of a paper's findings."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

_MOST_COLUMNS = 4
_PANEL_WIDTH_IN, _PANEL_HEIGHT_IN, _COLOUR_BAR_IN = 3.2, 3.3, 1


def plot_contingencies(findings: Sequence[Mapping[str, Any]], path: Path) -> None:
    """Draw each finding's matrix as shares of its rows."""
    columns = min(len(findings), _MOST_COLUMNS)
    rows = math.ceil(len(findings) / columns)
    size = _PANEL_WIDTH_IN * columns + _COLOUR_BAR_IN, _PANEL_HEIGHT_IN * rows
    figure = Figure(figsize=size, layout="constrained")
    for place, finding in enumerate(findings, 1):
        axes = figure.add_subplot(rows, columns, place)
        counts = np.array(finding["contingency"])
        shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
        image = axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
        data_name, _, _ = finding["data"].partition(",")
        axes.set_title(f"{finding['experiment']}\n{data_name}", fontsize=9)
        axes.set(xlabel="Taken for", ylabel="Person", xticks=[], yticks=[])
    figure.colorbar(
        image, ax=figure.axes, shrink=min(1, 1.5 / rows), label="Share of the person's rows"
    )
    figure.savefig(path, dpi=80)
