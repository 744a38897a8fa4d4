import json
import re
from itertools import groupby

import numpy as np
import pandas as pd
import pytest

from heatshift import HeatshiftError, compare, load_scenario, simulate
from heatshift.inputs.loading import load_inputs
from heatshift.scenario.loading import presets
from heatshift.scenario.writing import scenario_toml
from heatshift.simulation.baseline import tune_baseline
from heatshift.simulation.experiment import Experiment
from plant_sim.onboard_control import Command
from plant_sim.plant import SimulatedPlant
from plant_sim.simulator import Simulator

from support import (
    BERLIN,
    flags,
    real_file,
    real_files,
    rendered,
    run_command,
    serving,
    winter,
    write_csv,
    write_files,
)

pytestmark = pytest.mark.usefixtures("plant_in_process")


def inputs_of(settings, preset=None):
    return load_inputs(load_scenario(preset, settings))


def check_the_trace(run):
    """The energy balance, the meter's balance, and every limit of the scenario."""
    trace, scenario = run.trace, run.scenario
    assert trace.eval("heat_kwh + gains_kwh - losses_kwh - stored_kwh").abs().max() < 1e-6
    assert trace["tank_temp_c"].max() <= scenario.tank.max_temp_c + 0.01
    if "unit_limit_kw" in trace:
        standby_kw = scenario.heat_pump.part_load_values.standby_kw  # which a block leaves on
        assert not (
            trace["highest_power_kw"] > trace["unit_limit_kw"].clip(standby_kw) + 1e-4
        ).any()
    if "pv_kwh" in trace:
        net = "electricity_kwh + household_kwh - pv_kwh - import_kwh + export_kwh"
        assert trace.eval(net).abs().max() < 1e-6
        assert trace["peak_import_kw"].max() <= scenario.grid.import_limit_kw
    if "disinfections" in trace:
        gaps = np.diff(np.flatnonzero(trace["disinfections"]), prepend=0, append=len(trace))
        assert gaps.max() * scenario.step_h <= 168 + (run.strategy == "curve") * 2
        assert trace["hot_water_temp_c"].max() <= scenario.hot_water.max_temp_c


@pytest.mark.parametrize(
    ("preset", "start", "days"),
    [
        ("old-house", "2023-07-01", 184),
        ("family-home", "2023-10-01", 56),
        ("sg-ready", "2023-10-01", 56),
    ],
)
@pytest.mark.long
def test_a_preset_beats_its_baseline_in_part_of_2023_and_keeps_every_limit(preset, start, days):
    """benchmarks/home.py runs the whole year."""
    simulation = simulate(preset, **real_files(2023), start=start, days=days)
    result, baseline = simulation.result.score, simulation.baseline.score
    assert simulation.warnings == ()
    if preset == "sg-ready":  # it cannot lower the curve, so it is dearer than the tuned one
        assert simulation.heating_saving_pct > -8
    else:
        assert simulation.heating_saving_pct > 0
        experiment = Experiment(simulation.scenario, load_inputs(simulation.scenario))
        plain_cost = tune_baseline(experiment, with_room_influence=False).net_cost
        assert plain_cost - result.net_cost > 0.02 * (plain_cost - result.cost_without_heating)
    assert result.too_cold_kh <= 20 * days / 365
    assert (result.hot_water_short_kh or 0) <= (baseline.hot_water_short_kh or 0)
    assert result.fallback_steps <= 1
    check_the_trace(simulation.result)
    check_the_trace(simulation.baseline)


def test_real_quarter_hour_prices_run_at_15_minutes_across_the_clock_change():
    simulation = simulate(
        "family-home",
        prices=real_file("prices_de_2025q4_15min.csv"),
        weather=real_file("weather_frankfurt_2025q4.csv"),
        start="2025-10-20",
        days=10,
        settings={"run.step_minutes": 15},
    )
    trace = simulation.trace
    assert len(trace) == 10 * 96 + 4
    assert trace["price_per_kwh"].groupby(trace.index.floor("h")).nunique().median() == 4
    assert (trace[["import_kwh", "export_kwh"]].min(axis=1) == 0).all()
    assert simulation.heating_saving_pct > 0
    check_the_trace(simulation.result)


