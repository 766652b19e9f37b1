import csv
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import square

import ecgbio
from ecgbio import Gallery, Pipeline, Recording, UnusableSignal
from ecgbio_plugins.signal.filters import resample
from ecgbio_plugins.signal.gate import Quality
from tests.real_data import reference_entries

T = np.arange(10_000) / 500
NOISE = np.random.default_rng(0).normal(size=len(T))
NOT_HEARTBEATS = {
    "flat line": 0 * T + 512,
    "flat line;": np.round(0.16 * NOISE),
    "missing": T * np.nan,
    "noise": NOISE,
    "drift": np.cumsum(NOISE),
    "drift$": np.sin(0.3 * T),
    "mains hum": np.sin(100 * np.pi * T) + 0.01 * NOISE,
    "sine": np.sin(2.4 * np.pi * T),
    "calibration pulses": square(2 * np.pi * T) + 0.01 * NOISE,
    "calibration pulses$": square(2 * np.pi * T, 0.1) + 0.01 * NOISE,
}


@pytest.mark.parametrize("reason", NOT_HEARTBEATS)
@pytest.mark.parametrize("pipeline", ["embedding", "ac-dct", "ste-ac-svm"])
def test_what_is_no_heartbeat_is_refused_with_its_reason(reason, pipeline):
    with pytest.raises(UnusableSignal, match=reason):
        Pipeline(pipeline).extract(Recording(NOT_HEARTBEATS[reason], 500))


def test_too_few_beats_and_too_slow_a_rate(simulate):
    with pytest.raises(UnusableSignal, match="too few beats"):
        Quality().process(simulate().crop(0, 1.5))
    with pytest.raises(UnusableSignal, match="too slow"):
        Quality().process(simulate(fs=30))


def overwrite(x, start_s, end_s, value):
    return np.where((start_s <= T) & (end_s > T), value, x)


DAMAGE = {
    "reversed": (lambda x: -x, None),
    "missing": (lambda x: overwrite(x, 7, 11, np.nan), "missing samples"),
    "scattered gaps": (lambda x: np.where(NOISE > 2.5, np.nan, x), "missing samples"),
    "stuck": (lambda x: overwrite(x, 0, 11, 0), "stuck or saturated"),
    "saturated": (lambda x: overwrite(x, 0, 5, 10.2), "stuck or saturated"),
    "spike": (lambda x: overwrite(x, 9, 9.02, 500), "spike"),
    "noisy start": (lambda x: overwrite(x, 0, 8, x + NOISE), "noise"),
    "50 Hz": (lambda x: x + np.sin(100 * np.pi * T), None),
    "60 Hz": (lambda x: x + np.sin(120 * np.pi * T), None),
    "wander": (lambda x: x + 3 * np.sin(0.6 * np.pi * T), None),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_damage_leaves_identity_unchanged_and_is_reported(ecgid, ecgid_gallery, kind):
    damage, reason = DAMAGE[kind]
    gallery = Gallery(ecgid_gallery)
    for person in ("Person_26", "Person_10", "Person_52"):
        clean = ecgbio.read(ecgid / person / "rec_2")
        damaged = clean.replace(signals=damage(clean.signal))
        assert gallery.identify(damaged).subject == gallery.identify(clean).subject
        assert gallery.identify(damaged).candidates[0][0] == person
        assert reason is None or reason in {why for *_, why in Quality().process(damaged).dropped}


@pytest.mark.parametrize("fs", [75, 100, 130.166, 512.508])
def test_counts_at_another_rate_leave_identity_unchanged(ecgid, ecgid_gallery, fs):
    x = resample(ecgbio.read(ecgid / "Person_26/rec_2").signal, 500, fs)
    found = Gallery(ecgid_gallery).identify(Recording(np.round(2000 * x + 2**23), fs))
    # Below 100 Hz part of the QRS is lost, so the person need not match, but nobody else may.
    assert found.subject in (["Person_26"] if fs >= 100 else ["Person_26", None])


@pytest.fixture
def cinc2017_by_label(cinc2017):
    """The reference records, by the labels that the shares below were measured with."""
    entries = reference_entries("cinc2017")
    for path in sorted(cinc2017.rglob("REFERENCE*.csv")):
        rows = csv.reader(path.read_text().split())
        labels = {Path(record).name: label for record, label, *_ in rows}
        by_label = {
            label: [e for e in entries if labels.get(e.subject) == label] for label in "NA~"
        }
        if [len(labelled) for labelled in by_label.values()] == [4563, 665, 261]:
            return by_label
    pytest.skip(
        f"no REFERENCE*.csv under {cinc2017} has the labels that the shares were measured with; "
        "the challenge published several versions"
    )


@pytest.mark.slow
def test_shares_of_usable_records_in_cinc2017(cinc2017_by_label):
    def usable(entry):
        try:
            return bool(Quality().process(entry.load()))
        except UnusableSignal:
            return False

    assert np.mean([usable(entry) for entry in cinc2017_by_label["N"][::8]]) >= 0.97
    assert np.mean([usable(entry) for entry in cinc2017_by_label["A"][::3]]) >= 0.90
    assert np.mean([usable(entry) for entry in cinc2017_by_label["~"]]) <= 0.40


def test_bigeminy_is_usable(mitdb):
    recording = ecgbio.read(mitdb / "119")
    assert all(
        len(Quality().process(recording.crop(t, t + 10)).peaks_s) > 8 for t in range(0, 600, 10)
    )


def test_calibration_pulses_are_dropped_and_the_rest_is_used(nsrdb_1min):
    for name in (19088, 19090, 19093, 19140, 19830):
        start, end, why = Quality().process(ecgbio.read(nsrdb_1min / f"{name}m.mat")).dropped[0]
        assert (why, start < 1, 22 < end < 36) == ("calibration pulses", True, True)


def test_heart_sounds_pass_only_where_they_are_wanted(cinc2016):
    sound = ecgbio.read(cinc2016 / "f0001")
    for recording in (sound, sound.replace(leads=())):
        assert len(Pipeline("ste-ac-svm").extract(recording)[0]) > 20
    with pytest.raises(UnusableSignal, match="heart sound"):
        Pipeline().extract(sound)


def test_a_long_recording_loses_no_beat_between_its_chunks(simulate):
    x = simulate(seconds=2000, fs=100).signal.copy()
    found = Quality().process(Recording(x, 100)).peaks_s
    assert np.diff(found).max() < 1.4 * np.median(np.diff(found)) < 2 * np.diff(found).min()
    x[:80_000] = 0
    assert Quality().process(Recording(x, 100)).peaks_s.min() > 800
