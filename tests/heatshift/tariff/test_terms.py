from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from building.time_windows import TimeGrid
from heatshift import HeatshiftError, load_scenario, simulate
from heatshift.inputs.loading import load_inputs
from heatshift.simulation.experiment import Experiment
from heatshift.tariff import Tariff

from support import BERLIN, winter, write_csv

pytestmark = pytest.mark.usefixtures("plant_in_process")

PLAIN = {"tariff.fee_per_kwh": 0, "tariff.vat_pct": 0}
NIGHT = [{"start": "22:00", "end": "06:00", "price_per_kwh": 0.2}]


def experiment_of(settings):
    scenario = load_scenario(None, settings)
    return Experiment(scenario, load_inputs(scenario))


def series_file(folder, name, times, values):
    index = pd.DatetimeIndex(times, name="time").tz_convert("UTC")
    return write_csv(pd.DataFrame({name: values}, index=index), folder / f"{name}.csv")


def hourly_prices(settings, start="2023-01-02"):
    experiment = experiment_of({"run.start": start, "run.days": 1, **settings})
    billed = experiment.bill.columns(np.full(288, 1 / 12))["cost"]
    assert experiment.truth.price_per_kwh == pytest.approx(billed)  # the plan sees what is billed
    return billed


def test_a_spot_price_gets_the_fee_and_vat_and_a_negative_total_may_be_untaxed():
    spot = np.array([0.10, -0.05, -0.25])
    tariff, untaxed = Tariff(vat_pct=20), Tariff(vat_pct=20, vat_on_negative=False)
    hours = TimeGrid.of(ZoneInfo("UTC"), 0, 3 * 3600, 3600)
    assert tariff.price_formula(hours).buying_per_kwh(spot) == pytest.approx([0.30, 0.12, -0.12])
    assert untaxed.price_formula(hours).buying_per_kwh(spot) == pytest.approx([0.30, 0.12, -0.10])
    assert tariff.formula() == "(spot + 0.15 EUR/kWh) × 1.2"
    assert "no VAT on a negative total" in untaxed.formula()


@pytest.mark.parametrize(("day", "steps"), [("2026-03-29", 92), ("2026-10-25", 100)])
def test_a_day_on_which_the_clocks_change_has_all_of_its_quarter_hours_priced(tmp_path, day, steps):
    times = pd.date_range(pd.Timestamp(day, tz=BERLIN), periods=200, freq="15min")
    prices = series_file(tmp_path, "price_eur_mwh", times, np.arange(200.0))
    settings = PLAIN | {"run.step_minutes": 15}
    simulation = simulate("family-home", prices=prices, start=day, days=1, settings=settings)
    trace = simulation.trace.tz_convert(BERLIN)
    assert simulation.result.score.steps == simulation.baseline.score.steps == len(trace) == steps
    assert simulation.result.score.fallback_steps == 0
    spot = 1000 * (trace["price_per_kwh"].at_time("02:15") - 0.0345)  # the night's grid fee
    assert spot.tolist() == pytest.approx([9, 13] if steps == 100 else [])


@pytest.mark.parametrize("step_minutes", [15, 60])
@pytest.mark.parametrize(("billing", "cost"), [("market", 0.10), ("hourly", 0.25)])
def test_quarter_hour_prices_are_billed_singly_or_at_the_hours_mean(
    tmp_path, billing, cost, step_minutes
):
    hours = pd.date_range("2025-09-30", periods=24, freq="h", tz="UTC")
    times = hours.append(pd.date_range("2025-10-01", periods=96, freq="15min", tz="UTC"))
    values = np.full(120, 500.0)
    values[24 + 20 : 24 + 24] = 100, 200, 300, 400
    settings = {"tariff.billing": billing, "run.step_minutes": step_minutes}
    prices = series_file(tmp_path, "price_eur_mwh", times, values)
    experiment = experiment_of(PLAIN | settings | {"data.prices": prices})
    assert experiment.span.hours == 48
    kwh = np.zeros(48 * 12)
    kwh[29 * 12 :][:3] = 4 / 12
    assert experiment.bill.columns(kwh)["cost"].sum() == pytest.approx(cost)


def test_a_fixed_price_is_not_taxed_again_and_needs_no_price_file():
    settings = {"tariff": {"kind": "fixed", "price_per_kwh": 120, "currency": "huf"}}
    assert hourly_prices(settings) == pytest.approx(120)
    simulation = simulate(settings=settings, days=2)
    assert simulation.result.score.currency == "HUF"
    assert simulation.result.score.cost == pytest.approx(
        120 * simulation.result.score.electricity_kwh
    )
    assert not simulation.synthetic_prices
    assert simulation.result.score.fallback_steps == 0


