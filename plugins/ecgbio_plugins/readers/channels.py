"""What a channel's title says: whether it is an ECG, which lead, and in what unit."""

import logging
import re
import unicodedata
from collections.abc import Sequence

from ecgbio import EcgbioError, UnusableSignal, lead_name

TWELVE_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
_MAX_COMPANION_SAMPLES = 10_000_000  # 80 MB for leads that most pipelines never look at

_ECG_WORD = r"ecg|ekg|экг|心电图?|心電図"
_LEAD = r"i{1,3}|av[rlf]|v[1-9xyz]?|v[2-9]r|mcl\d?"
_PULSE = r"\b(pleth|ppg|bvp|pulse|photopleth)"
_OTHER_SIGNAL = _PULSE + (
    r"|\b(resp|abp|art|pap|cvp|bp|spo2|acc|gyr|eda|gsr|temp|hrv?|rr|bpm|heart ?rate|marker|event|"
    r"annotation|quality|status|battery|flag|label|rsp\b|pressure|trigger|leads? ?off|r ?peaks?|"
    r"counter|[bsgi]cg\b|ballisto|seismocard)"
)
# Amplifiers for these also record ECGs, and keep their own kind in the label: "EEG EKG1-REF".
_OTHER_BIOPOTENTIAL = r"\b(emg|eeg|eog)"
_UNITS = {"v": "V", "volt": "V", "mv": "mV", "millivolt": "mV", "мв": "mV", "мкв": "uV"}
_UNITS |= dict.fromkeys(["uv", "µv", "μv", "mcv", "microvolt"], "uV")
_UNIT_SUFFIX = r"[muµμ]v|[mnuµμ]?s|min(?:utes?)?|(?:milli|micro|nano)?(?:sec\w*|volts?)"


class UnclearLead(EcgbioError):
    """It is not clear which channel to read: several could be meant, or none fits --lead."""


def unit_of(text: str) -> str | None:
    """Return the unit of voltage that a text is, if it is one."""
    return _UNITS.get(re.sub(r"[\s()\[\]'\"]", "", text.lower()).removesuffix("s"))


def split_unit(title: str) -> tuple[str, str]:
    """Split "EKG (µV)", "ecg mV" or "ecgMv" into a name and its unit's text, which may be empty."""
    title = unicodedata.normalize("NFKC", title).strip(" '\"")
    match = (
        re.fullmatch(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]", title)
        or re.fullmatch(rf"(?i)(.+?)(?: in |[ _/,]+)({_UNIT_SUFFIX})", title)
        or re.fullmatch(rf"(?i)({_ECG_WORD})[-.]?([muµμ]v)", title)
    )
    return (match[1], match[2].strip()) if match else (title, "")


def _words(name: str) -> str:
    """Return a name's words after its last colon, in lower case and without marks."""
    return " ".join(re.findall(r"[^\W_]+", name.lower().rpartition(":")[2]))


def _bare(name: str) -> str:
    """Return what tells a lead from others, in lower case: "ii" for "ECG II", and "" for "ECG"."""
    return "avr" if is_minus_avr(name) else lead_name(name).lower()


def usual_name(name: str) -> str:
    """Return which of the twelve standard leads a name stands for, or "" if none."""
    lead = lead_name(name)
    return lead if lead in TWELVE_LEADS and not is_minus_avr(name) else ""


def is_minus_avr(name: str) -> bool:
    """Tell whether a name is that of aVR upside down, as Cabrera's order of leads has it."""
    return bool(re.search(r"(?i)(^|\s)[-−]avr\b|avr[ _]?neg", name))


def is_ecg(name: str) -> bool:
    """Tell whether a name says ECG, or is a lead's."""
    return bool(re.search(_ECG_WORD, _words(name)) or re.fullmatch(_LEAD, _bare(name)))


def is_other_signal(name: str) -> bool:
    """Tell whether a name says that a channel is something else, such as breathing or a flag."""
    words = _words(name)
    if re.search(_OTHER_SIGNAL, words):
        return True
    return bool(re.search(_OTHER_BIOPOTENTIAL, words)) and not re.search(_ECG_WORD, words)


