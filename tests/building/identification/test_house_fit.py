from dataclasses import replace

import numpy as np
import pandas as pd
import pvlib
import pytest
from scipy.integrate import solve_ivp

from building import Home, House, Tank
from building.identification.dataset import Dataset
from building.identification.estimates import estimates, remedies
from building.identification.house_fit import TooLittleDataError, fit_house, is_held, prepared
from building.onboard_control import OnboardControl

from physics_support import synthetic_dataset
from support import START_S, winter

HOME = Home(tank=Tank(volume_l=0), unit=OnboardControl(room_control="none"))


def lived_in(exponent=1.0, days=21):
    """Radiators of 0.5 kWh/K, air of 0.5 and a wall of 8, by their own equations and pvlib's sun.

    It has 5 m² of window to the east, and 0.6 kW more in the evening than at dawn.
    """
    random, weather = np.random.default_rng(0), winter(days)
    times = pd.date_range(pd.Timestamp(START_S, unit="s", tz="UTC"), periods=24 * days, freq="h")
    ghi, outdoor_c = weather["ghi_w_m2"].to_numpy(), weather["temp_c"].to_numpy()
    sun = pvlib.solarposition.get_solarposition(times + pd.Timedelta("30min"), 50.03, 8.52)
    split = pvlib.irradiance.erbs(ghi, sun["zenith"].to_numpy(), times.day_of_year.to_numpy())
    east = pvlib.irradiance.get_total_irradiance(
        90, 90, sun["zenith"], sun["azimuth"], split["dni"], ghi, split["dhi"], albedo=0.2
    )["poa_global"].to_numpy()
    gains_kw = 0.5 + 0.005 * east - 0.3 * np.sin(2 * np.pi * (times.hour.to_numpy() + 1.5) / 24)
    gains_kw += 0.1 * random.standard_normal(len(ghi))
    heat_kw, temps_c, rows = np.repeat(random.uniform(1, 7, 8 * days), 3), [35, 20, 18], []

    def slopes(_, temps_c, hour):
        radiator_c, air_c, wall_c = temps_c
        given_kw, wall_kw = 6 * ((radiator_c - air_c) / 20) ** exponent, 0.8 * (air_c - wall_c)
        air_kw = given_kw + gains_kw[hour] - wall_kw - 0.12 * (air_c - outdoor_c[hour])
        lost_kw = 0.8 / 7 * (wall_c - outdoor_c[hour])
        return [(heat_kw[hour] - given_kw) / 0.5, air_kw / 0.5, (wall_kw - lost_kw) / 8]

    for hour in np.repeat(range(24 * days), 2):
        temps_c = solve_ivp(slopes, (0, 0.5), temps_c, args=(hour,), rtol=1e-5).y[:, -1]
        rows.append([temps_c[1], temps_c[0] + 0.8 * heat_kw[hour]])
    room_c, flow_c = np.transpose([rows[0], *rows[:-1]]) + random.normal(0, 0.04, (2, len(rows)))
    hourly = {"outdoor_temp_c": outdoor_c, "heat_kw": heat_kw, "ghi_w_m2": ghi}
    series = {name: np.repeat(values, 2) for name, values in hourly.items()}
    return Dataset(start_s=START_S, step_s=1800, zone_temp_c=room_c, tank_temp_c=flow_c, **series)


@pytest.mark.parametrize("exponent", [1.0, 1.3])
def test_air_wall_emitter_windows_and_the_evenings_are_told_apart(exponent):
    found = fit_house(lived_in(exponent), HOME).home
    house, emitter = found.house, found.emitter
    assert house.heat_loss_kw_k == pytest.approx(0.12 + 0.8 / 8, rel=0.04)
    assert (house.capacity_kwh_k, house.wall_capacity_kwh_k) == pytest.approx((0.5, 8), rel=0.2)
    assert house.apertures_m2 == pytest.approx([0, 5, 0, 0], abs=0.8)
    assert house.daily_gains_kw == pytest.approx([-0.3, 0, 0, 0, 0, 0], abs=0.06)
    assert emitter.exponent == pytest.approx(exponent, abs=0.08)
    needed_k = 0.8 * 4 + 20 * (4 / 6) ** (1 / exponent)
    assert found.steady_tank_temp_c(0, 4) == pytest.approx(needed_k, rel=0.02)
    assert emitter.mass_kwh_k == pytest.approx(0.5, rel=0.3)


