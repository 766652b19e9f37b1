"""What the spying stages saw during one test."""

import pytest

from tests.core.harness.running.spies import Log


@pytest.fixture
def events():
    Log.events.clear()
    return Log.events
