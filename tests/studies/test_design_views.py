"""The text, frames, exports and reports of `capacity`, and of runs that choose a design."""

import pickle

import numpy as np
import optuna
import pytest

import studies
from studies.capacity_records import Capacity
from studies.commands.finished import FinishedCapacity, FinishedTuning
from studies.commands.results import Sized
from studies.records import Guarantee, Unfinished
from studies.views import display
from tuner import InputError
from tuner.views import layout

NAME = "=Saw<b>"
BUFFER = "stations.Mill.buffer"
HOURS = "stations.Mill.hours"
MEAN = f"stations.{NAME}.mean"
SHIFTS = ["Mon-Fri 06-14", "Mon-Fri 06-22"]
SHOP = {
    "time_unit": "h",
    "hours": SHIFTS[0],
    "stations": [{"name": NAME, "mean": "3 min"}, {"name": "Mill", "mean": "2 min", "buffer": 0}],
}
DESIGN = {BUFFER: 4, HOURS: SHIFTS[1], MEAN: "3 min"}


def estimate(mean, half_width=0.0):
    return {"mean": mean, "half_width": half_width}


def station(name, working, blocked=0.0):
    shares = {"working": working, "blocked": blocked, "starved": 1 - working - blocked}
    return {"name": name, "capacity": 5.0, **shares}


def point(wip, share):
    return {"wip": wip, "throughput": estimate(4 * share, 0.01), "share": share, "flow_time": wip}


def sized(**fields):
    """Return the record of a line that makes 4 an hour, which is 672 a week."""
    usual = {
        **{"version": "1", "run": "abc", "kind": "capacity", "name": "shop", "status": "done"},
        **{"strategy": "auto", "seed": 0, "spent": 40, "reused": 0, "exact": False},
        **{"confidence": 0.95, "items": 1000, "replications": 10, "time_unit": "h"},
        **{"currency": "€", "weekly_hours": 40, "demand": 3.0, "cost": 0.0, "places": 4},
        "capacity": estimate(4.0, 0.01),
        "ceiling": 5.0,
        "stations": [station(NAME, 0.8, 0.2), station("Mill", 0.5)],
        "curve": [point(1, 0.5), point(2, 0.8), point(3, 0.96), point(5, 1.0)],
        "conwip": 3,
        "levers": [
            {"kind": "stops", "name": "Mill", "gain": estimate(0.5, 0.6)},
            {"kind": "buffer", "name": "Mill", "gain": estimate(0.25, 0.01)},
        ],
    }
    return Capacity.model_validate(usual | fields)


def designed(**fields):
    """Return the record of the same line as a design, which makes 168 a week more than today's."""
    space = {
        BUFFER: {"low": 0, "high": 4, "step": 1},
        HOURS: {"choices": SHIFTS},
        MEAN: {"low": 2, "high": 4, "step": 1, "form": "{} min"},
    }
    today = DESIGN | {BUFFER: 0, HOURS: SHIFTS[0]}
    counts = {"count": 30, "tried": 12, "invalid": 2, "reasons": ["too slow"], "next_best": []}
    worths = {BUFFER: (estimate(0.5), estimate(0.75)), HOURS: (None, estimate(0.125))}
    usual = {
        "design": DESIGN,
        "goal": "capacity",
        "designs": {"space": space, "sums": {}, "today": today, **counts},
        "guarantee": {"kind": "statistical", "within": 0.01, "confidence": 0.95},
        "tolerance": 0.004,
        "today": {"capacity": estimate(3.0), "cost": 0.0, "places": 0, "gain": estimate(1.0)},
        "changes": [
            {
                "key": key,
                "today": today[key],
                "value": DESIGN[key],
                "alone": a,
                "with_the_others": b,
            }
            for key, (a, b) in worths.items()
        ],
    }
    return sized(**usual | fields)


def words(record):
    return " ".join(display.text(record).split())


def page_words(finished):
    blocks = [block for section in finished.sections() for block in section.blocks]
    return " ".join(layout.as_text(blocks).split())


def finished_capacity(record, tried=None):
    return FinishedCapacity(record, {"command": "tuner capacity", "study": SHOP}, tried or {})


def test_the_capacity_comes_first_in_a_plants_units():
    text = words(sized())
    assert text.startswith("shop: The line can make 672.0 ± 1.7 items a week, or 16.8 in each of")
    assert "80% of its ceiling of 840" in text
    assert "The demand of 504 takes 75% of the capacity" in text
    assert f"The bottleneck is {NAME}, which is busy in 80%" in text
    assert "Limit the work in process to 3 parts (CONWIP). That gives 96%" in text
    assert "one more place before Mill 42.0 ± 1.7 +6.2%" in text
    assert "stops" not in text  # its gain cannot be told from 0
    assert "240.00 ± 0.60 items an hour" in words(sized(time_unit="min", weekly_hours=None))


