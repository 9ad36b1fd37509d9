"""Lines with a plant's costs and loads: eight invented ones, and two that are hard to simulate."""

from typing import Any

Table = dict[str, Any]

TWO_SHIFTS = "Mon-Fri 06:00-22:00"


def _minutes(name: str, mean: float, cv: float, kind: str = "lognormal", **more: Any) -> Table:
    return {"name": name, "distribution": kind, "mean": mean, "cv": cv, "unit": "min", **more}


def _stops(uptime: float, repair: float) -> Table:
    return {
        "uptime": {"mean": uptime},
        "repair": {"distribution": "lognormal", "mean": repair, "cv": 1},
    }


def _seconds(name: str, mean: float, uptime: float, repair: float) -> Table:
    fixed = {"distribution": "deterministic", "mean": mean, "unit": "s"}
    return {"name": name, **fixed, "breakdowns": _stops(uptime, repair)}


def _plant(
    demand: float, patience: float, costs: tuple[float, ...], qlt: Any, *stations: Table
) -> Table:
    names = ("unit_profit", "holding_cost", "backlog_cost", "late_penalty")
    return {
        "time_unit": "h",
        "demand": {
            "rate": demand,
            "patience": {"distribution": "uniform", "low": 0, "high": patience},
        },
        "stations": list(stations),
        "economics": dict(zip(names, costs, strict=True)),
        "policy": {"qlt": qlt},
    }


def _manual(names: str, means: tuple[float, ...], cvs: tuple[float, ...]) -> list[Table]:
    return [_minutes(*row) for row in zip(names.split(), means, cvs, strict=True)]


PLANTS: dict[str, Table] = {
    "pumps": _plant(
        4.25,
        48,
        (120, 0.0114, 0.0342, 30),
        8,
        *_manual(
            "Kit Press Assemble Wire Test Pack",
            (8, 10, 12, 11, 9.5, 6),
            (0.3, 0.25, 0.4, 0.35, 0.5, 0.3),
        ),
    ),
    "boards": _plant(
        27,
        12,
        (18, 0.00171, 0.00513, 5),
        2,
        *_manual(
            "A B C D E F G H I J K L",
            (1.2, 1.8, 1.9, 1.5, 2, 1.7, 1.85, 1.4, 1.95, 1.6, 1.8, 1),
            (0.2, 0.15, 0.2, 0.1, 0.3, 0.6, 0.4, 0.3, 0.5, 0.4, 0.7, 0.2),
        ),
    ),
    "machining": _plant(
        5,
        96,
        (45, 0.00428, 0.0128, 20),
        24,
        _minutes("Saw", 6, 0.2, "gamma"),
        _minutes("Turn", 30, 0.15, "gamma", machines=3, breakdowns=_stops(40, 2.2)),
        _minutes("Mill", 19, 0.2, "gamma", machines=2, breakdowns=_stops(60, 3)),
        _minutes("Wash", 5, 0.1, "gamma"),
        _minutes("Inspect", 8, 0.6, "gamma"),
    ),
    "furniture": _plant(
        1.2,
        336,
        (350, 0.0257, 0.0771, 100),
        {"low": 0, "high": 48, "step": 4},
        _minutes("Cut", 25, 0.3),
        _minutes("Join", 120, 0.4, machines=3),
        _minutes("Sand", 35, 0.4),
        _minutes("Upholster", 150, 0.35, machines=4),
    ),
    "bottling": _plant(
        300,
        2,
        (2, 0.000257, 0.000771, 0.5),
        0.5,
        _seconds("Fill", 10, 1, 0.1),
        _seconds("Cap", 9, 2, 0.1),
        _seconds("Label", 9.5, 0.8, 0.06),
        _seconds("Pack", 9, 1.5, 0.15),
    ),
    "sold-out": _plant(
        6.6,
        48,
        (80, 0.00713, 0.0214, 25),
        8,
        *_manual("Form Weld Paint Pack", (8, 10, 9, 5), (0.4, 0.5, 0.3, 0.3)),
    ),
    "housings": {
        "time_unit": "h",
        "currency": "€",
        "hours": TWO_SHIFTS,
        "demand": {
            "rate": "48/week",
            "size": {"low": 1, "high": 10},
            "hours": "Mon-Fri 08:00-17:00",
            "patience": {"distribution": "uniform", "low": "2 d", "high": "15 d"},
        },
        "stations": [
            _minutes("Saw", 9, 0.3),
            _minutes("Turn", 12, 0.3, buffer=8, rework=0.04),
            _minutes("Mill", 14, 0.4, buffer=8, scrap=0.03, scrap_cost=90)
            | {
                "machine_cost": "30000/year",
                "breakdowns": {"uptime": {"mean": 40}, "repair": {"mean": 2}},
            },
            _minutes("Wash", 6, 0, buffer=2),
            _minutes("Test", 11, 0.3, buffer=4),
        ],
        "economics": {
            "unit_profit": 120,
            "holding_cost": "100/year",
            "backlog_cost": "250/year",
            "late_penalty": 50,
        },
        "policy": {"qlt": "3 d", "working_days": True},
        "current": {"s": 150, "c": 100},
    },
    "web-shop": {
        "time_unit": "d",
        "currency": "$",
        "demand": {
            "rate": "250/week",
            "size": {"values": [1, 2, 6], "weights": [16, 3, 1]},
            "patience": {"mean": 6},
        },
        "stations": [
            _minutes("Print", 55, 0.2, "gamma", machines=3, scrap=0.06, scrap_cost=8)
            | {"hours": ["Mon-Fri 00:00-24:00", "Sat 00:00-22:00"]},
            _minutes("Finish", 10, 0.4, hours=TWO_SHIFTS),
            _minutes("Pack", 4, 0.3, hours=["Mon-Thu 08:00-16:30", "Fri 08:00-13:00"]),
        ],
        "economics": {
            "unit_profit": 22,
            "holding_cost": "14/year",
            "backlog_cost": 0.1,
            "late_penalty": 10,
        },
        "policy": {"qlt": {"low": 0, "high": 5, "step": 1}},
    },
}


