"""XDF, on files written here from its specification."""

import struct

import numpy as np
import pytest

import ecgbio

FS = 250
SAMPLES = np.arange(5000, dtype="<f4") % 97


def write_xdf(path, times, stream_type="ECG", channels=(("ECG", ""),)):
    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    described = "".join(
        f"<channel><label>{label}</label><type>{kind}</type></channel>" for label, kind in channels
    )
    header = (
        f"<info><name>a</name><type>{stream_type}</type><nominal_srate>{FS}</nominal_srate>"
        f"<channel_count>{len(channels)}</channel_count><channel_format>float32</channel_format>"
        f"<desc><channels>{described}</channels></desc></info>"
    )
    rows = SAMPLES[:, None] + np.arange(len(channels), dtype="<f4")
    samples = [struct.pack("<Bd", 8, t) + row.tobytes() for t, row in zip(times, rows, strict=True)]
    path.write_bytes(
        b"XDF:"
        + chunk(1, b"<info><version>1.0</version></info>")
        + chunk(2, struct.pack("<I", 1) + header.encode())
        + chunk(3, struct.pack("<IBI", 1, 4, len(samples)) + b"".join(samples))
    )
    return path


@pytest.mark.parametrize("chunk", [4, 10, 50, 125])
@pytest.mark.parametrize("jitter_s", [0, 0.002, 0.015, 0.04])
@pytest.mark.parametrize("gap_s", [0, 0.6])
def test_stamps_that_jitter_by_the_chunk_show_only_true_gaps(tmp_path, chunk, jitter_s, gap_s):
    delays = np.random.default_rng(chunk).exponential(jitter_s, len(SAMPLES) // chunk)
    times = 1000 + np.arange(len(SAMPLES)) / FS + np.repeat(delays, chunk)
    times[2500:] += gap_s
    found = ecgbio.read(write_xdf(tmp_path / "a.xdf", times))
    missing = np.flatnonzero(np.isnan(found.signal))
    assert found.fs == FS and np.delete(found.signal, missing).tolist() == SAMPLES.tolist()
    assert missing.tolist() == list(range(2500, 2500 + len(missing)))
    assert len(missing) / FS == pytest.approx(gap_s, abs=2 * jitter_s if gap_s else 0)


def test_a_channels_own_type_says_what_it_is(tmp_path):
    times = np.arange(len(SAMPLES)) / FS
    for stream_type in ("EEG", "ECG"):
        path = write_xdf(tmp_path / "a.xdf", times, stream_type, [("Cz", "EEG"), ("AUX1", "ECG")])
        for lead, name, first in [(None, "AUX1", 1), ("AUX1", "AUX1", 1), ("Cz", "Cz", 0)]:
            found = ecgbio.read(path, lead=lead)
            assert (found.leads, found.signal[0]) == ((name,), first)
