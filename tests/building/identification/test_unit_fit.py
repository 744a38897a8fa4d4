from dataclasses import replace

import numpy as np
import pytest

from building import Home, Tank
from building.identification.unit_fit import fit_unit

from physics_support import synthetic_dataset

HOME = Home(tank=Tank(volume_l=0))


def on_its_curve(influence=0.0, step_k=0.0):
    """A flow of 46 °C at −10 °C and 26 °C at 15 °C, into 0.3 kW/K, read with 1 K of noise."""
    random, dataset = np.random.default_rng(0), synthetic_dataset([9], [0.3], days=14)
    offset_k = np.repeat(random.integers(-3, 4, 56), 6) * bool(step_k) * 1.0
    room_c = 21 + (dataset.zone_temp_c - np.median(dataset.zone_temp_c)) / 2
    flow_c = 38 - 0.8 * dataset.outdoor_temp_c + influence * (21 - room_c) + step_k * offset_k
    heat_kw = 0.3 * dataset.mean_over_step(flow_c - room_c)
    # A reading at a step's start lies between the offsets on either side.
    flow_c += step_k * (np.roll(offset_k, 1) - offset_k) / 2 + random.normal(0, 1, len(flow_c))
    series = {"zone_temp_c": room_c, "tank_temp_c": flow_c, "curve_offset_k": offset_k}
    return replace(dataset, heat_kw=heat_kw, **series)


@pytest.mark.parametrize("influence", [0, 2])
def test_a_passive_log_gives_the_curve_and_the_rooms_influence_but_no_step(influence):
    found = fit_unit(on_its_curve(influence), HOME)
    unit = found.applied_to(HOME.unit)
    assert (unit.cold_tank_temp_c, unit.mild_tank_temp_c) == pytest.approx((46, 26), abs=0.8)
    assert (unit.room_control, unit.room_influence) == ("none", pytest.approx(influence, abs=0.3))
    assert "offset_step_k" not in found.settings
    assert (found.rules_out(HOME.unit), found.rules_out(unit)) == (True, False)


@pytest.mark.parametrize("step_k", [1, 2.5])
def test_a_log_of_control_gives_what_a_step_of_the_offset_does(step_k):
    home = HOME.model_copy(update={"unit": HOME.unit.model_copy(update={"room_control": "none"})})
    unit = fit_unit(on_its_curve(step_k=step_k), home).applied_to(home.unit)
    assert unit.offset_step_k == pytest.approx(step_k, rel=0.12)
    assert (unit.cold_tank_temp_c, unit.mild_tank_temp_c) == pytest.approx((46, 26), abs=1.5)


def test_hours_in_which_the_curve_was_overruled_show_nothing_of_it():
    dataset = on_its_curve()
    assert fit_unit(replace(dataset, overruled=np.ones(len(dataset))), HOME) is None
    assert fit_unit(replace(dataset, tank_temp_c=None), HOME) is None
