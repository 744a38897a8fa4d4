"""Controllers and single plans for the tests of `mpc`."""

from datetime import timedelta

import numpy as np

from building import Comfort, HeatPump, Home, Measurement
from mpc import ControlSettings
from mpc.strategies.planning import controller_class
from plant_sim.plant import SimulatedPlant

from support import START, horizon_data, plant_spec

HOME = Home(heat_pump=HeatPump(min_modulation=0, spread_k=0))
HOURS = np.arange(24)
IDEAL_HOME = Home(heat_pump=HeatPump().idealised())
CHEAP_NIGHT = np.where((HOURS >= 2) & (HOURS < 6), 0.15, 0.35)
STEADY_KW = 0.19 * 20 - 0.45


def controller(home=HOME, step_h=1.0, **settings):
    return controller_class(home)(home, Comfort(), ControlSettings(**settings), step_h)


def drive(control, plant, ahead, hours, step_s=3600, sensed=lambda measurement: measurement):
    """Run with corrections. A row for each hold: its start [s], decision and the truth after it.

    `ahead` gives the forecasts for a control step's number.
    """
    rows = []
    for step in range(hours * 3600 // step_s):
        forecasts, held_s = ahead(step) if control.horizon_steps else None, 0
        decision = control.decide(sensed(plant.measure().measurement), forecasts)
        while held_s < step_s:
            reading = plant.apply(decision.setpoint, hold_s := decision.hold_s or step_s - held_s)
            rows.append((step * step_s + held_s, decision, reading.truth))
            if (held_s := held_s + hold_s) < step_s:
                decision = control.correct(sensed(reading.measurement))
    return rows


def measured(zone_c=20.5, tank_c=30.0, outdoor_c=0.0, hour=0):
    time = START + timedelta(hours=hour)
    return Measurement(time=time, zone_temp_c=zone_c, tank_temp_c=tank_c, outdoor_temp_c=outdoor_c)


def planned(ahead, state=None, home=HOME, **settings):
    control = controller(home, **settings)
    decision = control.decide(state or measured(), ahead)
    assert decision.fallback is None
    return control.plan


def controller_for(strategy, home=IDEAL_HOME, step_h=1.0, **settings):
    chosen = ControlSettings(strategy=strategy, margin_factor=0, **settings)
    return controller_class(home)(home, Comfort(), chosen, step_h)


def plan_of(strategy, ahead, tank_c=28.0, zone_c=20.0, home=IDEAL_HOME, **settings):
    control, outdoor_c = controller_for(strategy, home, **settings), float(ahead.outdoor_temp_c[0])
    state = Measurement(
        time=START, zone_temp_c=zone_c, tank_temp_c=tank_c, outdoor_temp_c=outdoor_c
    )
    assert control.decide(state, ahead).fallback is None
    return control.plan


def three_days(strategy, **settings):
    """Room temperatures and setpoints on the matched plant."""
    plant = SimulatedPlant(plant_spec("matched", outdoor_c=0, zone_temp_c=20))
    control, rows = controller_for(strategy, **settings), []
    for hour in range(72):
        decision = control.decide(
            plant.measure().measurement, horizon_data(np.roll(CHEAP_NIGHT, -hour))
        )
        assert decision.fallback is None
        truth = plant.apply(decision.setpoint, 3600).truth
        rows.append((truth.zone_temp_c, decision.setpoint.zone_temp_c, truth.tank_temp_c))
    return np.array(rows).T
