"""Made-up entities under the names that makers' integrations give them."""

import pandas as pd
import pytest

from heatshift.setup import keys, roles
from heatshift.setup.questions import DoubtError, checked
from heatshift.setup.survey import Entity, Survey, survey


def home_of(platform, *rows):
    def entity(name, value, unit="", **attributes):
        temp_c = value if unit == "°C" or name.startswith("climate") else None
        attributes |= {"unit_of_measurement": unit}
        return Entity(
            name, str(value), attributes, attributes.get("area", ""), platform, temp_c=temp_c
        )

    return Survey({"currency": "EUR"}, {row[0]: entity(*row[:3], **dict(row[3:])) for row in rows})


VICARE = home_of(
    "vicare",
    ("climate.e3_heating", 24.5),
    ("sensor.e3_supply_temperature", 24.5, "°C"),
    ("sensor.e3_outside_temperature", 3, "°C"),
    ("sensor.e3_compressor_power", 8, "kW"),
    ("sensor.e3_electricity_consumption_today", 11, "kWh"),
    ("number.e3_heating_curve_shift", 0, "K", ("min", -13)),
    ("number.e3_heating_curve_slope", 0.6, "", ("min", 0.2)),
)
NIBE = home_of(
    "nibe_heatpump",
    ("sensor.tot_consumption_33824", 900, "kWh"),
    ("sensor.tot_production_33822", 3100, "kWh"),
    ("number.heating_offset_climate_system_1_40031", 0, "", ("min", -10)),
    ("climate.climate_system_s1", 21),
)
LUXTRONIK = home_of(
    "luxtronik2",
    ("sensor.lux_flow_in", 33, "°C"),
    ("sensor.lux_flow_out", 28, "°C"),
    ("sensor.lux_flow_out_target", 29, "°C"),
    ("number.lux_target_correction", 0, "K", ("min", -5)),
    ("number.lux_parallel_shift", 21, "°C", ("min", 5)),
    ("sensor.lux_heat_amount_heating", 7000, "kWh"),
    ("sensor.lux_heat_amount_dhw", 900, "kWh"),
    ("number.lux_dhw_target_temperature", 48, "°C", ("min", 30)),
    ("number.lux_dhw_hysteresis", 5, "K", ("min", 1)),
)
DAIKIN = home_of(
    "daikin_onecta",
    ("sensor.altherma_heating_daily_electrical_consumption", 9, "kWh"),
    ("sensor.altherma_hot_water_daily_electrical_consumption", 2, "kWh"),
    ("climate.altherma_leaving_water_offset", 31),
)
GERMAN = home_of(
    "",
    ("sensor.t1", 21, "°C", ("friendly_name", "Wohnzimmer")),
    ("sensor.raum_feuchte", 50, "%"),
    *((f"sensor.wp_{name}", 30, "°C") for name in ("aussentemperatur", "vorlauf", "vorlauf_soll")),
    ("sensor.waermepumpe_leistung", 900, "W"),
    ("sensor.waermepumpe_waermemenge", 5, "kWh"),
)


@pytest.mark.parametrize(
    ("home", "role", "endings"),
    [
        (VICARE, "room", []),
        (VICARE, "electricity", ["consumption_today"]),
        (VICARE, "control", ["curve_shift"]),
        (NIBE, "electricity", ["33824"]),
        (NIBE, "heat", ["33822"]),
        (NIBE, "control", ["40031"]),
        (LUXTRONIK, "flow", ["flow_in"]),
        (LUXTRONIK, "control", ["target_correction"]),
        (LUXTRONIK, "heat", ["dhw", "heating"]),
        (LUXTRONIK, "hot_water_target", ["target_temperature"]),
        (
            DAIKIN,
            "electricity",
            ["heating_daily_electrical_consumption", "water_daily_electrical_consumption"],
        ),
        (DAIKIN, "control", ["offset"]),
        (DAIKIN, "room", []),
        (GERMAN, "room", ["t1"]),
        (GERMAN, "outdoor", ["aussentemperatur"]),
        (GERMAN, "flow", ["vorlauf"]),
        (GERMAN, "electricity", ["leistung"]),
        (GERMAN, "heat", ["waermemenge"]),
    ],
)
def test_the_right_entities_are_evident(home, role, endings):
    assert all(
        name.endswith(end) for name, end in zip(roles.evident(role, home), endings, strict=True)
    )


def test_meters_that_count_apart_are_added_and_the_hot_waters_heat_is_told():
    both = "sensor.lux_heat_amount_heating,sensor.lux_heat_amount_dhw"
    entries = keys.unit_keys({"heat": both}, {"heat"}, LUXTRONIK)
    assert entries["read.heat_meter_kwh"]["combine"] == "sum"
    assert entries["read.hot_water_meter_kwh"] == {"entity": "sensor.lux_heat_amount_dhw"}


def test_every_temperature_is_offered_for_the_room_and_a_bathrooms_floor_is_last():
    home = home_of(
        "zha",
        ("climate.golvvarme", 27, "", ("area", "Badrum")),
        ("sensor.a", 20, "°C", ("area", "Sovrum")),
        ("sensor.b", 21, "°C", ("area", "Vardagsrum")),
        ("sensor.c", 19, "°C"),
    )
    listed = [(entity.area, entity.value) for entity in roles.candidates("room", home)]
    assert listed == [
        ("Vardagsrum", "21 °C"),
        ("Sovrum", "20 °C"),
        ("", "19 °C"),
        ("Badrum", "27.0 °C"),
    ]
    assert checked("room", "Sensor.a, sensor.b", {}, home) == "sensor.a,sensor.b"


@pytest.mark.parametrize(
    ("home", "role", "entity", "words"),
    [
        (home_of("", ("climate.a", 34.5)), "room", "climate.a", "reads 34.5 °C, where 10 to 30"),
        (VICARE, "room", "climate.e3_heating", "reads the same as the flow"),
        (LUXTRONIK, "control", "number.lux_parallel_shift", "it is no offset"),
    ],
)
def test_a_value_that_does_not_fit_is_queried(home, role, entity, words):
    with pytest.raises(DoubtError, match=words):
        checked(role, entity, {}, home)
    assert checked(role, entity, {}, home, insists=True) == entity


def test_the_survey_knows_a_still_meter_the_energy_dashboard_and_what_is_disabled(plain, set_up):
    hours = pd.date_range(end=pd.Timestamp.now("UTC").floor("h"), periods=70, freq="h")
    plain.report("sensor.heat_pump_power", 8, "kW")
    plain.record("sensor.heat_pump_power", "kW", "mean", pd.Series(8.0, hours))
    plain.report("sensor.x7", 100, "kWh")
    plain.energy = [{"type": "solar", "stat_energy_from": "sensor.x7"}]
    plain.register("sensor.tot_production_33822", "nibe_heatpump", disabled_by="integration")
    with pytest.raises(DoubtError, match="has not moved for 3 days"):
        set_up(electricity="sensor.heat_pump_power")
    home = survey(set_up(price="fixed", fixed_price="2").login)
    assert roles.evident("pv", home) == ["sensor.x7"]
    assert roles.disabled("heat", home) == ["sensor.tot_production_33822"]
