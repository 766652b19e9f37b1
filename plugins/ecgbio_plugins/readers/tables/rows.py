"""The rows of a text file or a spreadsheet as lists of text, and what separates their columns."""

import csv
import io
import re
import sys
import zipfile
from collections.abc import Generator, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO, TextIO

import numpy as np

from ecgbio import EcgbioError, InputTooLarge
from ecgbio_plugins.readers.assembly import check_read_limit
from ecgbio_plugins.readers.cells import LEAD_OFF, counts_up, number
from ecgbio_plugins.readers.channels import is_ecg
from ecgbio_plugins.readers.library_warnings import caught_warnings

Row = tuple[int, list[str]]
"""A line's number and its cells."""
Block = tuple[int, str]
"""Many whole lines of text, and the number of the first."""

SAMPLE_ROWS = 2000
"""How many rows the layout is worked out from."""
ALL_LINES = range(1, sys.maxsize)
BLOCK_CHARACTERS = 2_000_000

_COMMENT = re.compile(r"(?i)[ \"']*(#(?!n/a|\S+[!?]$)|%|//|```|(total|sum|summe|mean|average)\W*$)")
_SPACED_VALUES = r"^(x|[-+\d.,eE]*\d)( +[-+.\dx][-+\d.,eE]*)+$"  # "x" stands for a quotation
_GROUPED_BY_COMMAS = r"[-+−]?\d{1,3}(,\d{3})*\.\d+"
_BLANK = ' \t\n,;|"\xa0\x1a\0'
_MAX_UNPACKED_BYTES = 500_000_000
_SHEET_ROWS = 200  # a sheet with this many rows is taken for a table of samples
_TELLING_CHARACTERS = 10_000  # of a line, which are enough to show its separator

MAX_LINE = 64_000_000
ARROW = " -> "
"""What the Arduino serial monitor puts between its time stamp and the line that it received."""
_REMARK = "\t#"  # how LabChart appends a comment to a row of samples


def is_spreadsheet(head: bytes) -> bool:
    """Tell whether a file starts as a workbook does, or any other zip archive."""
    return head.startswith(b"PK\x03\x04")


def is_comment(text: str) -> bool:
    """Tell from a row's first cell whether it is a remark or a spreadsheet's summary."""
    return bool(_COMMENT.match(text))


def as_line(cells: Sequence[str]) -> str:
    """Return a row's cells as one text, with a single space between any two words."""
    return " ".join(" ".join(cells).split())


def last_line(rows: Sequence[Row]) -> int:
    """Return the line number of the last of some rows, or 0 if there is none."""
    if not rows:
        return 0
    line, _ = rows[-1]
    return line


def text_blocks(file: TextIO, wanted: range = ALL_LINES) -> Iterator[Block]:
    """Go through a file from its start, and yield the lines whose numbers are wanted."""
    has_only_crlf = file.newlines == "\r\n"
    file.seek(0)
    if has_only_crlf and isinstance(file, io.TextIOWrapper):
        file.reconfigure(newline="\n")  # translating them takes half as long as parsing
    first_line = 1
    while first_line < wanted.stop and (text := file.read(BLOCK_CHARACTERS)):
        rest_of_line = file.readline(MAX_LINE)
        if len(rest_of_line) >= MAX_LINE:
            raise InputTooLarge(f"a line is over the limit of {MAX_LINE:,} characters")
        text += rest_of_line
        next_line = first_line + text.count("\n")
        if next_line >= wanted.stop:
            text = "\n".join(text.split("\n")[: wanted.stop - first_line])
        if next_line >= wanted.start:
            n_skipped = max(wanted.start - first_line, 0)
            yield first_line + n_skipped, text.split("\n", maxsplit=n_skipped)[-1]
        first_line = next_line


def _lines(blocks: Iterable[Block]) -> Iterator[tuple[int, str]]:
    for first, text in blocks:
        for place, line in enumerate(io.StringIO(text, newline=None), first):
            if line.strip(_BLANK):
                yield place, line


def _cells(line: str, separator: str) -> list[str]:
    is_json_header = line[0] == "#" and "{" in line
    return [line.strip()] if is_json_header else split_line(line, separator)


def text_rows(blocks: Iterable[Block], separator: str) -> Iterator[Row]:
    """Yield each line that is not blank, split into cells."""
    return ((place, _cells(line, separator)) for place, line in _lines(blocks))


