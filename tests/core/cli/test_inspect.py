import numpy as np
import pytest
from matplotlib.figure import Figure

import ecgbio


@pytest.fixture
def figures(monkeypatch):
    drawn = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: drawn.append(figure))
    return drawn


@pytest.mark.parametrize("seconds", [20, 1800])
def test_the_plot_counts_the_same_beats_as_the_text(cli, simulate, figures, tmp_path, seconds):
    x = simulate(seconds=seconds, fs=100).signal.copy()
    x[1200:1400] = np.nan
    np.save(tmp_path / "x.npy", x)
    ran = cli("inspect", tmp_path / "x.npy", "--fs", "100", "--json", "--plot", tmp_path / "x.png")
    count = len(ran.json[0]["beats"])
    (panel,) = figures[0].subfigs
    assert panel.get_suptitle().endswith(f"usable; {count} beats")
    assert any(f" {count} beats, with" in axes.get_title() for axes in panel.axes)
    shown = [axes.get_xlim() for axes in panel.axes if axes.get_title("left")]
    assert [end - start for start, end in shown] == ([10] * 3 if seconds == 1800 else [])
    assert not shown or shown[0] == (7, 17)  # around the start of the missing samples


def test_a_file_that_is_labelled_as_a_pulse_wave_is_an_ordinary_unusable_one(cli, exports):
    ran = cli("inspect", exports / "layouts/ppg-labchart-pulse.txt", "--json")
    assert (ran.code, ran.json[0]["usable"], ran.json[0]["beats"]) == (3, False, [])
    assert "pulse wave" in ran.json[0]["problems"][0]


def test_inspect_reports_every_file_and_the_highest_code(cli, simulate, as_file, tmp_path):
    as_file(simulate(), "good.csv")
    as_file(ecgbio.Recording(np.zeros(2500), 250), "flat.csv")
    ran = cli("inspect", "flat.csv", "absent.csv", "good.csv", "--json", "--plot", "plot.png")
    flat, absent, good = ran.json
    assert ran.code == 3
    assert (flat["usable"], flat["beats"]) == (False, [])
    assert "flat" in flat["problems"][0]
    assert set(absent) == {"file", "error"}
    assert (good["fs"], good["seconds"], good["unit"], good["usable"]) == (250, 15, "mV", True)
    assert 12 <= len(good["beats"]) <= 25
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
