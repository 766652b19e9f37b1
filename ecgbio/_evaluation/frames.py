"""Results as a data frame."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ecgbio._evaluation.results import ranked, split

if TYPE_CHECKING:
    import pandas as pd


def results_frame(document: Mapping[str, Any]) -> "pd.DataFrame":
    """Return one row for each result, best first within each data set. `attrs` is the document."""
    import pandas as pd

    rows = [
        _row(result) | {"data": own["data"], "protocol": own["protocol"]}
        for own in split(document)
        for result in ranked(own["results"])
    ]
    frame = pd.DataFrame(rows).drop(columns="scores", errors="ignore")
    first = ["pipeline", "rank1", "rank1_low", "rank1_high", "eer", "eer_low", "eer_high"]
    frame = frame.reindex(columns=[*first, *frame.columns.drop(first, errors="ignore")])
    frame.attrs = dict(document)
    return frame


def _row(result: Mapping[str, Any]) -> dict[str, Any]:
    row = {
        key: value
        for key, value in result.items()
        if not isinstance(value, dict | list) and not key.endswith("_ci")
    }
    for metric in ("rank1", "eer"):
        if edges := result.get(f"{metric}_ci"):
            row[f"{metric}_low"], row[f"{metric}_high"] = edges
    return row | {"trained_on": ", ".join(result["trained_on"])} | result["tuned"] | result["swept"]
