"""`identify` takes whatever `heatshift data` takes."""

import json

import numpy as np
import pandas as pd
import pytest

from heatshift import HeatshiftError, identify, load_scenario
from heatshift.identification.datasets import dataset_of
from heatshift.identification.tables import frame_signals, read_signals
from heatshift.io.options import ReadOptions

from support import DATA, real_file, run_command

TIMES = pd.date_range("2023-01-16", periods=48, freq="h", tz="UTC")
ROOM_C, OUTDOOR_C = 20.5 + np.arange(48) % 3 / 10, 4.0 - np.arange(48) / 10
HEAT_KW = 0.85 + np.arange(48) % 5
HOUR = pd.Timedelta(hours=1)


def rows(head, row):
    return "\n".join([head, *map(row, TIMES, ROOM_C, OUTDOOR_C, HEAT_KW)]) + "\n"


LOGS = {
    "a date beside a time": rows(
        "Date,Time,Room,Outside,Heat", lambda t, r, o, q: f"{t:%Y-%m-%d,%H:%M:%S},{r},{o:.1f},{q}"
    ),
    "units in cells": rows(
        "Time,Room,Outside,Heat",
        lambda t, r, o, q: (
            f"{t:%Y-%m-%d %H:%M},{r} °C,{o:.1f} °C,{'850 W' if q < 1 else f'{q} kW'}"
        ),
    ),
    "long": rows(
        "#datatype,string,dateTime:RFC3339,double,string\n,result,_time,_value,_field",
        lambda t, r, o, q: "\n".join(
            f",,{t.isoformat()},{v:.2f},{n}" for n, v in (("room", r), ("outside", o), ("heat", q))
        ),
    ),
    "Fahrenheit and BTU": rows(
        "#,Thermostat,name,Hall\n#,Start,date,2023-01-16\n\n"
        "Date,Time,Heat Set Temp (F),Current Temp (F),Outdoor Temp (F),Heat (BTU)",
        lambda t, r, o, q: (
            f"{t:%Y-%m-%d,%H:%M},65,{32 + 1.8 * r:.2f},{32 + 1.8 * o:.2f},{3412.14 * q:.1f},"
        ),
    ),
    "Fahrenheit without a word": rows(
        "time,zone_temp_c,outdoor_temp_c,heat_kw",
        lambda t, r, o, q: f"{t.isoformat()},{32 + 1.8 * r:.2f},{32 + 1.8 * o:.2f},{q}",
    ),
    "divisors": rows(
        "Divisors\t\t1\t10\t10\t100\nDate\tTime\tversion\tBT1\tBT50\tHeat",
        lambda t, r, o, q: "\t".join(
            [
                f"{t:%Y-%m-%d}",
                f"{t:%H:%M}",
                "9000",
                *(f"{v:.0f}" for v in (10 * o, 10 * r, 100 * q)),
            ]
        ),
    ),
}


def dataset(folder, *texts, columns=None, **options):
    paths = [folder / f"{number}.csv" for number in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text, "utf-8")
    signals = read_signals(paths, columns or {}, ReadOptions(timezone="UTC", **options), [])
    return dataset_of("", signals, load_scenario().home, [])


@pytest.mark.parametrize("shape", LOGS)
def test_a_log_gives_the_same_data_in_any_shape(tmp_path, shape):
    found = dataset(tmp_path, LOGS[shape])
    assert (found.start_s, found.step_s) == (TIMES[0].timestamp(), 3600)
    assert found.zone_temp_c == pytest.approx(ROOM_C)
    assert found.outdoor_temp_c[:-1] == pytest.approx(OUTDOOR_C[:-1] - 0.05)
    assert found.heat_kw == pytest.approx(HEAT_KW, abs=1e-4)


def test_files_for_other_quantities_and_other_periods_are_joined(tmp_path):
    head, *room = rows("time;Room", lambda t, r, *_: f"{t.isoformat()};{r}").splitlines()
    found = dataset(
        tmp_path,
        *("\n".join([head, *part]) for part in (room[24:], room[:24])),
        rows("time,temperature_2m (°C)", lambda t, _, o, __: f"{t:%Y-%m-%dT%H:%M},{o:.1f}"),
        rows(
            "End time,Floor Wh,Radiators Wh",
            lambda t, _, __, q: f"{t + HOUR},{1000 * q - 100:.0f},100",
        ),
        columns={"heat_kwh": "Floor+Radiators"},
    )
    assert found.zone_temp_c == pytest.approx(ROOM_C)
    assert found.heat_kw == pytest.approx(HEAT_KW)
    assert found.outdoor_temp_c[0] == pytest.approx(3.95)


