"""The speed of the evaluators and of whole commands, beside plain SimPy in the same run."""

import importlib.util
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

import studies
from benchmarks.plants import PLANTS
from benchmarks.support import buffered_line, plain_simpy
from benchmarks.support.timing import command, in_turn, program, report, speed_up
from evaluators import Analytic, Compiled, Evaluator, Line, SimPy
from evaluators.model.distributions import Exponential
from evaluators.model.station import Breakdowns

GRID = np.indices((50, 33)).reshape(2, -1).T[1:]  # the paper's 1,649 policies
PLAIN = 5_000  # customers in a run of the baseline
BUFFERED_CUSTOMERS = 400_000
# Stocks that often run out, so that the policies share their draws and no nominal path.
BUFFERED_POLICIES = [(s, c, 2) for s in (2, 3, 4, 5) for c in (8, 12)]
CIMBA_CUSTOMERS = 100_000
MOST_SALES_APART = 0.01  # relative; some five standard errors of such runs


def run(kind: type[Evaluator], line: Line, policies: int, customers: int) -> Callable[[], object]:
    """Return a call to be timed, which evaluates so many policies of `GRID` on one replication."""
    evaluator, some = kind(line, customers=customers, warmup=0), GRID[:: len(GRID) // policies]
    return partial(evaluator.evaluate, some[:policies], range(1))


def evaluators() -> None:
    """Print the speed of each evaluator, and how that of `compiled` depends on the line."""
    paper, erlang, parallel = (
        studies.load(name).line for name in ("paper", "paper-erlang2", "parallel")
    )
    plain, compiled, analytic = in_turn(
        partial(plain_simpy.profit, PLAIN),
        run(Compiled, erlang, len(GRID), 50_000),
        lambda: Analytic(paper).evaluate(GRID),
        repeats=9,
    )
    plain, each = plain / PLAIN, compiled / len(GRID) / 50_000
    detail = f"{each * 1e9:.2f} ns against {plain * 1e6:.0f} µs"
    report("compiled, times as fast as plain SimPy", plain / each, detail, least=10_000)
    detail = f"{analytic * 1e3:.1f} ms"
    report("analytic grid, in plain SimPy customers", analytic / plain, detail, most=300)

    failing = Breakdowns(10, Exponential(1))
    broken = replace(
        erlang, stations=tuple(replace(at, breakdowns=failing) for at in erlang.stations)
    )
    usual, longer, wider, repaired = in_turn(
        run(Compiled, erlang, 64, 200_000),
        run(Compiled, erlang, 64, 2_000_000),
        run(Compiled, replace(erlang, stations=erlang.stations * 10), 64, 200_000),
        run(Compiled, broken, 64, 200_000),
        repeats=9,
    )
    report("ten times the customers, in time", longer / usual, f"{longer:.2f} s", most=11)
    report("ten times the stations, in time", wider / usual, f"{wider:.2f} s", most=11)
    report("breakdowns at every station, in time", repaired / usual, f"{repaired:.2f} s", most=2)
    one = [run(kind, parallel, 2, n) for kind, n in ((SimPy, 5_000), (Compiled, 500_000))]
    slow, quick = in_turn(*one)
    detail = f"{quick * 1e3:.0f} ns for each customer and policy"
    report("parallel machines, times as fast as simpy", 100 * slow / quick, detail, least=100)


def features() -> None:
    """Print how much faster `compiled` is than `simpy` on two lines with a plant's features."""
    for name in ("housings", "web-shop"):
        line, policy = studies.load(PLANTS[name]).line, [(120, 60, 2)]
        slow, quick = in_turn(
            *(
                partial(kind(line, customers=n, warmup=1).evaluate, policy, range(1))
                for kind, n in ((SimPy, 10_000), (Compiled, 1_000_000))
            ),
            repeats=2,
        )
        detail = f"{quick * 1e3:.0f} ns for each customer of one policy"
        report(f"{name}, times as fast as simpy", 100 * slow / quick, detail, least=100)


def buffers() -> None:
    """Time five single machines with buffers and breakdowns against a plain recursion and Cimba.

    Times are CPU time for each part made, and include the draws. Cimba is measured only if it is
    installed: `pip install cimba==0.9.6`.
    """
    line = studies.load(buffered_line.study()).line
    evaluator = Compiled(line, customers=BUFFERED_CUSTOMERS, warmup=0)
    ours = partial(evaluator.evaluate, BUFFERED_POLICIES, range(1))
    sales = ours()["throughput"][:, 0] / line.rate  # for each customer
    parts = BUFFERED_CUSTOMERS * sales.sum()

    times = np.empty((BUFFERED_CUSTOMERS, len(line.stations)))
    each, draws, recursion = in_turn(
        ours,
        partial(buffered_line.draw, np.random.default_rng(0), times),
        partial(buffered_line.throughput, times),
        repeats=9,
        clock=time.process_time,
    )
    each, draws, recursion = each / parts, draws / len(times), recursion / len(times)
    detail = f"{each * 1e9:.0f} ns against {recursion * 1e9:.0f} and {draws * 1e9:.0f} to draw"
    report(
        "each of eight policies, in plain recursions", each / (recursion + draws), detail, most=2
    )
    _against_cimba(ours, parts, sales[-1])


def _against_cimba(ours: Callable[[], object], parts: float, sales: float) -> None:
    """Compare a call that makes so many parts, and its last policy's sales, with Cimba."""
    if not importlib.util.find_spec("cimba"):
        print("Cimba is not installed, so it was NOT MEASURED: pip install cimba==0.9.6")
        return
    from benchmarks.support import cimba_buffers, cimba_crew

    s, c, _ = BUFFERED_POLICIES[-1]
    styles = {"processes": cimba_buffers.with_processes, "events": cimba_buffers.with_events}
    for style, build in styles.items():
        shop = build(s, c, CIMBA_CUSTOMERS)
        their_sales = cimba_crew.run(shop, 8).throughput.mean()  # also compiles
        slow, each = in_turn(partial(cimba_crew.run, shop, 2), ours, clock=time.process_time)
        slow, each = slow / (2 * CIMBA_CUSTOMERS * their_sales), each / parts
        detail = f"{each * 1e9:.0f} ns against {slow * 1e9:,.0f}"
        report(
            f"each of eight policies, times as fast as Cimba with {style}",
            slow / each,
            detail,
            least=40,
        )
        apart = abs(their_sales / sales - 1)
        detail = f"{sales:.4f} against {their_sales:.4f} for each customer"
        report("  sales, relative difference", apart, detail, most=MOST_SALES_APART)


def commands() -> None:
    """Print the time and the memory of whole `tuner` commands."""
    imports = program([sys.executable, "-c", "import optuna, pandas"], 5).seconds
    paper, lead_time = command("tune paper", 5), command("tune paper --qlt 0:10", 5)
    detail = f"{paper.seconds:.2f} s"
    report("tune paper, against the imports", paper.seconds / imports, detail, most=2)
    detail = f"{lead_time.seconds:.2f} s"
    report(
        "tune paper, with QLT against without", lead_time.seconds / paper.seconds, detail, most=2
    )

    plain = plain_simpy.seconds_per_customer()
    erlang, both = command("tune paper-erlang2", 5), command("tune paper-erlang2 --qlt 0:10")
    detail = f"{erlang.seconds:.2f} s, at {plain * 1e6:.0f} µs a customer"
    report("tune paper-erlang2, in customers", erlang.seconds / plain, detail, most=60_000)
    detail = f"{both.seconds:.2f} s"
    report("the same, with QLT against without", both.seconds / erlang.seconds, detail, most=6)
    all_of_it = command("reproduce", 2).seconds
    report("reproduce, against that", all_of_it / erlang.seconds, f"{all_of_it:.1f} s", most=10)

    cheap = command("tune low-cost --evaluator compiled --tolerance 0.01", 1)
    output = cheap.json
    loss = 479.810485 - Analytic(studies.load("low-cost").line)(**output["policy"])
    detail = f"{cheap.seconds:.1f} s, {output['status']}"
    report("low-cost line simulated, in customers", cheap.seconds / plain, detail, most=60_000)
    report(
        "its true loss", loss, str(output["policy"]), most=min(0.01, output["guarantee"]["within"])
    )
    peak = max(timed.megabytes for timed in (paper, lead_time, erlang, both, cheap))
    report("peak memory in MB", peak, "of the runs of tune above", most=500)

    evaluate = "evaluate paper-erlang2 --s 9 --c 4 --replications 2 --jobs 1 --customers"
    short, long = (command(f"{evaluate} {n}", 1).megabytes for n in (10**6, 10**7))
    report("ten times the customers, in memory", long / short, f"{long:.0f} MB", most=1.01)


def workers() -> None:
    """Print the speed-up of three commands from `--jobs 2` over `--jobs 1`."""
    for name, text in {
        "compiled": "evaluate paper-erlang2 --s 9 --c 4 --customers 1000000 --replications 320",
        "simpy": "evaluate paper-erlang2 --evaluator simpy --s 9 --c 4 --replications 48",
        "compare": "compare paper paper-qlt --repeats 20",
    }.items():
        one, two = (partial(command, f"{text} --jobs {n}", 1) for n in (1, 2))
        report(f"two workers against one, {name}", *speed_up(one, two), least=1.7)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (evaluators, features, buffers, commands, workers)}
    names = sys.argv[1:] or list(parts)
    if "buffers" in names and importlib.util.find_spec("cimba"):
        importlib.import_module("cimba.compiler.classes")  # it must extend Numba before any use
    for name in names:
        parts[name]()
