"""Real exports, and one person's recording in the layouts of many devices."""

import csv

import numpy as np
import pytest

import ecgbio
from ecgbio._data.reading import read_chunks

RATES = {
    "opensignals.txt": 1000,
    "opensignals.h5": 1000,
    "biosppy.txt": 1000,
    "polar-ecglogger.csv": 130.16,
    "physiobank-samples.csv": 360,
    "faros.EDF": 500,
    "03700181": 500,
    "v102s.hea": 250,
    "041s": 500,
    "dicom.dcm": 1000,
    "philips-sierra.xml": 500,
    "biopac.acq": 1000,
}
TWELVE = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")

# The right result of each row of layouts/expected.csv: what `inspect` and the recording show.
READABLE = {
    "acqknowledge-no-clock-200hz.txt": {"fs": 200, "samples": 4000, "unit": "mV"},
    "acqknowledge-millisec.txt": {"fs": 500, "samples": 7000, "unit": "mV"},
    "acqknowledge-min.txt": {"fs": 500, "samples": 7000, "unit": "mV"},
    "acqknowledge-three-channels-min.txt": {"fs": 1000, "samples": 12000, "lead": "ECG - ECG100C"},
    "labchart-one-channel.txt": {"fs": 400, "lead": "ECG", "unit": "mV"},
    "labchart-pulse-and-ecg.txt": {"fs": 400, "lead": "ECG", "unit": "mV"},
    "labchart-no-clock.txt": {"fs": 400, "lead": "ECG", "unit": "mV"},
    "labchart-two-blocks.txt": {"fs": 400, "samples": 2800},
    "physiozoo.txt": {"fs": 500, "lead": "ECG", "unit": "mV"},
    "opensignals-two-devices.txt": {"fs": 200, "lead": "ECG CH1"},
    "opensignals-two-devices-bvp-first.txt": {"fs": 200, "lead": "ECG CH1"},
    "shimmer-status-columns.csv": {"fs": 512, "lead": "I", "unit": "mV"},
    "shimmer-formatted-clock.csv": {"fs": 1024, "lead": "I", "unit": "mV"},
    "counter-wraps.csv": {"fs": 250, "lead": "Channel1", "samples": 5000},
    "uecg-arrival-stamps.csv": {"fs": 122, "samples": 2440},
    "windows-clock-100hz.csv": {"fs": 100, "samples": 2000},
    "polar-packet-repeated.csv": {"fs": 130, "samples": 2600},
    "polar-packets-swapped.csv": {"fs": 130, "samples": 2600},
    "arduino-leads-off.txt": {"fs": 250, "samples": 5000, "missing": 60},
    "arduino-ide-timestamps.txt": {"fs": 250, "samples": 5000},
    "fitbit-takeout.csv": {"fs": 250},
    "fitbit-api.json": {"fs": 250},
    "movesense.json": {"fs": 125},
    "health-auto-export.json": {"fs": 512, "unit": "uV"},
    "hl7-aecg.xml": {"fs": 500, "lead": "I"},
    "table.csv.gz": {"fs": 500},
    "with-fs.npz": {"fs": 500},
    "with-fs.mat": {"fs": 500},
    "struct.mat": {"fs": 500},
    "wfdb307.hea": {"fs": 500, "samples": 10000},
    "wfdb351b.hea": {"fs": 500, "samples": 10000},
    "wfdb528.hea": {"fs": 500, "samples": 10000},
    "edf-latin1-micro.edf": {"unit": "uV"},
    "edf-cut-short.edf": {"fs": 500, "samples": 9500, "warning": "cut short"},
    "edfd-gap.edf": {"fs": 500, "samples": 25000, "missing": 15000},
    "tall-t.csv": {"beats": 25},
}
REFUSED = {
    "ppg-opensignals-bvp.txt": (3, "pulse wave"),
    "ppg-labchart-pulse.txt": (3, "pulse wave"),
    "ppg-shimmer-no-units.csv": (3, "pulse wave"),
    "opensignals-two-people.txt": (2, "--lead: 1 'ECG CH1 of device 1', 2 'ECG CH1 of device 2'"),
    "counter-wraps-int.csv": (2, "give it with --fs"),
    "clock-22hz.csv": (3, "22 Hz is too slow"),
    "withings-empty.csv": (2, "holds no recording"),
}
FLAGS = {
    "labchart-two-blocks.txt": {"record": 2},
    "counter-wraps.csv": {"fs": 250},
    "arduino-leads-off.txt": {"fs": 250},
    "struct.mat": {"fs": 500},
}


