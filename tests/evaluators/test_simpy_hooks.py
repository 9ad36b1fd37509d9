"""A user adds to the SimPy model by replacing one of its classes, in a subclass or in a copy."""

import ast
import runpy
import textwrap
from pathlib import Path

import pytest
from lines import fixed, line
from pytest import approx

import evaluators
from evaluators import Plan, SimPy, simpy_model
from evaluators.simulation.streams import Streams

SOURCE = Path(simpy_model.__file__).read_text()
# One part an hour at most, and a demand that never lets the machine rest.
SOLD_OUT = line([fixed(1)], fixed(0.01), q=1)


def throughput(kind):
    evaluator = kind(SOLD_OUT, customers=22_000, warmup=500)
    return evaluator.evaluate([(3, 0)], range(1))["throughput"].item()


def test_it_imports_only_public_names():
    imports = [node for node in ast.walk(ast.parse(SOURCE)) if isinstance(node, ast.ImportFrom)]
    (ours,) = [node for node in imports if node.module.startswith("evaluators")]
    assert ours.module == "evaluators"
    assert {alias.name for alias in ours.names} <= set(evaluators.__all__)


@pytest.mark.parametrize(
    "start", [SOURCE, "from evaluators.simpy_model import SimPy, Station"], ids=["copy", "subclass"]
)
def test_the_example_in_its_docstring_cools_each_machine(start):
    example = simpy_model.__doc__.partition("last part:\n")[2]
    Path("mine.py").write_text(start + textwrap.dedent(example))
    assert throughput(SimPy) == approx(1)
    assert throughput(runpy.run_path("mine.py")["Cooling"]) == approx(1 / 1.1)


def test_a_station_can_change_the_work_of_a_part():
    class SlowStation(simpy_model.Station):
        def work_time(self, part):
            return 2 * super().work_time(part)

    class Slow(SimPy):
        station_class = SlowStation

    assert throughput(Slow) == approx(1 / 2)


def test_further_totals_end_the_tally():
    class CountingStock(simpy_model.Stock):
        delivered = 0

        def deliver(self):
            self.delivered += 1
            super().deliver()

    class CountingFactory(simpy_model.Factory):
        def further_totals(self):
            return [self.stock.delivered]

    class Counting(SimPy):
        extra_outputs = ("parts",)
        factory_class = CountingFactory
        stock_class = CountingStock

    own = line([6, 5], 4)
    chunks = list(Streams(own, 1e6, 0, 0).chunks(0, 40))
    plans = [Plan(s=40, c=0, q=0, qlt=0, warmup=0)]
    (usual,) = SimPy(own).simulate(plans, chunks).tolist()
    assert Counting(own).simulate(plans, chunks).tolist() == [[*usual, 40]]
