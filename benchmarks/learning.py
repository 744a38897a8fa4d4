"""What learning is worth to a controller whose parameters are 40 % off."""

from concurrent.futures import ProcessPoolExecutor

from common import files, header, row

from heatshift import load_scenario, simulate
from heatshift.inputs.loading import load_inputs
from heatshift.simulation.experiment import Experiment
from plant_sim.mismatch import TruePlant

RUNS = [(2023, seed) for seed in range(6)] + [(2015, 6), (2022, 7)]
DAYS, LEARNING_DAYS = 84, 28


def from_the_fifth_week(scenario) -> tuple[float, float]:
    """The cost, less the value of the heat stored meanwhile, and the discomfort [K·h]."""
    trace = simulate(scenario, baseline=False).trace[24 * LEARNING_DAYS :]
    per_kwh = Experiment(scenario, load_inputs(scenario)).stored_heat_per_kwh
    return trace["cost"].sum() - per_kwh * trace["stored_kwh"].sum(), trace["too_cold_kh"].sum()


def three_controllers(run: tuple[int, int]) -> list[str]:
    """The plant is the same for all: each of its ten parameters is 40 % off the scenario's."""
    period = {"run.start": f"{run[0]}-01-02", "run.days": DAYS, "seed": run[1]}
    period["learning.refit_days"] = 0
    wrong = load_scenario(None, {"data": files(run[0]), "plant.parameter_error": 0.4} | period)
    built = TruePlant.of(Experiment(wrong, load_inputs(wrong)).plant_spec).home
    parts = {n: getattr(built, n).model_dump() for n in ("house", "emitter", "tank", "heat_pump")}
    right = load_scenario(wrong, parts | {"plant.parameter_error": 0})
    learning = load_scenario(wrong, {"learning": {}})
    (best, best_kh), *others = map(from_the_fifth_week, (right, wrong, learning))
    cells = [f"{100 * (cost / best - 1):+.1f} %, {kh:.1f} K·h" for cost, kh in others]
    return [f"{run[0]}, {run[1]}", f"{best:.0f} €, {best_kh:.1f} K·h", *cells]


def main() -> None:
    limit_kh = load_scenario().comfort.too_cold_limit_kh(24 * (DAYS - LEARNING_DAYS))
    print(f"Weeks 5 to {DAYS // 7}, with a comfort limit of {limit_kh:.1f} K·h.")
    header("Year, seed", "Right parameters", "40 % off", "40 % off, learning")
    with ProcessPoolExecutor(2) as pool:
        for cells in pool.map(three_controllers, RUNS):
            row(*cells)


if __name__ == "__main__":
    main()
