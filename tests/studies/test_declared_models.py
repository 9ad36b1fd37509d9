"""A plugin's parameters, extra variables and extra outputs, through every command."""

import pickle
import re
import shutil
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path

import optuna
import pandas as pd
import pytest
from lines import line, study
from pytest import approx

import studies
from evaluators import Analytic, Compiled, LineError, SimPy, simpy_model
from evaluators.model.station import Station
from evaluators.testing import check_evaluator
from evaluators.theory.choice import model_of
from studies.common.toml_values import toml
from tuner import InputError

OVEN = "oven_model.py:Oven"
CLEANING, POWER = 0.5, 6


@pytest.fixture
def oven():
    """A study whose plugin is an exponential line in disguise, so that its truth is known."""
    shutil.copy(Path(__file__).with_name("oven_model.py"), ".")
    station = {"name": "Oven", "rate": 5, "n": 40, "params": {"cleaning": CLEANING}}
    data = study([station], params={"power": POWER}, current={"s": 9, "c": 0, "speed": 1})
    data["policy"] |= {"s": {"low": 0, "high": 12}, "c": {"low": 0, "high": 9}}
    Path("oven.toml").write_text("".join(f"{key} = {toml(x)}\n" for key, x in data.items()))
    return data


def true_profit(s, c, speed, qlt=1, power=POWER):
    exact = Analytic(line([5 * speed / (1 + CLEANING)])).evaluate([(s, c, qlt)])
    return exact["profit"].item() - power * speed**2 * exact["throughput"].item()


@pytest.mark.usefixtures("few_samples", "rough_layout")
def test_a_plugin_with_a_feature_and_a_variable_is_tuned_exported_and_reported(run, oven):
    ended = run(f"tune oven.toml --evaluator {OVEN} --customers 150 --budget 300 --json --jobs 1")
    output = ended.json
    truths = [true_profit(*policy) for policy in product(range(13), range(10), (1, 2, 3))]
    assert output["policy"]["speed"] == 2
    assert true_profit(**output["policy"]) > max(truths) - 3
    profit = output["metrics"]["profit"]
    assert profit["mean"] == approx(true_profit(**output["policy"]), abs=2 * profit["half_width"])
    assert sum(output["terms"].values()) == approx(profit["mean"])
    assert output["metrics"]["cleanings"] == approx(output["metrics"]["throughput"])
    assert output["space"]["speed"] == {"low": 1, "high": 3, "step": 1}
    assert output["baselines"]["current"]["policy"] == {"s": 9, "c": 0, "qlt": 1, "speed": 1}
    assert output["guarantee"]["kind"] == "none"
    # The station's own time would give 5, whatever the speed.
    assert output["bottleneck"]["capacity"] == approx(5 * 2 / (1 + CLEANING), rel=0.03)
    assert output["bottleneck"]["source"] == "evaluator"
    error = output["data_error"]
    assert [source["name"] for source in error["sources"]] == ["Oven"]
    assert error["profit"]["low"] < true_profit(**output["policy"]) < error["profit"]["high"]
    assert error["within"] > 0

    assert "Set speed to 2." in " ".join(run("show").out.split())
    assert run("export --csv run.csv --optuna run.db --figures run.pdf").status == 0
    table = pd.read_csv("run.csv")
    assert set(table["speed"]) == {1, 2, 3}
    assert table["extra_cost"].tolist() == approx(POWER * table["speed"] ** 2 * table["throughput"])
    best = optuna.load_study(study_name=None, storage="sqlite:///run.db").best_params
    assert best == {name: output["policy"][name] for name in ("s", "c", "speed")}
    Path("oven_model.py").unlink()  # a stored run needs no code
    assert run("report").status == 0
    page = " ".join(re.sub("<[^>]+>", "", Path("report.html").read_text()).split())
    for words in ("speed from 1 to 2", "cleaning 0.5", "Parameter power", "cost of power"):
        assert words in page
    assert "profit_by_speed" in studies.show().figures()


@pytest.mark.usefixtures("rough_layout")
def test_a_sweep_reaches_its_parameters(run, oven):
    text = f"sweep oven.toml --evaluator {OVEN} --s 4 --c 3 --customers 400 --budget 30 --jobs 2"
    rows = run(text, "--vary", "params.power=0.1,6,40", "--json").json["rows"]
    for row in rows:
        power = row["values"]["params.power"]
        best = max((1, 2, 3), key=lambda speed: true_profit(4, 3, speed, power=power))
        assert row["policy"]["speed"] == best
    assert len({row["policy"]["speed"] for row in rows}) == 3
    assert run("export --csv rows.csv").status == run("report").status == 0
    assert pd.read_csv("rows.csv")["speed"].tolist() == [3, 2, 1]
    assert "speed" in studies.show().figures()


