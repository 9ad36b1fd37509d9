"""The main commands, on the lowest version of each dependency that pyproject.toml allows.

It needs only the standard library. Run it on the oldest Python that the project supports: old
releases have no wheels for newer ones.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PATIENCE = 900  # seconds for one step
# With PYTHONPATH, the checkout or other packages could stand in for the installed ones.
ENVIRONMENT = {key: x for key, x in os.environ.items() if key != "PYTHONPATH"}

SMALL = "--customers 500 --warmup 100 --replications 4"
# In order: `last` is the run before.
COMMANDS = [
    "--help",
    "tune --help",
    "fit --help",
    "init line.toml",
    "evaluate line.toml --s 9 --c 4",
    "tune paper --evaluator analytic",
    "report last --out exact.html",
    "tune paper-erlang2 --evaluator compiled",
    "show last",
    "show last --json",
    "export last --csv tuned.csv --optuna optuna.db",
    "report last --out simulated.html",
    f"tune parallel --evaluator compiled --budget 200 {SMALL}",
    f"tune paper-erlang2 --evaluator simpy --jobs 2 --s 8:10 --c 3:4 {SMALL}",
    "tune paper --strategy optuna --budget 30",
    "sweep paper --vary demand.rate=3,4",
    "export last --csv swept.csv",
    "report last --out swept.html",
    "compare paper --repeats 5 --budget 20",
    "export last --csv compared.csv",
    "report last --out compared.html",
    "list",
    "fit times.csv",
    "fit log.csv --station-column Machine --start-column Start --end-column End",
    "reproduce --out paper",
]
# These lack an argument or an option, and must exit with status 2 instead of a traceback.
INCOMPLETE = ["fit", "sweep paper"]
ON_A_CLUSTER = f"""
from benchmarks.cluster import on_loopback
from benchmarks.support.timing import command

with on_loopback(1) as cluster:
    text = "evaluate paper-erlang2 --evaluator simpy --s 9 --c 4 {SMALL}"
    away, home = command(f"{{text}} --scheduler {{cluster.address}}", 1), command(text, 1)
assert away.json == home.json, "the cluster gave another answer"
"""
SECONDS = [40 + row * 7 % 23 for row in range(30)]


def pins() -> list[str]:
    """`name>=1.2,<2` becomes `name==1.2`, which pip reads as 1.2.0."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    pinned = []
    for requirement in [*project["dependencies"], *project["optional-dependencies"]["dask"]]:
        found = re.fullmatch(r"([\w.\[\]-]+)>=([\w.]+)(?:,[^;]+)?", requirement.replace(" ", ""))
        if not found:
            sys.exit(f"{requirement!r} must start with its lowest version, like name>=1.2")
        pinned.append(f"{found[1]}=={found[2]}")
    return pinned


def write_tables(folder: Path) -> None:
    """The sheet is not UTF-8, so its encoding has to be detected."""
    times = "".join(f"{x},5;{x + 9}\n" for x in SECONDS)
    (folder / "times.csv").write_text(f"Säge;Schweißen\n{times}", encoding="cp1252")
    log = "".join(
        f"Press,2026-03-02 08:{row:02}:00,2026-03-02 08:{row:02}:{x - 10}\n"
        for row, x in enumerate(SECONDS)
    )
    (folder / "log.csv").write_text(f"Machine,Start,End\n{log}", encoding="utf-8")