def test_a_climate_entity_is_read_by_its_current_temperature(tmp_path):
    def row(time, room_c, outdoor_c, kw):
        stamp = f"{time - pd.Timedelta(seconds=1):%Y-%m-%dT%H:%M:%S}.500Z"
        states = f"climate.hall,heat,{stamp},{room_c}", f"sensor.outside,{outdoor_c:.1f},{stamp}"
        return "\n".join([*states, f"sensor.heat,{1000 * kw},{stamp}"])

    found = dataset(tmp_path, rows("entity_id,state,last_changed,current_temperature", row))
    assert found.zone_temp_c == pytest.approx(ROOM_C, abs=1e-9)
    assert found.heat_kw[:46] == pytest.approx(HEAT_KW[:46], abs=0.01)


def case(name):
    return real_file(DATA.parent / "cases" / name)


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("log_on_change.csv", {}),
        ("log_ha_statistics.csv", {"zone_temp_c": "sensor.room", "heat_meter_kwh": "sensor.heat"}),
    ],
)
def test_rows_on_a_change_and_hourly_statistics_give_the_heat_loss(name, columns):
    result = identify(case(name), columns=columns)
    assert result.to_dict()["heat_loss_w_k"] == pytest.approx(200, rel=0.06)
    assert not [notice for notice in result.notices if "skipped" in notice]


def test_a_file_for_each_quantity_with_energy_by_the_day_gives_the_heat_loss(tmp_path):
    logs = [case(f"log_split_{name}.csv") for name in ("zone", "system", "energy")]
    done = run_command("identify", *logs[:2], "efficient-house", logs[2], "--json", cwd=tmp_path)
    found = json.loads(done.stdout)
    low, high = found["heat_loss_interval_w_k"]
    assert low < 200 < high < 1.6 * low
    assert "only the heat loss is fitted" in found["warnings"][0]
    fitted = load_scenario(tmp_path / found["scenario_file"])
    assert (fitted.name, 1000 * fitted.house.heat_loss_kw_k) == (
        "Efficient House",
        pytest.approx(found["heat_loss_w_k"], abs=0.1),
    )


def test_daily_energy_of_a_house_in_a_steady_state_gives_its_loss_in_closed_form(tmp_path):
    days = pd.date_range("2023-01-02", periods=20, tz="UTC")
    outdoor_c = np.random.default_rng(0).uniform(-8, 10, 20)
    heat_kwh = 24 * (0.3 * (21 - outdoor_c) - 0.6)
    log = pd.DataFrame(
        {"zone_temp_c": 21.0, "outdoor_temp_c": outdoor_c, "heat_kwh": heat_kwh}, days
    )
    result = identify(log)
    assert result.table.loc["heat_loss_w_k", "value"] == pytest.approx(300, rel=0.01)
    result.save(tmp_path)
    assert "95 % interval" in (tmp_path / "scenario.toml").read_text("utf-8")
    with pytest.raises(HeatshiftError, match="give a longer period"):
        identify(log[:2])


@pytest.mark.parametrize("meter", ["heat_kw", "electricity_kw"])
def test_hot_water_without_a_meter_is_found_by_its_tanks_temperature(meter):
    """Each day has one charge of 6 kWh, of which the sensor shows 3, beside a steady 2 kW."""
    settings = {"volume_l": 300, "kwh_per_day": 6, "loss_kw_k": 0}
    home, is_charge = load_scenario(None, {"hot_water": settings}).home, np.arange(49) % 24 == 5
    rise_k = 3 / home.hot_water.capacity_kwh_k
    hot_c = 44 + rise_k * (1 - (np.arange(49) - 6) % 24 / 23)
    per_heat = home.heat_pump.electricity_per_heat
    flows = {
        "heat_kw": 2 + 6.0 * is_charge,
        "electricity_kw": 2 * per_heat(2, 30) + 6 * per_heat(2, 44 + rise_k / 2 + 5) * is_charge,
    }
    temps_c = {"zone_temp_c": 20.0, "outdoor_temp_c": 2.0, "tank_temp_c": 30.0}
    times = pd.date_range(TIMES[0], periods=49, freq="h")

    def heat_kw(**more):
        log = pd.DataFrame(temps_c | {meter: flows[meter]} | more, times)
        return dataset_of("", frame_signals(log, {}, []), home, []).heat_kw[:48]

    assert heat_kw(hot_water_temp_c=hot_c) == pytest.approx(2, abs=0.01)
    assert heat_kw(hot_water_temp_c=0.0).max() == heat_kw().max() > 5