def test_an_extra_variable_is_evaluated_fixed_or_given_another_range(run, oven):
    text = f"oven.toml --evaluator {OVEN} --customers 2000 --jobs 1 --json"
    assert run(f"evaluate {text}").json["policy"] == {"s": 9, "c": 0, "qlt": 1, "speed": 1}
    output = run(f"evaluate {text} --s 4 --c 3 --set policy.speed=3").json
    profit = output["metrics"]["profit"]
    assert profit["mean"] == approx(true_profit(4, 3, 3), abs=2 * profit["half_width"])
    more = "--s 4 --c 3 --budget 4 --no-data-error --set policy.speed=2:5 --start speed=4"
    assert run(f"tune {text} {more}").json["space"]["speed"] == {"low": 2, "high": 5, "step": 1}


def shaped(s, c, speed, mix, params):
    return {
        "profit": -((s - params["peak"]) ** 2) - c + speed - (mix - 0.3) ** 2,
        "heat": 2 * speed,
    }


shaped.extra_variables = {"speed": (1, 9), "mix": (0.0, 1.0, 0.1)}
shaped.extra_outputs = ["heat"]


def test_a_function_declares_variables_and_an_output_can_be_a_target():
    data = study(params={"peak": 3}, targets={"heat": {"max": 9}})
    result = studies.tune(studies.load(data), evaluator=shaped, s=(0, 5), c=(0, 1), jobs=1)
    assert result.policy == {"s": 3, "c": 0, "qlt": 1, "speed": 4, "mix": approx(0.3)}
    output = result.to_dict()
    assert (output["guarantee"]["kind"], output["targets"]) == ("exact", {"heat": "met"})
    assert output["without_targets"]["policy"]["speed"] == 9
    assert output["bottleneck"]["source"] == "stations"
    assert {"profit_by_speed", "profit_by_mix"} <= result.figures().keys()
    check_evaluator(shaped, studies.load(data).line)
    options = {"evaluator": shaped, "s": (0, 5), "c": 0, "repeats": 2, "budget": 30, "jobs": 1}
    assert "speed" in studies.compare(data, ["local"], **options).to_frame()


def test_a_standard_plugins_output_can_be_a_target():
    def model(s):
        return {"profit": s, "heat": 2 * s}

    model.extra_outputs = ["heat"]
    data = study(targets={"heat": {"max": 9}})
    assert studies.tune(data, evaluator=model, c=0, jobs=1).policy["s"] == 4


def test_a_noisy_function_with_params_is_given_a_run_length():
    def model(rng, customers, params):
        return {"profit": customers + 0 * rng.normal(), "fill_rate": params["fill_rate"]}

    def length(fill_rate):
        data = study(params={"fill_rate": fill_rate})
        return studies.evaluate(data, evaluator=model, s=1, c=1, jobs=1).metrics["profit"]

    assert length(0.5) < length(0.9999)  # which needs more customers to see its stockouts


def test_a_function_with_a_built_in_name_is_still_a_plugin():
    def analytic(s, params):
        return -abs(s - params["peak"])

    result = studies.tune(study(params={"peak": 2}), evaluator=analytic, s=(0, 4), c=0, jobs=1)
    drawn = result.figures()["profit_by_stock"].axes[0].lines[0].get_ydata()
    assert drawn.tolist() == [-2, -1, 0, -1, -2]


def test_the_capacity_of_a_function_that_starts_with_a_full_stock():
    def model(line, s, rng, customers):
        made = line.capacity / 2 * customers / line.rate + 1e-9 * rng.normal()
        return {"profit": 0, "throughput": (s + made) * line.rate / customers}

    model.standard = False
    output = studies.evaluate(study([6]), evaluator=model, s=1, c=0, customers=9, jobs=1).to_dict()
    assert output["bottleneck"]["capacity"] == approx(3, rel=0.025)


def test_a_parameter_that_the_study_lacks_is_mentioned():
    with pytest.warns(UserWarning, match="params.wgae was added.* only wage"):
        studies.load(study(params={"wage": 6}), set={"params.wgae": 7})


def test_totals_that_are_not_declared_are_refused():
    factory = type("Own", (simpy_model.Factory,), {"further_totals": lambda _: [1.0]})
    with pytest.raises(ValueError, match="each name in extra_outputs"):
        type("Own", (SimPy,), {"factory_class": factory})(line(), customers=5)(1, 1)


def by_argument(s, params):
    return -abs(s - params.pop("rate")) - params["mean"]


def by_line(line, s):
    return -abs(s - line.params["rate"]) - line.params["mean"]


@pytest.mark.parametrize("evaluator", [by_argument, by_line])
def test_params_reach_a_function_and_the_stores_key(evaluator):
    def tuned(**settings):
        options = {"s": (1, 6), "c": 0, "db": "s.db", "jobs": 1, "set": settings}
        return studies.tune(study(params={"rate": 2, "mean": 1}), evaluator=evaluator, **options)

    first, other, again = tuned(), tuned(**{"params.rate": 5}), tuned()
    assert [result.policy["s"] for result in (first, other, again)] == [2, 5, 2]
    assert other.metrics["profit"] == -1  # unlike in a time, a rate does not replace a mean
    assert [result.to_dict()["reused"] for result in (first, other, again)] == [0, 0, 6]
    assert first.run == again.run != other.run


def test_a_function_keeps_its_default_where_the_study_has_no_params():
    def model(s, params=7):
        return params

    assert studies.evaluate("paper", s=1, c=1, evaluator=model).metrics["profit"] == 7


