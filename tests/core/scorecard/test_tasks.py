"""The shipped tasks, on real recordings as their publishers lay them out."""

import csv
import hashlib
import json
import re
import shutil
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
import wfdb

import ecgbio
from ecgbio._plugins.discovery import catalog
from ecgbio._scorecard import tasks

PUBLISHED = Path(__file__).parents[3] / "registry/scorecards"
TWELVE_LEADS = ["I", "II", "III", "AVR", "AVL", "AVF", "V1", "V2", "V3", "V4", "V5", "V6"]
MEASURED_LEADS = ["I", "II", "V1", "V2", "V3", "V4", "V5", "V6"]
OTHER_PATIENT = "records500/99000/99001_hr"


def test_with_no_data_at_all_the_user_is_told_what_to_do(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("ECGBIO_DATA", str(tmp_path / "empty"))
    ran = cli("scorecard", "beat-pca")
    assert ran.code == 2
    assert all(text in ran.err for text in ("--fetch", "figshare", str(tmp_path / "empty")))


def write_as_official(source, target):
    """Write a PTB-XL record with all twelve leads, in format 16."""
    record = wfdb.rdrecord(source, physical=False, channel_names=MEASURED_LEADS)
    one, two = record.d_signal[:, 0], record.d_signal[:, 1]
    derived = [two - one, -(one + two) // 2, one - two // 2, two - one // 2]
    signals = np.column_stack([one, two, *derived, record.d_signal[:, 2:]])
    target.parent.mkdir(parents=True, exist_ok=True)
    target.with_suffix(".dat").write_bytes(signals.astype("<i2").tobytes())
    lines = [f"{target.name}.dat 16 1000.0(0)/mV 16 0 0 0 0 {lead}\n" for lead in TWELVE_LEADS]
    target.with_suffix(".hea").write_text(f"{target.name} 12 500 5000\n" + "".join(lines))


def write_checksums(folder):
    files = [path for path in folder.rglob("*") if path.is_file()]
    lines = [
        f"{hashlib.sha256(path.read_bytes()).hexdigest()} {path.relative_to(folder).as_posix()}\n"
        for path in files
    ]
    (folder / "SHA256SUMS.txt").write_text("".join(lines))


@pytest.fixture(scope="module")
def official(ecgid, ptbxl_test, mimic, tmp_path_factory):
    """The PhysioNet sets in their official formats, with people and days that no task uses."""
    root = tmp_path_factory.mktemp("official")
    shutil.copytree(ecgid, root / "ecgiddb", copy_function=shutil.copyfile)

    keys = [entry.key for entry in ecgbio.entries("ptbxl:part=test")]
    for key in keys:
        write_as_official(ptbxl_test / key, root / "ptb-xl" / key)
    write_as_official(ptbxl_test / keys[0], root / "ptb-xl" / OTHER_PATIENT)
    with (ptbxl_test / "ptbxl_database.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    rows.append(rows[0] | {"patient_id": "99001.0", "filename_hr": OTHER_PATIENT})
    with (root / "ptb-xl/ptbxl_database.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)

    demo = root / "mimic-iv-ecg"
    no_list = shutil.ignore_patterns("SHA256SUMS.txt")  # it would lack the patient added below
    shutil.copytree(mimic, demo, ignore=no_list, copy_function=shutil.copyfile)
    patient = min(demo.glob("files/p*"))
    (demo / "files").chmod(0o755)
    shutil.copytree(patient, demo / "files/p19999999")
    for folder in root.iterdir():
        folder.chmod(0o755)
        if not (folder / "SHA256SUMS.txt").exists():  # `ecgbio data fetch` keeps no list
            write_checksums(folder)
    return root


@pytest.fixture
def requests(official, monkeypatch, tmp_path):
    """Serve those sets in PhysioNet's place, and return the list of what is asked for."""
    asked = []

    class Handler(SimpleHTTPRequestHandler):
        def __init__(self, *arguments):
            super().__init__(*arguments, directory=official)

        def log_message(self, *arguments):
            asked.append(self.path)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        url = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        for name in ("ecgid", "ptbxl"):
            source = catalog().load("source", name)
            monkeypatch.setattr(source, "url", f"{url}/{source.folder}")
        text = (tasks.shipped_registry() / "tasks.yaml").read_text("utf-8")
        (tmp_path / "tasks.yaml").write_text(re.sub(r"url: .*", f"url: {url}/mimic-iv-ecg", text))
        monkeypatch.setattr(tasks, "shipped_registry", lambda: tmp_path)
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield asked
        server.shutdown()


def assert_as_published(rows, names):
    card = json.loads((PUBLISHED / "embedding-leads.json").read_text())
    ranked = [row for row in rows if row["rank1"] is not None and row["task"] != "overall"]
    assert [row["task"] for row in ranked] == names
    for row in ranked:
        for metric in ("rank1", "stranger_eer"):
            published = card["tasks"][row["task"]][metric]["value"]
            assert row[metric] == pytest.approx(published, abs=0.01)


@pytest.mark.slow
def test_a_whole_official_download_gives_the_published_figures(
    official, heartprint, cli, monkeypatch, tmp_path
):
    (tmp_path / "data").mkdir()
    for folder in [*official.iterdir(), heartprint]:
        (tmp_path / "data" / folder.name).symlink_to(folder)
    monkeypatch.setenv("ECGBIO_DATA", str(tmp_path / "data"))
    rows = cli("scorecard", "embedding-leads", "--json").json
    assert_as_published(rows, list(tasks.suite().tasks))


@pytest.mark.slow
def test_fetch_gets_just_the_records_of_the_tasks(requests, cli, monkeypatch, tmp_path):
    monkeypatch.setenv("ECGBIO_DATA", str(tmp_path / "data"))
    ran = cli("scorecard", "embedding-leads", "--fetch", "--json")
    assert "downloading up to about 99 MB" in ran.err
    assert "figshare" in ran.err
    assert_as_published(ran.json, ["same-day", "patients", "all-leads", "returning"])
    signals = [path.split("/")[1] for path in requests if path.endswith(".dat")]
    assert (signals.count("ptb-xl"), signals.count("mimic-iv-ecg")) == (387, 199)
    requests.clear()
    assert "fetched 0 files" in cli("data", "fetch", "ptbxl:part=test").out
    assert requests == ["/ptb-xl/SHA256SUMS.txt"]