def test_a_crew_that_is_busier_than_any_station_is_the_bottleneck():
    waiting = station("Mill", 0.5) | {"waiting_for_crew": 0.4, "starved": 0.1}
    record = sized(stations=[waiting], crews=[{"name": "Ops", "people": 1, "utilization": 1.0}])
    assert "The bottleneck is the crew Ops, of 1 person" in words(record)


def test_a_long_line_with_many_products_stays_short():
    stations = [station(f"S{number}", 0.4 + number / 40) for number in range(20)]
    products = [{"name": f"P{number}", "share": 0.02, "lot": 9} for number in range(50)]
    text = display.text(designed(stations=stations, products=products))
    assert len(text.splitlines()) <= 55
    assert "S19 " in text
    assert "S1 " not in text


def test_a_design_stands_beside_todays_line():
    text = words(designed())
    assert text.startswith("shop: The best design can make")
    assert "Today's line makes 504 items a week. This design makes 168 more (+33%)" in text
    assert "Mill buffer 0 4 84.0 126" in text
    assert "Mill hours Mon-Fri 06-14 Mon-Fri 06-22 invalid line 21.0" in text
    assert "tried 12 of 30 designs, and passed over 2 as invalid (too slow)" in text
    assert (
        "more than 1.7 items a week beyond this one, at 95% confidence. This covers all 30" in text
    )


@pytest.mark.parametrize(
    ("goal", "guarantee", "said"),
    [
        ("cost", {"kind": "statistical", "within": 1.0}, "saves more than €8,800 a year"),
        ("places", {"kind": "statistical", "within": 0.0}, "No design has fewer places"),
        ("places", {"kind": "statistical", "within": 2.0}, "saves more than 2 places"),
        ("capacity", {"kind": "local", "within": 0.01, "neighbours": 7}, "Of the 7 designs one"),
        ("capacity", {"kind": "none", "within": None}, "No guarantee"),
    ],
)
def test_a_guarantee_is_in_the_unit_of_the_goal(goal, guarantee, said):
    text = words(designed(goal=goal, guarantee=guarantee | {"confidence": 0.95}))
    assert said in text
    covers_all = guarantee["kind"] == "statistical"
    assert ("covers all" in text) == covers_all
    assert ("design found can make" in text) != covers_all


def test_runs_that_fell_short_say_so():
    target = {"targets": {"capacity": "missed"}, "limits": {"capacity": {"min": 5.0}}}
    text = words(designed(status="infeasible", **target))
    assert "No design found meets the target" in text
    assert "misses the target of 840" in text
    assert "covers all" not in text

    nothing_more = {"stations": [], "curve": [], "levers": [], "today": None, "changes": []}
    stopped = designed(status="capped", stopped="timeout", capped=True, **nothing_more)
    for text in (words(stopped), page_words(finished_capacity(stopped))):
        assert "Today's line was not measured" in text
        assert "Mill buffer 0 4" in text
        assert "stopped before it had measured the stations' time" in text
    assert not finished_capacity(stopped).figures()

    head = {"version": "1", "run": "abc", "kind": "capacity", "name": "shop"}
    text = words(Unfinished(**head, status="interrupted", design={BUFFER: 2}, spent=9))
    assert "so far has Mill buffer = 2. That is after 9 evaluations, with no guarantee" in text


def test_the_report_of_a_capacity_draws_the_chosen_line():
    result = Sized.of(finished_capacity(designed()))
    figures = result.figures()
    assert list(figures) == ["utilization", "throughput_by_wip", "flow_time_by_wip"]
    _, star, _ = figures["throughput_by_wip"].axes[0].get_lines()
    assert star.get_xydata()[0] == pytest.approx([3, 0.96 * 672])
    (diagram,) = next(x for x in result._details.sections() if x.title == "The line").blocks
    first, buffer, _ = diagram.stages
    assert first.marked
    assert buffer.notes == ["4 places"]
    assert NAME not in result._repr_html_()
    assert "=Saw&lt;b&gt;" in result._repr_html_()


def test_exports_have_values_as_a_study_writes_them(tmp_path):
    numbers = {BUFFER: [4, 1], HOURS: [1, 0], MEAN: [3, 2], "replications": [8, 8]}
    numbers |= {"capacity": [4, 5], "cost": [1, 2], "places": [4, 1]}
    numbers |= {"feasible": [1, 1], "chosen": [1, 0]}
    tried = {name: np.array(column, float) for name, column in numbers.items()}
    result = Sized.of(finished_capacity(designed(goal="cost"), tried))
    assert result.to_frame()[list(DESIGN)].to_numpy().tolist() == [
        [1, SHIFTS[0], "2 min"],
        [4, SHIFTS[1], "3 min"],
    ]
    result.export(optuna=tmp_path / "trials.db")
    study = optuna.load_study(study_name=None, storage=f"sqlite:///{tmp_path}/trials.db")
    assert study.best_params == {BUFFER: 4, HOURS: SHIFTS[1], MEAN: 3}

    plain = Sized.of(finished_capacity(sized()))
    plain.export(csv=tmp_path / "stations.csv")
    assert f"\n'{NAME},5.0,0.8," in (tmp_path / "stations.csv").read_text()
    with pytest.raises(InputError, match="no designs"):
        plain.export(optuna=tmp_path / "none.db")


