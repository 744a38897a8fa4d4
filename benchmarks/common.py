"""What the benchmarks share: the real data, the runner, a timed command, and a Markdown table."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil

from building import Setpoint
from heatshift import Scenario, Score, load_scenario
from heatshift.inputs.loading import load_inputs
from heatshift.simulation.experiment import Experiment
from heatshift.simulation.metrics import score
from heatshift.simulation.session import RunSpec, Session
from heatshift.studies.energy_system.inputs import load_study
from heatshift.studies.jobs import RunJob, score_of, shared_forecasts
from heatshift.studies.runner import ResultCache, Runner, choose_backend
from plant_sim.mismatch import true_home
from plant_sim.plant import SimulatedPlant

DATA = Path(os.environ.get("HEATSHIFT_DATA", Path(__file__).parents[2] / "shared" / "data"))


def files(*years: int) -> dict[str, list[Path]]:
    """Prices and weather of these years, and of the year before as history where there is one."""
    if not (DATA / f"prices_de_{years[0]}.csv").exists():
        sys.exit(f"No real data in {DATA}; docs/results.md says what to put there.")
    if (DATA / f"prices_de_{years[0] - 1}.csv").exists():
        years = (years[0] - 1, *years)
    return {
        "prices": [DATA / f"prices_de_{year}.csv" for year in years],
        "weather": [DATA / f"weather_frankfurt_{year}.csv" for year in years],
    }


def scores(jobs: list[RunJob], cache: str | None = None) -> list[Score]:
    """Run them on all cores: afresh, or once for all calls that name the same folder."""
    with tempfile.TemporaryDirectory() as folder:
        runner = Runner(choose_backend(None, None), ResultCache(Path(cache or folder)))
        return [score_of(outcome) for outcome in runner.run(jobs)]


def score_with_model(true: Scenario, model: Scenario) -> Score:
    """The score of `economic` on one scenario's plant, when it is told another scenario."""
    plant = Experiment(true, load_inputs(true))
    session = Session(Experiment(model, plant.inputs), make_forecasts=shared_forecasts)
    session.run([RunSpec("economic", "economic")], SimulatedPlant(plant.plant_spec))
    trace = session.runs["economic"].trace
    return score(trace, true.step_h, true.tariff.currency, plant.stored_heat_per_kwh)


def score_with_perfect_knowledge(true: Scenario) -> Score:
    """The score of `economic` when it is told the plant's parameters, and the future.

    The occupants' gains and the sensors' errors stay unknown, and the unit's limits hold.
    """
    home = true_home(true.home, true.plant.parameter_error, true.seed)
    settings = {
        "house": home.house.model_dump(),
        "emitter": home.emitter.model_dump(),
        "radiators": {},
        "plant.hides_unit": False,
        "heat_pump.scale": home.heat_pump.scale,
        "forecast.foresight": "perfect",
    }
    return score_with_model(true, load_scenario(true, settings))


def sensor_log(scenario: Scenario) -> pd.DataFrame:
    """The plant's hourly readings over the scenario's period, under its own heating curve."""
    experiment = Experiment(scenario, load_inputs(scenario))
    plant, rows = SimulatedPlant(experiment.plant_spec), []
    for _ in range(round(experiment.span.hours)):
        rows.append(vars(plant.measure().measurement))
        plant.apply(Setpoint(), 3600)
    return pd.DataFrame(rows).dropna(axis=1, how="all").set_index("time")


def planned(kind, study, settings: dict, folder: Path, source: str | None = None):
    """A planning study, on all cores."""
    return study(
        load_study(kind, source, settings), Runner(choose_backend(None, None), ResultCache(folder))
    )


def measure(arguments: list[str]) -> tuple[float, float]:
    """Wall time, and the peak of the summed resident memory of the command and its plant."""
    started, peak = time.perf_counter(), 0
    command = [sys.executable, "-m", "heatshift", *arguments]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(0.1)
    if process.returncode:
        sys.exit(f"{' '.join(command)} failed")
    return time.perf_counter() - started, peak / 1e6


def header(*names: str) -> None:
    row(*names)
    print("|" + "---|" * len(names))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