def test_the_family_home_on_made_up_days_and_its_page(tmp_path):
    table = winter(9)
    table.loc[table.index[6 * 24 + 3 : 6 * 24 + 5], "price_eur_mwh"] = -100.0
    simulation = simulate("family-home", **write_files(table, tmp_path))
    assert simulation.result.score.net_cost < simulation.baseline.score.net_cost
    assert not any("not the one" in warning for warning in simulation.warnings)
    check_the_trace(simulation.result)
    check_the_trace(simulation.baseline)
    (cycle,) = np.flatnonzero(simulation.trace["disinfections"])
    begun = np.flatnonzero(simulation.trace["set_hot_water_temp_c"] >= 60)[0]
    assert begun in (6 * 24 + 3, 6 * 24 + 4)
    assert begun <= cycle <= begun + 2
    simulation.save(tmp_path / "out")
    page = rendered(tmp_path / "out" / "report.html", tmp_path)
    for drawn in ("Hot water, °C", "Home, kW", "Blocked or dimmed"):
        assert re.search(f"<text [^>]*>{drawn}</text>", page)
    assert "<dt>PV</dt>" in page
    assert "Legionella cycles" in page


@pytest.mark.parametrize("volume_l", [180, 300])
def test_the_tank_is_full_before_a_likely_bath_and_no_shorter_than_the_curves(tmp_path, volume_l):
    is_bath = np.arange(5 * 24) % 48 == 6
    table = winter(5).assign(hot_water_kw=np.where(is_bath, 7 + volume_l / 30, 0.15))
    data = dict.fromkeys(["prices", "weather", "hot_water"], write_csv(table, tmp_path / "all.csv"))
    simulation = simulate("family-home", settings={"data": data, "hot_water.volume_l": volume_l})
    trace = simulation.trace
    assert trace["hot_water_temp_c"][is_bath].iloc[1:].min() >= 52.5  # once it has seen one
    assert trace["set_hot_water_start_c"].min() == 45
    result, baseline = simulation.result.score, simulation.baseline.score
    assert result.hot_water_short_kh < baseline.hot_water_short_kh
    assert result.hot_water_unmet_kwh < baseline.hot_water_unmet_kwh


def test_a_whole_home_gives_the_same_numbers_in_another_process(files):
    done = run_command("simulate", "family-home", *flags(files), "--days=2", "--json")
    assert json.loads(done.stdout) == simulate("family-home", **files, days=2).to_dict()


def test_the_controller_knows_the_mean_profile_and_not_the_draws(tmp_path):
    table, now = winter(4), 50
    table = table.assign(hot_water_l=5.0, household_kw=0.4, pv_kw=table["ghi_w_m2"] / 100)
    changed = table.copy()
    changed.iloc[now:, 3:] *= 4

    def orders(data, name):
        path = write_csv(data, tmp_path / name)
        settings = {
            "data": dict.fromkeys(["prices", "weather", "pv", "household", "hot_water"], path)
        }
        return simulate("family-home", settings=settings, baseline=False).trace.filter(like="set_")

    before, after = orders(table, "before.csv"), orders(changed, "after.csv")
    pd.testing.assert_frame_equal(before[: now + 1], after[: now + 1], check_exact=True)
    assert not before[: now + 6].equals(after[: now + 6])


@pytest.mark.parametrize("accepts", ["power", "temperature"])
def test_warming_up_after_a_setback_starts_early_and_needs_no_element(files, accepts):
    night = [{"start": "22:00", "end": "07:00", "min_temp_c": 18}]
    settings = {
        "comfort": {"min_temp_c": 21, "max_temp_c": 23, "schedule": night},
        "house": {"capacity_kwh_k": 2.0, "wall_capacity_kwh_k": 0.6},
        "radiators.rated_kw": 24,
        "unit": {"accepts": accepts, "heater_room_gap_k": 1.5},
    }
    trace = simulate(**files, settings=settings, baseline=False).trace.tz_convert(BERLIN)[24:]
    assert trace["heater_kwh"].sum() == 0
    assert (trace["set_zone_temp_c"] - trace["zone_temp_c"]).max() < 1.5
    is_aired = (trace["losses_kwh"].diff() > 0.5).shift(fill_value=False)  # in the last hour
    mornings_c = trace["zone_temp_c"][~is_aired].at_time("07:00")
    assert len(mornings_c) >= 3
    assert mornings_c.min() > 20.8
    assert trace["zone_temp_c"].between_time("00:00", "04:00").min() < 20
    assert (trace["zone_temp_c"].at_time("06:00") > 19.9).all()  # the limit is still 18


