import csv

import numpy as np
import pytest
from scipy.signal import square

import ecgbio
from ecgbio import Gallery, Pipeline, Recording, UnusableSignal
from ecgbio_plugins.signal.filters import resample
from ecgbio_plugins.signal.gate import Quality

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
def test_damage_leaves_identity_unchanged_and_is_reported(data, ecgid_gallery, kind):
    damage, reason = DAMAGE[kind]
    gallery = Gallery(ecgid_gallery)
    for person in ("Person_26", "Person_10", "Person_52"):
        clean = ecgbio.read(data / "ecgiddb" / person / "rec_2")
        damaged = clean.replace(signals=damage(clean.signal))
        assert gallery.identify(damaged).subject == gallery.identify(clean).subject
        assert gallery.identify(damaged).candidates[0][0] == person
        assert reason is None or reason in {why for *_, why in Quality().process(damaged).dropped}


@pytest.mark.parametrize("fs", [75, 100, 130.166, 512.508])
def test_counts_at_another_rate_leave_identity_unchanged(data, ecgid_gallery, fs):
    x = resample(ecgbio.read(data / "ecgiddb/Person_26/rec_2").signal, 500, fs)
    found = Gallery(ecgid_gallery).identify(Recording(np.round(2000 * x + 2**23), fs))
    # Below 100 Hz part of the QRS is lost, so the person need not match, but nobody else may.
    assert found.subject in (["Person_26"] if fs >= 100 else ["Person_26", None])


@pytest.mark.slow
def test_shares_of_usable_records_in_cinc2017(data):
    def usable(name):
        try:
            return bool(Quality().process(ecgbio.read(data / "cinc2017" / name)))
        except UnusableSignal:
            return False

    rows = list(csv.reader((data / "cinc2017/REFERENCE.csv").read_text().splitlines()))
    names = {label: [name for name, own in rows if own == label] for label in "NA~"}
    assert np.mean([usable(name) for name in names["N"][::8]]) >= 0.97
    assert np.mean([usable(name) for name in names["A"][::3]]) >= 0.90
    assert np.mean([usable(name) for name in names["~"]]) <= 0.40


def test_bigeminy_is_usable(data):
    recording = ecgbio.read(data / "mitdb/119")
    assert all(
        len(Quality().process(recording.crop(t, t + 10)).peaks_s) > 8 for t in range(0, 600, 10)
    )


def test_calibration_pulses_are_dropped_and_the_rest_is_used(data):
    for name in (19088, 19090, 19093, 19140, 19830):
        start, end, why = (
            Quality().process(ecgbio.read(data / f"nsrdb-1min/{name}m.mat")).dropped[0]
        )
        assert (why, start < 1, 22 < end < 36) == ("calibration pulses", True, True)


def test_heart_sounds_pass_only_where_they_are_wanted(data):
    sound = ecgbio.read(data / "cinc2016/training-f/f0001")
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
