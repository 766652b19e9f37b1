"""Score files, in which no name can act as a formula or choose a path."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from ecgbio._evaluation.summaries import Fold
from ecgbio._system.hashing import digest
from ecgbio._types.features import Array


def file_stems(names: Sequence[str]) -> dict[str, str]:
    """Return a distinct, harmless file name for each name. An ordinary name is kept as it is."""
    stems: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"[^\w.,=+\[\]-]", "_", name).lstrip(".-=+")[:60]
        # Some file systems ignore case, and Windows reserves a few names.
        taken = stem.lower() in map(str.lower, stems.values())
        reserved = re.fullmatch(r"(con|prn|aux|nul|com\d|lpt\d|)", stem.lower())
        stems[name] = (
            f"{stem or 'x'}-{digest(name)[:8]}" if stem != name or taken or reserved else stem
        )
    return stems


def cell(text: str) -> str:
    """Quote a CSV field. An apostrophe keeps a spreadsheet from reading it as a formula."""
    if re.match(r"\s*[-=+@']|[\t\r\n]", text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;"\t\r\n]', text) else text


def write_scores(fold: Fold, blocks: Iterable[Array], path: Path) -> None:
    """Add a fold's scores, given as blocks of probes in order, to a score file."""
    subjects = [cell(subject) for subject in fold.subjects]
    rows = (row for block in blocks for row in block)
    with path.open("a", encoding="utf-8", newline="") as file:
        if not file.tell():
            file.write("probe_key,probe_subject_id,bio_ref_subject_id,score\n")
        for key, owner, row in zip(fold.keys, fold.owners, rows, strict=True):
            start = f"{cell(key)},{cell(owner)},"
            pairs = zip(subjects, row.tolist(), strict=True)
            file.write("".join([f"{start}{other},{score!r}\n" for other, score in pairs]))
