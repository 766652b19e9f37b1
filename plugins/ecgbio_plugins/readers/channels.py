"""What all readers share: choosing leads by name, units and limits."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from ecgbio import Array, EcgbioError, Recording

MAX_SAMPLES = 250_000_000
"""Per lead: nearly three days at 1000 Hz."""
_COMPANION_SAMPLES = 10_000_000

_ECG_WORD = r"ecg|ekg|экг|心电图?|心電図"
_FILLER = _ECG_WORD + r"|lead|ableitung|d[eé]rivation|derivaci[oó]n|derivazione|raw"
_LEAD = r"(ml|d)?(i{1,3})|av[rlf]|v[1-9]?|v[xyz]|mcl\d?"
_OTHER = (
    r"\b(resp|abp|art|pap|cvp|bp|pleth|ppg|spo2|acc|gyr|eda|gsr|emg|eeg|eog|temp|hrv?|rr|bpm|pulse|"
    r"heart ?rate|marker|event|annotation|quality|status|battery|flag|label)"
)
_UNITS = {"v": "V", "volt": "V", "mv": "mV", "millivolt": "mV", "мв": "mV", "мкв": "uV"}
_UNITS |= dict.fromkeys(["uv", "µv", "μv", "microvolt"], "uV")


def unit_of(text: str) -> str | None:
    """Return the unit of voltage that a text is, if it is one."""
    return _UNITS.get(re.sub(r"[\s()\[\]'\"]", "", text.lower()).removesuffix("s"))


def split_unit(title: str) -> tuple[str, str]:
    """Split "EKG (µV)" or "ecg_mv" into a name and the text of its unit, which may be empty."""
    title = unicodedata.normalize("NFKC", title).strip(" '\"")
    match = re.fullmatch(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]", title) or re.fullmatch(
        r"(?i)(.+?)(?: in |[ _/,]+)([muµμ]v|[mnuµμ]?s|(?:milli|micro|nano)?(?:sec\w*|volts?))",
        title,
    )
    return (match[1], match[2].strip()) if match else (title, "")


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", name.lower().rpartition(":")[2]))


def _bare(name: str) -> str:
    """Reduce "ECG Lead II" and "MLII" alike to "ii"."""
    bare = re.sub(_FILLER, "", _words(name)).strip()
    match = re.fullmatch(_LEAD, bare)
    return match[2] if match and match[2] else bare


def is_ecg(name: str) -> bool:
    return bool(re.search(_ECG_WORD, _words(name)) or re.fullmatch(_LEAD, _bare(name)))


def choose_leads(
    names: Sequence[str], asked: str | None, n_samples: int, ordered: bool = False
) -> list[int]:
    """Return the places of the leads to read, the one to use first.

    Unasked, that is lead I, else II, else the only ECG. The other ECG leads follow it, for methods
    that use several, unless the recording is long. `ordered` is for formats whose first signal is
    by convention the main one.
    """
    listed = ", ".join(
        f"{place} {name!r}" if name else str(place) for place, name in enumerate(names, 1)
    )
    if asked is not None:
        wanted = [asked] if asked in names else asked.split(",")
        return [_find(name.strip(), names, listed) for name in wanted]
    places = [i for i, name in enumerate(names) if not re.search(_OTHER, _words(name))]
    ecg = [i for i in places if is_ecg(names[i])]
    ecg = [i for i in ecg if "filt" not in names[i].lower()] or ecg
    best = next(
        filter(None, ([i for i in ecg if _bare(names[i]) == b] for b in ("i", "ii", ""))),
        ecg or places,
    )
    if not best:
        raise EcgbioError(f"no signal is named like an ECG; choose one with --lead: {listed}")
    if len(best) > 1 and not (ordered and ecg):
        raise EcgbioError(f"several leads could be the ECG; choose one with --lead: {listed}")
    others = sorted((i for i in ecg if i != best[0]), key=lambda i: _bare(names[i]) != "ii")
    return [best[0], *(others if n_samples * len(others) <= _COMPANION_SAMPLES else [])]


def _find(asked: str, names: Sequence[str], listed: str) -> int:
    for form in (str.lower, lambda name: split_unit(name)[0].lower(), _bare):
        found = [i for i, name in enumerate(names) if name and form(name) == form(asked)]
        if len(found) == 1:
            return found[0]
    if asked.isdecimal() and 1 <= int(asked) <= len(names):
        return int(asked) - 1
    raise EcgbioError(f"--lead {asked!r} is not one of the leads: {listed}")


def check_length(n_samples: int) -> None:
    if n_samples > MAX_SAMPLES:
        raise EcgbioError(
            f"{n_samples:,} samples are over the limit of {MAX_SAMPLES:,}; split the file"
        )
    if not n_samples:
        raise EcgbioError("the file holds no samples")


def required_rate(stated: float | None, given: float | None) -> float:
    if rate := stated or given:
        return rate
    raise EcgbioError("the file does not state its sampling rate; give it with --fs")


def assemble(
    signals: Sequence[Array], fs: float, names: Sequence[str], units: Sequence[str | None]
) -> Recording:
    """Make a recording of the first signal and of those that share its length and unit."""
    check_length(len(signals[0]))
    kept = [i for i, x in enumerate(signals) if len(x) == len(signals[0]) and units[i] == units[0]]
    stacked = np.array([signals[i] for i in kept], float)
    stacked.flags.writeable = False
    return Recording(stacked, fs, tuple(names[i] for i in kept), units[0])
