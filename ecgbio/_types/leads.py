"""The names of leads, as files spell them and as frames carry them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ecgbio._types.array_likes import as_floats, axis_labels
from ecgbio._types.errors import EcgbioError, listed, log
from ecgbio._types.features import Array

_FILLER = r"ecg|ekg|экг|心电图?|心電図|lead|ableitung|d[eé]rivation|derivaci[oó]n|derivazione|raw"
# ML is MIT-BIH's modified limb lead, and D the French and Spanish prefix.
_LEAD = r"(?:ml|d)?(?P<bipolar>i{1,3})|(?P<other>av[rlf]|v[1-9xyz])"
_ELECTRODE_PAIRS = {"la ra": "I", "ll ra": "II", "ll la": "III"}  # Einthoven's definitions
_ELECTRODE_PAIR = rf"\b({'|'.join(_ELECTRODE_PAIRS)})\b"
_WORD = r"[^\W_]+"
_NUMBER = r"[-+\d.e]+"
_NO_SIGNAL = (
    r"(?i).*time(?!.?series).*|.*date.*|t|ts|s|ms|sec(onds)?|index|sample.?(#|no|number|index)?"
    r"|unnamed.*|(.*[ _])?(id|label|subject|person|patient)"
)
"""Titles of the columns that a frame may have beside its leads."""


@lru_cache(maxsize=1024)
def lead_name(channel: str) -> str:
    """Reduce a channel's name to what tells it from other ECG channels.

    A lead gets its usual spelling, so "ECG Lead II", "MLII" and "ECG LL-RA" all give "II". Of any
    other name, the remaining words stay in lower case: "ECG 2" gives "2", and "ECG" gives "".

    Args:
        channel: The name, as a file spells it.
    """
    after_last_colon = channel.lower().rpartition(":")[2]
    words = " ".join(re.findall(_WORD, after_last_colon))
    bare = re.sub(_FILLER, "", words).strip()
    if pair := re.search(_ELECTRODE_PAIR, bare):
        return _ELECTRODE_PAIRS[pair.group()]
    if lead := re.fullmatch(_LEAD, bare):
        name = lead["bipolar"] or lead["other"]
        return name.upper().replace("AV", "aV")
    return bare


def usual_lead_name(channel: str) -> str:
    """Return the one lead that a name mentions, as "ECG II filtered" does, or else ""."""
    names = {lead_name(part) for part in [channel, *re.findall(_WORD, channel)]}
    leads = [name for name in names if name != name.lower()]  # only a lead has capitals
    return leads[0] if len(leads) == 1 else ""


@dataclass(frozen=True)
class NamedLeads:
    """The signals of a frame or an xarray whose leads have names.

    Attributes:
        signals: Shape (n_leads, n_samples).
        names: The name of each lead, in its usual spelling if it has one.
    """

    signals: Array
    names: tuple[str, ...]

    def in_order(self, names: Sequence[str]) -> "NamedLeads":
        """Return the named leads in the given order, leaving out names that it lacks."""
        places = [self.names.index(name) for name in names if name in self.names]
        return NamedLeads(self.signals[places], tuple(self.names[place] for place in places))

    def called(self, asked: Sequence[str], what: str) -> "NamedLeads":
        """Apply the user's `leads`.

        If all of them are present, they choose and order the leads. Otherwise they rename the
        signals, unless a present name already says that it is another lead.
        """
        if not asked:
            return self
        known = {lead_name(name): name for name in self.names}
        if all(lead_name(name) in known for name in asked):
            return self.in_order([known[lead_name(name)] for name in asked])
        pairs = zip(map(usual_lead_name, self.names), map(usual_lead_name, asked), strict=False)
        contradicts = any(present and present != wanted for present, wanted in pairs)
        if contradicts or len(asked) != len(self.names):
            raise EcgbioError(
                f"`leads` names {', '.join(asked)}, but {what} has {', '.join(self.names)}; "
                "name leads that it has, or leave `leads` out"
            )
        return NamedLeads(self.signals, tuple(asked))


def named_leads(table: Any, what: str) -> NamedLeads | None:
    """Return the leads of a frame, a column or an xarray, or None if it does not name them.

    Args:
        table: One recording. Its shorter axis holds the leads.
        what: What the user knows it as, for messages.
    """
    shape: tuple[int, ...] = getattr(table, "shape", ())
    if len(shape) == 1 and (lead := usual_lead_name(str(getattr(table, "name", "")))):
        return NamedLeads(as_floats(table, what)[np.newaxis], (lead,))
    if len(shape) != 2:
        return None
    lead_axis = 1 if shape[0] > shape[1] else 0
    titles = axis_labels(table, lead_axis)
    if not titles or not all(isinstance(title, str) for title in titles):
        return None
    if all(re.fullmatch(_NUMBER, title) for title in titles):  # samples, taken for a header
        return None
    lead_titles = _titles_of_leads(titles)
    names = _distinct_names(lead_titles, what)
    if lead_axis == 1 and hasattr(table, "columns"):  # the other columns may hold text
        columns = [as_floats(table[title], f"{title!r} of {what}") for title in lead_titles]
        return NamedLeads(np.array(columns), names)
    rows = np.moveaxis(as_floats(table, what), lead_axis, 0)
    places = [titles.index(title) for title in lead_titles]
    return NamedLeads(rows[places], names)


def _titles_of_leads(titles: list[str]) -> list[str]:
    """Leave out titles such as "time" with a warning, unless none would remain."""
    lead_titles = [title for title in titles if not re.fullmatch(_NO_SIGNAL, title)]
    if not lead_titles:
        return titles
    if left_out := [repr(title) for title in titles if title not in lead_titles]:
        log.warning("leaving out what is no lead by its name: %s", listed(left_out))
    return lead_titles


def _distinct_names(titles: list[str], what: str) -> tuple[str, ...]:
    """Return the leads' usual names, or their whole titles if only those tell them apart."""
    names = tuple(usual_lead_name(title) or title for title in titles)
    if len(set(names)) == len(names):
        return names
    if len(set(titles)) == len(titles):  # such as "II raw" and "II filtered"
        return tuple(titles)
    raise EcgbioError(f"{what} names a lead twice: {', '.join(titles)}; keep one")
