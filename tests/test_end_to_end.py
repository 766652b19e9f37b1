"""The product as it is installed, outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from ecgbio._scorecard.tasks import suite
from tests.real_data import folder_of

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"(?:`([\w./-]+)`:\n\n)?```(\w+)\n(.*?)```", re.DOTALL)
NOT_SOURCE = shutil.ignore_patterns(".*", "__pycache__", "out")


class Newcomer:
    """An environment that borrows the installed dependencies, but not the checkout."""

    def __init__(self, folder):
        self.folder = folder / "work"
        self.folder.mkdir()
        venv.create(folder / "env", with_pip=True)
        borrowed = folder / "borrowed"
        borrowed.mkdir()
        for path in Path(sysconfig.get_path("purelib")).iterdir():
            if not re.search("ecgbio|^pip|^deap", path.name):
                (borrowed / path.name).symlink_to(path)
        (next(folder.glob("env/lib/*/site-packages")) / "borrowed.pth").write_text(f"{borrowed}\n")
        (folder / "pip.conf").write_text(
            "[global]\nno-index = true\nno-build-isolation = false\nno-deps = true\nquiet = 1\n"
        )
        self.environment = os.environ | {
            "PATH": f"{folder / 'env/bin'}{os.pathsep}{os.environ['PATH']}",
            "PIP_CONFIG_FILE": str(folder / "pip.conf"),
        }

    def run(self, script, program=("bash", "-euc")):
        done = subprocess.run(
            [*program, script],
            cwd=self.folder,
            env=self.environment,
            capture_output=True,
            text=True,
            check=False,
        )
        assert done.returncode == 0, f"{script}\n{done.stdout}\n{done.stderr}"
        return done.stdout


@pytest.fixture(scope="module")
def newcomer(tmp_path_factory):
    if sys.platform == "win32":
        pytest.skip("these follow the docs' POSIX shell commands")
    newcomer = Newcomer(tmp_path_factory.mktemp("newcomer"))
    newcomer.run(f"pip wheel '{ROOT}' && pip install ecgbio-*.whl")
    assert str(ROOT) not in newcomer.run("python -c 'import ecgbio; print(ecgbio.__file__)'")
    return newcomer


def test_the_demo_runs_from_the_wheel_without_the_torch_extra(newcomer):
    table = newcomer.run("ecgbio demo")
    assert "SIMULATED" in table
    assert all(name in table for name in ("embedding", "beat-pca"))
    assert "ecgbio-survey" in newcomer.run("ecgbio plugins search odinaka")


def test_all_three_distributions_run_from_a_git_url(tmp_path):
    newcomer = Newcomer(tmp_path)
    shutil.copytree(ROOT, tmp_path / "source", ignore=NOT_SOURCE)
    url = f"git+{(tmp_path / 'source').as_uri()}"
    newcomer.run(
        "git -C ../source init -q && git -C ../source add . && "
        "git -C ../source -c user.name=test -c user.email=test@example.org commit -qm test && "
        f"pip install '{url}' '{url}#subdirectory=plugins/ecgbio-deep' "
        f"'{url}#subdirectory=plugins/ecgbio-survey'"
    )
    few = "simulated:people=4,days=2,records=1"
    table = newcomer.run(f"ecgbio compare embedding chan cnn --data {few} --train {few},cohort=1")
    assert all(name in table for name in ("embedding", "chan", "cnn"))


def follow(page, newcomer):
    """Run a tutorial's blocks, and return the registry that it published to.

    Nothing is downloaded, so without the scorecard's data sets it stops there.
    """
    registry = newcomer.folder / "registry"
    shutil.copytree(ROOT / "registry", registry, dirs_exist_ok=True)
    for file, language, code in BLOCK.findall((ROOT / "docs" / page).read_text("utf-8")):
        if "--fetch" in code:
            for data in suite().sets:
                folder_of(data)
        if file:
            (newcomer.folder / file).write_text(code)
        else:
            program = {"sh": ("bash", "-euc"), "python": ("python", "-c")}[language]
            newcomer.run(code.replace(" --fetch", ""), program)
    return registry


def test_the_tutorial_from_an_idea_to_the_registry(newcomer):
    registry = follow("tutorial.md", newcomer)
    assert (registry / "plugins/ecgbio-slopes.yaml").is_file()
    assert (registry / "specs/ecgbio-slopes/slopes-fused.yaml").is_file()
    assert "| slopes |" in (registry / "leaderboard.md").read_text("utf-8")
    assert "embedding-leads" in (newcomer.folder / "card/scorecard.html").read_text("utf-8")
    assert len((newcomer.folder / "idea.py").read_text().splitlines()) <= 15


def test_the_tutorial_from_a_network_to_a_gallery_and_the_registry(newcomer):
    deep = "plugins/ecgbio-deep"
    shutil.copytree(ROOT / deep, newcomer.folder / deep, ignore=NOT_SOURCE)
    registry = follow("tutorial-network.md", newcomer)
    assert "two-layers-trained" in (registry / "plugins/ecgbio-two-layers.yaml").read_text("utf-8")
    assert "two-layers" not in (registry / "leaderboard.md").read_text("utf-8")
    assert len((newcomer.folder / "net.py").read_text().splitlines()) <= 22


def test_every_kind_of_new_plugin_works_unedited(newcomer):
    kinds = ["extractor", "network", "preprocessor", "classifier", "fuser", "source"]
    newcomer.run(" && ".join(f"ecgbio plugins new my-{kind} --kind {kind}" for kind in kinds))
    folders = " ".join(f"./my-{kind}" for kind in kinds)
    script = f"pip install '{ROOT}/plugins/ecgbio-deep' {folders} && python -m pytest -q {folders}"
    assert "12 passed" in newcomer.run(script)
    extractor = newcomer.folder / "my-extractor/src/ecgbio_my_extractor/extractor.py"
    assert len(extractor.read_text().splitlines()) <= 15
