import subprocess
import sys

import pytest

from ecgbio._plugins.discovery import catalog

HOOK = "import ecgbio\n@ecgbio.hookimpl\ndef ecgbio_plugin():\n    return ecgbio.Plugin({})\n"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lay out a distribution as pip would."""

    def lay_out(code):
        (tmp_path / "stranger.py").write_text(code)
        info = tmp_path / "ecgbio_stranger-1.2.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(
            "Metadata-Version: 2.1\nName: ecgbio-stranger\nVersion: 1.2\n"
        )
        (info / "entry_points.txt").write_text("[ecgbio]\nstranger = stranger\n")
        monkeypatch.syspath_prepend(tmp_path)
        catalog.cache_clear()

    yield lay_out
    sys.modules.pop("stranger", None)
    catalog.cache_clear()


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("raise RuntimeError('no luck')", "no luck"),
        ("import sys; sys.exit(1)", "SystemExit"),
        ("def broken(:", "SyntaxError"),
        ("x = 1", "ecgbio_plugin"),
        (HOOK.format("api=2"), "API 2"),
        (
            HOOK.format("api=1, extractors={'beat': 'stranger:Beat'}"),
            "package ecgbio has that name",
        ),
    ],
)
def test_a_bad_package_is_named_and_the_rest_works(install, cli, code, message):
    install(code)
    ran = cli("compare", "beat-pca", "--data", "simulated:people=3,days=1")
    assert ran.code == 0
    assert "ecgbio-stranger" in ran.err
    assert message in ran.err
    assert message in cli("plugins", "list", "--json").json[-2]["status"]


def test_stage_code_is_imported_on_first_use(install, cli):
    install(HOOK.format("api=1, extractors={'lazy': 'absent_module:Lazy'}"))
    assert cli("plugins", "list").err == ""
    ran = cli("plugins", "check", "stranger")
    assert ran.code == 2
    assert "of package ecgbio-stranger failed to load" in ran.out


def test_a_plugin_can_be_switched_off(install, cli, monkeypatch):
    monkeypatch.setenv("ECGBIO_DISABLE", "ecgbio-stranger, wang")
    install("raise RuntimeError")
    ran = cli("compare", "beat-pca")
    assert ran.code == 2
    assert "switched off or broken: wang, stranger" in ran.err
    assert "RuntimeError" not in ran.err


def test_a_published_plugin_that_is_missing_is_named(cli, request):
    request.addfinalizer(catalog.cache_clear)
    catalog().plugins = [plugin for plugin in catalog().plugins if plugin.name != "survey"]
    del catalog().names["pipeline"]["chan"]
    assert "pip install ecgbio-survey" in cli("compare", "chan").err


def loaded_by(code):
    script = f"import sys\ntry:\n    {code}\nexcept SystemExit: pass\nprint(*sys.modules)"
    return subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()


def test_listing_plugins_imports_nothing_heavy():
    modules = loaded_by("from ecgbio._cli import main; main(['plugins', 'list'])")
    assert "ecgbio_plugins.wang" in modules
    assert "numpy" not in modules


def test_the_default_pipeline_needs_neither_torch_nor_sklearn():
    modules = loaded_by(
        "import ecgbio; r = ecgbio.entries('simulated')[0].load(); "
        "ecgbio.Pipeline().fit([r], 'a').score(r)"
    )
    assert "ecgbio_plugins.embedding.network" in modules
    assert not {"torch", "sklearn"} & set(modules)


def test_without_torch_only_the_networks_are_left_out(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "deap", None)
    ran = cli("compare", "shape-gabpnn")
    assert ran.code == 2
    assert "ecgbio[torch]" in ran.err
    ran = cli("compare", "--data", "simulated:people=3,days=1,leads=2", "--json")
    assert ran.code == 0
    left_out = catalog().names["pipeline"].keys() - {result["pipeline"] for result in ran.json}
    needs_deap = {name for name in left_out if f"leaving out {name}: gabpnn" in ran.err}
    assert "shape-gabpnn" in needs_deap
    assert needs_deap == {name for name in catalog().names["pipeline"] if "gabpnn" in name}
    untrained = ran.err.partition("must be trained first: ")[2].partition(";")[0]
    assert left_out - needs_deap == set(untrained.split(", "))


def test_a_strangers_reader_goes_first_and_a_faulty_one_is_passed_over(
    cli, tmp_path, simulate, as_file
):
    (tmp_path / "idea.py").write_text(
        "import ecgbio, numpy\nclass Odd(ecgbio.Reader):\n"
        "    def accepts(self, path, head): return head.index(b'ODD') == 0\n"
        "    def read(self, path, *flags): return ecgbio.Recording(numpy.zeros(999), 123)\n"
    )
    (tmp_path / "a.txt").write_text("ODD")
    ran = cli("inspect", "a.txt", as_file(simulate(), "b.csv"), "--plugin", "idea.py", "--json")
    assert [line["fs"] for line in ran.json] == [123, 250]
    assert "leaving out a reader" in ran.err