@pytest.mark.parametrize("accepts", ["power", "temperature", "sg_ready"])
def test_a_holiday_saves_heat_and_the_house_is_warm_on_return(tmp_path, accepts):
    away = [{"start": "2023-01-03", "end": "2023-01-10T16:00"}]
    settings = {"comfort.holidays": away, "unit.accepts": accepts, "hot_water.volume_l": 200}
    simulation = simulate(**write_files(winter(10), tmp_path), settings=settings)
    for run in (simulation.result, simulation.baseline):
        trace = run.trace.tz_convert(BERLIN)
        assert trace["zone_temp_c"].min() < 17.5
        assert trace["zone_temp_c"]["2023-01-10 16:00":].min() > 19.7
        assert trace["hot_water_temp_c"]["2023-01-10 16:00"] > 42
        assert trace["hot_water_drawn_kwh"]["2023-01-03":"2023-01-09"].sum() == 0


@pytest.mark.parametrize(
    ("step_minutes", "unit"),
    [(60, {}), (15, {"sg_max_block_h": 1, "sg_blocks_per_day": 2, "sg_min_hold_minutes": 30})],
)
def test_sg_ready_states_keep_their_rules_and_follow_the_price(files, step_minutes, unit):
    settings = {"run.step_minutes": step_minutes, **{f"unit.{k}": v for k, v in unit.items()}}
    settings["tariff.fee_per_kwh"] = 0.02  # so that blocks are worth their starts
    settings |= {"unit.cold_tank_temp_c": 39, "unit.mild_tank_temp_c": 26}  # and are safe
    run = simulate("sg-ready", **files, settings=settings, baseline=False).result
    trace, rules = run.trace.tz_convert(BERLIN), run.scenario.unit
    states = trace["set_sg_ready"]
    assert trace.filter(like="set_").drop(columns="set_sg_ready").isna().all(axis=None)
    held = [(state, len(list(steps)) * step_minutes) for state, steps in groupby(states)][1:-1]
    assert min(minutes for _, minutes in held) >= rules.sg_min_hold_minutes
    assert (
        max(minutes for state, minutes in held if state == "blocked") <= 60 * rules.sg_max_block_h
    )
    begun = (states == "blocked") & (states.shift() != "blocked")
    assert begun.groupby(begun.index.date).sum().max() <= rules.sg_blocks_per_day
    standby_kwh = run.scenario.heat_pump.part_load_values.standby_kw * step_minutes / 60
    assert trace["electricity_kwh"][states == "blocked"].to_numpy() == pytest.approx(standby_kwh)
    price = trace["price_per_kwh"].groupby(states).mean()
    assert price["recommended"] < price["blocked"] - 0.02
    assert trace["zone_temp_c"].min() > 19.9


def test_sg_ready_does_not_block_radiators_into_the_cold(tmp_path):
    unit = {"accepts": "sg_ready", "cold_tank_temp_c": 52, "mild_tank_temp_c": 31}
    settings = {"grid": {}, "hot_water.volume_l": 200, "tank.volume_l": 200, "unit": unit}
    settings["heat_pump.part_load"] = "none"  # or a block would seldom be worth its start
    files = write_files(winter(14), tmp_path)
    trace = simulate("old-house", **files, settings=settings, baseline=False).trace
    blocked = trace.query("set_sg_ready == 'blocked'")
    assert len(blocked) > 3
    assert blocked["too_cold_kh"].sum() < 0.2
    assert trace["too_cold_kh"].sum() < 6


def test_the_plan_is_sent_as_what_the_plant_says_that_it_accepts(files):
    scenario = load_scenario(None, {"data": files, "unit.accepts": ["temperature"]})
    with serving(SimulatedPlant(Experiment(scenario, load_inputs(scenario)).plant_spec)) as address:
        simulation = simulate(**files, plant=address)
        with pytest.raises(HeatshiftError, match="same --plant-model"):
            simulate(**files, plant=address, strategy="bound")
    assert simulation.notices == ("The plant accepts only temperature.",)
    assert simulation.trace["set_hp_heat_kw"].isna().all()
    by_power = simulate(**files, baseline=False).result.score
    assert simulation.result.score.net_cost == pytest.approx(by_power.net_cost, rel=0.02)


def test_the_strategies_keep_their_order_in_a_whole_home(files):
    settings = {"plant.model": "matched", "forecast.foresight": "perfect"}
    names = ["bound", "economic", "least-electricity", "curve"]
    runs = compare("family-home", **files, settings=settings, strategies=names).strategies
    bound, economic, thrifty, curve = (run.score for run in runs.values())
    assert bound.net_cost < economic.net_cost < min(thrifty.net_cost, curve.net_cost)
    assert thrifty.electricity_kwh < economic.electricity_kwh
    assert bound.fallback_steps == economic.fallback_steps == 0


