from dataclasses import replace

import numpy as np
import pytest

from building import HeatPump, Home
from building.identification.heat_source import (
    fit_heat_pump,
    heat_by_data_sheet_kw,
    identified_heat_pump,
    predicted_electricity_kw,
    size_factor,
)

from physics_support import synthetic_dataset

HOME = Home(heat_pump=HeatPump(part_load="none"))  # as the meters of `metered` have it


def metered(cop_factor=1.0, size=1.0):
    dataset, pump = synthetic_dataset([9], [0.3]), HOME.heat_pump
    tank_c = np.full(len(dataset), 35.0)
    wanted_kw = np.random.default_rng(0).uniform(2, 8, len(dataset))
    heat_kw = np.minimum(wanted_kw, size * pump.capacity_kw(dataset.outdoor_temp_c, tank_c))
    electricity_kw = heat_kw / pump.cop(dataset.outdoor_temp_c, tank_c) / cop_factor
    return replace(dataset, heat_kw=heat_kw, electricity_kw=electricity_kw, tank_temp_c=tank_c)


def test_the_meters_correct_the_cop_although_the_element_ran_at_times():
    dataset = metered(cop_factor=0.85)
    dataset.electricity_kw[30:54] += 3
    dataset.heat_kw[30:54] += 3
    pump, correction = identified_heat_pump(dataset, HOME)
    assert correction.factor[0] == pytest.approx(0.85, abs=0.01)
    assert pump.cop(2, 35) == pytest.approx(0.85 * HOME.heat_pump.cop(2, 35), rel=0.015)
    assert pump.scale == 1


def test_a_cop_that_no_machine_has_is_not_taken_over():
    pump, correction = identified_heat_pump(metered(cop_factor=0.3), HOME)
    assert pump == HOME.heat_pump
    assert not correction.is_plausible
    assert fit_heat_pump(replace(metered(), electricity_kw=None), HOME) is None


def test_a_plateau_in_the_load_gives_the_capacity():
    assert size_factor(metered(size=0.6), HOME) == pytest.approx(0.6)


def test_electricity_beyond_the_compressors_is_the_elements():
    dataset, pump = metered()[:2], HOME.heat_pump
    cop, most_kw = (f(dataset.outdoor_temp_c, 35) for f in (pump.cop, pump.capacity_kw))
    heat_kw = heat_by_data_sheet_kw(dataset, np.array([1, most_kw[1] / cop[1] + 2]), HOME)
    assert heat_kw == pytest.approx([cop[0], most_kw[1] + 2 * HOME.heater.efficiency])


def with_auxiliaries(running_kw, standby_kw, gain, pump=HOME.heat_pump, least=0.25, most=0.95):
    """Meters by the equation itself, with six hours at each load and some of them at rest."""
    dataset = synthetic_dataset([9], [0.3])
    tank_c = 33 - 0.5 * dataset.outdoor_temp_c
    share = np.repeat(np.random.default_rng(1).uniform(-0.2, most, len(dataset) // 6), 6).clip(0)
    share *= 1 + 0.04 * np.sin(np.arange(len(dataset)))  # so that no load looks like the limit
    heat_kw = share * pump.capacity_kw(dataset.outdoor_temp_c, tank_c)
    duty, load = np.minimum(share / least, 1), np.maximum(share, least)
    compressor_kw = heat_kw * (1 - gain * (1 - load)) / pump.cop(dataset.outdoor_temp_c, tank_c, 1)
    electricity_kw = compressor_kw + duty * running_kw + (1 - duty) * standby_kw
    return replace(dataset, heat_kw=heat_kw, electricity_kw=electricity_kw, tank_temp_c=tank_c)


@pytest.mark.parametrize("truth", [(0, 0, 0), (0.9, 0.04, 0), (0.1, 0.02, 0.3)])
def test_both_meters_give_the_part_load_and_leave_the_sheets_trend(truth):
    dataset = with_auxiliaries(*truth)
    pump, _ = identified_heat_pump(dataset, HOME)
    assert (pump.running_kw, pump.standby_kw, pump.part_load_gain) == pytest.approx(truth, abs=0.03)
    assert pump.min_modulation == HOME.heat_pump.min_modulation
    ratios = [
        new.cop / old.cop for new, old in zip(pump.points, HOME.heat_pump.points, strict=True)
    ]
    assert ratios == pytest.approx([ratios[0]] * 4, rel=1e-3)
    predicted_kw = predicted_electricity_kw(dataset, Home(heat_pump=pump))
    assert predicted_kw == pytest.approx(dataset.electricity_kw, abs=0.06)


def test_a_small_trend_over_a_narrow_range_of_loads_is_not_carried_on_to_full_load():
    """From a load of 0.25 to one of 0.5, a gain of −0.3 changes the COP by only 6 %."""
    dataset = with_auxiliaries(0, 0, -0.3, most=0.5)
    gain = fit_heat_pump(dataset, HOME).part_load["part_load_gain"]
    assert (gain.value, gain.determined) == (0, False)
    assert gain.low < -0.3


def test_runs_at_full_load_that_fill_only_part_of_a_row_do_not_unlearn_a_dear_fan():
    home, dataset = Home(heat_pump=HeatPump(part_load="none", running_kw=1.2)), metered()
    duty = np.random.default_rng(2).uniform(-0.3, 1.3, len(dataset)).clip(0, 1)
    pump, temps_c = home.heat_pump, (dataset.outdoor_temp_c, dataset.tank_temp_c)
    full_kw = pump.full_load_kw(*temps_c)
    power_kw = duty * pump.power_kw(*temps_c, full_kw, 1.0)
    cycled = replace(dataset, heat_kw=duty * full_kw, electricity_kw=power_kw)
    assert identified_heat_pump(cycled, home)[0].running_kw == 1.2


def test_a_unit_that_holds_less_than_its_given_minimum_gets_a_lower_one():
    pump, _ = identified_heat_pump(with_auxiliaries(0.9, 0, 0, least=0.08), HOME)
    assert pump.min_modulation == pytest.approx(0.08, abs=0.02)


def test_an_on_off_unit_shows_its_standby_and_no_part_load():
    home = Home(heat_pump=HeatPump(compressor="on-off"))
    found = fit_heat_pump(with_auxiliaries(0.3, 0.05, 0, least=1), home).part_load
    assert found["standby_kw"].value == pytest.approx(0.05, abs=0.002)
    assert not found["running_kw"].determined
    assert not found["part_load_gain"].determined


def test_a_corrected_unit_loses_its_name_and_keeps_its_typical_values():
    named = HeatPump(model="Any unit")
    pump, _ = identified_heat_pump(
        with_auxiliaries(0.02, 0.025, 0.14, named), Home(heat_pump=named)
    )
    assert pump.model is None
    assert pump.part_load_values == pytest.approx(named.part_load_values, abs=0.002)
