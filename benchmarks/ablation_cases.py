"""The controller's parts that the population shows no use for, each in the cases that it is for.

A cell gives the figure with the part, and then without it.
"""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from unittest.mock import patch

from ablation import parsed
from common import files, header, row, score_with_model
from ordinary_homes import HOMES, installers_curve, scenario_of

from heatshift import Scenario, load_scenario
from mpc import constants

COLD_SPELLS = "2012-02-01", "2013-01-15", "2021-02-06", "2022-12-09", "2023-11-27"
FIGURES = {
    "net_cost": "Net cost, €",
    "too_cold_kh": "K·h too cold",
    "starts": "Starts",
    "heater_kwh": "Element, kWh",
}
Case = tuple[str, tuple[str, ...], Scenario, dict]
"""A name, the changes to try, the plant, and the settings that the controller is wrongly told."""


def cases() -> Iterator[Case]:
    february = {"run.start": "2023-02-13", "unit.accepts": "temperature"}
    for days, changes in (
        (42, ("MIN_CHARGE_SHARE=0.8,0.8",)),
        (7, ("START_UP=0,1", "HELD_SHARE=0")),
    ):
        for home in HOMES:
            true = load_scenario(scenario_of(home), february | {"run.days": days})
            yield f"{', '.join(map(str, home))}, {days} days", changes, true, {}
    curve = installers_curve(scenario_of(HOMES[0]))
    by_offset = february | curve | {"run.days": 14, "unit.accepts": "curve_offset"}
    for wrong_k in -6, 6:
        told = {key: temp_c + wrong_k for key, temp_c in curve.items() if "tank" in key}
        true = load_scenario(scenario_of(HOMES[0]), by_offset)
        yield f"Curve stated {wrong_k:+} K wrong", ("INTEGRAL_H=1e9",), true, told
    for start in COLD_SPELLS:
        period = {"data": files(int(start[:4])), "run.start": start, "run.days": 10}
        true = load_scenario(None, period | {"heat_pump.scale": 0.6})
        yield f"A small heat pump from {start}", ("RESERVE_PRICE=0",), true, {}


def rows(case: Case) -> list[list[str]]:
    name, changes, true, told = case
    model, found = load_scenario(true, told), []
    kept = score_with_model(true, model)
    for change in changes:
        with patch.multiple(constants, **parsed(change)):
            both = kept, score_with_model(true, model)
        cells = (" / ".join(str(round(getattr(s, key), 2)) for s in both) for key in FIGURES)
        found.append([change, name, *cells])
    return found


if __name__ == "__main__":
    header("Change", "Case", *FIGURES.values())
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for cells in sorted(cells for found in pool.map(rows, cases()) for cells in found):
            row(*cells)
