"""One rule says when stored results are reused, however a user's code is given."""

import contextlib
import importlib
import os
import sqlite3
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import pytest

import studies
import tuner
from tuner.errors import is_library
from tuner.usercode import compat, plugins, sources
from tuner.usercode.fingerprint import fingerprint

LINE = {"s": (1, 4), "c": 1, "db": "s.db", "jobs": 1}
MODEL = """
import os, threading, time
import fp_helper

STARTED = time.time()
SCALE = 1
LOCK = threading.Lock()

class Shape:
    peak = 2

    def __new__(cls):
        cls.floor + 0
        return super().__new__(cls)

    floor = 0

def make(weight):
    def model(s, shift=0):
        with LOCK:
            extra = fp_helper.bonus() + float(os.getenv("FP_EXTRA", "0")) + len(__name__) * 0
        return -weight * SCALE * abs(s - Shape().peak) + shift + extra
    return model

model = make(3)
"""
HELPER = "def bonus():\n    return 5\n"


@pytest.fixture(autouse=True)
def forgetting_the_users_modules(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield
    forget()


def forget():
    for name in [
        name for name in sys.modules if name.startswith(("fp_", sources.FILE_MODULE_PREFIX))
    ]:
        del sys.modules[name]
    importlib.invalidate_caches()


def write(folder, model, helper=HELPER):
    """The user's files, as a new process would meet them."""
    folder = Path(folder).resolve()
    folder.mkdir(exist_ok=True)
    (folder / "fp_model.py").write_text(model)
    (folder / "fp_helper.py").write_text(helper)
    sys.path.insert(0, str(folder))
    forget()
    return folder


def reused_by(evaluator):
    return studies.tune("paper", evaluator=evaluator, **LINE).to_dict()["reused"]


def reused(way, folder):
    if way == "file":
        return reused_by(f"{folder}/fp_model.py:model")
    if way == "module":
        return reused_by("fp_model:model")
    model = importlib.import_module("fp_model").model
    if way == "function":
        return reused_by(model)
    return tuner.maximize(model, {"s": (1, 4)}, db="s.db", name="mine").to_dict()["reused"]


WAYS = ["file", "module", "function", "black box"]


@pytest.mark.parametrize("way", WAYS)
def test_comments_the_rest_of_the_script_and_the_folder_do_not_count(way):
    assert reused(way, write("here", MODEL)) == 0
    edited = f"# A comment.\n\n{MODEL}\ndef unused():\n    return 1\n"
    assert reused(way, write("there", edited, f"# Another.\n{HELPER}")) == 4


@pytest.mark.filterwarnings("ignore:the results stored")
@pytest.mark.parametrize("way", WAYS)
def test_any_edit_that_could_change_a_result_counts(way, monkeypatch):
    """None of these changes a value, so the few repeated calls cannot be what notices them."""
    edits = [
        ("shift + extra", "extra + shift"),
        ("shift=0", "shift=0.0"),
        ("make(3)", "make(3.0)"),
        ("SCALE = 1", "SCALE = 1.0"),
        ("peak = 2", "peak = 2.0"),
        ("floor + 0", "floor - 0"),
        ("return 5", "return 5.0"),
    ]
    reused(way, write("here", MODEL))
    for edit in edits:
        assert reused(way, write("here", MODEL.replace(*edit), HELPER.replace(*edit))) == 0, edit
    assert reused(way, write("here", MODEL)) == 4
    monkeypatch.setenv("FP_EXTRA", "0.0")
    assert reused(way, write("here", MODEL)) == 0


@pytest.mark.filterwarnings("ignore:the results stored")
@pytest.mark.parametrize(
    ("definitions", "use"),
    [
        ("fp_helper.RATE = 1\ndef rate(module):\n    return module.RATE", "rate(fp_helper)"),
        ("fp_helper.RATE = 1", "getattr(fp_helper, 'RATE')"),
        ("RATE = 1", "eval('2 * RATE')"),
        ("class Setup(pydantic.BaseModel):\n    rate: float = 1", "Setup().rate"),
        ("class Meta(type):\n    rate = 1\nclass Setup(metaclass=Meta):\n    pass", "Setup.rate"),
    ],
)
@pytest.mark.parametrize("way", ["file", "black box"])
def test_a_value_that_is_reached_in_a_roundabout_way_counts(way, definitions, use):
    source = f"import fp_helper, pydantic\n{definitions}\ndef model(s):\n    return s * {use}\n"
    texts = (source, f"# A comment.\n{source}", source.replace("= 1", "= 1.0"))
    assert [reused(way, write("here", text)) for text in texts] == [0, 4, 0]


def test_an_installed_entry_point_is_followed_as_the_users_own_code(monkeypatch):
    monkeypatch.setattr(plugins, "installed", lambda group: {"mine": "fp_model:model"})
    source = "def model(s):\n    return -s\n"
    counts = []
    for text in (source, f"# A comment.\n{source}", source.replace("-s", "0 - s")):
        write("site-packages", text)
        counts.append(reused_by("mine"))
    assert counts == [0, 4, 0]


def test_a_class_keeps_its_results_after_a_comment_and_an_upgrade(monkeypatch):
    source = "import evaluators\nclass Mine(evaluators.Analytic):\n    spare = 1\n"
    write("here", source)
    assert reused_by("here/fp_model.py:Mine") == 0
    monkeypatch.setattr(sources, "line_tuner_digest", lambda: "a later release")
    write("here", f"# A comment.\n{source}")
    assert reused_by("here/fp_model.py:Mine") == 4
    write("here", source.replace("1", "2"))
    with pytest.warns(UserWarning, match=r"because Mine\.spare changed"):
        assert reused_by("here/fp_model.py:Mine") == 0


def test_a_comparison_keeps_a_strategys_runs_after_a_comment():
    source = "def search(problem, rng):\n    yield [problem.start]\n"
    seconds = []  # a run that is reused has those that it first took
    for text in (source, f"# A comment.\n{source}", f"{source}    return problem.start\n"):
        write("here", text)
        frame = studies.compare("paper", ["here/fp_model.py:search"], repeats=1, jobs=1, db="s.db")
        seconds.append(frame["seconds"][0])
    assert seconds[0] == seconds[1] != seconds[2]


def test_what_cannot_be_read_counts_by_the_source_that_made_it():
    source = "ROWS = (x for x in [1])\ndef model(s):\n    return ROWS and s\n"
    texts = (source, f"# A comment.\n{source}", source.replace("[1]", "[2]"))
    assert [reused("file", write("here", text)) for text in texts] == [0, 4, 0]


def test_a_closure_may_hold_a_lock_but_what_hides_data_is_never_reused():
    def closing_over(value):
        return lambda s: value and s

    assert [reused_by(closing_over(threading.Lock())) for _ in range(2)] == [0, 4]
    assert [reused_by(closing_over(x for x in [1])) for _ in range(2)] == [0, 0]


@pytest.mark.filterwarnings("ignore:the results stored")
def test_state_that_the_calls_change_counts_as_it_was_at_first():
    source = (
        "SCRATCH = [0, 2]\nCOUNT = {'calls': 0, 'peak': 2}\n"
        "def model(s):\n    SCRATCH[0] = s\n    COUNT['calls'] += 1\n    return s\n"
    )
    folder = write("here", source)
    assert [reused("function", folder) for _ in range(2)] == [0, 4]
    sys.modules["fp_model"].COUNT["peak"] = 3
    assert reused("function", folder) == 0
    assert reused("function", write("here", source)) == 4
    assert reused("function", write("here", source.replace("[0, 2]", "[0, 3]"))) == 0


@pytest.mark.parametrize("way", ["file", "black box"])
def test_a_named_run_says_which_value_lost_it_its_results(way):
    source = "SETUP = {'rate': 1, 'n': 2}\nSAME = 3\ndef model(s):\n    return SETUP and SAME * s\n"
    with warnings.catch_warnings(action="error"):
        reused(way, write("here", source))
    with pytest.warns(UserWarning, match=r"not used, because SETUP\['rate'\] changed since"):
        reused(way, write("here", source.replace("1", "7")))
    with warnings.catch_warnings(action="error"):
        assert reused(way, write("here", source)) == 4
        assert reused(way, write("here", source.replace("3", "4").replace("*", "+"))) == 0


UNSTEADY = """
import dataclasses, os, random, time
import numpy as np
from os import environ
from scipy.stats import gamma, norm
from fp_helper import doubled

class Tags(frozenset):
    pass

@dataclasses.dataclass
class Setup:
    peak: int = 2

    def off(self, s: int) -> int:
        return s - self.peak

STARTED = time.time()
FROZEN = gamma(2)
WORDS = frozenset("abcdefgh")
TAGS = Tags("abcdefgh")
SHUFFLE = random.shuffle

def model(s):
    texts = len("a_b".split("_")) + len(WORDS) + len(TAGS) + len(environ.get("FP_UNSET", ""))
    return SHUFFLE and norm.cdf(Setup().off(s)) + FROZEN.cdf(s) + doubled(s) + texts
"""
RESUME = """
import fp_model, studies, tuner
box = tuner.maximize(fp_model.model, {"s": (1, 4)}, db="s.db")
print(box.to_dict()["reused"])
for given, db in [(fp_model.model, "direct.db"), ("fp_model.py:model", "named.db")]:
    line = studies.tune("paper", evaluator=given, s=(1, 4), c=1, db=db, jobs=1)
    print(line.to_dict()["reused"])
"""


def test_what_differs_from_process_to_process_does_not_count():
    def counts(process):
        environment = os.environ | {"PYTHONHASHSEED": process, "_": process}
        command = [sys.executable, "-c", RESUME]
        ended = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert ended.stderr == ""
        return ended.stdout.split()

    write(".", UNSTEADY, "import numba\n@numba.njit\ndef doubled(x):\n    return 2 * x\n")
    assert counts("1") == ["0", "0", "0"]
    assert counts("2") == ["4", "4", "4"]


def test_a_text_is_no_environment_variable_unless_the_code_reads_the_environment(monkeypatch):
    def marks():
        return fingerprint(lambda: "FP_MODE"), fingerprint(lambda: os.environ["FP_MODE"])

    text, variable = marks()
    monkeypatch.setenv("FP_MODE", "fast")
    assert marks()[0] == text
    assert marks()[1] != variable


def test_a_module_that_is_yet_to_be_imported_may_name_a_variable(monkeypatch):
    def model():
        import fp_helper

        return fp_helper.MODE

    write("here", "", "import os\nMODE = os.getenv('FP_MODE')")
    unset = fingerprint(model)
    monkeypatch.setenv("FP_MODE", "fast")
    assert fingerprint(model) != unset


def test_the_options_of_a_compiled_function_count():
    import numba

    def half(x):
        return x / 2

    assert fingerprint(numba.njit(half)) != fingerprint(numba.njit(fastmath=True)(half))


def test_the_scope_of_annotations_is_no_part_of_a_class():
    """Python 3.14 gives an annotated class these two, which are made here for any version."""

    def annotated(scope):
        __classdict__ = scope

        def annotate():
            return __classdict__

        return type("Setup", (), {"__annotate_func__": annotate}), annotate

    kind, function = annotated(threading.Lock())
    assert fingerprint(kind) == fingerprint(type("Setup", (), {}))
    assert fingerprint(function) == fingerprint(annotated(None)[1])


@pytest.mark.parametrize("folder", [".local/site-packages", "named-in-a-pth-file"])
def test_a_library_outside_the_environment_is_not_the_users_own(folder):
    folder = Path(folder).resolve()
    (folder / "fp_library-1.0.dist-info").mkdir(parents=True)
    (folder / "fp_library-1.0.dist-info/RECORD").write_text("fp_library/__init__.py,,\n")
    (folder / "fp_library").mkdir()
    (folder / "fp_library/__init__.py").write_text("")
    sys.path.append(str(folder))
    write("here", "import fp_library, fp_helper")
    assert is_library(str(folder / "fp_library/__init__.py"))
    assert list(dict(sources.required_modules("fp_model"))) == ["fp_helper", "fp_model"]


def test_the_users_file_beside_an_installed_library_stays_their_own():
    folder = write("here", "")
    (folder / "other-1.0.dist-info").mkdir()
    (folder / "other-1.0.dist-info/RECORD").write_text("other.py,,\n")
    assert is_library(str(folder / "other.py"))
    assert not is_library(str(folder / "fp_model.py"))


OLD_BOX = """import fp_helper
class Shape:
    @classmethod
    def __class_getitem__(cls, s):
        return s
def model(s):
    import fp_helper as late
    return Shape[s] + fp_helper.bonus() + late.bonus()
"""
KEY_IN_RELEASE_1_1 = "1ba5f8bb6463487ded63f1b63b6f6cf991b4e5ab331bdce2edf81deecf317722"


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the key hashes the bytecode of 3.11")
def test_a_black_box_whose_fingerprint_differs_from_that_of_release_1_1_finds_its_results():
    folder = write("here", OLD_BOX)
    assert reused("black box", folder) == 0
    with contextlib.closing(sqlite3.connect("s.db")) as db, db:
        db.execute("UPDATE runs SET version = '1.1.0'")
        key = bytes.fromhex(KEY_IN_RELEASE_1_1)
        db.execute("UPDATE results SET source = ? WHERE seconds > 0", [key])
    assert reused("black box", folder) == 4


def test_old_keys_are_sought_only_in_a_store_that_an_old_release_wrote_to(monkeypatch):
    def sought_after(version):
        with contextlib.closing(sqlite3.connect("s.db")) as db, db:
            db.execute("UPDATE runs SET version = ?", [version])
        sought.clear()
        reused_by(lambda s: s)
        return bool(sought)

    sought = []
    monkeypatch.setattr(compat, "OldKeys", sought.append)
    monkeypatch.setattr("tuner.storage.store.__version__", "2.0.0")
    studies.tune("paper", **LINE)
    assert [sought_after(version) for version in ("2.0.0", "1.1.0", "2.0.0")] == [False, True, True]
