"""A Swedish home in Home Assistant, with a Nibe-like unit among many entities with messy names."""

import pandas as pd

from building import Setpoint
from heatshift import load_scenario
from heatshift.inputs.builtin_year import synthetic_prices
from heatshift.inputs.loading import load_inputs
from heatshift.simulation.experiment import Experiment
from plant_sim.plant import SimulatedPlant

ZONE, PRICE = "Europe/Stockholm", "sensor.nordpool_kwh_se3_sek_3_10_025"
TRUE = load_scenario(None, {
    "house": {"heat_loss_kw_k": 0.22, "solar_aperture_m2": 3},
    "tank.volume_l": 0,
    "hot_water.volume_l": 200,
    "unit": {
        "accepts": "curve_offset", "takes": ["curve_offset_k", "hot_water_temp_c"],
        "offset_step_k": 2.5, "offset_range_k": [-5, 5], "step_k": 1, "writes_per_day": 20,
        "room_control": "none", "degree_minutes": 60,
        "cold_tank_temp_c": 36, "mild_tank_temp_c": 25,
    },
    "run": {"start": "2023-01-02", "days": 36},
})  # fmt: skip
BACKED = {
    "sensor.temp_1": ("Temperatur", "zone_temp_c"),
    "sensor.temp_2": ("Temperatur 2", "zone_temp_c"),
    "sensor.bt1_40004": ("Värmepump Utetemperatur BT1", "outdoor_temp_c"),
    "sensor.bt2_40008": ("Värmepump Framledning BT2", "tank_temp_c"),
    "sensor.bt7_40013": ("Värmepump Varmvatten topp BT7", "hot_water_temp_c"),
    "sensor.tot_consumption_33824": ("Värmepump Tot. consumption", "electricity_meter_kwh"),
    "sensor.tot_production_33822": ("Värmepump Tot. production", "heat_meter_kwh"),
}
OTHERS = {
    "temp_3": ("Golvvärme", 27, "°C"),
    "bt3_40012": ("Värmepump Returledning BT3", 26, "°C"),
    "calc_supply_43009": ("Värmepump Beräknad framledning", 31, "°C"),
    "bt1_average_40067": ("Värmepump Medel utetemperatur", -2, "°C"),
    "bt10_40015": ("Värmepump Köldbärare in", 1, "°C"),
    "bt14_40018": ("Värmepump Hetgas BT14", 71, "°C"),
    "degree_minutes_43005": ("Värmepump Gradminuter", -40, "GM"),
    "frys": ("Frys", -19, "°C"),
    "kylskap": ("Kylskåp", 5, "°C"),
    "garage_temp": ("Garage", 8, "°C"),
    "0x00158d0004a1_temperature": ("0x00158d0004a1 temperature", "unavailable", "°C"),
    "processor_temperature": ("Processor", 52, "°C"),
    "bastu": ("Bastu", 34, "°C"),
    "temp_1_humidity": ("Vardagsrum luftfuktighet", 41, "%"),
    "tvattmaskin_energi": ("Tvättmaskin energi", 312, "kWh"),
    "elbil_effekt": ("Elbil laddeffekt", 0, "W"),
    "p1_energy_import": ("Elmätare import", 20_114, "kWh"),
    "p1_energy_export": ("Elmätare export", 3_090, "kWh"),
    "solceller_energi": ("Solceller energi", 9_400, "kWh"),
    "solar_forecast_today": ("Solceller forecast today", 4.2, "kWh"),
    "elpris_snitt": ("Elpris average", 1.2, "SEK/kWh"),
}


def listed_prices(times):
    """Made-up spot prices in crowns, with VAT, as the custom Nord Pool sensor has them."""
    year = synthetic_prices(TRUE.site, 0)
    hours = (times - times[0]) // pd.Timedelta(hours=1) + times[0].hour
    return pd.Series(
        (11 * 1.25 * year.means(year.start_s + 3600, 3600, 8000)[hours]).round(3), times
    )


def move_in(ha, now=None):
    """Report the home's present, and three weeks of its past under the unit's own curve."""
    now = now or pd.Timestamp.now("UTC").floor("h")
    plant = SimulatedPlant(Experiment(TRUE, load_inputs(TRUE)).plant_spec)
    hours = 20 * 24 + now.hour + 1  # so that its days are ours
    log = pd.DataFrame([vars(plant.apply(Setpoint(), 3600).measurement) for _ in range(hours)])
    log = log.set_axis(pd.date_range(end=now, periods=hours, freq="h"))
    for entity, (name, column) in BACKED.items():
        unit, kind = ("kWh", "sum") if column.endswith("kwh") else ("°C", "mean")
        values = log[column] if kind == "sum" else log[column].rolling(2).mean()
        ha.record(entity, unit, kind, values.shift(-1).dropna())
        ha.report(entity, log[column].iloc[-1], unit, friendly_name=name)
    for entity, (name, state, unit) in OTHERS.items():
        ha.report(f"sensor.{entity}", state, unit, friendly_name=name)
    prices = listed_prices(pd.date_range(log.index[0], periods=hours + 50, freq="h"))
    ha.record(PRICE, "SEK/kWh", "mean", prices[: hours - 1])
    prices[now : now + pd.Timedelta(hours=1)] = 2.24
    rows = [
        {"start": t.isoformat(), "end": (t + pd.Timedelta(hours=1)).isoformat(), "value": value}
        for t, value in prices[now:].tz_convert(ZONE).items()
    ]
    ha.report(PRICE, 2.24, "SEK/kWh", raw_today=rows, currency="SEK", friendly_name="Nordpool")
    hourly = [{"datetime": row["start"], "temperature": 28} for row in rows]
    ha.report("sensor.forecast", 0, hourly=hourly)
