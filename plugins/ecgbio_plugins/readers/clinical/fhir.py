"""HL7 FHIR Observations with sampled data, as JSON."""

import logging
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ecgbio import EcgbioError, Reader, Recording
from ecgbio_plugins.readers.arrays.containers import json_content
from ecgbio_plugins.readers.assembly import choose_record
from ecgbio_plugins.readers.channels import is_other_signal, unit_of, usual_name
from ecgbio_plugins.readers.clinical.leads import Lead, from_leads

_NOT_MEASURED = ("E", "L", "U")  # an error, and values below or above the limits of detection
_MILLISECONDS = {"s": 1000.0, "ms": 1.0, "us": 0.001}
_MAX_HZ = 20_000
_PART_NUMBER = r"(?i)\W*\b(part|segment|chunk)\b.*"
# The codes of ISO/IEEE 11073 are 131328 plus the lead's number in SCP-ECG.
_NUMBERS = {1: "I", 2: "II", 61: "III", 62: "aVR", 63: "aVL", 64: "aVF"}
_NUMBERS |= {n + 2: f"V{n}" for n in range(1, 7)}
_LEADS = {str(131328 + number): name for number, name in _NUMBERS.items()}


@dataclass
class Fhir(Reader):
    """FHIR Observations, alone, in a Bundle or one a line. `--record` chooses among several."""

    def accepts(self, path: Path, head: bytes) -> bool:
        mark = rb'"resourceType"\s*:\s*"(Observation|Bundle)"|"valueSampledData"'
        return bool(re.match(rb"[^\w{]*\{", head) and re.search(mark, head))

    def read(self, path: Path, fs: float | None, lead: str | None, record: int | None) -> Recording:
        observations = _observations(json_content(path) or [])
        if not observations:
            raise EcgbioError("this FHIR file has no valueSampledData; export it with its samples")
        parts = observations[choose_record(len(observations), record)]
        stretches = []
        ends_s: dict[str, float] = {}
        for part, name in zip(parts, _names(parts, path), strict=True):
            stretch = _lead(part, name, path)
            stretch.start_s = ends_s.get(name, 0)  # a watch splits one lead into components
            ends_s[name] = stretch.end_s
            stretches.append(stretch)
        return from_leads(stretches, fs, lead, is_all_ecg=False)


def _observations(content: Any) -> list[list[Any]]:
    """Return each observation that has samples as a list of the parts that hold them."""
    documents = content if isinstance(content, list) else [content]
    resources = []
    for document in documents:
        bundled = [entry.get("resource", {}) for entry in document.get("entry", [])]
        resources += bundled or [document]
    observations = []
    for resource in resources:
        parts = [part for part in [resource, *resource.get("component", [])] if _has_data(part)]
        if parts:
            observations.append(parts)
    return observations


def _has_data(part: Any) -> bool:
    return bool(part.get("valueSampledData", {}).get("data"))


def _names(parts: Sequence[Any], path: Path) -> list[str]:
    """Name each component's lead. Where a code says too little or is shared, its text decides."""
    codes = [part.get("code", {}) for part in parts]
    coded = [_coded_name(code) for code in codes]
    texts = [_text(code) for code in codes]
    texts_of_code: dict[str, set[str]] = {}
    for name, text in zip(coded, texts, strict=True):
        texts_of_code.setdefault(name, set()).add(text)
    names = []
    for name, text in zip(coded, texts, strict=True):
        if len(texts_of_code[name]) > 1:
            names.append(usual_name(text) or text or name)
        else:
            names.append(usual_name(name) or usual_name(text) or name)
    for name, count in Counter(names).items():
        if count > 1 and not usual_name(name) and not is_other_signal(name):
            logging.getLogger("ecgbio").warning(
                "%s: joining %d components that name no lead, as parts of one; if they are "
                "different leads, give each its own code",
                path,
                count,
            )
    return names


def _text(code: Any) -> str:
    """Return what a code says in words, a lead's name first, and without the number of a part."""
    displays = [coding.get("display", "") for coding in code.get("coding") or []]
    texts = [re.sub(_PART_NUMBER, "", text).strip() for text in [code.get("text", ""), *displays]]
    return next(filter(usual_name, texts), texts[0])


def _coded_name(code: Any) -> str:
    """Return the lead that a code stands for, or else the name of its first coding."""
    codings = code.get("coding") or [{}]
    text = codings[0].get("display") or code.get("text") or str(codings[0].get("code", ""))
    if not is_other_signal(text):
        text = re.sub(r"^MDC_ECG_(ELEC_POTL|LEAD)_?", "ECG ", text).strip()
    for coding in codings:
        if lead := _LEADS.get(str(coding.get("code"))):
            return lead
    return text


def _lead(part: Any, name: str, path: Path) -> Lead:
    sampled = part["valueSampledData"]
    if sampled.get("dimensions", 1) != 1:
        raise EcgbioError("its FHIR samples interleave several signals; export one a component")
    period_ms = float(sampled.get("period") or 0)
    if "interval" in sampled:  # the name since FHIR 5
        period_ms = float(sampled["interval"]) * _MILLISECONDS[sampled.get("intervalUnit", "ms")]
    rate = 1000 / period_ms if period_ms > 0 else 0
    if rate > _MAX_HZ:
        rate /= 1000
        logging.getLogger("ecgbio").warning(
            "%s: taking the period for seconds, which gives %g Hz; FHIR says ms", path, rate
        )
    texts = ["nan" if text in _NOT_MEASURED else text for text in sampled["data"].split()]
    values = np.array(texts, float)
    origin = sampled.get("origin", {})
    samples = float(origin.get("value", 0)) + float(sampled.get("factor", 1)) * values
    unit = unit_of(origin.get("code", "")) or unit_of(origin.get("unit", ""))
    return Lead(name, samples, round(rate, 6), unit)
