"""The heat pump's limits and the must-run outputs."""

import numpy as np
import pytest

from heatshift import HeatshiftError

from energy_system_cases import solve_two_boilers


@pytest.mark.parametrize(
    ("mode", "demand", "given", "pump_mw"),
    [
        ("flexible", [20, 20], {"spot": [0, 121]}, [6, 0]),
        ("inflexible", [8, 5], {"spot": 999}, [6, 5]),
        ("flexible", [19], {"temps_c": (20, 100, 65)}, [2 * (3 + 0.387 - 0.159 - 0.046)]),
        ("flexible", [19] * 4, {"temps_c": ([2, 3.4, 4.5, 6], 90, 55)}, [0, 0, 2.78715, 5.6904]),
        ("inflexible", [19] * 2, {"temps_c": ([5.9, 6], 90, 55)}, [0, 5.66]),
        ("inflexible", [9, 10], {"cheap": {"must_run": 0.5}, "spot": 999}, [0, 5]),
        (
            "inflexible",
            [6.5],
            {"cheap": {"min_load": 0.2}, "units.dear.min_load": 0.2, "spot": 999},
            [4.5],
        ),
    ],
    ids=["price", "must run", "COP", "fade-out", "cut-off", "after the waste", "it makes way"],
)
def test_the_heat_pumps_output_matches_a_solution_by_hand(mode, demand, given, pump_mw):
    found = solve_two_boilers(demand, mode=mode, **given)
    assert found["hourly"]["heat_mw"]["river"] == pytest.approx(pump_mw)


def boilers(*units):
    """Each by its capacity, minimum load and must-run. The earlier ones are dearer."""
    return {
        f"u{n}": {"fuel": "dear", "efficiency": 1, "variable_per_mwh": -n}
        | dict(zip(("capacity_mw", "min_load", "must_run"), unit, strict=True))
        for n, unit in enumerate(units)
    }


@pytest.mark.parametrize(
    ("demand", "units", "heat_mw"),
    [
        (10.5, [(10, 0.2, 1), (10, 0.3, 0.5)], [7.5, 3]),
        (10.5, [(10, 0, 1), (5, 0.6, 0), (0.2, 0, 0)], [7.5, 3, 0]),
        (7, [(5, 0.3, 1), (5, 0.1, 0.5), (10, 0.6, 0)], [5, 2, 0]),
    ],
)
def test_must_run_gives_way_only_as_far_as_it_has_to(demand, units, heat_mw):
    found = solve_two_boilers([demand], units=boilers(*units))["hourly"]["heat_mw"]
    assert [mw for (mw,) in found.values()] == pytest.approx(heat_mw)


def test_must_run_never_makes_a_portfolio_fail_or_disagree_with_the_check():
    random, count = np.random.default_rng(0), 0
    for _ in range(40):
        units = [(random.uniform(2, 10), *random.choice([0, 0.3, 0.6, 1], 2)) for _ in range(3)]
        units, demand = np.array(units).tolist(), random.uniform(1, 12, 2)
        try:
            solve_two_boilers(demand, units=boilers(*((mw, least, 0) for mw, least, _ in units)))
        except HeatshiftError:
            continue
        count += solve_two_boilers(demand, units=boilers(*units), mode="inflexible")["cost"] > 0
    assert count > 25
