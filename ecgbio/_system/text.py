"""Opening text files as editors and spreadsheets save them."""

import codecs
import os
import re
from pathlib import Path
from typing import BinaryIO, TextIO

from ecgbio._types.errors import log

_HEAD_BYTES = 400
_BLOCK_BYTES = 1024**2
# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def open_text(path: str | os.PathLike[str]) -> TextIO:
    """Open a file in UTF-8, -16 or -32, or else Windows-1252, with any line ends.

    Args:
        path: The file. A byte that its encoding does not allow becomes U+FFFD.
    """
    return Path(path).open(encoding=_encoding(Path(path)), errors="replace")


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        if wide_encoding := _wide_encoding(file.read(_HEAD_BYTES)):
            return wide_encoding
        file.seek(0)
        block = _first_block_beyond_ascii(file)
    if _is_mostly_utf8(block):
        return "utf-8-sig"  # perhaps with a stray byte
    if re.search(rb"[\x80-\xff]{4}", block):  # Western words have few accents in a row
        log.warning(
            "%s is not Unicode, nor perhaps Western; if names look wrong, save it as UTF-8",
            path,
        )
    return "cp1252"


def _wide_encoding(head: bytes) -> str | None:
    """Return the form of UTF-16 or UTF-32 that a file's first bytes show, if any."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by its zero bytes, which are the high halves of ASCII letters.
    if head.count(0) <= len(head) / 4:
        return None
    zeros_first, zeros_second = head[::2].count(0), head[1::2].count(0)
    return "utf-16-le" if zeros_second > zeros_first else "utf-16-be"


def _first_block_beyond_ascii(file: BinaryIO) -> bytes:
    """Return the block that decides the encoding, or nothing if the whole file is ASCII."""
    while block := file.read(_BLOCK_BYTES):
        if not block.isascii():
            return block
    return b""


def _is_mostly_utf8(block: bytes) -> bool:
    """Tell whether at least half of the letters beyond ASCII decode as UTF-8."""
    letters = re.findall(r"[^\0-\x7f]", block.decode("utf-8", "replace"))
    n_undecodable = letters.count("\ufffd")
    return 2 * n_undecodable <= len(letters)
