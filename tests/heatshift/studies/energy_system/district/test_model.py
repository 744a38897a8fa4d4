"""The unit commitment of a heat network, against solutions by hand."""

import pytest

from energy_system_cases import CHP, FUELS, solve_two_boilers

DEARER = {"variable_per_mwh": 60}


@pytest.mark.parametrize(
    ("demand", "given", "cheap_mw", "cost"),
    [
        pytest.param([4, 12], {}, [4, 10], 240, id="balance and capacity"),
        pytest.param(
            [4, 6],
            {"cheap": {"min_load": 0.5}, "cycle_below_minimum": False},
            [0, 6],
            260,
            id="minimum load",
        ),
        pytest.param([4, 6], {"cheap": {"min_load": 0.5}}, [4, 6], 100, id="a demand below it"),
        pytest.param([2, 8], {"cheap": DEARER | {"must_run": 0.3}}, [2, 3], 600, id="must run"),
        pytest.param(
            [8],
            {"cheap": DEARER | {"must_run": 0.3, "min_load": 0.4}},
            [0],
            400,
            id="must run below the minimum load",
        ),
        pytest.param(
            [2, 0, 5],
            {"cheap": {"start_cost": 250, "min_load": 0.1}, "cycle_below_minimum": False},
            [0, 0, 0],
            350,
            id="starts",
        ),
        pytest.param(
            [2, 0, 5],
            {"cheap": {"start_cost": 100, "min_load": 0.1}, "cycle_below_minimum": False},
            [0, 0, 5],
            250,
            id="one start",
        ),
        pytest.param([2, 5, 4], {"cheap": {"ramp_per_mw": 60}}, [2, 4, 4], 270, id="ramps"),
        pytest.param([5, 5], {"cheap": CHP, "spot": [-40, 50]}, [0, 5], 150, id="revenue"),
        pytest.param(
            [5],
            {"cheap": {"fixed_per_mw": 7}, "store": {"fixed_per_mwh": 2}},
            [5],
            320,
            id="fixed costs",
        ),
        pytest.param(
            [0, 14], {"store": {"efficiency": 0.8}}, [6.25, 10], 162.5, id="both efficiencies"
        ),
        pytest.param([0, 14], {"store": {"loss_pct_per_h": 50}}, [8, 10], 180, id="losses"),
        pytest.param(
            [9, 14],
            {"store": {"capacity_mwh": 0.5, "loss_pct_per_h": 2}},
            [9.5, 10],
            370.5,
            id="size",
        ),
        pytest.param([0, 14], {"store": {"loading_mw": 3}}, [3, 10], 180, id="loading"),
        pytest.param(
            [0, 14],
            {"store": {"unloading_mw": 2, "efficiency": 0.8}},
            [3.125, 10],
            231.25,
            id="unloading",
        ),
        pytest.param([14, 0], {"store": {"capacity_mwh": 9}}, [10, 0], 300, id="it starts empty"),
        pytest.param(
            [1],
            {"store": {"capacity_mwh": 9}, "cheap": CHP, "spot": 50},
            [1],
            -20,
            id="and ends so",
        ),
        pytest.param(
            [2, 3],
            {
                "store": {"capacity_mwh": 9},
                "cheap": {"min_load": 0.5},
                "cycle_below_minimum": False,
            },
            [5, 0],
            50,
            id="a store for the minimum load",
        ),
    ],
)
def test_dispatch_and_cost_match_a_solution_by_hand(demand, given, cheap_mw, cost):
    found = solve_two_boilers(demand, **given)
    assert found["hourly"]["heat_mw"]["cheap"] == pytest.approx(cheap_mw, abs=1e-6)
    assert found["bound"] <= found["cost"] == pytest.approx(cost)


def test_fuel_tax_and_emissions_by_hand():
    gas = {"price_per_mwh": 20, "fee_per_mwh": 1, "tax_per_mwh": 3, "co2_t_mwh": 0.2}
    years = {"2016": {"co2_per_t": 10, "fuel_per_mwh": {"cheap": 9}}}
    given = {"fuels": FUELS | {"cheap": gas}, "years": years}
    assert solve_two_boilers([9], {"efficiency": 0.9}, **given)["cost"] == pytest.approx(
        10 * (13 + 2)
    )
    chp = solve_two_boilers([9], CHP, **given)
    assert (chp["cost"], chp["co2_t"], chp["heat_co2_t"]) == pytest.approx((18 * 12, 3.6, 2))
