"""Studies with `[[products]]`: their keys, their defaults, their sheets and their settings."""

import copy
import json
import tomllib
from pathlib import Path

import openpyxl
import pytest
from pytest import approx

import studies
from evaluators.model.changeovers import Changeover
from evaluators.model.distributions import (
    Deterministic,
    Empirical,
    Exponential,
    Gamma,
    Lognormal,
    Uniform,
)
from evaluators.theory.choice import model_of
from studies.commands.vary import values_by_key
from studies.definition import policy
from studies.definition.line import part_at
from studies.definition.options import Options
from studies.problem.setup import Setup
from tuner import InputError

pytestmark = pytest.mark.filterwarnings("error::studies.DataWarning")

SHOP = tomllib.loads("""
time_unit = "h"
currency = "€"
demand = { mean = 4, join_probability = 0.7 }
economics = { unit_profit = 10, holding_cost = 0.01, backlog_cost = 0.05, late_penalty = 4 }
policy = { qlt = 8 }
stations = [
  { name = "Press", distribution = "lognormal", mean = 0.2, cv = 0.3 },
  { name = "Wash", mean = 0.1 },
]
products = [{ name = "A" }, { name = "B" }, { name = "C" }]
""")


def shop(a=None, press=None, **tables):
    """The shop, with keys added to the product A and to the press, and any tables replaced."""
    data = copy.deepcopy(SHOP | tables)
    if a:
        data["products"][0] |= a
    if press:
        data["stations"][0] |= press
    return data


def first(data, **settings):
    return studies.load(data, set=settings).line.products[0]


def policy_of(study, read):
    model = model_of(study.line)
    return dict(zip(model.names, read(study, model), strict=True))


def assert_portable(study):
    """The stored tables give the same line, once no data file is left."""
    for file in Path().iterdir():
        file.unlink()
    again = studies.load(json.loads(json.dumps(study.portable)))
    assert again.line.simulation_key == study.line.simulation_key
    assert again.measured_inputs == study.measured_inputs


GAMMA = {"distribution": "gamma", "mean": 4, "cv": 0.5}
UNIFORM = {"distribution": "uniform", "low": 1, "high": 3}


@pytest.mark.parametrize(
    ("default", "own", "expected"),
    [
        (GAMMA, {}, Gamma(4, 0.5)),
        (GAMMA, {"rate": 2}, Gamma(0.5, 0.5)),
        (GAMMA, {"sd": 1}, Gamma(4, 0.25)),
        (GAMMA, {"distribution": "exponential"}, Exponential(4)),
        (GAMMA, UNIFORM, Uniform(1, 3)),
        ({"distribution": "lognormal", "cv": 2}, {"rate": "12/d"}, Lognormal(2, 2)),
        (UNIFORM, {"high": 5}, Uniform(1, 5)),
        (UNIFORM, {"rate": 2}, Exponential(0.5)),
        ({"samples": [1, 2], "unit": "min"}, {"rate": 2}, Exponential(0.5)),
        ({"mean": 5, "unit": "min"}, {"mean": 30}, Exponential(0.5)),
        (UNIFORM, {"high": 120, "unit": "min"}, Uniform(1, 2)),
    ],
)
def test_a_products_key_replaces_the_default_that_it_stands_for(default, own, expected):
    data = shop(demand=default | {"join_probability": 1}, products=[{"name": "A"} | own])
    demand = first(data).demand
    assert type(demand) is type(expected)
    assert (demand.mean, demand.cv) == approx((expected.mean, expected.cv))


def test_a_product_has_its_own_customers_and_money():
    own = {"patience": "2 d", "size": 3, "unit_value": 876, "holding_cost": "25%/year"}
    a, b, _ = studies.load(shop(own)).line.products
    assert (a.patience, a.size.values, b.patience, b.size) == (Deterministic(48), (3,), 0.7, None)
    assert (a.economics.holding_cost, b.economics.holding_cost) == approx((0.025, 0.01))
    assert a.economics.backlog_cost == 0.05


