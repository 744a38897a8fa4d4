"""The inner loop on plants that are not what the controller was told."""

from dataclasses import replace
from datetime import timedelta
from itertools import pairwise

import numpy as np
import pytest

from building import Emitter, HeatPump, Home, House, Tank
from building.onboard_control import OnboardControl
from plant_sim.plant import SimulatedPlant

from mpc_support import CHEAP_NIGHT, controller, drive, measured, planned
from support import horizon_data, plant_spec

CURVE = {"cold_tank_temp_c": 36, "mild_tank_temp_c": 26, "room_control": "none", "room_shift": 2}
WEAK = Emitter(to_zone_kw_k=0.45, water_to_floor_kw_k=1.2, capacity_kwh_k=2)
MISTAKES = {
    "emitter": {"emitter": WEAK},
    "heat loss": {"house": House(heat_loss_kw_k=0.28)},
    "buffer and emitter": {"emitter": WEAK, "tank": Tank(volume_l=300)},
}


def home_of(interface, **parts):
    unit = OnboardControl(accepts=interface, **CURVE | parts.pop("unit", {}))
    return Home(
        **{"unit": unit, "tank": Tank(volume_l=0), "heat_pump": HeatPump().idealised()} | parts
    )


def run(told, true, hours=120, model="matched", **more):
    plant = SimulatedPlant(plant_spec(model, days=7, home=true, outdoor_c=0, zone_temp_c=20.5))
    return drive(controller(told), plant, lambda _: horizon_data(0.3, 0), hours, **more)


def last_day_c(rows):
    return np.array([truth.zone_temp_c for at_s, _, truth in rows if at_s > rows[-1][0] - 86_400])


@pytest.mark.parametrize(
    ("interface", "mistake", "heat_meter"),
    [
        ("temperature", "emitter", True),
        ("temperature", "emitter", False),
        ("temperature", "buffer and emitter", True),
        ("power", "heat loss", False),
        ("curve_offset", "heat loss", True),
        ("room", "emitter", False),
    ],
)
def test_a_wrong_model_leaves_no_lasting_cold_and_no_lasting_waste(interface, mistake, heat_meter):
    parts, unit = MISTAKES[mistake], {"heat_meter": heat_meter}
    told = home_of(interface, **{name: part for name, part in parts.items() if name == "tank"})
    zone_c = last_day_c(run(told, home_of(interface, unit=unit, **parts)))
    assert zone_c.min() > 19.98
    assert zone_c.mean() < 20.9


@pytest.mark.parametrize("wrong_k", [-6, 6])
def test_a_wrongly_stated_curve_is_made_up_for(wrong_k):
    curve = {"cold_tank_temp_c": 36 + wrong_k, "mild_tank_temp_c": 26 + wrong_k}
    zone_c = last_day_c(run(home_of("curve_offset"), home_of("curve_offset", unit=curve)))
    assert zone_c.min() > 19.98
    assert zone_c.mean() < 20.6


def test_a_model_that_predicts_poorly_is_guarded_by_frequent_feedback():
    told = home_of("temperature", emitter=Emitter(capacity_kwh_k=2))
    house = House(capacity_kwh_k=0.5, wall_capacity_kwh_k=6, wall_inner_share=0.5)
    true = home_of("temperature", house=house, emitter=Emitter(capacity_kwh_k=1))
    poor = run(told.with_wall(), true, 48, "detailed")
    assert poor[-2][1].hold_s == 300
    assert np.quantile(last_day_c(poor), 0.05) > 19.9  # an open window takes 1 K for minutes
    assert np.ptp(last_day_c(poor)) < 2
    assert 20.1 < last_day_c(poor).mean() < 20.8


def test_a_room_that_cools_between_two_plans_gets_more_heat_at_once():
    home = home_of("temperature")

    def flow_c(error_k):
        def sensed(measurement):
            is_late = measurement.time.hour == 11 and measurement.time.minute
            return replace(
                measurement, zone_temp_c=measurement.zone_temp_c + error_k * bool(is_late)
            )

        return run(home, home, 12, sensed=sensed)[-1][1].setpoint.tank_temp_c

    assert flow_c(-0.4) > flow_c(0) + 1


RADIATORS = Emitter(capacity_kwh_k=0.4, to_zone_kw_k=0.3, water_to_floor_kw_k=2)
LIGHT = House(capacity_kwh_k=0.5, wall_capacity_kwh_k=6, solar_aperture_m2=10)


@pytest.mark.parametrize("interface", ["temperature", "power"])
def test_sun_that_was_forecast_and_stays_away_is_made_up_for_within_the_hour(interface):
    home = home_of(interface, emitter=RADIATORS, house=LIGHT).with_wall()
    plant = SimulatedPlant(plant_spec("matched", days=3, home=home, outdoor_c=0, zone_temp_c=20.3))
    sun = np.where(abs(np.arange(24) - 12) < 4, 300.0, 0)
    rows = drive(controller(home), plant, lambda n: horizon_data(0.3, 0, ghi=np.roll(sun, -n)), 16)
    assert min(truth.zone_temp_c for at_s, _, truth in rows if at_s > 8 * 3600) > 19.95


