"""The controller in homes of the population, each identified from a log of its own.

A home runs under its unit's own curve for four weeks, and `identify` gets the hourly readings and
what an owner can look up. It is told nothing of the house, a heated floor or the unit's settings.
The controller then runs the next twelve weeks on that model, against the curve that is tuned on
the true house. A run with perfect knowledge of house and future shows how much of a loss is due to
either.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import pandas as pd
from common import files, header, row, score_with_model, score_with_perfect_knowledge, sensor_log

from heatshift import Scenario, identify, load_scenario
from heatshift.simulation.metrics import saving_pct
from heatshift.studies.jobs import JobMaker, score_of
from heatshift.studies.population.homes import draw_home

LOG_DAYS = 28
FEATURES = ("tariff", "emitter", "room_sensor", "writes_per_day")


def identified(true: Scenario) -> Scenario:
    """Return the scenario with the model that the four weeks before its run give."""
    start = pd.Timestamp(true.run.start) - pd.Timedelta(days=LOG_DAYS)
    log = sensor_log(load_scenario(true, {"run.start": start.isoformat(), "run.days": LOG_DAYS}))
    return identify(log, load_scenario(true.as_told(), {"house": {}, "emitter": {}})).scenario


def outcome(options: argparse.Namespace, number: int) -> dict:
    period = {"data": files(2023), "run.start": options.start, "run.days": options.days}
    home = draw_home(number, options.seeds, "temperature", load_scenario(None, period))
    true = home.scenario
    job = JobMaker(true)({})
    ours, limit_kh = (
        score_with_model(true, identified(true)),
        true.comfort.too_cold_limit_kh(24 * options.days),
    )
    curve, alone = (score_of(job.baseline(name)()) for name in ("curve", "left-alone"))
    return {
        "home": number,
        **{key: home.features[key] for key in FEATURES},
        "saving": saving_pct(ours, curve),
        "alone": saving_pct(ours, alone),
        "known": saving_pct(score_with_perfect_knowledge(true), curve),
        "cold": ours.too_cold_kh / limit_kh,
        "curve_cold": curve.too_cold_kh / limit_kh,
        "starts": ours.starts / max(curve.starts, 1),
    }


def spread(pct: pd.Series) -> str:
    return f"{pct.median():.1f} % ({pct.min():.1f} to {pct.max():.1f})"


def summary(name: str, homes: pd.DataFrame) -> None:
    saving = homes["saving"]
    row(
        *(name, len(homes), (saving > 0).sum(), (saving < -3).sum(), (homes["cold"] > 2).sum()),
        *map(spread, (saving, homes["alone"])),
        f"{homes['starts'].median():.2f}",
        *((homes["known"] > 0).sum(), spread(homes["known"])),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=50)
    parser.add_argument("--seeds", choices=("tuning", "reporting"), default="reporting")
    parser.add_argument("--start", default="2023-01-16")
    parser.add_argument("--days", type=int, default=84)
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    header(
        *("Home", "Tariff", "Emitter", "Room sensor", "Writes a day", "Saving: tuned curve, %"),
        *(
            "left alone",
            "with perfect knowledge",
            "Cold over its allowance",
            "the curve's",
            "Starts over the curve's",
        ),
    )
    found = []
    with ProcessPoolExecutor(options.jobs, mp_context=get_context("spawn")) as pool:
        for home in pool.map(partial(outcome, options), range(1, options.homes + 1)):
            found.append(home)
            row(*(f"{v:.2f}" if isinstance(v, float) else v for v in home.values()))
    homes = pd.DataFrame(found)
    print()
    header(
        *("Homes", "Number", "Cheaper", "Over 3 % dearer", "Twice too cold"),
        *("Saving: tuned curve", "left alone", "Starts over the curve's"),
        *("Perfect knowledge: cheaper", "saving"),
    )
    summary("All", homes)
    for feature in FEATURES:
        for value, group in homes.groupby(feature):
            summary(f"{feature}: {value}", group)


if __name__ == "__main__":
    main()
