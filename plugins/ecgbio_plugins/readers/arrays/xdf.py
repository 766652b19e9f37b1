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
        stream = _chosen_stream(path, record)
        names, labels = _names(stream), _of_channels(stream, "label")
        asks_by_label = lead is not None and all(name.strip() in labels for name in lead.split(","))
        times = stream["time_stamps"]
        chosen = choose_leads(labels if asks_by_label else names, lead, len(times))

        stated_fs = float(_first(stream["info"], "nominal_srate") or 0) or None
        if stated_fs:
            times = steadied(times, stated_fs)
        clock = Clock(path, "s", is_time_of_day=False, stated_fs=stated_fs, given_fs=fs)
        signals = clock.place_whole(np.vstack([stream["time_series"].T[chosen], times]))

        kinds, units = _of_channels(stream, "type"), _of_channels(stream, "unit")
        return assemble(
            signals,
            required_rate(clock.rate(), fs),
            [labels[i] if labels[i] and _tells_kind(kinds[i]) else names[i] for i in chosen],
            [unit_of(units[i]) for i in chosen],
        )


def _chosen_stream(path: Path, record: int | None) -> Any:
    """Return the stream that --record names. It counts only ECG streams, if there are any."""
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
    ecg_streams = [stream for stream in streams if any(map(is_ecg, _names(stream)))]
    streams = ecg_streams or streams
    return streams[choose_record(len(streams), record)]


def _first(element: Any, tag: str) -> Any:
    """Return an XML element's first child with a tag, or None. pyxdf lists the children by tag."""
    if not isinstance(element, dict):
        return None
    children = element.get(tag)
    return children[0] if children else None


def _of_channels(stream: Any, tag: str) -> list[str]:
    """Return each channel's text under a tag, or "" where the stream gives none."""
    description = _first(stream["info"], "desc")
    listing = _first(description, "channels") or {}
    channels = listing.get("channel", [])
    texts = [_first(channel, tag) or "" for channel in channels]
    count = stream["time_series"].shape[1]
    return texts if len(texts) == count else [""] * count


def _names(stream: Any) -> list[str]:
    """Return the channels' labels, led by the channel's or stream's type if they name no kind."""
    stream_kind = _first(stream["info"], "type") or ""
    labels, kinds = _of_channels(stream, "label"), _of_channels(stream, "type")
    names = []
    for label, kind in zip(labels, kinds, strict=True):
        if _tells_kind(label):
            names.append(label)
        else:
            prefix = kind if _tells_kind(kind) else stream_kind
            names.append(f"{prefix} {label}".strip())
    return names


def _tells_kind(text: str) -> bool:
    return is_ecg(text) or is_other_signal(text)
