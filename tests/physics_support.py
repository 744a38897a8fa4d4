"""Reference models and helpers that the tests of `building` and `plant_sim` share."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

from building import Setpoint, Tank
from building.hot_water import HotWater
from building.identification.dataset import Dataset
from plant_sim.onboard_control import Command
from plant_sim.simulator import Simulator

from support import BERLIN, START_S, winter

MODELS = pytest.mark.parametrize("model", ["matched", "detailed"])
HOT_WATER_TANK = HotWater(volume_l=200)


def seconds(text):
    """A local time in Berlin, as UTC seconds."""
    return int(pd.Timestamp(text, tz=BERLIN).timestamp())


def written_out(hp_kw, floor_kw):
    """The four equations of docs/model.md, by hand."""

    def slopes(_, temps_c):
        tank, water, floor, zone = temps_c
        pumped_kw = floor_kw(tank, water)
        return [
            (hp_kw - pumped_kw - 0.003 * (tank - 15)) / Tank().capacity_kwh_k,
            (pumped_kw - 2.5 * (water - floor)) / 0.13,
            (2.5 * (water - floor) - 1.05 * (floor - zone)) / 5.4,
            (1.05 * (floor - zone) - 0.19 * (zone + 3) + 0.8) / 6.9,
        ]

    return slopes


def synthetic_dataset(
    capacities, conductances, days=14, seed=0, heat_kw=None, warmer_k=0.0, stray_kw=0.0
):
    """A chain of masses by its own equations. Heat enters the first, and the last is the room,
    which has 0.5 kW of gains and 4 m² of sun, and the last conductance to outdoors."""
    random, weather, size = np.random.default_rng(seed), winter(days, seed), len(capacities)
    outdoor_c, ghi = weather["temp_c"].to_numpy() + warmer_k, weather["ghi_w_m2"].to_numpy()
    usual_kw = conductances[-1] * (21 - outdoor_c.mean()) - 0.6
    switched = 2 * usual_kw * np.repeat(random.permutation(4 * days) % 2, 6)
    heat_kw = switched if heat_kw is None else np.full(len(ghi), float(heat_kw))
    gains_kw = 0.5 + 0.004 * ghi + stray_kw * random.standard_normal(len(ghi))
    flows = np.zeros((size + 1, size + 1))
    for node, kw_k in enumerate(conductances):
        flows[node : node + 2, node : node + 2] += kw_k * np.array([[-1, 1], [1, -1]])
    rates = flows[:size, :size] / np.array(capacities)[:, None]
    step, temps_c, room_c = expm(rates), np.full(size, 21.0), []
    for hour in range(len(ghi)):
        room_c.append(temps_c[-1])
        kw = np.zeros(size)
        kw[0] += heat_kw[hour]
        kw[-1] += gains_kw[hour] + conductances[-1] * outdoor_c[hour]
        steady_c = -np.linalg.solve(flows[:size, :size], kw)
        temps_c = steady_c + step @ (temps_c - steady_c)
    return Dataset(
        start_s=START_S,
        step_s=3600,
        zone_temp_c=room_c + 0.03 * random.standard_normal(len(ghi)),
        outdoor_temp_c=outdoor_c,
        heat_kw=heat_kw,
        ghi_w_m2=ghi,
    )


def hold(plant, hours, **setpoint):
    return [plant.apply(Setpoint(**setpoint), 3600).truth for _ in range(hours)]


def simulate_ticks(spec, hours, **setpoint):
    """Each state by name, after every five minutes."""
    simulator = Simulator(spec)
    command = Command.of(Setpoint(**setpoint), spec.home.unit)
    states = simulator.run(simulator.first_state(), START_S, START_S + 3600 * hours, command)
    return dict(zip(simulator.column, states.T, strict=True))
