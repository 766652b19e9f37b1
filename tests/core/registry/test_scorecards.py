import json
import shutil
from pathlib import Path

import pytest

import ecgbio
from ecgbio._pipeline.trained import portable
from ecgbio._scorecard.tasks import suite

FIXTURES = Path(__file__).parents[2] / "fixtures"
SHIPPED = Path(__file__).parents[3] / "registry"


@pytest.fixture
def card_file(small_tasks, cli):
    assert cli("scorecard", "chan", "beat-pca").code == 0
    assert cli("registry", "add", "survey", "out").code == 0
    return small_tasks / "scorecards/chan.json"


def edit(path, change):
    content = json.loads(path.read_text())
    change(content)
    path.write_text(json.dumps(content))


def test_a_package_publishes_its_own_scorecards_and_they_can_be_repeated(card_file, cli):
    assert list(card_file.parent.iterdir()) == [card_file]
    page = Path("registry/leaderboard.md").read_text("utf-8")
    assert "| 1 | chan | " in page
    assert "These people are simulated." in page
    assert Path("registry/leaderboard.svg").is_file()
    assert "confirmed: chan" in cli("registry", "check", "--rerun", "chan").out


def test_a_doctored_scorecard_is_caught(card_file, cli):
    edit(card_file, lambda card: card["tasks"]["noisy"]["stranger_eer"].update(value=0.9))
    assert "is not the sum of its people's parts" in cli("registry", "check").out
    edit(card_file, lambda card: card["tasks"]["noisy"]["stranger_eer"].pop("by_person"))
    assert "does not match the results" in cli("registry", "check").out
    cli("registry", "add", "survey")
    ran = cli("registry", "check", "--rerun", "chan")
    assert ran.code == 2
    assert "chan on noisy: stranger_eer is" in ran.out


def test_a_hard_task_cannot_be_left_out(card_file, cli):
    edit(card_file, lambda card: card["tasks"].pop("noisy"))
    assert "it must have each task once" in cli("registry", "check").out


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tasks_version": 0}, "is of version 0 of the tasks"),
        ({"pipeline": "../chan"}, "cannot be published"),
        ({"spec": {"name": "chan", "extract": "beat"}}, "the installed chan is not the one"),
    ],
)
def test_a_scorecard_that_nobody_could_repeat_is_refused(card_file, cli, change, message):
    before = card_file.read_text()
    edit(Path("out/scorecard.json"), lambda file: file["cards"][0].update(change))
    assert message in cli("registry", "add", "survey", "out").err
    assert card_file.read_text() == before


def test_a_scorecard_of_format_1_still_opens(cli, tmp_path):
    shutil.copytree(FIXTURES / "registry-3", tmp_path / "registry")
    assert cli("registry", "add", "ecgbio", FIXTURES / "scorecard-1").code == 0
    assert "| 1 | beat-pca | " in (tmp_path / "registry/leaderboard.md").read_text("utf-8")
    assert cli("registry", "check").code == 0


def test_every_shipped_pipeline_has_a_scorecard_as_it_is_today():
    specs = list((SHIPPED / "specs").rglob("*.yaml"))
    assert "embedding" in [spec.stem for spec in specs]
    for spec in specs:
        card = json.loads((SHIPPED / "scorecards" / f"{spec.stem}.json").read_text())
        assert card["spec"] == portable(ecgbio.Pipeline(spec.stem).spec), "run `make leaderboard`"
        assert card["tasks_version"] == suite().version
