"""Finding what separates a text table's columns, and splitting its lines there."""

import csv
import re
from collections.abc import Sequence

import numpy as np

from ecgbio_plugins.readers.cells import counts_up, number
from ecgbio_plugins.readers.channels import is_ecg

MAX_LINE = 64_000_000
ARROW = " -> "
"""What the Arduino serial monitor puts between its time stamp and the line that it received."""
_REMARK = "\t#"  # how LabChart appends a comment to a row of samples


def split_line(line: str, separator: str) -> list[str]:
    """Return a line's cells. The separator "" means that the line is a single value."""
    if not separator:
        return [line.partition(_REMARK)[0].strip().rstrip(",;\t|").strip('"')]
    if separator == ARROW:
        stamp, _, received = line.rpartition(ARROW.strip())
        values = re.split(r"\s*[,;\t]\s*|(?<=\d) +(?=[-\d])", received.strip())
        return [stamp.strip(), *values] if stamp else values
    if separator == " " and '"' not in line:
        return line.split()
    if '"' not in line:
        return line.rstrip("\n").split(separator)
    csv.field_size_limit(MAX_LINE)
    return next(csv.reader([line.strip("\n ")], delimiter=separator, skipinitialspace=True))


def find_separator(lines: Sequence[str]) -> str:
    """Return the separator of the later lines, or "" if each is a single value."""
    later = lines[len(lines) // 2 :] if len(lines) > 3 else lines
    body = [line[:10_000].partition(_REMARK)[0].rstrip(",;\t| ") for line in later]
    unquoted = [re.sub(r'"[^"]*("|$)', "x", line) for line in body]

    def usual(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in unquoted) > len(unquoted)

    for separator in (ARROW, "\t", ";", "|"):
        if usual(re.escape(separator)):
            return separator
    if usual(r"^(x|[-+\d.,eE]*\d)( +[-+.\dx][-+\d.,eE]*)+$") and (
        any(number(line) is None for line in unquoted) or _has_two_columns(lines, unquoted, " ")
    ):
        return " "
    if not usual(","):
        return ""
    if all(re.fullmatch(r"[-+−]?\d{1,3}(,\d{3})*\.\d+", line) for line in unquoted):
        return "," if _has_two_columns(lines, unquoted, ",") else ""
    return "" if _has_decimal_commas(lines, unquoted) else ","


def _has_two_columns(lines: Sequence[str], body: Sequence[str], mark: str) -> bool:
    """Tell a counter and a sample, as in 12,505.0, from one number with a mark for thousands."""
    if not all(mark in line for line in body):
        return False
    firsts = np.array([number(line.partition(mark)[0]) for line in body], float)
    if counts_up(firsts) or np.mean(np.diff(firsts, prepend=-1) > 0) > 0.9:
        return True
    titles = _titles(lines) if mark == "," else []
    return len(titles) == body[0].count(",") + 1 and is_ecg(titles[-1])


def _titles(lines: Sequence[str]) -> list[str]:
    """Return the cells of the last early line that has words on both sides of a comma."""
    found = [line for line in lines[:50] if re.match(r"[^\d,+-][^,]*,\D", line)]
    return split_line(found[-1], ",") if found else []


def _has_decimal_commas(lines: Sequence[str], body: Sequence[str]) -> bool:
    """Tell one column of numbers such as -360,011 from two columns of integers."""
    matches = [re.fullmatch(r"([-+−]?[\d.]+)(?:,(\d+(?:[eE][-+]?\d+)?))?", line) for line in body]
    pairs = [(match[1], match[2] or "") for match in matches if match]
    has_decimal_points = any(re.search(r"\.(?!\d{3}(\.|$))|^0\.", whole) for whole, _ in pairs)
    if len(pairs) < 0.9 * len(body) or has_decimal_points:
        return False
    firsts = [number(whole) or 0 for whole, _ in pairs]
    if counts_up(np.array(firsts)):
        return False
    if any(re.match(r"0\d", rest) or whole == "-0" for whole, rest in pairs):
        return True  # nobody writes an integer so
    if firsts == sorted(firsts) and firsts[-1] > firsts[0] + 2:
        return False  # a clock
    if any(map(is_ecg, _titles(lines))):
        return False
    return any(not rest for _, rest in pairs) or all(len(rest) == 1 for _, rest in pairs)