def test_the_baseline_gets_a_time_switch_for_a_time_of_use_tariff(files):
    night = [{"start": "22:00", "end": "06:00", "price_per_kwh": 0.1}]
    tariff = {"kind": "time-of-use", "price_per_kwh": 0.4, "periods": night}
    simulation = simulate(weather=files["weather"], settings={"tariff": tariff})
    baseline = simulation.baseline
    assert baseline.programme.cheap_lift_k > 5
    assert baseline.score.cost / baseline.score.electricity_kwh < 0.22  # 0.3 round the clock
    assert baseline.score.heater_kwh == 0
    assert simulation.result.score.cost / simulation.result.score.electricity_kwh < 0.16


def test_a_peak_charge_is_paid_and_lowers_the_peak(files):
    free, charged = (
        simulate("family-home", **files, settings={"tariff.peak_per_kw_month": n}, baseline=False)
        for n in (0, 30)
    )
    peak_kw = charged.result.score.peak_import_kw
    assert charged.trace["peak_cost"].sum() == pytest.approx(30 * 1.19 * peak_kw * 6 / 31)
    assert peak_kw < 0.9 * free.result.score.peak_import_kw


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"hot_water.min_temp_c": 75}, "min_temp_c is 75 °C, and the unit stops at 70 °C"),
        ({"hot_water.heater_kw": 0}, "legionella_temp_c is 60 °C, .* give the tank an element"),
        ({"grid.import_limit_kw": 0.3}, "below the household's own mean load of 0.46 kW"),
        ({"grid.blocked": [{"days": "sun"}]}, "whole days without power"),
        ({"comfort.schedule": [{"min_temp_c": 23}]}, r"max_temp_c \(22\) is below"),
        ({"comfort.holidays": [{"start": "2023-02-04", "end": "2023-02-01"}]}, "swapped"),
        ({"unit.accepts": "sg_ready", "control.strategy": "tc-mpc"}, "takes only SG-Ready"),
        ({"unit.accepts": "modbus"}, "'curve_offset', 'room' or 'sg_ready'"),
        ({"tank.volume_l": 5}, "at least 20 litres .*, or 0 for no buffer"),
    ],
)
def test_an_impossible_requirement_is_named_when_the_scenario_loads(settings, message):
    with pytest.raises(HeatshiftError, match=message):
        load_scenario("family-home", settings)


def test_a_requirement_that_fails_only_in_the_run_is_a_shortfall_and_the_house_is_still_heated(
    tmp_path,
):
    path = write_csv(winter(6).assign(household_kw=3.0, hot_water_kw=2.5), tmp_path / "all.csv")
    data = dict.fromkeys(["prices", "weather", "household", "hot_water"], path)
    settings = {"data": data, "grid.import_limit_kw": 2, "hot_water.volume_l": 100}
    simulation = simulate(settings=settings, baseline=False)
    assert simulation.result.score.over_limit_kwh > 6 * 24
    assert simulation.trace["zone_temp_c"].min() > 18.3
    assert any("import limit of 2 kW was broken" in text for text in simulation.warnings)
    assert any("hot water ran short" in text for text in simulation.warnings)


def test_keys_of_a_device_that_is_switched_off_are_pointed_out():
    notices = inputs_of({"hot_water.kwh_per_day": 8, "tariff.price_per_kwh": 0.3}).notices
    assert "No effect, because hot_water.volume_l is 0: hot_water.kwh_per_day." in notices
    assert 'No effect, because tariff.kind is "spot": tariff.price_per_kwh.' in notices
    assert all(len(inputs_of({"run.days": 1}, name).notices) == 1 for name in presets())


def test_made_up_series_have_the_size_that_was_asked_for_and_a_day_is_always_the_same():
    year = inputs_of({}, "family-home")
    kw = {n: s.means(year.span.start_s, 3600, 8760) for n, s in year.meters.kw.items()}
    assert kw["household"].sum() == pytest.approx(4000, rel=0.04)
    assert kw["hot_water"].sum() == pytest.approx(6 * 365, rel=0.04)
    assert 900 < kw["pv"].sum() / 8 < 1100
    week = inputs_of({"run.start": "2023-06-01T00:00Z", "run.days": 7}, "family-home")
    for name, series in week.meters.kw.items():
        assert series.means(week.span.start_s, 3600, 168) == pytest.approx(
            kw[name][151 * 24 :][:168]
        )


