"""Interfaces and structures of the plant, against their steady states in closed form."""

import numpy as np
import pytest

from building import Comfort, HeatPump, Home, Setpoint, Tank
from building.onboard_control import INTERFACES, OnboardControl
from plant_sim import PlantSettings
from plant_sim.disturbances import Disturbances
from plant_sim.plant import SimulatedPlant
from plant_sim.simulator import Simulator

from physics_support import HOT_WATER_TANK, simulate_ticks
from support import START_S, plant_spec, profile

RESISTANCE_K_KW = 1 / 1.4 + 1 / 2.5 + 1 / 1.05
# At −5 °C this curve gives 32 °C.
CURVE = {"cold_tank_temp_c": 34, "mild_tank_temp_c": 24, "zone_temp_c": 21}
LOSSLESS = Tank(loss_kw_k=0)


def spec_of(model="matched", plant=None, days=40, parts=None, **unit):
    home = Home(
        unit=OnboardControl(accepts=INTERFACES, **CURVE, **unit),
        **{"tank": LOSSLESS} | (parts or {}),
    )
    settings = PlantSettings(model=model, parameter_error=0, sensor_noise_k=0, **plant or {})
    return plant_spec(model, days, home, outdoor_c=-5).model_copy(update={"settings": settings})


def settled(spec, **setpoint):
    states = simulate_ticks(spec, 39 * 24, **setpoint)
    return {name: values[-1] for name, values in states.items()}


def steady_zone_c(tank_c):
    """(T_tank − T_z) / R + 0.45 kW = 0.19 kW/K (T_z + 5 °C)."""
    return (tank_c / RESISTANCE_K_KW + 0.45 - 0.19 * 5) / (1 / RESISTANCE_K_KW + 0.19)


@pytest.mark.parametrize(
    ("unit", "setpoint", "tank_c"),
    [
        ({}, {}, 32),
        ({}, {"curve_offset_k": -3}, 29),
        ({}, {"curve_offset_k": -3, "tank_temp_c": 33}, 33),
        ({}, {"zone_temp_c": 19}, 30),
        ({"room_shift": 2.5}, {"zone_temp_c": 19}, 27),
        ({"room_influence": 9}, {"room_influence": 0}, 32),
        ({"heating_limit_c": 5}, {"emitter_kw": 0}, 32),
    ],
)
def test_without_a_thermostat_the_shifted_curve_alone_sets_the_room(unit, setpoint, tank_c):
    state = settled(spec_of(room_control="none", **unit), **setpoint)
    assert state["tank"] == pytest.approx(tank_c, abs=0.01)
    assert state["zone"] == pytest.approx(steady_zone_c(tank_c), abs=0.01)


def test_without_a_thermostat_the_curve_stops_at_the_heating_limit():
    spec = spec_of(room_control="none", heating_limit_c=12)
    heat_kwh = [
        simulate_ticks(plant_spec("matched", 1, spec.home, outdoor_c), 20)["heat_kwh"][-1]
        for outdoor_c in (11.9, 12.1)
    ]
    assert heat_kwh[0] > 10
    assert heat_kwh[1] == 0


@pytest.mark.parametrize(
    ("unit", "setpoint"),
    [({"room_influence": 4}, {}), ({}, {"room_influence": 4, "tank_temp_c": 32})],
)
def test_the_rooms_influence_is_a_proportional_controller_on_the_target(unit, setpoint):
    state = settled(spec_of(room_control="none", **unit), **setpoint)
    assert state["tank"] == pytest.approx(32 + 4 * (21 - state["zone"]), abs=0.01)
    assert 21 < state["zone"] < steady_zone_c(32) - 0.5


def test_thermostatic_valves_follow_their_own_setting_and_no_setpoint():
    spec = spec_of(room_control="valves", valve_temp_c=20)
    state = settled(spec, tank_temp_c=40, zone_temp_c=25)
    heat_kw = 0.19 * (state["zone"] + 5) - 0.45
    opening = heat_kw / (40 - state["water"]) / 1.4
    assert opening == pytest.approx(0.5 + (20 - state["zone"]) / 2, abs=1e-3)
    assert opening < 0.5


