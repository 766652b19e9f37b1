"""Telling the user what a file is when no reader wants it, and what to do instead."""

import re
from pathlib import Path

_EXPORT = "export the recording as CSV or EDF"
_NO_SAMPLES = "which shows an ECG but holds no samples; export the raw data, for example as CSV"
_FORMATS = {
    rb"\s*%PDF": f"a PDF, {_NO_SAMPLES}",
    rb"\x89PNG|\xff\xd8\xff|GIF8|II\*\x00|MM\x00\*|RIFF....WEBP": f"a picture, {_NO_SAMPLES}",
    rb"ALIVE": "a Kardia ATC file, which is not read; convert it to EDF or CSV first",
    rb"\xd0\xcf\x11\xe0": "an old Office file such as .xls; save it as .xlsx or CSV",
    rb"\{\\rtf": "rich text (RTF); save it as plain text",
    rb"7z\xbc\xaf|Rar!|BZh\d|\xfd7zXZ|\x28\xb5\x2f\xfd|.{257}ustar": (
        "an archive other than zip and gzip; unpack it"
    ),
    rb"PAR1|ARROW1": "a Parquet or Arrow table, which is not read; save it as CSV",
    rb"\x80[\x02-\x05]": "a Python pickle, which could run code; save the samples as NPZ or CSV",
    rb"SQLite format 3": f"an SQLite database, such as a gallery, and no recording; {_EXPORT}",
    rb"ID3|OggS|fLaC|....ftyp": "compressed sound or video; convert it to WAV",
    rb"@.MFR ": f"an MFER file, which is not read; {_EXPORT}",
    rb"GDF [12]|XDF:": f"a GDF or XDF file, which is not read; {_EXPORT}",
    rb"(?i:\W*<(!doctype html|html))": "a web page; download the file itself",
    rb"\W*<\x00?\?\x00?x": f"XML, but not HL7 aECG, GE MUSE or Philips Sierra; {_EXPORT}",
}
"""What each format starts with, and the rest of a sentence that begins with "this is"."""


def why_unread(file: Path, head: bytes) -> str:
    """Return the cause and the remedy, from a file's first bytes."""
    if not file.exists():
        return "no such file; check the path"
    if not file.is_file():
        return "this is not a file; name a recording"
    if not head:
        return "the file is empty"
    for start, description in _FORMATS.items():
        if re.match(start, head, re.DOTALL):
            return f"this is {description}"
    return "no reader knows this kind of file; `ecgbio plugins show readers` lists those known"
