"""Change the controller's constants one at a time, on the population's tuning seeds.

Give changes such as ROOM_GAIN=6 or CLOUDS=0.2,3. By default each part is switched off in turn.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from unittest.mock import patch

import numpy as np
from common import files, header, row

from heatshift import load_scenario
from heatshift.simulation.metrics import saving_pct
from heatshift.studies.jobs import JobMaker, score_of
from heatshift.studies.population.homes import draw_home
from mpc import constants

SWITCHED_OFF = (
    *("GUARD_GAIN=0", "CORRECTION_S=3600,3600,3600", "RIPPLE_STDS=0", "MAX_RIPPLE_K=1e-6"),
    *("BACKOFF_GAIN=0", "MAX_NOISE_K=0", "HELD_SHARE=0", "FLOW_NOISE_K=1e6", "MOVE_COST=0"),
    *("WRITE_PRICE_K2H=0", "SENSOR_SUN_K=0,1"),
)


def parsed(change: str) -> dict:
    name, text = change.split("=")
    kind = getattr(constants, name)
    if isinstance(kind, tuple):
        return {name: tuple(type(kind[0])(value) for value in text.split(","))}
    return {name: float(text)}


def outcomes(options: argparse.Namespace, number: int) -> list[tuple[float, ...]]:
    """Return the saving [%], cold over its limit and starts over the curve's, for each change."""
    period = {"data": files(2023), "run.start": "2023-02-13", "run.days": options.days}
    home = draw_home(number, "tuning", options.interface, load_scenario(None, period))
    job, found = JobMaker(home.scenario)({}), []
    curve, limit_kh = (
        score_of(job.baseline()()),
        job.scenario.comfort.too_cold_limit_kh(24 * options.days),
    )
    for values in [{"ROOM_GAIN": constants.ROOM_GAIN}, *map(parsed, options.changes)]:
        with patch.multiple(constants, **values):
            ours = score_of(job())
        found.append(
            (saving_pct(ours, curve), ours.too_cold_kh / limit_kh, ours.starts / curve.starts)
        )
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("changes", nargs="*", default=SWITCHED_OFF)
    parser.add_argument("--interface", default="temperature")
    parser.add_argument("--homes", type=int, default=16)
    parser.add_argument("--days", type=int, default=42)
    options = parser.parse_args()
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        found = np.array(list(pool.map(partial(outcomes, options), range(1, options.homes + 1))))
    header("Change", "Mean saving, %", "Least, %", "Mean cold over its limit", "Most", "Starts")
    for name, (saving, cold, starts) in zip(
        ["None", *options.changes], found.transpose(1, 2, 0), strict=True
    ):
        row(
            name,
            *(
                f"{v:.2f}"
                for v in (saving.mean(), saving.min(), cold.mean(), cold.max(), np.median(starts))
            ),
        )


if __name__ == "__main__":
    main()