def text_sample(blocks: Iterable[Block]) -> tuple[list[Row], str]:
    """Return the first rows, and the separator that they show.

    Lead-off marks are passed over, as a log may open with thousands and they show nothing.
    """
    is_mark = re.compile(rf"([\d:.]+ -> )?{LEAD_OFF.pattern}").fullmatch
    telling = ((place, line) for place, line in _lines(blocks) if not is_mark(line.strip()))
    sample = list(islice(telling, SAMPLE_ROWS))
    separator = find_separator([line.strip() for _, line in sample if not is_comment(line)])
    return [(place, _cells(line, separator)) for place, line in sample], separator


def sheet_rows(path: Path, sheet_number: int | None = None) -> Generator[Row, None, None]:
    """Yield the rows of a sheet that are not blank.

    Args:
        path: The workbook.
        sheet_number: The sheet, counted from 1. Without it, the only table of samples is read.
    """
    _check_workbook(path)
    with path.open("rb") as file:
        with caught_warnings():  # about styles and extensions
            remaining = enumerate(_chosen_sheet(file, sheet_number).values, 1)
        while True:
            with caught_warnings():
                batch = list(islice(remaining, SAMPLE_ROWS))
            if not batch:
                return
            for place, values in batch:
                cells = ["" if value is None else str(value) for value in values]
                if "".join(cells).strip():
                    yield place, cells


def _check_workbook(path: Path) -> None:
    if not zipfile.is_zipfile(path):
        raise EcgbioError("the workbook is truncated or damaged")
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise EcgbioError(
                "this is an archive, not an .xlsx workbook; unpack it, or export as CSV"
            )
        n_bytes = sum(member.file_size for member in archive.infolist())
    check_read_limit(n_bytes)
    if n_bytes > _MAX_UNPACKED_BYTES:
        raise InputTooLarge(
            f"unpacked, the workbook is over {_MAX_UNPACKED_BYTES // 10**6} MB; export as CSV"
        )


def _chosen_sheet(file: BinaryIO, sheet_number: int | None) -> Any:
    import openpyxl

    sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # what a file claims about its size is often wrong
    sizes = [len(list(islice(sheet.values, _SHEET_ROWS))) for sheet in sheets]
    longest = [place for place, size in enumerate(sizes, 1) if size == max(sizes)]
    is_ambiguous = sheet_number is None and len(longest) > 1 and max(sizes) == _SHEET_ROWS
    if is_ambiguous or not 1 <= (sheet_number or 1) <= len(sheets):
        listed = ", ".join(f"{place} {sheet.title!r}" for place, sheet in enumerate(sheets, 1))
        raise EcgbioError(f"choose a sheet with --record: {listed}")
    chosen_number = sheet_number or longest[0]
    return sheets[chosen_number - 1]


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
    body = [_bare_line(line) for line in later]

    def most_have(pattern: str) -> bool:
        return sum(1 for line in body if re.search(pattern, line)) > len(body) / 2

    for separator in (ARROW, "\t", ";", "|"):
        if most_have(re.escape(separator)):
            return separator
    if most_have(_SPACED_VALUES):
        may_group_digits = all(number(line) is not None for line in body)  # as in 1 002
        if not may_group_digits or _has_two_columns(lines, body, " "):
            return " "
    if not most_have(","):
        return ""
    if all(re.fullmatch(_GROUPED_BY_COMMAS, line) for line in body):
        return "," if _has_two_columns(lines, body, ",") else ""
    return "" if _has_decimal_commas(lines, body) else ","


def _bare_line(line: str) -> str:
    """Return a line without a remark or trailing separators, and with "x" for each quotation."""
    values, _, _ = line[:_TELLING_CHARACTERS].partition(_REMARK)
    return re.sub(r'"[^"]*("|$)', "x", values.rstrip(",;\t| "))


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
    title_lines = [line for line in lines[:50] if re.match(r"[^\d,+-][^,]*,\D", line)]
    return split_line(title_lines[-1], ",") if title_lines else []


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
    some_lack_comma = any(not rest for _, rest in pairs)
    all_have_one_decimal = all(len(rest) == 1 for _, rest in pairs)
    return some_lack_comma or all_have_one_decimal