@pytest.mark.parametrize("emitter", [Emitter(), RADIATORS])
def test_a_thermostat_that_nobody_stated_is_kept_open_whatever_its_step(emitter):
    told = home_of("temperature", emitter=emitter, unit={"room_step_k": 0.5})
    gaps_k = [
        decision.setpoint.zone_temp_c - truth.zone_temp_c
        for _, decision, truth in run(told, told, 24)
    ]
    assert min(gaps_k) > 0.2


def test_a_unit_with_steps_a_delay_and_few_writes_holds_what_it_was_sent():
    limits = {"step_k": 1, "room_step_k": 0.5, "delay_minutes": 15, "writes_per_day": 8}
    home = home_of("temperature", unit=limits)
    rows = run(home, home, 72)
    flows_c = np.array([decision.setpoint.tank_temp_c for _, decision, _ in rows])
    writes_s = np.array([at_s for at_s, *_ in rows])[np.diff(flows_c, prepend=0) != 0]
    assert (flows_c % 1 == 0).all()
    assert (writes_s[8:] - writes_s[:-8] >= 86_400).all()
    assert last_day_c(rows).min() > 19.98


def test_a_thermostat_that_is_assumed_but_absent_does_not_wind_the_integrator_down():
    told = home_of("curve_offset", unit={"room_control": "thermostat", "zone_temp_c": 20})
    zone_c = last_day_c(run(told, home_of("curve_offset", unit={"zone_temp_c": 20})))
    assert zone_c.min() > 19.98


def test_a_sensor_in_the_sun_does_not_leave_the_room_cold():
    home, sun = home_of("temperature", emitter=Emitter(capacity_kwh_k=1)), np.zeros(24)
    sun[8:16] = 100, 200, 300, 400, 400, 300, 200, 100
    home = home.model_copy(update={"house": House(solar_aperture_m2=0)})
    plant = SimulatedPlant(plant_spec("matched", days=7, home=home, outdoor_c=0, zone_temp_c=20.5))

    def sensed(measurement):
        hour = (measurement.time - timedelta(seconds=1)).hour
        return replace(measurement, zone_temp_c=measurement.zone_temp_c + 2 * sun[hour] / 1000)

    control, ahead = controller(home), lambda step: horizon_data(0.3, 0, ghi=np.roll(sun, -step))
    assert last_day_c(drive(control, plant, ahead, 96, sensed=sensed)).min() > 19.95


@pytest.mark.parametrize("delay_minutes", [0, 15])
def test_cycling_by_power_does_not_chatter_when_orders_act_late(delay_minutes):
    pump = HeatPump(min_modulation=0.6)
    home = home_of("power", heat_pump=pump, unit={"delay_minutes": delay_minutes})
    rows = run(home, home, 48, "detailed")
    assert rows[-1][2].starts < 30
    assert last_day_c(rows).min() > 19.8


def test_a_plan_moves_the_flow_less_where_writes_are_few():
    def moves_k2(writes):
        home = home_of("temperature", unit={"writes_per_day": writes})
        return np.sum(np.diff(planned(horizon_data(CHEAP_NIGHT), home=home)["tank_temp_c"]) ** 2)

    assert moves_k2(3) < 0.8 * moves_k2(None)


@pytest.mark.parametrize(
    ("zone_c", "outdoor_c", "is_used"), [(19.77, 5, False), (19.4, 5, True), (19.77, -10, True)]
)
def test_the_element_waits_for_a_deficit_that_is_large_or_lasting(zone_c, outdoor_c, is_used):
    control = controller(
        home_of("power", heat_pump=HeatPump(scale=0.5).idealised()), cold_penalty_kwh_per_kh=1000
    )
    setpoint = control.decide(
        measured(zone_c, 22.0, outdoor_c), horizon_data(0.3, outdoor_c)
    ).setpoint
    assert control.plan["heater_kw"][0] > 0.5
    assert (setpoint.heater_kw > 0) == is_used


@pytest.mark.parametrize(("writes", "opens_at_once"), [(None, True), (200, False)])
def test_a_thermostat_that_is_present_but_not_known_is_opened(writes, opens_at_once):
    parts = {"emitter": Emitter(capacity_kwh_k=0.3, to_zone_kw_k=0.3), "heat_pump": HeatPump()}
    true = home_of("temperature", unit={"room_control": "thermostat"}, **parts)
    told = home_of("temperature", unit={"writes_per_day": writes}, **parts)
    rows = run(told.with_wall(), true, 72, "detailed")
    assert [rows[n][1].setpoint.zone_temp_c > 20.1 for n in (0, -1)] == [opens_at_once, True]
    assert np.quantile(last_day_c(rows), 0.05) > 19.98


def test_a_cold_room_never_gets_less_than_the_owners_curve_whatever_was_learnt():
    parts = {"emitter": Emitter(capacity_kwh_k=0.3, to_zone_kw_k=0.3), "heat_pump": HeatPump()}
    curve = {"cold_tank_temp_c": 46, "mild_tank_temp_c": 27, "zone_temp_c": 21}
    true = home_of("curve_offset", unit=curve | {"offset_step_k": 3}, **parts)
    wrong = {"cold_tank_temp_c": 55, "mild_tank_temp_c": 40, "offset_step_k": 0.5}
    told = home_of("curve_offset", unit=curve | wrong, **parts)
    rows = run(told.with_wall(), true, 24, "detailed")
    after = [(before[2].zone_temp_c, row[1].setpoint) for before, row in pairwise(rows)]
    assert min(sent.curve_offset_k or 0 for zone_c, sent in after if zone_c < 19.4) >= 0
