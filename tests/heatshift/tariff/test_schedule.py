"""Each form of tariff: a month's bill worked out by hand, and its worth to the plan."""

import runpy

import numpy as np
import pandas as pd
import pytest

from forecast.forecaster import PerfectForesight
from heatshift import HeatshiftError, load_scenario, simulate
from heatshift.control.step import HorizonDataBuilder
from heatshift.inputs.loading import load_inputs
from heatshift.io.toml import configs
from heatshift.scenario.notices import scenario_warnings
from heatshift.scenario.writing import scenario_toml
from heatshift.simulation.experiment import Experiment

from support import BERLIN, ROOT, real_files

pytestmark = pytest.mark.usefixtures("plant_in_process")

# May 2023 has 31 days and begins on a Monday. It has 23 weekdays, of which the 1st, the 18th and
# the 29th are German public holidays.
MAY = pd.date_range("2023-05-01", "2023-06-01", freq="5min", tz=BERLIN, inclusive="left")
HOURS = pd.date_range("2023-04-28", "2023-06-04", freq="h", tz=BERLIN)
FIXED = {"kind": "fixed", "price_per_kwh": 0.3}
BY_TIME = FIXED | {"kind": "time-of-use"}
FREE = {"kind": "fixed", "price_per_kwh": 0, "vat_pct": 25}
STEPS = [{"up_to_kw": kw, "per_month": n} for kw, n in ((2, 100), (5, 200), (10, 320))]
TEMPO = BY_TIME | {
    "periods": [
        {"start": "22:00", "end": "06:00", "price_per_kwh": 0.1},
        {"start": "06:00", "end": "22:00", "day_kind": "Rouge", "price_per_kwh": 0.7},
        {"start": "22:00", "end": "06:00", "day_kind": "rouge", "price_per_kwh": 0.2},
    ]
}


def may(tariff, **more):
    scenario = load_scenario(
        None, {"run": {"start": "2023-05-01", "days": 31}, "tariff": tariff} | more
    )
    return Experiment(scenario, load_inputs(scenario))


def billed(tariff, spells=(), **more):
    """For 1 kW throughout, but for spells of (day, from, until, kW)."""
    kw = pd.Series(1.0, MAY)
    for day, start, end, value in spells:
        kw[f"2023-05-{day:02} {start}" : f"2023-05-{day:02} {end}"] = value
    return may(tariff, **more).bill.columns(kw.to_numpy() / 12)["cost"].sum()


def test_a_window_may_end_at_23_59_and_hold_between_dates():
    window = {"start": "22:00", "end": "23:59", "price_per_kwh": 0.1}
    assert billed(BY_TIME | {"periods": [window]}) == pytest.approx(682 * 0.3 + 62 * 0.1)
    for first, last, days in [
        ("2023-05-10", "2023-05-12", 3),
        ("20 May", "10.5.", 22),  # round the year
        ("05-30", "06-15", 2),
        ("2024-05-01", None, 0),
    ]:
        dated = window | {"first_date": first, "last_date": last}
        assert billed(BY_TIME | {"periods": [dated]}) == pytest.approx(744 * 0.3 - 0.4 * days)


@pytest.mark.parametrize(("as_sunday", "days"), [(False, 23), (True, 20)])
def test_public_holidays_may_be_off_peak(as_sunday, days):
    peak = {"start": "06:00", "end": "21:59", "days": "mon-fri", "price_per_kwh": 0.5}
    tariff = BY_TIME | {"periods": [peak], "holidays_as_sunday": as_sunday}
    assert billed(tariff) == pytest.approx(744 * 0.3 + days * 16 * 0.2)


def test_prices_change_on_a_date_and_the_days_before_keep_theirs():
    changes = [
        {"first_date": "2023-05-21", "kind": "spot", "fee_per_kwh": 0.1, "vat_pct": 10},
        {"first_date": "2023-05-11", "price_per_kwh": 0.4, "standing_per_day": 1},
    ]
    total = billed(FIXED | {"changes": changes}, **{"data.prices": pd.Series(100.0, HOURS)})
    assert total == pytest.approx(240 * 0.3 + 240 * 0.4 + 264 * 0.22 + 21)


@pytest.fixture
def red_days(tmp_path):
    rows = [f"{day:02}/05/2023;{'ROUGE' if day in (9, 10) else 'BLEU'}" for day in range(1, 32)]
    (path := tmp_path / "tempo.csv").write_text("\n".join(["Date;Couleur du jour", *rows]))
    return {"data.day_kinds": path}


