import json

import pytest

import ecgbio
from ecgbio._plugins.discovery import catalog
from tests.real_data import folder_of, is_reference

pytestmark = pytest.mark.slow

# Rank-1 and EER in percent on ECG-ID, cross-record.
PINNED = {
    "ac-dct": (77.7, 5.9),
    "ac-lda": (73.6, 9.5),
    "beat-lda": (79.1, 7.7),
    "beat-pca": (80.9, 7.5),
    "fiducial": (77.3, 4.5),
    "fiducial-pca-concat": (84.1, 8.2),
    "fiducial-temporal": (51.8, 14.5),
    "hierarchical": (80.9, 4.5),
    "pattern-nn": (57.3, 15.5),
    "rbp": (19.1, 25.0),
    "shape-nn": (67.3, 12.3),
    "ste-ac-svm": (80.5, 5.5),
    "template-logreg": (87.3, 3.6),
    "template-pca-logreg": (81.8, 5.5),
}
# A genetic search amplifies rounding, so another processor acts like another seed. One seed strays
# by up to three points, and the mean of three by about half as much.
SEARCHES = {
    "hierarchical-gabpnn": (72.5, 10.5),
    "hierarchical-nn-gabpnn": (73.2, 11.4),
    "pattern-gabpnn": (56.2, 10.0),
    "shape-gabpnn": (65.5, 10.5),
}


@pytest.mark.parametrize(("pinned", "seeds", "points"), [(PINNED, 1, 2), (SEARCHES, 3, 5)])
def test_every_papers_pipeline_is_near_its_result_on_ecgid(ecgid, pinned, seeds, points):
    found = ecgbio.compare(list(pinned), "ecgid", seeds=seeds).set_index("pipeline")
    assert (set(found.gallery), set(found.probes)) == ({90}, {220})
    for place, measure in enumerate(["rank1", "eer"]):
        expected = {name: figures[place] for name, figures in pinned.items()}
        assert (100 * found[measure]).to_dict() == pytest.approx(expected, abs=points), measure


def test_reproduce_prints_the_papers_figure_beside_ours(ecgid, cli, tmp_path):
    ran = cli("reproduce", "agrafioti")
    findings = json.loads((tmp_path / "out/reproduction.json").read_text())["findings"]
    assert ran.code == 0
    assert "stand-in" in ran.out
    assert [finding["paper"] for finding in findings] == [0.32, 0.14, None, None, None]
    ours = [100 * finding["ours"] for finding in findings]
    assert ours == pytest.approx([11.8, 6.6, 13.5, 3.2, 54.2], abs=2)


@pytest.fixture
def only_reference_ptb(monkeypatch):
    """Hide the records of PTB that the figures were not measured on."""
    source = catalog().load("source", "ptb")
    all_entries = source.entries

    def reference_entries(self, root):
        return (entry for entry in all_entries(self, root) if is_reference("ptb", entry))

    monkeypatch.setattr(source, "entries", reference_entries)


@pytest.mark.parametrize(
    ("paper", "sets", "ours"),
    [
        pytest.param("wang", ["ptb", "nsrdb-15min"], 1, id="wang"),
        pytest.param("tseng", ["ptb", "nsrdb-1min"], 1, id="tseng"),
        pytest.param("sahadat", ["ecgid"], 0.887, id="sahadat"),
    ],
)
def test_a_papers_first_experiment_gives_its_result(only_reference_ptb, paper, sets, ours):
    for name in sets:
        folder_of(name)
    first = next(iter(catalog().load("paper", paper)().findings(0)))
    assert first.ours == pytest.approx(ours, abs=0.02)
