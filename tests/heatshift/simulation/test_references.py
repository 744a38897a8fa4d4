"""The tuned curve, the unit left alone, and the bound."""

import numpy as np
import pytest

from building import Setpoint
from heatshift import HeatshiftError, compare, load_scenario, simulate
from heatshift.inputs.loading import load_inputs
from heatshift.simulation.baseline import tune_baseline
from heatshift.simulation.experiment import Experiment
from plant_sim.plant import SimulatedPlant

from support import serving

PERFECT = {"plant.model": "matched", "forecast.foresight": "perfect"}


def experiment_of(files, settings):
    scenario = load_scenario(None, {"data": files, "run.days": 2, **settings})
    return Experiment(scenario, load_inputs(scenario))


class OutsidePlant(SimulatedPlant):
    """Another house than the scenario's, which notes the fields that it is sent."""

    def __init__(self, files, **described):
        super().__init__(experiment_of(files, {"house.heat_loss_kw_k": 0.3}).plant_spec)
        self.described, self.fields = described, set()

    def describe(self):
        return {"clock": "simulated", "resets": True, **self.described}

    def apply(self, setpoint, hold_s):
        self.fields |= {name for name, value in vars(setpoint).items() if value is not None}
        return super().apply(setpoint, hold_s)


@pytest.mark.usefixtures("plant_in_process")
def test_left_alone_is_the_plant_without_any_setpoint(files):
    simulation = simulate(**files, days=2)
    plant = SimulatedPlant(experiment_of(files, {}).plant_spec)
    alone, summary = simulation.left_alone, simulation.to_dict()
    assert alone.score.electricity_kwh == pytest.approx(
        plant.apply(Setpoint(), 48 * 3600).truth.electricity_kwh
    )
    assert alone.trace.filter(regex="^set_.*_[ck]w?$").isna().all(axis=None)
    assert summary["left_alone"]["cost"] == alone.score.cost
    assert summary["left_alone_saving_pct"] == pytest.approx(
        100 * (1 - simulation.result.score.net_cost / alone.score.net_cost)
    )
    assert "Left alone on its own settings" in simulation.verdict[1]


def test_the_rooms_influence_makes_a_curve_without_a_thermostat_cheaper(files):
    settings = {"unit.room_control": "none", "tank.volume_l": 0, "radiators.rated_kw": 20}
    experiment = experiment_of(files, settings | {"run.days": 6})
    tuned, plain = (tune_baseline(experiment, with_room_influence=flag) for flag in (True, False))
    assert plain.rules.room_influence == 0 < tuned.rules.room_influence
    assert tuned.net_cost < 0.995 * plain.net_cost
    assert tuned.plain_net_cost == plain.net_cost


@pytest.mark.usefixtures("plant_in_process")
def test_the_curve_is_set_at_the_panel_whatever_limits_the_interface_has(files):
    limited = {"unit.accepts": "curve_offset", "unit.step_k": 1, "unit.writes_per_day": 2}
    free, at_the_panel = (
        simulate(**files, days=2, strategy="curve", settings=settings) for settings in ({}, limited)
    )
    assert at_the_panel.result.score == free.result.score
    assert at_the_panel.warnings == ()


def test_on_an_outside_plant_that_takes_only_power_the_one_reference_runs_there(files):
    with serving(plant := OutsidePlant(files, accepts=["power"])) as address:
        simulation = simulate(**files, days=2, plant=address)
        with pytest.raises(HeatshiftError, match="takes no flow temperature"):
            simulate(**files, days=2, plant=address, strategy="curve")
    plant.reset()
    assert simulation.baseline is simulation.saving_pct is None
    assert simulation.left_alone.score.heat_kwh == pytest.approx(
        plant.apply(Setpoint(), 48 * 3600).truth.heat_kwh
    )
    assert any("no tuned heating curve" in notice for notice in simulation.notices)


def test_an_outside_plant_is_sent_only_the_fields_that_it_takes_also_by_the_curve(files):
    plant = OutsidePlant(files, accepts=["power", "temperature"], takes=["tank_temp_c"])
    with serving(plant) as address:
        simulation = simulate(**files, days=2, plant=address)
    ours = simulate(**files, days=2, strategy="curve").result.score
    assert plant.fields == {"tank_temp_c"}
    assert simulation.result.scenario.unit.interface == "temperature"
    assert simulation.baseline.programme.room_influence == 0
    assert simulation.baseline.score.heat_kwh > 1.1 * ours.heat_kwh  # so it ran on the other house


@pytest.mark.usefixtures("plant_in_process")
@pytest.mark.parametrize(
    ("accepts", "sent"),
    [("curve_offset", ["set_curve_offset_k"]), ("room", ["set_zone_temp_c"])],
)
def test_a_plan_goes_through_a_curve_offset_or_a_room_setpoint_alone(files, accepts, sent):
    run = simulate(**files, days=2, settings={"unit.accepts": accepts}, baseline=False).result
    assert list(run.trace.filter(regex="^set_.*_[ck]w?$").dropna(axis=1, how="all")) == sent
    assert np.ptp(run.trace[sent[0]].dropna()) > 0.3
    assert run.trace["zone_temp_c"].min() > 19.8


@pytest.mark.usefixtures("plant_in_process")
@pytest.mark.parametrize(
    "settings",
    [
        {"comfort.too_cold_kh_per_year": 2000},
        {"heat_pump.part_load": "typical", "tank.volume_l": 0},
        {"radiators.rated_kw": 20, "comfort.schedule": [{"end": "06:00", "min_temp_c": 17}]},
    ],
    ids=["a large allowance", "part load", "radiators and a setback"],
)
def test_the_bound_uses_its_allowance_and_no_strategy_undercuts_it(files, settings):
    others = ["economic", "least-electricity", "curve"]
    comparison = compare(
        **files, days=4, strategies=["bound", *others], settings=PERFECT | settings
    )
    bound, limit_kh = comparison.runs[0].score, comparison.scenario.comfort.too_cold_limit_kh(96)
    assert 0.3 * limit_kh < bound.too_cold_kh <= limit_kh
    assert all(run.score.net_cost >= 0.999 * bound.net_cost for run in comparison.runs)


def tuned(files, settings):
    experiment = experiment_of(files, {"run.days": 5, "tank.volume_l": 0} | settings)
    return simulate(experiment.scenario, strategy="curve", baseline=False).trace


@pytest.mark.usefixtures("plant_in_process")
def test_the_curve_has_a_time_switch_under_spot_prices(files):
    spot, flat = (
        tuned(files, {"tariff": t})
        for t in ({"fee_per_kwh": 0}, {"kind": "fixed", "price_per_kwh": 0.3})
    )
    price = spot["price_per_kwh"]
    spot_eur, flat_eur = (price @ trace["electricity_kwh"] for trace in (spot, flat))
    assert spot_eur < 0.97 * flat_eur


@pytest.mark.usefixtures("plant_in_process")
def test_the_curve_is_tuned_on_the_sensor_that_every_strategy_sees(files):
    right, low = (tuned(files, {"plant.room_sensor_offset_k": k}) for k in (0, -1))
    assert low["zone_temp_c"][24:].mean() - right["zone_temp_c"][24:].mean() > 0.7
