"""Sensors and units that lie, against `heatshift serve` as a process.

It is the Standard House on made-up winter days, with each fault from the sixth hour.
"""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from heatshift import load_scenario
from heatshift.identification.signals import recorded_signals
from heatshift.inputs.loading import load_plant_inputs
from heatshift.io.timestamps import iso_text
from heatshift.service.diagnosis.sensor_error import SensorError
from heatshift.simulation.experiment import plant_spec
from plant_link import PlantError, Reading

from faults import Fault, FaultyPlant
from rig import records
from support import START, START_S, eventually, flags, serving, winter, write_files

FROM_H = 6


class Stopping(FaultyPlant):
    """Its clock goes no further than `end_h`."""

    end_h = meter_h = 0
    _counted = -1, {}
    first_order_h = None

    def measure(self):
        """With `meter_h`, the meters move only that often."""
        measurement = super().measure().measurement
        if not self.meter_h or self._counted[0] != self.hours // self.meter_h:
            meters = {name: kwh for name, kwh in vars(measurement).items() if "meter" in name}
            self._counted = self.meter_h and self.hours // self.meter_h, meters
        return Reading(replace(measurement, **self._counted[1]))

    def apply(self, setpoint, hold_s):
        if self.first_order_h is None and any(v is not None for v in vars(setpoint).values()):
            self.first_order_h = self.hours
        if self.hours >= self.end_h:
            raise PlantError("device_error", "the test is over")
        return super().apply(setpoint, hold_s)


@pytest.fixture
def served(peers, tmp_path):
    files = write_files(winter(16), tmp_path / "data")

    def run(*faults, hours=72, arguments=(), after=None, unit=None, meter_h=0, unknown=None):
        """With `after`, it goes on with the plant and the records of that run.

        `unknown` has keys of the true house, of which the service is then told nothing.
        """
        settings = {"data": files, "run.start": START, "unit": unit or {}}
        house = load_scenario(None, settings | (unknown or {}))
        weather, meters, start_s = load_plant_inputs(house)
        plant = Stopping(plant_spec(house, weather, meters, start_s, weather.temp_c.end_s), faults)
        plant, state = (
            (after.plant, after.state) if after else (plant, peers.folder / f"state-{len(faults)}")
        )
        plant.end_h, plant.meter_h = hours, meter_h
        with serving(plant) as address:
            service = peers.serve(
                address, *flags(files), "--state", state, *arguments, knows_house=not unknown
            )
            eventually(lambda: plant.hours >= hours or service.process.poll() is not None, 120)
            end = iso_text(START_S + 3600 * hours)
            status = service.status_when(lambda status: status["time"] >= end)
            assert service.stop() == 0
        query = (
            f"SELECT name, min(time_s - {START_S}) / 3600.0 FROM alarms WHERE text > '' GROUP BY 1"
        )
        return SimpleNamespace(
            alarms={name: h - FROM_H for name, h in records(state, query) if h < hours},
            coldest_c=min(min(truth.zone_path_c) for _, truth in plant.truths),
            truth=plant.truths[-1][1],
            status=status,
            plant=plant,
            state=state,
            service=service,
        )

    return run


@pytest.mark.parametrize("stuck_c", [22.5, 21.0])
def test_a_sensor_that_sticks_high_is_an_alarm_and_the_house_stays_warm(served, stuck_c):
    run = served(Fault("stuck", stuck_c, FROM_H))
    assert list(run.alarms) == ["room_sensor"]
    assert run.alarms["room_sensor"] <= 12
    assert run.coldest_c > 18.5
    assert f"stuck at {stuck_c} °C" in run.status["alarms"][0]["text"]
    assert records(run.state, "SELECT zone_temp_c FROM measurements")[-1] == (stuck_c,)
    assert np.isnan(recorded_signals(run.state, days=7)["zone_temp_c"].values).all()


def test_a_stuck_sensor_whose_reading_is_noisy_is_named_within_a_day(served):
    run = served(Fault("noisy", 21.7, FROM_H), hours=48)
    assert list(run.alarms) == ["room_sensor"]
    assert (run.alarms["room_sensor"] <= 24, run.coldest_c > 18.5) == (True, True)


