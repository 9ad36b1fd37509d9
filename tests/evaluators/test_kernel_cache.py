"""The compiled code is never stale, and a cache that fails costs only time."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import evaluators
from evaluators import generators
from evaluators.testing import LINE

KERNEL = """
from evaluators.simulation.caching import kernel
from evaluators.kernels.lanes import LANES

@kernel
def lanes():
    return LANES
"""
CALL = "from evaluators.kernels.tiny import lanes as f; print(f(), len(f.stats.cache_hits))"
FOLDER = Path("evaluators/kernels")


@pytest.fixture
def call():
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(evaluators.__file__).parent, "evaluators", ignore=ignored)
    (FOLDER / "tiny.py").write_text(KERNEL)

    def call(**variables):
        words, environment = [sys.executable, "-B", "-c", CALL], os.environ | variables
        return subprocess.run(words, env=environment, capture_output=True, text=True, check=True)

    return call


def test_a_cache_is_dropped_when_damaged_and_when_any_source_changes(call):
    assert call().stdout == "8 0\n"
    for pattern in ("*.nbc", "*.nbi"):
        (file,) = FOLDER.rglob(pattern)
        file.write_bytes(file.read_bytes()[:40])
        assert call().stdout == "8 0\n"
    assert call().stdout == "8 1\n"
    lanes = FOLDER / "lanes.py"
    lanes.write_text(lanes.read_text().replace("LANES = 8", "LANES = 4"))
    assert call().stdout == "4 0\n"


def test_with_nowhere_to_write_it_compiles_and_says_so(call):
    (FOLDER / "__pycache__").touch()
    blocked = str((FOLDER / "__pycache__").resolve())
    ended = call(HOME=blocked, XDG_CACHE_HOME=blocked, NUMBA_CACHE_DIR="")
    assert (ended.stdout, "NUMBA_CACHE_DIR" in ended.stderr) == ("8 0\n", True)


def test_other_random_numbers_change_the_key(monkeypatch):
    usual, exact = evaluators.Compiled(LINE).key, evaluators.Analytic(LINE).key
    monkeypatch.setattr(np.random, "SFC64", np.random.Philox)
    monkeypatch.setattr(generators, "key_suffix", generators.key_suffix.__wrapped__)
    assert (evaluators.Compiled(LINE).key != usual, evaluators.Analytic(LINE).key) == (True, exact)
