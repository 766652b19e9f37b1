import json
import shutil
from pathlib import Path

import pytest

from ecgbio._plugins.discovery import catalog

FIXTURES = Path(__file__).parents[2] / "fixtures"


@pytest.fixture
def registry(cli, tmp_path, monkeypatch):
    """A registry with one result. The simulated set stands in for a real one."""
    source = catalog().load("source", "simulated")
    monkeypatch.setattr(source, "simulated", False)
    (tmp_path / "registry/plugins").mkdir(parents=True)
    assert cli("compare", "chan", "beat-pca", "--protocol", "within-record").code == 0
    assert cli("registry", "add", "survey", "out").code == 0
    return tmp_path / "registry"


def test_add_writes_an_entry_its_own_results_and_the_page(registry, cli):
    assert "license: MIT" in (registry / "plugins/ecgbio-survey.yaml").read_text("utf-8")
    assert [path.name for path in (registry / "results").iterdir()] == ["chan.json"]
    assert "| chan | ecgbio-survey |" in (registry / "leaderboard.md").read_text("utf-8")
    assert cli("registry", "check", "--rerun", "chan").code == 0


def test_a_doctored_result_is_caught(registry, cli):
    path = registry / "results/chan.json"
    record = json.loads(path.read_text())
    record["runs"][0]["eer"] = 0.4
    path.write_text(json.dumps(record))
    assert "does not match the results" in cli("registry", "check").out
    cli("registry", "add", "survey")
    ran = cli("registry", "check", "--rerun", "chan")
    assert ran.code == 2
    assert "not 0.4000" in ran.out


def test_a_random_method_is_judged_by_its_spread_over_seeds(registry, cli):
    forest = "{sklearn: {estimator: ExtraTreeClassifier}}"
    Path("tree.yaml").write_text(f"extract: ac-dct\nclassify: {forest}")
    [result] = cli("compare", "tree.yaml", "--seeds", 4, "--json").json
    assert cli("registry", "add", "ecgbio", "out").code == 0
    mean, deviation = result["rank1"], result["rank1_sd"]
    page = (registry / "leaderboard.md").read_text("utf-8")
    assert f"{100 * mean:.1f} ± {100 * deviation:.1f}" in page
    path = registry / "results/tree.json"
    for claimed, code in [(mean + 0.01 + deviation, 0), (mean + 0.01 + 3 * deviation, 2)]:
        record = json.loads(path.read_text())
        record["runs"][0]["rank1"] = claimed
        path.write_text(json.dumps(record))
        cli("registry", "add", "ecgbio")
        ran = cli("registry", "check", "--rerun", "tree")
        assert (ran.code, "judged by its mean over seeds" in ran.err) == (code, True)


def test_bad_entries_are_named(registry, cli):
    text = (registry / "plugins/ecgbio-survey.yaml").read_text("utf-8")
    (registry / "plugins/copy.yaml").write_text(text.replace("ecgbio-survey", "copy"), "utf-8")
    (registry / "plugins/bare.yaml").write_text("format: 1\npackage: bare\n")
    ran = cli("registry", "check")
    assert ran.code == 2
    assert "bare.yaml: version: Field required" in ran.out
    assert "already has the pipeline 'chan'" in ran.out


def test_a_run_with_other_conditions_is_not_ranked(registry, cli):
    cli("compare", "chan", "--probe-seconds", "5", "--protocol", "within-record")
    assert "cannot be ranked" in cli("registry", "add", "survey", "out").err


def test_results_of_format_1_still_open(registry, cli):
    shutil.rmtree(registry / "results")
    assert cli("registry", "add", "ecgbio", FIXTURES / "results-1.json").code == 0
    assert json.loads((registry / "results/beat-pca.json").read_text())["runs"][0]["gallery"] == 20


def test_simulated_results_stay_off_the_leaderboard(cli, tmp_path):
    (tmp_path / "registry/plugins").mkdir(parents=True)
    cli("compare", "chan", "--data", "simulated:people=4")
    assert "stay off the leaderboard" in cli("registry", "add", "survey", "out").err
    assert "| chan" not in (tmp_path / "registry/leaderboard.md").read_text("utf-8")
    assert cli("registry", "check", "--rerun", "chan").code == 0


def test_a_trained_pipeline_is_ranked_with_its_training_data(registry, cli):
    cli("compare", "beat-wccn", "beat-pca", "--train", "simulated:cohort=1,people=8")
    assert cli("registry", "add", "ecgbio", "out").code == 0
    page = (registry / "leaderboard.md").read_text("utf-8")
    rows = {line.split(" | ")[0]: line for line in page.splitlines()}
    assert rows["| beat-wccn"].endswith("| simulated:cohort=1,people=8 |")
    assert "cohort" not in rows["| beat-pca"]
    assert cli("registry", "check", "--rerun", "beat-wccn").code == 0


def test_a_pipeline_is_not_ranked_on_people_it_saw(registry, cli):
    cli("train", "beat-wccn", "--data", "simulated:people=8", "--out", "model")
    cli("compare", "model")
    assert "was trained on people of simulated" in cli("registry", "add", "ecgbio", "out").err
    cli("compare", "model", "--leave-out-seen")
    assert cli("registry", "add", "ecgbio", "out").code == 0
    assert "without 8 people seen in training" in (registry / "leaderboard.md").read_text("utf-8")
    assert str(registry.parent) not in (registry / "results/model.json").read_text("utf-8")


@pytest.mark.parametrize("version", [1, 2, 3])
def test_stored_registries_still_open(cli, tmp_path, version):
    shutil.copytree(FIXTURES / f"registry-{version}", tmp_path / "registry")
    assert cli("registry", "check").code == 0
    assert "ecgbio-survey" in cli("plugins", "search", "chan", "--registry", "registry").out
    assert cli("registry", "add", "ecgbio").code == 0
    assert "| chan | ecgbio-survey | 73.2 " in (tmp_path / "registry/leaderboard.md").read_text()


def test_search_finds_a_kind_of_method(cli):
    assert "ecgbio-deep" in cli("plugins", "search", "cnn").out