def _sewing(name: str, distribution: str, **keys: float) -> Table:
    fixed = {"name": name, "unit": "s", "machine_cost": "1800/year"}
    return fixed | {"distribution": distribution, **keys}


# Credit for the times: Sarfaraz-034/Sewing-Line-of-X-RMG-Factory. The rest is invented.
SHIRTS: Table = {
    "time_unit": "h",
    "hours": "Sat-Thu 08:00-13:00, 14:00-17:00",
    "demand": {
        "rate": "8/week",
        "size": {"values": [200, 500, 1000], "weights": [2, 2, 1]},
        "patience": {"distribution": "uniform", "low": "7 d", "high": "30 d"},
    },
    "stations": [
        _sewing("Matching", "lognormal", mean=12.822, sd=2.438),
        _sewing("Join shoulder", "triangular", low=13, mode=16.3, high=24),
        _sewing("Rib tack", "lognormal", mean=6.53, sd=1.09),
        _sewing("Neck join", "lognormal", mean=12.04, sd=1.36),
        _sewing("BK tape", "lognormal", mean=12.146, sd=1.666),
        _sewing("BK TS", "lognormal", machines=2, mean=28.247, sd=2.47),
        _sewing("Front neck TS", "lognormal", mean=12.39, sd=2.16),
        _sewing("Sleeve shearing", "lognormal", mean=7.92, sd=2.841),
        _sewing("Sleeve cut", "lognormal", mean=17.814, sd=3.125),
        _sewing("Sleeve join", "lognormal", machines=3, mean=39.42, sd=3.833),
        _sewing("Side close", "lognormal", machines=2, mean=28.1, sd=2.21),
        _sewing("Sticker", "lognormal", mean=12.02, sd=2.843),
        _sewing("Body hem", "uniform", low=11.3, high=16),
        _sewing("Sleeve hem", "lognormal", machines=2, mean=29.1, sd=1.66),
        _sewing("Thread cut", "lognormal", mean=35.8, sd=1.32),
    ],
    "economics": {
        "unit_profit": 0.6,
        "unit_value": 2,
        "holding_cost": "30%/year",
        "backlog_cost": "50%/year",
        "late_penalty": 50,
    },
    "policy": {"qlt": "10 d"},
    "current": {"s": 0, "c": 8000},
}

# A press that makes a cap a second, and stands for four hours about once a year.
YEARLY_FAILURE: Table = {
    "time_unit": "h",
    "demand": {"rate": 3600, "join_probability": 0},
    "stations": [{"rate": 4800, "breakdowns": {"uptime": 6000, "repair": 4}}],
    "economics": {
        "unit_profit": 1,
        "unit_value": 1,
        "holding_cost": "20%/year",
        "backlog_cost": "60%/year",
        "late_penalty": 0,
    },
    "policy": {"qlt": 0, "c": 0},
}
