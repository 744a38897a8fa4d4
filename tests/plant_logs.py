"""Logs of the detailed plant under its own heating curve, for identification."""

import pandas as pd

from building import Setpoint
from heatshift.inputs.loading import load_inputs
from heatshift.simulation.experiment import Experiment
from plant_sim.mismatch import TruePlant
from plant_sim.plant import SimulatedPlant


def plant_log(scenario, step_s=3600):
    """The plant's sensors and the irradiance, and its true home."""
    spec = Experiment(scenario, load_inputs(scenario)).plant_spec
    plant, rows = SimulatedPlant(spec), []
    for _ in range(86_400 * scenario.run.days // step_s):
        rows.append(vars(plant.measure().measurement))
        plant.apply(Setpoint(), step_s)
    sun = pd.Series(spec.weather.ghi_w_m2)
    log = pd.DataFrame(rows).dropna(axis=1, how="all")
    hours = (log["time"].map(pd.Timestamp.timestamp) - spec.weather.start_s) // spec.weather.step_s
    log["ghi_w_m2"] = sun[hours].to_numpy()
    return log, TruePlant.of(spec).home