def test_pv_follows_its_direction():
    def by_hour(**pv):
        series = inputs_of({"pv": {"kwp": 1, "tilt_deg": 45, **pv}}).meters.kw["pv"]
        return series.means(series.start_s, 3600, 8760).reshape(-1, 24).sum(axis=0)

    east, south, west = (by_hour(azimuth_deg=degrees) for degrees in (90, 180, 270))
    assert east.argmax() < south.argmax() == 11 < west.argmax()
    assert (east.sum() / south.sum(), west.sum() / south.sum()) == pytest.approx(
        (0.8, 0.8), abs=0.07
    )


@pytest.mark.parametrize(
    ("column", "value"),
    [("hot_water_kw", 1.4), ("Hot water W", 1400), ("hot_water_kwh", 0.7), ("hot_water_l", 20.067)],
)
def test_a_series_may_be_a_power_or_an_amount(tmp_path, column, value):
    times = pd.date_range("2023-01-02", periods=96, freq="30min", tz="UTC", name="time")
    path = write_csv(pd.DataFrame({column: value}, index=times), tmp_path / "draws.csv")
    settings = {"data.hot_water": path, "run": {"start": "2023-01-02T00:00Z", "days": 2}}
    assert inputs_of(settings, "family-home").meters.kw["hot_water"].values == pytest.approx(
        1.4, rel=1e-4
    )
    with pytest.raises(
        HeatshiftError, match=r"draws.csv covers 2023-01-02 00:00 UTC to 2023-01-04"
    ):
        inputs_of(settings | {"run.days": 3}, "family-home")


def test_a_meters_running_total_is_not_taken_for_amounts(tmp_path):
    path = write_csv(winter(3).assign(pv_kwh=np.arange(72.0)), tmp_path / "pv.csv")
    inputs = inputs_of({"data": dict.fromkeys(["prices", "weather", "pv"], path), "run.days": 2})
    assert inputs.meters.kw["pv"].values == pytest.approx(1)
    assert any("taken as a meter's count" in notice for notice in inputs.notices)


def test_every_preset_and_every_example_in_a_written_scenario_loads_as_it_was(tmp_path):
    path, away = tmp_path / "my.toml", [{"start": "2023-02-04", "end": "2023-02-11T16:00"}]
    for name in presets():
        scenario = load_scenario(name, {"comfort.holidays": away})
        path.write_text(scenario_toml(scenario), "utf-8")
        assert load_scenario(path) == scenario
    path.write_text(
        re.sub(r"^# (\w+ = [\[\d\"])", r"\1", scenario_toml(load_scenario()), flags=re.M)
    )
    assert load_scenario(path).grid.dimmed[0].months == "nov-feb"


@pytest.mark.parametrize(
    ("preset", "area_m2", "use_kwh"), [("standard-house", 90, 4000), ("old-house", 220, 30_000)]
)
def test_init_sizes_a_house_that_needs_the_heat_asked_for(tmp_path, preset, area_m2, use_kwh):
    path, sizes = tmp_path / "my.toml", [f"--floor-area={area_m2}", f"--heat-use={use_kwh}"]
    done = run_command("init", path, "--from", preset, *sizes, "--set=heater.power_kw=2", "--json")
    assert json.loads(done.stdout)["file"] == str(path)
    scenario = load_scenario(path, {"plant.model": "matched", "tank.loss_kw_k": 0})
    assert scenario.heater.power_kw == 2
    case = Experiment(scenario, load_inputs(scenario))
    simulator = Simulator(case.plant_spec)
    order = Command(zone_temp_c=20.0, tank_temp_c=55.0)
    states = simulator.run(simulator.first_state(), case.span.start_s, case.span.end_s, order)
    assert states[-1, simulator.column["heat_kwh"]] == pytest.approx(use_kwh, rel=0.1)
    assert states[:, simulator.column["zone"]].min() > 19.3


def test_init_names_a_heat_use_in_the_wrong_unit():
    done = run_command("init", "--floor-area=140", "--heat-use=120")
    assert done.returncode == 2
    assert "give the whole house's kWh a year" in done.stderr


@pytest.mark.usefixtures("plant_in_process")
def test_a_trace_is_the_same_however_its_period_is_split_into_blocks(files, monkeypatch):
    settings = {"tariff.standing_per_day": 0.5, "tariff.peak_per_kw_month": 3}
    options = {"days": 5, "strategy": "left-alone", "baseline": False, "settings": settings}
    whole = simulate("family-home", **files, **options).trace
    monkeypatch.setattr("building.time_windows.BLOCK_S", 2 * 86_400)
    pd.testing.assert_frame_equal(simulate("family-home", **files, **options).trace, whole)
