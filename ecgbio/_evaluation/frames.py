"""The contents of results.json as data frames."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ecgbio._evaluation.results import STRANGER_KEYS, ranked, split
from ecgbio._types.errors import EcgbioError

if TYPE_CHECKING:
    import pandas as pd

_WITH_INTERVALS = ("rank1", "eer", *STRANGER_KEYS)


def results_frame(document: Mapping[str, Any]) -> "pd.DataFrame":
    """Return one row for each result, best first within each data set. `attrs` is the document."""
    import pandas as pd

    rows = [
        _row(result) | {"data": data_set["data"], "protocol": data_set["protocol"]}
        for data_set in split(document)
        for result in ranked(data_set["results"])
    ]
    frame = pd.DataFrame(rows).drop(columns=["scores", "stranger_scores"], errors="ignore")
    leading = ["pipeline"]
    for metric in _WITH_INTERVALS:
        leading += [metric, f"{metric}_low", f"{metric}_high"]
    others = frame.columns.drop(leading, errors="ignore")
    frame = frame.reindex(columns=[*leading, *others])
    frame.attrs = dict(document)
    return frame


def _row(result: Mapping[str, Any]) -> dict[str, Any]:
    """Return a result's single values, with the ends of its main intervals and its parameters."""
    row = {
        key: value
        for key, value in result.items()
        if not isinstance(value, dict | list) and not key.endswith("_ci")
    }
    for metric in _WITH_INTERVALS:
        if edges := result.get(f"{metric}_ci"):
            row[f"{metric}_low"], row[f"{metric}_high"] = edges
    row["trained_on"] = ", ".join(result["trained_on"])
    return row | result["tuned"] | result["swept"]


def results_by_group(results: "pd.DataFrame") -> "pd.DataFrame":
    """Return the figures that `compare` measured for each group of its `by`.

    Args:
        results: What `compare` or `evaluate` returned, or some of its rows.

    Returns:
        One row for each pipeline, data set and group. `column` and `group` name the group. Its
        rates are `rank1`, `fta`, `stranger_fmr`, `stranger_fnmr`, `fmr` and `fnmr`, each with the
        ends of its interval as `_low` and `_high`. `attrs["warnings"]` has the run's warnings.

    Example:
        results = ecgbio.compare("beat-pca", "simulated:people=6,days=2,records=1", by="date")
        print(ecgbio.results_by_group(results)[["pipeline", "group", "rank1", "stranger_fnmr"]])
    """
    import pandas as pd

    document = getattr(results, "attrs", {})
    if "results" not in document or not {"pipeline", "data"} <= set(results.columns):
        raise EcgbioError("results_by_group takes the data frame that `compare` returned")
    wanted = set(zip(results["pipeline"], results["data"], strict=True))
    rows = []
    for data_set in split(document):
        for result in ranked(data_set["results"]):
            if (result["pipeline"], data_set["data"]) in wanted:
                labels = {"pipeline": result["pipeline"], "data": data_set["data"]}
                rows += [labels | _with_ends(group) for group in result.get("by_group", ())]
    if not rows:
        raise EcgbioError('these results have no groups; compare with by="sex" or another column')
    frame = pd.DataFrame(rows)
    frame.attrs = {"warnings": document["warnings"]}
    return frame


def _with_ends(figures: Mapping[str, Any]) -> dict[str, Any]:
    """Turn each interval into two values, whose keys end in _low and _high."""
    flat = {}
    for key, value in figures.items():
        if key.endswith("_ci"):
            rate = key.removesuffix("_ci")
            flat[f"{rate}_low"], flat[f"{rate}_high"] = value or (None, None)
        else:
            flat[key] = value
    return flat