def choose_leads(
    names: Sequence[str], asked: str | None, n_samples: int, *, ordered: bool = False
) -> list[int]:
    """Return the places of the leads to read, the one to use first.

    Unasked, that is lead I, else II, else the only ECG. The other ECG leads follow it, for methods
    that use several, unless the recording is long.

    Args:
        names: The name of every channel, or "" where it has none.
        asked: The user's --lead.
        n_samples: The length of a lead that is to be held whole, or 0 for one that streams.
        ordered: Whether the format's first signal is by convention the main one.
    """
    if asked is not None:
        wanted = [asked] if asked in names else asked.split(",")
        return [_find(name.strip(), names) for name in wanted]
    possible = [i for i, name in enumerate(names) if not is_other_signal(name)]
    if not possible:
        raise UnusableSignal(_no_ecg_among(names))
    ecgs = _named_as_ecg(names, possible)
    candidates = _most_preferred(names, ecgs) if ecgs else possible
    if len(candidates) > 1 and not (ordered and ecgs):
        raise UnclearLead(
            f"several leads could be the ECG; choose one with --lead: {_listed(names, candidates)}"
        )
    main = candidates[0]
    companions = [i for i in ecgs if i != main]
    companions.sort(key=lambda i: _bare(names[i]) != "ii")  # lead II first
    if not ordered and not _bare(names[main]):
        _warn_of_numbered_twins(names, main, companions)
    if n_samples * len(companions) > _MAX_COMPANION_SAMPLES:
        return [main]
    return [main, *companions]


def _named_as_ecg(names: Sequence[str], places: list[int]) -> list[int]:
    """Return those places whose names say ECG. Filtered leads count only if there are no others."""
    ecgs = [i for i in places if is_ecg(names[i])]
    unfiltered = [i for i in ecgs if "filt" not in names[i].lower()]
    return unfiltered or ecgs


def _most_preferred(names: Sequence[str], ecgs: list[int]) -> list[int]:
    """Return the places of lead I, else of lead II, else of a plain "ECG", else of all ECGs."""
    for bare_name in ("i", "ii", ""):
        if places := [i for i in ecgs if _bare(names[i]) == bare_name]:
            return places
    return ecgs


def _warn_of_numbered_twins(names: Sequence[str], chosen: int, others: Sequence[int]) -> None:
    """Beside "ECG", an "ECG 2" may be a second lead, or a second person."""
    twin = r"(p|person|subject|participant)? ?(\d{1,2}|b)|partner"
    if twins := [i for i in others if re.fullmatch(twin, _bare(names[i]))]:
        logging.getLogger("ecgbio").warning(
            "using %r, one of several ECGs; if they are of different people, give --lead: %s",
            names[chosen],
            _listed(names, [chosen, *twins]),
        )


def _no_ecg_among(names: Sequence[str]) -> str:
    described = [
        f"{name!r} (a pulse wave)" if re.search(_PULSE, _words(name)) else repr(name)
        for name in names
    ]
    return f"no signal is named like an ECG; the file holds {', '.join(described) or 'none'}"


def _listed(names: Sequence[str], places: Sequence[int]) -> str:
    return ", ".join(f"{i + 1} {names[i]!r}" if names[i] else str(i + 1) for i in places)


def _find(asked: str, names: Sequence[str]) -> int:
    """Return the place of the channel that a name stands for, or else a number from 1."""
    for simplify in (str.lower, _without_unit, _bare):  # from the strictest to the loosest
        places = [i for i, name in enumerate(names) if name and simplify(name) == simplify(asked)]
        if len(places) == 1:
            return places[0]
    if asked.isdecimal() and 1 <= int(asked) <= len(names):
        return int(asked) - 1
    problem = "fits several; give a number" if places else "is not one of the leads"
    raise UnclearLead(f"--lead {asked!r} {problem}: {_listed(names, range(len(names)))}")


def _without_unit(title: str) -> str:
    name, _ = split_unit(title)
    return name.lower()