def arguments(exports, name):
    flags = [part for flag, value in FLAGS.get(name, {}).items() for part in (f"--{flag}", value)]
    return [exports / "layouts" / name, *flags]


def test_every_expected_row_is_tested(exports):
    with (exports / "layouts/expected.csv").open() as file:
        assert {row["file"] for row in csv.DictReader(file)} == {*READABLE, *REFUSED}


@pytest.mark.parametrize("name", READABLE)
def test_each_layout_reads_right(cli, exports, name):
    ran = cli("inspect", *arguments(exports, name), "--json")
    file, flags = exports / "layouts" / name, FLAGS.get(name, {})
    signal = ecgbio.read(file, **flags).signal
    found = ran.json[0] | {"samples": len(signal), "missing": np.isnan(signal).sum()}
    found["beats"] = len(found["beats"])
    expected = {"usable": True, "missing": 0} | READABLE[name]
    warning = expected.pop("warning", None)
    assert warning in ran.err if warning else not ran.err
    assert {key: found[key] for key in expected} == expected
    streamed = np.concatenate([chunk.signal for chunk in read_chunks(file, **flags)])
    np.testing.assert_array_equal(streamed, signal)


@pytest.mark.parametrize("name", READABLE)
def test_each_layout_is_the_right_person(cli, exports, ecgid_gallery, name):
    ran = cli("identify", ecgid_gallery, *arguments(exports, name), "--json")
    if name == "tall-t.csv":  # its made-up T wave is not that person's, so they need not match
        assert ran.json[0]["candidates"][0]["subject"] == "Person_26"
        assert ran.json[0]["subject"] in ("Person_26", None)
    else:
        assert (ran.code, ran.json[0]["subject"]) == (0, "Person_26")


@pytest.mark.parametrize("name", REFUSED)
def test_each_refusal_names_its_cause(cli, exports, name):
    ran = cli("inspect", *arguments(exports, name))
    code, cause = REFUSED[name]
    said = " ".join((ran.out + ran.err).split())
    assert (ran.code, cause in said, "--lead" in said) == (code, True, "--lead" in cause)


def test_every_export_of_one_person_is_that_person(cli, exports, ecgid_gallery):
    files = sorted((exports / "same-person").iterdir())
    assert len(files) == 7
    for file in files:
        flags = ["--fs", 256] if "counts" in file.name else []
        ran = cli("identify", ecgid_gallery, file, "--json", *flags)
        assert (ran.code, ran.json[0]["subject"]) == (0, "Person_26"), file.name


@pytest.mark.parametrize("name", RATES)
def test_real_exports_have_the_right_rate(cli, exports, name):
    ran = cli("inspect", exports / "real" / name, "--json")
    assert ran.json[0]["fs"] == pytest.approx(RATES[name], abs=0.01)
    assert ran.code == (3 if name in ("faros.EDF", "041s") else 0)


@pytest.mark.parametrize("name", ["dicom.dcm", "philips-sierra.xml", "cpsc2018.mat"])
def test_twelve_leads_have_their_usual_names(exports, name):
    recording = ecgbio.read(exports / "real" / name, fs=500 if "mat" in name else None)
    i, ii, iii = recording.signals[:3, :4000]
    assert recording.leads == TWELVE
    assert np.corrcoef(ii - i, iii)[0, 1] > 0.99


def test_a_wrong_unit_is_warned_of_once(cli, exports):
    ran = cli("inspect", exports / "layouts/physiozoo.txt", "--unit", "V")
    assert ran.err.count("--unit") == 1


def test_a_noisy_lead_points_to_the_others(cli, exports):
    assert "--lead can choose III, V" in cli("inspect", exports / "real/041s").out
    assert cli("inspect", exports / "real/041s", "--lead", "III", "--json").json[0]["seconds"] == 16
