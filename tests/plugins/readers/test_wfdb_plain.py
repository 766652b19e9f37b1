import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st

import ecgbio
from ecgbio_plugins.readers.wfdb.plain import plain_record
from tests.real_data import folder_of

CALIBRATIONS = st.builds(
    "{}{}{} 16 {}".format,
    st.sampled_from(["0", "0.0", "1", "200", "1234.5"]),
    st.sampled_from(["", "(0)", "(-12)", "(1024)"]),
    st.sampled_from(["", "/mV", "/uV", "/mmHg"]),
    st.integers(-2048, 2048),
)
NAMES = st.sampled_from(["ECG I", "v5", "Lead II (raw)", "ECG  1"])
SAMPLES = st.lists(st.sampled_from([-32768, 32767]) | st.integers(-32768, 32767), min_size=3)


@given(st.lists(st.tuples(CALIBRATIONS, NAMES), min_size=1, max_size=3), SAMPLES, st.booleans())
def test_it_agrees_with_the_wfdb_package(tmp_path_factory, signals, samples, padded):
    folder = tmp_path_factory.mktemp("record")
    storage = "r.dat 16+24" if padded else "r.dat 16"
    lines = [f"r {len(signals)} 128.5 {len(samples) // len(signals)}"]
    lines += [f"{storage} {calibration} 0 0 0 {name}" for calibration, name in signals]
    (folder / "r.hea").write_text("\n".join(lines) + "\n")
    (folder / "r.dat").write_bytes(b"x" * 24 * padded + np.array(samples, "<i2").tobytes())
    ours, theirs = plain_record(folder, lines), wfdb.rdrecord(str(folder / "r"))
    np.testing.assert_array_equal(ours.signals, theirs.p_signal.T)
    assert (ours.fs, ours.names, ours.units) == (theirs.fs, theirs.sig_name, theirs.units)


@pytest.mark.parametrize(
    "header",
    [
        "r 1 250 2|r.dat 212 200 12 0 0 0 0 I",
        "r 1 250 2|r.dat 16x2 200 12 0 0 0 0 I",
        "r 1 250 2|r.dat 16:1 200 12 0 0 0 0 I",
        "r 1 250 2|r.dat 16",
        "r 1 250 5|r.dat 16 200 12 0 0 0 0 I",
        "r 1 250 2|gone.dat 16 200 12 0 0 0 0 I",
        "r 2 250 2|r.dat 16 200 12 0 0 0 0 I",
        "r 2 250 2|r.dat 16 200 12 0 0 0 0 I|s.dat 16 200 12 0 0 0 0 II",
    ],
)
def test_any_other_record_is_left_to_the_package(tmp_path, header):
    (tmp_path / "r.dat").write_bytes(bytes(8))
    assert plain_record(tmp_path, ["r 1 250 2", "r.dat 16 200 12 0 0 0 0 I"]) is not None
    assert plain_record(tmp_path, header.split("|")) is None


@pytest.mark.parametrize("name", ["ecgid", "cinc2016"])
def test_real_records_read_as_the_package_reads_them(name):
    folder_of(name)
    for entry in ecgbio.entries(name)[::10]:
        theirs = wfdb.rdrecord(str(entry.origin.with_suffix("")))
        np.testing.assert_array_equal(entry.load().signal, theirs.p_signal[:, 0])
