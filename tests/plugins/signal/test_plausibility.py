import json

import numpy as np
import pytest

import ecgbio
from ecgbio import Recording, UnusableSignal
from ecgbio_plugins.signal.gate import Quality


@pytest.fixture
def ecg(ecgid):
    return ecgbio.read(ecgid / "Person_26/rec_2").signal


@pytest.mark.parametrize("fs", [50, 100, 125, 2000, 5000])
def test_an_impossible_heart_rate_points_at_the_sampling_rate(ecg, fs, caplog):
    try:
        Quality().process(Recording(ecg, fs))
        said = caplog.text
    except UnusableSignal as error:
        said = str(error)
    assert "check --fs" in said
    bpm = float(said.split("would be ")[1].split()[0])
    assert bpm == pytest.approx(75 * fs / 500, rel=0.15)  # 25 beats in 20 s at the true 500 Hz


@pytest.mark.parametrize(("unit", "warnings"), [("V", 1), ("uV", 1), ("mV", 0), (None, 0)])
def test_an_implausible_unit_is_pointed_out_once(ecg, unit, warnings, caplog):
    gate, recording = Quality(), Recording(ecg, 500, unit=unit, name="a.csv")
    for start in (0, 10):
        gate.process(recording.crop(start, start + 10))
    assert len(caplog.records) == caplog.text.count("check --unit") == warnings


def test_only_usable_leads_are_recommended(ecg):
    noise = np.random.default_rng(0).normal(size=len(ecg))
    with pytest.raises(UnusableSignal, match=r"noise \(in lead I; --lead can choose III\)$"):
        Quality().process(Recording(np.array([noise, noise, ecg]), 500, ("I", "II", "III")))
    with pytest.raises(UnusableSignal, match=r"noise$"):
        Quality().process(Recording(np.array([noise, noise]), 500, ("I", "II")))


def test_each_file_with_a_wrong_unit_is_named(cli, as_file, simulate, tmp_path):
    files = [as_file(simulate(3, n), f"people/{n // 2}/{n}.csv") for n in range(4)]
    lines = cli("enroll", "g.db", "me", *files, "--unit", "V").err.splitlines()
    assert [line.split(": ")[1] for line in lines] == list(map(str, files))
    [line] = cli("monitor", "g.db", "me", files[0], "--unit", "V").err.splitlines()
    assert line.startswith(f"warning: {files[0]}: the QRS is")
    for _ in ("computed", "cached"):
        cli("compare", "ac-dct", "beat-pca", "--data", "people", "--unit", "V", "--no-strangers")
        [warning] = json.loads((tmp_path / "out/results.json").read_text())["warnings"]
        assert warning.startswith("0/0.csv: the QRS is")
        assert warning.endswith("check --unit. The same goes for 1/2.csv, 0/1.csv, 1/3.csv")


@pytest.mark.parametrize("pipeline", ["embedding", "embedding-leads"])
@pytest.mark.parametrize("name", ["BCG", "scg_z", "Ballistocardiogram", "PPG1"])
def test_a_channel_named_as_another_heart_signal_is_refused(cli, as_file, simulate, name, pipeline):
    file = as_file(simulate(), "bed.csv")
    file.write_text(file.read_text().replace("ECG", name))
    for flags in ([], ["--lead", "1"]):
        ran = cli("enroll", "g.db", "me", file, "--pipeline", pipeline, *flags)
        assert (ran.code, name in ran.err) == (3, True)