def test_a_tank_in_series_cannot_be_charged_without_heating_the_house():
    def emitted_kwh(connection):
        spec = spec_of(days=1, parts={"tank": Tank(volume_l=200, connection=connection)})
        return simulate_ticks(spec, 1, hp_heat_kw=4, emitter_kw=0)["emitter_kw"].sum() / 12

    assert emitted_kwh("parallel") == 0
    assert emitted_kwh("series") > 3


def test_mixing_in_the_buffer_takes_its_share_of_the_heat_that_the_flow_carries():
    spec = spec_of("detailed", {"buffer_mixing": 0.3}, 6, room_control="none")
    states = simulate_ticks(spec, 5 * 24, tank_temp_c=36)
    spread_k = (states["tank_0"] - states["water"]).mean()
    assert states["emitter_kw"].mean() == pytest.approx(0.7 * 1.4 * spread_k, rel=0.02)


def test_by_degree_minutes_the_compressor_starts_at_the_threshold_and_stops_at_zero():
    pump = HeatPump(source="ground", compressor="on-off", min_run_minutes=0, min_rest_minutes=0)
    spec = spec_of("detailed", days=3, parts={"heat_pump": pump}, degree_minutes=90)
    states = simulate_ticks(spec, 48, tank_temp_c=32)
    integral, expected = 0.0, [False]
    for tank_c in [30, *states["tank_1"][:-1]]:
        expected.append(integral > 0 if expected[-1] else integral >= 90)
        integral = max(integral + 5 * (32 - tank_c), 0)
    assert states["running"].tolist() == expected[1:]
    assert states["starts"][-1] > 5


def test_the_unit_holds_a_badly_placed_sensor_on_the_setpoint_and_the_truth_shows_the_room():
    errors = {"room_sensor_offset_k": 2.0, "room_sensor_outdoor_share": 0.02}
    plant = SimulatedPlant(spec_of("detailed", errors, 8))
    readings = [plant.apply(Setpoint(tank_temp_c=36, zone_temp_c=21), 6 * 3600) for _ in range(28)]
    sensed_c = np.array([reading.measurement.zone_temp_c for reading in readings[12:]])
    true_c = np.array([reading.truth.zone_temp_c for reading in readings[12:]])
    assert sensed_c == pytest.approx(true_c + 2 - 0.02 * (true_c + 5), abs=0.051)
    assert sensed_c.mean() == pytest.approx(21, abs=0.25)


def test_a_sensor_in_the_sun_reads_high_by_the_irradiance_of_the_last_tick():
    spec = plant_spec(days=1).model_copy(update={"settings": PlantSettings(room_sensor_sun_k=4)})
    disturbances = Simulator(spec).disturbances
    bias_k = disturbances.at("room_sensor_bias_k", START_S + 12 * 3600)
    assert bias_k == pytest.approx(4 * spec.weather.ghi_w_m2[11] / 1000)
    assert bias_k > 0


def test_a_unit_without_a_heat_meter_reports_no_heat_but_is_still_scored_on_it():
    spec = spec_of(days=1, parts={"hot_water": HOT_WATER_TANK}, heat_meter=False)
    reading = SimulatedPlant(spec).apply(Setpoint(hp_heat_kw=4), 3600)
    assert reading.measurement.heat_meter_kwh is None
    assert reading.measurement.hot_water_meter_kwh is None
    assert reading.truth.heat_kwh > 3.9


def test_the_disturbances_are_the_same_however_they_are_split_into_blocks(monkeypatch):
    comfort = Comfort(
        schedule=[{"start": "00:00", "end": "24:00", "days": "wed", "min_temp_c": 16}]
    )
    spec = plant_spec(comfort=comfort, profiles={"pv": profile(np.arange(2880.0))})
    spec = spec.model_copy(update={"settings": PlantSettings(room_sensor_sun_k=2)})
    whole = Disturbances(spec, spec.home.house).between(100, 2800)
    monkeypatch.setattr("plant_sim.disturbances._BLOCK_ROWS", 1000)
    for name, values in Disturbances(spec, spec.home.house).between(100, 2800).items():
        assert values == pytest.approx(whole[name], abs=1e-9)
