import json

import pytest

import ecgbio
from ecgbio._plugins.discovery import catalog

PAPERS = [
    name
    for name, found in catalog().names["pipeline"].items()
    if found.plugin.package == "ecgbio" and name != "embedding"
]
FLOORS = {"rbp": 0.1, "fiducial-temporal": 0.1, "beat-pca": 0.75, "ac-dct": 0.75}


def test_every_papers_pipeline_reaches_its_floor_on_ecgid(data):
    found = ecgbio.compare(PAPERS, "ecgid").set_index("pipeline")
    assert len(found) == 18
    assert (set(found.gallery), set(found.probes)) == ({90}, {220})
    assert {name: rate for name, rate in found.rank1.items() if rate < FLOORS.get(name, 0.3)} == {}
    assert found.rank1["hierarchical"] >= found.rank1["fiducial"]


def test_reproduce_prints_the_papers_figure_beside_ours(data, cli, tmp_path):
    ran = cli("reproduce", "agrafioti")
    universal, aligned, deployable = json.loads((tmp_path / "out/reproduction.json").read_text())[
        "findings"
    ]
    assert ran.code == 0
    assert "stand-in" in ran.out
    assert (universal["paper"], aligned["paper"], deployable["paper"]) == (0.32, 0.14, None)
    assert aligned["ours"] < universal["ours"] < 0.35
    assert aligned["ours"] < 0.17


def test_reproduce_without_data_says_what_is_missing(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("ECGBIO_DATA", str(tmp_path))
    ran = cli("reproduce")
    assert ran.code == 2
    assert ran.err.count("stopped") == 5
    assert "data fetch ptb" in ran.err


@pytest.mark.parametrize(("paper", "ours"), [("wang", 0.7), ("tseng", 0.9), ("sahadat", 0.4)])
def test_a_papers_first_experiment_runs(data, paper, ours):
    assert next(iter(catalog().load("paper", paper)().findings(0))).ours > ours