def test_the_defaults_may_be_left_out():
    data = shop(products=[{"name": name} | SHOP["demand"] | SHOP["economics"] for name in "ABC"])
    del data["demand"], data["economics"]
    assert studies.load(data).line == studies.load(SHOP).line


def test_a_plain_time_keeps_the_stations_shape_and_a_table_does_not():
    line = studies.load(shop({"times": {"press": "30 min", "Wash": UNIFORM}})).line
    own, usual, _ = ([step.time for step in alone.stations] for alone in line.alone)
    assert own == [Lognormal(0.5, 0.3), Uniform(1, 3)]
    assert usual == [Lognormal(0.2, 0.3), Exponential(0.1)]


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        ({}, Exponential(3)),
        ({"cv": 0.5}, Gamma(3, 0.5)),
        ({"distribution": "lognormal", "cv": 2}, Lognormal(3, 2)),
    ],
)
def test_a_station_needs_no_time_if_its_products_give_theirs(shape, expected):
    products = [{"name": "A", "times": {"Cut": 3}}, {"name": "B", "route": ["Wash"]}]
    stations = [{"name": "Cut"} | shape, {"name": "Wash", "mean": 1}]
    line = studies.load(shop(stations=stations, products=products)).line
    assert line.alone[0].stations[0].time == expected


@pytest.mark.parametrize(
    "route", [["Press", "Wash", "Press"], [1, 2, 1], "Press > wash -> Press", "Press,Wash, Press"]
)
def test_a_route_may_come_back(route):
    assert studies.load(shop({"route": route})).line.routes == ((0, 1, 0), (0, 1), (0, 1))


def test_a_plain_value_is_a_fixed_time_but_for_breakdowns():
    press = {"changeover": "45 min", "breakdowns": {"uptime": "40 h", "repair": 2}}
    station = studies.load(shop(press=press)).line.stations[0]
    assert station.changeover == Changeover(Deterministic(0.75))
    assert (station.breakdowns.mean_uptime, station.breakdowns.repair) == (40, Exponential(2))
    only_money = studies.load(shop(press={"changeover_cost": "€5"})).line.stations[0]
    assert (only_money.changeover, only_money.changeover_cost) == (Changeover(), 5)


def test_samples_are_stored_with_the_study_and_are_measured_inputs():
    Path("gaps.csv").write_text("gap\n60\n120\n180\n")
    samples = {"file": "gaps.csv", "unit": "min"}
    own = {
        "samples": [30, 90],
        "times": {"Wash": {"samples": samples}},
        "size": {"samples": [1, 2, 2, 5]},
        "patience": {"mean": 9, "n": 7},
    }
    demand = {"mean": 240, "unit": "min", "join_probability": 1}
    products = [{"name": "A"} | own, {"name": "B", "n": 50}]
    press = {"n": 11, "changeover": {"samples": samples}}
    study = studies.load(shop(press=press, demand=demand, products=products))
    assert [tuple(one) for one in study.measured_inputs] == [
        ("A.demand", ("products", 0, "demand"), 2),
        ("A.size", ("products", 0, "size"), 4),
        ("A.patience", ("products", 0, "patience"), 7),
        ("A.times.Wash", ("products", 0, "times", 1), 3),
        ("B.demand", ("products", 1, "demand"), 50),
        ("Press", ("stations", 0, "time"), 11),
        ("Press.changeover", ("stations", 0, "changeover", "time"), 3),
    ]
    means = [part_at(study.line, one.path).mean for one in study.measured_inputs]
    assert means == approx([1, 2.5, 9, 2, 4, 0.2, 2])
    assert_portable(study)


def test_products_may_share_the_samples_of_the_demand():
    Path("gaps.csv").write_text("gap\n60\n120\n180\n")
    demand = {"samples": {"file": "gaps.csv"}, "unit": "min", "join_probability": 1}
    study = studies.load(shop({"rate": 4}, demand=demand))
    a, b, c = (product.demand for product in study.line.products)
    assert (a, type(b), b.mean, c.mean) == (Exponential(0.25), Empirical, approx(2), approx(2))
    assert_portable(study)


