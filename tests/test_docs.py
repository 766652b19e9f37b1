import re
from pathlib import Path

import pytest
import yaml

import ecgbio

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(page, language):
    return re.findall(
        rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL
    )


def test_the_reference_names_everything_public_and_its_example_runs():
    text = (ROOT / "docs/api.md").read_text("utf-8")
    assert [name for name in ecgbio.__all__ if not re.search(rf"`{name}\b", text)] == []
    exec(blocks("api.md", "python")[0], {})


@pytest.mark.parametrize("text", blocks("specs.md", "yaml"))
def test_example_specs_run(text):
    assert ecgbio.compare(yaml.safe_load(text), "simulated:people=4,days=1").rank1[0] == 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
