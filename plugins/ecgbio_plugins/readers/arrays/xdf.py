"""XDF, in which the Lab Streaming Layer records several devices' streams."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ecgbio import EcgbioError, Reader, Recording
from ecgbio_plugins.readers.arrays.chunk_stamps import steadied
from ecgbio_plugins.readers.assembly import assemble, choose_record, required_rate
from ecgbio_plugins.readers.channels import choose_leads, is_ecg, is_other_signal, unit_of
from ecgbio_plugins.readers.extras import require
from ecgbio_plugins.readers.tables.clock import Clock


@dataclass
class Xdf(Reader):
    """XDF. `--record` chooses among several ECG streams. Needs the `clinical` extra."""

    suffixes = (".xdf",)

    def accepts(self, path: Path, head: bytes) -> bool:
        return head.startswith(b"XDF:")

    def read(self, path: Path, fs: float | None, lead: str | None, record: int | None) -> Recording:
        require("XDF", "pyxdf")
        import pyxdf

        with path.open("rb") as file:
            streams, _ = pyxdf.load_xdf(file, synchronize_clocks=False, dejitter_timestamps=False)
        streams = [
            stream
            for stream in streams
            if isinstance(stream["time_series"], np.ndarray) and len(stream["time_series"]) > 1
        ]
        if not streams:
            raise EcgbioError("this XDF file holds no stream of samples")
        streams = [s for s in streams if any(map(is_ecg, _names(s)))] or streams
        stream = streams[choose_record(len(streams), record)]
        names, labels = _names(stream), _of_channels(stream, "label")
        asks_by_label = lead is not None and all(name.strip() in labels for name in lead.split(","))
        times = stream["time_stamps"]
        chosen = choose_leads(labels if asks_by_label else names, lead, len(times))
        stated = float(_first(stream["info"], "nominal_srate") or 0) or None
        clock = Clock(path, "s", False, stated, fs)
        times = steadied(times, stated) if stated else times
        block = np.vstack([stream["time_series"].T[chosen], times])
        signals = list(np.hstack(list(clock.place([block]))))
        kinds, units = _of_channels(stream, "type"), _of_channels(stream, "unit")
        return assemble(
            signals,
            required_rate(clock.rate(), fs),
            [labels[i] if labels[i] and _tells_kind(kinds[i]) else names[i] for i in chosen],
            [unit_of(units[i]) for i in chosen],
        )


def _first(element: Any, tag: str) -> Any:
    """pyxdf gives each XML element as a mapping from a tag to a list of children."""
    return (element.get(tag) or [None])[0] if isinstance(element, dict) else None


def _of_channels(stream: Any, tag: str) -> list[str]:
    channels = (_first(_first(stream["info"], "desc"), "channels") or {}).get("channel", [])
    texts = [_first(channel, tag) or "" for channel in channels]
    count = stream["time_series"].shape[1]
    return texts if len(texts) == count else [""] * count


def _names(stream: Any) -> list[str]:
    """Return the channels' labels. One that does not tell gets its own type, or the stream's."""
    stream_kind = _first(stream["info"], "type") or ""
    names = []
    for label, kind in zip(
        _of_channels(stream, "label"), _of_channels(stream, "type"), strict=True
    ):
        if _tells_kind(label):
            names.append(label)
        else:
            names.append(f"{kind if _tells_kind(kind) else stream_kind} {label}".strip())
    return names


def _tells_kind(text: str) -> bool:
    return is_ecg(text) or is_other_signal(text)
