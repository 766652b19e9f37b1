"""Every example of the manual runs, in the order of its page.

A few simulated people stand in for each public data set, so that this is quick and needs no
download. The tutorials install packages, so test_end_to_end.py runs those.
"""

import re
import runpy
import shlex
import sys
import types
from pathlib import Path

import pytest

import ecgbio
from ecgbio._data import data_sets

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"(?:`([\w./-]+)`:\n\n)?```(sh|python|yaml)\n(.*?)```", re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("plugins/*/README.md")]
    if not page.name.startswith("tutorial") and BLOCK.search(page.read_text("utf-8"))
]
NOT_RUN = re.compile(r"pip |make |py |\. |ecgbio data fetch")  # these install or download
STAND_INS = ["ecgid", "ptb", "heartprint", "ptbxl", "cinc2017", "ludb", "mitdb"]


@pytest.fixture
def folder(tmp_path, monkeypatch, simulate, as_file):
    """The files and data sets that examples speak of."""
    for name, day in [("monday", 0), ("friday", 1), ("unknown", 2), ("watch", 0)]:
        as_file(simulate(3, day), f"{name}.csv")
    for person in (0, 1, 2):
        for people in ("visits", "my-people"):
            as_file(simulate(person), f"{people}/person-{person}/first.csv")
    (tmp_path / "my-spec.yaml").write_text("extract: beat\nclassify: nearest\n")
    real = data_sets.source_for

    def stand_in(data, **options):
        name = data.partition(":")[0] if isinstance(data, str) else None
        if name in STAND_INS:
            cohort = 10 + STAND_INS.index(name)
            data = f"simulated:people=12,days=2,records=1,leads=2,cohort={cohort}"
        return real(data, **options)

    monkeypatch.setattr(data_sets, "source_for", stand_in)
    return tmp_path


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: str(page.relative_to(ROOT)))
def test_the_examples_of_a_page_run(page, folder, cli, monkeypatch):
    notebook = types.ModuleType("notebook")
    notebook.ecgbio = ecgbio
    monkeypatch.setitem(sys.modules, "notebook", notebook)
    for file, language, code in BLOCK.findall(page.read_text("utf-8")):
        if file:
            (folder / file).write_text(code)
        elif language == "python":
            exec(code, vars(notebook))
        elif language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                if line.strip() and not NOT_RUN.match(line):
                    run_line(shlex.split(line, comments=True), cli, monkeypatch)


def run_line(words, cli, monkeypatch):
    if words[:2] == ["python", "-m"]:
        monkeypatch.setattr(sys, "argv", words[2:])
        runpy.run_module(words[2], run_name="__main__")
    else:
        ran = cli(*words[1:])
        assert (words[0], ran.code) == ("ecgbio", 0), f"{words}\n{ran.out}\n{ran.err}"