def test_each_product_has_its_own_ranges_and_targets():
    own = {"s": 5, "lot": {"low": 2, "high": 9}, "targets": {"fill_rate": {"min": "90%"}}}
    data = shop(own, targets={"changeover_rate": {"max": "12/d"}})
    study = studies.load(data, set={"s": "0:40", "lot": 3})
    ranges = policy.ranges(study)
    found = [ranges[name][:2] for name in ("A.s", "B.s", "A.lot", "B.lot", "C.qlt")]
    assert found == [(5, 5), (0, 40), (2, 9), (3, 3), (8, 8)]
    limits = [(limit.metric, limit.value) for limit in study.limits]
    assert limits == [("changeover_rate", approx(0.5)), ("A.fill_rate", 0.9)]


def test_todays_policy_has_defaults_and_is_evaluated_unless_values_are_fixed():
    data = shop({"current": {"s": 40, "qlt": 3, "lot": 20}}, current={"s": 7, "c": 2})
    study = studies.load(data)
    today = policy_of(study, policy.current)
    assert list(today.values()) == [40, 2, 3, 20, 7, 2, 8, 1, 7, 2, 8, 1]
    assert policy_of(study, policy.to_evaluate) == today
    settings = {"products.A.lot": 30, "products.B.s": 1, "products.B.c": 0, "policy.qlt": 5}
    changed = {"A.lot": 30, "B.s": 1, "B.c": 0, "A.qlt": 5, "B.qlt": 5, "C.qlt": 5}
    assert policy_of(studies.load(study, set=settings), policy.to_evaluate) == today | changed
    with pytest.raises(InputError, match=r"single number for products\.B\.c"):
        studies.evaluate(study, set={"products.B.s": 1})


@pytest.mark.parametrize("name", ["A", "M8.1", 'Pipe 1/2"', "a=b", "<b>x = 1</b>", "2"])
def test_settings_reach_a_product_by_any_name(name):
    data = shop({"name": name, "times": {"press": 1}})
    texts = ["products.*.holding_cost=2", "products.3.rate=5"]
    texts += [f"products.{name}.{x}" for x in ("rate=2", "times.Press=3", "size={low=1,high=3}")]
    study = studies.load(data, set=[*texts, f"products.{name}.s=2:9"])
    a, b, c = study.line.products
    assert [product.demand.mean for product in (a, b, c)] == [0.5, 4, 0.2]
    assert (a.times[0], a.size.mean, b.economics.holding_cost) == (3, approx(2), 2)
    assert policy.ranges(study)[f"{name}.s"][:2] == (2, 9)
    assert values_by_key([f"products.{name}.rate=1:3"]) == {f"products.{name}.rate": [1, 2, 3]}


def test_a_search_starts_from_a_products_values():
    data = shop({"name": "a=b.1", "patience": {"mean": 5}, "qlt": {"high": 4, "step": 1}})
    start = "a=b.1.s=3,a=b.1.qlt=120 min,B.c=4"
    setup = Setup(studies.load(data), Options(start=start, customers=200))
    values = dict(zip(setup.model.names, setup.problem(0).start, strict=True))
    assert (values["a=b.1.s"], values["a=b.1.qlt"], values["B.c"]) == (3, 2, 4)