def test_a_sensor_that_sticks_low_and_an_airing_cost_little(served):
    sound, stuck = served(), served(Fault("stuck", 19.0, FROM_H))
    assert (sound.alarms, list(stuck.alarms)) == ({}, ["room_sensor"])
    assert stuck.status["costs"]["total"]["cost"] < 1.5 * sound.status["costs"]["total"]["cost"]
    aired = served(Fault("offset", -1.8, FROM_H, 1), Fault("offset", -1.8, 41, 1))
    assert (aired.alarms, aired.truth.heater_kwh) == ({}, 0)
    assert aired.truth.electricity_kwh < sound.truth.electricity_kwh + 2


def test_a_sensor_with_steps_of_half_a_kelvin_is_not_stuck(served):
    assert served(Fault("steps", 0.5), hours=96).alarms == {}


def test_a_room_that_falls_at_an_open_window_is_handed_back_at_once_and_recorded(served):
    run = served(Fault("offset", -3.0, FROM_H), hours=FROM_H + 1)
    assert run.alarms == {"cold": 0}
    readings_c = [c for (c,) in records(run.state, "SELECT zone_temp_c FROM measurements")]
    assert None not in readings_c
    assert run.status["measurement"]["zone_temp_c"] == readings_c[-1] < 18


@pytest.mark.parametrize("meter_h", [3, 24])
def test_a_meter_that_lags_by_hours_is_no_fault_and_loses_no_energy(served, meter_h):
    run = served(hours=120, meter_h=meter_h, arguments=["--set=unit.accepts=temperature"])
    assert (run.alarms, run.coldest_c > 19.5) == ({}, True)
    counted_kwh = run.status["costs"]["total"]["electricity_kwh"]
    assert counted_kwh == pytest.approx(run.truth.electricity_kwh, abs=0.1)
    assert any("heat meter moves only every" in text for text in run.status["notices"])


def test_such_a_meter_still_shows_a_unit_that_makes_no_heat(served):
    run = served(Fault("no_heat", start_h=FROM_H + 18), hours=40, meter_h=3)
    assert 18 < run.alarms["no_heat"] <= 18 + 9


@pytest.mark.parametrize("has_file", [False, True])
def test_a_house_that_is_not_stated_is_only_observed(served, tmp_path, has_file):
    (empty := tmp_path / "house.toml").touch()
    run = served(hours=100, unknown={"house.heat_loss_kw_k": 0.3}, arguments=[empty] * has_file)
    assert (run.plant.first_order_h, run.alarms, run.status["estimate"]) == (None, {}, None)
    assert run.service.announcement["observe"] is True
    assert "does not know this house" in run.service.log


@pytest.mark.long
def test_it_is_controlled_once_it_has_been_learnt_and_also_after_a_restart(served):
    true = {"house.heat_loss_kw_k": 0.28, "plant.parameter_error": 0}
    run = served(hours=24 * 12, unknown=true)
    assert 24 * 5 <= run.plant.first_order_h <= 24 * 10
    assert run.status["model"]["heat_loss_w_k"] == pytest.approx(280, rel=0.12)
    assert (run.alarms, run.coldest_c > 19.5) == ({}, True)
    assert not served(hours=24 * 12 + 2, unknown=true, after=run).service.announcement["observe"]


def test_a_sensor_that_drifts_high_is_an_alarm_and_the_house_stays_warm(served):
    run = served(Fault("drift", 1.5, 96), hours=168)
    assert list(run.alarms) == ["balance"]
    assert run.coldest_c > 18.5
    assert any("sensor with a thermometer" in alarm["text"] for alarm in run.status["alarms"])
    fitted = recorded_signals(run.state, days=8)["zone_temp_c"]
    hours = (fitted.times_s - START_S) / 3600
    assert np.isfinite(fitted.values[hours < 24]).all()
    assert np.isnan(fitted.values[hours > 96]).all()  # no refit learns from the drift


def test_a_quiet_house_that_is_held_at_one_temperature_is_not_stuck(served):
    fixed = ["--set=tariff.kind=fixed", "--set=tariff.price_per_kwh=0.3"]
    dark = {"house.solar_aperture_m2": 0, "plant.model": "matched"}
    arguments = [*fixed, "--set=house.solar_aperture_m2=0", "--set=house.heat_loss_kw_k=0.19"]
    run = served(hours=120, arguments=arguments, unknown=dark)
    assert (run.plant.first_order_h, run.alarms) == (0, {})


