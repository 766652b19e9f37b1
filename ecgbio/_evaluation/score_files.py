"""Score files, in which no name can act as a formula or choose a path."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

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


def write_scores(
    rows: Iterable[tuple[str, str, Array]], subjects: Sequence[str], path: Path
) -> None:
    """Write each probe's key, its subject and its scores against `subjects`."""
    subjects = [cell(subject) for subject in subjects]
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write("probe_key,probe_subject_id,bio_ref_subject_id,score\n")
        for key, subject, row in rows:
            start = f"{cell(key)},{cell(subject)},"
            pairs = zip(subjects, row.tolist(), strict=True)
            file.write("".join([f"{start}{other},{score!r}\n" for other, score in pairs]))