def test_a_red_day_runs_from_six_to_six(red_days):
    usual = 31 * (16 * 0.3 + 8 * 0.1)
    assert billed(TEMPO, **red_days) == pytest.approx(usual + 2 * (16 * 0.4 + 8 * 0.1))


def seen_at(experiment, local_time, steps=48):
    truth, now_s = experiment.inputs.truth, int(pd.Timestamp(local_time, tz=BERLIN).timestamp())
    forecast = PerfectForesight(truth).forecast(truth.known_at(now_s), 3600, steps)
    return HorizonDataBuilder(experiment.scenario, experiment.inputs.tariff_data)(forecast, now_s)


def test_a_plan_learns_of_a_days_kind_only_when_it_is_announced(red_days):
    experiment = may(TEMPO, **red_days)
    assert seen_at(experiment, "2023-05-08 10:00").price_per_kwh.max() == pytest.approx(0.3)
    assert seen_at(experiment, "2023-05-08 11:00").price_per_kwh[18:20] == pytest.approx([0.1, 0.7])


def test_without_a_calendar_the_coldest_weekdays_are_red_and_the_run_says_so():
    scenario = load_scenario("france")
    inputs = load_inputs(scenario)
    kinds = pd.Series(inputs.tariff_data.day_kinds).rename(lambda d: pd.Timestamp(d, unit="D"))[
        "2023"
    ]
    red = kinds.index[kinds == "rouge"]
    assert (len(red), (kinds == "blanc").sum(), red.day_of_week.max()) == (22, 43, 4)
    assert set(red.month) <= {11, 12, 1, 2, 3}
    assert "made up" in " ".join(inputs.notices)
    with pytest.raises(HeatshiftError, match=r"give data.day_kinds, or tariff.coldest_days"):
        load_inputs(load_scenario(scenario, {"tariff.coldest_days": []}))


# The 3rd has two high hours, and the 14th, a Sunday, a high quarter hour in the night.
SPELLS = [
    *((3, "08:00", "08:59", 9), (3, "18:00", "18:59", 8)),
    *((9, "12:00", "12:59", 4), (14, "02:00", "02:14", 13)),
]
HOURLY = FREE | {"peak_minutes": 60, "peak_count": 3}
NIGHT_HALF = [{"start": "06:00", "end": "22:00"}, {"start": "22:00", "end": "06:00", "weight": 0.5}]


@pytest.mark.parametrize(
    ("tariff", "before_vat"),
    [
        (FREE | {"peak_per_kw_month": 4}, 4 * 13),
        (FREE | {"peak_per_kw_month": 4, "peak_min_kw": 15}, 4 * 15),
        (HOURLY | {"peak_per_kw_month": 60}, 60 * (9 + 4 + 4) / 3),
        (HOURLY | {"peak_per_kw_month": 60, "peak_one_a_day": False}, 60 * (9 + 8 + 4) / 3),
        (HOURLY | {"peak_per_kw_month": 60, "peak_windows": NIGHT_HALF}, 60 * (9 + 4 + 2) / 3),
        (FREE | {"peak_per_kw_month": 4, "peak_windows": [{"days": "mon-fri"}]}, 4 * 9),
        (HOURLY | {"peak_steps": STEPS}, 320),
        (HOURLY | {"peak_steps": STEPS, "peak_windows": NIGHT_HALF}, 200),  # 5 kW is on the edge
        (FREE | {"peak_steps": STEPS}, 320),
    ],
)
def test_peak_charges(tariff, before_vat):
    assert billed(tariff, SPELLS) == pytest.approx(1.25 * before_vat)


def test_export_earns_by_the_time_of_day_or_by_a_file_whose_future_no_plan_sees():
    pv = {"data.pv": pd.Series(3.0, HOURS)}
    evening = [{"start": "16:00", "end": "19:00", "price_per_kwh": 0.25}]
    tariff = FIXED | {"feed_in_per_kwh": 0.1, "feed_in_periods": evening}
    assert billed(tariff, **pv) == pytest.approx(-2 * 31 * (21 * 0.1 + 3 * 0.25))
    by_day = pv | {"data.feed_in": pd.Series(10.0 * HOURS.day, HOURS)}
    assert billed(FIXED, **by_day) == pytest.approx(-2 * 24 * 0.01 * 31 * 32 / 2)
    for hour, tomorrow in (12, 0.08), (13, 0.09):
        ahead = seen_at(may(FIXED, **by_day), f"2023-05-08 {hour}:00")
        assert ahead.feed_in_per_kwh[[0, 24, 47]] == pytest.approx([0.08, tomorrow, tomorrow])


