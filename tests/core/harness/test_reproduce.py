import json

from matplotlib.figure import Figure

import ecgbio
from ecgbio import Finding, Plot


class Toy(ecgbio.Paper):
    """Three findings and a plot."""

    def findings(self, seed):
        yield Finding("plain", "toys", "rate", 0.5)
        yield Finding("repeated", "toys", "rate", 0.9, 0.95791, None, 0.012, 0.0335)
        yield Finding("timed", "toys", "training", 12.5, 2497, unit="ms")
        yield Plot("../curve", Figure())


def test_deviations_units_and_plots_reach_the_screen_and_the_folder(cli, tmp_path):
    ecgbio.register(Toy)
    ran = cli("reproduce", "toy")
    out = tmp_path / "out"
    for text in (ran.out, (out / "toy.md").read_text("utf-8")):
        assert all(cell in text for cell in ("95.791 ± 3.35", "90.0 ± 1.2", "Ours ms", "2497"))
        assert "nan" not in text
    assert len(json.loads((out / "reproduction.json").read_text())["findings"]) == 3
    assert [path.parent for path in tmp_path.rglob("*curve*.png")] == [out]


def test_reproduce_without_data_says_what_is_missing(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("ECGBIO_DATA", str(tmp_path))
    ran = cli("reproduce", "wang", "tseng", "agrafioti", "ste", "sahadat")
    assert ran.code == 2
    assert ran.err.count("stopped") == 5
    assert "data fetch ptb" in ran.err
