"""Windows by another clock, a meter of the heat pump's own, and an inverter that curtails."""

import numpy as np
import pandas as pd
import pytest

from building.time_windows import TimeGrid
from forecast.series import Series
from heatshift import HeatshiftError, load_scenario, simulate
from heatshift.control.billing import Bill
from heatshift.inputs.period import TimeRange
from heatshift.scenario.writing import scenario_toml

from data_files import loaded
from support import DATA, START_S, real_file

pytestmark = pytest.mark.usefixtures("plant_in_process")
CASES = DATA.parent / "cases"


def cheap_from(scenario, day):
    start_s = int(pd.Timestamp(day, tz=scenario.site.zone).timestamp())
    grid = TimeGrid.of(scenario.site.zone, start_s, start_s + 86_400, 1800)
    price = scenario.tariff_schedule().formula(grid).buying_per_kwh(np.zeros(48))
    return price.argmin() / 2, (price == price.min()).sum() / 2


def test_a_window_in_utc_moves_on_the_wall_clock_and_is_written_back(tmp_path):
    scenario = load_scenario(real_file(CASES / "tariff_e7_utc.toml"))
    assert [cheap_from(scenario, day) for day in ("2023-01-16", "2023-07-16")] == [
        (0.5, 7),
        (1.5, 7),
    ]
    assert loaded(tmp_path, scenario_toml(scenario)).tariff == scenario.tariff
    assert (
        load_scenario(None, scenario.model_dump(mode="json", include={"tariff"})).tariff
        == scenario.tariff
    )
    assert "00:30–07:30 UTC" in scenario.tariff.formula()


def test_a_window_in_standard_time_needs_its_offset_at_both_ends():
    window = {"start": "01:00+01:00", "end": "05:00+01:00", "price_per_kwh": 0.1}
    tariff = {"kind": "time-of-use", "price_per_kwh": 0.3, "periods": [window]}
    scenario = load_scenario(None, {"tariff": tariff})
    assert [cheap_from(scenario, day) for day in ("2023-01-16", "2023-07-16")] == [(1, 4), (2, 4)]
    with pytest.raises(HeatshiftError, match="by one clock"):
        load_scenario(None, {"tariff": tariff | {"periods": [window | {"end": "05:00"}]}})


@pytest.mark.parametrize(
    ("settings", "cost", "export_kwh"),
    [
        ({}, [0.6, -0.3], 3),
        ({"tariff.household_per_kwh": 0.4}, [0.8, 0.4 - 0.5], 5),
        ({"tariff.household_per_kwh": 0.4, "tariff.cascade": True}, [0.8, -0.3], 3),
        ({"pv.export_limit_kw": 1}, [0.6, -0.1], 1),
        ({"tariff.feed_in_per_kwh": -0.1}, [0.6, 0.3], 3),
        ({"tariff.feed_in_per_kwh": -0.1, "pv.curtails": True}, [0.6, 0], 0),
        ({"pv.curtails": True}, [0.6, -0.3], 3),
    ],
)
def test_a_dark_and_a_sunny_hour_are_billed_as_by_hand(settings, cost, export_kwh):
    """The heating draws 2 kW and the household 1 kW. In the second hour, PV makes 6 kW."""
    fixed = {"tariff.kind": "fixed", "tariff.price_per_kwh": 0.2, "tariff.feed_in_per_kwh": 0.1}
    scenario = load_scenario(None, fixed | {"pv.kwp": 8} | settings)
    spot, pv, household = (
        Series(START_S, 3600, np.array(v, float)) for v in ([0, 0], [0, 6], [1, 1])
    )
    bill = Bill(scenario, TimeRange(START_S, 3600, 2), spot, {"pv": pv, "household": household})
    found = bill.columns(np.full(24, 2 / 12))
    assert found["cost"] == pytest.approx(cost)
    assert found["export_kwh"] == pytest.approx([0, export_kwh])
    assert found["import_kwh"] + found["pv_kwh"] - found["export_kwh"] == pytest.approx([3, 3])


def summer(path=None, **settings):
    return simulate(path, start="2023-05-10", days=4, settings=settings, baseline=False).trace


def test_an_inverter_that_curtails_exports_nothing_at_a_negative_price():
    path = real_file(CASES / "export_negative.toml")
    plain, curtailed = (summer(path, **{"pv.curtails": flag}) for flag in (False, True))
    is_negative = plain["feed_in_per_kwh"] < 0
    assert plain["export_kwh"][is_negative].sum() > 20
    assert curtailed["export_kwh"][is_negative].sum() == pytest.approx(0, abs=1e-6)


def test_behind_its_own_meter_the_heat_pump_does_not_follow_the_sun():
    home = {
        "tariff.household_per_kwh": 0.4,
        "hot_water.volume_l": 200,
        "household.kwh_per_year": 3000,
    }
    alone = summer(**home)["electricity_kwh"]
    apart, cascade = (
        summer(**home, **{"pv.kwp": 10, "tariff.cascade": flag}) for flag in (False, True)
    )
    assert apart["electricity_kwh"].sum() == pytest.approx(alone.sum(), rel=0.03)
    assert cascade["cost"].sum() < apart["cost"].sum() - 0.2
    with pytest.raises(HeatshiftError, match="behind one meter"):
        load_scenario(None, home | {"battery.capacity_kwh": 5})
