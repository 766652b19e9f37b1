import html
import json
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest

from ecgbio_plugins.signal.gate import Quality

SMALL = "simulated:people=4,days=2,records=1"
IDEA = """
from dataclasses import dataclass
import ecgbio

@dataclass
class MyIdea(ecgbio.Extractor):
    def extract(self, recording):
        return recording.beats(0.2, 0.4)
"""


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ("compare beat-pac", "did you mean 'beat-pca'"),
        ("compare absent.yaml", "no such file"),
        ("compare ac-dct --data ecg-id", "did you mean 'ecgid'"),
        ("compare ac-dct --data ./absent", "no such folder"),
        ("compare ac-dct --data ecgid", "ecgbio data fetch ecgid"),
        ("compare ac-dct --data simulated:peple=3", "did you mean 'people'"),
        ("compare ac-dct --protocol crossday", "did you mean 'cross-day'"),
        ("compare ac-dct --data simulated:days=1 --protocol cross-day", "within-record"),
        ("compare ac-dct --probe-seconds 0", "positive"),
        ("compare ac-dct --jobs 0", "1 or more"),
        ("compare ac-dct ac-dct", "two pipelines"),
        ("compare ac-dct --sweep pca.variance=0.9", "stage to sweep"),
        ("compare ac-dct --sweep snr-db=loud", "needs numbers"),
        ("compare ac-dct --plugin absent.py", "absent.py"),
        ("inspect absent.csv", "no such file"),
        ("inspect .", "not a file"),
        ("verify absent.db alice a.csv", "ecgbio enroll"),
        ("enroll g.db alice", "FILE"),
        ("plugins show wong", "did you mean 'wang'"),
        ("plugins new 9lives", "letters"),
        ("plugins new beat", "another name"),
        ("plugins new idea --kind extracter", "did you mean 'extractor'"),
        ("reproduce wong", "did you mean 'wang'"),
        ("registry check", "not a registry"),
        ("data fetch cybhi", "put its files in"),
    ],
)
def test_a_bad_call_gets_one_line_with_a_remedy(cli, monkeypatch, tmp_path, arguments, remedy):
    monkeypatch.setenv("ECGBIO_DATA", str(tmp_path))
    ran = cli(*arguments.split())
    assert (ran.code, ran.out) == (2, "")
    assert remedy in ran.err
    assert len(ran.err.splitlines()) == 1


def test_every_output_from_simulated_people_says_so(cli, tmp_path):
    ran = cli("compare", "beat-pca", "--data", SMALL, "--protocol", "within-record")
    assert ran.code == 0
    assert "SIMULATED" in ran.out
    assert "optimistic" in ran.out
    files = [path for path in (tmp_path / "out").rglob("*") if path.is_file()]
    # A PDF's text is compressed, and a figure's CSV is the data of the SVG beside it.
    files = [path for path in files if path.parent.name != "figures" or path.suffix == ".svg"]
    assert len(files) > 5
    silent = [path.name for path in files if b"simulated" not in path.read_bytes().lower()]
    assert silent == []


def test_an_unreadable_recording_is_counted_and_reported(cli, simulate, as_file, tmp_path):
    for person, day in np.ndindex(3, 2):
        as_file(simulate(person, day), f"people/p{person}/day{day}.csv")
    (tmp_path / "people/p0/day2.csv").write_bytes(bytes(range(256)))
    ran = cli("compare", "embedding", "--data", "people")
    [result] = json.loads((tmp_path / "out/results.json").read_text())["results"]
    assert ran.code == 0
    assert "p0/day2.csv" in ran.err
    assert (result["probes"], result["failed_to_acquire"], result["rank1"]) == (4, 1, 0.75)


def test_a_single_file_needs_no_packaging(cli, tmp_path):
    (tmp_path / "idea.py").write_text(IDEA)
    ran = cli("compare", "my-idea", "--plugin", "idea.py", "--data", SMALL, "--jobs", 2, "--json")
    assert ran.json[0]["rank1"] >= 0.75


def test_the_reports_command_repeats_a_run_with_a_single_file(cli, tmp_path):
    (tmp_path / "my idea.py").write_text(IDEA)
    cli("compare", "my-idea", "--plugin", "my idea.py", "--data", SMALL, "--out", "first")
    page = (tmp_path / "first/report.html").read_text("utf-8")
    command = html.unescape(re.search("<pre>ecgbio (.*)</pre>", page)[1])
    subprocess.run([sys.executable, "-m", "ecgbio", *shlex.split(command)], check=True)
    first, again = (tmp_path / name / "scores/my-idea.csv" for name in ("first", "out"))
    assert first.read_bytes() == again.read_bytes()


def test_score_files_of_an_earlier_run_are_kept_and_pointed_out(cli, tmp_path):
    assert "not from this run" not in cli("compare", "ac-dct", "--data", SMALL).err
    assert "such as ac-dct.csv (1 in all)" in cli("compare", "beat-pca", "--data", SMALL).err
    assert (tmp_path / "out/scores/ac-dct.csv").exists()


def test_listings(cli):
    assert {"embedding", "beat-pca"} <= {
        row["name"] for row in cli("pipelines", "list", "--json").json
    }
    assert "variance: 0.99" in cli("pipelines", "show", "hierarchical").out
    assert "lags_s" in cli("plugins", "show", "wang").out
    assert "low_hz" in cli("plugins", "show", "bandpass").out
    assert "ptbxl" in cli("data", "list").out
    assert [e["package"] for e in cli("plugins", "search", "ziv", "--json").json] == [
        "ecgbio-survey"
    ]


@pytest.mark.parametrize(
    "command",
    ["enroll g.db --data people", "verify g.db a people/a/1.csv", "identify g.db people/a/1.csv"],
)
def test_dropped_stretches_are_named_from_one_pass_of_the_gate(
    cli, simulate, as_file, monkeypatch, command
):
    x = simulate().signal.copy()
    x[1000:1500] = x[1000]
    assert (
        cli("enroll", "g.db", "a", as_file(simulate().replace(signals=x), "people/a/1.csv")).code
        == 0
    )
    passes, process = [], Quality.process
    monkeypatch.setattr(Quality, "process", lambda *args: passes.append(1) or process(*args))
    ran = cli(*command.split())
    assert "a/1.csv: dropped 4.00 to 6.00 s: stuck or saturated" in ran.err
    assert (ran.code, len(passes)) == (0, 1)
