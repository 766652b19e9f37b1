"""The training and the test part of a public set.

Each part is a text file in this folder, with one recording's key on each line. So a part means the
same recordings on every machine, however much of the set was downloaded.
"""

import logging
from collections.abc import Collection, Iterator
from functools import cache
from pathlib import Path
from typing import Literal

Part = Literal["all", "train", "test"]


@cache
def keys_of(source: str, part: Part) -> frozenset[str]:
    """Return the keys of the recordings in a set's training or test part."""
    listing = Path(__file__).with_name(f"{source}-{part}.txt")
    return frozenset(listing.read_text("utf-8").splitlines())


def warn_if_incomplete(source: str, part: Part, present: Collection[str], remedy: str) -> None:
    """Warn if some of a part's recordings are not among the keys that are present."""
    wanted = keys_of(source, part)
    missing = wanted.difference(present)
    if present and missing:
        logging.getLogger("ecgbio").warning(
            f"{source}:part={part} lacks {len(missing)} of its {len(wanted)} files, such as "
            f"{min(missing)}, so its results cannot be compared with other people's; {remedy}"
        )


def training_warning(source: str, test_people: Collection[str]) -> Iterator[str]:
    """Yield a warning if a training includes any of a set's test people."""
    if test_people:
        yield (
            f"training includes {len(test_people)} of the test people of {source}, so what it "
            f"learns cannot be tested on {source}:part=test; train on {source}:part=train"
        )
