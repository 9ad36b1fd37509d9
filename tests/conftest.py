import json
import os
import signal
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from studies.cli.app import app

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")

# A shell starts a background job with Ctrl-C ignored, which the commands under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)


class Ended(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status in (0, 3), self.err
        return json.loads(self.out)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    """The command, in this process. An exception that would be a traceback fails the test."""

    def call(text, *more):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            app([*text.split(), *map(str, more)], prog_name="tuner")
        return Ended(ended.value.code or 0, *capsys.readouterr())

    return call


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("LINE_TUNER_SKIP_NOTHING"):
        report.outcome = "failed"
    return report
