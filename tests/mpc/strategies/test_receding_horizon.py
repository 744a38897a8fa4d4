"""The controller in closed loop, with its replanning and its fallbacks."""

from dataclasses import replace

import numpy as np
import pytest

from building import HeatPump, Home, House, Measurement, Tank
from mpc.ocp import solvers
from plant_sim.plant import SimulatedPlant

from mpc_support import HOURS, controller, measured, plan_of, planned, three_days
from support import START, horizon_data, plant_spec


def closed_loop(prices, outdoor_c, part_load="typical", **settings):
    """A row an hour on the matched plant: zone, tank, heat, heater. The last price goes on."""
    home = Home(heat_pump=HeatPump(part_load=part_load, min_modulation=0, spread_k=0))
    plant = SimulatedPlant(plant_spec("matched", home=home, outdoor_c=outdoor_c, zone_temp_c=20.2))
    control, reading, rows = controller(home, **settings), plant.measure(), []
    future = np.pad(prices, (0, 24), mode="edge")
    for hour in range(len(prices)):
        decision = control.decide(
            reading.measurement, horizon_data(future[hour : hour + 24], outdoor_c)
        )
        assert decision.fallback is None
        before, reading = reading.truth, plant.apply(decision.setpoint, 3600)
        now = reading.truth
        rows.append(
            (now.zone_temp_c, now.tank_temp_c, now.heat_kwh - before.heat_kwh, now.heater_kwh)
        )
    return np.array(rows).T


def test_at_a_flat_price_it_holds_the_lower_limit_with_the_steady_heat():
    zone_c, tank_c, heat_kwh, _ = closed_loop(np.full(96, 0.3), 0, margin_factor=0)
    floor_kw = 0.19 * 20 - 0.45
    coolest_c = 20 + floor_kw * (1 / 1.4 + 1 / 2.5 + 1 / 1.05)
    assert zone_c[-24:] == pytest.approx(20, abs=0.06)
    assert tank_c[-24:].mean() == pytest.approx(coolest_c, abs=0.15)
    assert heat_kwh[-24:].mean() == pytest.approx(floor_kw + 0.003 * (coolest_c - 15), rel=0.02)


@pytest.mark.parametrize(
    ("zone_c", "tank_c", "heats"),
    [(12, 30, True), (19, 30, True), (21, 30, True), (27, 30, False), (21.5, 70, False)],
)
def test_every_state_has_a_plan_and_a_jump_from_it_is_followed(zone_c, tank_c, heats):
    ahead, control = horizon_data(0.3, -5, band=(21, 23)), controller()
    decision = control.decide(measured(zone_c, tank_c, -5), ahead)
    assert decision.fallback is None
    assert decision.setpoint.hp_heat_kw > 2 if heats else decision.setpoint.hp_heat_kw == 0
    assert heats or decision.setpoint.heater_kw == 0
    ordinary = measured(21.0, 30, -5, hour=1)
    after, fresh = (c.decide(ordinary, ahead).setpoint for c in (control, controller()))
    assert after.hp_heat_kw == pytest.approx(fresh.hp_heat_kw, abs=1.5)


def test_charging_falls_in_the_paid_hours_and_within_the_limits():
    paid = (HOURS >= 12) & (HOURS < 15)
    prices = np.concatenate([np.where(paid, -0.2, 0.25), np.zeros(24)])
    # A new controller first builds up its back-off at any price, which is not what is tested here.
    zone_c, tank_c, heat_kwh, heater_kwh = closed_loop(prices, 2, "none", margin_factor=0)
    assert heat_kwh[:24][paid].min() > 8
    # The hour before leads in: it pays to enter the paid hours with a warm tank.
    assert heat_kwh[:11].max() < 5
    assert heat_kwh[11] < 0.75 * heat_kwh[12]
    assert heat_kwh[15:24].sum() < 0.05  # the inner loop makes up for millikelvins
    assert 19.9 < zone_c.min() <= zone_c.max() < 22.05
    assert tank_c.max() <= 55.001
    assert heater_kwh[-1] == 0


def test_no_heat_is_thrown_away_to_earn_money():
    summer = planned(
        horizon_data(-0.5, 24, ghi=200), measured(24, 20, 24), heater_at_negative_prices=True
    )
    assert summer["hp_heat_kw"].max() < 0.005
    assert summer["heater_kw"].max() < 0.005
    zone_c, *_ = closed_loop(np.full(72, -0.5), 5, heater_at_negative_prices=True)
    assert zone_c.max() < 22.05


def test_it_preheats_and_pauses_for_a_spike():
    spike = (HOURS >= 17) & (HOURS < 19)
    zone_c, _, heat_kwh, _ = closed_loop(np.where(spike, (4 + 0.15) * 1.19, 0.3), -5)
    assert heat_kwh[spike].max() == 0
    assert heat_kwh[:17].mean() > 1.15 * (0.19 * 25 - 0.45)
    assert heat_kwh[16] > 1.4 * heat_kwh[10]  # late, so that little of it is lost
    assert zone_c.min() > 19.95


def test_a_price_spike_all_day_leaves_the_house_warm():
    zone_c, *_ = closed_loop(np.concatenate([np.full(24, 4.94), np.full(12, 0.3)]), -10)
    assert zone_c.min() > 19.7


@pytest.mark.parametrize("known_h", [10, 24])
def test_a_very_slow_house_gets_a_finite_setpoint(known_h):
    home = Home(house=House(capacity_kwh_k=300 * 0.19))
    ahead = horizon_data(np.where(known_h > HOURS, 0.3, np.nan))
    setpoint = controller(home).decide(measured(20.1), ahead).setpoint
    if known_h == 24:
        assert 0 <= setpoint.hp_heat_kw <= 1.25 * 9.5  # at its capacity, more is asked for
    else:  # the forecaster fills unknown prices; should NaN get past it, the curve takes over
        assert 25 < setpoint.tank_temp_c < 40