MANY = [{"name": f"P{number}"} for number in range(201)]
TWINS = [{"name": "Cut", "mean": 0.1}, {"name": "Cut", "mean": 0.1}]
LOOP = [{"name": name, "mean": 0.1, "buffer": 1} for name in ("Press", "Wash")]
PAIRS = {"A": {"B": 1}, "B": {"A": 2}}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (shop({"route": ["Pres"]}), r"products\.A\.route: unknown station 'Pres'.*'Press'"),
        (shop({"times": {"Washer": 1}}), r"products\.A\.times: unknown station 'Washer'.*'Wash'"),
        (shop({"times": {"Wash": "3 kg"}}), r"products\.A\.times\.Wash: write a time"),
        (shop({"times": {"Wash": 0}}), "route without it"),
        (shop({"route": []}), r"products\.A\.route: it is empty"),
        (shop({"name": "B"}), "two products are named 'B'"),
        (shop({"name": " b"}), "' b' and 'B', which differ only in case or in spaces"),
        (shop({"name": " "}), r"products\.1\.name: it is empty"),
        (shop({"route": ["Cut"]}, stations=TWINS), "two stations are named 'Cut'"),
        (shop(stations=[{"name": "Cut"}]), "Cut has no time for A, B, C"),
        (shop({"route": [1, 2, 1]}, stations=LOOP), "deadlock at Press and Wash"),
        (shop(products=MANY), "201 products, and the limit is 200"),
        (shop(products="items.csv"), r"write it like products = \{ file"),
        (shop(products=[]), "products: must have at least 1"),
        (shop({"rate": 1}, demand={"join_probability": 1}), r"products\.B: its demand is missing"),
        (shop(demand={"rate": 1}), r"products\.A: give exactly one of patience and"),
        (shop(economics={}), r"products\.A\.unit_profit: .* or under \[economics\]"),
        (shop({"hours": "always"}), r"products\.A\.hours: unknown key"),
        (shop({"lot_size": 5}), "write lot = 50"),
        (shop({"lot": 0}), r"products\.A\.lot: must be greater"),
        (shop({"s": {"low": 3, "high": 2}}), r"products\.A\.s: the range is reversed"),
        (shop({"patience": 1}, policy={"qlt": {"high": 9}}), r"products\.B\.qlt: it cannot be"),
        (shop({"targets": {"fill": {"min": 1}}}), r"A\.targets\.fill: unknown metric"),
        (shop({"current": {"s": 1, "c": 1}}), "current: it is missing for B, C"),
        (shop(press={"changeovers": PAIRS}), r"stations\.1\.changeovers: it lacks C"),
        (shop(press={"changeovers": PAIRS | {"C": {"A": 1}}}), "no time from A to C, from B to C"),
        (shop(press={"changeovers": {"D": {"A": 1}}}), "unknown product 'D'"),
        (shop(press={"changeovers": {"A": {"B": -1}}}), r"changeovers\.A\.B: must be greater"),
    ],
)
def test_a_bad_study_is_refused_with_its_cause(data, message):
    with pytest.raises(InputError, match=message):
        studies.load(data)


@pytest.mark.parametrize("key", ["stations.1.changeover", "stations.1.changeover_cost", "lot"])
def test_lots_and_changeovers_need_products(key):
    with pytest.raises(InputError, match=r"\[\[products\]\]"):
        studies.load("paper", set={key: 2})


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (shop({"route": ["Press"], "times": {"Wash": 1}}), r"A\.times\.Wash: not used"),
        (shop(products=[{"name": "A", "route": ["Press"]}]), "no product's route visits Wash"),
        (
            shop(
                {"holding_cost": "2/h"},
                hours="Mon-Fri 06:00-14:00",
                economics=SHOP["economics"] | {"holding_cost": "1/week", "backlog_cost": 0},
            ),
            r'products\.A\.holding_cost: .* write "80/week"',
        ),
    ],
)
def test_a_doubtful_study_is_warned_of(data, message):
    with pytest.warns(studies.DataWarning, match=message):
        studies.load(data)


def test_an_inline_matrix_takes_its_shape_and_its_gaps_from_the_changeover():
    press = {
        "changeover": GAMMA,
        "changeovers": {"unit": "min", "A": {"A": "-", "b": 30, "C": "2 h"}},
    }
    changeover = studies.load(shop(press=press)).line.stations[0].changeover
    assert changeover.time.cv == 0.5
    assert changeover.means == ((0, 0.5, 2), (4, 0, 4), (4, 4, 0))


