import gc
import json
import os
import signal
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings
from typer.main import get_command

from studies.cli.app import app

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")

# A shell starts a background job with Ctrl-C ignored, which the commands under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)

STARTUP = str(Path(__file__).with_name("startup"))
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [STARTUP, os.environ.get("PYTHONPATH")]))

# Parts of the ids of the longest tests. They start first, so that no worker ends the run alone.
LONGEST = (
    "test_a_page[tutorial.md]",
    "test_a_page[plugins.md]",
    "test_a_page[compare.md]",
    "test_a_page[cluster.md]",
    "test_cluster.py",
    "test_a_target_on_a_yes_or_no",
    "keep_the_contract[surrogate]",
    "test_kills_at_random_moments",
)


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


@pytest.fixture(scope="session")
def parser():
    """Calling `app` would build this anew each time, which takes longer than many commands."""
    return get_command(app)


@pytest.fixture
def run(capsys, parser):
    """The command, in this process. An exception that would be a traceback fails the test."""

    def call(text, *more):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            parser([*text.split(), *map(str, more)], prog_name="tuner")
        return Ended(ended.value.code or 0, *capsys.readouterr())

    return call


@pytest.fixture
def one_core(monkeypatch):
    """No workers unless `jobs` asks for them, here or in a child, since they are slow to start."""
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")


@pytest.fixture
def rough_layout(monkeypatch):
    """Plots that are drawn in full but not fitted to their labels, which takes longer."""
    from matplotlib.figure import Figure

    choose = Figure.set_layout_engine
    monkeypatch.setattr(Figure, "set_layout_engine", lambda self, layout: choose(self, "none"))


@pytest.fixture
def brief_baselines(monkeypatch):
    """Rough baselines after a race, for a test that does not judge them."""
    monkeypatch.setattr("studies.problem.setup.LEAST_BASELINE_SECONDS", 0.02)
    monkeypatch.setattr("studies.problem.setup.LEAST_BASELINE_EVALUATIONS", 20)


@pytest.fixture
def few_samples(monkeypatch):
    """A rough error of the data, for a test that does not judge its figures."""
    monkeypatch.setattr("studies.problem.uncertainty.data_error.MOST_SAMPLES", 20)
    monkeypatch.setattr("studies.problem.uncertainty.data_error.LEAST_SECONDS", 0.2)


@pytest.fixture
def brief_survey(monkeypatch):
    """Rough plots of a simulated line, for a test that does not judge their figures."""
    monkeypatch.setattr("studies.survey.nearby.BATCH_SECONDS", 0.01)


@pytest.fixture
def brief_capacity(monkeypatch):
    """Wide intervals around a capacity, which a test must then allow for."""
    for name in ("PROFILE_SECONDS", "LEVEL_SECONDS", "LEVER_SECONDS"):
        monkeypatch.setattr(f"studies.designs.capacity_findings.{name}", 0.02)
    for name in ("ESTIMATE_SECONDS", "CHANGES_SECONDS"):
        monkeypatch.setattr(f"studies.designs.capacity_run.{name}", 0.02)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: not any(part in item.nodeid for part in LONGEST))


def pytest_collection_finish():
    """Spare the garbage collector from searching every library and test, again and again."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("LINE_TUNER_SKIP_NOTHING"):
        report.outcome = "failed"
    return report
