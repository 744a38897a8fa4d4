"""What `identify` recovers of the detailed plant, and whether it warns of unlogged heat."""

from common import files, header, row, sensor_log

from heatshift import identify, load_scenario
from heatshift.inputs.loading import load_inputs
from heatshift.simulation.experiment import Experiment
from plant_sim.mismatch import TruePlant

DAYS = 21
STARTS = ("2023-01-09", "2023-02-06", "2023-03-06", "2023-04-10", "2023-11-06")
DIRECT, HOT_WATER = {"tank.volume_l": 0}, {"hot_water.volume_l": 200}
FAN = {"heat_pump.running_kw": 0.3, "heat_pump.standby_kw": 0.06, "heat_pump.part_load_gain": 0.2}
HOMES = {
    "Floor": (DIRECT, {}),
    "Floor, buffer": ({}, {}),
    "Floor, typical part load": (DIRECT, {"heat_pump.part_load": "typical"}),
    "Floor, fan, hot water": (DIRECT | HOT_WATER, FAN),
    "Radiators, fan": (DIRECT, FAN | {"radiators.rated_kw": 20}),
}
"""For each home, the keys that its owner knows, and those that only the plant has."""


def main() -> None:
    print("Each cell is the truth, then the estimate and its interval; ? is undetermined.")
    header(
        "Home", "Start", "W/K", "Flow to room, kW/K", "Running, kW", "Standby, kW", "Gain", "Warns"
    )
    runs = [(name, STARTS[(n + shift) % 5]) for shift in (0, 2) for n, name in enumerate(HOMES)]
    for seed, (name, start) in enumerate(runs):
        known, hidden = HOMES[name]
        known = known | {"heat_pump.part_load": "none"}  # so that the fit has to find it
        period = {"data": files(2023), "run.start": start, "run.days": DAYS, "seed": seed}
        scenario = load_scenario(None, known | hidden | period)
        log = sensor_log(scenario)
        true = TruePlant.of(Experiment(scenario, load_inputs(scenario)).plant_spec).home
        result = identify(log, settings=known, weather=files(2023)["weather"])
        heat_kw = log["heat_meter_kwh"].diff()
        heat_kw, part_load = heat_kw[heat_kw > 0].mean(), true.heat_pump.part_load_values
        truths = {
            "heat_loss_w_k": 1000 * true.house.heat_loss_kw_k,
            "flow_to_zone_kw_k": heat_kw / true.steady_tank_temp_c(0.0, heat_kw),
            "running_kw": part_load.running_kw,
            "standby_kw": part_load.standby_kw,
            "part_load_gain": part_load.gain,
        }
        cells = [
            f"{truths[key]:.3g}: {e.value:.3g} ({e.low:.3g} to {e.high:.3g})"
            + "?" * (e.status != "measured")
            for key, e in result.table.reindex(truths).iterrows()
        ]
        row(name, start, *cells, "yes" if result.results["unlogged_heat"] else "no")


if __name__ == "__main__":
    main()