def test_a_matrix_needs_only_the_products_that_come_to_its_station():
    products = [{"name": "A"}, {"name": "C", "route": ["Wash"]}, {"name": "B"}]
    line = studies.load(shop(press={"changeovers": PAIRS}, products=products)).line
    assert line.stations[0].changeover.means == ((0, 0, 1), (0, 0, 0), (2, 0, 0))


def write_workbook(path, rows):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Data")
    for row in rows:
        sheet.append(row)
    book.save(path)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (",A,B,C\nA,,30,90\nB,15,,60\nC,7.5,0,\n", {"unit": "min"}),
        ("Dies\n\nfrom/to (min);c;b;a;Z\nZ;1;1;1;-\nc;-;0;7,5;1\nb;60;-;15;1\na;90;30;-;1\n", {}),
        ("A,B,C\nA,0,30 min,1:30:00\nB,15 min,0,1 h\nC,450 s,0,0\n", {}),
        (
            [[None, *"ABC"], ["A", "x", 0.5, 1.5], ["B", 0.25, "x", 1], ["C", 0.125, 0, "x"]],
            {"unit": "h", "sheet": "Data"},
        ),
    ],
)
def test_a_matrix_is_read_as_people_save_it(content, options):
    if isinstance(content, str):
        Path("matrix").write_text(content)
    else:
        write_workbook("matrix", content)
    study = studies.load(shop(press={"changeovers": {"file": "matrix"} | options}))
    assert study.line.stations[0].changeover.means == ((0, 0.5, 1.5), (0.25, 0, 1), (0.125, 0, 0))
    assert_portable(study)


def test_a_matrix_knows_item_codes_in_any_number_format():
    Path("matrix.csv").write_text('to,"4,711",2\n4711.0,,2\n2,4711,\n')
    press = {"changeovers": {"file": "matrix.csv", "unit": "h"}}
    line = studies.load(shop(press=press, products=[{"name": 2}, {"name": 4711}])).line
    assert line.stations[0].changeover.means == ((0, 4711), (2, 0))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (",A,B\nA,,1\nB,1,\n", r"matrix\.csv: it has no column for C"),
        (",A,B,C\nA,,1,1\nB,1,,1\n", "it has no row for C"),
        (",A,B,C\nA,,1,1\nB,1,,\nC,1,1,\n", "no time from B to C"),
        (",A,B,C\nA,,1,1\nB,1,,1\nC,1,1,\nB,2,,2\n", "two rows for B"),
        (",A,B,C\nA,,1,1\nB,1,,long\nC,1,1,\n", "from B to C: write a time"),
        (",A,B,C\nA,,1,1\nB,1,,-5\nC,1,1,\n", "from B to C: .* not '-5'"),
        (";A;B;C\nA;;1.200;1\nB;1;;1\nC;1;1;\n", 'decimal = "point" or decimal = "comma"'),
    ],
)
def test_a_bad_matrix_is_refused_even_beside_a_changeover(content, message):
    Path("matrix.csv").write_text(content)
    press = {"changeover": 1, "changeovers": {"file": "matrix.csv", "unit": "min"}}
    with pytest.raises(InputError, match=message):
        studies.load(shop(press=press))


