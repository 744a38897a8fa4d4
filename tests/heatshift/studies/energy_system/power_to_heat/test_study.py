"""`heatshift study power-to-heat`."""

import re

import numpy as np
import pytest

from heatshift import HeatshiftError
from heatshift.studies.energy_system.power_to_heat.model import (
    PowerAbsorbed,
    PowerToHeatScenario,
    wind_speed_scale,
)
from heatshift.studies.energy_system.power_to_heat.study import power_to_heat_study

from support import planned, winter, write_csv, write_files


def test_absorbed_power_and_saving_match_a_solution_by_hand():
    """Limited by the wind, by the plant, and by the demand."""
    absorbed = PowerAbsorbed.of(
        np.array([0, 0, 1.0]), np.array([1.0, 9, 9]), np.array([6.0, 6, 4]), 2
    )
    assert (list(absorbed.pv_kwh), list(absorbed.wind_kwh)) == ([0, 0, 1], [1, 3, 1])
    price = np.array([1.0, 5, 2])
    assert absorbed.heat_and_saving(2, price, price - 0.5, False) == (12, 3.5 - 1.5 + 2.5 + 2)
    assert absorbed.heat_and_saving(2, price, price - 0.5, True) == (6, 3.5 + 2.5 + 2)


def test_the_wind_is_scaled_over_all_the_weather_so_that_days_differ(tmp_path):
    assert wind_speed_scale(np.array([0, 1.0, 3, 30]), (1 + 189 / 1701) / 4) == pytest.approx(2)
    hours = []
    for day in "2023-01-03", "2023-07-03":
        settings = {"run.start": day, "run.days": 2, "power_to_heat.with_fleet": False}
        study = planned(PowerToHeatScenario, power_to_heat_study, settings, tmp_path)
        hours.append(study.results["full_load_hours"])
    assert max(hours) > 1.2 * min(hours)


@pytest.fixture
def steady(tmp_path):
    """Half of the wind's power at 29.36 €/MWh, and a demand of 400 kW."""
    table = winter(2).assign(price_eur_mwh=29.36, capacity_factor=0.5, heat_mw=0.4)
    names = {"wind": "capacity_factor", "demand": "heat_mw"}
    own = {role: write_csv(table[name], tmp_path / f"{role}.csv") for role, name in names.items()}
    return {"data": write_files(table, tmp_path) | own, "power_to_heat.with_fleet": False}


def test_savings_have_the_papers_margins(steady, tmp_path):
    cases = planned(PowerToHeatScenario, power_to_heat_study, steady, tmp_path).tables
    rows = cases["power-to-heat.csv"].query(
        "wind_mw == 1 and plant_kw == 500 and heat_cost_per_mwh == 40"
    )
    assert list(rows["heat_mwh"]) == pytest.approx([0.4 * 8760] * 8)
    # The first columns of Tables 6, 9, 7 and 10, and of 11 and 12, over their 1,040.5 MWh.
    theirs = np.array([11_071, -19_499, 16_117, -14_452, 11_060, 13_584]) / 1040.5
    ours = (rows["saving"] / rows["heat_mwh"]).iloc[[0, 1, 2, 3, 5, 7]]
    assert list(ours) == pytest.approx(theirs, abs=0.002)
    assert rows["target_cost_10_years"].iloc[0] == pytest.approx(8.1109 * 10.64 * 3504, rel=1e-4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"power_to_heat.wind_file_rating": 0.2},
            "has 0.5 at 2023-01-02 00:00 UTC, outside 0 to 0.2",
        ),
        ({"data.wind": []}, "add --wind FILE"),
    ],
)
def test_wind_that_is_missing_or_too_high_is_refused(steady, tmp_path, settings, message):
    with pytest.raises(HeatshiftError, match=re.escape(message)):
        planned(PowerToHeatScenario, power_to_heat_study, steady | settings, tmp_path)
