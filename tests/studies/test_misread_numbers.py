"""Commas and percentages that could be taken for something else."""

from pathlib import Path

import pytest
from lines import line
from pytest import approx

import studies
from evaluators.theory.rare_events import LineRareEvents, SamplingPlan
from tuner import InputError


def test_a_row_of_units_does_not_make_one_column_of_decimal_commas():
    Path("times.csv").write_text("Cut,Weld\nmin,min\n20,5\n22,6\n21,4\n23,5\n19,6\n")
    stations = studies.fit("times.csv", unit="min").to_dict()["stations"]
    assert {at["name"]: at["mean"] for at in stations} == approx({"Cut": 21, "Weld": 5.2})


def test_a_column_of_percentages_is_not_counted_as_parts():
    Path("scrap.csv").write_text("Made,Scrap %\n400,3\n400,5\n")
    with pytest.raises(InputError, match="percentages"):
        studies.fit("scrap.csv", quantity_column="Made", scrap_column="Scrap %")


def test_thousands_in_a_list_of_values_are_refused():
    with pytest.raises(InputError, match="write 1000"):
        studies.sweep("paper", ["economics.unit_profit=1,000:3,000"])


def test_with_no_backlog_the_stock_against_a_rare_stop_ignores_who_would_wait():
    def stock(willing):
        stops = {"uptime": {"mean": 1e5}, "repair": {"mean": 100}}
        own = line([{"rate": 8, "breakdowns": stops}], q=willing, h=1e-4)
        return LineRareEvents(own).newsvendor_stock((10, 0, 1), SamplingPlan(1000, 4, 0.05))

    assert stock(0.9) == stock(0) > 0
