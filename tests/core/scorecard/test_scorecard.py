import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import yaml

import ecgbio
from ecgbio._scorecard.running import Runner

pytestmark = pytest.mark.usefixtures("small_tasks")

TASKS = ["later", "noisy", "returning"]


class Slopes(ecgbio.Extractor):
    def extract(self, recording):
        beats = recording.beats(before_s=0.2, after_s=0.4, fs=100)
        return beats.with_values(np.diff(beats.values))


def pipeline(extractor):
    return {"name": "mine", "preprocess": ["qrs"], "extract": extractor, "classify": "nearest"}


def task_file(registry):
    return yaml.safe_load((registry / "tasks.yaml").read_text())


def rewrite(registry, old, new):
    path = registry / "tasks.yaml"
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize("name", ["beat-pca", "beat-wccn"])
def test_each_task_has_the_figures_of_compare_and_overall_is_their_mean(small_tasks, name):
    found = ecgbio.scorecard(name).set_index("task")
    assert found.index.tolist() == [*TASKS, "overall"]
    tasks, columns = task_file(small_tasks), ["rank1", "stranger_eer"]
    train = tasks["train"] if name == "beat-wccn" else None
    for task in TASKS:
        compared = ecgbio.compare(name, train=train, cache=False, **tasks["tasks"][task]["compare"])
        assert found.loc[task, columns].tolist() == pytest.approx(compared.loc[0, columns].tolist())
    means = found.loc[TASKS, columns].mean()
    assert found.loc["overall", columns].tolist() == pytest.approx(means.tolist())
    assert found.trained_on.iloc[0] == ("simulated" if train else "")
    assert "These people are simulated." in found.attrs["warnings"]


def test_the_back_end_is_chosen_on_the_training_people_and_its_spec_repeats_the_figures(
    small_tasks, tmp_path, monkeypatch
):
    chosen_on = []
    trials = Runner._trials

    def noting(runner, specs, given):
        if len(specs) > 1:
            chosen_on.append(given["data"])
        return trials(runner, specs, given)

    monkeypatch.setattr(Runner, "_trials", noting)
    found = ecgbio.scorecard(Slopes, out=tmp_path / "out")
    assert chosen_on == [task_file(small_tasks)["train"]]
    assert all(name in found.back_end[0] for name in ("nearest by vote", "wccn and cosine"))
    ecgbio.register(Slopes)
    again = ecgbio.scorecard(tmp_path / "out/scorecard-slopes.yaml")
    assert found.error.isna().all()
    assert again.rank1.tolist() == found.rank1.tolist()


def test_a_failure_is_an_error_on_every_probe_and_stays_in_the_mean():
    class Fussy(Slopes):
        def extract(self, recording):
            if np.diff(recording.signal).std() > 0.5 * recording.signal.std():
                raise RuntimeError("too noisy for me")
            return super().extract(recording)

    found = ecgbio.scorecard(pipeline(Fussy)).set_index("task")
    assert found.loc["noisy", ["rank1", "stranger_eer"]].tolist() == [0, 1]
    assert "too noisy for me" in found.error["noisy"]
    assert found.rank1["later"] > 0.5
    assert found.rank1["overall"] == pytest.approx(found.rank1[["later", "returning"]].sum() / 3)
    assert any("failed on noisy" in warning for warning in found.attrs["warnings"])


def test_a_pipeline_is_not_ranked_on_people_whom_it_has_seen(small_tasks, tmp_path):
    home = task_file(small_tasks)["tasks"]["later"]["compare"]["data"]
    ecgbio.train("beat-wccn", home, out=tmp_path / "model")
    found = ecgbio.scorecard(tmp_path / "model").set_index("task")
    assert found.rank1.isna().tolist() == [True, True, False, True]
    assert "it was trained on" in found.unranked["later"]