def write_workbook(path: Path) -> None:
    """A column of durations, in days and formatted as [h]:mm:ss, with an error among them."""
    cells = [f's="1"><v>{x / 86_400}</v>' for x in SECONDS]
    cells.insert(10, 't="e"><v>#SPILL!</v>')
    cells.insert(0, 't="inlineStr"><is><t>Weld</t></is>')
    rows = "".join(f'<row r="{n}"><c r="A{n}" {x}</c></row>' for n, x in enumerate(cells, 1))
    schemas = "http://schemas.openxmlformats.org"
    sheet = f'xmlns="{schemas}/spreadsheetml/2006/main"'
    kinds = f"{schemas}/officeDocument/2006/relationships"

    def link(kind: str, target: str) -> str:
        return (
            f'<Relationships xmlns="{schemas}/package/2006/relationships">'
            f'<Relationship Id="rId1" Type="{kinds}/{kind}" Target="{target}"/></Relationships>'
        )

    parts = {
        "_rels/.rels": link("officeDocument", "xl/workbook.xml"),
        "xl/_rels/workbook.xml.rels": link("worksheet", "worksheets/sheet1.xml"),
        "xl/workbook.xml": f'<workbook {sheet} xmlns:r="{kinds}"><sheets>'
        '<sheet name="Times" sheetId="1" r:id="rId1"/></sheets></workbook>',
        "xl/styles.xml": f"<styleSheet {sheet}><cellXfs>"
        '<xf numFmtId="0"/><xf numFmtId="46"/></cellXfs></styleSheet>',
        "xl/worksheets/sheet1.xml": f"<worksheet {sheet}><sheetData>{rows}</sheetData></worksheet>",
    }
    with zipfile.ZipFile(path, "w") as package:
        for name, content in parts.items():
            package.writestr(name, content)


def step(what: str, words: list[str], folder: Path, status: int = 0) -> str | None:
    """What it printed, or None if it ended with another status."""
    began = time.perf_counter()
    done = subprocess.run(
        words, cwd=folder, env=ENVIRONMENT, capture_output=True, encoding="utf-8", timeout=PATIENCE
    )
    verdict = "works" if done.returncode == status else f"FAILED with status {done.returncode}"
    print(f"{what}: {verdict}; {time.perf_counter() - began:.1f} s", flush=True)
    if done.returncode != status:
        print(done.stdout + done.stderr, file=sys.stderr, flush=True)
        return None
    return done.stdout


def reads_workbook(tuner: str, folder: Path) -> bool:
    """Return whether `tuner fit` finds the right count and mean in an Excel workbook."""
    write_workbook(folder / "times.xlsx")
    printed = step("tuner fit times.xlsx", [tuner, "fit", "times.xlsx", "--json"], folder)
    if printed is None:
        return False
    found = [(x["n"], round(x["mean"], 3)) for x in json.loads(printed)["stations"]]
    expected = [(len(SECONDS), round(sum(SECONDS) / len(SECONDS), 3))]
    if found != expected:
        print(f"FAILED: the count and the mean are {found}, not {expected}", file=sys.stderr)
    return found == expected


def failures(scripts: Path, folder: Path) -> list[str]:
    """Goes on after a failure, so that one run shows every bound that is too low."""
    python, tuner = str(scripts / "python"), str(scripts / "tuner")
    write_tables(folder)
    # A copy, because the checkout on the path would hide the installed packages.
    shutil.copytree(ROOT / "benchmarks", folder / "benchmarks")
    steps = {f"tuner {text}": [tuner, *shlex.split(text)] for text in COMMANDS}
    steps["tuner evaluate on a cluster"] = [python, "-c", ON_A_CLUSTER]
    failed = [what for what, words in steps.items() if step(what, words, folder) is None]
    for text in INCOMPLETE:
        if step(what := f"refusing tuner {text}", [tuner, *text.split()], folder, 2) is None:
            failed.append(what)
    return failed if reads_workbook(tuner, folder) else [*failed, "tuner fit times.xlsx"]


def main(folder: Path) -> None:
    """Install the lowest versions in `folder`, and exit with an error if any command fails."""
    began, lowest, scripts = time.perf_counter(), pins(), folder / "venv" / "bin"
    print(*lowest, flush=True)
    venv.create(scripts.parent, with_pip=True, symlinks=True)
    pip = [str(scripts / "python"), "-m", "pip", "install", "--only-binary", ":all:"]
    if step("pip install", [*pip, f"{ROOT}[dask]", *lowest], folder) is None:
        sys.exit("FAILED: the lowest versions cannot be installed together")
    if failed := failures(scripts, folder):
        sys.exit("\n  ".join(["FAILED on the lowest versions:", *failed]))
    print(f"Everything works on the lowest versions; {time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
