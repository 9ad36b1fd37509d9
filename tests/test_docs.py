"""Every example in the manual runs, and prints what the manual says."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

ROOT, BIN = Path(__file__).parent.parent, Path(sys.executable).parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PROJECT = ["tuner", "evaluators", "studies", "pyproject.toml", "Makefile", "README.md", "LICENSE"]
# Workers never change an answer and are slow to start, so the other pages run as on one core.
WITH_WORKERS = ("README.md", "tutorial.md", "plugins.md", "cluster.md")
BLOCK = re.compile(r'(?ms)^```(\w+)(?: title="(.+?)")?\n(.*?)^```$')
# `make` uses this environment and does not start the tests again; the benchmarks and the
# published comparisons, which have 20 repeats, are left out.
PRELUDE = f"""
make() {{ [ "$1" != demo ] || command make -o .venv/.product BIN="{BIN}" demo; }}
tuner() {{ [[ "$*" = *"--repeats 20"* ]] || command tuner "$@"; }}
pip() {{ [ "$2" = pytest ] || command pip "$@"; }}
python() {{ [ "${{2%.*}}" = benchmarks ] || command python "$@"; }}
"""


def execute(words):
    """What `pip install` installs goes to a folder of its own, ahead of the checkout."""
    site = str(Path("site").resolve())
    pip = {"TARGET": site, "NO_DEPS": "1", "NO_INDEX": "1", "NO_BUILD_ISOLATION": "0"}
    environment = os.environ | {f"PIP_{key}": value for key, value in pip.items()}
    environment |= {"PATH": f"{BIN}:{os.environ['PATH']}", "COLUMNS": "100"}
    environment["PYTHONPATH"] = f"{site}:{os.environ['PYTHONPATH']}"
    with Path("output").open("w+") as output:
        process = subprocess.Popen(
            words, env=environment, stdout=output, stderr=output, start_new_session=True
        )
        try:
            process.wait(240)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        output.seek(0)
        printed = output.read()
    assert process.returncode == 0, printed
    return " ".join(printed.split())


@pytest.fixture
def cores(page, request):
    if page.name not in WITH_WORKERS:
        request.getfixturevalue("one_core")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return str(probe.getsockname()[1])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_of_a_page_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    for file, anchor in re.findall(r'(?:\]\(|src=")([\w./-]*)#?([\w-]*)[)"]', text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in titles]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.usefixtures("cores")
def test_a_page(page):
    text = page.read_text(encoding="utf-8")
    if page.name == "README.md":
        for name in PROJECT:
            (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, name)
    printed, program = "", ""
    for language, title, code in BLOCK.findall(text):
        if title:
            Path(title).write_text(code, encoding="utf-8")
            assert language != "python" or code.count("\n") < 30
        elif language == "sh":
            printed = execute(["bash", "-ec", PRELUDE + code.replace("8786", free_port())])
        elif language == "python":
            program += code
        elif language != "tree":
            assert language == "text"
            for line in code.splitlines():
                assert " ".join(line.partition("…")[0].split()) in printed
    if program:
        execute([sys.executable, "-c", program])
