from dataclasses import replace

import numpy as np
import pytest

from building import Home
from building.identification.heat_source import (
    cop_correction,
    heat_by_data_sheet_kw,
    identified_heat_pump,
    size_factor,
)

from physics_support import synthetic_dataset

HOME = Home()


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
    assert cop_correction(replace(metered(), electricity_kw=None), HOME) is None


def test_a_plateau_in_the_load_gives_the_capacity():
    assert size_factor(metered(size=0.6), HOME) == pytest.approx(0.6)


def test_electricity_beyond_the_compressors_is_the_elements():
    dataset, pump = metered()[:2], HOME.heat_pump
    cop, most_kw = (f(dataset.outdoor_temp_c, 35) for f in (pump.cop, pump.capacity_kw))
    heat_kw = heat_by_data_sheet_kw(dataset, np.array([1, most_kw[1] / cop[1] + 2]), HOME)
    assert heat_kw == pytest.approx([cop[0], most_kw[1] + 2 * HOME.heater.efficiency])
