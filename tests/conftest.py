import json
from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
from hypothesis import settings

import ecgbio
from ecgbio._cli import main
from ecgbio._plugins.discovery import catalog
from tests.real_data import ROOT, folder_of

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_home(tmp_path_factory):
    """Keep every test, and every process that it starts, out of the user's home folder."""
    folder = tmp_path_factory.mktemp("home")
    with pytest.MonkeyPatch.context() as patch:
        for name in ("ECGBIO_CACHE", "XDG_CACHE_HOME", "MPLCONFIGDIR"):
            patch.setenv(name, str(folder / name))
        if ROOT:  # tests change their working folder
            patch.setenv("ECGBIO_DATA", str(ROOT))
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


# Each real set has a fixture, which returns its folder or skips the test.


@pytest.fixture(scope="session")
def cinc2016():
    return folder_of("cinc2016")


@pytest.fixture(scope="session")
def cinc2017():
    return folder_of("cinc2017")


@pytest.fixture(scope="session")
def ecgid():
    return folder_of("ecgid")


@pytest.fixture(scope="session")
def exports():
    return folder_of("exports")


@pytest.fixture(scope="session")
def heartprint():
    return folder_of("heartprint")


@pytest.fixture(scope="session")
def ludb():
    return folder_of("ludb")


@pytest.fixture(scope="session")
def mimic():
    """The demo with its own table, since the whole set numbers its records differently."""
    folder = folder_of("mimic-iv-ecg:part=test")
    table = folder / "record_list.csv"
    if not table.is_file() or "files/p10000032/" not in table.read_text("utf-8"):
        pytest.skip(f"needs the record_list.csv of the MIMIC-IV-ECG demo in {folder}")
    return folder


@pytest.fixture(scope="session")
def mitdb():
    return folder_of("mitdb")


@pytest.fixture(scope="session")
def nsrdb_1min():
    return folder_of("nsrdb-1min")


@pytest.fixture(scope="session")
def nsrdb_15min():
    return folder_of("nsrdb-15min")


@pytest.fixture(scope="session")
def ptb():
    return folder_of("ptb")


@pytest.fixture(scope="session")
def ptbxl_test():
    return folder_of("ptbxl:part=test")


@pytest.fixture(scope="session")
def ptbxl_train():
    return folder_of("ptbxl:part=train")


@pytest.fixture(scope="session")
def usst():
    return folder_of("usst")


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
def ecgid_gallery(ecgid, tmp_path_factory):
    """All 90 first records of ECG-ID, with the default pipeline."""
    path = tmp_path_factory.mktemp("gallery") / "ecgid.db"
    firsts = {entry.subject: entry for entry in reversed(ecgbio.entries("ecgid"))}
    ecgbio.Gallery(path).enroll_many((subject, entry.load()) for subject, entry in firsts.items())
    return path