@pytest.mark.parametrize(
    ("keys", "paid_back"),
    [
        ({"subsidy_pct": 90}, 372 * 0.9 * 0.1),
        ({"subsidy_pct": 100}, 372 * 0.1),
        ({"subsidy_pct": 90, "subsidy_kwh_per_month": 240}, 120 * 0.9 * 0.1),
    ],
)
def test_a_subsidy_above_a_threshold_and_a_standing_charge(keys, paid_back):
    spot = {"data.prices": pd.Series(np.where(HOURS.hour < 12, 50.0, 170.0), HOURS)}
    tariff = {"fee_per_kwh": 0.02, "vat_pct": 25, "subsidy_above_per_kwh": 0.07}
    total = billed(tariff | keys | {"standing_per_month": 5, "standing_per_day": 0.5}, **spot)
    assert total == pytest.approx(1.25 * (744 * 0.13 - paid_back) + 5 + 15.5)


def test_a_standing_charge_is_no_part_of_the_heatings_cost():
    assert may(FIXED | {"standing_per_month": 12}).bill.cost_without_heating() == pytest.approx(12)


def test_a_grid_fee_is_added_to_an_all_in_price_too():
    tariff = {"kind": "all-in", "grid_fee_per_kwh": 0.1, "vat_pct": 20}
    assert billed(tariff, **{"data.prices": pd.Series(200.0, HOURS)}) == pytest.approx(744 * 0.32)


def test_the_baselines_time_switch_avoids_a_peak_charges_window():
    tariff = FIXED | {"peak_per_kw_month": 5, "peak_windows": [{"start": "07:00", "end": "20:00"}]}
    dearness = may(tariff).rule_inputs.dearness[:288:12]
    assert np.flatnonzero(dearness > 0).tolist() == list(range(7, 20))


@pytest.mark.parametrize(
    ("tariff", "message"),
    [
        (
            {"changes": [{"first_date": "2024-01-01", "vat_pct": 190}]},
            "change of 2024-01-01, vat_pct",
        ),
        ({"changes": [{"first_date": "2024-01-01", "kind": "fixed"}]}, "needs price_per_kwh"),
        ({"changes": [{"first_date": "2024-01-01", "currency": "GBP"}]}, "unknown key"),
        ({"peak_steps": STEPS[::-1]}, "from the lowest up_to_kw"),
        ({"peak_windows": [{"first_date": "11-01"}]}, "both with a year, or both without"),
        ({"peak_windows": [{"first_date": "13-01", "last_date": "03-31"}]}, "write a date like"),
    ],
)
def test_a_mistake_is_named(tariff, message):
    with pytest.raises(HeatshiftError, match=message):
        load_scenario(None, {"tariff": tariff})


@pytest.mark.parametrize("country", configs("countries"))
def test_each_countrys_example_runs_without_a_warning_and_survives_being_saved(country, tmp_path):
    scenario = load_scenario(country)
    (saved := tmp_path / "saved.toml").write_text(scenario_toml(scenario), "utf-8")
    assert (load_scenario(saved), scenario_warnings(scenario)) == (scenario, [])
    rate = 1 if scenario.tariff.currency in ("EUR", "GBP") else 11
    prices = pd.Series(rate * (90 + 40 * np.sin(np.arange(len(HOURS)) / 4)), HOURS)
    given = {"prices": prices} if scenario.tariff.needs_spot else {}
    run = simulate(scenario, **given, start="2023-05-02", days=2, baseline=False)
    assert 0.05 < run.trace["price_per_kwh"].mean() / rate < 0.45
    assert not [notice for notice in run.notices if "No effect, because" in notice]


COMPARISON = runpy.run_path(str(ROOT / "benchmarks" / "tariff_forms.py"))
STARTS = {
    "holidays": "2023-12-18",
    "kinds of day": "2023-01-16",
    **dict.fromkeys(["peak steps", "export by time", "export by file"], "2023-03-01"),
}


@pytest.mark.long
@pytest.mark.parametrize("form", COMPARISON["FORMS"])
def test_a_plan_that_knows_a_part_of_the_tariff_is_no_dearer_than_one_that_does_not(form):
    days = 30 if "peak" in form else 14  # a peak is billed by the month
    run = {"start": STARTS.get(form, "2023-01-02"), "days": days}
    knowing, unknowing = COMPARISON["known_and_hidden"](form, real_files(2023), run)
    assert knowing.net_cost <= unknowing.net_cost
    assert knowing.too_cold_kh <= unknowing.too_cold_kh + 1
