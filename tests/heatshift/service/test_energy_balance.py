"""The room from heat and weather alone, against the closed form for one mass."""

import math
from dataclasses import replace

import numpy as np
import pytest

from building import Emitter, Home
from heatshift.service.diagnosis.energy_balance import HourlyRecord, energy_balance, sun_on_sensor_k

HOME, HOURS = Home(emitter=Emitter(capacity_kwh_k=0.1)), np.arange(408)
STEADY = HourlyRecord(
    *(np.full(len(HOURS), float(value)) for value in (20, 0, 20, 3.35, 0, math.nan))
)


def test_a_heat_loss_that_is_wrong_by_a_third_is_calibrated_away():
    balance = energy_balance(HOME, replace(STEADY, heat_kw=STEADY.heat_kw + 1.3))
    std_k = math.hypot(0.2, 2 / 14, 0.2 * 0.45 / 0.19)  # the least, two weeks, and the gains
    assert (balance.zone_c, balance.std_k) == pytest.approx((20, std_k))


@pytest.mark.parametrize("reading_c", [20.0, math.nan])
def test_two_days_of_too_little_heat_show_whatever_the_sensor_says(reading_c):
    late = HOURS >= 360
    record = replace(STEADY, heat_kw=3.35 - 0.76 * late, zone_c=np.where(late, reading_c, 20))
    # 0.76 kW are 4 K, at a time constant of 7 / 0.19 h, behind two lags of 3.5 h.
    slow_h = 7 / 0.19
    expected_c = 16 + 4 * slow_h / (slow_h - 6) * math.exp(-48 / slow_h)
    assert energy_balance(HOME, record).zone_c == pytest.approx(expected_c, abs=0.03)


def held_room(gains_kw, zone_c=20.0):
    """The records of a room that reads 20 °C, in changing weather and with unknown gains."""
    outdoor_c = 5 * np.sin(HOURS / 30)
    heat_kw = 0.19 * (zone_c - outdoor_c) - 0.45 - gains_kw + 7 * np.gradient(zone_c + 0 * HOURS)
    flow_c = zone_c + 1.2 * HOME.steady_tank_temp_c(0.0, heat_kw) + 1
    return replace(STEADY, outdoor_c=outdoor_c, heat_kw=heat_kw, flow_c=flow_c)


def test_with_the_flow_a_stove_in_regular_use_is_not_taken_for_a_cold_house():
    record = held_room(gains_kw=1.2 * ((HOURS - 24) // 48 % 2))
    assert energy_balance(HOME, replace(record, flow_c=STEADY.flow_c)).zone_c < 19
    assert energy_balance(HOME, record).zone_c == pytest.approx(20, abs=0.1)


def test_suspect_hours_calibrate_nothing_so_a_lasting_offset_stays_visible():
    record = held_room(0.0, zone_c=np.interp(HOURS, [120, 168], [20, 17]))
    assert energy_balance(HOME, record, suspect=HOURS >= 120).zone_c == pytest.approx(17, abs=0.1)
    assert energy_balance(HOME, record).zone_c > 18.5


def test_too_few_records_or_a_summer_tell_nothing():
    assert energy_balance(HOME, replace(STEADY, heat_kw=np.where(HOURS > 390, 3, np.nan))) is None
    assert energy_balance(HOME, replace(STEADY, outdoor_c=STEADY.outdoor_c + 18)) is None


@pytest.mark.parametrize("sun_k", [0, 8])
def test_sun_on_the_sensor_is_told_from_sun_that_the_room_stores(sun_k):
    sun = 0.4 * np.maximum(-np.cos(2 * np.pi * HOURS / 24), 0)
    stored_k = np.cumsum((sun + np.roll(sun, 1)) / 2 - sun.mean())
    record = replace(STEADY, ghi_w_m2=1000 * sun, zone_c=20 + stored_k + sun_k * sun)
    assert sun_on_sensor_k(record) == pytest.approx((sun_k, sun_k), abs=1e-6)
    assert sun_on_sensor_k(STEADY) is None


def test_outages_that_take_a_third_of_the_readings_do_not_hide_a_drift():
    record, is_out = held_room(0.0, np.interp(HOURS, [360, 408], [20, 17])), HOURS % 18 > 11
    gapped = {
        name: np.where(is_out, np.nan, getattr(record, name)) for name in ("zone_c", "flow_c")
    }
    whole, broken = energy_balance(HOME, record), energy_balance(HOME, replace(record, **gapped))
    assert broken.zone_c == pytest.approx(whole.zone_c, abs=0.3)
    assert (broken.zone_c < 18, broken.std_k < 0.4) == (True, True)
