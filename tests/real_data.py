"""Where the real recordings are, and which of them the pinned figures were measured on.

A test asks for each set that it reads by the fixture of that name in `conftest.py`, and is skipped
if one is missing. Sets lie where `ecgbio data fetch` puts them, in the folder that `ECGBIO_DATA`
names.
"""

import os
from pathlib import Path

import pytest

import ecgbio
from ecgbio._data.data_sets import source_for
from ecgbio._data.source import is_incomplete

# It is read once, since tests change both this variable and their working folder.
ROOT = Path(os.environ["ECGBIO_DATA"]).absolute() if os.environ.get("ECGBIO_DATA") else None

# These folders have no loader.
UNPUBLISHED = {
    "exports": "these sample files are not published",
    "usst": "the manifest that lists USSTDB's records is not published",
}
# `ecgbio data fetch` cannot get these sets.
REMEDIES = {
    "heartprint": "download it from figshare, and unpack it there",
    "nsrdb-1min": "put PhysioBank's .mat and .info exports of NSRDB's first minutes there",
    "mimic-iv-ecg": "unpack the MIMIC-IV-ECG demo from PhysioNet there",
}

# De Chazal, O'Dwyer and Reilly (2004) call this half of MIT-BIH DS1.
MITDB_RECORDS = {
    *(101, 106, 108, 109, 112, 114, 115, 116, 118, 119, 122, 124),
    *(201, 203, 205, 207, 208, 209, 215, 220, 223, 230),
}
# A PTB record's name starts with its number, as in s0010_re.
PTB_RECORDS = {
    *(10, 14, 16, 22, 31, 68, 173, 178, 186, 236, 267, 271, 274, 275, 279),
    *(287, 291, 292, 299, 300, 301, 302, 303, 304, 305, 306, 308, 311, 312, 314),
    *(320, 322, 323, 325, 328, 329, 336, 340, 363, 374, 379, 402, 432, 436, 460),
    *(461, 465, 466, 467, 468, 478, 487, 490, 491, 496, 500, 559, 561),
}


def folder_of(data):
    """Return the folder of a set, such as `ptb` or `ptbxl:part=test`, or skip the test."""
    name = data.partition(":")[0]
    if name in UNPUBLISHED:
        if ROOT is None or not (ROOT / name).is_dir():
            _skip(data, name, UNPUBLISHED[name])
        return ROOT / name
    source = source_for(data)
    if ROOT is None or not _is_whole(source):
        fetched = name if source.needed_files() is None else data
        _skip(data, source.folder, REMEDIES.get(name, f"run `ecgbio data fetch {fetched}`"))
    return ROOT / source.folder


def _is_whole(source):
    folder, needed = ROOT / source.folder, source.needed_files()
    if needed is not None:
        return all((folder / name).is_file() for name in needed)
    return any(folder.glob("*")) and not is_incomplete(source, ROOT)


def _skip(data, folder, remedy):
    if ROOT is None:
        pytest.skip(f"needs {data} in $ECGBIO_DATA/{folder}, but ECGBIO_DATA is not set; {remedy}")
    pytest.skip(f"needs {data} in {ROOT / folder}; {remedy}")


def is_reference(name, entry):
    """Tell whether a recording of this set is one of those that the figures were measured on."""
    record = Path(entry.key).name
    match name:
        case "cinc2017":
            return int(record.removeprefix("A")) % 10 != 0
        case "ludb":
            return int(record) % 2 == 1
        case "mimic-iv-ecg":
            return int(entry.subject) % 2 == 0
        case "mitdb":
            return int(record) in MITDB_RECORDS
        case "ptb":
            return int(record[1:5]) in PTB_RECORDS
    return True


def reference_entries(name):
    """List the recordings that the figures were measured on, which may be only part of the set."""
    return [entry for entry in ecgbio.entries(name) if is_reference(name, entry)]