def test_quarter_hours_plan_the_same_energy_as_hours():
    prices = 0.3 + 0.1 * np.sin(HOURS / 2)
    quarterly = controller(step_h=0.25)
    quarterly.decide(measured(), horizon_data(np.repeat(prices, 4), steps=96))
    hourly_kwh = planned(horizon_data(prices))["hp_heat_kw"][:20].sum()
    assert quarterly.plan.horizon.lengths == (1,) * 8 + (4,) * 22
    assert quarterly.plan.window("hp_heat_kw", 0, 80).sum() / 4 == pytest.approx(
        hourly_kwh, rel=0.03
    )


def test_a_real_compressor_is_never_asked_for_less_than_its_minimum_output():
    plant, control = SimulatedPlant(plant_spec(outdoor_c=10)), controller(Home())
    reading, heat_kw = plant.measure(), []
    for _ in range(96):
        setpoint = control.decide(reading.measurement, horizon_data(0.3, 10)).setpoint
        reading = plant.apply(setpoint, 3600)
        heat_kw.append(setpoint.hp_heat_kw)
    assert min(heat_kw) == 0
    assert min(kw for kw in heat_kw if kw) > 0.25 * 10.4


def test_failures_go_to_the_second_solver_the_last_plan_the_curve_and_back(monkeypatch):
    plant, control = SimulatedPlant(plant_spec("matched", outdoor_c=0)), controller()

    def step():
        decision = control.decide(plant.measure().measurement, horizon_data())
        assert plant.apply(decision.setpoint, 3600).truth.zone_temp_c > 19.9
        return decision

    def crash(*_):
        raise RuntimeError("a solver's own fault")

    assert step().fallback is None
    monkeypatch.setattr(solvers.SequentialQp, "solve", lambda *_: None)
    assert step().fallback == "second_solver"
    rest_kw = control.plan["hp_heat_kw"][1:]  # feedback from the room adds a little to it
    monkeypatch.setattr(solvers.InteriorPoint, "solve", crash)
    decisions = [step() for _ in range(26)]
    assert [d.fallback for d in decisions] == ["last_plan"] * 23 + ["heating_curve"] * 3
    assert [d.setpoint.hp_heat_kw for d in decisions[:23]] == pytest.approx(rest_kw, abs=0.1)
    monkeypatch.undo()
    assert step().fallback is None


def test_in_summer_a_plan_is_followed_for_eight_hours_and_in_winter_for_one():
    control, asked = controller(), []
    for hour in range(17):
        asked += [hour] * bool(control.horizon_steps)
        ahead = horizon_data(0.3, 24) if control.horizon_steps else None
        decision = control.decide(measured(26, 20, 24, hour), ahead)
        assert (decision.setpoint.hp_heat_kw, decision.fallback) == (0, None)
    assert asked == [0, 8, 16]
    assert control.decide(measured(19, hour=17), None).fallback == "heating_curve"
    assert control.decide(measured(19, hour=18), horizon_data()).setpoint.hp_heat_kw > 5
    assert control.horizon_steps == 24


def test_missing_readings_do_not_stop_the_heating():
    plant, control = SimulatedPlant(plant_spec("matched", outdoor_c=0)), controller()
    empty = Measurement(time=START)
    assert controller().decide(empty, horizon_data()).fallback == "heating_curve"
    for hour in range(48):
        measurement = plant.measure().measurement
        if hour % 3:
            measurement = replace(
                empty, time=measurement.time, zone_temp_c=[None, np.nan][hour % 2]
            )
        decision = control.decide(measurement, horizon_data())
        assert decision.fallback is None
        assert plant.apply(decision.setpoint, 3600).truth.zone_temp_c > 19.95


@pytest.mark.parametrize("strategy", ["sc-mpc", "tc-mpc"])
def test_the_room_stays_at_a_fixed_setting_and_only_the_tank_stores(strategy):
    zone_c, set_c, tank_c = three_days(strategy)
    assert set(set_c) == {20.25}
    assert zone_c == pytest.approx(20, abs=0.06)
    assert np.ptp(tank_c[24:]) > 10


@pytest.mark.parametrize("strategy", ["tc-mpc", "t-lift", "economic"])
def test_a_plan_that_leaves_out_tank_losses_makes_that_much_less_heat(strategy):
    leaky = Home(heat_pump=HeatPump(part_load="none").idealised(), tank=Tank(loss_kw_k=0.02))
    counted, ignored = (
        plan_of(strategy, horizon_data(), 27, home=leaky, tank_losses=losses)["hp_heat_kw"][
            :20
        ].mean()
        for losses in (True, False)
    )
    assert counted - ignored == pytest.approx(0.02 * (27 - 15), abs=0.1)


@pytest.mark.parametrize("strategy", ["sc-mpc", "tc-mpc", "t-lift", "least-price"])
@pytest.mark.parametrize(("zone_c", "tank_c", "heats"), [(12, 20, True), (27, 70, False)])
def test_each_simpler_strategy_has_a_plan_from_an_extreme_state(strategy, zone_c, tank_c, heats):
    plan = plan_of(strategy, horizon_data(np.where(HOURS == 0, 0.9, -0.1), -5), tank_c, zone_c)
    assert (plan["hp_heat_kw"][0] + plan["heater_kw"][0] > 2) == heats
