import json
import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

import ecgbio
from ecgbio._cli import main
from ecgbio._plugins.discovery import catalog

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_home(tmp_path_factory):
    """Keep every test, and every process that it starts, out of the user's home folder."""
    folder = tmp_path_factory.mktemp("home")
    with pytest.MonkeyPatch.context() as patch:
        for name in ("ECGBIO_CACHE", "XDG_CACHE_HOME", "MPLCONFIGDIR"):
            patch.setenv(name, str(folder / name))
        if "ECGBIO_DATA" in os.environ:  # tests change their working folder
            patch.setenv("ECGBIO_DATA", str(Path(os.environ["ECGBIO_DATA"]).absolute()))
        for name in ("ECGBIO_KEY", "ECGBIO_DISABLE", "ECGBIO_DEBUG"):
            patch.delenv(name, raising=False)
        yield


@pytest.fixture(autouse=True)
def fresh_catalog():
    """Forget the stages that a test registers."""
    yield
    if any(
        not found.plugin.package for names in catalog().names.values() for found in names.values()
    ):
        catalog.cache_clear()


@pytest.fixture(scope="session")
def data():
    root = Path(os.environ.get("ECGBIO_DATA", "absent"))
    if not (root / "exports").is_dir():
        pytest.skip("real recordings are needed: set ECGBIO_DATA to the reference data")
    return root.absolute()


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Run a command in this process, in a scratch folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as exit_:
            main([str(argument) for argument in arguments])
        ran = Ran(exit_.value.code or 0, *capsys.readouterr())
        assert "Traceback" not in ran.err
        return ran

    return run


@pytest.fixture(scope="session")
def simulate():
    """Return a simulated recording of one person on one day."""

    @cache
    def recording(person=0, day=0, seconds=15, fs=250, leads=1):
        options = f"people={person + 1},days={day + 1},records=1,seconds={seconds},fs={fs}"
        return ecgbio.entries(f"simulated:{options},leads={leads}")[-1].load()

    return recording


@pytest.fixture
def as_file(tmp_path):
    """Write a recording as a CSV with a clock."""

    def write(recording, name):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        times = np.arange(len(recording.signal)) / recording.fs
        rows = np.column_stack([times, recording.signal])
        np.savetxt(path, rows, "%.6f", ",", header="time,ECG (mV)", comments="")
        return path

    return write


@pytest.fixture(scope="session")
def ecgid_gallery(data, tmp_path_factory):
    """All 90 first records of ECG-ID, with the default pipeline."""
    path = tmp_path_factory.mktemp("gallery") / "ecgid.db"
    firsts = {entry.subject: entry for entry in reversed(ecgbio.entries("ecgid"))}
    ecgbio.Gallery(path).enroll_many((subject, entry.load()) for subject, entry in firsts.items())
    return path