def test_weights_that_name_no_training_data_are_marked(tmp_path):
    np.save(tmp_path / "filters.npy", np.random.default_rng(0).normal(size=(59, 8)))

    @dataclass
    class Filtered(Slopes):
        weights: Path = tmp_path / "filters.npy"

        def extract(self, recording):
            slopes = super().extract(recording)
            return slopes.with_values(slopes.values @ np.load(self.weights))

    class Honest(Filtered):
        trained_on = ("ptbxl:part=train",)

    unknown = ecgbio.scorecard(pipeline(Filtered), out=tmp_path / "out")
    assert unknown.trained_on[0] == "weights that name no training data"
    for name in ("scorecard.html", "scorecard.md", "scorecard.tex", "scorecard.svg"):
        assert "may have seen these people" in (tmp_path / "out" / name).read_text("utf-8")
    assert ecgbio.scorecard(pipeline(Honest)).trained_on[0] == "ptbxl"


def test_other_recordings_than_the_tasks_are_not_ranked(small_tasks):
    tasks = task_file(small_tasks)
    clinic = tasks["tasks"]["returning"]["compare"]["data"]
    rewrite(small_tasks, tasks["sets"][clinic]["fingerprint"], "another")
    found = ecgbio.scorecard("beat-pca").set_index("task")
    assert found.rank1.isna().tolist() == [False, False, True, True]
    assert "are not those of the tasks" in found.unranked["returning"]


def test_without_one_set_the_other_tasks_are_ranked_and_nothing_is_overall(
    small_tasks, cli, monkeypatch, tmp_path
):
    monkeypatch.setenv("ECGBIO_DATA", str(tmp_path / "empty"))
    rewrite(small_tasks, task_file(small_tasks)["tasks"]["returning"]["compare"]["data"], "ecgid")
    ran = cli("scorecard", "beat-pca", "--json")
    assert ran.code == 0
    assert [row["place"] for row in ran.json] == [1, 1, None, None]
    assert ran.json[-1]["rank1"] is None
    assert "--fetch downloads it" in ran.err


def test_an_interrupted_run_keeps_its_finished_tasks_unless_the_code_has_changed(
    cli, tmp_path, monkeypatch
):
    idea = tmp_path / "idea.py"
    idea.write_text(
        "import ecgbio\n\nclass Beats(ecgbio.Extractor):\n    def extract(self, recording):\n"
        "        return recording.beats(before_s=0.2, after_s=0.4, fs=100)\n"
    )
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump(pipeline("beats")))
    command = "scorecard", "mine.yaml", "--plugin", idea, "--json"
    run, sets_run, stop = Runner.run, [], True

    def interrupted(runner, entrants, key):
        if stop and "cohort=2" in key:
            raise KeyboardInterrupt
        sets_run.append(key)
        run(runner, entrants, key)

    monkeypatch.setattr(Runner, "run", interrupted)
    assert cli(*command).code != 0
    assert cli(*command).code != 0
    assert len(sets_run) == 1
    idea.write_text(idea.read_text() + "# changed\n")
    assert cli(*command).code != 0
    assert len(sets_run) == 2
    stop = False
    ran = cli(*command)
    assert len(sets_run) == 3
    assert [row["task"] for row in ran.json if row["rank1"] is not None] == [*TASKS, "overall"]
    assert not (tmp_path / "out/scorecard-unfinished.json").exists()


def test_workers_give_the_same_figures():
    alone = ecgbio.scorecard("beat-wccn", cache=False)
    shared = ecgbio.scorecard("beat-wccn", cache=False, jobs=2)
    assert alone.stranger_eer.notna().all()
    assert shared.stranger_eer.tolist() == pytest.approx(alone.stranger_eer.tolist())


def test_a_published_scorecard_is_ranked_beside_a_new_one_without_being_run(cli, small_tasks):
    cli("scorecard", "chan")
    assert cli("registry", "add", "survey", "out").code == 0
    path = small_tasks / "scorecards/chan.json"
    card = json.loads(path.read_text())
    card["spec"]["extract"] = "not-installed"
    path.write_text(json.dumps(card))
    ran = cli("scorecard", "embedding")
    assert "of 2 overall" in " ".join(ran.out.split())
    assert "chan" in Path("out/scorecard.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["embeding"], "did you mean"),
        (["beat-pca", "beat-pca"], "two pipelines are named"),
        (["beat-pca", "--out", "registry/tasks.yaml"], "choose another --out"),
    ],
)
def test_mistakes_are_named(cli, arguments, message):
    ran = cli("scorecard", *arguments)
    assert (ran.code, message in ran.err) == (2, True), ran.err