ITEMS = [
    {
        "name": "4711",
        "rate": "84/week",
        "times": {"Press": "7.5 min"},
        "route": ["Press", "Wash", "Press"],
        "size": {"low": 1, "high": 5},
        "unit_value": 1200,
        "holding_cost": "25%/year",
        "current": {"s": 40, "lot": 20},
        "targets": {"fill_rate": {"min": 0.95}},
    },
    {"name": "Hinge, left", "rate": "21/week", "current": {"s": 9}},
]
SHEETS = [
    "name,rate,Press,route,size.low,size.high,unit_value,holding_cost,current.s,current.lot,"
    "targets.fill_rate.min\n"
    "4711,84/week,7.5 min,Press > Wash > Press,1,5,1200,25%/year,40,20,0.95\n"
    '"Hinge, left",0.125/h,,,,,,,9,,\n',
    "Items 2031\n\nItem code;Rate (per week);PRESS [min];Route;Size;Unit value (€);"
    "Holding cost (% p.a.);Current S;current lot;Targets fill rate min (%)\n"
    "4711;84;7,5;Press, Wash, Press;1-5;1.200,00 €;25;40;20;95\n;;;;;;;;;\n"
    "Hinge, left ;21;-;;;n/a;;9;;\n",
    [
        [None, None, None, None, "size", None, None, None, "current", None, "targets"],
        [
            "Name",
            "Rate/d",
            "Press (s)",
            "Route",
            "low",
            "high",
            "UnitValue",
            "holding_cost",
            "s",
            "lot",
            "fill_rate.min",
        ],
        [4711, 12, 450, "Press→Wash→Press", 1, 5, 1200, "25 %/yr", 40, 20, 0.95],
        ["Hinge, left", 3, None, None, None, None, None, None, 9],
    ],
]


@pytest.mark.parametrize("content", SHEETS)
def test_an_item_sheet_gives_what_the_tables_do(content):
    if isinstance(content, str):
        Path("items").write_text(content, "utf-8-sig")
    else:
        write_workbook("items", content)
    expected = studies.load(shop(products=ITEMS, current={"c": 3}))
    study = studies.load(shop(products={"file": "items"}, current={"c": 3}))
    assert study.line.routes == expected.line.routes
    assert study.line.item_rates == approx(expected.line.item_rates)
    assert study.line.occupancies == approx(expected.line.occupancies)
    assert study.line.economics == expected.line.economics
    assert study.limits == expected.limits
    assert policy_of(study, policy.current) == policy_of(expected, policy.current)
    assert_portable(study)


def test_an_item_sheet_names_what_it_leaves_out():
    Path("items.csv").write_text(
        "name,Colour,Unit,rate,Wash\nA,red,pcs,1,6\nB,blue,kg,2,\nTotal,,,3,\n\nPrinted today\n"
    )
    with pytest.warns(studies.DataWarning) as caught:
        study = studies.load(shop(products={"file": "items.csv", "unit": "min"}))
    rows, columns, rates = (str(warning.message) for warning in caught)
    assert rates.startswith("items.csv: its rates were read in the study's unit, per h;")
    assert "4 (Total)" in rows
    assert "6 (Printed today)" in rows
    assert columns.endswith("are not read: 'Colour', 'Unit'")
    found = [(x.name, x.demand.mean, x.times[1]) for x in study.line.products]
    assert found == [("A", 1, approx(0.1)), ("B", 0.5, None)]


