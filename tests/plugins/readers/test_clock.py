"""Clocks as devices write them. The truth is the rate and the losses that each test starts from."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecgbio
from ecgbio import EcgbioError
from ecgbio_plugins.readers.tables import clock as clock_module
from ecgbio_plugins.readers.tables.clock import Clock

RATES = st.sampled_from([100, 122, 128, 130, 200, 250, 256, 360, 500, 512, 1000])
SEEDS = st.integers(0, 1000)


def follow(times, kept=None, unit="s", n_blocks=1, *, is_time_of_day=False):
    """Return the rate, and where on the grid each row came to lie, as its own number."""
    numbers = np.arange(len(times)) if kept is None else kept
    clock = Clock(
        Path("table.csv"), unit, is_time_of_day=is_time_of_day, stated_fs=None, given_fs=None
    )
    blocks = np.array_split(np.array([numbers, times], float), n_blocks, axis=1)
    placed = np.hstack(list(clock.place(blocks)))[0]
    return clock.rate(), placed


def assert_whole(found, fs, n, error=1e-3):
    assert found[0] == pytest.approx(fs, rel=error)
    np.testing.assert_array_equal(found[1], np.arange(n))


@given(st.integers(50, 1100), st.sampled_from([0.001, 0.01, 0.015625, 1]), st.floats(0, 1))
def test_a_clock_that_ticks_loses_nothing(fs, tick, start):
    true = start + np.arange(20 * fs) / fs
    is_just_slower = 0.99 < fs * tick < 1  # so that there are too few late stamps to judge by
    if not is_just_slower:
        assert_whole(follow(np.round(true // tick * tick, 3)), fs, len(true), 2e-3)


@given(RATES, st.sampled_from([4, 9, 20, 73]), st.sampled_from([0, 2e-5]), SEEDS)
def test_stamps_taken_on_arrival_lose_nothing(fs, size, spacing, seed):
    n_packets = 20 * fs // size
    delays = np.random.default_rng(seed).exponential(0.15 * size / fs, n_packets)
    arrivals = np.maximum.accumulate(np.arange(n_packets) * size / fs + delays)
    times = np.repeat(arrivals, size) + np.tile(np.arange(size) * spacing, n_packets)
    assert_whole(follow(np.maximum.accumulate(times)), fs, len(times), 2e-2)


@given(RATES, st.floats(0.05, 0.5), st.floats(1, 15))
def test_a_stall_that_is_made_up_is_no_gap(fs, stall, at):
    true = np.arange(20 * fs) / fs
    times = np.where(
        (true > at) & (true < at + stall), at + stall + (true - at - stall) / 100, true
    )
    assert_whole(follow(times), fs, len(true))


@given(
    RATES,
    st.lists(st.tuples(st.floats(0.05, 0.9), st.integers(1, 150)), min_size=1, max_size=5),
    st.sampled_from([("s", 1), ("ms", 1e3), ("min", 1 / 60), ("", 1e9)]),
)
def test_lost_samples_keep_their_places(fs, losses, unit):
    n = 20 * fs
    lost = [int(at * n) + offset for at, count in losses for offset in range(count)]
    kept = np.setdiff1d(np.arange(n), lost)
    rate, placed = follow(kept / fs * unit[1], kept, unit[0])
    assert rate == fs
    np.testing.assert_array_equal(placed, np.where(np.isin(np.arange(n), kept), range(n), np.nan))


@given(RATES, SEEDS)
def test_a_pause_shows_through_a_coarse_clock(fs, seed):
    at = np.random.default_rng(seed).integers(2 * fs, 15 * fs)
    kept = np.delete(np.arange(20 * fs), np.s_[at : at + 2 * fs])
    rate, placed = follow(np.round(np.ceil(kept / fs / 0.015625) * 0.015625, 3), kept)
    assert rate == pytest.approx(fs, rel=2e-3)
    assert np.isnan(placed).sum() == pytest.approx(2 * fs, abs=0.02 * fs + 1)


@given(
    size=st.sampled_from([8, 16, 73]),
    changes=st.dictionaries(st.integers(1, 9), st.sampled_from(["swap", "repeat", "late copy"])),
    one_stamp=st.booleans(),
)
def test_packets_are_put_in_order_and_taken_once(size, changes, one_stamp):
    order = []
    for group in range(12):
        a, b, *rest = range(5 * group, 5 * group + 5)
        ways = {"swap": [b, a], "repeat": [a, a, b], "late copy": [a, b, a]}
        order += [*ways.get(changes.get(group), [a, b]), *rest]
    rows = (np.array(order)[:, None] * size + np.arange(size)).ravel()
    times = (rows // size * size if one_stamp else rows) / 130
    assert_whole(follow(times, rows), 130, 60 * size)


@pytest.mark.parametrize(("unit", "per_s", "wrap"), [("ms", 1e3, 2**16), ("us", 1e6, 2**32)])
def test_a_clock_that_wraps_runs_on(unit, per_s, wrap):
    times = (wrap - 3 * per_s + np.arange(50_000) * per_s / 250) % wrap
    assert_whole(follow(times, unit=unit), 250, 50_000)


def test_minutes_to_six_digits_get_coarser_but_lose_nothing():
    minutes = np.arange(700_000) / 1000 / 60
    digits = 10.0 ** (5 - np.floor(np.log10(minutes + 1e-9)))
    assert_whole(follow(np.round(minutes * digits) / digits, unit="min", n_blocks=7), 1000, 700_000)


@given(st.integers(2, 9), SEEDS)
def test_the_blocks_do_not_show(n_blocks, seed):
    rng, n = np.random.default_rng(seed), 80_000
    rows = np.arange(n)
    edges = np.cumsum([len(part) for part in np.array_split(rows, n_blocks)])[:-1]
    for edge in edges + rng.integers(-40, 40, len(edges)):
        rows[edge - 50 : edge + 50] = np.roll(rows[edge - 50 : edge + 50], 50)
    lost = np.add.outer(np.append(edges - 5000, edges + 200), np.arange(-9, 9))
    rows = rows[~np.isin(rows, lost)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(clock_module, "_LEARNING_ROWS", 20_000)
        rate, placed = follow((rows * 4) % 2**16, rows, "ms", n_blocks)
    assert rate == 250
    np.testing.assert_array_equal(placed, np.where(np.isin(range(n), rows), range(n), np.nan))


def test_regular_pauses_are_gaps_unless_the_bursts_are_short():
    kept = np.flatnonzero(np.arange(60_000) % 5000 < 1000)
    rate, placed = follow(kept / 250, kept)
    assert (rate, np.flatnonzero(np.isfinite(placed)).tolist()) == (250, kept.tolist())
    rows = np.arange(5000)
    assert_whole(follow(rows // 10 * 0.04 + rows % 10 * 0.002), 250, 5000, 2e-3)


def test_two_recordings_in_a_row_are_not_shuffled_together():
    with pytest.raises(EcgbioError, match="jumps back at sample 2001"):
        follow(np.tile(np.arange(2000) / 250, 2))


@given(st.lists(st.sampled_from([0, 1, 2, 3, 50, 1e9, -4, np.nan]), min_size=1, max_size=40))
def test_any_times_are_followed_or_refused(steps):
    times = np.where(np.isnan(steps), np.nan, np.nancumsum(steps)) * 1000
    try:
        rate, _ = follow(np.clip(times, -1e6, 1e6), unit="us")
    except EcgbioError:
        return
    assert rate > 0


@pytest.mark.parametrize("title", ["Time (min)", "time_min", "minutes", "t/min"])
def test_a_clock_in_minutes(tmp_path, title):
    lines = [f"{title},ecg", *(f"{n / 250 / 60:g},{n % 97}" for n in range(3000))]
    (tmp_path / "t.csv").write_text("\n".join(lines))
    assert ecgbio.read(tmp_path / "t.csv").fs == 250