# Tuning with a design, on a line that has exact answers.

RATE = "stations.Mill.rate"
PLANT = {
    "name": "plant",
    "time_unit": "h",
    "currency": "€",
    "demand": {"rate": 4, "join_probability": 0.8},
    "stations": [{"name": "Saw", "rate": 6}, {"name": "Mill", "rate": 4, "machine_cost": 10}],
    "economics": {"unit_profit": 100, "holding_cost": 8, "backlog_cost": 8, "late_penalty": 10},
    "policy": {"qlt": 1, "s": {"low": 0, "high": 12}, "c": {"low": 0, "high": 6}},
    "current": {"s": 10, "c": 5},
}
CHOICES = {RATE: {"choices": [4, 7]}, "stations.Mill.machine_cost": {"choices": [25]}}


@pytest.fixture(scope="module")
def tuned():
    return studies.tune(PLANT, design=CHOICES, jobs=1)


def yearly(rate):
    return f"€{float(f'{rate * 8760:.3g}'):,.0f}"


def test_a_tuned_design_leads_with_its_gain_over_todays_line(tuned):
    today = studies.evaluate(PLANT, s=10, c=5).metrics["profit"]
    retuned = studies.tune(PLANT, jobs=1).value
    page = page_words(tuned._details)
    for text in (words(tuned.record).removeprefix("plant: "), page):
        assert text.startswith("Change the line to Mill rate = 7 (today 4)")
        assert f"gains {yearly(tuned.value - today)} a year over today's line and policy" in text
        assert f"gains {yearly(tuned.value - retuned)} a year over today's line with its" in text
        assert "This covers both designs" in text
    assert "equipment -€219,000 -€131,000" in page  # 25 an hour, which is 15 more than today
    assert "--set stations.Mill.rate=7" in page
    assert tuned.history.query("chosen")[RATE].tolist() == [7]
    assert tuned._details.trials(tuned.history).parameters[RATE].span == {"choices": [4, 7]}


def test_todays_policy_is_not_kept_just_because_it_is_the_answer_on_another_line(tuned):
    record = pickle.loads(pickle.dumps(tuned.record))
    record.baselines["current"].policy = record.policy
    assert "Keep today's" not in page_words(FinishedTuning(record, tuned._details.inputs, {}))


def test_a_tuned_design_claims_no_more_than_is_known(tuned):
    local = Guarantee(kind="local", within=0.5, confidence=0.95, neighbours=3)
    text = words(tuned.record.model_copy(update={"guarantee": local}))
    assert "Of the 3 designs one move away, none earns more than €0.50" in text
    assert "This covers" not in text

    text = words(tuned.record.model_copy(update={"baselines": {}, "changes": []}))
    assert "Today's line was not measured" in text
    assert "current policy" not in text

    worse = studies.tune(PLANT, design={RATE: {"choices": [2, 3]}}, jobs=1)
    assert words(worse.record).startswith("plant: No change to the line is shown to pay.")


def test_a_gain_from_free_machines_is_flagged(tuned):
    change = tuned.record.changes[0].model_copy(update={"key": "stations.Mill.machines"})
    record = tuned.record.model_copy(update={"changes": [change]})
    assert "before paying" not in words(record)
    record.terms = record.terms | {"equipment": 0.0}
    assert "gives no machine_cost, so the gains are before paying" in words(record)


def test_a_line_with_products_leads_with_its_design():
    study = {key: table for key, table in PLANT.items() if key != "demand"}
    study["products"] = [{"name": "Hinge", **PLANT["demand"]}]
    study["policy"] = PLANT["policy"] | {"lot": 1}
    result = studies.tune(study, design=CHOICES, jobs=1)
    page = page_words(result._details)
    assert page.startswith("Change the line to Mill rate = 7")
    assert "equipment -€219,000 -€131,000" in page
    assert result.to_frame()[RATE].tolist() == [7]
    assert set(result.history[RATE]) <= {4, 7}


def test_each_row_of_a_sweep_shows_its_design():
    swept = studies.sweep(PLANT, {"demand.rate": [3, 4]}, design={RATE: (6, 7)}, jobs=1)
    assert "The design of each row demand.rate Mill rate 3 7 4 7" in words(swept.record)
    assert swept.to_frame()[RATE].tolist() == [7, 7]


def test_a_comparison_of_designs_speaks_of_capacity():
    line = {"stations": [{"rate": 3}, {"rate": 1}], "design": {"stations.2.rate": "1:2"}}
    compared = studies.compare(line, ["random"], repeats=1, budget=4, jobs=1)
    assert "with capacity 2," in words(compared.record)
    assert compared.figures()["regret"].axes[0].get_ylabel() == "regret (capacity)"