def test_a_station_is_told_from_a_key_by_its_exact_spelling():
    Path("items.csv").write_text("name,c,C\nA,5,2\nB,6,1\n")
    study = studies.load(shop(products={"file": "items.csv"}, stations=[{"name": "C"}]))
    assert (policy.ranges(study)["A.c"].high, study.line.products[0].times) == (5, (2,))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("rate,Press\n1,2\n", r"items\.csv: no column is headed name"),
        ("name,A,B\nrate,1,2\n", "give it a row for each"),
        ("name,rate\n", "no row of a product"),
        ("name,rate\nA,1\n,2\n", "row 3 has values but no name"),
        ("name,rate\nA,#DIV/0!\n", r"products\.A\.rate: write a rate"),
        ("name,rate (1/h)\nA,-2\n", r"products\.A\.rate"),
        ("name,rate,Rate (1/d)\nA,1,2\n", "both give rate"),
        ("name,rate (tons)\nA,1\n", "no known unit"),
        ("name,rate (pcs/week),size\nA,70,2\n", "it counts orders, not items"),
        ("name,route,rate\nA,Press,Wash,1\n", "row 2 has more cells than the header"),
        ('name,unit_value\nA,"1,200"\n', "decimal mark or a thousands separator"),
        ("name,rate\n" + "".join(f"P{i},1\n" for i in range(201)), "the limit is 200"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_item_sheet_is_refused_with_its_cause(content, message):
    Path("items.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        studies.load(shop(products={"file": "items.csv"}))


def test_settings_reach_the_products_of_a_sheet_in_their_order():
    Path("items.csv").write_text("name,rate (1/h)\nA,1\nB,2\n")
    Path("other.csv").write_text("name,rate\nB,1/h\nA,2/h\nC,4/h\n")
    study = studies.load(shop(products={"file": "items.csv"}), set=["products.A.mean=5"])
    assert [product.demand.mean for product in study.line.products] == [5, 0.5]
    moved = studies.load(study, set=["products.file=other.csv"])
    assert [product.demand.mean for product in moved.line.products] == [1, 5, 0.25]
    assert first(study, **{"products.*.rate": 4}).demand.mean == 0.25


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ({}, {}),
        ({"distribution": "erlang", "stages": 2}, {"customers": 2000, "tolerance": 2.0}),
    ],
    ids=["exact", "simulated"],
)
def test_one_product_with_a_lot_of_1_gives_the_numbers_of_a_study_without_products(shape, options):
    wash = {"name": "Wash", "mean": 0.1}
    plain = shop(
        stations=[{"name": "Press", "mean": 0.3} | shape, wash],
        demand={"rate": 2, "join_probability": 0.7},
        policy={"qlt": 1, "s": {"high": 9}, "c": {"high": 2}},
        targets={"fill_rate": {"min": 0.9}},
        current={"s": 3, "c": 1},
    )
    del plain["products"]
    own = {"name": "A", "rate": 2, "times": {"Press": 0.3}} | plain["policy"]
    own |= {"targets": plain["targets"], "current": plain["current"]}
    listed = shop(
        stations=[{"name": "Press", "changeover": 1, "changeover_cost": 9} | shape, wash],
        products=[own],
        targets={"fill_rate": {"min": 0.5}},
    )
    assert studies.load(listed).without_products.line == studies.load(plain).line
    expected = studies.tune(plain, jobs=1, start="s=4", **options).to_dict()
    found = studies.tune(listed, jobs=1, start="A.s=4,A.lot=1", **options).to_dict()
    assert found["products"][0]["policy"] == expected["policy"] | {"lot": 1}
    assert found["guarantee"] == expected["guarantee"]
    assert expected["metrics"].items() <= found["metrics"].items()


@pytest.mark.parametrize(
    "own", [{"lot": 2}, {"route": ["Wash", "Press"]}, {"current": {"s": 4, "c": 0, "lot": 2}}]
)
def test_one_product_with_lots_or_a_route_keeps_its_products(own):
    assert studies.load(shop(products=[{"name": "A"} | own])).without_products is None


def test_the_measured_inputs_of_one_product_are_those_of_the_study_without_it():
    customers = {"rate": 1, "n": 30, "join_probability": {"value": 0.5, "n": 9}}
    wash = {"name": "Wash", "mean": 0.1, "n": 5}
    plain = shop(demand=customers, stations=[{"name": "Press", "samples": [0.1, 0.2]}, wash])
    del plain["products"]
    own = {"name": "A", "times": {"Press": {"samples": [0.1, 0.2]}}} | customers
    listed = shop(products=[own], stations=[{"name": "Press", "mean": 1, "n": 99}, wash])
    found = studies.load(listed).without_products.measured_inputs
    assert found == studies.load(plain).measured_inputs


def test_the_bundled_press_shop_is_loaded_as_its_numbers_say():
    line = studies.load("stampings").line
    assert line.item_rates == approx([2.88, 1.44, 3.36, 2.52])
    assert line.loads[0] == approx(2.88 * 0.0621 + 1.44 * 0.0914 + 3.36 * 0.0684 + 2.52 * 0.0634)
