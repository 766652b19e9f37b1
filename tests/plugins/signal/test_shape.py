import csv

import numpy as np
import pytest
import wfdb
from scipy.signal import butter, sosfilt

import ecgbio
from ecgbio import Recording, UnusableSignal
from ecgbio_plugins.signal.filters import resample
from ecgbio_plugins.signal.gate import Quality
from ecgbio_plugins.signal.quality import assess
from tests.plugins.signal.other_waves import SHAPES, optical, other_wave


def real_wave(exports, name):
    file, _, channel = name.partition(":")
    path = exports / "real" / file
    if channel:
        record = wfdb.rdrecord(str(path), channel_names=[channel])
        return record.p_signal[: 120 * record.fs, 0], record.fs
    column, fs = {"pulse-100hz.csv": (0, 100), "pulse-opensignals.txt": (2, 1000)}.get(
        file, (0, 1000)
    )
    return np.loadtxt(path, usecols=column), fs


PULSES = [
    "pulse-100hz.csv",
    "pulse-biosppy.txt",
    "pulse-opensignals.txt",
    "041s:PLETH",
    "041s:ABP",
    "03700181:ABP",
]


@pytest.mark.parametrize("name", PULSES)
@pytest.mark.parametrize("heart_sounds", [False, True])
def test_a_pulse_wave_is_refused_whatever_it_is_called(exports, name, heart_sounds):
    x, fs = real_wave(exports, name)
    with pytest.raises(UnusableSignal, match="pulse wave") as refusal:
        Quality(heart_sounds).process(Recording(np.array([x, x]), fs, ("I", "II")))
    assert "--" not in str(refusal.value)


@pytest.mark.parametrize("name", PULSES)
def test_no_ordinary_processing_gets_a_pulse_wave_through(exports, name):
    x, fs = real_wave(exports, name)
    x = x[: 15 * fs]
    variants = {
        "inverted": (-x, fs),
        "short": (x[: 4 * fs], fs),
        "slow rate": (resample(x, fs, 64), 64),
        "band-passed": (sosfilt(butter(2, [0.5, 8], "band", fs=fs, output="sos"), x - x[0]), fs),
        "clipped": (np.minimum(x, np.quantile(x, 0.8)), fs),
        "read too often": (np.repeat(resample(x, fs, 25), 10), 250),
    }
    assert [kind for kind, signal in variants.items() if not assess(*signal).refusal] == []


@pytest.mark.parametrize(
    "name", ["v102s:PLETH", "v102s:RESP", "041s:PAP", "041s:RESP", "03700181:RESP"]
)
def test_overflowing_and_breathing_channels_are_refused(exports, name):
    assert assess(*real_wave(exports, name)).refusal


@pytest.mark.parametrize("shape", SHAPES)
def test_simulated_waves_are_refused(shape):
    rates = {seed: [100, 250, 500][seed % 3] for seed in range(1000, 1030)}
    passed = [
        seed
        for seed, fs in rates.items()
        if not assess((-1) ** seed * other_wave(shape, seed, fs), fs).refusal
    ]
    # A very brief vibration or impedance wave is the same shape as a filtered or a wide QRS.
    assert len(passed) <= {"seismic": 6, "impedance": 3}.get(shape.__name__, 1)


def test_a_long_pulse_wave_is_refused_although_one_stretch_passes(simulate):
    pulse = np.tile(other_wave(optical, 1, 100, seconds=60), 21)
    assert assess(np.append(pulse, simulate(seconds=600, fs=100).signal), 100).is_other_wave


def test_bundle_branch_blocks_and_paced_beats_stay_usable(ptbxl_train):
    with (ptbxl_train / "ptbxl_database.csv").open() as file:
        wide = {
            row[column]
            for row in csv.DictReader(file)
            for column in ("filename_lr", "filename_hr")
            if any(code in row["scp_codes"] for code in ("CLBBB", "CRBBB", "PACE"))
        }
    listed = [entry for entry in ecgbio.entries("ptbxl:part=train") if entry.key in wide][::2]
    usable = [not assess(r.signal, r.fs).refusal for r in (entry.load() for entry in listed)]
    assert len(usable) > 70
    assert np.mean(usable) >= 0.96  # A few are too noisy.
