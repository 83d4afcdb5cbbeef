"""Fixtures that drive the built program as a user would."""
import pytest

from driver import Program


@pytest.fixture
def program(tmp_path):
    running = Program(tmp_path)
    yield running
    running.stop_all()
