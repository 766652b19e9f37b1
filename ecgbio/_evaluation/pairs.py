"""Which rows of the results are tested against each other, and which count only once."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import combinations
from typing import Any

Results = Sequence[Mapping[str, Any]]


def baseline_rows(results: Results, baseline: str | None) -> list[str]:
    """Return the row of this name, or else all rows of the pipeline of this name."""
    rows = [result["pipeline"] for result in results if result["pipeline"] == baseline]
    if rows:
        return rows
    return [result["pipeline"] for result in results if result["spec"]["name"] == baseline]


def planned_pairs(results: Results, baseline: str | None) -> list[tuple[str, str]]:
    """Return every two rows, or with a baseline only those that set another row against it.

    If a sweep gave the baseline several rows, each meets the rows that share its swept values.
    """
    pairs = list(combinations(results, 2))
    if baseline is not None:
        rows = baseline_rows(results, baseline)
        pairs = [(a, b) for a, b in pairs if (a["pipeline"] in rows) != (b["pipeline"] in rows)]
        if len(rows) > 1:
            pairs = [(a, b) for a, b in pairs if _share_swept_values(a, b)]
    return [(a["pipeline"], b["pipeline"]) for a, b in pairs]


def _share_swept_values(a: Mapping[str, Any], b: Mapping[str, Any]) -> bool:
    return all(b["swept"].get(key, value) == value for key, value in a["swept"].items())


def repeated_rows(
    results: Results, signatures: Mapping[str, Hashable], baseline: str | None
) -> dict[str, str]:
    """Return, for each row that repeats another's scores, the row that stands for both.

    That is the baseline, or else a pipeline that was asked for, before a mixture's branch.

    Args:
        results: The rows.
        signatures: For each row that has scores, a value that is equal if they are.
        baseline: The name of the row or the pipeline that the others are tested against.
    """
    preferred = baseline_rows(results, baseline)

    def precedence(result: Mapping[str, Any]) -> tuple[bool, bool]:
        return result["pipeline"] not in preferred, "branch_of" in result

    first_with_signature: dict[Hashable, str] = {}
    repeated = {}
    for result in sorted(results, key=precedence):
        name = result["pipeline"]
        if name not in signatures:
            continue
        first = first_with_signature.setdefault(signatures[name], name)
        if first != name:
            repeated[name] = first
    return repeated
