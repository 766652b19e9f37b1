"""Opening text files as editors and spreadsheets save them."""

import codecs
import os
import re
from pathlib import Path
from typing import TextIO

from ecgbio._types.errors import log

_MARKS = [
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
        head = file.read(400)
        for mark, name in _MARKS:
            if head.startswith(mark):
                return name
        if head.count(0) > len(head) / 4:  # without a mark, UTF-16 shows by its zero bytes
            return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        file.seek(0)
        blocks = iter(lambda: file.read(1 << 20), b"")
        text = next((block for block in blocks if not block.isascii()), b"")
    # The first block that is not ASCII decides: it is UTF-8 if most of its other letters decode.
    foreign = re.findall(r"[^\0-\x7f]", text.decode("utf-8", "replace"))
    if 2 * foreign.count("\ufffd") <= len(foreign):
        return "utf-8-sig"  # perhaps with a stray byte
    if re.search(rb"[\x80-\xff]{4}", text):  # Western words have few accents in a row
        log.warning(
            "%s is not Unicode, nor perhaps Western; if names look wrong, save it as UTF-8",
            path,
        )
    return "cp1252"