def test_params_cannot_be_changed_and_survive_pickling():
    own = studies.load(study(params={"a": [1, {"b": 2}]})).line
    assert pickle.loads(pickle.dumps(own)).params == own.params == {"a": [1, {"b": 2}]}
    assert hash(pickle.loads(pickle.dumps(own))) == hash(own)
    for change in (own.params.clear, own.params["a"].pop, own.params["a"][1].popitem):
        with pytest.raises(TypeError, match="cannot be changed"):
            change()


@pytest.mark.parametrize("key", ["params", "stations.2.params"])
@pytest.mark.parametrize("name", ["auto", "analytic", "compiled", "simpy"])
def test_built_in_evaluators_refuse_params(run, name, key):
    for command in ("tune paper", "evaluate paper --s 1 --c 1"):
        ended = run(f"{command} --evaluator {name} --set {key}.x=1")
        assert (ended.status, f"{key}: these are for a plugin" in ended.err) == (2, True)


def test_a_copy_of_the_simpy_model_takes_params_and_loses_the_bounds(run):
    shutil.copy(simpy_model.__file__, "my_model.py")
    text = (
        "evaluate paper --s 9 --c 4 --customers 200 --jobs 1 --json --evaluator my_model.py:SimPy"
    )
    assert run(text, "--set", "params.x=1").json["metrics"] == run(text).json["metrics"]
    own = studies.load("paper", set={"params.x": 1}).line
    assert not model_of(own, type("Silent", (SimPy,), {})).bounds
    assert model_of(own, type("Vouching", (SimPy,), {"bounded": True})).bounds


class SlowStation(simpy_model.Station):
    def work_time(self, part):
        return 2 * super().work_time(part)


class Slow(SimPy):
    station_class = SlowStation


def test_a_subclass_with_its_own_stations_has_its_capacity_measured_and_no_bounds():
    options = {"s": 3, "c": 1, "customers": 50, "jobs": 1}
    limit = studies.evaluate(study([6]), evaluator=Slow, **options).to_dict()["bottleneck"]
    assert (limit["capacity"], limit["overloaded"]) == (approx(3, rel=0.03), True)
    assert not model_of(line([6]), Slow).bounds


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"policy.sped": 2}, "policy.sped: unknown key 'sped'; did you mean 'speed'"),
        ({"policy.speed": 2.5}, "policy.speed: it takes whole numbers"),
        ({"policy.speed": "5:2"}, "policy.speed: the range is reversed"),
        ({"targets.hot.max": 2}, "targets.hot: unknown metric"),
        ({"current": {"s": 1, "c": 0, "mix": 0.5}}, "current.speed: it is tuned"),
        ({"params.peak": float("nan")}, "params.peak: a number must be finite"),
        ({"params.peak": object()}, "params.peak: it holds numbers"),
        ({"params": 3}, "params: must be a table"),
    ],
)
def test_a_bad_key_is_named(settings, cause):
    with pytest.raises(InputError, match=cause):
        studies.tune(study(params={"peak": 3}), evaluator=shaped, set=settings)


@pytest.mark.parametrize(
    ("attributes", "cause"),
    [
        ({"extra_variables": {"lot": (1, 2)}}, "has no argument lot"),
        ({"extra_variables": {"s": (1, 2)}}, "the name s has another meaning"),
        ({"extra_variables": {"lot": 3}}, r"lot must be \(low, high\)"),
        ({"extra_variables": ["lot"]}, "is a dict like"),
        ({"extra_outputs": ["wip"]}, "the name wip has another meaning"),
        ({}, "params: the evaluator would ignore them"),
    ],
)
def test_a_bad_declaration_is_named(attributes, cause):
    def model(s):
        return 0

    vars(model).update(attributes)
    with pytest.raises((InputError, LineError), match=cause):
        studies.tune(study(params={"x": 1}), evaluator=model)


@dataclass(frozen=True, repr=False)
class Later(Station):
    setup: float = 0.0


@pytest.mark.usefixtures("few_samples")
def test_a_feature_that_only_the_built_in_simpy_models_falls_back_on_it(monkeypatch):
    monkeypatch.setattr("studies.definition.line.Station", partial(Later, setup=1.0))
    monkeypatch.setattr(SimPy, "features", (*SimPy.features, "setup"))
    monkeypatch.setattr("studies.survey.nearby.BATCH_SECONDS", 1e-3)
    monkeypatch.setattr("studies.survey.nearby.FEWEST_CUSTOMERS", 20)
    loaded = studies.load(study([{"rate": 6, "n": 50}]))
    with pytest.raises(LineError, match="setup"):
        Compiled(loaded.line)
    options = {"s": (4, 5), "c": 2, "customers": 30, "warmup": 20, "budget": 8, "jobs": 1}
    result = studies.tune(loaded, **options)
    output = result.to_dict()
    assert (output["evaluator"], output["bottleneck"]["source"]) == ("simpy", "evaluator")
    assert output["bottleneck"]["capacity"] == approx(6, rel=0.03)
    assert output["data_error"]["sources"][0]["n"] == 50
    assert "profit_map" in result.figures()
