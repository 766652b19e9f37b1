"""The rows of a text file or a spreadsheet, as lists of text."""

import csv
import re
import warnings
import zipfile
from collections.abc import Generator, Sequence
from itertools import chain, islice
from pathlib import Path

from ecgbio import EcgbioError, open_text
from ecgbio_plugins.readers.cells import number
from ecgbio_plugins.readers.channels import is_ecg

Row = tuple[int, list[str]]
"""A line's number and its cells."""

SAMPLE_ROWS = 2000
_COMMENT = re.compile(r"(?i)[ \"']*(#(?!n/a|\S+[!?]$)|%|//|```|(total|sum|summe|mean|average)\W*$)")
_MAX_LINE = 64_000_000
_MAX_UNPACKED_BYTES = 500_000_000


def is_spreadsheet(head: bytes) -> bool:
    return head.startswith(b"PK\x03\x04")


def is_comment(text: str) -> bool:
    """Tell from a row's first cell whether it is a remark or a spreadsheet's summary."""
    return bool(_COMMENT.match(text))


def split_line(line: str, separator: str) -> list[str]:
    if not separator:
        return [line.strip().rstrip(",;\t|").strip('"')]
    if separator == " " and '"' not in line:
        return line.split()
    if '"' not in line:
        return line.rstrip("\n").split(separator)
    csv.field_size_limit(_MAX_LINE)
    return next(csv.reader([line.strip("\n ")], delimiter=separator, skipinitialspace=True))


def text_rows(path: Path) -> Generator[Row, None, None]:
    """Yield each line that is not blank, split at the separator that the numbers show."""
    with open_text(path) as file:
        numbered = enumerate(iter(lambda: file.readline(_MAX_LINE), ""), 1)
        lines = (pair for pair in numbered if pair[1].strip(' \t\n,;|"\xa0\x1a\0'))
        sample = list(islice(lines, SAMPLE_ROWS))
        if any(len(line) >= _MAX_LINE for _, line in sample):
            raise EcgbioError(f"a line is over the limit of {_MAX_LINE:,} characters")
        separator = _separator([line.strip() for _, line in sample if not is_comment(line)])
        for place, line in chain(sample, lines):
            whole = line[0] == "#" and "{" in line
            yield place, [line.strip()] if whole else split_line(line, separator)


def _separator(lines: Sequence[str]) -> str:
    """Return the separator of the later lines, or "" if each is a single value."""
    body = [line[:10_000].rstrip(",;\t| ") for line in lines[len(lines) // 2 * (len(lines) > 3) :]]
    bare = [re.sub(r'"[^"]*("|$)', "x", line) for line in body]

    def usual(test: str) -> bool:
        return 2 * sum(bool(re.search(test, line)) for line in bare) > len(bare)

    for separator in "\t;|":
        if usual(re.escape(separator)):
            return separator
    if usual(r"^(x|[-+\d.,eE]*\d)( +[-+.\dx][-+\d.,eE]*)+$") and any(
        number(line) is None for line in bare
    ):
        return " "
    if not usual(",") or all(re.fullmatch(r"[-+−]?\d{1,3}(,\d{3})*\.\d+", line) for line in bare):
        return ""
    return "" if _has_decimal_commas(lines, bare) else ","


def _has_decimal_commas(lines: Sequence[str], body: Sequence[str]) -> bool:
    """Tell one column of numbers such as -360,011 from two columns of integers."""
    matches = [re.fullmatch(r"([-+−]?[\d.]+)(?:,(\d+(?:[eE][-+]?\d+)?))?", line) for line in body]
    pairs = [(m[1], m[2] or "") for m in matches if m]
    if len(pairs) < 0.9 * len(body) or any(
        re.search(r"\.(?!\d{3}(\.|$))|^0\.", whole) for whole, _ in pairs
    ):
        return False
    if any(re.match(r"0\d", rest) for _, rest in pairs) or any(whole == "-0" for whole, _ in pairs):
        return True
    firsts = [number(whole) or 0 for whole, _ in pairs]
    if firsts == sorted(firsts) and firsts[-1] > firsts[0] + 2:
        return False  # a clock or an index
    titles = [split_line(line, ",") for line in lines[:50] if re.match(r"[^\d,+-][^,]*,\D", line)]
    if titles and any(map(is_ecg, titles[-1])):
        return False
    return any(not rest for _, rest in pairs) or all(len(rest) == 1 for _, rest in pairs)


def sheet_rows(path: Path, number: int | None = None) -> Generator[Row, None, None]:
    """Yield the rows that are not blank of a workbook's only table, or of one sheet, from 1."""
    import openpyxl

    if not zipfile.is_zipfile(path):
        raise EcgbioError("the workbook is truncated or damaged")
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise EcgbioError(
                "this is an archive, not an .xlsx workbook; unpack it, or export as CSV"
            )
        if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
            raise EcgbioError(
                f"unpacked, the workbook is over {_MAX_UNPACKED_BYTES // 10**6} MB; export as CSV"
            )
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions
        sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
        for sheet in sheets:
            sheet.reset_dimensions()  # what a file claims about its size is often wrong
        sizes = [len(list(islice(sheet.values, 200))) for sheet in sheets]
        tables = [place for place, size in enumerate(sizes, 1) if size == max(sizes)]
        if (number is None and len(tables) > 1 and max(sizes) == 200) or not 1 <= (
            number or 1
        ) <= len(sheets):
            listed = ", ".join(f"{place} {sheet.title!r}" for place, sheet in enumerate(sheets, 1))
            raise EcgbioError(f"choose a sheet with --record: {listed}")
        for place, values in enumerate(sheets[(number or tables[0]) - 1].values, 1):
            cells = ["" if value is None else str(value) for value in values]
            if "".join(cells).strip():
                yield place, cells