def test_a_screed_is_found_through_gaps_and_an_outlier():
    dataset = synthetic_dataset([8, 4], [0.7, 0.12], seed=1)
    dataset.zone_temp_c[np.random.default_rng(0).random(len(dataset)) < 0.2] = np.nan
    dataset.heat_kw[100:130] = dataset.outdoor_temp_c[200:210] = np.nan
    dataset.zone_temp_c[251] = 30
    found = fit_house(dataset, HOME)
    house, emitter = found.home.house, found.home.emitter
    assert np.isnan(found.dataset.zone_temp_c[251])
    assert (emitter.mass_kwh_k, house.mass_kwh_k) == pytest.approx((8, 4), rel=0.15)
    assert house.heat_loss_kw_k == pytest.approx(0.12, rel=0.03)
    assert not found.implausibility


def test_readings_without_inputs_are_too_little():
    dataset = synthetic_dataset([9], [0.3], days=2)
    dataset.heat_kw[10:] = np.nan
    with pytest.raises(TooLittleDataError):
        fit_house(dataset, HOME)


def test_fine_rows_are_merged_into_half_hours_with_the_same_heat():
    ramp = np.arange(4000.0)
    dataset = Dataset(start_s=0, step_s=300, zone_temp_c=ramp, outdoor_temp_c=ramp, heat_kw=ramp)
    rows = prepared(dataset, HOME)
    assert (rows.step_s, *rows.zone_temp_c[:2], *rows.heat_kw[:2]) == (1800, 0, 6, 2.5, 8.5)


@pytest.mark.parametrize(
    ("changes", "open_name", "remedy"),
    [
        ({"heat_kw": 0, "warmer_k": 17}, "heat_loss_w_k", "days with heating"),
        ({"heat_kw": 3}, "internal_gains_kw", "heat that changes"),
        ({"days": 3}, "internal_gains_kw", "two to four weeks"),
    ],
    ids=["summer", "steady heater", "three days"],
)
def test_uninformative_data_leave_parameters_undetermined(changes, open_name, remedy):
    dataset = synthetic_dataset([5, 8], [1.0, 0.2], stray_kw=0.5, **changes)
    found = estimates(dataset, HOME, fit_house(dataset, HOME).fit)
    open_names = [name for name, estimate in found.items() if not estimate.determined]
    assert open_name in open_names
    assert any(remedy in text for text in remedies(dataset, open_names))


def test_a_house_that_changes_halfway_is_not_measured():
    before, after = (synthetic_dataset([5, 8], [1.0, kw_k], days=16) for kw_k in (0.15, 0.3))
    heat_kw, zone_c = (
        np.append(vars(before)[n][:192], vars(after)[n][192:]) for n in ("heat_kw", "zone_temp_c")
    )
    for dataset in before, replace(before, heat_kw=heat_kw, zone_temp_c=zone_c):
        found = fit_house(dataset, HOME)
        halves = [values for _, values in found.of_halves()]
        loss = estimates(found.dataset, HOME, found.fit, halves)["heat_loss_w_k"]
        assert loss.determined == (dataset is before)


def test_a_room_that_a_thermostat_holds_keeps_the_mass_of_its_area_and_construction():
    dataset = synthetic_dataset([9], [0.3], days=10)
    gains_kw = 0.5 + 0.004 * dataset.ghi_w_m2 + np.random.default_rng(0).normal(0, 0.3, 240)
    heat_kw = 0.3 * (21 - dataset.outdoor_temp_c) - gains_kw
    held = replace(dataset, zone_temp_c=21 - heat_kw / 50, heat_kw=heat_kw)
    home = Home(house=House(floor_area_m2=90, construction="heavy"), tank=Tank(volume_l=0))
    found = fit_house(held, home)
    assert (is_held(held, home), is_held(dataset, home)) == (True, False)
    assert found.home.house.mass_kwh_k == pytest.approx(260 * 90 / 3600, rel=0.01)
    assert found.home.house.heat_loss_kw_k == pytest.approx(0.3, rel=0.1)
    assert not estimates(held, home, found.fit)["mass_kwh_k"].determined


def test_a_mass_that_no_house_of_its_size_has_is_implausible():
    home = HOME.model_copy(update={"house": House(floor_area_m2=60, construction="light")})
    assert fit_house(synthetic_dataset([2, 200], [3.0, 0.3], days=10), home).implausibility
