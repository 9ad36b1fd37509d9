"""Invented lines with several products: one that is fixed, and a generator of many kinds."""

from typing import Any

import numpy as np

Study = dict[str, Any]

# For each product: its orders an hour, its largest order, its hours at the three stations, its
# margin, and its holding cost an hour. A backlog costs four times that.
_CABLES = (
    (0.6027, 20, (0.0448, 0.0447, 0.0537), 49, 0.01519),
    (0.3014, 5, (0.0440, 0.0510, 0.0465), 17, 0.00531),
    (0.2009, 20, (0.0402, 0.0400, 0.0364), 36, 0.01131),
    (0.1507, 20, (0.0326, 0.0351, 0.0420), 21, 0.00644),
    (0.1205, 5, (0.0346, 0.0369, 0.0319), 45, 0.01400),
    (0.1005, 20, (0.0490, 0.0385, 0.0403), 36, 0.01119),
    (0.0861, 20, (0.0516, 0.0456, 0.0511), 14, 0.00425),
    (0.0753, 1, (0.0491, 0.0508, 0.0401), 43, 0.01356),
    (0.0670, 1, (0.0597, 0.0590, 0.0666), 48, 0.01488),
    (0.0603, 1, (0.0507, 0.0552, 0.0450), 46, 0.01438),
    (0.0548, 1, (0.0468, 0.0456, 0.0427), 32, 0.01000),
    (0.0502, 20, (0.0652, 0.0562, 0.0686), 14, 0.00444),
    (0.0464, 20, (0.0388, 0.0390, 0.0394), 16, 0.00500),
    (0.0431, 1, (0.0384, 0.0317, 0.0354), 47, 0.01469),
    (0.0402, 5, (0.0440, 0.0468, 0.0415), 31, 0.00975),
)


def cables() -> Study:
    """Return a line of three stations with fifteen products, of which a few sell most."""
    names = ("Draw", "Strand", "Sheathe")
    stations = [_station(name, 0.25, 5) for name in names]
    stations[0] = _station(names[0], 2.0, 40)
    products = [
        _product(number, rate, largest, dict(zip(names, times, strict=True)), margin, holding)
        for number, (rate, largest, times, margin, holding) in enumerate(_CABLES, 1)
    ]
    return _study("cables", stations, products)


def in_series(seed: int, count: int, load: float = 0.75) -> Study:
    """Draw a line like `cables`, with so many products. Their rates follow Zipf's law."""
    rng = np.random.default_rng([seed, count])
    names = [f"S{number}" for number in range(1, rng.integers(2, 4) + 1)]
    stations = [_station(name, 0.25, 5) for name in names]
    stations[0] = _station(names[0], float(rng.choice([1.0, 2.0, 3.0])), 40)
    rates = 1 / np.arange(1, count + 1)
    rates *= 2 / rates.sum()
    largest = rng.choice([1, 5, 20], count)
    times = rng.uniform(0.7, 1.3, (count, 1)) * rng.uniform(0.85, 1.15, (count, len(names)))
    times *= load / (rates * (largest + 1) / 2 @ times).max()
    products = []
    for index, margin in enumerate(rng.integers(12, 50, count).tolist()):
        own = dict(zip(names, times[index].tolist(), strict=True))
        rate = float(rates[index])
        products.append(_product(index + 1, rate, int(largest[index]), own, margin, margin / 3200))
    return _study(f"series-{count}-{seed}", stations, products)


def with_features(seed: int) -> Study:
    """Draw a line of 2 to 8 products at a load from 0.5 to 1.1, with some of a plant's features."""
    rng = np.random.default_rng([seed, 0])
    study = in_series(seed, int(rng.integers(2, 9)), float(rng.choice([0.5, 0.7, 0.85, 0.92, 1.1])))
    study["name"] = f"features-{seed}"
    dearer = float(rng.choice([1, 1, 10, 50]))  # stock, which makes the lots small
    for product in study["products"]:
        product["holding_cost"] *= dearer
        product["backlog_cost"] *= dearer
    _vary_stations(study, rng)
    _vary_demand(study, rng)
    return study


def _vary_stations(study: Study, rng: np.random.Generator) -> None:
    first, *_, last = study["stations"]
    if rng.random() < 0.3:
        last["buffer"] = int(rng.integers(2, 30))
    elif rng.random() < 0.3:
        study["products"][-1]["route"] = [
            station["name"] for station in (*study["stations"], first)
        ]
    if rng.random() < 0.3:
        last["scrap"] = 0.04
    if rng.random() < 0.3:
        first["breakdowns"] = {"uptime": {"mean": 100}, "repair": {"mean": 3}}
    if rng.random() < 0.3:
        first["machines"] = 2
        for product in study["products"]:
            product["times"][first["name"]] *= 2


def _vary_demand(study: Study, rng: np.random.Generator) -> None:
    if rng.random() < 0.25:
        study["hours"] = "Mon-Fri 06:00-22:00"
    if rng.random() < 0.25:
        study["demand"] = {"patience": {"mean": 100}}
        study["policy"] = {"qlt": {"low": 0, "high": 120}}
    if rng.random() < 0.25:
        study["economics"] = {"late_penalty": 400}


def _station(name: str, changeover: float, cost: float) -> Study:
    time = {"distribution": "lognormal", "mean": 0.05, "cv": 0.3}
    return {"name": name, **time, "changeover": changeover, "changeover_cost": cost}


def _product(
    number: int, rate: float, largest: int, times: dict[str, float], margin: float, holding: float
) -> Study:
    return {
        "name": f"P{number}",
        "rate": rate,
        "size": {"low": 1, "high": largest},
        "times": times,
        "unit_profit": margin,
        "holding_cost": holding,
        "backlog_cost": 4 * holding,
    }


def _study(name: str, stations: list[Study], products: list[Study]) -> Study:
    return {
        "name": name,
        "time_unit": "h",
        "demand": {"join_probability": 0.7},
        "economics": {"late_penalty": 40},
        "policy": {"qlt": 32},
        "stations": stations,
        "products": products,
    }
