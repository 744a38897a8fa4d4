"""Files that are easy to misread, from the folder of cases beside the data."""

import numpy as np
import pandas as pd
import pytest

from heatshift import HeatshiftError, identify
from heatshift.inputs.inspection import inspect_file
from heatshift.io.files import read_power, read_price_changes
from heatshift.io.options import ReadOptions

from data_files import prices, weather
from support import DATA, real_file


def case(name):
    return real_file(DATA.parent / "cases" / name)


@pytest.mark.parametrize("name", ["meter_today_one_blip", "meter_spike", "meter_jump"])
def test_one_bad_count_changes_no_hour(name):
    series = read_power([case(f"{name}.csv")], ReadOptions(role="household"), notices := [])
    assert series.values == pytest.approx(0.5)
    assert any("takes back" in text or "jumps" in text for text in notices)


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("prices_hodina_24.csv", {}, {"rows": 336, "mean": 97.14}),
        ("prices_one_second_late.csv", {}, {"start": "2023-07-01T00:00:00Z", "step_minutes": 30}),
        ("log_dotted_month_first.csv", {}, {"end": "2024-01-22T00:00:00Z"}),
        ("weather_heating_total.csv", {}, {"column": "T_ext", "first_value": -5}),
        ("prices_sheet_per_month.xlsx", {}, {"rows": 1416}),
        ("prices_octopus_go.json", {}, {"mean": 27.65}),
        ("prices_omie_shape.txt", {}, {"rows": 24, "mean": 62, "start": "2023-01-16T00:00:00Z"}),
        ("prices_shift_jis.csv", {}, {"rows": 144, "step_minutes": 30, "unit": "JPY/kWh"}),
        ("prices_updated_ts.csv", {"unit": "EUR/kWh"}, {"rows": 72, "kind": "price"}),
        ("log_sensor_id.csv", {}, {"series": ["sensor.room", "sensor.outside"]}),
        ("log_from_in_name.csv", {"column": "rad_from_energy"}, {"first_value": 1100}),
        ("household_minus_hp.csv", {"column": "house_total_kw-heat_pump_kw"}, {"mean_kw": 0.5}),
    ],
)
def test_a_file_has_its_known_facts(name, options, expected):
    facts = inspect_file(case(name), ReadOptions(timezone="UTC", **options)).facts
    for key, value in expected.items():
        assert facts[key] == pytest.approx(value, abs=0.005)


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("log_ha_today.csv", {"heat_meter_kwh": "heat"}),
        ("log_ha_daily_update.csv", {"heat_meter_kwh": "heat"}),
        ("log_hourly_energy.csv", None),
    ],
)
def test_a_log_gives_its_houses_heat_loss(name, columns):
    columns = columns and columns | {"zone_temp_c": "room", "outdoor_temp_c": "out"}
    found = identify(case(name), columns=columns).to_dict()
    assert found["heat_loss_w_k"] == pytest.approx(200, rel=0.06)


@pytest.mark.parametrize("order", [None, "month-first"])
def test_twelve_days_with_dots_and_the_month_first_stay_together(saved, order):
    lines = case("log_dotted_month_first.csv").read_text().splitlines()[: 1 + 12 * 24]
    found = inspect_file(saved("\n".join(lines)), ReadOptions(timezone="UTC", date_order=order))
    assert found.facts["end"] == "2024-01-13T00:00:00Z"


def test_stated_ends_give_the_series_its_mean():
    series = prices(case("prices_octopus_go.json"), notices := [], currency="GBP")
    assert (series.values.mean(), notices) == (pytest.approx(0.2765), [])


def test_numbered_periods_are_hours_and_then_quarter_hours():
    path = case("prices_period_24_then_96.csv")
    given = pd.read_csv(path, sep=";").iloc[:, 2].to_numpy()
    series = prices(path, timezone="Europe/Berlin")
    assert 1000 * series.values == pytest.approx(np.append(np.repeat(given[:48], 4), given[48:]))


def test_direct_and_diffuse_sun_are_added():
    path = case("weather_direct_diffuse.csv")
    assert weather(path).ghi_w_m2.values == pytest.approx(pd.read_csv(path).iloc[:, 2:].sum(axis=1))


def test_a_column_of_kilowatts_is_no_temperature():
    assert weather(case("weather_heating_total.csv")).temp_c.values[0] == -5


def test_a_refusal_names_its_cause():
    with pytest.raises(HeatshiftError, match="is in crowns and the tariff in EUR"):
        prices(case("prices_ore.csv"))
    with pytest.raises(HeatshiftError, match="net of PV"):
        read_power([case("household_net.csv")], ReadOptions(role="household"), [])
    with pytest.raises(HeatshiftError, match=r"about 0\.13 a kWh"):
        read_price_changes([case("fuel_m3.csv")], ReadOptions(role="price"), [])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date;Time", lambda t: f"{t:%d.%m.%Y}" * (t.hour + t.minute == 0) + f";{t:%H:%M}"),
        ("Date;Hour;Minute", lambda t: f"{t:%Y-%m-%d};{t.hour};{t.minute}"),
        ("Year;Month;Day;Hour;Minute", lambda t: f"{t.year};{t.month};{t.day};{t.hour};{t.minute}"),
    ],
)
def test_a_time_may_be_spread_over_rows_or_columns(tmp_path, header, row):
    times = pd.date_range("2023-01-16", periods=96, freq="30min", tz="UTC")
    lines = [f"{header};household_kw", *(f"{row(t)};{n % 7}" for n, t in enumerate(times))]
    (path := tmp_path / "load.csv").write_text(
        "\n".join([*lines, ";" * header.count(";") + ";288"])
    )
    series = read_power([path], ReadOptions(role="household", timezone="UTC"), [])
    assert (series.start_s, series.step_s) == (times[0].timestamp(), 1800)
    assert series.values.tolist() == [n % 7 for n in range(96)]