def test_time_of_use_goes_by_the_local_clock():
    tariff = {"kind": "Time of use", "price_per_kwh": 0.3, "periods": NIGHT}
    for start in ("2023-01-02", "2023-07-03"):
        prices = hourly_prices({"tariff": tariff}, start)
        assert prices == pytest.approx([0.2] * 6 + [0.3] * 16 + [0.2] * 2)


def test_spot_with_a_factor_levies_and_a_grid_fee_by_time_and_season(tmp_path):
    times = pd.date_range("2023-03-30", periods=96, freq="h", tz="UTC")
    settings = {
        "data.prices": series_file(tmp_path, "price_eur_mwh", times, 100.0),
        "tariff": load_scenario("family-home").tariff.model_dump()
        | {"spot_factor": 1.1, "fee_per_kwh": 0.02, "levies_per_kwh": 0.03},
    }
    march, april = (hourly_prices(settings, day) for day in ("2023-03-31", "2023-04-01"))
    assert march[[0, 1, 4, 17]] == pytest.approx(
        [1.19 * (0.16 + fee) for fee in (0.0862, 0.0345, 0.0862, 0.1084)]
    )
    assert april == pytest.approx(1.19 * 0.2462)
    assert load_scenario(None, settings).tariff.formula() == (
        "(1.1 × spot + 0.05 EUR/kWh + grid fee) × 1.19; "
        "grid fee 0.0862 EUR/kWh (0.0345 01:00–04:00 oct-mar; 0.1084 17:00–19:00 oct-mar)"
    )


def test_each_months_highest_quarter_hour_is_charged_and_part_of_a_month_pro_rata():
    tariff = {"kind": "fixed", "price_per_kwh": 0, "peak_per_kw_month": 10, "vat_pct": 20}
    experiment = experiment_of({"tariff": tariff, "run.start": "2023-02-01", "run.days": 28 + 10})
    kwh = np.zeros(38 * 288)
    kwh[[300, 900, 30 * 288]] = 0.5, 0.75, 1.0  # 2, 3 and 4 kW as quarter hours
    assert experiment.bill.columns(kwh)["cost"].sum() == pytest.approx(12 * (3 + 4 * 10 / 31))


def test_nothing_is_bought_and_sold_at_once_even_when_selling_pays_more(tmp_path):
    times = pd.date_range("2023-01-02", periods=96, freq="15min", tz="UTC")
    settings = {
        "tariff": {"kind": "fixed", "price_per_kwh": 0.3, "feed_in_per_kwh": 0.5},
        "data.pv": series_file(tmp_path, "pv_w", times, 3000.0),
        "data.household": series_file(tmp_path, "household_kwh", times, 0.25),
        "run": {"start": "2023-01-02T00:00Z", "days": 1, "step_minutes": 15},
    }
    bill = experiment_of(settings).bill
    columns = bill.columns(np.resize([0, 0, 0, 0.1, 0.1, 0.1, 0.9, 0, 0], 288))
    assert columns["export_kwh"][:3] == pytest.approx([0.5, 0.2, 0])
    assert columns["import_kwh"][:3] == pytest.approx([0, 0, 0.4])
    assert columns["cost"][:3] == pytest.approx([-0.25, -0.1, 0.12])
    assert bill.cost_without_heating() == pytest.approx(-24)


def test_feed_in_may_follow_the_spot_price(files):
    tariff = {"feed_in_per_kwh": -0.01, "feed_in_spot_factor": 0.9}
    truth = experiment_of({"data": files, "pv.kwp": 5, "tariff": tariff}).truth
    assert truth.feed_in_per_kwh == pytest.approx(0.9 * winter(6)["price_eur_mwh"] / 1000 - 0.01)


@pytest.mark.parametrize(
    ("tariff", "message"),
    [
        ({"kind": "fixed"}, "needs price_per_kwh"),
        ({"kind": "time-of-use", "price_per_kwh": 0.3}, "needs periods"),
        ({"periods": [{"from": "22:00", "price_per_kwh": 1}]}, "an entry's keys are start, end"),
        (
            {"periods": [{"strt": "22:00", "price_per_kwh": 1}]},
            "did you mean tariff.periods.0.start",
        ),
        ({"periods": ["22:00-06:00"]}, "should be a table in braces"),
        ({"periods": 0.2}, "should be a list"),
    ],
)
def test_a_tariff_that_is_incomplete_is_refused(tariff, message):
    with pytest.raises(HeatshiftError, match=message):
        load_scenario(None, {"tariff": tariff})
