import re
from pathlib import Path

import pytest
import yaml

import ecgbio

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), *ROOT.glob("plugins/*/README.md")]


def test_the_reference_pages_say_what_the_source_says(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from tools.reference import FOLDER, pages

    stale = [name for name, text in pages().items() if (FOLDER / name).read_text("utf-8") != text]
    assert stale == [], "run `make docs`"


def test_the_readme_repeats_the_top_of_the_leaderboard():
    def rows(page):
        lines = re.findall(r"^\| \d+ \|.*", (ROOT / page).read_text("utf-8"), re.M)
        return [
            [cell.strip(" `").split(" ")[0] for cell in line.split("|")[1:-1]] for line in lines
        ]

    shown_columns = [0, 1, 2, 3, 5, 6, 9]
    top = [[row[column] for column in shown_columns] for row in rows("docs/leaderboard.md")[:3]]
    assert rows("README.md") == top


def test_every_command_has_an_example():
    sections = (ROOT / "docs/reference/commands.md").read_text("utf-8").split("\n## ")[1:]
    assert len(sections) > 20
    assert [text.partition("\n")[0] for text in sections if "Example" not in text] == []


@pytest.mark.parametrize(
    "text", re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/specs.md").read_text("utf-8"), re.S)
)
def test_example_specs_run(text):
    assert ecgbio.compare(yaml.safe_load(text), "simulated:people=4,days=1").rank1[0] == 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
