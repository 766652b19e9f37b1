import pytest
import yaml

from ecgbio._data.data_sets import open_data
from ecgbio._harness.caching.cache import signal_digest
from ecgbio._scorecard import scorecard, tasks

SMALL_SETS = {
    "Home": "simulated:people=8,days=2,records=1,seconds=10",
    "Clinic": "simulated:people=6,days=3,records=1,seconds=10,leads=2,cohort=2",
    "Training": "simulated:people=10,days=2,records=1,seconds=10,cohort=1",
}


@pytest.fixture(scope="session")
def small_task_file():
    """The text of a file with three tasks on simulated people."""
    sets = {}
    for name, key in SMALL_SETS.items():
        data = open_data(key)
        digests = [signal_digest(entry.load()) for entry in data.entries]
        fingerprint = tasks.fingerprint_of(data, digests)
        sets[key] = {"name": name, "recordings": len(digests), "fingerprint": fingerprint}
    later = {"data": SMALL_SETS["Home"], "protocol": "cross-day"}
    arguments = {
        "later": later,
        "noisy": later | {"sweep": {"snr-db": [-3]}},
        "returning": {"data": SMALL_SETS["Clinic"], "protocol": "follow-up"},
    }
    content = {
        "format": 1,
        "version": 1,
        "sets": sets,
        "train": SMALL_SETS["Training"],
        "tasks": {name: {"about": name, "compare": given} for name, given in arguments.items()},
        "caveat": "These people are simulated.",
    }
    return yaml.safe_dump(content, sort_keys=False)


@pytest.fixture
def small_tasks(small_task_file, tmp_path, monkeypatch):
    """An empty registry with those tasks, which stands in for the shipped one."""
    registry = tmp_path / "registry"
    (registry / "plugins").mkdir(parents=True)
    (registry / "tasks.yaml").write_text(small_task_file)
    for module in (tasks, scorecard):
        monkeypatch.setattr(module, "shipped_registry", lambda: registry)
    return registry
