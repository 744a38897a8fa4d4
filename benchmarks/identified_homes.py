"""The controller in homes of the population, which it knows no better than their owners do.

identified: A home runs under its unit's own curve for four weeks, and `identify` gets the hourly
readings and what an owner can look up. The controller then sets the flow for twelve weeks, against
the curve and time switch that are tuned on the true house.

offset: Likewise, but the unit has degree-minutes, and takes 20 changes of its curve's offset a day.
The reference is the cheapest fixed offset that keeps the true room within its allowance.

new: There is no log, so it starts from the default house. The reference is the unit left alone.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context

import pandas as pd
from common import files, header, row, score_with_model, sensor_log

from building import Setpoint
from heatshift import Scenario, Score, identify, load_scenario
from heatshift.inputs.loading import load_inputs
from heatshift.simulation.experiment import Experiment
from heatshift.simulation.metrics import saving_pct
from heatshift.simulation.session import RunSpec, Session
from heatshift.studies.jobs import JobMaker, score_of
from heatshift.studies.population.homes import draw_home
from mpc.baseline.controller import LeftAloneController
from mpc.interface import Decision
from plant_sim.plant import SimulatedPlant

LOG_DAYS = 28
FEATURES = ("tariff", "emitter", "room_sensor", "writes_per_day")
KINDS = {"identified": (1, 50, 84), "offset": (1, 20, 84), "new": (51, 20, 28)}
"""The first home, the number of homes, and the days of each run."""


class Dial(LeftAloneController):
    def __init__(self, offset: int):
        self._decision = Decision(Setpoint(curve_offset_k=offset))

    def decide(self, *_) -> Decision:
        return self._decision


def untold(true: Scenario) -> Scenario:
    """Return the scenario without the house, a heated floor, or how the unit is set."""
    return load_scenario(true.as_told(), {"house": {}, "emitter": {}, "unit.degree_minutes": None})


def identified(true: Scenario) -> Scenario:
    """Return the scenario with the model that the four weeks before its run give."""
    start = pd.Timestamp(true.run.start) - pd.Timedelta(days=LOG_DAYS)
    log = sensor_log(load_scenario(true, {"run.start": start.isoformat(), "run.days": LOG_DAYS}))
    return identify(log, untold(true)).scenario


def best_dial(true: Scenario, limit_kh: float) -> Score:
    """Return the score of the lowest offset that is warm enough, or else of the owner's own."""
    experiment = Experiment(true, load_inputs(true))

    @cache
    def score_at(offset: int) -> Score:
        session = Session(experiment)
        session.run([RunSpec("dial", Dial(offset))], SimulatedPlant(experiment.plant_spec))
        return session.runs["dial"].score

    low, high = map(round, true.unit.offset_range_k)
    offset = next((n for n in range(high + 1) if score_at(n).too_cold_kh <= limit_kh), 0)
    while offset > low and score_at(offset - 1).too_cold_kh <= limit_kh:
        offset -= 1
    return score_at(offset)


def outcome(options: argparse.Namespace, number: int) -> dict:
    kind, days = options.kind, options.days or KINDS[options.kind][2]
    base = load_scenario(None, {"data": files(2023), "run.start": options.start, "run.days": days})
    home = draw_home(number, options.seeds, "temperature", base)
    if kind == "offset":
        minutes = home.scenario.unit.degree_minutes or 60
        unit = {"unit.degree_minutes": minutes, "unit.writes_per_day": 20}
        home = draw_home(number, options.seeds, "curve_offset", base, unit)
    true = home.scenario
    job, limit_kh = JobMaker(true)({}), true.comfort.too_cold_limit_kh(24 * days)
    ours = score_with_model(true, untold(true) if kind == "new" else identified(true))
    reference = alone = score_of(job.baseline("left-alone")())
    if kind != "new":
        reference = best_dial(true, limit_kh) if kind == "offset" else score_of(job.baseline()())
    return {
        "home": number,
        **{key: home.features[key] for key in FEATURES},
        "saving": saving_pct(ours, reference),
        "alone": saving_pct(ours, alone),
        "cold": ours.too_cold_kh / limit_kh,
        "reference_cold": reference.too_cold_kh / limit_kh,
        "starts": ours.starts / max(reference.starts, 1),
        "element": ours.heater_kwh,
        "reference_element": reference.heater_kwh,
    }


def spread(pct: pd.Series) -> str:
    return f"{pct.median():.1f} % ({pct.min():.1f} to {pct.max():.1f})"


def summary(name: str, homes: pd.DataFrame) -> None:
    saving, cold = homes["saving"], homes["cold"]
    row(
        *(name, len(homes), (saving > 0).sum(), (saving < -3).sum()),
        *((cold > 1).sum(), (cold > 2).sum(), spread(saving), spread(homes["alone"])),
        f"{homes['starts'].median():.2f}",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=KINDS, nargs="?", default="identified")
    parser.add_argument("--homes", type=int)
    parser.add_argument("--seeds", choices=("tuning", "reporting"), default="reporting")
    parser.add_argument("--start", default="2023-01-16")
    parser.add_argument("--days", type=int)
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    first, count, _ = KINDS[options.kind]
    header(
        *("Home", "Tariff", "Emitter", "Room sensor", "Writes a day", "Saving, %", "left alone"),
        *("Cold over its allowance", "the reference's", "Starts over the reference's"),
        *("Element, kWh", "the reference's"),
    )
    found, numbers = [], range(first, first + (options.homes or count))
    with ProcessPoolExecutor(options.jobs, mp_context=get_context("spawn")) as pool:
        for home in pool.map(partial(outcome, options), numbers):
            found.append(home)
            row(*(f"{v:.2f}" if isinstance(v, float) else v for v in home.values()))
    homes = pd.DataFrame(found)
    print()
    header(
        *("Homes", "Number", "Cheaper", "Over 3 % dearer", "Over the allowance", "Over twice"),
        *("Saving", "Against the unit left alone", "Starts over the reference's"),
    )
    summary("All", homes)
    for feature in FEATURES:
        for value, group in homes.groupby(feature):
            summary(f"{feature}: {value}", group)


if __name__ == "__main__":
    main()