def test_a_drifts_alarm_outlasts_some_hours_in_which_it_does_not_show(rig, monkeypatch):
    def show(drift_k, hours):
        def error(dataset, home, trial_h):
            return SensorError(drift_k * (trial_h >= 72), 0.3, 0.0, 0.5)

        monkeypatch.setattr("heatshift.service.diagnosis.sensor_error.sensor_error", error)
        rig.run(hours, every_s=1800)
        return "balance" in rig.alarms

    assert [show(0, 2), show(3, 2), show(0, 20), show(0, 6)] == [False, True, True, False]


def test_a_unit_that_says_yes_and_makes_no_heat_is_named_within_three_hours(served):
    run = served(Fault("no_heat", start_h=FROM_H + 6), hours=24)
    assert 6 < run.alarms["no_heat"] <= 6 + 3
    assert any("makes no heat" in alarm["text"] for alarm in run.status["alarms"])
    assert run.status["reason"].startswith("Resting.")


def test_by_sg_ready_missing_heat_is_named_while_the_room_is_still_warm(served):
    unit = {"accepts": "sg_ready", "cold_tank_temp_c": 40, "mild_tank_temp_c": 32}
    arguments = [f"--set=unit.{key}={value}" for key, value in unit.items()]
    run = served(Fault("no_heat", start_h=FROM_H + 6), hours=30, arguments=arguments, unit=unit)
    assert run.alarms["no_heat"] > 6
    named_h = FROM_H + run.alarms["no_heat"]
    assert min(truth.zone_temp_c for hour, truth in run.plant.truths if hour <= named_h) > 20


@pytest.mark.parametrize("interface", ["power", "temperature"])
def test_a_unit_that_keeps_its_own_curve_is_named_within_twelve_hours(served, interface):
    fault = Fault("own_curve", start_h=FROM_H)
    run = served(fault, hours=24, arguments=[f"--set=unit.accepts={interface}"])
    assert list(run.alarms) == ["ignored"]
    assert run.alarms["ignored"] <= 12


def test_an_offset_without_effect_on_a_curve_that_was_not_stated_is_named(served):
    unit = {"accepts": "curve_offset", "cold_tank_temp_c": 46, "mild_tank_temp_c": 36}
    arguments = ["--set=unit.accepts=curve_offset"]
    run = served(Fault("own_curve"), hours=96, arguments=arguments, unit=unit)
    assert (list(run.alarms), run.coldest_c > 19.5) == (["ignored"], True)


def test_a_unit_that_obeys_but_differs_from_the_scenario_is_not_blamed(served):
    unit = {"accepts": "temperature", "degree_minutes": 90, "delay_minutes": 15}
    assert served(hours=96, arguments=["--set=unit.accepts=temperature"], unit=unit).alarms == {}


def test_the_checks_go_by_the_interface_that_the_plant_offers(served):
    """The scenario expects a flow temperature. The plant takes an offset on a high curve."""
    unit = {"accepts": "curve_offset", "cold_tank_temp_c": 46, "mild_tank_temp_c": 36}
    assert served(hours=36, arguments=["--set=unit.accepts=temperature"], unit=unit).alarms == {}


def test_the_simulators_keys_do_not_shape_the_orders_to_another_plant(served, peers):
    orders = []
    for faults, arguments in ([], ["--set=plant.model=matched"]), ([Fault("offset")], []):
        state = served(*faults, hours=8, arguments=arguments).state
        orders.append(
            records(state, "SELECT time_s, setpoint FROM setpoints WHERE outcome = 'applied'")
        )
    assert orders[0] == orders[1]
    assert any(json.loads(setpoint).get("hp_heat_kw") for _, setpoint in orders[0])


def test_an_edited_tariff_does_not_reprice_the_past(served):
    fixed = ["--set=tariff.kind=fixed", "--set=tariff.price_per_kwh=0.2"]
    first = served(hours=24, arguments=fixed)
    second = served(hours=48, arguments=[*fixed, "--set=tariff.price_per_kwh=0.5"], after=first)
    before, after = (run.status["costs"]["total"] for run in (first, second))
    later_kwh = after["electricity_kwh"] - before["electricity_kwh"]
    assert min(before["electricity_kwh"], later_kwh) > 5
    assert after["cost"] == pytest.approx(
        0.2 * before["electricity_kwh"] + 0.5 * later_kwh, abs=0.01
    )


def test_hot_water_that_the_unit_does_not_report_is_a_notice(served):
    run = served(hours=2, arguments=["--set=hot_water.volume_l=200"])
    assert any("reports no temperature of it" in text for text in run.status["notices"])
